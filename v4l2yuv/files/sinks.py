"""What the writers of every kind of file share."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files.target import Target


class Sink:
    """Takes frames in a `with` block. After an error, what was written is kept, and `kept` says where."""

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


class OneFile(Sink):
    """By itself, it takes bytes."""

    def __init__(self, path: str, count: int | None, fps: float | None = None) -> None:
        super().__init__(path, count, fps)
        self.target = Target(path)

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


class UniformSink(OneFile):
    """A kind of file whose frames must all be one size."""

    _size: tuple[int, int] | None = None

    def require_same_size(self, frame: Frame) -> None:
        size = frame.layout.visible[2:]
        self._size = self._size or size
        if size != self._size:
            raise FileError(
                f"{self.path} holds {self._size[0]}x{self._size[1]}, and frame {self.count} is "
                f"{size[0]}x{size[1]}. A raw dump or pictures can follow a change of size, and "
                "--resize, or convert with fit, gives all frames one."
            )
