"""Keeps what was decoded of a JPEG frame, so that several conversions of the frame decode it once.

An entry goes when its frame does. Only the latest are kept, since the pixels are ten times the size of the
JPEG, and a program may hold thousands of frames.
"""

import weakref
from collections.abc import Callable, Hashable
from typing import NamedTuple

from v4l2yuv.decode.picture import Picture

# That is 16 frames of 1080p. The frames of four cameras are kept whatever their size.
MOST_BYTES = 64 << 20
_FEWEST_FRAMES = 4


class _Entry(NamedTuple):
    """The pictures that were made of one JPEG. `data` is its bytes at that time, if they can change."""

    source: Picture
    data: bytes | None
    pictures: dict[Hashable, Picture]

    def is_of(self, source: Picture) -> bool:
        old, buffer = self.source, source.buffers[0]
        is_alike = (old.layout, old.is_examined) == (source.layout, source.is_examined)
        if old.buffers[0] is not buffer or not is_alike:
            return False
        # `startswith` is one memcmp, where == would compare a memoryview item by item.
        return self.data is None or self.data.startswith(buffer)

    @property
    def size(self) -> int:
        return sum(sum(picture.layout.sizeimage) for picture in list(self.pictures.values()))


# From the least recently used on. No lock guards it, which a fork or a signal handler could find taken: each
# access is one operation on a dict.
_entries: dict[weakref.ref[object], _Entry] = {}


def _forget(frame: weakref.ref[object], entries: dict[weakref.ref[object], _Entry] = _entries) -> None:
    entries.pop(frame, None)


def _make_room() -> None:
    total = 0
    for count, (frame, entry) in enumerate(reversed(_entries.copy().items())):
        total += entry.size
        if total > MOST_BYTES and count >= _FEWEST_FRAMES:
            _forget(frame)


def remembered(source: Picture, key: Hashable, make: Callable[[], Picture]) -> Picture:
    """The picture that `make` gives of a JPEG. It is made once for each frame and `key`."""
    if source.frame is None:
        return make()
    frame = weakref.ref(source.frame, _forget)
    entry = _entries.pop(frame, None)
    if entry is None or not entry.is_of(source):
        buffer = source.buffers[0]
        entry = _Entry(
            source._replace(frame=None), None if isinstance(buffer.obj, bytes) else bytes(buffer), {}
        )
    _entries[frame] = entry
    if key not in entry.pictures:
        entry.pictures[key] = make()
        if len(_entries) > _FEWEST_FRAMES:
            _make_room()
    return entry.pictures[key]
