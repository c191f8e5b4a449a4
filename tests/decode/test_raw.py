"""Sensors' formats. Bytes are worked out from the kernel's pages, and pictures come from OpenCV."""

import pickle

import cv2
import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Error, Frame, Layout, LayoutError, pixel_format

from support import ROOT, assert_same, psnr

PATTERNS = ["BGGR", "GBRG", "GRBG", "RGGB"]
PACKED = {
    "SRGGB10P": ([0x3FC, 0x005, 0x202, 0x157], "ff018055e4"),
    "SGRBG12P": ([0xABC, 0x123], "ab123c"),
    "SBGGR14P": ([0x3FC1, 0x0042, 0x2003, 0x157F], "ff0180558130fc"),
    "Y10BPACK": ([0x3FF, 0x001, 0x200, 0x155], "ffc0180155"),
    "Y012": ([0xABC], "c0ab"),
    "Y16_BE": ([0x1234], "1234"),
    "Z16": ([0x1234], "3412"),
    "SGBRG10": ([0x3A5], "a503"),
    "IPU3_SRGGB10": ([0x3FF, 1, *[0] * 22, 0x2AA], "ff07" + "00" * 28 + "aa02"),
}
COLOURS = {
    "RGB565": ("00f8e0071f00", [[255, 0, 0], [0, 255, 0], [0, 0, 255]]),
    "RGB565X": ("f80007e0001f", [[255, 0, 0], [0, 255, 0], [0, 0, 255]]),
    "RGB332": ("e01c01", [[255, 0, 0], [0, 255, 0], [0, 0, 85]]),
    "BGRA444": ("2f31", [[34, 17, 51]]),
    "BGR666": ("fc0fc000", [[255, 0, 255]]),
    "RGBA1010102": ("0300c0ff", [[255, 0, 0]]),
    "ARGB2101010": ("ff0300c0", [[0, 0, 255]]),
}


def photo():
    with Image.open(ROOT / "tests/bringup/diagnose/rocket.jpg") as image:
        return np.asarray(image.convert("RGB"))


def mosaic(image, pattern):
    codes = np.empty(image.shape[:2], image.dtype)
    for at, name in enumerate(pattern):
        codes[at // 2 :: 2, at % 2 :: 2] = image[at // 2 :: 2, at % 2 :: 2, "RGB".index(name)]
    return codes


@pytest.mark.parametrize("name", PACKED)
def test_packed_codes_are_the_bytes_of_the_kernel_s_pages_both_ways(name, level):
    codes, data = np.tile(PACKED[name][0], (2, 3)), bytes.fromhex(PACKED[name][1]) * 6
    layout = Layout(name, *codes.shape[::-1])
    assert Frame(layout, data).raw().tolist() == codes.tolist()
    assert Frame.from_raw(layout, codes).buffers[0] == data


@pytest.mark.parametrize("name", COLOURS)
def test_rgb_layouts_are_those_of_the_kernel_s_pages_both_ways(name):
    data, pixels = bytes.fromhex(COLOURS[name][0]), COLOURS[name][1]
    frame = Frame(Layout(name, len(pixels), 1), data)
    assert frame.rgb().tolist() == [pixels]
    assert Frame.from_rgb(frame.layout, np.uint8([pixels])).buffers[0] == data


def test_a_stereo_pair_gives_left_and_right():
    assert Frame(Layout("Y12I", 1, 1), bytes.fromhex("bc3a12")).raw().tolist() == [[[0xABC, 0x123]]]
    assert Frame(Layout("Y8I", 1, 1), b"LR").raw().tobytes() == b"LR"


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("bits", [8, 16])
def test_bilinear_is_opencv_s_and_a_crop_changes_no_pixel(pattern, bits, level, rng):
    codes = rng.integers(0, 2**bits, (22, 70), f"uint{bits}")
    frame = Frame(Layout(f"S{pattern}{bits}", 70, 22), codes)
    found = frame.rgb(dtype=codes.dtype)
    theirs = cv2.cvtColor(codes, getattr(cv2, f"COLOR_Bayer{pattern}2RGB"))
    assert np.abs(found.astype(int) - theirs)[1:-1, 1:-1].max() == 0
    assert (frame.crop(3, 5, 41, 9).rgb(dtype=codes.dtype) == found[5:14, 3:44]).all()
    assert np.shares_memory(frame.raw(), codes)
    assert (Frame.from_rgb(frame.layout, found).raw() == codes).all()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_develop_is_3_db_better_than_bilinear(pattern):
    frame = Frame(Layout(f"S{pattern}8", *photo().shape[1::-1]), mosaic(photo(), pattern))
    plain = frame.develop(black=0, gains=(1, 1, 1), gamma=1)
    assert psnr(plain, photo()) > psnr(frame.rgb(), photo()) + 3
    assert (frame.crop(11, 7, 99, 80).develop(black=0, gains=(1, 1), gamma=1) == plain[7:87, 11:110]).all()


def test_develop_finds_black_and_the_balance_and_applies_srgb_s_curve():
    light = np.linspace(0, 0.5, 64).clip(0.04)[None, :, None].repeat(32, 0) - 0.04
    codes = mosaic((64 + 959 * light * (0.5, 1, 0.7)).round().astype(np.uint16), "GRBG")
    found = Frame.from_raw(Layout("SGRBG10P", 64, 32), codes).develop(dtype=np.float32)
    assert np.abs(found - (1.055 * light ** (1 / 2.4) - 0.055))[:, 12:-4].max() < 0.015


@pytest.mark.parametrize("arguments", [{"black": 255}, {"gains": 2}, {"gains": (1, -1)}, {"gamma": 0}])
def test_develop_refuses_what_it_cannot_use(arguments):
    with pytest.raises(Error, match=next(iter(arguments))[:4]):
        Frame(Layout("RGGB", 2, 2), b"abcd").develop(**arguments)


def test_each_kind_refuses_by_name_what_it_does_not_have():
    with pytest.raises(LayoutError, match="no Bayer format"):
        Frame(Layout("GREY", 2, 2), b"abcd").develop()
    with pytest.raises(LayoutError, match="no raw codes"):
        Frame(Layout("YUYV", 2, 1), b"abcd").raw()
    for name in ("HSV24", "SRGGB10ALAW8", "SGRBG10DPCM8"):
        with pytest.raises(LayoutError, match=f"{name} is not a format that v4l2yuv can decode, as"):
            Frame(Layout(name, 2, 2), bytes(12)).rgb()


def test_fourccs_that_differ_in_case_alone_are_told_apart():
    assert [pixel_format(n).name for n in ("pGAA", "pgAA", "praa")] == ["SGBRG10P", "SGRBG10P", "SRGGB10P"]
    assert (pixel_format("NC12").memory_planes, pixel_format("Nc12").memory_planes) == (1, 2)
    with pytest.raises(LayoutError, match="exact letter case"):
        pixel_format("pgaa")


def test_bits_above_the_tenth_are_reported(caplog):
    codes = np.arange(0, 1024, 4, np.uint16).reshape(16, 16)
    Frame(Layout("Y10", 16, 16), codes).rgb()
    assert not caplog.text
    Frame(Layout("Y10", 16, 16), codes << 6 | codes >> 4).rgb()
    assert "bits above the tenth are in use" in caplog.text
    assert "Y16 reads it" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("SRGGB10P", "SRGGB10", ""),
        ("Y12", "Y12P", ""),
        ("Y16", "GREY", "cuts"),
        ("Y10", "Y16", "rescales"),
        ("RG12", "BG12", "interpolates"),
    ],
)
def test_a_conversion_keeps_a_sensor_s_codes_or_says_that_it_does_not(old, new, words, rng, caplog):
    codes = rng.integers(0, 2 ** pixel_format(old).bits, (8, 16))
    assert (Frame.from_raw(Layout(old, 16, 8), codes).convert(new).raw() == codes).all() != bool(words)
    assert words in caplog.text
    assert bool(caplog.text) == bool(words)


def columns(samples, deep):
    """(columns, rows, 128) bytes."""
    samples = np.pad(samples, ((0, 0), (0, -samples.shape[1] % (96 if deep else 128))))
    if deep:
        samples = (samples.reshape(len(samples), -1, 3).astype("<u4") << np.uint32([0, 10, 20])).sum(2, "<u4")
    return samples.view(np.uint8).reshape(len(samples), -1, 128).swapaxes(0, 1)


@pytest.mark.parametrize("name", ["NC12", "NC30", "Nc12", "Nc30"])
def test_the_pi_s_columns_both_ways(name, level, rng):
    deep = name.endswith("30")
    y, chroma = (rng.integers(0, 1024 if deep else 256, (n, 300), "u2" if deep else "u1") for n in (48, 24))
    parts = [columns(plane, deep) for plane in (y, chroma)]
    if name[1] == "C":
        layout = Layout(name, 300, 48, bytesperline=77)
        buffers = [np.pad(np.hstack(parts), ((0, 0), (0, 5), (0, 0))).tobytes()]
    else:
        layout, buffers = Layout(name, 300, 48), [part.tobytes() for part in parts]
    samples = y, chroma[:, ::2], chroma[:, 1::2]
    assert_same(pickle.loads(pickle.dumps(Frame(layout, buffers))).yuv(), samples)
    assert list(Frame.from_yuv(layout, *samples).buffers) == buffers


def test_the_stride_of_nc12_is_a_column_s_height():
    assert Layout("NC12", 1920, 1088, bytesperline=1632).sizeimage == (3133440,)
    with pytest.raises(LayoutError, match="least legal count is 1632"):
        Layout("NC12", 1920, 1088, bytesperline=1088)
