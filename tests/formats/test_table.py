import pickle

import pytest

from v4l2yuv import FORMATS, Colorimetry, Error, LayoutError, pixel_format
from v4l2yuv.formats import colorimetry, rules

from support import NAMES, SPECIFIED, depths, subsampling


def test_the_table_has_the_61_formats():
    assert sorted(entry.name for entry in FORMATS) == sorted(NAMES)
    assert len(FORMATS) == 61


@pytest.mark.parametrize("name", NAMES)
def test_a_format_is_as_specified(name):
    row, entry = SPECIFIED[name], pixel_format(name)
    assert (entry.fourcc, entry.family, entry.memory_planes) == (
        row["fourcc"],
        row["family"],
        int(row["mem_planes"]),
    )
    assert (entry.bits, entry.subsampling) == (max(depths(name)), subsampling(name))
    assert (rules.stride_step(entry), rules.height_step(entry)) == (
        int(row["stride_align"]),
        int(row["height_align"]),
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_format_is_found_by_every_spelling(name):
    fourcc = SPECIFIED[name]["fourcc"]
    number = int.from_bytes(fourcc[:4].encode(), "little") | fourcc.endswith("-BE") << 31
    spellings = [
        name.lower(),
        f"V4L2_PIX_FMT_{name}",
        f"v4l2_pix_fmt_{name}",
        fourcc.lower(),
        number,
        hex(number),
    ]
    assert {pixel_format(spelling).name for spelling in spellings} == {name}
    assert pixel_format(name).code == number
    assert pickle.loads(pickle.dumps(pixel_format(name))) is pixel_format(name)


@pytest.mark.parametrize(
    ("spelling", "message"),
    [("NV13", "Did you mean NV"), (0x3231514E, "NQ12"), (-1, "Unknown"), (None, "not None")],
)
def test_an_unknown_format_is_named(spelling, message):
    with pytest.raises(LayoutError, match=message):
        pixel_format(spelling)


@pytest.mark.parametrize(
    ("colorspace", "encoding", "quantization", "expected"),
    [
        (0, 0, 0, "bt601 limited"),
        (8, 0, 0, "bt601 limited"),
        (7, 0, 0, "bt601 full"),
        (7, 0, 2, "bt601 limited"),
        (3, 0, 0, "bt709 limited"),
        (12, 0, 1, "bt709 full"),
        (10, 0, 0, "bt2020 limited"),
        (2, 0, 0, "smpte240m limited"),
        (3, 1, 0, "bt601 limited"),
        (1, 4, 1, "bt709 full"),
        (7, 4, 0, "bt709 limited"),
        (10, 7, 0, "bt2020_const_lum limited"),
        (99, 99, 99, "bt601 limited"),
    ],
)
def test_a_driver_s_colorimetry_follows_v4l2_s_defaults(colorspace, encoding, quantization, expected):
    assert str(colorimetry.from_v4l2(pixel_format("NV12"), colorspace, encoding, quantization)) == expected


@pytest.mark.parametrize("arguments", [("bt1",), ("bt601", "wide")])
def test_an_unknown_colorimetry_lists_the_choices(arguments):
    with pytest.raises(Error, match="choose") as raised:
        Colorimetry(*arguments)
    assert isinstance(raised.value, ValueError)
