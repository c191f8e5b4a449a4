"""Refuses to write over a command's input, which may be the only copy, unless nothing would be lost."""

from collections.abc import Iterator

from v4l2yuv.cli.reading import InputStream
from v4l2yuv.decode.frame import Frame
from v4l2yuv.errors import FileError
from v4l2yuv.files.output_file import STDIO, is_same_file
from v4l2yuv.files.recording import loss_on_rewrite
from v4l2yuv.files.sidecar import usable_sidecar


def _refusal(path: str, loss: str) -> FileError:
    return FileError(f"{path} is both the input and the output, and {loss}. Give the output another name.")


def require_different(input: str | None, output: str | None) -> None:
    if input and output and is_same_file(input, output):
        raise _refusal(input, "would be lost")


def _loss(source: InputStream, output: str) -> str:
    recording, seek = source.recording, source.seek
    if not recording or output == STDIO:
        return "it would be written while it is read"
    if seek.first or seek.offset:
        return f"its first {'frames' if seek.first else 'bytes'} would not be read"
    if source.count != len(recording):
        return "its last frames would not be read"
    sidecar = usable_sidecar(source.path) if source.is_dump else None
    if sidecar and sum(sidecar.layout.sizeimage) != sum(recording.layout.sizeimage):
        return f"its sidecar says {sidecar.layout}, and it would be read as {recording.layout}"
    return loss_on_rewrite(recording)


def frames_to_write(source: InputStream, output: str, keep_damaged: bool) -> Iterator[Frame]:
    """Return the input's frames. If `output` is the input itself, leaving any out is an error."""
    if not is_same_file(source.path, output):
        return source.frames(keep_damaged=keep_damaged)
    if loss := _loss(source, output):
        raise _refusal(source.path, loss)

    def checked(frame: Frame) -> Frame:
        if frame.damage and not keep_damaged:
            raise _refusal(source.path, "its damaged frames would be left out")
        return frame

    return map(checked, source.frames(keep_damaged=True))
