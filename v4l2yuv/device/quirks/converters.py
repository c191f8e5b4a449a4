"""What single scalers and format converters do differently, by their source in Linux 6.12."""

from typing import NamedTuple

from v4l2yuv.formats.colorimetry import Colorimetry

_BT601, _BT709 = Colorimetry("bt601"), Colorimetry("bt709")


class ConverterDriver(NamedTuple):
    # All that it has between YUV and RGB, though it agrees to others. None if its answer can be believed.
    colours: tuple[Colorimetry, ...] | None = None
    # Setting a crop sets the results' rectangle, and setting a compose rectangle the input's.
    swaps_rectangles: bool = False


_DRIVERS = {
    "vim2m": ConverterDriver(colours=(_BT601,)),
    "rockchip-rga": ConverterDriver(colours=(_BT601, _BT709)),
    "exynos-gsc": ConverterDriver(colours=(_BT601, _BT709), swaps_rectangles=True),
}


def converter_named(name: str) -> ConverterDriver:
    return _DRIVERS.get(name, ConverterDriver())
