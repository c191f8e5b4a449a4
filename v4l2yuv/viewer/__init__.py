"""The web page of `v4l2yuv view`, and the server behind it.

server.py speaks HTTP, and api.py answers the page's requests. Frames come from camera_source.py or
file_source.py, and rendering.py turns them into pictures, histograms and sample values. page/ is plain HTML,
CSS and JavaScript, with no build step.
"""
