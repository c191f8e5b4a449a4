"""The kernel's interface: ioctls, structs and buffers, with no policy."""
