"""What the encoder and the decoder share: finding the device and its coded format."""

import errno
import math
from dataclasses import replace

from linuxpy.video import raw

from v4l2yuv.device.codecs.m2m import M2mDevice
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.streams.stream import StreamOptions
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.enumeration import FormatDescription
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import NegotiationError
from v4l2yuv.formats.driver_format import DriverFormat
from v4l2yuv.formats.layout import Rectangle, with_visible
from v4l2yuv.formats.model import fourcc_text

_FOURCCS = {"H265": "HEVC", "VP8": "VP80", "VP9": "VP90", "AV1": "AV01", "MJPEG": "MJPG"}
_FOURCCS |= {f"MPEG{version}": f"MPG{version}" for version in (1, 2, 4)}
_STATELESS = {"S264": "H264", "S265": "HEVC", "MG2S": "MPG2", "VP8F": "VP80", "VP9F": "VP90", "AV1F": "AV01"}
_STATELESS |= {"SFWH": "FWHT"}
CMD_START, CMD_STOP = 0, 1


def fourcc_of(codec: str | int) -> str:
    """Return the fourcc of "h264", "H.265", "vp9", "V4L2_PIX_FMT_FWHT" and the like."""
    if isinstance(codec, int) and 0 <= codec < 1 << 32:
        return fourcc_text(codec)
    name = str(codec).strip().upper().removeprefix("V4L2_PIX_FMT_").replace(".", "").replace("-", "")
    return _FOURCCS.get(name, name)


def _coded_formats(node: Node, decoding: bool) -> dict[str, FormatDescription]:
    """Return the formats that a node decodes, or else those that it encodes, by fourcc."""
    listed = enumeration.formats(Port(node, output=decoding))
    return {entry.format.fourcc: entry for entry in listed if entry.flags & raw.ImageFormatFlag.COMPRESSED}


def _coded_format(node: Node, fourcc: str, decoding: bool) -> FormatDescription:
    """Return a node's entry for a coded format, or raise with what the node does instead."""
    listed = _coded_formats(node, decoding)
    if fourcc in listed and fourcc not in _STATELESS:
        return listed[fourcc]
    for name in listed.keys() & _STATELESS:
        if fourcc in (name, _STATELESS[name]):
            needs = "it needs a program that parses the bitstream, such as GStreamer's v4l2codecs"
            message = f"{node} is a stateless decoder ({name}): {needs}. v4l2yuv drives stateful codecs only."
            raise NegotiationError(message, errno.EINVAL)
    verb, opposite = ("decode", "encode") if decoding else ("encode", "decode")
    offered = ", ".join(listed or _coded_formats(node, not decoding))
    it_does = f"{verb if listed else opposite}s {offered}" if offered else "has no coded format"
    raise NegotiationError(f"{node} does not {verb} {fourcc}. It {it_does}.", errno.EINVAL)


class CodecDevice(M2mDevice):
    """An open stateful decoder or encoder. `coded` is its entry for the codec's format."""

    timeout_advice = "The stream may be corrupt, or more than this codec can do."

    def __init__(self, device: DeviceLike, codec: str, options: StreamOptions, *, decoding: bool) -> None:
        fourcc, self._is_decoder = fourcc_of(codec), decoding
        super().__init__(device, "codec", lambda node: fourcc in _coded_formats(node, decoding), options)
        with self.guard.closing_on_failure():
            self.coded = _coded_format(self.node, fourcc, decoding)

    def set_coded_format(self, size: tuple[int, int], sizeimage: int) -> DriverFormat:
        """Do S_FMT on the coded side, and return the driver's answer."""
        port = self.output if self._is_decoder else self.capture
        return port.set_format(DriverFormat(self.coded.format.code, *size, sizeimage=(sizeimage,)))


def is_padded(size: tuple[int, int], padded: tuple[int, int], limit: float = math.inf) -> bool:
    """Say whether `padded` is `size` with less than `limit` added to each side, which may be nothing."""
    return all(0 <= outer - inner < limit for inner, outer in zip(size, padded, strict=True))


def cropped(negotiated: NegotiatedFormat, size: tuple[int, int]) -> NegotiatedFormat:
    """Make only `size` visible, for a driver that pads the picture and has no rectangle to tell of it."""
    return replace(negotiated, layout=with_visible(negotiated.layout, Rectangle(0, 0, *size)))
