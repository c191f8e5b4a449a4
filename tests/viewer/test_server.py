"""The viewer's server, its endpoints and its rendering, without a browser."""

import io
import json
import socket
import time
import zipfile

import numpy as np
import pytest
from PIL import Image

from v4l2yuv import Frame, Layout, Recording, pattern, save
from v4l2yuv.viewer import rendering
from v4l2yuv.viewer.file_source import FileSource
from v4l2yuv.viewer.server import MAX_CONNECTIONS

from drivers import SINGLE, ctl, show_bars
from support import BARS, NAMES, bar_colours, jpeg_of, subsampling, vector


def picture(data):
    return np.asarray(Image.open(io.BytesIO(data)))


@pytest.mark.parametrize(
    ("method", "path", "body", "headers", "status"),
    [
        ("GET", "/?token=TOKEN", None, {}, 200),
        ("GET", "/?token=TOKEN", None, {"Host": "localhost:9999"}, 200),
        ("POST", "/status?token=TOKEN", None, {"Host": "[::1]:7", "Origin": "http://[::1]:7"}, 200),
        ("GET", "/", None, {}, 403),
        ("GET", "/page.js?token=%ff%C3%A9", None, {}, 403),
        ("POST", "/status?token=", None, {}, 403),
        ("GET", "/?token=TOKEN", None, {"Host": "other.example"}, 403),
        ("GET", "/?token=TOKEN", None, {"Host": "localhost.other.example"}, 403),
        ("GET", "/?token=TOKEN", None, {"Host": "other.example@localhost"}, 403),
        ("POST", "/status?token=TOKEN", None, {"Origin": "http://other.example"}, 403),
        ("POST", "/status?token=TOKEN", None, {"Origin": "http://127.0.0.1:1"}, 403),
        ("POST", "/status?token=TOKEN", None, {"Origin": "null"}, 403),
        ("GET", "/../server.py?token=TOKEN", None, {}, 404),
        ("GET", "/change?token=TOKEN", None, {}, 404),
        ("POST", "/status?token=TOKEN", None, {"Content-Length": "9" * 12}, 413),
        ("POST", "/status?token=TOKEN", None, {"Content-Length": "-1"}, 411),
        ("GET", "/?token=TOKEN", None, {"Cookie": "x" * 40000}, 431),
        ("POST", "/status?token=TOKEN", "[" * 8000, {}, 400),
        ("POST", "/probe?token=TOKEN", '{"x": "1"}', {}, 422),
        ("POST", "/change?token=TOKEN", '{"size": "60000x60000"}', {}, 422),
        ("POST", "/controls?token=TOKEN", '{"name": "brightness", "value": 999}', {}, 422),
    ],
    ids=range(21),
)
def test_only_its_own_page_with_the_token_is_served(method, path, body, headers, status, serve):
    client = serve("sim", size=(64, 48))
    assert client.server.is_loopback
    assert client.request(method, path, body, **headers)[0] == status


def test_browsers_that_stop_reading_stall_nothing_and_are_bounded(serve):
    client = serve("sim", size=(1920, 1080), fps=60)
    request = f"POST /picture?token={client.server.token} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
    with socket.create_connection(client.server.server_address) as stuck:
        stuck.sendall(request * 500)
        numbers = [client("picture", after=0)[1]["number"]]
        for _ in range(12):
            numbers.append(client("picture", after=numbers[-1])[1]["number"])
    assert numbers == sorted(set(numbers))
    assert client("status")["copied"] == 0
    links = [socket.create_connection(client.server.server_address, 30) for _ in range(MAX_CONNECTIONS + 1)]
    assert links[-1].recv(1) == b""
    for link in links:
        link.close()


def test_a_refused_change_leaves_the_camera_running_and_a_snapshot_opens(serve, tmp_path):
    client = serve("sim:single", size=(64, 48), format="YUYV")
    assert b"does not offer NV12M" in client.request("POST", "/change?token=TOKEN", '{"format": "NV12M"}')[1]
    number = client("picture", after=client("picture")[1]["number"])[1]["number"]
    zipfile.ZipFile(io.BytesIO(client("snapshot", number=number, kind="dump")[0])).extractall(tmp_path)
    (frame,) = Recording(next(tmp_path.glob("*.raw")))
    assert frame.layout == Layout("YUYV", 64, 48)
    assert (picture(client("snapshot", number=number, kind="png")[0]) == frame.rgb()).all()


def test_controls_survive_a_change_of_format(serve):
    client = serve("sim", size=(64, 48), settings={"horizontal_flip": 1})
    client("controls", name="brightness", value=40)
    client("change", format="YUYV")
    assert [each["value"] for each in client("controls")][:2] == [40, 1]


def test_the_command_and_the_snapshot_follow_the_channel_and_a_file_s_end_is_a_difference(serve, tmp_path):
    frame = Frame.from_rgb(Layout("SRGGB10", 64, 48), pattern("chart", (64, 48)))
    paths = [str(tmp_path / name) for name in ("a.raw", "b.raw")]
    for count, path in enumerate(paths, 1):
        save(path, [frame] * count)
    client = serve(files=[FileSource(path, Recording(path), True) for path in paths])
    assert client("picture", channel="Developed")[1]["command"].endswith(" --develop")
    assert (picture(client("snapshot", channel="Developed")[0]) == frame.develop()).all()
    assert client("difference")[1]["equal"]
    assert b"1 and 2 frames" in client.request("POST", "/difference?token=TOKEN", '{"number": 1}')[1]


@pytest.mark.parametrize("name", NAMES)
def test_the_probe_reads_each_format_s_samples_from_its_bytes(name, rng):
    arguments, _, buffers, samples = vector(name)
    frame, (across, down) = Frame(Layout(*arguments), buffers), subsampling(name)
    for x, y in rng.integers(arguments[1:], size=(30, 2)).tolist():
        expected = [samples[0][y, x], *(plane[y // down, x // across] for plane in samples[1:])]
        assert [sample["code"] for sample in rendering.probe(frame, x, y)[:3]] == expected
    assert [rendering.image(frame, channel).shape for channel in ("Y", "Cb")] == [samples[0].shape] * 2


@pytest.mark.parametrize("name", ["MJPEG", "GREY", "Z16", "Y8I", "SRGGB10P", "RGB565", "RGB48", "NC30"])
def test_every_kind_has_its_channels_its_histogram_and_its_codes(name):
    image = pattern("bars", (48, 16))
    layout = Layout(name, 48, 16)
    frame = Frame(layout, jpeg_of(image)) if name == "MJPEG" else Frame.from_rgb(layout, image)
    assert {rendering.image(frame, channel).shape[:2] for channel in rendering.channels(frame)} == {(16, 48)}
    assert all(sum(each["bins"]) >= 192 for each in rendering.histogram(frame, exact=True))
    assert rendering.probe(frame, 1, 1)[0]["code"] >= 0.9 * min(2**layout.format.bits - 1, 31)


def test_clipping_is_the_share_at_the_ends_of_the_frame_s_range():
    frame = Frame(Layout("NV24", 4, 1), bytes([16, 17, 235, 255, *[128] * 7, 240]))
    assert [(each["low"], each["high"]) for each in rendering.histogram(frame, exact=True)] == [
        (0.25, 0.5),
        (0, 0),
        (0, 0.25),
    ]


def test_a_file_s_absurd_forms_are_refused(serve, tmp_path):
    save(path := tmp_path / "a.raw", pattern("bars", (64, 48)))
    client = serve(files=[FileSource(str(path), Recording(path), True)])
    for form in (
        {"size": "9999x9999"},
        {"stride": "9" * 8},
        {"offset": "9" * 30},
        {"format": "MJPG"},
        {"rows": 4},
        [],
    ):
        assert client.request("POST", "/picture?token=TOKEN", json.dumps({"form": form}))[0] == 422
    assert client.request("POST", "/picture?token=TOKEN", '{"side": 1}')[0] == 422


def test_a_notebook_shows_a_frame_as_its_picture():
    frame = Frame.from_rgb(Layout("NV12", 64, 48), pattern("chart", (64, 48)))
    assert (picture(frame._repr_png_()) == frame.rgb()).all()
    assert picture(Frame(Layout("GREY", 3840, 2), bytes(7680))._repr_png_()).shape == (1, 1280, 3)
    assert Frame(Layout("HSV24", 1, 1), b"abc")._repr_png_() is None


def until(client, state):
    end = time.monotonic() + 60
    while (status := client("status"))["state"] != state:
        assert time.monotonic() < end, status
        time.sleep(0.1)


@pytest.mark.guest
def test_vivid_is_shown_and_controlled_and_resumes_after_a_lost_signal(serve):
    client = serve(show_bars(SINGLE), format="NV12", size=(320, 180), fps=5)
    assert np.abs(bar_colours(picture(client("picture", exact=True)[0])) - 255 * BARS).max() <= 4
    controls = {each["name"]: each for each in client("controls", name="gain_automatic", value=1)}
    assert "inactive" in controls["gain"]["flags"]
    assert "SRGGB10" in client("modes")["formats"]
    assert client("change", format="RGB565", size="320x180", fps="")["format"] == "RGB565"
    try:
        ctl(SINGLE, "-c", "dv_timings_signal_mode=1")
        until(client, "no signal")
    finally:
        ctl(SINGLE, "-c", "dv_timings_signal_mode=0")
    until(client, "live")
