"""Resumes a capture stream when its unplugged device returns."""

from v4l2yuv.device.controls.mapping import restore as restore_controls
from v4l2yuv.device.discovery.identity import Identity
from v4l2yuv.device.streams.capture_stream import CaptureStream
from v4l2yuv.device.streams.handle import State
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import streaming_port
from v4l2yuv.errors import DeviceError
from v4l2yuv.log import log


class Reconnector:
    """Finds a stream's device again, and gives it the format and the controls that it had."""

    def __init__(self, stream: CaptureStream) -> None:
        self._stream, self._handle = stream, stream.handle
        self._identity = Identity(stream.handle.node)

    def disconnect(self) -> None:
        """Let go of an unplugged device. Some return only once their last descriptor is closed."""
        log.warning("%s is gone; waiting for it to return.", self._handle.node)
        self._handle.reset()
        self._identity.lost(self._handle.node)
        self._handle.node.close(unplugged=True)

    def reconnect(self) -> None:
        """Stream again if the device is back."""
        stream, handle, gone = self._stream, self._handle, self._handle.node
        if not (path := self._identity.path()):
            return
        try:
            handle.node = Node(path)
            stream.port = streaming_port(handle.node, output=False)
            stream.restore()
            if handle.controls is not None:
                restore_controls(handle.controls, handle.node)
            stream.start()
            self._identity.found_at(handle.node)
            log.warning("%s is back.", handle.node)
        except DeviceError as error:
            # It may not have its permissions yet, or be in the hands of whatever probes new devices.
            log.info("%s", error)
        finally:
            # After Ctrl-C too the next read begins again, or the controls would stay with the old node.
            if handle.state is not State.STREAMING:
                handle.reset()
                handle.node.close(unplugged=True)
                handle.node = gone
