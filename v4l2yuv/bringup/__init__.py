"""Says what is wrong with a device or a picture."""
