"""Sets a capture node to what its source sends, and notices when that changes or is lost."""

import collections
import errno
import time

from v4l2yuv.device.uapi import events, source, standards
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import DeviceError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.log import log

_LOOK_SECONDS = 0.2
_CHANGING = "has a signal that is changing"


class SignalMonitor:
    """While there is a `fault`, the node's frames are no pictures of the source. While the driver
    `withholds` them, starting again is of no use before its next event."""

    def __init__(self, input: int | str | None, standard: str | None) -> None:
        self.input, self._standard = input, standards.checked(standard)
        self.events: collections.deque[events.Event] = collections.deque(maxlen=256)
        self.fault: str | None = None
        self.announces = self.withholds = self._must_restart = self._reading = False
        self._next_look, self._last_standard = 0.0, 0

    def tune(self, node: Node, *, replugged: bool = False) -> source.SignalStatus:
        """Choose the input, and its timings or standard. The node must have no buffers."""
        self._node = node
        if self.input is not None:
            source.select_input(node, self.input)
        self.input = source.current_input(node)
        self.announces = any([events.subscribe(node, "source_change", id) for id in {0, self.input}])  # noqa: C419
        if replugged and self._last_standard:
            standards.choose(node, self._last_standard)
        self._set_standard()
        self._last_standard = standards.current(node)
        signal = source.SignalStatus(node)
        signal.follow()
        self._timings, self._is_receiver = signal.timings, signal.digital or bool(source.timings(node))
        # An analogue input's word is not good enough to throw its frames away.
        self.fault = signal.fault if signal.digital else None
        self._must_restart, self.withholds = bool(self.fault), False
        return signal

    def _other_standard(self) -> int:
        """What the source sends, if the node is set to something else."""
        current = standards.current(self._node)
        detected = standards.detected(self._node) if current else 0
        return 0 if standards.agree(detected, current) else detected

    def _set_standard(self) -> None:
        node, wanted = self._node, self._standard
        if wanted and wanted != standards.AUTO:
            standards.choose(node, standards.bits_of(wanted))
            if sent := standards.name_of(self._other_standard()):
                log.warning("%s is set to %s as asked, but its source sends %s.", node, wanted, sent)
            return
        was = standards.name_of(standards.current(node))
        if other := self._other_standard():
            standards.choose(node, chosen := standards.likeliest(other))
            if not wanted:
                log.warning(
                    "%s was set to %s, but its source sends %s; it is now set to %s.",
                    *(node, was, standards.name_of(other), standards.name_of(chosen)),
                )
        elif wanted and was and not standards.detected(node):
            log.warning(
                "%s detects no standard, and stays at %s. Name the source's if that is wrong.", node, was
            )

    def started(self) -> None:
        """Setting a receiver up may itself be announced. Such an event gets a look, but no restart."""
        restart = self._must_restart
        self.read_events()
        self._must_restart = restart

    def read_events(self) -> None:
        if not self.announces or self._node.closed:
            return
        # Ctrl-C may have cost the last call an event, and a receiver would then stand still for good.
        missed, self._reading = self._reading and self._is_receiver, True
        if (announced := events.pending(self._node)) or missed:
            self.events += announced
            self.fault, self._must_restart, self._next_look = self.fault or _CHANGING, True, 0.0
            self.withholds = False
        self._reading = False

    def explains(self, error: DeviceError) -> bool:
        """Whether the signal is why DQBUF failed. Rockchip's receiver tells of a loss in no other way, and
        goes on refusing for half a second after it has locked again."""
        if error.errno not in (errno.EINVAL, errno.EIO):
            return False
        if not self.withholds and not (self.fault and error.errno == errno.EIO):
            signal = source.SignalStatus(self._node)
            self.withholds = error.errno == errno.EINVAL and self.announces and self._is_receiver
            if self.withholds or (signal.digital and signal.fault):
                self.fault, self._must_restart = signal.fault or _CHANGING, True
        self.read_events()
        return bool(self.fault)

    def change(self, port: Port, streaming: DriverFormat) -> str | None:
        """None while the stream may go on. Else it must start again, and this is what the source has become:
        nothing, if it came back as it was. Receivers stop their DMA at any glitch."""
        self.read_events()
        if not self.fault or time.monotonic() < self._next_look:
            return None
        signal = source.SignalStatus(self._node)
        if signal.fault or self.withholds:
            self.fault, self._must_restart = signal.fault or _CHANGING, True
            self._next_look = time.monotonic() + _LOOK_SECONDS
            return None
        # The fault stays until the next `tune`, so that a Ctrl-C cannot cost the restart.
        if (found := self._difference(signal, port, streaming)) or self._must_restart:
            return found
        self.fault = None
        return None

    def _difference(self, signal: source.SignalStatus, port: Port, streaming: DriverFormat) -> str:
        # Some receivers adopt new timings by themselves.
        if signal.changed or (signal.timings and self._timings and not self._timings.matches(signal.timings)):
            return str(signal.timings)
        if self._standard in (None, standards.AUTO) and (other := self._other_standard()):
            return str(standards.name_of(other))
        now = port.get_format()
        if (now.code, now.width, now.height) != (streaming.code, streaming.width, streaming.height):
            return f"{now.format} {now.width}x{now.height}"
        return ""
