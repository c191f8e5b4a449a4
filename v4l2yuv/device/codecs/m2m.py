"""What every memory-to-memory stream shares: serving two queues at once."""

import errno
import select
from collections.abc import Callable, Generator
from typing import TypeVar

from linuxpy.video import raw

from v4l2yuv.device.discovery import inventory, lookup
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.session import Session
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Buffer, Port
from v4l2yuv.device.uapi.queue import BufferQueue, EndOfStream
from v4l2yuv.errors import DeviceError, FrameTimeoutError

_MIN_BUFFERS = {False: 0x980927, True: 0x980928}
# A driver that does nothing for this share of the timeout, within these seconds, is waiting for us.
_QUIET_SHARE, _LEAST_QUIET, _MOST_QUIET = 0.08, 0.4, 5.0
_USES = {
    "converter": "It scales or converts pictures: use Converter (`v4l2yuv convert -d`).",
    "codec": "It is a codec: use Decoder or Encoder (`v4l2yuv decode` or `encode`).",
    "capture": "It is a capture node: use Capture (`v4l2yuv capture`).",
    "output": "It is an output node: use Output (`v4l2yuv output`).",
}

Result = TypeVar("Result")


def least_buffers(port: Port) -> int:
    control = raw.v4l2_control(_MIN_BUFFERS[port.output])
    return min(control.value, 64) if port.node.supports("G_CTRL", control) else 0


class M2mSession(Session):
    """`input` takes the work, and `results` gives what came of it.

    With no device named, the first of this `role` that `suits` is opened.
    """

    # What to tell the user when the driver does nothing.
    why_idle = ""

    def __init__(
        self,
        device: DeviceLike,
        role: str,
        suits: Callable[[Node], bool],
        buffers: int,
        memory: str,
        timeout: float | None,
    ) -> None:
        super().__init__(lambda: lookup.open_node(device, role, suits), buffers, memory, timeout)
        # Set by the buffer that ends the results, for good or until their format has changed.
        self.last = False
        self._run = 0
        self.progressed = False
        self._quiet = _LEAST_QUIET
        if timeout is not None:
            self._quiet = min(max(timeout * _QUIET_SHARE, _LEAST_QUIET), _MOST_QUIET, timeout)
        with self.closing_on_failure():
            if (found := inventory.role_of(self.node)) != role:
                parts = (_USES.get(found), "`v4l2yuv list` shows what each node does.")
                raise DeviceError(f"{self.node} is no {role}. {' '.join(filter(None, parts))}", errno.EINVAL)
            self.input, self.results = Port(self.node, output=True), Port(self.node, output=False)

    def begin(self) -> int:
        """Numbers the streams, so that an abandoned one cannot go on in the middle of the next."""
        self.require_open()
        self._run += 1
        return self._run

    def take(self, queue: BufferQueue) -> Buffer | None:
        """The next buffer of results. The empty one that only carries the end is none."""
        if self.last:
            return None
        queue.settle()
        queue.refill()
        try:
            buffer = queue.dequeue()
        except EndOfStream:
            self.last = self.progressed = True
            return None
        if buffer:
            self.progressed = True
            self.last = bool(buffer.flags & raw.BufferFlag.LAST)
            if self.last and not any(queue.payload(buffer)):
                queue.recycle(buffer)
                return None
        return buffer

    def pump(
        self,
        step: Callable[[], Result | None],
        run: int,
        done: Callable[[], object],
        patience: float | None = None,
        nudge: Callable[[], bool] | None = None,
    ) -> Generator[Result, None, bool]:
        """Yield results until none is ready and `done()`.

        `step` does what can be done without waiting, and sets `progressed` if that was anything.
        If nothing happens for `patience` seconds this gives False. Without one, the timeout is an error.
        Before either, `nudge` is called once when the driver has gone quiet, and says whether it acted.
        """
        deadline = quiet = None
        nudged = False
        while True:
            with self.using():
                if run != self._run:
                    raise DeviceError(f"{self.node} has since been given another stream.", errno.EBUSY)
                self.progressed = False
                result = step()
                if self.progressed:
                    deadline, quiet, nudged = None, None, False
                elif done():
                    return True
                elif nudge and quiet and not nudged and quiet.left <= 0:
                    nudged = not nudge()
                    if not nudged:
                        deadline = quiet = None
                else:
                    quiet = quiet or Deadline(self._quiet)
                    deadline = deadline or (self.deadline() if patience is None else Deadline(patience))
                    over = deadline.left <= 0
                    if nudge and not nudged and quiet.left <= 0:
                        continue
                    if over and patience is not None:
                        return False
                    if over:
                        raise FrameTimeoutError(
                            f"{self.node} did nothing for {deadline.timeout:g} s, after "
                            f"{self.stats.delivered} frames. {self.why_idle}"
                        )
                    left = min(deadline.left, quiet.left) if nudge and not nudged else deadline.left
                    # After the last buffer, poll says "readable" for ever.
                    self.wait(select.POLLOUT | select.POLLPRI | (0 if self.last else select.POLLIN), left)
            if result is not None:
                yield result
                del result
