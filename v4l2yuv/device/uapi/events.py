"""V4L2 events: subscribing to changes of source, and dequeuing them."""

import errno
from typing import NamedTuple

from linuxpy.video import raw

from v4l2yuv.device.uapi.node import UNSUPPORTED, Node

SOURCE_CHANGE = "source_change"
_KINDS = {raw.EventType.SOURCE_CHANGE: SOURCE_CHANGE}


class Event(NamedTuple):
    """An event from a driver.

    `id` is the input that it concerns, and `timestamp` is on the monotonic clock.
    """

    kind: str
    id: int
    timestamp: float


def subscribe_source_change(node: Node, input: int = 0) -> bool:
    """Subscribe to V4L2_EVENT_SOURCE_CHANGE, and say whether the driver has that event."""
    return node.supports("SUBSCRIBE_EVENT", raw.v4l2_event_subscription(raw.EventType.SOURCE_CHANGE, input))


def pending(node: Node) -> list[Event]:
    """Dequeue the events that are waiting."""
    found: list[Event] = []
    event = raw.v4l2_event()
    # The bound stops a driver that never runs out.
    while len(found) < 256 and node.supports("DQEVENT", event, (*UNSUPPORTED, errno.ENOENT)):
        timestamp = event.timestamp.secs + event.timestamp.nsecs / 1e9
        found.append(Event(_KINDS.get(event.type, f"{event.type:#x}"), event.id, timestamp))
    return found
