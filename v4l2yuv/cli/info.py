import itertools
from typing import Any

from v4l2yuv.cli import options
from v4l2yuv.cli.terminal import print_json, print_table


def _print_sizes(sizes: list[dict[str, Any]]) -> None:
    from v4l2yuv.device.uapi.offers import RateRange, SizeRange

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
    from v4l2yuv.device.uapi.offers import SizeRange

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


def run(device: options.Device = None, json: options.Json = False) -> None:
    """Show a device's capabilities, its current format, and the formats that it offers."""
    from v4l2yuv.device.discovery import describe
    from v4l2yuv.device.streams import plumbing
    from v4l2yuv.device.uapi import source

    with plumbing.open_camera(device) as node, plumbing.opened_pipeline(node) as pipeline:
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
    for sensor in found.get("sensors", ()):
        _print_sensor(sensor)
    for side in ("capture", "output"):
        if side in found:
            _print_side(side, found[side])
