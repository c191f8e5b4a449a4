"""Raw frames: unpacking, the bilinear demosaic, and develop()."""

import functools

import cv2
import numpy as np
from PIL import Image

from v4l2yuv import Frame, Layout

from .inputs import PHOTOGRAPH
from .tables import noise, verdict
from .timing import copier, race

PACKED = ["SRGGB10P", "SRGGB12P", "SRGGB14P", "Y10BPACK", "IPU3_SRGGB10", "Y16_BE"]


def develop_gain(path):
    """In dB over bilinear, on a mosaic of the picture."""
    with Image.open(path) as file:
        image = np.asarray(file.convert("RGB"))
    y, x = np.indices(image.shape[:2])
    frame = Frame.from_raw(Layout("SRGGB8", *image.shape[1::-1]), image[y, x, y % 2 + x % 2])
    results = frame.rgb(), frame.develop(black=0, gains=(1, 1, 1), gamma=1)
    plain, developed = (np.mean((each - image.astype(float)) ** 2) for each in results)
    return 10 * np.log10(plain / developed)


def raw_table(size, names):
    """Raw frames, allocation included"""
    yield ["Job", "Ours ms", "Beside", "Its ms", "Ours over it"]

    def row(job, ours, name, other, most):
        times = race({"ours": ours, name: other})
        ratio = times["ours"] / times[name]
        return [job, f"{times['ours']:.2f}", name, f"{times[name]:.2f}", verdict(ratio, ratio <= most)]

    def frame_of(name):
        layout = Layout(name, *size)
        return Frame(layout, noise(sum(layout.sizeimage)))

    mosaic = frame_of("SRGGB8")
    bilinear, better = (
        functools.partial(cv2.cvtColor, mosaic.raw(), code)
        for code in (cv2.COLOR_BayerRGGB2RGB, cv2.COLOR_BayerRGGB2RGB_VNG)
    )
    yield row("SRGGB8 rgb()", mosaic.rgb, "OpenCV's bilinear", bilinear, 1)
    for frame in map(frame_of, PACKED):
        copy = copier(sum(frame.layout.sizeimage) + 2 * size[0] * size[1])
        yield row(f"{frame.layout.format} raw()", frame.raw, "a copy", copy, 3)
    job = f"SRGGB8 develop(), {develop_gain(PHOTOGRAPH):.1f} dB better than rgb()"
    yield row(job, mosaic.develop, "OpenCV's VNG", better, np.inf)
