"""Reads media controller graphs, finds what stops them from streaming, and sets their pipelines up.

device.py and printout.py read a `Graph` (model.py). paths.py, problems.py and drawing.py only look at one.
setup.py configures a path through a back end (backends.py). `MediaGraph` (graph.py) is the users' entry, and
`MediaPipeline` (pipeline.py) that of a capture stream.
"""
