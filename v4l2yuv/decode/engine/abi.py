"""The structs and constants that Python shares with C, read from the declarations in the built module.

kernels/shared.h says how C declares them. No layout is written down in Python.
"""

import ctypes
import functools
import re
from typing import Any

from v4l2yuv.decode.engine import native


@functools.cache
def _declarations(keyword: str) -> dict[str, str]:
    """The text between the braces of each "struct", "enum" or "kernel", by name."""
    return dict(re.findall(keyword + r" (\w+) {(.*?)}", "".join(native.declarations())))


@functools.cache
def _constants() -> dict[str, int]:
    found = {}
    for body in _declarations("enum").values():
        value = -1
        for name, given in re.findall(r"(\w+)(?: = (\d+))?", body):
            found[name] = value = int(given) if given else value + 1
    return found


def constant(name: str) -> int:
    """The value of a shared enum's member."""
    return _constants()[name]


def kernel_names() -> list[str]:
    """The kernels that C has registered."""
    return list(_declarations("kernel"))


def argument_struct(kernel: str) -> str | None:
    """The name of the struct that holds a kernel's arguments, if it takes any."""
    if kernel not in _declarations("kernel"):
        raise LookupError(
            f"No kernel {kernel!r} is registered. Was the C module built again after it changed?"
        )
    name = _declarations("kernel")[kernel].strip()
    return None if name == "none" else name


@functools.cache
def struct_type(name: str) -> type[ctypes.Structure]:
    """The ctypes class of a shared struct. It refuses a field that C does not declare."""
    fields = []
    if (body := _declarations("struct").get(name)) is None:
        raise LookupError(f"C declares no SHARED(struct {name} {{ ... }}). Was the module built again?")
    for struct, type_name, declarators in re.findall(r"(struct )?(\w+) ([^;]+);", body):
        element = struct_type(type_name) if struct else getattr(ctypes, "c_" + type_name.removesuffix("_t"))
        for declarator in declarators.split(","):
            field_type: Any = element
            for length in reversed(re.findall(r"\[(\w*)\]", declarator)):
                field_type *= int(length or 0) if not length.isidentifier() else constant(length)
            fields.append((declarator.partition("[")[0].strip(), field_type))
    return type(name, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})


def struct(name: str, /, **fields: object) -> ctypes.Structure:
    """A shared struct with these fields, and the rest zero. An array is given as a tuple."""
    return struct_type(name)(**fields)
