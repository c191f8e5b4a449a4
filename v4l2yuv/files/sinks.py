"""What the writers of every kind of file share."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files.output_file import OutputFile
from v4l2yuv.files.sidecar import read_sidecar, sidecar_path
from v4l2yuv.files.timing import FRAMES_FOR_A_RATE, measured_rate


class Sink:
    """Takes frames in a `with` block. After an error, what was written is kept, and `kept` says where."""

    # That of an array's or a picture's samples. None is as deep as the frames need.
    dtype: Any = None
    replaces_a_dump = True
    # For a container: whether `fps` is the caller's wish, and not only what a device or a file said; and
    # whether JPEGs are encoded again, though it would take them.
    retimes = reencodes = False

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        self.path, self.expected, self.fps, self.count = path, count, fps, 0
        self.kept: Path | None = None

    def write(self, frame: Any) -> None:
        self.put(frame)
        self.count += 1

    def put(self, frame: Any) -> None:
        raise NotImplementedError

    def finish(self, success: bool) -> None:
        pass

    def __enter__(self) -> Sink:
        return self

    def __exit__(self, error: object, *details: object) -> None:
        self.finish(error is None)
        if error is None and self.count and self.replaces_a_dump:
            # It would make the new file pass for the old dump.
            with contextlib.suppress(FileError, OSError):
                read_sidecar(self.path)
                sidecar_path(self.path).unlink()


class FileSink(Sink):
    """By itself, it takes bytes."""

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        super().__init__(path, count, fps)
        self.target = OutputFile(path)

    def put(self, frame: Any) -> None:
        self.target.write(frame)

    def finish(self, success: bool) -> None:
        if not self.target.size:
            self.target.discard()
        elif success:
            self.target.commit()
        else:
            self.target.close()
            self.kept = self.target.written if self.target.is_file else None


class UniformSink(FileSink):
    """A kind of file whose frames must all be one size."""

    _size: tuple[int, int] | None = None

    def require_same_size(self, frame: Frame) -> None:
        size = frame.layout.visible.size
        self._size = self._size or size
        if size != self._size:
            raise FileError(
                f"{self.path} holds {self._size[0]}x{self._size[1]}, and frame {self.count} is "
                f"{size[0]}x{size[1]}. A raw dump or pictures can follow a change of size, and "
                "--resize, or convert with fit, gives all frames one."
            )


class VideoSink(UniformSink):
    """A kind of file that starts with its rate. Without one, the first few frames wait to show theirs."""

    _held: list[Frame] | None = None
    _has_begun = False

    def wants_a_measure(self) -> bool:
        return not self.fps

    def begin(self, measured: float | None) -> None:
        self.fps = self.fps or measured

    def write(self, frame: Any) -> None:
        if self._has_begun:
            super().write(frame)
            return
        self._held = [*(self._held or ()), frame]
        if frame.timestamp is None or not self.wants_a_measure() or len(self._held) == FRAMES_FOR_A_RATE:
            self._let_go()

    def _let_go(self) -> None:
        held, self._held, self._has_begun = self._held or [], None, True
        self.begin(measured_rate([frame.timestamp for frame in held]))
        while held:
            super().write(held.pop(0))

    def __exit__(self, error: object, *details: object) -> None:
        try:
            if self._held:
                self._let_go()
        except BaseException:
            self.finish(False)
            raise
        super().__exit__(error, *details)
