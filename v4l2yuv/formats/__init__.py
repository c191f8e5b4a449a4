"""Where each byte lives. No numpy, no device."""
