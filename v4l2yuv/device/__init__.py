"""The kernel: nodes, buffer queues, and the objects that stream through them."""
