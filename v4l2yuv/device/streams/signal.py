"""Sets a capture node to what its source sends, and notices when that changes or is lost."""

import collections
import errno
import time

from v4l2yuv.device.quirks import advice
from v4l2yuv.device.uapi import events, source, standards
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import DeviceError, NoSignalError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.log import log

# How often a missing signal or device is looked for.
RETRY_SECONDS = 0.2
_CHANGING = "has a signal that is changing"


class SignalMonitor:
    """Follows the signal on a capture node's input, or on the sub-device that receives it for the node.

    While `fault` says what is wrong with the signal, frames are no pictures of the source, and the signal is
    queried again at `next_query`. `is_stalled` says that DQBUF fails for that reason. While the driver
    `_withholds` its frames, restarting is of no use before its next event. `status` is what `tune` found.
    """

    def __init__(self) -> None:
        self.events: collections.deque[events.Event] = collections.deque(maxlen=256)
        self.fault: str | None = None
        self.next_query = 0.0
        self.is_subscribed = self._is_dequeuing = False

    def tune(self, node: Node, input: int | str | None, standard: str | None) -> None:
        """Select the input, and set its timings or standard. The node must have no buffers."""
        self._node, self._standard = node, standard
        if input is not None:
            source.select_input(node, input)
        self.input = source.current_input(node)
        subscribed = [events.subscribe_source_change(node, id) for id in {0, self.input}]
        self.is_subscribed = any(subscribed)
        self._set_standard()
        self.status = source.SignalStatus(node)
        self.status.follow()
        self._is_receiver = self.status.digital or bool(source.timings(node))
        # An analogue input's status is not reliable enough to throw its frames away.
        self.fault = self.status.fault if self.status.digital else None
        self._must_restart = bool(self.fault)
        self.is_stalled = self._withholds = False

    def _other_standard(self) -> int:
        """Return the standard that the source sends if the node is set to another, or else 0."""
        current = standards.current(self._node)
        detected = standards.detected(self._node) if current else 0
        return 0 if standards.agree(detected, current) else detected

    def _set_standard(self) -> None:
        """Set the standard that was asked for, or else the detected one, and warn of any mismatch."""
        node, wanted = self._node, self._standard
        if wanted and wanted != standards.AUTO:
            standards.choose(node, standards.bits_of(wanted))
            if sent := standards.name_of(self._other_standard()):
                log.warning("%s is set to %s as asked, but its source sends %s.", node, wanted, sent)
            return
        was = standards.name_of(standards.current(node))
        if other := self._other_standard():
            chosen = standards.likeliest(other)
            standards.choose(node, chosen)
            if not wanted:
                message = "%s was set to %s, but its source sends %s; it is now set to %s."
                log.warning(message, node, was, standards.name_of(other), standards.name_of(chosen))
        elif wanted and was and not standards.detected(node):
            message = "%s detects no standard, and stays at %s. Name the source's if that is wrong."
            log.warning(message, node, was)

    def stream_started(self) -> None:
        """Take the events that setting a receiver up may itself cause. They get a query, but no restart."""
        must_restart = self._must_restart
        self.dequeue_events()
        self._must_restart = must_restart

    def dequeue_events(self) -> None:
        """Move the driver's events to `events`. After any, the signal is in doubt until it is queried."""
        if not self.is_subscribed or self._node.closed:
            return
        # Ctrl-C may have cost the last call an event, and a receiver would then stand still for good.
        may_have_missed = self._is_dequeuing and self._is_receiver
        self._is_dequeuing = True
        if (pending := events.pending(self._node)) or may_have_missed:
            self.events += pending
            self._note_fault(self.fault)
            self.next_query, self._withholds = 0.0, False
        self._is_dequeuing = False

    def _note_fault(self, fault: str | None) -> None:
        self._must_restart = True
        self.fault = fault or _CHANGING

    def explains(self, error: DeviceError) -> bool:
        """Say whether the signal is why DQBUF failed.

        Rockchip's receiver tells of a loss in no other way, and goes on failing for half a second after it
        has locked again.
        """
        if error.errno not in (errno.EINVAL, errno.EIO):
            return False
        if not self._withholds and not (self.fault and error.errno == errno.EIO):
            status = source.SignalStatus(self._node)
            self._withholds = error.errno == errno.EINVAL and self.is_subscribed and self._is_receiver
            if self._withholds or (status.digital and status.fault):
                self._note_fault(status.fault)
        self.dequeue_events()
        self.is_stalled = bool(self.fault)
        return self.is_stalled

    def change(self, port: Port, streaming: DriverFormat) -> str | None:
        """Return None while the stream may go on, or else what the source has become, in words.

        They are empty if it came back as it was. That needs a restart too: receivers stop their DMA at any
        glitch.
        """
        self.dequeue_events()
        if not self.fault or time.monotonic() < self.next_query:
            return None
        status = source.SignalStatus(self._node)
        if status.fault or self._withholds:
            self._note_fault(status.fault)
            self.next_query = time.monotonic() + RETRY_SECONDS
            return None
        # The fault stays until the next `tune`, so that a Ctrl-C cannot cost the restart.
        if (difference := self._difference(status, port, streaming)) or self._must_restart:
            return difference
        self.fault, self.is_stalled = None, False
        return None

    def _difference(self, status: source.SignalStatus, port: Port, streaming: DriverFormat) -> str:
        """Describe the source's new timings, standard or format.

        It is empty if they are those being streamed.
        """
        # Some receivers adopt new timings by themselves.
        tuned = self.status.timings
        if status.changed or (status.timings and tuned and not tuned.matches(status.timings)):
            return str(status.timings)
        if self._standard in (None, standards.AUTO) and (other := self._other_standard()):
            return str(standards.name_of(other))
        now = port.get_format()
        if (now.code, now.width, now.height) != (streaming.code, streaming.width, streaming.height):
            return f"{now.format} {now.width}x{now.height}"
        return ""

    def error(self, node: Node, fault: str) -> NoSignalError:
        """Return the error that tells the user of a fault on the video node's input."""
        return advice.no_signal_error(node, node.quirks, fault, self.input)
