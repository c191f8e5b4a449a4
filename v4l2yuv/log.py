"""Where every layer says what it adjusted or noticed."""

import logging

log = logging.getLogger("v4l2yuv")
