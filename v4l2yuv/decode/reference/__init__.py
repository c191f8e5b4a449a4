"""Every conversion in numpy: the readable form, and what runs without the C kernels."""
