"""Expected values that are computed without the library, and helpers that run its command line."""

import contextlib
import csv
import functools
import gc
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
# Seconds after which conftest.py fails a test as hung. Pass it wherever a wait needs a limit of its own.
HANG_TIMEOUT = 900
VECTORS = Path(__file__).parent / "vectors"

# By format name: its properties as the kernel specifies them, and the description of its test vector.
with open(VECTORS / "formats.csv") as file:
    SPECIFIED = {row["name"]: row for row in csv.DictReader(file)}
with open(VECTORS / "index.csv") as file:
    INDEX = {row["name"]: row for row in csv.DictReader(file)}
NAMES = list(SPECIFIED)

# The luma coefficients (Kr, Kb) of each matrix.
WEIGHTS = {
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "smpte240m": (0.2122, 0.0865),
}
# White, yellow, cyan, green, magenta, red, blue, black.
BARS = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]])


def depths(name):
    """Returns the bit depths of a format's Y, Cb and Cr."""
    bits = [int(part) for part in SPECIFIED[name]["bits"].split("/")]
    return bits * (3 // len(bits))


def subsampling(name):
    """Returns a format's horizontal and vertical chroma subsampling factors."""
    return int(SPECIFIED[name]["h_sub"]), int(SPECIFIED[name]["v_sub"])


def scales(bits, range):
    """Returns the offset and the excursion of Y, Cb and Cr, as BT.2100 quantises them."""
    steps = [2.0 ** (n - 8) for n in bits]
    zeros = [16 * steps[0] if range == "limited" else 0, 128 * steps[1], 128 * steps[2]]
    limited = [span * step for span, step in zip((219, 224, 224), steps, strict=True)]
    return list(zip(zeros, limited if range == "limited" else [2.0**n - 1 for n in bits], strict=True))


def exact_rgb(y, cb, cr, matrix="bt601", range="limited", bits=(8, 8, 8), limits=(0, 1)):
    """Converts Y'CbCr codes to R'G'B' from 0 to 1, by the standard's formula in double precision."""
    kr, kb = WEIGHTS[matrix]
    y, cb, cr = (
        (np.asarray(v, float) - z) / s for v, (z, s) in zip((y, cb, cr), scales(bits, range), strict=True)
    )
    red, blue = y + 2 * (1 - kr) * cr, y + 2 * (1 - kb) * cb
    green = (y - kr * red - kb * blue) / (1 - kr - kb)
    return np.stack(np.broadcast_arrays(red, green, blue), axis=-1).clip(*limits)


def exact_yuv(rgb, matrix="bt601", range="limited", bits=(8, 8, 8)):
    """Converts R'G'B' from 0 to 1 to Y, Cb and Cr codes, neither rounded nor subsampled."""
    kr, kb = WEIGHTS[matrix]
    red, green, blue = np.moveaxis(np.asarray(rgb, float), -1, 0)
    y = kr * red + (1 - kr - kb) * green + kb * blue
    signals = (y, (blue - y) / (2 * (1 - kb)), (red - y) / (2 * (1 - kr)))
    return [signal * span + zero for signal, (zero, span) in zip(signals, scales(bits, range), strict=True)]


def spread(chroma, name, shape):
    """Upsamples a chroma plane of the named format to `shape`, by repeating its samples."""
    across, down = subsampling(name)
    rows, columns = np.arange(shape[0]) // down, np.arange(shape[1]) // across
    return chroma.take(columns, axis=1)[rows]


def random_samples(rng, name, width, height):
    """Returns Y, Cb and Cr planes of noise, with the named format's depths and subsampling."""
    across, down = subsampling(name)
    shapes = [(height, width), *[(-(-height // down), -(-width // across))] * 2]
    bits = depths(name)
    dtype = np.uint8 if bits[0] <= 8 else np.uint16
    return [rng.integers(0, 1 << n, shape, dtype=dtype) for n, shape in zip(bits, shapes, strict=True)]


def vector(name):
    """Loads a format's test vector: its Layout arguments, strides, memory planes and expected samples."""
    row = INDEX[name]
    with np.load(VECTORS / f"{name}.npz") as data:
        buffers = [data[key].tobytes() for key in sorted(data) if key.startswith("buffer")]
        samples = [data[key] for key in ("y", "cb", "cr")]
    strides = [int(stride) for stride in row["bytesperline"].split()]
    return (name, int(row["width"]), int(row["height"])), strides, buffers, samples


def bar_colours(image, row=None):
    """Returns the pixel at the centre of each of eight colour bars, in the middle row or in `row`."""
    height, width = image.shape[:2]
    return image[height // 2 if row is None else row, (np.arange(8) * 2 + 1) * width // 16].astype(int)


def assert_same(found, expected):
    """Asserts that two sequences hold equal arrays."""
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(a, b)


def jpeg_of(image, **options):
    """Encodes an image as a 4:2:2 JPEG, with Pillow."""
    file = io.BytesIO()
    Image.fromarray(image).save(file, "jpeg", quality=90, subsampling=1, **options)
    return file.getvalue()


def psnr(a, b):
    """Returns the peak signal-to-noise ratio of two 8-bit images, in decibels."""
    squared_error = np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2)
    return 10 * np.log10(255**2 / max(squared_error, 1e-9))


def cached_compiler(compiler):
    """Returns the command that runs `compiler` through ccache, or by itself if ccache is missing.

    ccache keys each object file on the compiler, the flags, the source and its headers, and is safe to
    share between processes. Run from ROOT, the command shares its results with other checkouts too.
    """
    if not shutil.which("ccache"):
        return [compiler]
    return ["env", f"CCACHE_BASEDIR={ROOT}", "CCACHE_NOHASHDIR=1", "ccache", compiler]


@functools.cache
def _preload_command_line():
    """Does once what each forked command would otherwise repeat."""
    for module in pkgutil.walk_packages(v4l2yuv.__path__, "v4l2yuv."):
        if module.name != "v4l2yuv.__main__":
            importlib.import_module(module.name)
    importlib.import_module("numpy.random")
    Image.preinit()
    # Typer imports much only as it parses its first arguments.
    with contextlib.redirect_stdout(io.StringIO()):
        cli.app(["layout", "-f", "NV12", "-s", "8x8"], standalone_mode=False)


def _run_forked(arguments, input=b"", cwd=None):
    """Runs the command line in a fork of this process.

    Starting Python and importing the package takes longer than most commands, and 10 s in the guest.
    """
    _preload_command_line()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        stdin, stdout, stderr = (Path(folder, name) for name in ("stdin", "stdout", "stderr"))
        stdin.write_bytes(input)

        def child():
            for fd, path in enumerate((stdin, stdout, stderr)):
                os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), fd)
            sys.stdin, sys.stdout, sys.stderr = map(open, range(3), "rww")
            sys.argv = ["v4l2yuv", *arguments]
            logging.root.handlers.clear()
            os.chdir(cwd or ".")
            cli.main()

        process = multiprocessing.get_context("fork").Process(target=child)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork")
            process.start()
        try:
            process.join()
        finally:
            process.kill()
        output = stdout.read_bytes(), stderr.read_bytes()
        return subprocess.CompletedProcess(arguments, process.exitcode, *output)


def command(*arguments, status=0, **options):
    """Runs the command line in a process of its own, and returns the CompletedProcess.

    It must end with `status`, unless that is None, and print no traceback. `options` are subprocess.run's.
    The result's stdout is bytes and its stderr is text.
    """
    arguments = list(map(str, arguments))
    if options.keys() <= {"input", "cwd"}:
        done = _run_forked(arguments, **options)
    else:
        done = subprocess.run([*COMMAND, *arguments], capture_output=True, **options)
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr
    assert status in (done.returncode, None), done.stderr
    return done


def command_here(*arguments):
    """Runs the command line in this process, where a test's patches hold. Returns its status and output."""
    result = CliRunner().invoke(cli.app, list(map(str, arguments)), catch_exceptions=False)
    # A command hides what exists from the garbage collector, as its process is about to end.
    gc.unfreeze()
    return result.exit_code, result.output


def modules_after(program):
    """Runs a program in a fresh Python, and returns the names of the modules that it has loaded."""
    program += "\nimport sys; print(); print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()[-1].split())
