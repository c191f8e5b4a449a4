"""`Capture`: frames from a camera or capture card."""

from __future__ import annotations

import contextlib
import time
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams import capture_reader, format_selection, media_setup
from v4l2yuv.device.streams.capture_reader import FrameReader, PendingRead, StoppedError
from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.device.streams.guard import ClosedError, StreamGuard
from v4l2yuv.device.streams.handle import DeviceHandle
from v4l2yuv.device.streams.negotiation import FormatOptions, FormatRequest
from v4l2yuv.device.streams.stream import Stream, StreamOptions, Timeout
from v4l2yuv.device.uapi import events, source, standards
from v4l2yuv.errors import FrameTimeoutError
from v4l2yuv.formats.colorimetry import Colorimetry
from v4l2yuv.formats.layout import Layout, PerPlane
from v4l2yuv.formats.table import FormatLike

if TYPE_CHECKING:
    import asyncio

    from typing_extensions import Self, Unpack

# Old pickles look for these here.
DamagedStreamError, StillGoneError = capture_reader.DamagedStreamError, capture_reader.StillGoneError
JustBackError = FrameTimeoutError


class _ClosedFileError(ClosedError, ValueError):
    """What `fileno()` raises after `close()`. With a ValueError, `selectors` can still unregister it."""


class Capture(Stream):
    """A stream of frames from a camera or capture card. Close it, or use it in a `with` block.

    Read it with `read`, `latest`, `fresh`, `for` or `async for`, from any number of threads and tasks.
    An option that is left out stays as the device has it.

    Args:
        device: A path, a number, part of a name, "sim", a v4l2py.Device, or None for the first camera.
        format: The pixel format. Without one, the device's own is used if it can deliver `size` and `fps`.
        size: (width, height). The driver may adjust it, which is logged.
        fps: Frames a second. The driver may adjust them too.
        bytesperline: The stride to ask for: luma's, or one for each plane.
        rows: The stored rows of luma or of each plane, if the driver pads them without saying so.
        colorimetry: Overrules the matrix and range that the driver reports.
        input: The input's number, or a part of its name.
        standard: An analogue source's standard, such as "PAL" or "NTSC", or "auto".
        sensor: Part of the name of the sensor that a media graph is set up from. By default, the nearest.
        crop: (left, top, width, height) of the source.
        buffers: How many buffers to ask for. More let you keep more frames before new ones are copied.
        memory: "mmap", "userptr" or "dmabuf".
        timeout: How many seconds a read waits. None waits for good.
        reconnect: Whether the stream outlasts unplugging and a change of source.
        keep_damaged: Whether flagged and short frames are delivered too.
        start: Whether streaming starts at once. If not, the format is negotiated and `start()` does the rest.

    Raises:
        NegotiationError: The device does not offer what was asked for.
        DeviceBusyError: Another program is streaming from it.
        DeviceError: It cannot be opened or started.
    """

    def __init__(
        self,
        device: DeviceLike = None,
        *,
        format: FormatLike | None = None,
        size: tuple[int, int] | None = None,
        fps: float | None = None,
        bytesperline: PerPlane | None = None,
        rows: PerPlane | None = None,
        colorimetry: Colorimetry | None = None,
        input: int | str | None = None,
        standard: str | None = None,
        sensor: str | None = None,
        crop: tuple[int, int, int, int] | None = None,
        buffers: int = 4,
        memory: str = "mmap",
        timeout: float | None = 5.0,
        reconnect: bool = False,
        keep_damaged: bool = False,
        start: bool = True,
    ) -> None:
        request = FormatRequest(format, size, fps, bytesperline, rows, colorimetry, crop, input, standard)
        self._options = StreamOptions(buffers, memory, timeout)
        self._turns: WeakValueDictionary[object, asyncio.Lock] = WeakValueDictionary()
        self._handle = handle = DeviceHandle(media_setup.open_camera(device, sensor, request.format))
        self._guard = StreamGuard(handle, "Read there and hand the frames over")
        with self._guard.closing_on_failure():
            self._stream = stream = CaptureStream(handle, self._options, keep_damaged=keep_damaged)
            handle.pipeline = media_setup.open_pipeline(handle.node, sensor)
            stream.configure(request)
            if start:
                stream.start()
            self._reader = FrameReader(stream, reconnect=reconnect)
            if request.format is None and not handle.pipeline:
                format_selection.warn_of_better(stream.port, self.layout, bool(size and not fps))
        super().__init__(self._guard, stream.stats)

    @property
    def layout(self) -> Layout:
        """The geometry that the driver really gives."""
        return self._stream.negotiated.layout

    @property
    def colorimetry(self) -> Colorimetry:
        """The frames' matrix and range: those that were given, or else the driver's."""
        return self._stream.negotiated.colorimetry

    @property
    def fps(self) -> float | None:
        """The rate that the driver promises, or None if it does not say."""
        return self._stream.negotiated.fps

    @property
    def inputs(self) -> list[source.Input]:
        """The device's inputs, each with its `number`, `name`, `has_signal` and `current`."""
        return source.inputs(self._handle.node)

    @property
    def timings(self) -> source.Timings | None:
        """The size and rate that a digital receiver is set to, or None for any other device."""
        return source.timings(self._stream.source_node)

    @property
    def standard(self) -> str | None:
        """The standard that an analogue input is set to, such as "PAL", or None for any other input."""
        return standards.name_of(standards.current(self._stream.source_node))

    def events(self) -> list[events.Event]:
        """Return the driver's events since the last call. So far these are changes of source."""
        return self._guard.call(self._reader.take_events)

    def start(self) -> None:
        """Start streaming in the negotiated format. It does nothing if the stream has been started.

        If another program changed the format meanwhile, it is set again. Raises `DeviceBusyError` if one is
        streaming, or whatever else the constructor would; the stream then stays stopped.
        """
        self._guard.call(self._reader.start)

    def stop(self) -> None:
        """Stop streaming and free the buffers, so that other programs can stream. The device stays open.

        Frames stay valid, and those not yet read are dropped. Running loops end, and reads raise
        `DeviceError` until `start()`. It is safe from any thread and from a signal handler, and does nothing
        a second time.
        """
        self._guard.call_soon(self._reader.stop)

    def configure(self, **options: Unpack[FormatOptions]) -> None:
        """Change the format without closing the device or touching its controls.

        It takes the constructor's `format`, `size`, `fps`, `bytesperline`, `rows`, `colorimetry`, `crop`,
        `input` and `standard`. One that is left out keeps its earlier value, and None withdraws that. But
        giving `format` or `size` withdraws `bytesperline` and `rows`, and `input` withdraws `standard`.

        A running stream is restarted, and reads that are waiting get frames in the new format. A stopped one
        stays stopped. It raises what the constructor would, and the stream then goes on in its old format.
        """
        self._guard.call(lambda: self._reader.configure(options))

    def fileno(self) -> int:
        """Return a descriptor for `select` and event loops, which stays the same until `close()`.

        It is readable when `read(timeout=0)` has a frame or an error to give. That includes a stopped stream,
        and five times a second one that is waiting for its device or signal. Only wait on it: it is not the
        device's own descriptor, and takes no read() or ioctl.
        """
        try:
            self._guard.require_open()
        except ClosedError as error:
            raise _ClosedFileError(str(error), error.errno) from None
        return self._handle.poller.fileno()

    def read(self, timeout: Timeout = ...) -> Frame:
        """Return the next frame in order.

        `timeout` is in seconds, and by default the stream's. With 0 it does not wait, and with None for good.

        Raises:
            FrameTimeoutError: No frame came in time, or `NoSignalError` if that is why. Reading may go on.
            SourceChangedError: The signal has another size, rate or format now. The next read follows it.
            DeviceGoneError: The device was unplugged.
            DeviceError: The stream is stopped or closed, or the driver failed.
        """
        return self._read(PendingRead(self._options.deadline(timeout)))

    def latest(self, timeout: Timeout = ...) -> Frame:
        """Return the newest frame that is ready, or else the next. `timeout` and the errors are `read`'s.

        After a long pause that frame is old, as the driver ran out of buffers: see `fresh`.
        """
        return self._read(PendingRead(self._options.deadline(timeout), newest=True))

    def fresh(self, timeout: Timeout = ...) -> Frame:
        """Return a frame whose exposure began after this call. `timeout` and the errors are `read`'s.

        Like `latest`, it skips nothing of a stream such as H.264, whose frames depend on earlier ones.
        """
        return self._read(PendingRead(self._options.deadline(timeout), begun_after=time.monotonic()))

    def _attempt(self, read: PendingRead) -> Frame | None:
        return self._guard.call(lambda: self._reader.attempt(read))

    def _read(self, read: PendingRead) -> Frame:
        while (frame := self._attempt(read)) is None:
            self._handle.poller.wait(read.deadline.left)
        return frame

    def __iter__(self) -> Self:
        self._reader.require_started()
        return self

    __aiter__ = __iter__

    def __next__(self) -> Frame:
        with contextlib.suppress(ClosedError, StoppedError):
            return self._read(PendingRead(self._options.deadline(), is_loop=True))
        raise StopIteration

    async def __anext__(self) -> Frame:
        import asyncio

        # Other tasks get a turn even if frames are always ready.
        await asyncio.sleep(0)
        # Tasks that share a camera take turns, or the one that is woken first would get every frame.
        async with self._turns.setdefault(asyncio.get_running_loop(), asyncio.Lock()):
            read = PendingRead(self._options.deadline(), is_loop=True)
            with contextlib.suppress(ClosedError, StoppedError):
                # Nothing is awaited once a frame has been taken, so cancelling loses none.
                while (frame := self._attempt(read)) is None:
                    await self._handle.poller.wait_async(read.deadline.left)
                return frame
        raise StopAsyncIteration

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()


def stream_of(camera: Capture) -> CaptureStream:
    """Return the stream behind a camera, for the package's own use."""
    return camera._stream
