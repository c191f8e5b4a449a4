"""What `write` is handed arrives as that picture, or is refused with the true reason."""

import array
import dataclasses
import errno
import io
import mmap

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import DeviceError, Encoder, Error, Frame, Layout, LayoutError, Output
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.model import fourcc_code
from v4l2yuv.formats.table import format_of_code, pixel_format

from drivers import ENCODER, Screen, connect

GREY = (np.arange(48, dtype=np.uint8) * 5).reshape(6, 8)
COLOUR = np.dstack([GREY, 255 - GREY, GREY // 2])
PRIMARIES = np.eye(3, dtype=np.uint8)[GREY % 3] * 255
PIL_COLOUR = Image.fromarray(COLOUR)


class RgbScreen(Screen):
    """An output that takes RGB24 too."""

    def __init__(self):
        super().__init__()
        self.formats.append(pixel_format("RGB24"))


class Fixed(Screen):
    """An output with one format, whatever it is asked for."""

    def __init__(self, fourcc, width, height, bytesperline, sizeimage):
        self.fixed = DriverFormat(fourcc_code(fourcc), width, height, bytesperline, sizeimage, 1)
        super().__init__()
        self.formats = [format_of_code(self.fixed.code)]

    def adjust(self, asked):
        return self.fixed


def jpeg_of(size):
    Image.new("RGB", size, "red").save(file := io.BytesIO(), "jpeg")
    return file.getvalue()


def sent(screen, *pictures, **options):
    with Output(screen, **options) as out:
        for picture in pictures:
            out.write(picture)
    return [b"".join(planes) for planes in screen.shown]


def refusal(screen, picture, **options):
    with Output(screen, **options) as out, pytest.raises(Error) as caught:
        out.write(picture)
    assert screen.shown == []
    return str(caught.value)


IMAGES = {
    "grey": (GREY, GREY),
    "one channel": (GREY[..., None], GREY),
    "float grey": (GREY / 255, GREY),
    "big-endian": ((GREY.astype(np.uint16) * 256 + GREY // 2 + 64).astype(">u2"), GREY),
    "mask": (GREY > 99, (GREY > 99) * 255),
    "mirrored": (COLOUR[::-1, ::-1, ::-1], COLOUR[::-1, ::-1, ::-1]),
    "column-major": (np.asfortranarray(COLOUR), COLOUR),
    "every other": (COLOUR.repeat(2, 1)[:, ::2], COLOUR),
    "broadcast": (np.broadcast_to(COLOUR[:1, :1], (6, 8, 3)), COLOUR[:1, :1]),
    **{mode: (Image.fromarray(GREY).convert(mode), GREY) for mode in ("L", "LA", "I", "F")},
    "La": (Image.fromarray(GREY).convert("LA").convert("La"), GREY),
    "1": (Image.fromarray(GREY > 99), (GREY > 99) * 255),
    "I;16": (Image.fromarray(GREY.astype(np.uint16) * 257), GREY),
    **{mode: (PIL_COLOUR.convert(mode), COLOUR) for mode in ("RGB", "RGBA", "RGBX", "CMYK")},
    **{mode: (Image.fromarray(PRIMARIES).convert(mode), PRIMARIES) for mode in ("P", "HSV")},
    "PA": (Image.fromarray(PRIMARIES).convert("P").convert("PA"), PRIMARIES),
    "YCbCr": (Image.new("YCbCr", (8, 6), (90, 128, 128)), np.full((6, 8), 90)),
}


@pytest.mark.parametrize("name", IMAGES)
def test_an_image_of_any_kind_sets_the_size_and_arrives(name):
    picture, expected = IMAGES[name]
    expected = np.broadcast_to(np.atleast_3d(expected), (6, 8, 3)).astype(np.uint8)
    assert sent(RgbScreen(), picture, format="RGB24") == [expected.tobytes()]
    (data,) = sent(Screen(), picture, format="YUYV")
    luma = 16 + expected @ [0.299, 0.587, 0.114] * 219 / 255
    assert abs(np.frombuffer(data, np.uint8)[::2].reshape(6, 8) - luma).max() < 0.9


def test_bytes_may_come_in_any_buffer(rng):
    data = rng.bytes(96)
    flat, mapped = np.frombuffer(data, np.uint8), mmap.mmap(-1, 96)
    mapped[:] = data
    buffers = [data, bytearray(data), mapped, array.array("B", data), flat, flat.view(np.uint16)]
    buffers += [
        flat.repeat(2)[::2],
        flat.reshape(6, 8, 2),
        flat.reshape(6, 16).data,
        flat.reshape(6, 4, 4).data,
    ]
    assert sent(Screen(), *buffers, format="YUYV", size=(8, 6)) == [data] * len(buffers)


def test_a_buffer_in_the_shape_of_an_image_is_one():
    assert sent(RgbScreen(), GREY.data, format="RGB24", size=(8, 6)) == [GREY.repeat(3).tobytes()]


@pytest.mark.parametrize("length", [153600, 153664, 155648, 160000])
def test_bytes_may_have_a_small_surplus_or_the_driver_s_length(length, rng):
    data = rng.bytes(length)
    assert sent(Fixed("YUYV", 320, 240, (640,), (160000,)), data) == [data[:153600]]


def test_at_the_driver_s_length_each_plane_has_its_own_surplus():
    data = b"y" * 48 + bytes(16) + b"c" * 24 + bytes(8)
    assert sent(Fixed("NM12", 8, 6, (8, 8), (64, 32)), data) == [b"y" * 48 + b"c" * 24]


@pytest.mark.parametrize(
    ("picture", "reason"),
    [
        (bytes(230400), "as 153600 bytes, but these are 230400. That is the length of RGB pixels"),
        (bytes(307200), "length of RGBA pixels"),
        (bytes(76800), "length of grey pixels"),
        *((bytes(2 * w * h), "another size") for w, h in [(320, 241), (321, 240), (322, 242), (320, 239)]),
        (b"", "is empty"),
        (jpeg_of((320, 240)), "these bytes are a JPEG"),
        (jpeg_of((64, 48)).ljust(153600, b"\0"), "these bytes are a JPEG"),
        (
            np.zeros((320, 240, 2), np.uint8).data,
            "rows of 640 bytes, but this buffer has shape (320, 240, 2)",
        ),
        (array.array("f", bytes(153600)), "float32 numbers"),
        (np.zeros((240, 640), np.uint8), "If the array holds YUYV bytes, write its ravel()"),
        (np.zeros((320, 240, 3), np.uint8), "an array (height, width)"),
        (np.zeros((3, 240, 320), np.uint8), "Move its channels last"),
        (np.zeros((240, 320, 2), np.float32), "Two channels are no image"),
        (np.zeros((0, 0, 3), np.uint8), "shape (0, 0, 3)"),
        (np.zeros((48, 64), np.uint8), "this picture is 64x48. It was opened with that size"),
        (Image.new("I", (320, 240), 300), "mode I runs from 0 to 255"),
        (None, "not NoneType"),
        ("frame.png", "not str"),
        ([[1, 2], [3]], "does not make an array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_be_garbage_is_refused_with_its_cause(picture, reason):
    assert reason in refusal(Screen(), picture, format="YUYV", size=(320, 240))


def test_a_page_s_surplus_is_refused_where_it_is_another_picture():
    assert "another size" in refusal(Screen(), bytes(8192), format="YUYV", size=(64, 48))
    assert "RGBA" in refusal(Screen(), bytes(4096), format="YUYV", size=(32, 32))


def test_bytes_without_the_driver_s_padding_are_named():
    assert "Frame(Layout('NV12', 8, 6), data)" in refusal(Fixed("NV12", 8, 6, (16,), (144,)), bytes(72))


def test_a_jpeg_stream_takes_whole_jpegs_of_its_size_and_nothing_else():
    def screen():
        return Fixed("MJPG", 64, 48, (0,), (9216,))

    data = jpeg_of((64, 48))
    column = np.frombuffer(data, np.uint8)[:, None]
    assert sent(screen(), data, column, Frame(Layout("JPEG", 64, 48), data)) == [data] * 3
    for picture, reason in [
        (bytes(6144), "6144 bytes are no JPEG"),
        (jpeg_of((32, 48)), "are a JPEG of 32x48"),
        (Frame(Layout("MJPEG", 64, 48), jpeg_of((32, 48))), "are a JPEG of 32x48"),
        (data[:-30], "damaged"),
        (np.zeros((48, 64, 3), np.uint8), "makes no frames of it from an image"),
    ]:
        assert reason in refusal(screen(), picture)


def test_a_format_that_we_do_not_know_needs_its_rows_unless_it_is_coded():
    assert sent(Fixed("BA81", 8, 6, (8,), (64,)), bytes(48)) == [bytes(48)]
    assert "these are 40" in refusal(Fixed("BA81", 8, 6, (8,), (64,)), bytes(40))
    assert sent(Fixed("H264", 8, 6, (0,), (64,)), b"\0\0\1") == [b"\0\0\1"]


@pytest.mark.parametrize(
    ("picture", "reason"),
    [
        (np.zeros((1, 1), np.uint8), "The smallest that it takes is 2x2"),
        (np.zeros((2, 9000), np.uint8), "The largest that it takes is 8192x8192"),
        (np.zeros((2, 70000), np.uint8), "width 70000 is outside"),
        (np.zeros((6, 8, 3), int), "must be uint8"),
        (jpeg_of((8, 6)), "are a JPEG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refused_first_picture_leaves_the_size_as_it_was_and_open(picture, reason):
    with Output(screen := RgbScreen(), format="RGB24") as out:
        with pytest.raises(Error, match=reason):
            out.write(picture)
        assert (out.layout, screen.format.width) == (Layout("RGB24", 640, 480), 640)
        out.write(COLOUR)
        with pytest.raises(LayoutError, match="The first picture fixed the size"):
            out.write(COLOUR[:4])
    assert screen.shown == [[COLOUR.tobytes()]]


def test_a_driver_that_rounds_an_odd_size_is_explained():
    class Even(Screen):
        def adjust(self, asked):
            return super().adjust(dataclasses.replace(asked, width=asked.width & ~1))

    assert "For NV12 this driver needs a width that is even." in refusal(Even(), GREY[:5, :7])


def test_an_output_outlives_a_restart_that_fails():
    class Tired(RgbScreen):
        failing = False

        def reqbufs(self, request):
            if self.failing and request.count:
                fail(errno.ENOMEM)
            super().reqbufs(request)

    with Output(screen := Tired(), format="RGB24") as out:
        screen.failing = True
        with pytest.raises(DeviceError, match="fewer buffers"):
            out.write(COLOUR)
        screen.failing = False
        out.write(bytes(640 * 480 * 3))
    assert screen.shown == [[bytes(640 * 480 * 3)]]


@pytest.mark.guest
def test_a_display_keeps_its_size_after_a_picture_that_it_cannot_take():
    with Output(connect("single")[0], format="YUYV") as out:
        before = out.layout
        with pytest.raises(LayoutError, match="Its driver chose that when asked for 8x6"):
            out.write(GREY)
        out.write(np.zeros((before.height, before.width), np.uint8))
        assert (out.layout, out.stats.delivered) == (before, 1)


@pytest.mark.guest
def test_an_encoder_takes_and_refuses_the_same():
    image = np.tile(GREY, (60, 80))
    with Encoder(ENCODER, "fwht", format="YUYV") as encoder:
        with pytest.raises(LayoutError, match="length of RGB pixels"):
            list(encoder.encode([bytes(encoder.layout.width * encoder.layout.height * 3)]))
        streams = [list(encoder.encode([p])) for p in (np.dstack([image] * 3), image, Image.fromarray(image))]
    assert streams[0]
    assert streams == [streams[0]] * 3
