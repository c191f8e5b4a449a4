"""Reads and sets a device's controls by name, and validates their values."""

# Pickles of past releases name it here.
from v4l2yuv.device.uapi.controls import Control as Control
