"""A live camera as the page's source. A thread reads it at its own rate, and keeps only the newest frame."""

import collections
import contextlib
import dataclasses
import threading
import time
from collections.abc import Mapping
from typing import Any

from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.capture import Capture, stream_of
from v4l2yuv.device.streams.modes import modes
from v4l2yuv.device.streams.negotiation import ANY_DECODABLE
from v4l2yuv.errors import DeviceError, DeviceGoneError, Error, FrameTimeoutError, NoSignalError, UsageError
from v4l2yuv.formats import sizes
from v4l2yuv.viewer.rendering import Json, SourceFrame, require_showable

# The last frames that were sent stay available for probes and snapshots. The camera has buffers to spare.
_FRAMES_KEPT, _BUFFERS = 3, 8
_WAIT_SECONDS, _RATE_SECONDS = 1.0, 2.0
_EDITABLE_KINDS = ("int", "int64", "bool", "menu", "intmenu", "button", "bitmask", "string")
# The page's word for each failure. The first that fits counts.
_STATES = {NoSignalError: "no signal", DeviceGoneError: "unplugged", FrameTimeoutError: "no frames"}


class CameraSource:
    """Keeps a camera streaming, and opens it again after any failure. Its methods are safe from any thread.

    `settings` are controls to set first, and `options` are `Capture`'s keyword arguments.
    """

    def __init__(self, device: DeviceLike, settings: dict[str, Any] | None = None, **options: Any) -> None:
        self._device, self._options = device, options | {"format": options.get("format") or ANY_DECODABLE}
        self._settings: dict[str, object] = {}
        self._camera: Capture | None = None
        # Held to open, close or configure the camera, and not while waiting for a frame.
        self._camera_lock = threading.RLock()
        self._frame_arrived, self._stopping = threading.Condition(), threading.Event()
        self._newest: SourceFrame | None = None
        self._sent: collections.deque[SourceFrame] = collections.deque(maxlen=_FRAMES_KEPT)
        # When each frame came, and how many the camera had given by then.
        self._arrivals: collections.deque[tuple[float, int]] = collections.deque(maxlen=512)
        self._state, self._reason = "starting", ""
        with contextlib.suppress(NoSignalError):
            self._open(self._options)
        if settings and self._camera:
            try:
                self._camera.controls.update(settings)
            except Error:
                self._close_camera()
                raise
        self._settings |= settings or {}
        self._thread = threading.Thread(target=self._run, name="v4l2yuv-view", daemon=True)
        self._thread.start()

    def _open(self, options: dict[str, Any]) -> None:
        self._close_camera()
        self._camera = Capture(self._device, **options, buffers=_BUFFERS, reconnect=True)
        self._options = options
        self._arrivals.clear()
        # Some devices reset their controls when the format changes.
        with contextlib.suppress(Error):
            self._camera.controls.update(self._settings)

    def _close_camera(self) -> None:
        camera, self._camera = self._camera, None
        if camera:
            # A name or a number may lead to another camera by now.
            self._device = stream_of(camera).port.node.path
            camera.close()

    def _receive_frame(self) -> None:
        """Wait for one frame and publish it. After any failure but a timeout, the camera is closed."""
        with self._camera_lock:
            if not self._camera and not self._stopping.is_set():
                self._open(self._options)
            if not (camera := self._camera):
                return
        try:
            frame = camera.latest(max(_WAIT_SECONDS, 3 / (camera.fps or 30)))
        except FrameTimeoutError:
            raise
        except Error:
            with self._camera_lock:
                # `change` or `close` has closed it under the read, which is no failure.
                if camera is not self._camera:
                    return
                self._close_camera()
            raise
        self._arrivals.append((time.monotonic(), camera.stats.delivered + camera.stats.skipped))
        with self._frame_arrived:
            self._newest = SourceFrame(frame, self._newest.number + 1 if self._newest else 1)
            self._state, self._reason = "live", ""
            self._frame_arrived.notify_all()

    def _run(self) -> None:
        """Receive frames until `close`. A failure becomes the page's status, and is tried again."""
        while not self._stopping.is_set():
            try:
                self._receive_frame()
            except Error as error:
                self._reason = str(error)
                self._state = next((_STATES[kind] for kind in _STATES if isinstance(error, kind)), "failed")
                self._stopping.wait(0.1 if isinstance(error, FrameTimeoutError) else _WAIT_SECONDS)

    def wait_for_frame(self, after: int) -> SourceFrame | None:
        """Return the newest frame once it is another than number `after`, or None after a second."""
        with self._frame_arrived:
            self._frame_arrived.wait_for(lambda: self._newest and self._newest.number != after, _WAIT_SECONDS)
            if not self._newest or self._newest.number == after:
                return None
            if self._newest not in self._sent:
                self._sent.append(self._newest)
            return self._newest

    def read(self, number: int) -> SourceFrame:
        """Return the frame that a page was sent under this number if it is still kept, or else the newest."""
        kept = next((each for each in list(self._sent) if each.number == number), None)
        if not (source := kept or self.wait_for_frame(-1)):
            raise DeviceError("No frame has come yet.")
        return source

    def _measured_rate(self) -> float:
        since = time.monotonic() - _RATE_SECONDS
        recent = [(when, count) for when, count in list(self._arrivals) if when > since]
        return (recent[-1][1] - recent[0][1]) / (recent[-1][0] - recent[0][0]) if len(recent) > 1 else 0

    def status(self) -> Json:
        """Return the stream's state and measured rate, and while it is open its format and `Stats`."""
        status = {"state": self._state, "why": self._reason, "rate": self._measured_rate()}
        if not (camera := self._camera):
            return status | {"name": str(self._device)}
        status |= dataclasses.asdict(camera.stats)
        status["name"] = str(stream_of(camera).port.node)
        status["format"] = camera.layout.format.name
        status["size"] = "{}x{}".format(*camera.layout.visible.size)
        status["fps"] = f"{round(camera.fps, 3):.5g}" if camera.fps else ""
        return status

    def _require_camera(self) -> Capture:
        if not self._camera:
            raise DeviceError(self._reason or "The device has not started yet.")
        return self._camera

    def modes(self) -> Mapping[str, object]:
        """Return the formats, sizes and rates for the page's menus."""
        with self._camera_lock:
            return modes(stream_of(self._require_camera()))

    def controls(self) -> list[Json]:
        """Describe each control that the page has a widget for, with its value."""
        with self._camera_lock:
            controls, found = self._require_camera().controls, []
            for name in controls:
                # One that a camera refuses must not hide the others.
                with contextlib.suppress(DeviceError):
                    if (control := controls.info(name)).kind in _EDITABLE_KINDS and not control.shape:
                        found.append(dataclasses.asdict(control) | {"value": controls[name]})
            return found

    def set_control(self, name: str, value: int | str) -> None:
        """Set a control, and remember it for when the camera is opened again."""
        with self._camera_lock:
            controls = self._require_camera().controls
            controls[name] = value
            if controls.info(name).kind != "button":
                self._settings[name] = value

    def change(self, format: str, size: str, fps: str) -> None:
        """Open the camera again with the menus' choices. If it refuses them, it resumes as it was."""
        if sides := sizes.size_of_text(size):
            require_showable(*sides)
        try:
            wanted = {"format": format or ANY_DECODABLE, "size": sides, "fps": float(fps or 0) or None}
        except ValueError:
            raise UsageError(f"{fps!r} is not a rate.") from None
        with self._camera_lock:
            previous = self._options
            if camera := self._camera:
                previous = previous | {"format": camera.layout.format, "size": camera.layout.visible.size}
            try:
                self._open(previous | wanted | {"bytesperline": None, "rows": None})
            except Error:
                self._options = previous
                raise

    def close(self) -> None:
        """Close the camera, and wait for the reading thread to end."""
        self._stopping.set()
        with self._camera_lock:
            self._close_camera()
        self._thread.join()
