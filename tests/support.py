"""Expected values that owe nothing to the code under test, and small helpers."""

import contextlib
import csv
import functools
import importlib
import io
import logging
import multiprocessing
import os
import pkgutil
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from PIL import Image
from typer.testing import CliRunner

import v4l2yuv
from v4l2yuv import cli

IN_GUEST = bool(os.environ.get("V4L2YUV_GUEST"))
COMMAND = [sys.executable, "-m", "v4l2yuv"]
ROOT = Path(__file__).parent.parent
# Seconds after which a wait counts as a hang. No test may depend on anything being faster than this.
HANG_TIMEOUT = 900
VECTORS = Path(__file__).parent / "vectors"

with open(VECTORS / "formats.csv") as file:
    SPECIFIED = {row["name"]: row for row in csv.DictReader(file)}
with open(VECTORS / "index.csv") as file:
    INDEX = {row["name"]: row for row in csv.DictReader(file)}
NAMES = list(SPECIFIED)

WEIGHTS = {
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "smpte240m": (0.2122, 0.0865),
}
# White, yellow, cyan, green, magenta, red, blue, black.
BARS = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]])


def depths(name):
    bits = [int(part) for part in SPECIFIED[name]["bits"].split("/")]
    return bits * (3 // len(bits))


def subsampling(name):
    return int(SPECIFIED[name]["h_sub"]), int(SPECIFIED[name]["v_sub"])


def scales(bits, range):
    """(zero, span) for Y, Cb and Cr, as BT.2100 quantises them."""
    steps = [2.0 ** (n - 8) for n in bits]
    zeros = [16 * steps[0] if range == "limited" else 0, 128 * steps[1], 128 * steps[2]]
    limited = [span * step for span, step in zip((219, 224, 224), steps, strict=True)]
    return list(zip(zeros, limited if range == "limited" else [2.0**n - 1 for n in bits], strict=True))


def exact_rgb(y, cb, cr, matrix="bt601", range="limited", bits=(8, 8, 8)):
    """R'G'B' from 0 to 1, in double precision."""
    kr, kb = WEIGHTS[matrix]
    y, cb, cr = (
        (np.asarray(v, float) - z) / s for v, (z, s) in zip((y, cb, cr), scales(bits, range), strict=True)
    )
    red, blue = y + 2 * (1 - kr) * cr, y + 2 * (1 - kb) * cb
    green = (y - kr * red - kb * blue) / (1 - kr - kb)
    return np.stack(np.broadcast_arrays(red, green, blue), axis=-1).clip(0, 1)


def exact_yuv(rgb, matrix="bt601", range="limited", bits=(8, 8, 8)):
    """Unrounded codes for every pixel of R'G'B' from 0 to 1."""
    kr, kb = WEIGHTS[matrix]
    red, green, blue = np.moveaxis(np.asarray(rgb, float), -1, 0)
    y = kr * red + (1 - kr - kb) * green + kb * blue
    signals = (y, (blue - y) / (2 * (1 - kb)), (red - y) / (2 * (1 - kr)))
    return [signal * span + zero for signal, (zero, span) in zip(signals, scales(bits, range), strict=True)]


def spread(chroma, name, shape):
    """Chroma repeated for each of its pixels."""
    across, down = subsampling(name)
    return chroma.repeat(down, 0).repeat(across, 1)[: shape[0], : shape[1]]


def random_samples(rng, name, width, height):
    across, down = subsampling(name)
    shapes = [(height, width), *[(-(-height // down), -(-width // across))] * 2]
    bits = depths(name)
    dtype = np.uint8 if bits[0] <= 8 else np.uint16
    return [rng.integers(0, 1 << n, shape, dtype=dtype) for n, shape in zip(bits, shapes, strict=True)]


def vector(name):
    """A vector's Layout arguments, memory planes and samples."""
    row = INDEX[name]
    with np.load(VECTORS / f"{name}.npz") as data:
        buffers = [data[key].tobytes() for key in sorted(data) if key.startswith("buffer")]
        samples = [data[key] for key in ("y", "cb", "cr")]
    strides = [int(stride) for stride in row["bytesperline"].split()]
    return (name, int(row["width"]), int(row["height"])), strides, buffers, samples


def bar_colours(image, row=None):
    """The pixel at the centre of each of eight bars."""
    height, width = image.shape[:2]
    return image[height // 2 if row is None else row, (np.arange(8) * 2 + 1) * width // 16].astype(int)


def assert_same(found, expected):
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(a, b)


@functools.cache
def _import_what_commands_need():
    for module in pkgutil.walk_packages(v4l2yuv.__path__, "v4l2yuv."):
        if module.name != "v4l2yuv.__main__":
            importlib.import_module(module.name)
    # typer imports much only as it parses its first arguments.
    with contextlib.redirect_stdout(io.StringIO()):
        cli.app(["layout", "-f", "NV12", "-s", "8x8"], standalone_mode=False)


def _forked(arguments, input=b"", cwd=None):
    """Starting Python and importing the package takes longer than most commands, and 20 s in the guest."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        paths = [Path(folder, name) for name in ("in", "out", "err")]
        paths[0].write_bytes(input)

        def child():
            for fd, path in enumerate(paths):
                os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), fd)
            sys.stdin, sys.stdout, sys.stderr = map(open, range(3), "rww")
            sys.argv = ["v4l2yuv", *arguments]
            logging.root.handlers.clear()
            os.chdir(cwd or ".")
            cli.main()

        _import_what_commands_need()
        process = multiprocessing.get_context("fork").Process(target=child)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork")
            process.start()
        process.join(HANG_TIMEOUT)
        process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, *map(Path.read_bytes, paths[1:]))


def command_here(*arguments):
    """Run the command line in this process, where a test's patches hold. Its status and all it printed."""
    result = CliRunner().invoke(cli.app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.output


def cached_compiler(compiler):
    """Returns the command that runs `compiler` through ccache, or by itself if ccache is missing.

    ccache keys each object file on the compiler, the flags, the source and its headers, and is safe to
    share between processes. Run from ROOT, the command shares its results with other checkouts too.
    """
    if not shutil.which("ccache"):
        return [compiler]
    return ["env", f"CCACHE_BASEDIR={ROOT}", "CCACHE_NOHASHDIR=1", "ccache", compiler]


def jpeg_of(image, **options):
    Image.fromarray(image).save(file := io.BytesIO(), "jpeg", quality=90, subsampling=1, **options)
    return file.getvalue()


def psnr(a, b):
    return 10 * np.log10(255**2 / max(np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2), 1e-9))


def command(*arguments, status=0, **options):
    """Run the command line in a process of its own."""
    arguments = list(map(str, arguments))
    if options.keys() <= {"input", "cwd"}:
        done = _forked(arguments, **options)
    else:
        done = subprocess.run([*COMMAND, *arguments], capture_output=True, timeout=HANG_TIMEOUT, **options)
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr
    assert status in (done.returncode, None), done.stderr
    return done
