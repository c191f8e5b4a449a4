"""Makes the files that the page's Save buttons download."""

import tempfile
import zipfile
from pathlib import Path

from v4l2yuv.files.saving import save
from v4l2yuv.viewer import rendering


def snapshot(source: rendering.SourceFrame, kind: str, channel: str) -> tuple[bytes, str]:
    """Return a file and its name: a PNG of the channel, or for another `kind` a zip of dump and sidecar."""
    frame = source.frame
    number = source.number if source.count else frame.sequence or 0
    stem = "frame-{}-{}x{}-{}".format(number, *frame.layout.visible.size, frame.layout.format)
    if kind == "png" and channel in rendering.channels(frame)[1:]:
        return rendering.encode(rendering.image(frame, channel), exact=True)[0], f"{stem}-{channel}.png"
    with tempfile.TemporaryDirectory(prefix="v4l2yuv-") as folder:
        save(path := Path(folder, f"{stem}.{'png' if kind == 'png' else 'raw'}"), frame)
        if kind != "png":
            files = list(Path(folder).iterdir())
            with zipfile.ZipFile(path := path.with_suffix(".zip"), "w") as archive:
                for each in files:
                    archive.write(each, each.name)
        return path.read_bytes(), path.name
