"""Waiting without a lock: threads, `fileno` and the event loop.

No test measures a time. A call that must not be held up runs beside one that waits for good, so holding it up
would hang it until `HANG_TIMEOUT` ends the test.
"""

import asyncio
import contextlib
import errno
import gc
import os
import select
import selectors
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from codec_boards import Board
from linuxpy.video import raw

from v4l2yuv import (
    Capture,
    Decoder,
    DeviceError,
    DeviceGoneError,
    FrameTimeoutError,
    NoSignalError,
    Output,
    SourceChangedError,
    frame_number,
    pattern,
)
from v4l2yuv.device.codecs.encoder import Packet
from v4l2yuv.device.sim.controls import fail
from v4l2yuv.device.sim.node import SimNode
from v4l2yuv.device.uapi.poller import Poller

from drivers import (
    EXCLUSIVE,
    MULTI,
    SINGLE,
    Edits,
    Screen,
    ctl,
    during_a_wait,
    open_descriptors,
    show_bars,
    silent_camera,
)
from hdmi import HD, SD, Rockchip, Synopsys
from support import HANG_TIMEOUT

SMALL = {"format": "NV12", "size": (320, 180)}


def is_readable(camera, timeout=0):
    return bool(select.select([camera], [], [], timeout)[0])


@pytest.fixture
def beside(monkeypatch):
    """Starts a call in a thread, and returns once it waits. The result runs others in a second one."""
    waits, wait = threading.Event(), Poller.wait
    monkeypatch.setattr(Poller, "wait", lambda *arguments: waits.set() or wait(*arguments))

    @contextlib.contextmanager
    def waiting(stream, call):
        with ThreadPoolExecutor(2) as pool:
            try:
                first = pool.submit(call)
                assert waits.wait(HANG_TIMEOUT)
                yield lambda other: pool.submit(other).result(HANG_TIMEOUT)
                assert not first.done()
            finally:
                stream.close()
            with pytest.raises(DeviceError, match="is closed"):
                first.result(HANG_TIMEOUT)

    return waiting


@pytest.fixture(params=["sim", pytest.param(MULTI, marks=pytest.mark.guest)])
def silent(request):
    """A camera whose next frame does not come."""
    with silent_camera(request.param, **SMALL) as camera:
        yield camera


def test_a_read_that_waits_holds_up_no_other_call(silent, beside):
    with beside(silent, silent.read) as run:
        for call in (silent.read, silent.latest, silent.fresh):
            with pytest.raises(FrameTimeoutError, match=r"within 0\.05 s"):
                run(lambda: call(timeout=0.05))  # noqa: B023
        assert run(lambda: (silent.events(), silent.stats.delivered)) == ([], 0)
        assert run(lambda: silent.controls["brightness"]) == silent.controls.info("brightness").default
        with pytest.raises(asyncio.TimeoutError):
            run(lambda: asyncio.run(asyncio.wait_for(anext(silent), 0.05)))


def test_a_write_that_waits_for_a_buffer_holds_up_no_other_call(beside):
    class Stuck(Screen):
        def catch_up(self):
            pass

    out, image = Output(Stuck(), size=(8, 8), fps=1e-3, buffers=2, timeout=None), pattern("bars", (8, 8))
    for _ in range(2):
        out.write(image)
    with beside(out, lambda: out.write(image)) as run:
        with pytest.raises(FrameTimeoutError, match=r"within 0\.05 s"):
            run(lambda: out.write(image, timeout=0.05))
        assert run(lambda: out.layout.width) == 8


def test_a_write_that_keeps_to_its_rate_holds_up_no_other_call(beside):
    screen, image = Screen(), pattern("bars", (8, 8))
    screen.s_parm = lambda _: fail(errno.ENOTTY)
    out = Output(screen, size=(8, 8), fps=0.001)
    out.write(image)
    with beside(out, lambda: out.write(image)) as run, pytest.raises(ValueError, match="this picture is 4x8"):
        run(lambda: out.write(image[:, :4]))


def test_threads_that_share_an_output_each_get_every_picture_through():
    with (
        Output(screen := Screen(), format="YUYV", size=(8, 8), fps=400) as out,
        ThreadPoolExecutor(3) as pool,
    ):
        list(pool.map(lambda n: out.write(bytes([n]) * 128), range(30)))
    assert sorted(planes[0] for planes in screen.shown) == [bytes([n]) * 128 for n in range(30)]


def test_a_write_that_waits_is_woken_for_a_buffer_that_another_took_back(monkeypatch):
    def finish_both_and_write():
        screen.done.extend(screen.waiting)
        screen.waiting.clear()
        out.write(image)

    # The pace is then the driver's, which finishes no buffer by itself.
    screen, image = Screen(), pattern("bars", (8, 8))
    screen.interval = (10**6, 1)
    monkeypatch.setattr("v4l2yuv.device.uapi.poller._LONGEST_WAIT", 2 * HANG_TIMEOUT)
    out = Output(screen, size=(8, 8), buffers=2, timeout=None)
    with ThreadPoolExecutor(1) as pool, out:
        for _ in range(2):
            out.write(image)
        with during_a_wait(finish_both_and_write):
            pool.submit(out.write, image).result(HANG_TIMEOUT)
        assert out.stats.delivered == 4
        screen.interval = (1, 10**6)


def test_a_decoder_that_waits_holds_up_no_other_call(beside):
    class Stuck(Board):
        def work(self):
            pass

    decoder = Decoder(Stuck(), "vp9", timeout=None)
    with beside(decoder, lambda: list(decoder.decode([Packet(b"x")] * 9))) as run:
        assert run(lambda: decoder._m2m.guard.call(lambda: "has the lock")) == "has the lock"


@pytest.mark.parametrize("buffers", [2, 4])
def test_the_descriptor_is_readable_just_when_there_is_a_frame_even_if_all_are_kept(device, buffers):
    with Capture(device, **SMALL, buffers=buffers) as camera:
        kept = []
        for _ in range(10):
            assert is_readable(camera, HANG_TIMEOUT)
            kept.append(camera.read(timeout=0))


def test_the_driver_gets_back_every_buffer_that_a_read_passed_over():
    """Much hardware finishes a buffer only when it has the next, and would never wake a waiter otherwise."""
    node = Edits(lambda buffer, _: buffer._replace(flags=raw.BufferFlag.ERROR))
    with Capture(node, size=(16, 16), fps=1e6, buffers=2) as camera:
        assert is_readable(camera, HANG_TIMEOUT)
        with pytest.raises(FrameTimeoutError, match="only damaged frames, 2 in a row"):
            camera.read(timeout=0)
        assert len(node.waiting) + len(node.done) == 2


def test_the_descriptor_of_a_silent_camera_is_quiet_until_it_is_stopped(silent):
    assert not is_readable(silent, 0.7)
    with pytest.raises(FrameTimeoutError):
        silent.read(timeout=0)
    assert not is_readable(silent)
    silent.stop()
    assert is_readable(silent, HANG_TIMEOUT)
    silent.start()
    assert not is_readable(silent)


def test_one_registration_lasts_through_stop_start_and_configure(device):
    gc.collect()
    before = open_descriptors()
    with Capture(device, **SMALL, start=False) as camera, select.epoll() as loop:
        loop.register(fd := camera.fileno(), select.EPOLLIN)
        for change in (
            camera.start,
            lambda: (camera.stop(), camera.start()),
            lambda: camera.configure(format="YUYV"),
        ):
            change()
            assert loop.poll(HANG_TIMEOUT) == [(camera.fileno(), select.EPOLLIN)] == [(fd, select.EPOLLIN)]
            assert camera.read(timeout=0).layout == camera.layout
    assert open_descriptors() == before


def next_by_select(camera):
    """The next frame or error that is no timeout, with no waiting but on the descriptor."""
    for _ in range(500):
        assert is_readable(camera, HANG_TIMEOUT)
        with contextlib.suppress(FrameTimeoutError):
            return camera.read(timeout=0)
    raise AssertionError("the descriptor is readable all the time")


@pytest.mark.parametrize("driver", [Synopsys, Rockchip])
def test_the_descriptor_leads_through_a_lost_signal_and_a_changed_source(driver):
    with Capture(node := driver(errno.ENOLINK)) as camera:
        with pytest.raises(NoSignalError):
            camera.read(timeout=0)
        node.switch(HD)
        with pytest.raises(SourceChangedError):
            next_by_select(camera)
        assert next_by_select(camera).layout.width == HD.width != SD.width


def test_the_descriptor_leads_through_a_reconnect(monkeypatch):
    paths = [None, None, "sim"]
    monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Node", SimNode)
    monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Identity.path", lambda self: paths.pop(0))
    with Capture(node := SimNode(), **SMALL, reconnect=True) as camera:
        fd, node.dqbuf = camera.fileno(), lambda _: fail(errno.ENODEV)
        assert (str(next_by_select(camera).layout), camera.fileno(), paths) == ("NV12 320x180", fd, [])


def test_asking_for_events_does_not_put_off_the_next_look_for_the_device(monkeypatch):
    monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Identity.path", lambda self: None)
    with Capture(node := SimNode(), reconnect=True) as camera:
        node.dqbuf = lambda _: fail(errno.ENODEV)
        with pytest.raises(DeviceGoneError):
            camera.read(timeout=0)
        assert is_readable(camera, HANG_TIMEOUT)
        assert (camera.events(), is_readable(camera)) == ([], True)


def test_a_reconnect_that_ctrl_c_cuts_short_is_done_again_with_the_controls(monkeypatch):
    def ctrl_c(_):
        raise KeyboardInterrupt

    nodes = [SimNode(), SimNode()]
    nodes[0].s_fmt = ctrl_c
    monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Node", lambda path: nodes.pop(0))
    monkeypatch.setattr("v4l2yuv.device.streams.reconnect.Identity.path", lambda self: "sim")
    with Capture(node := SimNode(), **SMALL, reconnect=True) as camera:
        camera.controls["brightness"] = 50
        node.dqbuf, interrupted = lambda _: fail(errno.ENODEV), nodes[0]
        with pytest.raises(KeyboardInterrupt):
            next(camera)
        assert interrupted.closed
        assert (str(next(camera).layout), camera.controls["brightness"]) == ("NV12 320x180", 50)


def test_a_task_is_not_spun_by_a_queue_that_only_reports_pollerr(monkeypatch):
    async def sleep(seconds):
        slept.append(seconds)

    # A pipe that has lost its reader gives POLLERR, as an idle queue does.
    node, poller, slept = SimNode(), Poller(), []
    reader, node.fd = os.pipe()
    os.close(reader)
    node.sys_ready_at = lambda events: float("inf")
    poller.watch({node: select.POLLIN})
    monkeypatch.setattr(asyncio, "sleep", sleep)
    asyncio.run(poller.wait_async(HANG_TIMEOUT))
    os.close(node.fd)
    assert [seconds > 0 for seconds in slept] == [True]


@pytest.mark.guest
def test_the_descriptor_tells_of_an_event_and_of_unplugging(fresh_vivid):
    ctl(show_bars(SINGLE), "-c", "percentage_of_dropped_buffers=100")
    with Capture(SINGLE) as camera:
        camera.controls.update(dv_timings_signal_mode="Selected DV Timings", dv_timings=0)
        with pytest.raises(SourceChangedError):
            next_by_select(camera)
    with Capture(SINGLE) as camera:
        camera.controls["disconnect"] = 1
        with pytest.raises(DeviceGoneError):
            next_by_select(camera)


@pytest.mark.guest
def test_the_descriptor_of_a_loopback_is_readable_once_for_each_frame():
    with Output(EXCLUSIVE) as out:
        out.write(pattern("chart", (64, 48), 0))
        with Capture(EXCLUSIVE) as camera:
            for index in range(5):
                assert is_readable(camera, HANG_TIMEOUT)
                assert (frame_number(camera.read(timeout=0)), is_readable(camera)) == (index, False)
                out.write(pattern("chart", (64, 48), index + 1))


def test_async_for_starts_no_thread_and_tasks_that_share_a_camera_each_get_frames(device, monkeypatch):
    async def take(camera):
        return [(await anext(camera)).timestamp for _ in range(3)]

    async def main():
        async with Capture(device, **SMALL) as camera:
            return await asyncio.gather(take(camera), take(camera), take(camera))

    monkeypatch.delattr(threading.Thread, "start")
    # Otherwise the waits would end by themselves.
    monkeypatch.setattr("v4l2yuv.device.uapi.poller._LONGEST_WAIT", 3600)
    assert len({timestamp for taken in asyncio.run(main()) for timestamp in taken}) == 9


@pytest.mark.parametrize("ending", ["close", "stop"])
@pytest.mark.parametrize("from_a_thread", [False, True])
def test_closing_or_stopping_wakes_every_task_and_thread(silent, ending, from_a_thread, monkeypatch):
    async def frames():
        return [frame async for frame in silent]

    async def main():
        end, loops = getattr(silent, ending), [asyncio.ensure_future(frames()) for _ in range(2)]
        loops += [asyncio.ensure_future(asyncio.to_thread(next, silent, [])) for _ in range(2)]
        await asyncio.sleep(0.05)
        await asyncio.to_thread(end) if from_a_thread else end()
        return await asyncio.wait_for(asyncio.gather(*loops), HANG_TIMEOUT)

    monkeypatch.setattr("v4l2yuv.device.uapi.poller._LONGEST_WAIT", 2 * HANG_TIMEOUT)
    assert asyncio.run(main()) == [[]] * 4


def test_a_cancelled_wait_keeps_no_descriptor_open():
    async def main():
        before = open_descriptors()
        with Capture("sim", fps=0.001) as camera, pytest.raises(asyncio.TimeoutError) as kept:
            await asyncio.wait_for(anext(camera), 0.01)
        assert (open_descriptors(), kept.tb is None) == (before, False)

    gc.collect()
    asyncio.run(main())


def test_a_timeout_leaves_no_cycle_that_would_keep_its_caller_s_frames():
    def poll(camera):
        frame = camera.read()
        node.dqbuf = lambda _: fail(errno.EAGAIN)
        with contextlib.suppress(FrameTimeoutError):
            camera.read(timeout=0)
        return weakref.ref(frame.buffers[0].obj)

    gc.disable()
    try:
        with Capture(node := SimNode()) as camera:
            assert poll(camera)() is None
    finally:
        gc.enable()


def test_two_tasks_that_never_stop_reading_get_the_frames_in_turn(device):
    readers = []

    async def read(camera, name):
        async for _ in camera:
            readers.append(name)
            if len(readers) == 12:
                camera.stop()

    async def main():
        async with Capture(device, size=(320, 180), timeout=None) as camera:
            await asyncio.gather(read(camera, "a"), read(camera, "b"))

    asyncio.run(main())
    assert min(readers.count("a"), readers.count("b")) >= 5


def test_a_closed_camera_can_still_be_taken_out_of_a_selector():
    with selectors.DefaultSelector() as selector:
        with Capture("sim") as camera:
            selector.register(camera, selectors.EVENT_READ)
        with pytest.raises(DeviceError, match="closed"):
            camera.fileno()
        selector.unregister(camera)
        assert not selector.get_map()
