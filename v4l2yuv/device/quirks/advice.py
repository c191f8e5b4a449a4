"""Turns an errno into an error that names the device, the likely cause and the remedy."""

import errno
import grp
import os

from linuxpy.video import raw

from v4l2yuv.device.quirks.drivers import DriverQuirks, quirks_of
from v4l2yuv.errors import DeviceBusyError, DeviceError, DeviceGoneError, NoSignalError

_CLOSE_IT = "Close it there, then try again."
_OPEN_ERRORS = {
    errno.ENOENT: (DeviceError, "does not exist. `v4l2yuv list` shows the devices; 'sim' needs none."),
    errno.ENOTTY: (DeviceError, "is not a video node. `v4l2yuv list` shows those that are."),
    errno.ENODEV: (DeviceGoneError, "has no device behind it. Plug it in again."),
    errno.EBUSY: (DeviceBusyError, f"is in use by another program. {_CLOSE_IT}"),
}
_OPEN_ERRORS[errno.ENXIO] = _OPEN_ERRORS[errno.ENODEV]


def _permission_advice(path: str) -> str:
    try:
        group = grp.getgrgid(os.stat(path).st_gid).gr_name
    except (OSError, KeyError):
        group = "root"
    if group == "root":
        return "Install the project's udev rules, or in a container pass the node with --device."
    return f"It belongs to the group {group}: run `sudo usermod -aG {group} $USER`, then log in again."


def open_error(path: str, error: OSError) -> DeviceError:
    """Explain why a node could not be opened."""
    if error.errno in (errno.EACCES, errno.EPERM):
        return DeviceError(f"No permission to open {path}. {_permission_advice(path)}", error.errno)
    kind, text = _OPEN_ERRORS.get(error.errno or 0, (DeviceError, f"could not be opened: {error.strerror}."))
    return kind(f"{path} {text}", error.errno)


def dma_heap_error(error: OSError) -> DeviceError:
    """Explain why no DMA-BUF could be allocated."""
    advice = {
        errno.ENOENT: "This kernel has no DMA heaps (CONFIG_DMABUF_HEAPS_SYSTEM).",
        errno.ENOMEM: "Ask for fewer buffers or a smaller size.",
    }.get(error.errno or 0, "The project's udev rules open it to the group video.")
    return DeviceError(f"No DMA-BUF from /dev/dma_heap/system: {error.strerror}. {advice}", error.errno)


def ioctl_error(node: object, driver: DriverQuirks, caps: int, call: str, error: OSError) -> DeviceError:
    """Explain a failed call on a node. `call` is an ioctl's name without VIDIOC_, or a system call's."""
    code = error.errno
    if code == errno.ENODEV:
        return DeviceGoneError(f"{node} is gone: it was unplugged, or its driver was removed.", code)
    if code == errno.EBUSY:
        message = f"{node} is busy: it is in use by another program ({call} was refused). {_CLOSE_IT}"
        return DeviceBusyError(message, code)
    if call == "STREAMON" and code == errno.ENOSPC:
        advice = "Use a smaller size, a lower rate or MJPEG, or move the camera to another USB bus."
        return DeviceError(f"{node} cannot get enough USB bandwidth. {advice}", code)
    advice = driver.advice.get(call, "")
    if call == "STREAMON" and (code == errno.EPIPE or caps & raw.Capability.IO_MC):
        advice = "Its media pipeline may not be set up for this format. `v4l2yuv graph` prints media-ctl "
        advice += "commands for that; an ISP may need libcamera."
    elif code == errno.ENOMEM and not advice:
        advice = "Ask for fewer buffers or a smaller size, or give the kernel more CMA memory."
    elif code == errno.EIO and call in ("DQBUF", "QBUF") and not advice:
        advice = "The driver has given up on this stream. Open the device again; dmesg may say why."
    name = call if call.islower() or call.startswith("MEDIA") else f"VIDIOC_{call}"
    return DeviceError(f"{node}: {name} failed: {error.strerror}. {advice}".rstrip(), code)


def wrong_role_error(node: object, driver: DriverQuirks, role: str, wanted: str) -> DeviceError:
    """Explain that a node with this `role` cannot do what is `wanted`: "capture" or "output"."""
    nouns = {"other": "no video capture or output node", "output": "an output node"}
    noun = nouns.get(role, f"a {role} node")
    advice = driver.advice.get(f"no {wanted}", "`v4l2yuv list` shows what each node does.")
    return DeviceError(f"{node} is {noun}, and cannot {wanted} video. {advice}", errno.EINVAL)


def control_fault(driver: DriverQuirks, error: DeviceError) -> str:
    """Say what a control's errno means for this driver."""
    code = error.errno or errno.EIO
    return f"{driver.control_faults.get(code, os.strerror(code))} ({errno.errorcode.get(code, code)})"


def no_signal_error(node: object, driver: DriverQuirks, fault: str, input: object) -> NoSignalError:
    """Explain a missing signal. `fault` is a phrase such as "has no signal"."""
    advice = driver.advice.get("no signal", "Check the cable and the source.")
    return NoSignalError(f"{node} {fault} on input {input}. {advice}", errno.ENOLINK)


def no_frame_message(node: object, driver: DriverQuirks, timeout: float | None) -> str:
    """Explain a read that timed out."""
    return f"{node} sent no frame within {timeout:g} s. {driver.advice.get('no frame', '')}".rstrip()


def role_hint(path: str, driver: str, role: str) -> str | None:
    """Return a driver's warning about a node that is both a camera and an output, if it has one."""
    hint = quirks_of(driver).advice.get("both roles")
    return f"{path} {hint}" if hint and role == "loopback" else None
