"""What only a real driver can show."""

import re

import numpy as np
import pytest

from v4l2yuv import (
    FORMATS,
    Capture,
    DeviceBusyError,
    DeviceError,
    Error,
    Layout,
    NegotiationError,
    pixel_format,
)

from drivers import EITHER_API, MULTI, MULTI_ONLY, SINGLE, WEBCAM, ctl, reload, show_bars
from support import BARS, bar_colours, depths, exact_yuv, spread

pytestmark = pytest.mark.guest
# vivid shrinks its 1280x720 source by four at most, and crops beyond that.
SIZE = (320, 180)
ENCODINGS = {"bt601": 1, "bt709": 2, "bt2020": 6, "smpte240m": 8}


def check_bars(frame, name, matrix, range):
    """Every row has the codes that the standard gives for the bars, and decodes to their colours."""
    assert (frame.layout.format.name, frame.colorimetry.matrix, frame.colorimetry.range) == (
        name,
        matrix,
        range,
    )
    centres = (np.arange(8) * 2 + 1) * frame.layout.width // 16
    y, cb, cr = frame.yuv()
    planes = (y, spread(cb, name, y.shape), spread(cr, name, y.shape))
    for plane, exact, bits in zip(planes, exact_yuv(BARS, matrix, range), depths(name), strict=True):
        # vivid keeps full-range codes within 1..254, and cuts low bits off for the shallow formats.
        step = 1 << 8 - bits
        error = exact - plane[:, centres].astype(int) * step
        assert error.min() > -1.6
        assert error.max() < step + 0.6
    step = 1 << 8 - depths(name)[0]
    # An error of 1.6 in luma and in chroma adds up to this much.
    assert abs(frame.rgb()[:, centres] - 255 * BARS).max() <= (4 if step == 1 else 3.4 * step)


@pytest.fixture(
    scope="module",
    params=[(d, m, r) for d in (SINGLE, MULTI) for m in ("bt601", "bt709") for r in ("limited", "full")],
    ids=str,
)
def source(request):
    device, matrix, range = request.param
    ctl(
        show_bars(device),
        "-c",
        f"y_cbcr_encoding={ENCODINGS[matrix]},quantization={1 if range == 'full' else 2}",
    )
    yield request.param
    ctl(device, "-c", "y_cbcr_encoding=0,quantization=0")


def test_every_format_gives_the_bars(source, subtests):
    device, matrix, range = source
    # Each matrix and each range comes tight and padded.
    padding = 52 * ((matrix == "bt709") == (range == "full"))
    for name in EITHER_API + (MULTI_ONLY if device == MULTI else []):
        strides = [stride + padding * (1 + i) for i, stride in enumerate(Layout(name, *SIZE).bytesperline)]
        with subtests.test(name), Capture(device, format=name, size=SIZE, bytesperline=strides) as camera:
            assert list(camera.layout.bytesperline) == strides
            check_bars(camera.read(), name, matrix, range)


def test_every_rgb_grey_and_bayer_format_gives_the_bars(subtests):
    ctl(show_bars(SINGLE), "-c", "quantization=1")
    listed = re.findall(r"\]: '(.*?)'(-BE)?", ctl(SINGLE, "--list-formats"))
    others = [format for words in listed if (format := pixel_format("".join(words))) not in FORMATS]
    assert len(others) == 60
    for format in others:
        with subtests.test(format.name), Capture(SINGLE, format=format, size=SIZE) as camera:
            frame = camera.read()
            if format.family == "hsv":
                with pytest.raises(Error, match=format.name):
                    frame.rgb()
                continue
            expected = BARS @ [[0.2126], [0.7152], [0.0722]] if format.family == "grey" else BARS
            # vivid's deep grey is its 8-bit grey with zeros below, which is up to a code darker.
            most = 2 + (format.family == "grey" and format.bits > 8)
            assert np.abs(bar_colours(frame.rgb()) - 255 * expected).max() <= most
    ctl(SINGLE, "-c", "quantization=0")


@pytest.mark.parametrize("name", ["YUV420", "YUV422P", "YUYV", "NV24"])
def test_an_odd_stride_is_read_as_vivid_writes_it(name):
    stride = Layout(name, *SIZE).bytesperline[0] + 1
    with Capture(show_bars(SINGLE), format=name, size=SIZE, bytesperline=stride) as camera:
        assert camera.layout.bytesperline == (stride,)
        check_bars(camera.read(), name, "bt709", "limited")


def test_buffers_shorter_than_the_driver_s_own_sizeimage_are_refused():
    with pytest.raises(Error, match=r"buffers of 86580 bytes, but .* needs 86670"):
        Capture(show_bars(SINGLE), format="NV12", size=SIZE, bytesperline=321)


def test_the_other_encodings_are_decoded_or_refused_by_name(fresh_vivid):
    for matrix in ("bt2020", "smpte240m"):
        ctl(show_bars(SINGLE), "-c", f"y_cbcr_encoding={ENCODINGS[matrix]}")
        with Capture(SINGLE, format="NV24", size=SIZE) as camera:
            check_bars(camera.read(), "NV24", matrix, "limited")
    ctl(SINGLE, "-c", "y_cbcr_encoding=7")
    with Capture(SINGLE) as camera, pytest.raises(Error, match="constant luminance"):
        camera.read().rgb()


def test_data_offset_is_skipped(fresh_vivid):
    reload("vivid", "n_devs=1", "multiplanar=2")
    for name in ("YUYV", "NV16M", "NV61M"):
        with Capture(show_bars(SINGLE), format=name, size=SIZE) as camera:
            assert sum(camera._stream.negotiated.reported.sizeimage) == sum(camera.layout.sizeimage) + 128
            frame = camera.read()
        check_bars(frame, name, "bt709", "limited")
        assert (frame.rgb()[0] == frame.rgb()[-1]).all()


def test_only_the_composed_rectangle_is_visible(fresh_vivid):
    ctl(show_bars(MULTI), "-v", "width=640,height=360,pixelformat=NM12")
    ctl(MULTI, "--set-selection", "target=compose,left=64,top=32,width=512,height=288")
    with Capture(MULTI) as camera:
        assert (camera.layout.width, camera.layout.visible) == (640, (64, 32, 512, 288))
        image = camera.read().rgb()
    assert image.shape == (288, 512, 3)
    assert max(abs(bar_colours(image, row) - 255 * BARS).max() for row in (0, -1)) <= 3


def test_no_kept_frame_or_array_changes_while_the_picture_does(fresh_vivid):
    ctl(show_bars(MULTI), "-c", "test_pattern=21")
    with Capture(MULTI, format="NV12M", size=SIZE) as camera:
        views = [camera.read().yuv()[index % 3][::2] for index in range(3)]
        frames, copies = [], [view.copy() for view in views]
        for _ in range(100):
            frames.append(camera.read())
            copies.append(frames[-1].rgb())
    assert len({copy.tobytes() for copy in copies}) > 50
    for kept, copy in zip(views + frames, copies, strict=True):
        np.testing.assert_array_equal(np.asarray(kept), copy)


@pytest.mark.parametrize(("fourcc", "name", "depth"), [("ba81", "SBGGR8", 1), ("hsv3", "HSV24", 3)])
def test_a_fourcc_in_small_letters_streams_as_the_driver_s_buffers(fourcc, name, depth):
    with Capture(show_bars(SINGLE), format=fourcc, size=SIZE) as camera:
        frame = camera.read()
    assert (frame.layout.format.name, len(frame.buffers[0])) == (name, 320 * 180 * depth)


def test_a_format_with_no_pixels_points_to_its_buffers():
    with Capture(show_bars(SINGLE), format="HSV3", size=SIZE) as camera:
        frame = camera.read()
    with pytest.raises(Error, match=r"HSV24.* frame\.buffers"):
        frame.rgb()


def test_a_refused_format_leaves_the_device_as_it_was():
    before = ctl(show_bars(SINGLE), "-v", "width=320,height=200,pixelformat=NV21", "-V")
    with pytest.raises(NegotiationError, match="does not offer P010"):
        Capture(SINGLE, format="P010", size=(640, 480))
    assert ctl(SINGLE, "-V") == before[before.index("Format") :]


@pytest.mark.parametrize("options", [{}, {"format": "UYVY"}])
def test_a_busy_device_says_so_and_its_stream_goes_on(options):
    with Capture(show_bars(SINGLE), format="NV12", size=SIZE) as camera:
        with pytest.raises(DeviceBusyError, match=r"/dev/video0 \(vivid\) .* in use"):
            Capture(SINGLE, **options)
        assert [camera.read() for _ in range(6)][-1].sequence >= 5


def test_the_rate_asked_for_is_set_and_an_adjusted_one_is_logged(caplog):
    ctl(SINGLE, "-i", WEBCAM)
    with Capture(SINGLE, size=(320, 180), fps=15) as camera:
        assert (camera.fps, caplog.text) == (15, "")
        assert "15.000" in ctl(SINGLE, "-P")
    with Capture(SINGLE, fps=1000) as camera:
        assert f"gives {camera.fps:g} fps instead of 1000" in caplog.text


@pytest.mark.parametrize("device", [None, 0, "0", "PLATFORM:vivid-000", "./link"])
def test_a_device_is_found_by_any_spelling(device, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link").symlink_to(SINGLE)
    with Capture(device, size=(320, 180)) as camera:
        assert camera._handle.node.bus == "platform:vivid-000"


def test_a_part_of_a_name_that_several_devices_have_lists_them():
    with pytest.raises(DeviceError, match=r"'VIV' fits several devices: /dev/video0 .* /dev/video3"):
        Capture("VIV")


@pytest.mark.parametrize(("device", "message"), [(4, "is an output node"), (6, "is a codec node")])
def test_a_node_that_is_no_camera_says_what_it_is(device, message):
    with pytest.raises(DeviceError, match=message):
        Capture(device)
