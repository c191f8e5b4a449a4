"""Reads and writes files of frames. Reading starts in recording.py, and writing in saving.py."""
