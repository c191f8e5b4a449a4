"""Picture files and arrays, with OpenCV, LibRaw, Pillow and FFmpeg at the other end."""

import io
import json

import cv2
import numpy as np
import pytest
import rawpy
from PIL import Image, ImageOps

from v4l2yuv import Error, Frame, Layout, Recording, pattern, save

from drivers import ffmpeg
from support import BARS, bar_colours, command_here, psnr


def sensor(rng, name, size=(40, 24)):
    layout = Layout(name, *size)
    codes = rng.integers(0, 2**layout.format.bits, size[::-1])
    return Frame.from_raw(layout, codes), codes


@pytest.mark.parametrize("name", ["Y16", "Z16", "Y10P", "SRGGB8", "SGBRG12P"])
def test_npy_and_pgm_hold_a_sensor_s_codes_exactly(name, rng, tmp_path, caplog):
    frame, codes = sensor(rng, name)
    save(tmp_path / "a.npy", [frame, frame])
    save(tmp_path / "a.pgm", frame)
    assert (np.load(tmp_path / "a.npy") == codes).all()
    assert (cv2.imread(tmp_path / "a.pgm", -1) == codes).all()
    assert (Recording(tmp_path / "a.pgm")[0].raw() == codes).all()
    assert not caplog.text


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("name", ["Y16", "Z16", "Y10", "SRGGB12"])
def test_a_picture_keeps_every_bit_and_says_if_it_scales_them(name, suffix, rng, tmp_path, caplog):
    frame, codes = sensor(rng, name)
    save(path := tmp_path / f"a.{suffix}", frame)
    found = cv2.imread(path, -1) >> 16 - frame.layout.format.bits
    assert (found == codes).all() if found.ndim == 2 else (found[::2, ::2, 2] == codes[::2, ::2]).all()
    assert ("scaled from" in caplog.text) == (frame.layout.format.bits < 16)


@pytest.mark.parametrize("name", ["a.jpg", "a.bmp", "a.mkv", "a.npy", "a.png"])
def test_cutting_a_sensor_s_codes_to_8_bits_gets_a_warning(name, rng, tmp_path, caplog):
    save(tmp_path / name, sensor(rng, "Y12")[0], dtype="uint8")
    assert "cut from 12 to 8 bits" in caplog.text


@pytest.mark.parametrize("name", ["SRGGB8", "SGRBG10P", "SBGGR12", "SGBRG16"])
def test_libraw_opens_a_dng_with_its_codes_and_its_colours(name, tmp_path):
    frame = Frame.from_rgb(Layout(name, 160, 48), pattern("bars", (160, 48))).crop(1, 0, 158, 48)
    save(tmp_path / "a.dng", frame)
    with rawpy.imread(str(tmp_path / "a.dng")) as found:
        assert (found.raw_image_visible == frame.raw()).all()
        assert np.abs(bar_colours(found.postprocess(use_camera_wb=True)) - 255 * BARS).max() < 20
    assert (Recording(tmp_path / "a.dng")[0].rgb()[2:-2, 2:-2] == frame.rgb()[2:-2, 2:-2]).all()
    with pytest.raises(Error, match="holds a Bayer frame"):
        save(tmp_path / "b.dng", frame.rgb())


def test_convert_develops_bayer_and_keeps_its_codes_through_a_crop_and_a_rotation(rng, tmp_path):
    frame, codes = sensor(rng, "SRGGB10P")
    save(raw := tmp_path / "a.raw", frame)
    command_here("convert", raw, tmp_path / "a.png", "--develop")
    assert (np.asarray(Image.open(tmp_path / "a.png")) == frame.develop()).all()
    command_here("convert", raw, tmp_path / "a.npy", "--cut", "1,0,20,11", "--rotate", 90)
    assert (np.load(tmp_path / "a.npy") == np.rot90(codes[:11, 1:21], -1)).all()


@pytest.mark.parametrize(("suffix", "channels"), [("png", 3), ("png", 4), ("ppm", 3), ("tif", 3)])
def test_a_16_bit_picture_is_read_and_written_in_16_bits(suffix, channels, rng, tmp_path):
    image = rng.integers(0, 65536, (9, 14, channels), np.uint16)
    options = [cv2.IMWRITE_TIFF_COMPRESSION, 8] * (suffix == "tif")
    cv2.imwrite(path := tmp_path / f"a.{suffix}", image, options)
    assert (Recording(path)[0].rgb("bgra"[:channels], dtype=np.uint16) == image).all()
    command_here("convert", path, out := tmp_path / f"b.{suffix}")
    assert (cv2.imread(out, -1) == image[..., :3]).all()


def test_uint16_is_written_to_a_png_and_refused_for_a_jpeg(tmp_path):
    frame = Frame.from_rgb(Layout("P010", 64, 8), pattern("ramp", (64, 8), dtype=np.uint16))
    save(raw := tmp_path / "a.raw", frame)
    command_here("convert", raw, tmp_path / "a.png", "--dtype", "uint16")
    assert (cv2.imread(tmp_path / "a.png", -1) == frame.rgb("bgr", dtype=np.uint16)).all()
    assert command_here("convert", raw, tmp_path / "a.jpg", "--dtype", "uint16")[0] == 2


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_sets_a_picture_upright(orientation, suffix, tmp_path):
    exif = Image.Exif()
    exif[0x112] = orientation
    Image.fromarray(pattern("chart", (64, 48))).save(path := tmp_path / f"a.{suffix}", exif=exif)
    with Image.open(path) as image:
        expected = np.asarray(ImageOps.exif_transpose(image))
    assert Recording(path).layout.visible.size == expected.shape[1::-1]
    assert psnr(Recording(path)[0], expected) > 25


def test_a_jpeg_s_second_picture_is_no_frame_and_an_animation_s_are(tmp_path):
    first, second = (Image.new("RGB", (n, n), colour) for n, colour in ((32, "red"), (16, "blue")))
    first.save(file := io.BytesIO(), "mpo", save_all=True, append_images=[second])
    (path := tmp_path / "a.jpg").write_bytes(file.getvalue())
    assert [str(frame.layout) for frame in Recording(path)] == ["MJPEG 32x32"]
    assert command_here("convert", path, tmp_path / "a.y4m")[0] == 0
    first.save(tmp_path / "a.gif", save_all=True, append_images=[second.resize((32, 32))])
    assert [frame.rgb()[0, 0].tolist() for frame in Recording(tmp_path / "a.gif")] == [
        [255, 0, 0],
        [0, 0, 255],
    ]


@pytest.mark.parametrize(
    ("fourcc", "stored", "name"), [("RGBP", 16, "RGB565"), ("RG10", 20, "SRGGB10"), ("RG10", 8, "RG10")]
)
def test_a_dump_from_before_its_format_was_known_opens_whole(fourcc, stored, name, tmp_path):
    (tmp_path / "a.raw").write_bytes(data := bytes(range(2 * stored)))
    old = {"version": 1, "format": fourcc, "width": 4, "height": 2, "bytesperline": [8], "stored": [stored]}
    (tmp_path / "a.raw.json").write_text(
        json.dumps(old | {"matrix": "bt601", "range": "limited", "field": 1})
    )
    frames = Recording(tmp_path / "a.raw")
    assert b"".join(frame.buffers[0] for frame in frames) == data
    assert (frames.layout.format.name, frames[0].colorimetry.range) == (name, "full")


@pytest.mark.parametrize("options", [("-pred", "paeth"), ("-pred", "mixed", "-flags", "+ildct")])
@pytest.mark.parametrize(
    ("format", "channels"), [("rgb48le", [0, 1, 2]), ("rgba64le", [0, 1, 2, 3]), ("ya16le", [0, 0, 0, 1])]
)
def test_a_16_bit_png_is_exact_with_any_filter_interlacing_or_alpha(format, channels, options, rng, tmp_path):
    # It is large enough for several IDAT chunks.
    image = rng.integers(0, 65536, (45, 67, max(channels) + 1), np.uint16)
    source = ("-f", "rawvideo", "-pix_fmt", format, "-s", "67x45", "-i", "-")
    ffmpeg(*source, *options, path := tmp_path / "a.png", input=image.tobytes())
    assert (Recording(path)[0].rgb("rgba"[: len(channels)], dtype=np.uint16) == image[..., channels]).all()
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(Error, match="not a picture that can be read"):
        Recording(path)[0]
