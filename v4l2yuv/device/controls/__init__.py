"""Controls by name."""

# Pickles name it here.
from v4l2yuv.device.uapi.controls import Control as Control
