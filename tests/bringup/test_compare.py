"""`compare`, with FFmpeg as the reference for PSNR."""

import json
import math
import re
import subprocess
import tracemalloc

import numpy as np
import pytest

from v4l2yuv import Error, Frame, Layout, Recording, compare, pattern, save

from drivers import ffmpeg
from support import NAMES, command_here, random_samples, vector

PLANAR = {(8, 2, 2): "YUV420", (8, 2, 1): "YUV422P", (8, 1, 1): "YUV444M", (10, 2, 2): "YUV420P10"}


def clip(rng, name="NV12", count=4):
    return [Frame.from_yuv(Layout(name, 34, 70), *random_samples(rng, name, 34, 70)) for _ in range(count)]


def changed(frame, plane, y, x, by):
    """Return a copy of a frame in which one sample has the bits of `by` flipped."""
    samples = [np.array(each) for each in frame.yuv()]
    samples[plane][y, x] ^= by
    return Frame.from_yuv(frame.layout, *samples)


@pytest.mark.parametrize("name", NAMES)
def test_a_vector_equals_its_samples_in_another_layout(name):
    arguments, _, buffers, samples = vector(name)
    frame = Frame(Layout(*arguments), buffers)
    planar = PLANAR.get((frame.layout.format.bits, *frame.layout.format.subsampling), name)
    other = Frame.from_yuv(Layout(planar, *arguments[1:], rows=arguments[2] + 2), *samples)
    found = compare(frame, other if planar != name else other.convert(other.layout))
    assert found.psnr["Y"] == found.psnr["Cr"] == math.inf


def test_the_first_difference_is_located_and_a_tolerance_ignores_small_ones(rng):
    a = clip(rng)
    b = [a[0].convert("NV12_4L4"), changed(a[1], 0, 66, 5, 1), changed(a[2], 2, 9, 3, 64), a[3]]
    found = compare(a, iter(b))
    assert (found.first_difference, found.first_sample[:4], found.differing_frames) == (1, (1, "Y", 5, 66), 2)
    assert found.largest_error == {"Y": 1, "Cb": 0, "Cr": 64}
    assert np.argwhere(found.picture[..., 0] == 255).tolist() == [[66, 5]]
    assert compare(a, b, tolerance=1).first_sample[:4] == (2, "Cr", 3, 9)
    assert compare(a, b, tolerance=64).equal
    assert sum(compare(a[n : n + 1], b[n : n + 1]) for n in range(4)) == found


@pytest.mark.parametrize("name", ["NV12", "YUYV", "P010"])
def test_psnr_is_ffmpeg_s(name, rng, tmp_path):
    a = clip(rng, name)
    b = [*clip(rng, name, 1), changed(a[1], 1, 0, 0, 9), *a[2:]]
    save(tmp_path / "a.y4m", a)
    save(tmp_path / "b.y4m", b)
    ffmpeg("-version")
    command = ["ffmpeg", "-i", "a.y4m", "-i", "b.y4m", "-lavfi", "psnr", "-f", "null", "-"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    theirs = re.search(r"PSNR y:(\S+) u:(\S+) v:(\S+)", said).groups()
    assert list(compare(tmp_path / "a.y4m", b).psnr.values()) == pytest.approx(
        list(map(float, theirs)), abs=1e-5
    )


def test_other_lengths_and_sizes_are_differences(rng):
    a = clip(rng)
    assert (compare(a[:2], iter(a)).first_difference, compare(a, a[:2]).lengths) == (2, (4, 2))
    assert "34x70 and 34x8" in compare(a[0], a[0].crop(0, 0, 34, 8)).note
    with pytest.raises(Error, match="not bytes"):
        compare(a, b"abc")


@pytest.mark.parametrize("name", ["RGBA32", "YUV444"])
def test_alpha_is_left_out_where_one_side_must_be_converted(name):
    a, b = (Frame.from_rgb(Layout(each, 8, 8), pattern("bars", (8, 8))) for each in ("AYUV32", name))
    assert list(compare(a, b).psnr) == list(compare(b, a).psnr) == ["Y", "Cb", "Cr"]


def test_other_depths_subsamplings_and_colour_models_can_be_compared(rng):
    image, (frame,) = pattern("chart", (64, 48)), clip(rng, count=1)
    assert compare(frame, frame.convert("P010")).equal
    assert compare(frame.convert("YUV444M"), frame).equal
    assert compare(image, Frame.from_rgb(Layout("NV12", 64, 48), image), tolerance=1).equal
    assert list(compare(image, Frame.from_rgb(Layout("BGR24", 64, 48), image)).psnr) == ["R", "G", "B"]
    mosaic = Frame.from_rgb(Layout("SRGGB10", 64, 48), image)
    assert compare(mosaic, mosaic.convert("SRGGB10P")).psnr == {"Y": math.inf}


def test_memory_does_not_grow_with_the_length(tmp_path):
    with open(tmp_path / "a", "wb") as file:
        file.truncate(115200 * 400)
    recording = Recording(tmp_path / "a", Layout("NV12", 320, 240))
    tracemalloc.start()
    assert compare(recording, recording).lengths == (400, 400)
    assert tracemalloc.get_traced_memory()[1] < 115200 * 20
    tracemalloc.stop()


def test_the_command_s_status_and_report(rng, tmp_path):
    frames, a, b = clip(rng), tmp_path / "a.raw", tmp_path / "b.bin"
    save(a, frames)
    b.write_bytes(b"".join(frame.convert("YV12").buffers[0] for frame in frames))
    assert command_here("compare", a, b, "-f", "YV12", "-s", "34x70") == (0, "The same: 4 frames.\n")
    status, text = command_here(
        "compare", a, b, "-f", "I420", "-s", "34x70", "--json", "-o", tmp_path / "d.png"
    )
    found = json.loads(text)
    assert (status, found["first_sample"]["component"], found["psnr"]["Y"]) == (1, "Cb", None)
    assert Recording(tmp_path / "d.png").layout.visible.size == (34, 70)
    assert "lengths differ: 3 and 4" in command_here("compare", a, a, "--first", 1, "--first", 0)[1]
    assert command_here("compare", a, b)[0] == command_here("compare", a, tmp_path / "none")[0] == 2
