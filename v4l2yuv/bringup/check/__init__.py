"""`check`: finds what is wrong with a capture device."""
