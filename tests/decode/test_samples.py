import numpy as np
import pytest

from v4l2yuv import Frame, Layout, LayoutError

from support import NAMES, SPECIFIED, assert_same, depths, random_samples, subsampling, vector

every_format = pytest.mark.parametrize("name", NAMES)


@every_format
def test_vector_decodes_exactly(name, level):
    arguments, strides, buffers, samples = vector(name)
    found = Frame(Layout(*arguments, bytesperline=strides), buffers).yuv()
    assert_same(found, samples)
    assert {plane.dtype for plane in found} == {np.dtype(np.uint8 if depths(name)[0] <= 8 else np.uint16)}
    assert not any(plane.flags.writeable for plane in found)


@every_format
def test_vector_encodes_to_the_same_bytes(name):
    arguments, strides, buffers, samples = vector(name)
    layout = Layout(*arguments)
    assert list(layout.bytesperline) == strides
    assert [bytes(buffer) for buffer in Frame.from_yuv(layout, *samples).buffers] == buffers


@every_format
def test_any_rectangle_of_a_vector_gives_the_samples_that_cover_it(name, level, rng):
    (_, width, height), _, buffers, (y, cb, cr) = vector(name)
    across, down = subsampling(name)
    for _ in range(6):
        left, right = sorted(rng.choice(width + 1, 2, replace=False))
        top, bottom = sorted(rng.choice(height + 1, 2, replace=False))
        layout = Layout(name, width, height, visible=(left, top, right - left, bottom - top))
        chroma = np.s_[top // down : -(-bottom // down), left // across : -(-right // across)]
        assert_same(
            Frame(layout, b"".join(buffers)).yuv(), (y[top:bottom, left:right], cb[chroma], cr[chroma])
        )


@every_format
def test_a_smaller_picture_in_a_vector_s_strides_and_rows_is_its_corner(name, level, rng):
    (_, width, height), strides, buffers, (y, cb, cr) = vector(name)
    across, down = subsampling(name)
    w, h = rng.integers(1, width), rng.integers(1, height)
    chroma = np.s_[: -(-h // down), : -(-w // across)]
    found = Frame(Layout(name, w, h, bytesperline=strides, rows=height), buffers).yuv()
    assert_same(found, (y[:h, :w], cb[chroma], cr[chroma]))


@every_format
def test_junk_in_every_bit_that_holds_no_sample_changes_nothing(name, level, rng):
    step = int(SPECIFIED[name]["stride_align"])
    for _ in range(4):
        width, height = rng.integers(1, 150), rng.integers(1, 70)
        strides = [plane.stride + step * rng.integers(0, 9) for plane in Layout(name, width, height).planes]
        layout = Layout(
            name, width, height, bytesperline=strides, rows=height + rng.integers(0, 9), offsets=3
        )
        samples = random_samples(rng, name, width, height)
        clean = Frame.from_yuv(layout, *samples)
        ones = [
            np.full_like(plane, (1 << bits) - 1) for plane, bits in zip(samples, depths(name), strict=True)
        ]
        zeros = [np.zeros_like(plane) for plane in samples]
        high, low, data = (
            np.frombuffer(b"".join(Frame.from_yuv(layout, *planes).buffers), np.uint8)
            for planes in (ones, zeros, samples)
        )
        junk = rng.integers(0, 256, len(data), np.uint8) & ~(high ^ low)
        dirty = Frame(layout, data ^ junk)
        assert_same(dirty.yuv(), samples)
        np.testing.assert_array_equal(dirty.rgb(chroma="linear"), clean.rgb(chroma="linear"))
        np.testing.assert_array_equal(dirty.rgb(dtype=np.uint16), clean.rgb(dtype=np.uint16))


@pytest.mark.parametrize(
    "name", ["NV12", "NV21M", "YUV420", "YUV410", "YUYV", "UYVY", "VUYA32", "YUV24", "Y216"]
)
def test_samples_are_views_where_the_layout_allows(name):
    layout = Layout(name, 30, 12, bytesperline=256, visible=(4, 4, 20, 8))
    memory = np.zeros(sum(layout.sizeimage), np.uint8)
    assert all(np.shares_memory(plane, memory) for plane in Frame(layout, memory).yuv())


@pytest.mark.parametrize("name", [name for name in NAMES if SPECIFIED[name]["family"] != "packed"])
def test_padding_is_zero_even_in_memory_that_was_just_used(name, level):
    for arguments in ({}, {"rows": 40, "offsets": 64, "visible": (2, 2, 33, 19)}):
        layout = Layout(name, 37, 21, **arguments)
        np.full(sum(layout.sizeimage) + 64, 255, np.uint8)
        black = Frame.from_rgb(layout, np.zeros((*layout.visible[:1:-1], 3), np.uint8))
        bits = np.unpackbits(np.frombuffer(b"".join(black.buffers), np.uint8))
        # Limited black and neutral chroma are powers of two: one bit a sample.
        assert bits.sum() == sum(plane.size for plane in black.yuv())


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.zeros((4, 5), int), r"Y has shape \(4, 5\); it must be \(4, 4\)"),
        (np.full((4, 4), 1024), "0 to 1023"),
        (np.full((4, 4), -1), "from -1"),
        (np.zeros((4, 4)), "float64"),
    ],
)
def test_samples_that_do_not_fit_are_refused(y, message):
    with pytest.raises(LayoutError, match=message):
        Frame.from_yuv(Layout("P010", 4, 4), y, np.zeros((2, 2), int), np.zeros((2, 2), int))
