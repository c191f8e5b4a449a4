import itertools
from pathlib import Path
from typing import Annotated, Any

import typer

from v4l2yuv.cli import options, reading
from v4l2yuv.cli.terminal import counted, print_json, print_table
from v4l2yuv.files.output_file import STDIO
from v4l2yuv.files.recording import described


def _print_sizes(sizes: list[dict[str, Any]]) -> None:
    from v4l2yuv.device.uapi.enumeration import RateRange, SizeRange

    for size in sizes:
        rates = ", ".join(str(RateRange(**rate)) for rate in size["fps"])
        print(f"      {SizeRange(size['smallest'], size['largest'])}{f' at {rates} fps' if rates else ''}")


def _print_side(name: str, side: dict[str, Any]) -> None:
    print(f"\n{name.capitalize()}, {side['api']}")
    if now := side["current"]:
        rate = f", {now['fps']:.5g} fps" if now["fps"] else ""
        print(f"  Now {now['format']} {now['width']}x{now['height']}, {now['matrix']} {now['range']}{rate}")
        counts = (f"{key} {', '.join(map(str, now[key]))}" for key in ("bytesperline", "sizeimage"))
        print(f"  {'; '.join(counts)}")
        for violation in now["violations"]:
            print(f"  Violation: {violation}")
    for sizes, group in itertools.groupby(side["formats"], lambda offer: offer["sizes"]):
        print()
        rows = [
            (f["name"], f["fourcc"], f["description"], "" if f["decoded"] else "raw bytes only")
            for f in group
        ]
        print_table(["format", "fourcc", "description", ""], rows, "  ")
        _print_sizes(sizes)


def _print_sensor(sensor: dict[str, Any]) -> None:
    from v4l2yuv.device.uapi.enumeration import SizeRange

    rate = f", {sensor['fps']:.5g} fps" if sensor["fps"] else ""
    print(f"\nSensor {sensor['name']!r}, {sensor['path']}\n  Now {sensor['current']}{rate}\n")
    rows = [
        (
            m["code"],
            ", ".join(str(SizeRange(**size)) for size in m["sizes"]) or "-",
            " ".join(m["formats"]) or "-",
        )
        for m in sensor["modes"]
    ]
    print_table(["bus code", "sizes", "stored as"], rows, "  ")


def _print_file(found: dict[str, Any]) -> None:
    kinds = {"y4m": "Y4M", "jpeg": "JPEG", "npy": "an array", "video": f"{found['codec']} video"}
    kind = kinds.get(found["kind"], f"a {found['kind']}")
    print(f"{found['path']}: {kind}, {counted(found['frames'], 'frame')}")
    print(f"  {found['format']} {found['width']}x{found['height']}, {found['matrix']} {found['range']}")
    for key in ("bytesperline", "rows", "visible", "pixel_aspect"):
        if found.get(key) and found[key] != [0, 0, found["width"], found["height"]]:
            print(f"  {key.replace('_', ' ')} {', '.join(map(str, found[key]))}")
    notes = {
        "fps": "{:.5g} fps",
        "duration": "{:.3f} s",
        "dropped": "{} dropped",
        "changes": "{} changes of format",
    }
    notes["remainder"] = "{} bytes left over"
    if line := ", ".join(text.format(found[key]) for key, text in notes.items() if found[key]):
        print(f"  {line}")


def run(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="In place of a device.", show_default=False)
    ] = None,
    device: options.Device = None,
    json: options.Json = False,
    format: options.Format = None,
    size: options.Size = None,
    stride: options.Stride = None,
    rows: options.Rows = None,
    frame_bytes: reading.FrameBytes = None,
    first: reading.First = 0,
    offset: reading.Offset = 0,
    sensor: options.Sensor = None,
) -> None:
    """Show what a file holds; or a device's capabilities, its format, and those that it offers."""
    if file and device:
        raise typer.BadParameter("give a file or a device, not both.", param_hint="-d")
    if file is None or Path(file).is_char_device():
        _show_device(file or device, sensor, json)
        return
    if file == STDIO or Path(file).is_fifo():
        raise typer.BadParameter("it needs a file, and not a pipe.", param_hint="FILE")
    flags = reading.Flags(format, size, stride, rows, None, None)
    source = reading.Source(file, flags, None, frame_bytes, first=first, offset=offset)
    assert source.file
    (print_json if json else _print_file)(described(source.file))


def _show_device(device: str | None, sensor: str | None, json: bool) -> None:
    from v4l2yuv.device.discovery import describe
    from v4l2yuv.device.streams import media_setup
    from v4l2yuv.device.uapi import source

    with (
        media_setup.open_camera(device, sensor) as node,
        media_setup.opened_pipeline(node, sensor) as pipeline,
    ):
        found = describe.describe(node)
        if pipeline:
            found["sensors"] = list(pipeline.sensors())
    if json:
        print_json(found)
        return
    print(f"{found['path']}: {found['name']}\n  driver {found['driver']}, bus {found['bus']}")
    print(f"  {', '.join(found['capabilities'])}")
    for entry in found.get("inputs", ()):
        notes = ["current"] * entry["current"] + ["no signal"] * (not entry["has_signal"])
        print(f"  input {entry['number']}: {', '.join([entry['name'], *notes])}")
    if found.get("timings"):
        print(f"  timings {source.Timings(**found['timings'])}")
    if standard := found.get("standard"):
        detected = found["detected_standard"]
        print(f"  standard {standard}{f'; the source sends {detected}' if detected else ''}")
    if found.get("crop"):
        print(f"  crop {','.join(map(str, found['crop']))}")
    for each in found.get("sensors", ()):
        _print_sensor(each)
    for side in ("capture", "output"):
        if side in found:
            _print_side(side, found[side])
