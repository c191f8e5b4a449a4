"""The page, operated in Chromium as a user would."""

import errno
import io
import shlex
import shutil
import time

import numpy as np
import pytest
from browser import browser, viewer
from PIL import Image
from scenes import photograph

from v4l2yuv import Frame, Layout, Recording, frame_number, pattern, save
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode

from support import BARS, bar_colours, command

SIZE = (160, 120)
CHARTS = [
    Frame.from_rgb(Layout("NV12", *SIZE, bytesperline=192), pattern("chart", SIZE, n)) for n in range(4)
]


@pytest.fixture(scope="module")
def chromium():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium")
    with browser() as page:
        yield page


@pytest.fixture
def page(chromium):
    yield chromium
    chromium.send("Page.navigate", url="about:blank")
    assert chromium.complaints == []


def pixels(page, pane=0, when="true"):
    """Wait until a pane shows an exact picture and `when` holds, and return its canvas's pixels."""
    page.until(f"display.panes[{pane}].isExact && ({when})")
    script = (
        "(c => [c.height, c.width, c.getContext('2d').getImageData(0, 0, c.width, c.height).data.join()])"
    )
    height, width, data = page(f"{script}(display.panes[{pane}].canvas)")
    return np.array(data.split(","), np.uint8).reshape(height, width, 4)[..., :3]


def shows(page, x, y, colour):
    """Wait until a pixel of the current pane has about this colour."""
    read = f"[...display.current.canvas.getContext('2d').getImageData({x}, {y}, 1, 1).data]"
    page.until(f"{list(colour)}.every((code, at) => Math.abs(code - {read}[at]) < 9)")


def test_a_camera_s_picture_follows_its_controls_and_modes(page, tmp_path):
    with viewer("-d", "sim", "-s", "160x120") as (process, url):
        page.open(url)
        shows(page, 10, 60, (255, 255, 255))
        page.until("$('control-horizontal_flip')?.click() ?? Boolean($('control-horizontal_flip'))")
        shows(page, 10, 60, (0, 0, 0))
        page.set("#control-brightness", 100)
        shows(page, 10, 60, (100, 100, 100))
        page.set("#control-test_pattern", 1)
        page.set("#control-brightness", 0)
        shows(page, 130, 60, (191, 191, 0))
        page.until("$('size').length > 3")
        page.set("#format", "YUYV")
        page.until("display.current.info.format === 'YUYV' && Number($('rate').textContent) > 0")
        page.press("p")
        assert np.abs(bar_colours(pixels(page)) - 191 * BARS[::-1]).max() <= 2
        page.point_at(150, 3)
        page.until("$('probe').textContent === 'x 150 y 3Y 180 @1260Cb 128 @1261Cr 128 @1263'")
        page.send("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
        page("$('save-png').click()")
        while not (saved := list(tmp_path.glob("*.png"))):
            time.sleep(0.02)
        assert (Recording(saved[0])[0].rgb() == pixels(page)).all()
    assert process.returncode == 0
    page.until("$('state').textContent === 'no server'")


def test_unplugging_shows_and_the_picture_resumes(page, serve, monkeypatch):
    page.open(serve("sim", size=SIZE).url)
    with monkeypatch.context() as patch:
        patch.setattr(SimNode, "sys_ioctl", lambda *_: fail(errno.ENODEV))
        page.until(
            "$('state').textContent === 'unplugged' && display.current.notice.textContent.includes('gone')"
        )
        monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Node", SimNode)
        monkeypatch.setattr("v4l2yuv.device.discovery.identity.Identity.path", lambda self: "sim")
    page.until("$('state').textContent === 'live' && display.current.notice.hidden")


def test_a_dump_is_stepped_through_read_anew_zoomed_and_probed(page, tmp_path):
    name = "<img src=x onerror=alert(1)> it's.bin"
    (tmp_path / name).write_bytes(b"head" + b"".join(frame.buffers[0] for frame in CHARTS))
    with viewer(name, "-f", "NV12", "-s", "160x120", cwd=tmp_path) as (_, url):
        page.open(url)
        assert (page("$('title').textContent"), page("document.images.length")) == (name, 0)
        page.set("[name=offset]", "4")
        page.set("[name=stride]", "191")
        page("document.querySelector('[name=stride]').focus()")
        page.press("ArrowUp")
        assert (
            pixels(page, when="display.current.info.count === 4 && !display.current.info.note")
            == CHARTS[0].rgb()
        ).all()
        page("display.current.viewport.focus()")
        for key in ("End", "PageUp"):
            page.press(key)
        shown = pixels(page, when="display.current.info.number === 2")
        assert frame_number(shown) == 2
        command(*shlex.split(page("document.querySelector('.command').textContent"))[1:], cwd=tmp_path)
        assert (Recording(tmp_path / "picture.png")[0].rgb() == shown).all()
        page.press("3")
        cb = pixels(page, when="display.current.info.channel === 'Cb'")
        assert (cb[::2, ::2, 0] == CHARTS[2].yuv()[1]).all()
        page.point_at(50, 41)
        page.press("ArrowRight")
        at = 4 + 2 * 34560 + 41 * 192 + 51
        page.until(f"$('probe').textContent.includes('Y {(tmp_path / name).read_bytes()[at]} @{at}')")
        for key in "1+++":
            page.press(key)
        page.until("display.current.isExact && display.current.info.channel === 'Picture'")
        seen = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))[200:600, 100:800]
        assert {*map(tuple, seen.reshape(-1, 3))} <= {
            *map(tuple, shown.reshape(-1, 3)),
            (0, 0, 0),
            (255,) * 3,
        }
        page.set("[name=stride]", "8")
        page.until("display.current.notice.textContent.includes('least legal stride is 160')")
        page.resize(360, 700)
        assert page("document.documentElement.scrollWidth") <= 360


def test_two_files_show_their_difference_and_an_unknown_one_is_diagnosed(page, tmp_path):
    frame = Frame.from_rgb(Layout("YUYV", 320, 208), photograph()[:208, :320])
    save(tmp_path / "a.y4m", frame)
    data = bytearray(frame.buffers[0])
    data[640 * 9 + 14] ^= 8
    (tmp_path / "b").write_bytes(data)
    with viewer("a.y4m", "b", cwd=tmp_path) as (_, url):
        page.open(url)
        page.until("document.querySelector('.readings button')?.textContent.includes('YUYV 320x208')")
        assert np.argwhere(pixels(page, 2)[..., 0] == 255).tolist() == [[9, 7]]
        assert "at most 8" in page("display.panes[2].caption.textContent")
        page("document.querySelectorAll('.readings button')[1].click()")
        page.until("display.panes[1].info.format === 'YVYU' && $('clipping').rows.length === 4")
