"""The start and the end of an MJPEG stream, on which the readers of files and of pipes must agree."""

import io

import pytest
from PIL import Image

from v4l2yuv import Error, Recording, frame_number, pattern
from v4l2yuv.files.pipes import PipeReader


def chart(index):
    Image.fromarray(pattern("chart", (320, 240), index)).save(file := io.BytesIO(), "jpeg")
    return file.getvalue()


A, B = chart(0), chart(1)
STREAMS = {
    "the last lacks its end marker": (A + B[:-2], [0, 1], ""),
    "the only one lacks its end marker": (A[:-2], [0], ""),
    "the last is cut": (A + B[:3000], [0], "cut short|ended within JPEG number 1"),
    "the last has lost its start": (A + B + A[-900:], [0, 1], "900 bytes that belong to no JPEG"),
    "the first of two is cut in its header": (A[:100] + B, [1], "100 bytes that belong to no JPEG"),
    "padding at the end": (A + B + bytes(99), [0, 1], ""),
    "a camera's own data after a single picture": (A + b"notes", [0], ""),
}


@pytest.fixture(params=["file", "pipe"])
def read(request, tmp_path):
    def frames(data):
        if request.param == "pipe":
            return list(PipeReader(io.BytesIO(data), "a pipe").frames(None))
        (tmp_path / "a.mjpeg").write_bytes(data)
        return list(Recording(tmp_path / "a.mjpeg"))

    return frames


@pytest.mark.parametrize("name", STREAMS)
def test_whole_pictures_arrive_and_lost_bytes_get_a_warning(name, read, caplog):
    data, numbers, said = STREAMS[name]
    assert [frame_number(frame) for frame in read(data)] == numbers
    assert len(caplog.messages) == bool(said)
    assert any(words in caplog.text for words in said.split("|"))


@pytest.mark.parametrize("data", [A[:3000], A[:50] + b"\xff\xd9"], ids=["cut", "no header"])
def test_a_stream_without_a_picture_is_refused(data, read):
    with pytest.raises(Error, match=r"JPEG's header|first JPEG"):
        read(data)
