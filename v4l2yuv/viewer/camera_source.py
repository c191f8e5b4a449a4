"""A camera on the page. It is read at its own pace, and only the newest frame is kept."""

import collections
import contextlib
import dataclasses
import threading
import time
from typing import Any

from v4l2yuv.decode.frame import Frame
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.capture import Capture, stream_of
from v4l2yuv.device.streams.modes import modes
from v4l2yuv.device.streams.negotiation import ANY_DECODABLE
from v4l2yuv.errors import DeviceError, DeviceGoneError, Error, FrameTimeoutError, NoSignalError, UsageError
from v4l2yuv.formats import sizes
from v4l2yuv.viewer import rendering
from v4l2yuv.viewer.file_source import Shown

# Those that a page may still point into. The camera has buffers for them.
_FRAMES_KEPT, _BUFFERS = 3, 8
_PATIENCE, _RATE_SECONDS = 1.0, 2.0
_SHOWN_KINDS = ("int", "int64", "bool", "menu", "intmenu", "button", "bitmask", "string")


class CameraSource:
    """`settings` are controls to set first, and `wish` has Capture's arguments."""

    def __init__(self, device: DeviceLike, settings: dict[str, Any] | None = None, **wish: Any) -> None:
        self._settings: dict[str, Any] = {}
        self._device, self._wish = device, wish | {"format": wish.get("format") or ANY_DECODABLE}
        self._news, self._changing = threading.Condition(), threading.RLock()
        self._newest: tuple[int, Frame] | None = None
        self._kept: dict[int, Frame] = {}
        self._counts: collections.deque[tuple[float, int]] = collections.deque(maxlen=512)
        self._status, self._is_over = ("starting", ""), threading.Event()
        self._camera: Capture | None = None
        with contextlib.suppress(NoSignalError):
            self._open(self._wish)
        if settings and self._camera:
            try:
                self._camera.controls.update(settings)
            except Error:
                self._close_camera()
                raise
        self._settings |= settings or {}
        self._thread = threading.Thread(target=self._run, name="v4l2yuv-view", daemon=True)
        self._thread.start()

    def _open(self, wish: dict[str, Any]) -> None:
        self._close_camera()
        self._camera = Capture(self._device, **wish, buffers=_BUFFERS, reconnect=True)
        self._wish = wish
        self._counts.clear()
        # Some devices forget them with their format.
        with contextlib.suppress(Error):
            self._camera.controls.update(self._settings)

    def _close_camera(self) -> None:
        camera, self._camera = self._camera, None
        if camera:
            # A name or a number may lead to another camera by now.
            self._device = stream_of(camera).port.node.path
            camera.close()

    def _step(self) -> None:
        with self._changing:
            if not self._camera and not self._is_over.is_set():
                self._open(self._wish)
            camera = self._camera
        if not camera:
            return
        try:
            frame = camera.latest(max(_PATIENCE, 3 / (camera.fps or 30)))
        except FrameTimeoutError:
            raise
        except Error:
            with self._changing:
                if camera is not self._camera:
                    return
                self._close_camera()
            raise
        self._counts.append((time.monotonic(), camera.stats.delivered + camera.stats.skipped))
        with self._news:
            self._newest, self._status = (self._newest[0] + 1 if self._newest else 1, frame), ("live", "")
            self._news.notify_all()

    def _run(self) -> None:
        while not self._is_over.is_set():
            try:
                self._step()
            except Error as error:
                kinds = {
                    NoSignalError: "no signal",
                    DeviceGoneError: "unplugged",
                    FrameTimeoutError: "no frames",
                }
                self._status = (
                    next((s for kind, s in kinds.items() if isinstance(error, kind)), "failed"),
                    str(error),
                )
                self._is_over.wait(0.1 if isinstance(error, FrameTimeoutError) else _PATIENCE)

    def newest(self, after: int) -> Shown | None:
        """Once there is one later than that serial number, or None after a while."""
        with self._news:
            self._news.wait_for(lambda: self._newest and self._newest[0] != after, _PATIENCE)
            if not self._newest or self._newest[0] == after:
                return None
            serial, frame = self._newest
            self._kept = dict([*self._kept.items(), (serial, frame)][-_FRAMES_KEPT:])
        return Shown(frame, rendering.described(frame) | {"serial": serial})

    def shown(self, serial: int) -> Shown:
        """The frame that a page was given, or else the newest."""
        if frame := self._kept.get(serial):
            return Shown(frame, rendering.described(frame) | {"serial": serial})
        if not (found := self.newest(-1)):
            raise DeviceError("No frame has come yet.")
        return found

    def status(self) -> dict[str, Any]:
        camera, now = self._camera, time.monotonic()
        recent = [entry for entry in list(self._counts) if entry[0] > now - _RATE_SECONDS]
        rate = (recent[-1][1] - recent[0][1]) / (recent[-1][0] - recent[0][0]) if len(recent) > 1 else 0
        found = {"state": self._status[0], "why": self._status[1], "rate": rate, "name": str(self._device)}
        if camera:
            found |= dataclasses.asdict(camera.stats) | {"name": str(stream_of(camera).port.node)}
            found |= {
                "format": camera.layout.format.name,
                "size": "{}x{}".format(*camera.layout.visible.size),
            }
            found["fps"] = f"{round(camera.fps, 3):.5g}" if camera.fps else ""
        return found

    def _running(self) -> Capture:
        if not self._camera:
            raise DeviceError(self._status[1] or "The device has not started yet.")
        return self._camera

    def modes(self) -> dict[str, list[Any]]:
        with self._changing:
            return modes(stream_of(self._running()))

    def controls(self) -> list[dict[str, Any]]:
        with self._changing:
            controls, found = self._running().controls, []
            for name in controls:
                # One that a camera will not give must not hide the others.
                with contextlib.suppress(DeviceError):
                    if (control := controls.info(name)).kind in _SHOWN_KINDS and not control.shape:
                        found.append(dataclasses.asdict(control) | {"value": controls[name]})
            return found

    def set_control(self, name: str, value: Any) -> None:
        with self._changing:
            (controls := self._running().controls)[name] = value
            if controls.info(name).kind != "button":
                self._settings[name] = value

    def change(self, format: str, size: str, fps: str) -> None:
        """If the device refuses, it goes on as it was."""
        if sides := sizes.size_of_text(size):
            rendering.require_showable(*sides)
        try:
            wanted = {"format": format or ANY_DECODABLE, "size": sides, "fps": float(fps or 0) or None}
        except ValueError:
            raise UsageError(f"{fps!r} is not a rate.") from None
        with self._changing:
            before = self._wish
            if camera := self._camera:
                before = before | {"format": camera.layout.format, "size": camera.layout.visible.size}
            try:
                self._open(before | wanted | {"bytesperline": None, "rows": None})
            except Error:
                self._wish = before
                raise

    def close(self) -> None:
        self._is_over.set()
        with self._changing:
            self._close_camera()
        self._thread.join()
