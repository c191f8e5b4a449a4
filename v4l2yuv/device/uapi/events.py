"""What a driver announces by itself."""

import errno
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi.node import UNSUPPORTED, Node

KINDS = {5: "source_change"}
_TYPES = {name: number for number, name in KINDS.items()}


class Event(NamedTuple):
    """`id` is the input that it concerns. `timestamp` is on the monotonic clock."""

    kind: str
    id: int
    timestamp: float


def subscribe(node: Node, kind: str, id: int = 0) -> bool:
    return node.supports("SUBSCRIBE_EVENT", raw.v4l2_event_subscription(_TYPES[kind], id))


def pending(node: Node) -> list[Event]:
    found: list[Event] = []
    # The bound stops a driver that never runs out.
    while len(found) < 256 and node.supports(
        "DQEVENT", event := raw.v4l2_event(), (*UNSUPPORTED, errno.ENOENT)
    ):
        when = event.timestamp.secs + event.timestamp.nsecs / 1e9
        found.append(Event(KINDS.get(event.type, f"{event.type:#x}"), event.id, when))
    return found
