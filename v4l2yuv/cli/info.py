"""`v4l2yuv info`. It prints the same description as text or as JSON."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from v4l2yuv.cli import options
from v4l2yuv.cli.terminal import joined, print_json, print_table
from v4l2yuv.text import counted

if TYPE_CHECKING:
    from v4l2yuv.files.sidecar import JsonObject

_FILE_NOTES = {"fps": "{:.5g} fps", "duration": "{:.3f} s", "dropped": "{} dropped"}
_FILE_NOTES |= {"changes": "{} changes of format", "remainder": "{} bytes left over"}
_DECODED = {True: "", False: "raw bytes only"}
_FORMAT = "{format} {width}x{height}, {matrix} {range}"


def _rate(fps: float | None) -> str:
    return f", {fps:.5g} fps" if fps else ""


def _print_queue(name: str, queue: "JsonObject") -> None:
    from v4l2yuv.device.uapi.enumeration import RateRange, SizeRange

    print(f"\n{name.capitalize()}, {queue['api']}")
    if current := queue["current"]:
        print(f"  Now {_FORMAT.format(**current)}{_rate(current['fps'])}")
        print(f"  bytesperline {joined(current['bytesperline'])}; sizeimage {joined(current['sizeimage'])}")
        for violation in current["violations"]:
            print(f"  Violation: {violation}")
    for sizes, group in itertools.groupby(queue["formats"], lambda format: format["sizes"]):
        print()
        rows = [(f["name"], f["fourcc"], f["description"], _DECODED[f["decoded"]]) for f in group]
        print_table(["format", "fourcc", "description", ""], rows, "  ")
        for size in sizes:
            extent = SizeRange(size["smallest"], size["largest"])
            rates = joined(RateRange(**rate) for rate in size["fps"])
            print(f"      {extent} at {rates} fps" if rates else f"      {extent}")


def _print_sensor(sensor: "JsonObject") -> None:
    from v4l2yuv.device.uapi.enumeration import SizeRange

    print(f"\nSensor {sensor['name']!r}, {sensor['path']}\n  Now {sensor['current']}{_rate(sensor['fps'])}\n")
    rows = []
    for mode in sensor["modes"]:
        sizes = joined(SizeRange(**size) for size in mode["sizes"])
        rows.append((mode["code"], sizes, " ".join(mode["formats"])))
    print_table(["bus code", "sizes", "stored as"], rows, "  ")


def _print_device(device: "JsonObject") -> None:
    from v4l2yuv.device.uapi.source import Timings

    print("{path}: {name}\n  driver {driver}, bus {bus}".format(**device))
    print(f"  {joined(device['capabilities'])}")
    for input in device.get("inputs", ()):
        notes = (", current" if input["current"] else "") + ("" if input["has_signal"] else ", no signal")
        print(f"  input {input['number']}: {input['name']}{notes}")
    if device.get("timings"):
        print(f"  timings {Timings(**device['timings'])}")
    if standard := device.get("standard"):
        detected = device["detected_standard"]
        print(f"  standard {standard}{f'; the source sends {detected}' if detected else ''}")
    if device.get("crop"):
        print(f"  crop {joined(device['crop'], ',')}")
    for sensor in device.get("sensors", ()):
        _print_sensor(sensor)
    for name in ("capture", "output"):
        if name in device:
            _print_queue(name, device[name])


def _print_file(file: "JsonObject") -> None:
    kinds = {"y4m": "Y4M", "jpeg": "JPEG", "npy": "an array", "video": f"{file['codec']} video"}
    kind = kinds.get(file["kind"], f"a {file['kind']}")
    print(f"{file['path']}: {kind}, {counted(file['frames'], 'frame')}\n  {_FORMAT.format(**file)}")
    for key in ("bytesperline", "rows", "visible", "pixel_aspect"):
        if file.get(key) and file[key] != [0, 0, file["width"], file["height"]]:
            print(f"  {key.replace('_', ' ')} {joined(file[key])}")
    if notes := joined(text.format(file[key]) for key, text in _FILE_NOTES.items() if file[key]):
        print(f"  {notes}")


def _describe_device(device: str | None, sensor: str | None) -> "JsonObject":
    from v4l2yuv.device.discovery.describe import describe
    from v4l2yuv.device.streams.media_setup import open_camera, opened_pipeline

    with open_camera(device, sensor) as node, opened_pipeline(node, sensor) as pipeline:
        return describe(node) | ({"sensors": list(pipeline.sensors())} if pipeline else {})


def run(
    *,
    file: Annotated[str | None, options.argument("[FILE]", "In place of a device.")] = None,
    device: options.Device = None,
    json: options.Json = False,
    format: options.Format = None,
    size: options.Size = None,
    stride: options.Stride = None,
    rows: options.Rows = None,
    seek: options.SeekFlags,
    sensor: options.Sensor = None,
) -> None:
    """Show what a file holds; or a device's capabilities, its format, and those that it offers."""
    if file and device:
        raise options.misuse("-d", "give a file or a device, not both.")
    if file is None or Path(file).is_char_device():
        (print_json if json else _print_device)(_describe_device(file or device, sensor))
        return
    # These load numpy, which describing a device does not need.
    from v4l2yuv.cli import reading
    from v4l2yuv.files import recording
    from v4l2yuv.files.output_file import STDIO

    if file == STDIO or recording.is_stream(file):
        raise options.misuse("FILE", "it needs a file, and not a pipe.")
    source = reading.InputStream(file, options.FormatFlags(format, size, stride, rows), seek, None)
    assert source.recording
    (print_json if json else _print_file)(recording.describe(source.recording))
