"""What the encoder and the decoder share: finding the coded format, and serving two queues at once."""

import dataclasses
import errno
import select
from collections.abc import Callable, Generator
from typing import TypeVar

from linuxpy.video import raw

from v4l2yuv.device.discovery import lookup
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.negotiate import Agreement
from v4l2yuv.device.streams.session import Session
from v4l2yuv.device.uapi import offers
from v4l2yuv.device.uapi.deadline import Deadline
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.offers import Offer
from v4l2yuv.device.uapi.port import Buffer, Port, role
from v4l2yuv.device.uapi.queue import BufferQueue, EndOfStream
from v4l2yuv.errors import DeviceError, FrameTimeoutError, NegotiationError
from v4l2yuv.formats.layout import Layout, arguments_of
from v4l2yuv.formats.model import fourcc_text

_FOURCCS = {"H265": "HEVC", "VP8": "VP80", "VP9": "VP90", "AV1": "AV01", "MJPEG": "MJPG"}
_FOURCCS |= {f"MPEG{version}": f"MPG{version}" for version in (1, 2, 4)}
_STATELESS = {"S264": "H264", "S265": "HEVC", "MG2S": "MPG2", "VP8F": "VP80", "VP9F": "VP90", "AV1F": "AV01"}
_STATELESS |= {"SFWH": "FWHT"}
_MIN_BUFFERS = {False: 0x980927, True: 0x980928}
START, STOP = 0, 1
# A driver that does nothing for this share of the timeout, within these seconds, is waiting for us.
_QUIET_SHARE, _LEAST_QUIET, _MOST_QUIET = 0.08, 0.4, 5.0

Result = TypeVar("Result")


def fourcc_of(codec: str | int) -> str:
    """The fourcc of "h264", "H.265", "vp9", "V4L2_PIX_FMT_FWHT" and the like."""
    if isinstance(codec, int) and 0 <= codec < 1 << 32:
        return fourcc_text(codec)
    name = str(codec).strip().upper().removeprefix("V4L2_PIX_FMT_").replace(".", "").replace("-", "")
    return _FOURCCS.get(name, name)


def _coded_offers(node: Node, decoding: bool) -> list[Offer]:
    listed = offers.formats(Port(node, output=decoding))
    return [offer for offer in listed if offer.flags & raw.ImageFormatFlag.COMPRESSED]


def _coded_offer(node: Node, fourcc: str, decoding: bool) -> Offer:
    does = "decode" if decoding else "encode"
    if role(node.caps) != "codec":
        raise DeviceError(f"{node} is no codec. `v4l2yuv list` shows what each node does.", errno.EINVAL)
    listed = {offer.format.fourcc: offer for offer in _coded_offers(node, decoding)}
    if fourcc in listed and fourcc not in _STATELESS:
        return listed[fourcc]
    if stateless := [name for name in listed if name in _STATELESS and fourcc in (name, _STATELESS[name])]:
        raise NegotiationError(
            f"{node} is a stateless decoder ({stateless[0]}): it needs a program that parses the bitstream, "
            "such as GStreamer's v4l2codecs. v4l2yuv drives stateful codecs only.",
            errno.EINVAL,
        )
    others = ", ".join(offer.format.fourcc for offer in _coded_offers(node, not decoding))
    it_does = f"{'encodes' if decoding else 'decodes'} {others}" if others else "has no coded format"
    it_does = f"{does}s {', '.join(listed)}" if listed else it_does
    raise NegotiationError(f"{node} does not {does} {fourcc}. It {it_does}.", errno.EINVAL)


def least_buffers(port: Port) -> int:
    control = raw.v4l2_control(_MIN_BUFFERS[port.output])
    return min(control.value, 64) if port.node.supports("G_CTRL", control) else 0


def cropped(agreement: Agreement, size: tuple[int, int]) -> Agreement:
    """For a driver that pads the picture and has no rectangle to tell of it."""
    layout = agreement.layout
    arguments = arguments_of(layout) | {"visible": (0, 0, *size)}
    return dataclasses.replace(
        agreement, layout=Layout(layout.format, layout.width, layout.height, **arguments)
    )


class CodecSession(Session):
    """`input` takes what is to be coded or decoded, and `results` gives what came of it."""

    def __init__(
        self, device: DeviceLike, codec: str, decoding: bool, buffers: int, memory: str, timeout: float | None
    ) -> None:
        fourcc = fourcc_of(codec)

        def suits(node: Node) -> bool:
            return any(offer.format.fourcc == fourcc for offer in _coded_offers(node, decoding))

        super().__init__(lambda: lookup.open_node(device, "codec", suits), buffers, memory, timeout)
        # Set by the buffer that ends the results, for good or until their format has changed.
        self.last = False
        self._run = 0
        self.progressed = False
        self._quiet = _LEAST_QUIET
        if timeout is not None:
            self._quiet = min(max(timeout * _QUIET_SHARE, _LEAST_QUIET), _MOST_QUIET, timeout)
        with self.closing_on_failure():
            self.offer = _coded_offer(self.node, fourcc, decoding)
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
                            f"{self.stats.delivered} frames. The stream may be corrupt, or more than "
                            "this codec can do."
                        )
                    left = min(deadline.left, quiet.left) if nudge and not nudged else deadline.left
                    # After the last buffer, poll says "readable" for ever.
                    self.wait(select.POLLOUT | select.POLLPRI | (0 if self.last else select.POLLIN), left)
            if result is not None:
                yield result
                del result
