"""Writes a small file of every kind that a Recording reads, and pickles a Recording of each.

Run it with a released commit installed, and FFmpeg on the path:

python tests/promises/recordings.py tests/promises/COMMIT/recordings
"""

import json
import os
import pickle
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
from PIL import Image

from v4l2yuv import Colorimetry, Frame, Layout, Recording, pattern, save

# A pickled Recording holds its file's absolute path. This one is right wherever the tests are.
HERE = Path("/proc/self/cwd")
SIZE = (16, 8)
# Just above standard definition, where a player's guess of the matrix is BT.709.
TALL = (2, 578)


def summary(recording):
    """All that a user sees of a Recording, as JSON. Pixels are the CRC of their bytes."""
    frames = [
        [
            *(str(frame.layout), str(frame.colorimetry), frame.sequence, frame.timestamp, frame.wall_time),
            *(frame.field, frame.pixel_aspect, frame.damage, zlib.crc32(b"".join(frame.buffers))),
        ]
        for frame in recording
    ]
    return json.loads(json.dumps([str(recording.layout), recording.fps, recording.remainder, frames]))


def _frames(format, size=SIZE):
    for number in range(3):
        frame = Frame.from_rgb(Layout(format, *size), pattern("noise", size, number))
        frame.sequence, frame.timestamp, frame.wall_time = 7 + 2 * number, 100 + number / 10, 1e9 + number
        frame.field, frame.pixel_aspect = 2 + number % 2, (16, 15)
        yield frame


def _ffmpeg(name, size, *options):
    source = ["-f", "lavfi", "-i", "testsrc={}x{}".format(*size), "-frames", "3", "-pix_fmt", "yuv420p"]
    # Without the encoder's note of its settings, which is longer than the pictures.
    coding = ["-bsf:v", "filter_units=remove_types=6"] if not name.endswith(".y4m") else []
    subprocess.run(["ffmpeg", "-v", "error", *source, *coding, *options, name], check=True)


def _write_files():
    save("stamps.raw", [*_frames("NV12"), *_frames("YUYV", (8, 2))])
    save("ours.y4m", _frames("YUV420"), fps=25)
    plane = bytes(range(12))
    Path("words.y4m").write_bytes(b"YUV4MPEG2 W4 H2 F30:1 It A4:3 C420mpeg2\n" + 2 * (b"FRAME Xa\n" + plane))
    Path("tall.y4m").write_bytes(b"YUV4MPEG2 W2 H578 F25:1 C420\nFRAME\n" + bytes(1734))
    Path("bare.raw").write_bytes(b"header" + bytes(range(70)))
    images = [Image.fromarray(pattern("noise", SIZE, number)) for number in range(2)]
    images[0].save("one.jpg")
    Path("two.mjpeg").write_bytes(Path("one.jpg").read_bytes() * 2)
    save("jpegs.raw", Recording("two.mjpeg"), fps=5)
    for name in ("pages.tif", "moving.gif"):
        images[0].save(name, save_all=True, append_images=images[1:])
    for name in ("plain.png", "plain.bmp"):
        images[0].save(name)
    for name in ("deep.png", "deep.tif", "deep.ppm"):
        save(name, pattern("noise", (4, 2), dtype=np.uint16))
    for name in ("sensor.dng", "sensor.pgm"):
        save(name, next(_frames("SRGGB10")))
    save("stack.npy", _frames("RGB24", (4, 2)))
    save("ours.mp4", _frames("NV12"))
    _ffmpeg("two-streams.mkv", SIZE, "-map", "0", "-map", "0", "-vf", "setsar=4/3")
    _ffmpeg("b-frames.avi", SIZE, "-c:v", "libx264")
    _ffmpeg("bare.h264", SIZE)
    _ffmpeg("tall.mp4", TALL)


def _recordings():
    names = sorted(name for name in os.listdir() if not name.endswith(".json") and name != "bare.raw")
    found = {name: Recording(HERE / name) for name in names}
    found["slice"] = found["stamps.raw"][4:0:-2]
    found["video slice"] = found["ours.mp4"][1:]
    found["layout"] = Recording(
        HERE / "bare.raw", Layout("NV12", 4, 2), Colorimetry("bt2020", "full"), frame_bytes=16, offset=6
    )
    return found


if __name__ == "__main__":
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    _write_files()
    recordings = _recordings()
    lines = (f" {json.dumps(name)}: {json.dumps(summary(each))}" for name, each in recordings.items())
    Path("expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    Path("all.pickle").write_bytes(pickle.dumps(recordings))
