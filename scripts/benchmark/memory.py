"""The overhead table's rows on memory: what a call with `out=` needs, and whether a long stream grows."""

import ctypes
import functools
import re
from pathlib import Path

import numpy as np

from v4l2yuv import Frame, Layout

from . import box_jobs
from .inputs import webcam_jpeg, webcam_picture
from .tables import blank, noisy_frame, verdict
from .tensor_peers import new_tensor

PR_SET_THP_DISABLE = 41
SIZE = (3840, 2160)
STREAM_BOXES, STREAM_BATCH = 1_000_000, 250
# A leak of one byte a box is more than this.
MOST_GROWTH_MB = 0.5


def _kilobytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _peak_growth(function):
    """How far the process's resident memory rises during a call, in bytes. C's malloc counts too."""
    function()
    libc = ctypes.CDLL(None)
    libc.malloc_trim(0)
    # In a huge page, the first byte that is touched would count as 2 MB.
    libc.prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _kilobytes("VmRSS")
    function()
    libc.prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0)
    return 1024 * (_kilobytes("VmHWM") - before)


def _conversions(names):
    image = blank(SIZE)
    turned, tensor = blank(SIZE[::-1]), new_tensor((640, 640))
    peaks = {}
    for name in names:
        frame = noisy_frame(name, SIZE)
        jobs = {
            "linear chroma": functools.partial(frame.rgb, chroma="linear", out=image),
            "turned": functools.partial(frame.rgb, rotate=90, out=turned),
            "at 2560x1440": functools.partial(frame.rgb, size=(2560, 1440), out=blank((2560, 1440))),
            "tensor": functools.partial(frame.tensor, (640, 640), out=tensor),
        }
        peaks |= {f"{name}, {job}": _peak_growth(call) / 1e6 for job, call in jobs.items()}
    worst = max(peaks, key=peaks.get)
    yield [
        f"Most extra memory with out= at 4K, in MB ({worst})",
        verdict(peaks[worst], peaks[worst] < 1),
        "under 1",
    ]


def _tensors():
    batch = functools.partial(box_jobs.our_batch(SIZE, box_jobs.BATCH), noisy_frame("NV12", SIZE))
    extra = _peak_growth(batch) / 1e6
    name = f"Extra memory with out= at 4K for tensors() of {box_jobs.BATCH} boxes, in MB"
    yield [name, verdict(extra, extra < 2), "under 2"]

    layout, data, out = Layout("MJPEG", *SIZE), webcam_jpeg(webcam_picture(SIZE)), new_tensor((640, 640))
    planes = sum(Layout("YUV422P", *SIZE).sizeimage)
    peak = _peak_growth(lambda: Frame(layout, data).tensor((640, 640), out=out))
    extra = max(peak - planes, 0) / 1e6
    name = "Extra memory with out= at 4K for an MJPEG tensor, beyond the JPEG's planes, in MB"
    yield [name, verdict(extra, extra < 2), "under 2"]


def _stream_of_boxes():
    """Resident memory after each tenth of the stream, against that after the first."""
    frame, out = noisy_frame("NV12", (1920, 1080)), new_tensor((8, 8), STREAM_BATCH)
    rng, resident = np.random.default_rng(1), []
    for _ in range(10):
        for _ in range(STREAM_BOXES // STREAM_BATCH // 10):
            boxes = rng.integers([0, 0, 8, 8], [1420, 580, 500, 500], (STREAM_BATCH, 4))
            frame.tensors(boxes, (8, 8), fit="stretch", out=out)
        ctypes.CDLL(None).malloc_trim(0)
        resident.append(_kilobytes("VmRSS"))
    growth = 1024 * (max(resident) - resident[0]) / 1e6
    name = f"Growth of resident memory over {STREAM_BOXES:,} different boxes, in MB"
    yield [name, verdict(growth, growth < MOST_GROWTH_MB), f"flat: under {MOST_GROWTH_MB}"]


def rows(names):
    yield from _conversions(names)
    yield from _tensors()
    yield from _stream_of_boxes()
