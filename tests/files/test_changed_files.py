"""A Recording refuses a file that was replaced or overwritten, and goes on with one that grew or was cut."""

import json
import multiprocessing
import os
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile

from v4l2yuv import Error, Frame, Layout, Recording, frame_number, pattern, save
from v4l2yuv.files import fingerprint, sidecar
from v4l2yuv.files.saving import open_sink
from v4l2yuv.files.sinks import SinkOptions

from drivers import ffmpeg
from support import jpeg_of

SIZE = (64, 48)
PICTURES = ["png", "jpg", "tif", "bmp", "ppm"]
STREAMS = ["raw", "y4m", "npy", "mjpeg", "mp4", "mkv", "avi", "ts", "flv", "h264"]
CHANGED = "cut, overwritten or replaced since it was opened"

pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def chart(number, size=SIZE):
    frame = Frame.from_rgb(Layout("NV12", *size), pattern("chart", size, number))
    frame.sequence, frame.timestamp = 100 + number, 7 + number / 10
    return frame


def write(name, first=0, size=SIZE):
    """Write charts that are numbered from `first` on, in the kind of file that the suffix names."""
    suffix = name.rpartition(".")[2]
    frames = [chart(first + number, size) for number in range(1 if suffix in PICTURES else 3)]
    if suffix == "mjpeg":
        Path(name).write_bytes(b"".join(jpeg_of(frame.rgb()) for frame in frames))
    elif suffix == "h264":
        save("source.mkv", frames)
        ffmpeg("-y", "-i", "source.mkv", "-c", "copy", name)
    else:
        save(name, frames)
    return name


def in_a_fork(work):
    """Return what `work` returns in a forked child, or the message of its error."""
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()

    def child():
        try:
            results.put(work())
        except Error as error:
            results.put(str(error))

    process = context.Process(target=child)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*use of fork")
        process.start()
    process.join()
    assert process.exitcode == 0
    return results.get()


@pytest.mark.parametrize("size", [SIZE, (128, 96), (2, 2)], ids=["same size", "larger", "smaller"])
@pytest.mark.parametrize("put_in_place", [os.replace, shutil.copyfile], ids=["renamed", "overwritten"])
@pytest.mark.parametrize("suffix", STREAMS + PICTURES)
def test_a_replaced_file_is_refused_by_its_recording_and_by_slices_and_pickles(suffix, put_in_place, size):
    recording = Recording(name := write(f"a.{suffix}"))
    assert frame_number(recording[0]) == 0
    copies = [recording, recording[::-1], pickle.loads(pickle.dumps(recording))]
    put_in_place(write(f"b.{suffix}", 50, size), name)
    for each in copies:
        with pytest.raises(Error, match=f"{name} has been {CHANGED}"):
            each[-1]


@pytest.mark.parametrize("name", ["a.raw", "a.mkv"])
def test_a_forked_child_reads_on_until_the_file_is_replaced(name):
    recording = Recording(write(name))
    assert frame_number(recording[0]) == 0
    assert in_a_fork(lambda: frame_number(recording[1])) == 1
    write(name, 50)
    assert CHANGED in in_a_fork(lambda: frame_number(recording[1]))


def test_a_file_that_passed_long_ago_is_checked_again_once_it_changes(monkeypatch):
    monkeypatch.setattr(fingerprint, "_SETTLED_SECONDS", -1)
    recording = Recording(write("a.y4m"))
    assert [frame_number(frame) for frame in recording] == [0, 1, 2]
    shutil.copyfile(write("b.y4m", 0, (128, 96)), "a.y4m")
    with pytest.raises(Error, match=CHANGED):
        recording[0]


def test_a_new_file_that_differs_in_one_unsampled_byte_is_noticed_by_its_inode():
    data = bytearray(1 << 20)
    Path("a").write_bytes(data)
    os.utime("a", (0, 0))
    recording = Recording("a", Layout("GREY", 1024, 1024))
    data[5000] = 1
    Path("b").write_bytes(data)
    os.replace("b", "a")
    with pytest.raises(Error, match=CHANGED):
        recording[0]


@pytest.mark.parametrize("shape", [(3, 8, 8, 3), (1, 4, 4, 3)])
def test_an_array_of_the_same_bytes_in_another_shape_is_refused(shape):
    np.save("a.npy", np.zeros((3, 4, 4, 3), np.uint8))
    recording = Recording("a.npy")
    np.save("a.npy", np.zeros(shape, np.uint8))
    with pytest.raises(Error, match=CHANGED):
        recording[2]


@pytest.mark.parametrize("suffix", STREAMS + PICTURES)
def test_touching_a_file_changes_nothing_and_a_pickle_opens_on_a_copy_of_it(suffix):
    recording = Recording(name := write(f"a.{suffix}"))
    os.utime(name, (0, 0))
    os.chmod(name, 0o400)
    assert frame_number(recording[0]) == 0
    os.replace(shutil.copyfile(name, "copy"), name)
    assert frame_number(pickle.loads(pickle.dumps(recording))[0]) == 0


@pytest.mark.parametrize("kind", ["raw", "y4m", "npy", "mp4", "mkv", "webm", "avi", "ts", "flv"])
def test_a_recording_keeps_its_frames_while_the_writer_adds_more_and_finishes(kind):
    sink = open_sink(f"a.{kind}", SinkOptions(kind, fps=10))
    with sink:
        # An encoder holds some frames back, and more on a machine with many cores.
        while not os.path.getsize(sink.path) > 10_000 or sink.count < 30:
            sink.write(chart(sink.count))
        recording = Recording(sink.path)
        pickled = pickle.dumps(recording)
        before = [(frame_number(frame), frame.timestamp) for frame in recording]
        for _ in range(20):
            sink.write(chart(sink.count))
        assert frame_number(recording[1]) == 1
    for each in (recording, pickle.loads(pickled)):
        assert [(frame_number(frame), frame.timestamp) for frame in each] == before
    assert len(Recording(sink.path)) == sink.count > len(recording)


@pytest.mark.parametrize("suffix", ["raw", "y4m", "mjpeg"])
def test_a_cut_file_still_gives_the_frames_before_the_cut(suffix):
    recording = Recording(name := write(f"a.{suffix}"))
    os.truncate(name, os.path.getsize(name) * 5 // 6)
    for each in (recording, pickle.loads(pickle.dumps(recording))):
        assert list(map(frame_number, each[:2])) == [0, 1]
        with pytest.raises(Error, match="has been cut since it was opened; frame 2 is gone"):
            each[2]


@pytest.mark.parametrize("suffix", ["mkv", "avi", "ts"])
def test_a_cut_video_still_gives_its_first_frames(suffix):
    save(name := f"a.{suffix}", map(chart, range(60)))
    recording = Recording(name)
    os.truncate(name, os.path.getsize(name) * 3 // 4)
    assert list(map(frame_number, recording[:5])) == [0, 1, 2, 3, 4]
    assert recording[-1].damage


def test_a_much_shorter_file_with_the_same_black_top_rows_is_not_taken_for_a_cut_one():
    frames = np.full((100, 256, 256), 16, np.uint8)
    frames.tofile("a")
    recording = Recording("a", Layout("GREY", 256, 256))
    frames[0, 128:] = 200
    frames[0].tofile("a")
    with pytest.raises(Error, match=CHANGED):
        recording[0]


def test_an_array_that_was_allocated_first_may_be_filled_in():
    array = np.lib.format.open_memmap("a.npy", "w+", np.uint8, (3, 48, 64, 3))
    array[0] = pattern("chart", SIZE, 0)
    recording = Recording("a.npy")
    array[1] = pattern("chart", SIZE, 1)
    assert list(map(frame_number, recording)) == [0, 1, None]


@pytest.mark.parametrize("frames", [1, 2])
def test_a_dump_of_zeros_that_is_overwritten_is_refused(frames):
    Path("a").write_bytes(bytes(64 * 48))
    recording = Recording("a", Layout("GREY", *SIZE))
    Path("a").write_bytes(b"x" * 64 * 48 * frames)
    with pytest.raises(Error, match=CHANGED):
        recording[0]


def test_a_video_that_is_renamed_while_it_is_read_in_order_is_read_to_its_end():
    frames = iter(Recording(write("a.mkv")))
    next(frames)
    os.rename("a.mkv", "b.mkv")
    assert list(map(frame_number, frames)) == [1, 2]


def test_a_pickle_opens_on_a_dump_that_has_lost_its_sidecar():
    pickled = pickle.dumps(Recording(write("a.raw")))
    os.remove("a.raw.json")
    assert [frame.sequence for frame in pickle.loads(pickled)] == [0, 1, 2]


def test_a_partial_jpeg_may_be_completed_and_a_tiff_may_gain_pages():
    first, second = (jpeg_of(chart(number).rgb()) for number in range(2))
    Path("a.mjpeg").write_bytes(first + second[:700])
    tifffile.imwrite("a.tif", chart(0).rgb(), metadata=None)
    recordings = [Recording("a.mjpeg"), Recording("a.tif")]
    with open("a.mjpeg", "ab") as file:
        file.write(second[700:])
    tifffile.imwrite("a.tif", chart(1).rgb(), metadata=None, append=True)
    assert [list(map(frame_number, recording)) for recording in recordings] == [[0], [0]]


def test_a_sidecar_is_parsed_once_however_many_frames_are_read(monkeypatch):
    save("a.raw", map(chart, range(20)))
    sidecar._decode.cache_clear()
    parsed, loads = [], json.loads
    monkeypatch.setattr(json, "loads", lambda text: parsed.append(text) or loads(text))
    recording = Recording("a.raw")
    unpickled = pickle.loads(pickle.dumps(recording))
    assert unpickled[0].sequence == 100
    os.remove("a.raw.json")
    for each in (recording, recording[:], unpickled):
        assert [frame.sequence for frame in each] == list(range(100, 120))
    assert len(parsed) == 1


def test_a_pickle_does_not_take_the_timestamps_of_a_later_capture_of_the_same_pictures():
    frames = [chart(number) for number in range(3)]
    save("a.raw", frames)
    pickled = pickle.dumps(Recording("a.raw"))
    frames[1].timestamp += 0.01
    save("a.raw", frames)
    with pytest.raises(Error, match=rf"a\.raw\.json has been {CHANGED}"):
        pickle.loads(pickled)[1]
