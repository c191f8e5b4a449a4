"""The architecture's rules, held by reading the source."""

import ast

import pytest

from support import ROOT

PACKAGE = ROOT / "v4l2yuv"
# What each layer may import of the package, and of the libraries that belong to one layer.
ALLOWED = {
    "formats": set(),
    "decode": {"formats", "numpy"},
    "files": {"formats", "numpy", "decode"},
    "device": {"formats", "numpy", "decode", "linuxpy", "pyudev"},
    "bringup": {"formats", "numpy", "decode", "linuxpy", "device", "files"},
    "cli": {"formats", "numpy", "decode", "device", "files", "bringup", "typer", "rich"},
}


def imports(path):
    """Layers and libraries, imports within functions included."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
        else:
            continue
        yield from (name.removeprefix("v4l2yuv.").partition(".")[0] for name in names)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ALLOWED)


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_run_one_way(layer):
    governed = set(ALLOWED).union(*ALLOWED.values())
    used = {name for path in (PACKAGE / layer).glob("*.py") for name in imports(path)}
    assert used & governed == ALLOWED[layer]


def test_one_module_makes_system_calls_on_a_node():
    assert [path.name for path in PACKAGE.glob("*/*.py") if "fcntl" in imports(path)] == ["node.py"]
