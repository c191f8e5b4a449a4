import pickle

import pytest

from v4l2yuv import Layout, LayoutError

from support import NAMES, SPECIFIED


def planes(layout):
    return [(plane.offset, plane.stride, plane.rows) for plane in layout.planes]


@pytest.mark.parametrize(
    ("layout", "expected", "sizeimage"),
    [
        # Layouts that are often misread, mostly for the stride or offset of their chroma.
        (Layout("NV24", 1920, 1080), [(0, 1920, 1080), (2073600, 3840, 1080)], (6220800,)),
        (
            Layout("YU12", 720, 576, bytesperline=768),
            [(0, 768, 576), (442368, 384, 288), (552960, 384, 288)],
            (663552,),
        ),
        (Layout("NV12", 480, 272), [(0, 480, 272), (130560, 480, 136)], (195840,)),
        (Layout("NV12", 1920, 1080, rows=1088), [(0, 1920, 1088), (2088960, 1920, 544)], (3133440,)),
        (Layout("YU12", 1920, 1080), [(0, 1920, 1080), (2073600, 960, 540), (2592000, 960, 540)], (3110400,)),
        # The kernel's v4l2_fill_pixfmt.
        (Layout("NV12", 5, 5), [(0, 5, 5), (25, 6, 3)], (43,)),
        (Layout("NV12", 5, 5, bytesperline=5), [(0, 5, 5), (25, 6, 3)], (43,)),
        # cedrus, amphion, s5p-mfc and MediaTek.
        (Layout("NV12_32L32", 1280, 720), [(0, 1280, 736), (942080, 1280, 384)], (1433600,)),
        (
            Layout("NV12M_8L128", 1920, 1080, bytesperline=2048),
            [(0, 2048, 1152), (0, 2048, 640)],
            (2359296, 1310720),
        ),
        (
            Layout("NV12MT", 1280, 720, bytesperline=(0, 0)),
            [(0, 1280, 736), (0, 1280, 384)],
            (942080, 491520),
        ),
        (
            Layout("MT2110T", 1920, 1088, bytesperline=1920),
            [(0, 2400, 1088), (0, 2400, 544)],
            (2611200, 1305600),
        ),
        (
            Layout("MT2110R", 1920, 1088, bytesperline=2400),
            [(0, 2400, 1088), (0, 2400, 544)],
            (2611200, 1305600),
        ),
        # Separate planes have strides of their own.
        (Layout("YUV420M", 8, 4, bytesperline=(9, 4, 64)), [(0, 9, 4), (0, 4, 2), (0, 64, 2)], (36, 8, 128)),
        (Layout("NV12", 8, 4, offsets=(16, 64)), [(16, 8, 4), (64, 8, 2)], (80,)),
        (Layout("YUYV", 5, 1), [(0, 12, 1)], (12,)),
    ],
    ids=repr,
)
def test_planes_lie_where_drivers_put_them(layout, expected, sizeimage):
    assert planes(layout) == expected
    assert layout.sizeimage == sizeimage
    assert layout.bytesperline == tuple(stride for _, stride, _ in expected[: len(sizeimage)])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("NV12MT", 1920, 1080), {"bytesperline": 1984}, "NV12MT 1920x1080: bytesperline 1984 .* 128.* 2048"),
        (("MM21", 64, 64), {"bytesperline": (64, 72)}, "CbCr bytesperline 72 .* 16.* 80"),
        (("P010", 64, 64), {"bytesperline": 64}, "64 is too short.* 128"),
        (("NV12", 64, 64), {"bytesperline": (64, 64, 64)}, "one value or 2"),
        (("NV12", 64, 64), {"rows": 60}, "rows 60 .* 64"),
        (("NV12", 64, 64), {"rows": (64, 31)}, "CbCr rows 31 .* 32"),
        (("NV12", 64, 64), {"offsets": (0, 4000)}, "overlaps.* 4096"),
        (("NV12", 64, 64), {"offsets": -1}, "negative"),
        (("NV12", 64, 64), {"visible": (1, 0, 64, 64)}, "outside"),
        (("NV12", 64, 64), {"visible": (0, 0, 0, 64)}, "empty"),
        (("NV12", 64, 64), {"visible": (64, 64)}, "left, top"),
        (("NV12", 0, 64), {}, "width 0"),
        (("NV12", 64, 65537), {}, "65536"),
        (("NV12", 64.5, 64), {}, "whole number"),
        (("NV12", 65536, 65536), {}, "2 GiB"),
        (("NV12", 64, 64), {"bytesperline": 1 << 70}, "2 GiB"),
    ],
)
def test_a_layout_that_cannot_exist_says_why(arguments, options, message):
    with pytest.raises(LayoutError, match=message):
        Layout(*arguments, **options)


@pytest.mark.parametrize(
    ("layout", "align", "expected"),
    [
        (Layout("NV12MT", 1920, 1080), None, [("height-alignment", 1080, 1088)]),
        (Layout("NV12MT", 1920, 1080, rows=1088), None, []),
        (Layout("NV12_8L128", 64, 64, rows=130), None, [("height-alignment", 130, 256)]),
        (Layout("NV12", 5, 5), None, [("width-alignment", 5, 6), ("height-alignment", 5, 6)]),
        (Layout("YUV410", 8, 8, bytesperline=10), None, [("stride-alignment", 10, 12)]),
        (Layout("NV12", 8, 8, bytesperline=(8, 16)), None, [("chroma-stride", 16, 8)]),
        (Layout("NV24", 8, 8, bytesperline=(16, 16)), None, [("chroma-stride", 16, 32)]),
        (Layout("YUV420M", 8, 8, bytesperline=(9, 5, 16)), None, []),
        (Layout("YUV420M", 64, 8), 64, [("hardware-alignment", 32, 64)] * 2),
        (Layout("NV15_4L4", 64, 8), 64, [("hardware-alignment", 80, 320)]),
        # Widths that are no multiple of 64, without and with an alignment to meet.
        (Layout("YUYV", 720, 576, bytesperline=1440), None, []),
        (Layout("YUYV", 848, 480), 64, [("hardware-alignment", 1696, 1728)]),
    ],
    ids=str,
)
def test_a_violation_names_the_rule_the_value_and_the_nearest_legal_one(layout, align, expected):
    found = layout.violations(align)
    assert [(v.rule, v.value, v.nearest) for v in found] == expected
    for violation in found:
        with pytest.raises(LayoutError, match=f" {violation.value} .* {violation.nearest}"):
            layout.validate(align)


@pytest.mark.parametrize("name", NAMES)
def test_a_layout_breaks_no_rule_exactly_when_its_height_is_aligned(name, rng):
    for height in [*rng.integers(1, 600, 20), 256]:
        found = Layout(name, 4 * rng.integers(1, 200), height).violations()
        assert bool(found) == bool(height % int(SPECIFIED[name]["height_align"]))


@pytest.mark.parametrize("name", NAMES)
def test_a_layout_is_a_value(name):
    layout = Layout(name, 33, 17, bytesperline=1280, rows=20, offsets=8, visible=(1, 2, 3, 4))
    for twin in (pickle.loads(pickle.dumps(layout)), eval(repr(layout))):
        assert (twin, hash(twin), twin.violations()) == (layout, hash(layout), layout.violations())
    assert layout != Layout(name, 33, 17)
    assert repr(Layout(name, 33, 17)) == f"Layout('{name}', 33, 17)"
    with pytest.raises(AttributeError, match="immutable"):
        layout.width = 1
