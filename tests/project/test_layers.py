"""Checks the rules of docs/architecture.md by reading the package's source."""

import ast
import functools
import graphlib
import re

import pytest

from support import ROOT

PACKAGE = ROOT / "v4l2yuv"
# What each layer may import of the package, and of the libraries that belong to one layer.
ALLOWED = {
    "formats": set(),
    "decode": {"formats", "numpy"},
    "patterns": {"formats", "numpy", "decode"},
    "files": {"formats", "numpy", "decode"},
    "device": {"formats", "numpy", "decode", "patterns", "linuxpy", "pyudev"},
    "bringup": {"formats", "numpy", "decode", "patterns", "device", "files"},
    "viewer": {"formats", "numpy", "decode", "device", "files", "bringup"},
    "cli": {
        "formats",
        "numpy",
        "decode",
        "patterns",
        "device",
        "files",
        "bringup",
        "viewer",
        "typer",
        "rich",
    },
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
TREES = {module: ast.parse(path.read_text()) for module, path in FILES.items()}


def imports(module):
    """Yields (module, name) for each import in a module, within functions and under TYPE_CHECKING too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = FILES[module].relative_to(ROOT).parts[: -node.level] if node.level else ()
            source = ".".join([*package, *filter(None, [node.module])])
            for alias in node.names:
                whole = f"{source}.{alias.name}"
                yield whole if whole in FILES or source == module else source, alias.name


def folder_of(module):
    """Returns the parts of a module's folder within the package, such as ("device", "uapi")."""
    return FILES[module].parent.relative_to(PACKAGE).parts


@functools.cache
def code_of(module):
    """Returns a module's source without its comments, and in one style of quotes and spacing."""
    return ast.unparse(TREES[module])


def modules_with(pattern):
    """Returns the names of the modules whose code matches a regular expression."""
    return {module.removeprefix("v4l2yuv.") for module in FILES if re.search(pattern, code_of(module))}


def test_every_folder_is_a_layer_and_has_its_tests():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ALLOWED)
    tested = {path.parent.relative_to(ROOT / "tests").parts for path in (ROOT / "tests").rglob("test_*.py")}
    assert tested - set(map(folder_of, FILES)) == {("project",), ("promises",), ("device", "webcam")}
    assert {folder[0] for folder in tested} > set(ALLOWED)


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_run_one_way_between_layers(layer):
    governed = set(ALLOWED).union(*ALLOWED.values()) - {layer}
    sources = (
        source for module in FILES if folder_of(module)[:1] == (layer,) for source, _ in imports(module)
    )
    imported = {source.removeprefix("v4l2yuv.").partition(".")[0] for source in sources}
    assert imported & governed == ALLOWED[layer]


def test_no_import_runs_in_a_circle_between_files_or_between_neighbouring_folders():
    files = {module: {source for source, _ in imports(module) if source in FILES} for module in FILES}
    folders = {}
    for module, sources in files.items():
        for a, b in ((folder_of(module), folder_of(source)) for source in sources):
            if a != b and a[:-1] == b[:-1] and a and b:
                folders.setdefault(a, set()).add(b)
    # A circle raises CycleError, which names its members.
    assert len(list(graphlib.TopologicalSorter(files).static_order())) == len(FILES)
    assert ("device", "uapi") in graphlib.TopologicalSorter(folders).static_order()


# The standard library's own names with an underscore: those of NamedTuple and RLock.
FOREIGN = {"_asdict", "_fields", "_make", "_replace", "_is_owned"}


@pytest.mark.parametrize("module", FILES)
def test_a_leading_underscore_means_that_no_other_module_uses_it(module):
    defined, used = set(FOREIGN), set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
            (defined if own else used).add(node.attr)
    names = (used - defined) | {part for pair in imports(module) for name in pair for part in name.split(".")}
    assert [name for name in names if re.match("_[^_]", name)] == []


def test_one_module_makes_system_calls_on_a_node():
    assert modules_with(r"import fcntl") == {"device.uapi.node"}
    assert modules_with(r"select\.(e?poll|select)\(") == {"device.uapi.poller"}


def test_a_format_s_kind_is_asked_for_once():
    # The other two print it.
    assert modules_with(r"\.family\b") == {"formats.model", "cli.formats", "device.sim.node"}
    assert modules_with(r"(traits\([\w.]*\)|kind)\.name") == {"decode.conversion.kinds"}


def test_drivers_are_told_apart_in_one_place():
    assert modules_with(r"'(v4l2 loopback|uvcvideo)'") == {"device.quirks.drivers"}
    assert modules_with(r"driver(\.name)? (==|!=|in) ") == {"device.quirks.drivers"}


def test_the_matrix_and_the_range_are_guessed_in_one_place():
    assert modules_with(r"'bt\d+'\)? if .* else|if .* else (Colorimetry\()?'bt\d+'") == {
        "formats.colorimetry"
    }
    assert modules_with(r"range_in_name\(") == {"formats.model", "formats.colorimetry"}
    # The others ask for the default of a file's own format, and none for that of a conversion's target.
    assert modules_with(r"checked\(None, ") == {"formats.colorimetry", "files.index", "files.sidecar"}
