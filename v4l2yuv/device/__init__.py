"""The kernel: nodes, buffer queues, and the objects that stream through them."""

import logging

log = logging.getLogger("v4l2yuv")
