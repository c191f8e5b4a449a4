"""What a release offers and what it stores. Run with a released commit installed, it writes that down:

python tests/promises/release.py tests/promises/COMMIT
"""

import dataclasses
import enum
import inspect
import json
import os
import pickle
import re
import sys
from pathlib import Path

import typer

import v4l2yuv
from v4l2yuv import Capture, Colorimetry, Frame, Layout, Recording, cli, save

# A pickled Recording holds its file's absolute path. This one is right wherever the tests are.
HERE = Path("/proc/self/cwd")
RECORDINGS = ("dump.raw", "clip.y4m", "clip.mjpeg", "picture.png", "stack.npy")
# What a user can get hold of, though `v4l2yuv` did not export its name at first.
RETURNED = """Case Change Control Controls DeviceInfo Event Finding Input Packet PixelFormat Plane Reading
Rectangle Report SharedPlane Stats Subsampling Timings Violation""".split()  # noqa: SIM905
PADDED = Layout("NV12", 6, 4, bytesperline=8, rows=6, visible=(2, 0, 4, 4))


def _parameters(function):
    """Each one's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def _members(cls):
    names = {*dir(cls), *(name for base in cls.__mro__ for name in inspect.get_annotations(base))}
    found = {}
    for name in sorted(names - set(dir(Exception if issubclass(cls, Exception) else object)) | {"__init__"}):
        member = getattr(cls, name, None)
        ours = (getattr(member, "__module__", None) or "").startswith("v4l2yuv")
        is_protocol = name.startswith("__") and not re.search("del|state|post|attr", name)
        if ours and inspect.isroutine(member) and (is_protocol or not name.startswith("_")):
            if name != "__init__" or cls.__name__ not in RETURNED:
                found[name] = _parameters(member)
        elif not name.startswith("_") and not any(hasattr(base, name) for base in (bytes, tuple, OSError)):
            found[name] = None
    return found


def _describe(thing):
    if not inspect.isclass(thing):
        return {"parameters": _parameters(thing)} if callable(thing) else {}
    public = [
        b.__name__ for b in thing.__mro__ if b.__name__ in v4l2yuv.__all__ or b.__module__ == "builtins"
    ]
    fields = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    order = [name for name in getattr(thing, "_fields", fields) if not name.startswith("_")]
    return {"bases": public, "fields": order, "members": _members(thing)}


def _returned_types():
    for name in v4l2yuv.__all__:
        getattr(v4l2yuv, name)
    modules = [module for name, module in sys.modules.items() if name.startswith("v4l2yuv.")]
    return {
        name: cls
        for module in modules
        for name, cls in vars(module).items()
        if name in RETURNED and getattr(cls, "__module__", None) == module.__name__
    }


def _flags(command):
    return {
        f"#{index}" if p.param_type_name == "argument" else flag: {
            "required": p.required,
            "default": p.default if not isinstance(p.default, enum.Enum) else None,
            "repeats": p.multiple or p.nargs < 0,
            "switch": getattr(p, "is_flag", False),
        }
        for index, p in enumerate(sorted(command.params, key=lambda p: p.param_type_name))
        for flag in p.opts
    }


def interface():
    names = {name: getattr(v4l2yuv, name) for name in v4l2yuv.__all__} | _returned_types()
    main = typer.main.get_command(cli.app)
    return {
        "python": {name: _describe(thing) for name, thing in sorted(names.items())},
        "commands": {name: _flags(command) for name, command in {"": main, **main.commands}.items()},
    }


def frames():
    """Frame n counts up from the byte n."""
    found = [Frame(PADDED, bytes(range(n, n + 72)), Colorimetry("bt709", "full")) for n in range(3)]
    for number, frame in enumerate(found):
        frame.sequence, frame.timestamp, frame.wall_time, frame.field = number, number / 25, 1e9, 1
    return found


def checked():
    """A check that has something to find."""
    return v4l2yuv.check("sim", formats=["NV12"], sizes=[(66, 48)], align=64, frames=3)


def _write_files():
    save("dump.raw", [*frames(), frames()[0].convert("YUYV")], fps=25)
    save("clip.y4m", frames(), fps=25)
    save("picture.png", v4l2yuv.pattern("bars", (8, 2)))
    save("stack.npy", [v4l2yuv.pattern(f"solid:{colour}", (2, 2)) for colour in ("red", "blue")])
    save("clip.jpg", v4l2yuv.pattern("solid:white", (8, 8)))
    Path("clip.mjpeg").write_bytes(2 * Path("clip.jpg").read_bytes())
    Path("clip.jpg").unlink()
    Path("coded.raw").write_bytes(b"abcdefgh")
    coded = {"version": 1, "format": "H264", "width": 4, "height": 2, "bytesperline": [0], "stored": [4]}
    Path("coded.raw.json").write_text(json.dumps(coded) + "\n")


def _objects():
    types, report = _returned_types(), checked()
    Path("report.json").write_text(report.json())
    with Capture("sim", format="NV12M", size=(8, 2)) as camera:
        captured, control = camera.read(), camera.controls.info("brightness")
    packet = types["Packet"](b"abc")
    packet.keyframe = True
    device = ("/dev/video0", "Camera", "capture", "uvcvideo", "usb-1", "1", 0, (), None, None, (), None)
    errors = [v4l2yuv.LayoutError("a"), v4l2yuv.NoSignalError("b", 67), v4l2yuv.DeviceGoneError("c", 19)]
    for mistake in (lambda: Colorimetry("x"), lambda: Recording("report.json"), camera.read):
        try:
            mistake()
        except v4l2yuv.Error as error:
            errors.append(error)
    return {
        "layouts": [PADDED, Layout("MM21", 20, 30), Layout("MJPEG", 8, 8), Recording("coded.raw").layout],
        "frames": [*frames(), captured, Recording("clip.mjpeg")[0], Recording("coded.raw")[1]],
        "recordings": [*(Recording(HERE / name) for name in RECORDINGS), Recording(HERE / "dump.raw")[1::2]],
        "errors": errors,
        "report": report,
        "others": [
            *(camera.stats, control, packet, PADDED.planes[1], PADDED.violations(64)[0], PADDED.visible),
            types["Change"]("add", types["DeviceInfo"](*device)),
            types["Reading"](PADDED, 1.0),
            types["Event"]("source_change", 0, 1.0),
            types["Input"](0, "HDMI", True, True),
            types["Timings"](640, 480, 60.0, False),
        ],
    }


if __name__ == "__main__":
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    lines = (
        f' "{part}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in entries.items()) + "\n }"
        for part, entries in interface().items()
    )
    Path("interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    _write_files()
    for name, value in _objects().items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))
