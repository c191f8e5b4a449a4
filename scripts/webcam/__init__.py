"""A USB webcam in software, for the guest. It speaks USB/IP to vhci-hcd, so the real uvcvideo drives it."""

import os
import signal
import socket
import subprocess
import time
import traceback
from pathlib import Path
from typing import NoReturn

from webcam import usbip
from webcam.camera import Camera
from webcam.switches import Switches

_HUB = Path("/sys/devices/platform/vhci_hcd.0")
_HIGH_SPEED = 3
_HANG_TIMEOUT = 600


class Webcam:
    """A software webcam that is plugged in from its creation until `unplug`.

    `switches` is parsed by `Switches.parse`. `path` is the video capture node, and `metadata` the metadata
    node. The device itself runs in a forked process.
    """

    def __init__(self, switches: str = "") -> None:
        self.switches = Switches.parse(switches)
        if not (_HUB.exists() and Path("/sys/module/uvcvideo").exists()):
            subprocess.run(["modprobe", "-a", "vhci-hcd", "uvcvideo"], check=True)
            Path("/sys/module/usbcore/parameters/autosuspend").write_text("-1")
        ours, theirs = socket.socketpair()
        with ours, theirs:
            (_HUB / "attach").write_text(f"{self.switches.port} {theirs.fileno()} 1 {_HIGH_SPEED}")
            self._process = os.fork()
            if self._process == 0:
                self._serve(ours)
        self._await_nodes(2)
        self.path, self.metadata = self._nodes()

    def _serve(self, link: socket.socket) -> NoReturn:
        """Runs the device in the child process, until the kernel hangs up or the process is killed."""
        try:
            # A descriptor that stayed open here would keep another device busy.
            os.closerange(3, link.fileno())
            os.closerange(link.fileno() + 1, 1024)
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            usbip.serve(link, Camera(self.switches))
        except ConnectionError:
            pass
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)

    def _nodes(self) -> list[str]:
        """Returns the video nodes that uvcvideo has made for this port, lowest number first."""
        found = _HUB.glob(f"usb*/*-{self.switches.port + 1}/*:1.0/video4linux/video*")
        return [f"/dev/{node.name}" for node in sorted(found, key=lambda node: int(node.name[5:]))]

    def _await_nodes(self, count: int) -> None:
        """Waits until the port has `count` nodes and udev has seen them. With none, it must be free too."""
        end = time.monotonic() + _HANG_TIMEOUT
        while len(self._nodes()) != count or (not count and self._is_attached()):
            if time.monotonic() > end:
                raise TimeoutError(f"The webcam has the nodes {self._nodes()}, not {count}. See dmesg.")
            time.sleep(0.05)
        subprocess.run(["udevadm", "settle"], check=True)

    def _is_attached(self) -> bool:
        return any(_HUB.glob(f"usb*/*-{self.switches.port + 1}"))

    def unplug(self) -> None:
        """Disconnects the webcam abruptly, and waits until its nodes are gone."""
        if self._process:
            os.kill(self._process, signal.SIGKILL)
            os.waitpid(self._process, 0)
            self._process = 0
            self._await_nodes(0)

    def __enter__(self) -> "Webcam":
        return self

    def __exit__(self, *exception: object) -> None:
        self.unplug()
