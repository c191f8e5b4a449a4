"""The base classes of sinks. A sink writes frames to one kind of file."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files.output_file import OutputFile
from v4l2yuv.files.sidecar import sidecar_path, usable_sidecar
from v4l2yuv.files.timing import FRAMES_TO_MEASURE, measured_rate

Item = TypeVar("Item", Frame, bytes)


@dataclass(frozen=True)
class SinkOptions:
    """What a sink is told before its first frame.

    `kind` is one of `suffixes.KINDS`, and `total` the number of frames to come, if that is known. `dtype` is
    the sample type of an array or a picture; None is as deep as the frames need.

    Two options are for containers. `retime` says that the user chose `fps`, so that it may overrule the
    frames' timestamps. `reencode` encodes JPEGs again even if the container could hold them as they are.
    """

    kind: str
    total: int | None = None
    fps: float | None = None
    dtype: str | None = None
    retime: bool = False
    reencode: bool = False


class Sink(contextlib.AbstractContextManager["Sink[Item]"], Generic[Item]):
    """Writes frames, or coded packets, in a `with` block. A subclass implements `put` and `finish`.

    After an error the frames that were written are kept, and `kept` is the path of their file.
    """

    # Whether the file takes the place of any dump that had its name.
    replaces_dump = True
    kept: Path | None = None

    def __init__(self, path: str, options: SinkOptions) -> None:
        self.path = path
        self.options = options
        self.count = 0

    def write(self, item: Item) -> None:
        self.put(item)
        self.count += 1

    def put(self, item: Item) -> None:
        """Store item number `count`."""
        raise NotImplementedError

    def finish(self, success: bool) -> None:
        """Complete the file. It is called once, also after an error."""
        raise NotImplementedError

    def __exit__(self, error: object, *details: object) -> None:
        self.finish(error is None)
        # The old dump's sidecar would make the new file pass for a dump. Other JSON files must stay.
        with contextlib.suppress(OSError):
            if error is None and self.count and self.replaces_dump and usable_sidecar(self.path):
                sidecar_path(self.path).unlink()


class FileSink(Sink[Item]):
    """A sink whose frames all go to one file."""

    _size: tuple[int, int] | None = None

    def __init__(self, path: str, options: SinkOptions) -> None:
        super().__init__(path, options)
        self.file = OutputFile(path)

    def require_same_size(self, frame: Frame) -> None:
        """Refuse a frame of another size than the first, for the kinds of file that have one size."""
        size = frame.layout.visible.size
        self._size = self._size or size
        if size != self._size:
            raise FileError(
                f"{self.path} holds {self._size[0]}x{self._size[1]}, and frame {self.count} is "
                f"{size.width}x{size.height}. A raw dump or pictures can follow a change of size, and "
                "--resize, or convert with fit, gives all frames one."
            )

    def finish(self, success: bool) -> None:
        if not self.file.size:
            self.file.discard()
        elif success:
            self.file.commit()
        else:
            self.file.close()
            self.kept = self.file.working_path if self.file.is_regular else None


class BitstreamSink(FileSink[bytes]):
    """Writes an encoder's packets one after the other."""

    def put(self, item: bytes) -> None:
        self.file.write(item)


class VideoSink(FileSink[Frame]):
    """A sink for a file whose header has the frame rate. It holds the first frames back to measure that."""

    # The rate of the first frames' timestamps. It is set before the first `put`.
    measured_fps: float | None = None
    _held: tuple[Frame, ...] = ()

    def write(self, frame: Frame) -> None:
        self._held += (frame,)
        needs_rate = not self.count and (self.options.retime or not self.options.fps)
        if not needs_rate or frame.timestamp is None or len(self._held) == FRAMES_TO_MEASURE:
            self._flush()

    @property
    def fps(self) -> float | None:
        return self.options.fps or self.measured_fps

    def _flush(self) -> None:
        frames = self._held
        self._held = ()
        if not self.count:
            self.measured_fps = measured_rate([frame.timestamp for frame in frames])
        for frame in frames:
            self.require_same_size(frame)
            super().write(frame)

    def __exit__(self, error: object, *details: object) -> None:
        try:
            self._flush()
        except BaseException:
            self.finish(False)
            raise
        super().__exit__(error, *details)
