"""What the encoder and the decoder share: finding the coded format."""

import dataclasses
import errno

from linuxpy.video import raw

from v4l2yuv.device.codecs.m2m import M2mSession
from v4l2yuv.device.discovery.lookup import DeviceLike
from v4l2yuv.device.streams.negotiation import NegotiatedFormat
from v4l2yuv.device.uapi import enumeration
from v4l2yuv.device.uapi.enumeration import FormatDescription
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.errors import NegotiationError
from v4l2yuv.formats.layout import Layout, arguments_of
from v4l2yuv.formats.model import fourcc_text

_FOURCCS = {"H265": "HEVC", "VP8": "VP80", "VP9": "VP90", "AV1": "AV01", "MJPEG": "MJPG"}
_FOURCCS |= {f"MPEG{version}": f"MPG{version}" for version in (1, 2, 4)}
_STATELESS = {"S264": "H264", "S265": "HEVC", "MG2S": "MPG2", "VP8F": "VP80", "VP9F": "VP90", "AV1F": "AV01"}
_STATELESS |= {"SFWH": "FWHT"}
START, STOP = 0, 1


def fourcc_of(codec: str | int) -> str:
    """The fourcc of "h264", "H.265", "vp9", "V4L2_PIX_FMT_FWHT" and the like."""
    if isinstance(codec, int) and 0 <= codec < 1 << 32:
        return fourcc_text(codec)
    name = str(codec).strip().upper().removeprefix("V4L2_PIX_FMT_").replace(".", "").replace("-", "")
    return _FOURCCS.get(name, name)


def _coded_offers(node: Node, decoding: bool) -> list[FormatDescription]:
    listed = enumeration.formats(Port(node, output=decoding))
    return [entry for entry in listed if entry.flags & raw.ImageFormatFlag.COMPRESSED]


def _coded_offer(node: Node, fourcc: str, decoding: bool) -> FormatDescription:
    does = "decode" if decoding else "encode"
    listed = {entry.format.fourcc: entry for entry in _coded_offers(node, decoding)}
    if fourcc in listed and fourcc not in _STATELESS:
        return listed[fourcc]
    if stateless := [name for name in listed if name in _STATELESS and fourcc in (name, _STATELESS[name])]:
        raise NegotiationError(
            f"{node} is a stateless decoder ({stateless[0]}): it needs a program that parses the bitstream, "
            "such as GStreamer's v4l2codecs. v4l2yuv drives stateful codecs only.",
            errno.EINVAL,
        )
    others = ", ".join(entry.format.fourcc for entry in _coded_offers(node, not decoding))
    it_does = f"{'encodes' if decoding else 'decodes'} {others}" if others else "has no coded format"
    it_does = f"{does}s {', '.join(listed)}" if listed else it_does
    raise NegotiationError(f"{node} does not {does} {fourcc}. It {it_does}.", errno.EINVAL)


def cropped(negotiated: NegotiatedFormat, size: tuple[int, int]) -> NegotiatedFormat:
    """For a driver that pads the picture and has no rectangle to tell of it."""
    layout = negotiated.layout
    arguments = arguments_of(layout) | {"visible": (0, 0, *size)}
    return dataclasses.replace(
        negotiated, layout=Layout(layout.format, layout.width, layout.height, **arguments)
    )


class CodecSession(M2mSession):
    why_idle = "The stream may be corrupt, or more than this codec can do."

    def __init__(
        self, device: DeviceLike, codec: str, decoding: bool, buffers: int, memory: str, timeout: float | None
    ) -> None:
        fourcc = fourcc_of(codec)

        def suits(node: Node) -> bool:
            return any(entry.format.fourcc == fourcc for entry in _coded_offers(node, decoding))

        super().__init__(device, "codec", suits, buffers, memory, timeout)
        with self.closing_on_failure():
            self.entry = _coded_offer(self.node, fourcc, decoding)
