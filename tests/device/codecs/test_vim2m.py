"""Converter on vim2m, the kernel's virtual memory-to-memory driver."""

import errno
import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from v4l2yuv import (
    Converter,
    Decoder,
    DeviceError,
    Frame,
    FrameTimeoutError,
    Layout,
    NegotiationError,
    devices,
    pattern,
    save,
)

from drivers import DECODER, open_descriptors, reload, run
from support import BARS, HANG_TIMEOUT, bar_colours, command

pytestmark = pytest.mark.guest


@pytest.fixture(autouse=True, scope="module")
def _vim2m():
    reload("vim2m", "default_transtime=1")
    yield
    run("modprobe", "-r", "vim2m")


def test_rgb_becomes_bgr_exactly_and_in_order(rng):
    images, before = rng.integers(0, 256, (9, 48, 64, 3), np.uint8), open_descriptors()
    with Converter("vim2m", format="BGR3") as converter:
        results = list(converter.convert(images))
    assert [bytes(frame.buffers[0]) for frame in results] == [image[..., ::-1].tobytes() for image in images]
    assert [frame.sequence for frame in results] == list(range(9))
    del results
    assert open_descriptors() == before


@pytest.mark.parametrize("format", ["RGB24", "RGB565", "RGB565X", "YUYV", "SBGGR8", "SGRBG8"])
@pytest.mark.parametrize("taken", ["RGB24", "NV12"])
def test_bars_are_halved_into_each_format_from_one_that_it_takes_or_not(format, taken):
    frame = Frame.from_rgb(Layout(taken, 320, 240), pattern("bars", (320, 240)))
    with Converter(format=format, size=(160, 120)) as converter:
        (result,) = converter.convert([frame])
    assert str(result.layout) == f"{format} 160x120"
    assert np.abs(bar_colours(result.rgb()) - 255 * BARS).max() <= 4


def test_controls_flip_and_a_new_or_odd_size_is_followed(rng):
    images = [rng.integers(0, 256, (*shape, 3), np.uint8) for shape in ((48, 64), (33, 50))]
    with Converter("vim2m") as converter:
        converter.controls["vertical_flip"] = True
        for image, result in zip(images, converter.convert(images), strict=True):
            assert (result.rgb() == image[::-1]).all()


def test_what_it_cannot_do_is_refused_by_name():
    with pytest.raises(NegotiationError, match="does not offer NV12"):
        Converter("vim2m", format="NV12")
    with pytest.raises(NegotiationError, match="at most 640x480"):
        Converter("vim2m", size=(1280, 720))
    with Converter("vim2m") as converter, pytest.raises(NegotiationError, match="at most 640x480"):
        next(converter.convert([np.zeros((720, 1280, 3), np.uint8)]))
    with pytest.raises(DeviceError, match="use Decoder") as caught:
        Converter(DECODER)
    assert caught.value.errno == errno.EINVAL
    with pytest.raises(DeviceError, match="use Converter"):
        Decoder(next(d for d in devices() if d.role == "converter"), codec="fwht")


def test_list_tells_it_from_a_codec_and_convert_uses_it(tmp_path):
    roles = {device.driver: device.role for device in devices()}
    assert (roles["vim2m"], roles["vicodec"]) == ("converter", "codec")
    save(tmp_path / "in.png", pattern("bars", (320, 240)))
    command(
        "convert", "in.png", "out.raw", "-d", "vim2m", "--to", "BGR24", "--resize", "160x120", cwd=tmp_path
    )
    found = np.fromfile(tmp_path / "out.raw", np.uint8).reshape(120, 160, 3)
    assert (bar_colours(found[..., ::-1]) == 255 * BARS).all()


def test_a_converter_that_is_dropped_closes_at_once_though_its_controls_were_used():
    gc.collect()
    before = open_descriptors()
    converter = Converter("vim2m")
    converter.controls["vertical_flip"] = True
    del converter
    assert open_descriptors() == before


def test_threads_that_share_a_converter_each_get_their_own_results(rng):
    images = rng.integers(0, 256, (8, 48, 64, 3), np.uint8)
    with Converter("vim2m") as converter, ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda image: next(converter.convert([image])).rgb(), images))
    assert (np.array(results) == images).all()


def test_a_thread_that_waits_for_its_turn_keeps_its_timeout(monkeypatch):
    def wait_for_good(*_):
        is_waiting.set()
        assert may_go_on.wait(HANG_TIMEOUT)
        raise InterruptedError

    is_waiting, may_go_on, images = threading.Event(), threading.Event(), [pattern("bars", (64, 48))]
    with Converter("vim2m", timeout=0.5) as converter, ThreadPoolExecutor(1) as pool:
        with monkeypatch.context() as patch:
            patch.setattr(converter._m2m, "pump", wait_for_good)
            first = pool.submit(list, converter.convert(images))
            assert is_waiting.wait(HANG_TIMEOUT)
            with pytest.raises(FrameTimeoutError, match=r"did nothing for 0\.5 s"):
                list(converter.convert(images))
            may_go_on.set()
            assert isinstance(first.exception(HANG_TIMEOUT), InterruptedError)
        converter._m2m.options = replace(converter._m2m.options, timeout=None)
        assert len(list(converter.convert(images))) == 1
