"""`check`: what is wrong with a device."""
