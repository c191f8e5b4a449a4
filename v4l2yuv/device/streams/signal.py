"""Sets a capture node to what its source sends, and notices when that changes or is lost."""

import collections
import time

from v4l2yuv.device.uapi import events, source, standards
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.formats.stated import DriverFormat
from v4l2yuv.log import log

_LOOK_SECONDS = 0.2
_CHANGING = "has a signal that is changing"


class SignalWatch:
    """While there is a `fault`, the node's frames are no pictures of the source."""

    def __init__(self, input: int | str | None, standard: str | None) -> None:
        self.input, self._standard = input, standards.checked(standard)
        self.events: collections.deque[events.Event] = collections.deque(maxlen=256)
        self.fault: str | None = None
        self.announces = self._must_restart = False
        self._next_look = 0.0

    def tune(self, node: Node) -> source.Signal:
        """Choose the input, and its timings or standard. The node must have no buffers."""
        self._node = node
        if self.input is not None:
            source.select_input(node, self.input)
        self.input = source.current_input(node)
        self.announces = any([events.subscribe(node, "source_change", id) for id in {0, self.input}])  # noqa: C419
        self._set_standard()
        signal = source.Signal(node)
        signal.follow()
        self._timings = signal.timings
        # An analogue input's word is not good enough to throw its frames away.
        self.fault = signal.fault if signal.digital else None
        self._must_restart = bool(self.fault)
        return signal

    def _other_standard(self) -> int:
        """What the source sends, if the node is set to something else."""
        current = standards.current(self._node)
        detected = standards.detected(self._node) if current else 0
        return 0 if detected & current else detected

    def _set_standard(self) -> None:
        node, wanted = self._node, self._standard
        named = wanted not in (None, standards.AUTO)
        if wanted and named:
            standards.choose(node, standards.bits_of(wanted))
        other, current = self._other_standard(), standards.name_of(standards.current(node))
        if other and named:
            log.warning(
                "%s is set to %s as asked, but its source sends %s.", node, current, standards.name_of(other)
            )
        elif other:
            standards.choose(node, standards.likeliest(other))
            if not wanted:
                log.warning(
                    "%s was set to %s, but its source sends %s; following that.",
                    node,
                    current,
                    standards.name_of(other),
                )
        elif wanted and not named and current and not standards.detected(node):
            log.warning(
                "%s detects no standard, and stays at %s. Name the source's if that is wrong.", node, current
            )

    def started(self) -> None:
        """Setting a receiver up may itself be announced. Such an event gets a look, but no restart."""
        restart = self._must_restart
        self.read_events()
        self._must_restart = restart

    def read_events(self) -> None:
        if self.announces and not self._node.closed and (announced := events.pending(self._node)):
            self.events += announced
            self.fault, self._must_restart, self._next_look = self.fault or _CHANGING, True, 0.0

    def is_to_blame(self) -> bool:
        """Whether the signal explains a refusal: Rockchip's receiver tells of its loss in no other way."""
        self.read_events()
        if not self.fault and (signal := source.Signal(self._node)).digital:
            self.fault, self._must_restart = signal.fault, bool(signal.fault)
        return bool(self.fault)

    def change(self, port: Port, streaming: DriverFormat) -> str | None:
        """None while the stream may go on. Else it must start again, and this is what the source has become:
        nothing, if it came back as it was. Receivers stop their DMA at any glitch."""
        self.read_events()
        if not self.fault or time.monotonic() < self._next_look:
            return None
        signal = source.Signal(self._node)
        self.fault, self._next_look = signal.fault, time.monotonic() + _LOOK_SECONDS
        if self.fault:
            self._must_restart = True
            return None
        # Some receivers adopt new timings by themselves.
        if signal.changed or (signal.timings and self._timings and not self._timings.matches(signal.timings)):
            return str(signal.timings)
        if self._standard in (None, standards.AUTO) and (other := self._other_standard()):
            return standards.name_of(other)
        now = port.get_format()
        if (now.code, now.width, now.height) != (streaming.code, streaming.width, streaming.height):
            return f"{now.format} {now.width}x{now.height}"
        return "" if self._must_restart else None
