"""The kernel's interface, and no policy."""
