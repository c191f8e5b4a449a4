"""A camera among threads and forked children. Every frame differs from the last, so a torn one shows."""

import contextlib
import multiprocessing
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from v4l2yuv import Capture, DeviceError, Output, pattern
from v4l2yuv.device.uapi.node import Mapping

from drivers import MULTI, Edits, buffer_mappings, ctl, guest, show_bars
from support import HANG_TIMEOUT

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")
FORK = multiprocessing.get_context("fork")
SMALL = {"format": "NV12", "size": (320, 180)}


def numbered(buffer, memory):
    memory[0][:4] = buffer.sequence.to_bytes(4, "little")
    return buffer


@pytest.fixture(params=["sim", guest(MULTI)])
def changing(request):
    """Gives the device, each time that it is called."""
    if request.param == "sim":
        yield lambda: Edits(numbered)
        return
    ctl(show_bars(MULTI), "-c", "osd_text_mode=0")
    yield lambda: MULTI
    show_bars(MULTI)


def checksum(frame):
    return zlib.crc32(frame.buffers[0])


def read_on(camera):
    assert len({checksum(camera.read()) for _ in range(8)}) == 8


@contextlib.contextmanager
def child(work):
    """Forks now. Calling what it gives has the child do `work`, and gives the result or raises the error."""
    ours, theirs = FORK.Pipe()

    def serve():
        while theirs.recv():
            try:
                theirs.send(work())
            except Exception as error:
                theirs.send(error)

    def ask():
        ours.send(True)
        if isinstance(answer := ours.recv(), Exception):
            raise answer
        return answer

    (process := FORK.Process(target=serve)).start()
    try:
        yield ask
    finally:
        process.kill()
        process.join()


@pytest.mark.parametrize("memory", ["mmap", "userptr", "dmabuf"])
def test_a_child_s_frame_stays_as_the_parent_reads_on(changing, memory):
    with Capture(changing(), **SMALL, memory=memory) as camera:
        kept = [camera.read()]
        before = checksum(kept[0])
        with child(lambda: checksum(kept[0])) as ask:
            kept.clear()
            read_on(camera)
            assert (ask(), camera.stats.copied) == (before, 0)


def test_a_child_is_refused_and_harms_nothing(changing):
    with Capture(changing(), **SMALL) as camera:
        kept = [camera.read()]
        before = checksum(kept[0])
        for call in (camera.read, camera.latest, camera.fresh, lambda: next(camera)):
            with child(call) as ask, pytest.raises(DeviceError, match="a forked child cannot stream"):
                ask()
        with child(lambda: (camera.controls["brightness"], kept.clear(), camera.close())) as ask:
            assert ask()[0] == camera.controls["brightness"]
        read_on(camera)
        assert checksum(kept[0]) == before


def test_a_child_that_writes_is_told_to_write_in_the_parent():
    with Output("sim", size=(64, 48)) as out:
        with child(lambda: out.write(pattern("bars", (64, 48)))) as ask, pytest.raises(DeviceError) as caught:
            ask()
        assert "write there" in str(caught.value)
        assert "Read" not in str(caught.value)


def test_the_parent_reopens_at_another_size_while_the_child_lives(changing):
    camera = Capture(changing(), **SMALL)
    frame = camera.read()
    with child(lambda: (checksum(frame), buffer_mappings())) as ask:
        camera.close()
        with Capture(changing(), size=(352, 198)) as camera:
            assert camera.read().rgb().shape == (198, 352, 3)
        assert ask() == (checksum(frame), 0)


def test_a_child_does_not_wait_for_a_thread_that_it_lacks():
    node, waiting = Edits(numbered), threading.Event()
    forked, dqbuf = threading.Event(), node.dqbuf
    node.dqbuf = lambda struct: (waiting.set(), forked.wait(HANG_TIMEOUT), dqbuf(struct))
    with ThreadPoolExecutor(1) as pool, Capture(node, fps=0.001, timeout=None) as camera:
        pool.submit(list, camera)
        waiting.wait()
        with child(camera.read) as ask:
            forked.set()
            with pytest.raises(DeviceError, match="forked child"):
                ask()


def test_no_thread_gets_a_frame_between_the_copying_and_the_fork(monkeypatch):
    with Capture(Edits(numbered), **SMALL) as camera:
        kept, plain = [camera.read()], Mapping.copy
        reader = threading.Thread(target=lambda: kept.append(camera.read()))

        def copy_slowly(mapping):
            monkeypatch.undo()
            reader.start()
            reader.join(0.1)
            return plain(mapping)

        monkeypatch.setattr(Mapping, "copy", copy_slowly)
        with child(lambda: len(kept)) as ask:
            reader.join()
            assert (ask(), len(kept)) == (1, 2)


def test_a_pool_s_workers_get_the_frames_that_were_read(changing):
    with Capture(changing(), **SMALL) as camera, FORK.Pool(2) as pool:
        frames = [camera.read() for _ in range(6)]
        assert pool.map(checksum, frames) == list(map(checksum, frames))
        read_on(camera)


def test_threads_that_share_a_camera_each_get_frames_of_their_own(changing):
    with Capture(changing(), **SMALL) as camera, ThreadPoolExecutor(3) as pool:
        frames = list(pool.map(lambda _: camera.read(), range(12)))
    assert len({frame.sequence for frame in frames}) == len(set(map(checksum, frames))) == 12
