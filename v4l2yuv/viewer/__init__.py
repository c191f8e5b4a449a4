"""The page of `v4l2yuv view`, and its server."""
