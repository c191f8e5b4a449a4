"""Formats and buffers as real drivers are known to report them, imitated by the simulated node.

`Reports(fourcc, width, height, bytesperline, sizeimage, planes)` is a camera that gives exactly that format.
"""

import ctypes
import errno

import numpy as np
import pytest
from linuxpy.video import raw

from v4l2yuv import Capture, DeviceError, Frame, FrameTimeoutError, Layout, LayoutError
from v4l2yuv.device.discovery import describe
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode

from drivers import Edits, Reports, with_plane
from support import assert_same, vector


def first_frame(node, **options):
    with Capture(node, **options) as camera:
        return camera.read()


@pytest.mark.parametrize(
    ("name", "strides"), [("NV12MT", (0, 0)), ("MT2110T", (64, 64)), ("MT2110R", (80, 80))]
)
def test_a_stride_of_0_or_in_pixels_is_understood(name, strides):
    (_, width, height), _, buffers, samples = vector(name)
    fourcc = Layout(name, 1, 1).format.fourcc
    node = Reports(fourcc, width, height, strides, tuple(map(len, buffers)), buffers)
    assert_same(first_frame(node).yuv(), samples)


def test_motion_vectors_after_the_picture_are_no_rows(caplog):
    _, _, (data,), samples = vector("NV12_4L4")
    node = Reports("VT12", 64, 96, (64,), (len(data) + 1568,), [data + b"\xff" * 1568])
    assert_same(first_frame(node).yuv(), samples)
    assert caplog.text == ""


def test_an_unpadded_height_of_a_tiled_format_is_rounded_up():
    _, _, (data,), (y, cb, cr) = vector("NV12_8L128")
    assert_same(
        first_frame(Reports("AT12", 32, 300, (32,), (len(data),), [data])).yuv(),
        (y[:300], cb[:150], cr[:150]),
    )


def test_a_sizeimage_that_covers_only_the_visible_rows_is_enough():
    class Wave5(Reports):
        def g_selection(self, selection):
            selection.r.width, selection.r.height = 32, 4

    _, _, (data,), (y, cb, cr) = vector("NV12")
    assert_same(first_frame(Wave5("NV12", 32, 8, (32,), (320,), [data[:320]])).yuv(), (y[:4], cb[:2], cr[:2]))


@pytest.mark.parametrize(
    ("fourcc", "width", "stride", "size", "usable"),
    [("YUYV", 5, 10, 40, 4), ("NV15", 6, 7, 42, 4), ("NV12", 5, 5, 32, 5)],
)
def test_an_odd_width_with_the_kernel_s_stride_gives_the_pixels_that_are_whole(
    fourcc, width, stride, size, usable
):
    assert first_frame(Reports(fourcc, width, 4, (stride,), (size,))).rgb().shape == (4, usable, 3)


@pytest.mark.parametrize(("fourcc", "sizes"), [("NV12", (460800,)), ("NM12", (307200, 153600))])
def test_the_multi_planar_api_is_detected_with_one_memory_plane_or_two(fourcc, sizes):
    assert (
        tuple(map(len, first_frame(Reports(fourcc, 640, 480, (640,) * len(sizes), sizes)).buffers)) == sizes
    )


def test_a_receiver_that_refuses_every_format_still_streams():
    """The RK3588's HDMI receiver refuses S_FMT, and reports an xfer_func that the kernel does not define."""

    class Receiver(Reports):
        def s_fmt(self, struct):
            fail(errno.EINVAL)

    for options in ({}, {"format": "NV24", "size": (1920, 1080)}):
        frame = first_frame(Receiver("NV24", 1920, 1080, (1920,), (6220800,), xfer_func=0x20), **options)
        assert (frame.layout.planes[1].offset, frame.layout.planes[1].stride) == (2073600, 3840)


def test_the_payload_starts_at_data_offset(rng):
    class Offset(Reports):
        def process(self, buffer, memory):
            return with_plane(super().process(buffer, memory), data_offset=256)

    data = rng.bytes(4864)
    assert first_frame(Offset("NV12", 64, 48, (64,), (4864,), [data])).buffers[0] == data[256:]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data_offset": 500000}, "data_offset 500000 is past bytesused"),
        ({"data_offset": 8, "bytesused": 1 << 30}, "460792 bytes"),
    ],
)
def test_a_payload_outside_the_buffer_is_a_clean_error(changes, message):
    with pytest.raises(DeviceError, match=message):
        first_frame(Edits(lambda buffer, _: with_plane(buffer, **changes)), timeout=0.1)


def test_a_sizeimage_that_implies_another_stride_is_logged_and_that_stride_may_be_stated(caplog):
    """The driver reports the tight stride, 1872, but has sized its buffers for 480 rows of 1920 bytes."""
    report = ("YUV3", 624, 480, (1872,), (921600,))
    assert first_frame(Reports(*report)).layout.bytesperline == (1872,)
    assert "23040 more" in caplog.text
    assert "stride of 1920" in caplog.text
    assert first_frame(Reports(*report), bytesperline=1920).layout.bytesperline == (1920,)
    assert first_frame(Reports(*report), bytesperline=1900).layout.bytesperline == (1872,)


@pytest.mark.parametrize(
    "report",
    [
        ("YUYV", 512, 384, (1024,), (393216,)),
        ("YUYV", 720, 576, (1440,), (829440,)),
        ("GREY", 640, 200, (640,), (133120,)),
        ("YU12", 1920, 1080, (1920,), (3133440,)),
        ("YV12", 1920, 1080, (1920,), (3112960,)),
    ],
)
def test_an_exact_or_ordinarily_padded_sizeimage_gives_the_tight_layout_and_no_warning(report, caplog):
    """The last three have room for spare rows, for 1088 rows, and up to the end of a page."""
    assert first_frame(Reports(*report, field=4)).layout == Layout(*report[:3])
    assert caplog.text == ""


def test_stated_rows_remove_the_green_band():
    """The driver stores 1088 luma rows and reports 1080, so padding would be read as the first chroma."""
    padded = Frame.from_rgb(Layout("NV12", 1920, 1080, rows=1088), np.full((1080, 1920, 3), 128, np.uint8))
    node = Reports("NV12", 1920, 1080, (1920,), (3133440,), padded.buffers)
    assert (first_frame(node, rows=1088).rgb() == 128).all()


@pytest.mark.parametrize("fourcc", ["NC12", "NQ12"])
def test_a_stride_below_the_width_is_legal_in_columns_and_in_an_unknown_format(fourcc, rng):
    data = rng.bytes(3133440)
    frame = first_frame(Reports(fourcc, 1920, 1088, (1632,), (3133440,), [data]), format=fourcc).copy()
    assert (frame.layout.format.fourcc, frame.layout.bytesperline, frame.buffers[0]) == (
        fourcc,
        (1632,),
        data,
    )


@pytest.mark.parametrize(
    ("stride", "size", "message"), [(32, 4608, "cannot exist"), (64, 4000, "buffers of 4000 bytes")]
)
def test_a_report_that_cannot_be_true_is_refused(stride, size, message):
    with pytest.raises(LayoutError, match=message):
        Capture(Reports("NV12", 64, 48, (stride,), (size,)))


def test_a_timeout_leaves_the_stream_usable():
    node = SimNode()
    node.catch_up = lambda: None
    with Capture(node, timeout=0.01) as camera:
        with pytest.raises(FrameTimeoutError, match=r"no frame within 0\.01 s"):
            camera.read()
        del node.catch_up
        assert camera.read(timeout=None).sequence == 0


def test_a_node_is_judged_by_its_own_capabilities():
    class Metadata(SimNode):
        def querycap(self, found):
            found.capabilities, found.device_caps = 0x84A00001, 0x04A00000

    with pytest.raises(DeviceError, match="is a metadata node"):
        Capture(Metadata())


def test_cached_buffers_are_asked_for():
    class Hinted(SimNode):
        def reqbufs(self, request):
            flags.append(request.flags)
            super().reqbufs(request)

    flags = []
    first_frame(Hinted())
    assert flags[0] == 1  # V4L2_MEMORY_FLAG_NON_COHERENT


def test_structs_have_the_kernel_s_sizes_and_sizes_are_listed_without_rates():
    assert (ctypes.sizeof(raw.v4l2_buffer), ctypes.sizeof(raw.v4l2_format)) == (88, 208)
    with SimNode() as node:
        node.enum_frameintervals = lambda entry: fail(errno.ENOTTY)
        (size,) = describe.describe(node)["capture"]["formats"][0]["sizes"]
    assert (size["largest"] > size["smallest"], size["fps"]) == (True, [])


def test_alternating_fields_come_one_to_a_frame():
    with Capture(Edits(lambda buffer, _: buffer._replace(field=2 + buffer.sequence % 2))) as camera:
        frames = [camera.read() for _ in range(4)]
    assert [(f.field, f.rgb().shape) for f in frames] == [(2 + f.sequence % 2, (480, 640, 3)) for f in frames]


def test_a_view_keeps_its_buffer_from_the_driver():
    def stamp(buffer, memory):
        memory[0][0] = buffer.sequence % 256
        return buffer

    with Capture(Edits(stamp)) as camera:
        kept = [(frame.sequence, frame.yuv()[0][0]) for frame in (camera.read() for _ in range(40))]
    assert [row[0] for _, row in kept] == [sequence % 256 for sequence, _ in kept]
