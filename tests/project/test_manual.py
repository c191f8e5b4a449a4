"""Tests the manual: its examples run, its links lead somewhere, and it describes every public name."""

import contextlib
import inspect
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pytest
from browser import fetched, viewer
from manual import FORMATS_PAGE, PAGES, examples, page_with_format_table

import v4l2yuv
from v4l2yuv import cli

from drivers import assert_vector_kernels, guest, reload, run
from support import IN_GUEST, ROOT, command, command_here
from webcam import Webcam


def run_viewer(arguments):
    """Starts the viewer, fetches its picture and ends it with Ctrl-C. Returns its exit status."""
    with viewer(*arguments) as (process, url):
        assert len(fetched(url.replace("/?", "/picture?"), b"{}")) > 500
        process.send_signal(signal.SIGINT)
        return process.wait()


def shell(line, is_compared=False):
    """Runs a line of a shell example, and returns its exit status and all that it printed.

    A plain v4l2yuv command is forked, which is faster but gives stderr after stdout. If the output
    `is_compared` with the manual's, the host uses a real shell, which keeps the order.
    """
    words = shlex.split(line, comments=True)
    if words[:2] == ["v4l2yuv", "view"]:
        return run_viewer(words[2:]), ""
    if words[0] == "v4l2yuv" and words[-3:] == ["|", "sh", "-e"]:
        return 0, run("sh", "-e", input=command(*words[1:-3]).stdout).decode()
    if not IN_GUEST and words[:2] == ["v4l2yuv", "check"]:
        # It prints how many frames were dropped, so it needs this process's lossless_sim.
        return command_here(*words[1:])
    if words[0] == "v4l2yuv" and not {"|", "&&", ">"} & {*words} and (IN_GUEST or not is_compared):
        done = command(*words[1:], status=None)
        return done.returncode, done.stdout.decode(errors="replace") + done.stderr
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"exec 2>&1; {line}"],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PATH": path},
    )
    return done.returncode, done.stdout


def run_example(example, names):
    """Runs one example. `names` is the namespace that a page's Python examples share."""
    if example.language == "python" and "__main__" in example.text:
        Path("example.py").write_text(example.text)
        run(sys.executable, "example.py")
    elif example.language == "python":
        exec(example.text, names)
    elif example.language == "console":
        # Each command is followed by what it prints, in which ... stands for anything.
        for line, shown in re.findall(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", example.text, re.M):
            printed = re.sub(r" +$", "", shell(line, is_compared=True)[1], flags=re.M)
            assert re.fullmatch(".*".join(map(re.escape, shown.split("..."))), printed, re.S), printed
    else:
        for line in example.text.splitlines():
            status, printed = shell(line)
            assert status == 0, f"{line}\n{printed}"


@pytest.mark.parametrize(
    ("page", "place"),
    [
        (pytest.param if place == "host" else guest)(page, place, id=f"{page.stem}-{place}")
        for page in PAGES
        # test_models.py runs the example that needs a model.
        for place in sorted({example.place for example in examples(page)} - {"models", "not run"})
    ],
)
def test_the_examples_of_a_page_run_in_order(page, place, tmp_path, monkeypatch, lossless_sim):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    with contextlib.ExitStack() as stack:
        if place == "guest":
            reload("vivid")
            stack.callback(run, "modprobe", "-r", "vimc", "vim2m")
        elif place == "webcam":
            run("modprobe", "-r", "vivid")
            stack.callback(reload, "vivid")
            stack.enter_context(Webcam(""))
        elif not shutil.which("ffmpeg"):
            pytest.skip("needs ffmpeg")
        names = {}
        for example in examples(page):
            if example.place == place:
                run_example(example, names)


def test_the_readme_s_first_command_gives_a_picture(tmp_path):
    program, *arguments = shlex.split(examples(PAGES[0])[0].text.splitlines()[0], comments=True)
    run(ROOT / program, *arguments, cwd=tmp_path)
    assert v4l2yuv.Recording(tmp_path / "frame.png")[0].rgb()[0, 0].tolist() == [255] * 3


def test_the_readme_s_first_command_runs_on_the_vector_kernels(tmp_path):
    _, *arguments = shlex.split(examples(PAGES[0])[0].text.splitlines()[0], comments=True)
    assert_vector_kernels(*arguments, cwd=tmp_path)


def test_the_table_of_formats_is_the_code_s():
    assert FORMATS_PAGE.read_text() == page_with_format_table(), "run scripts/format-table"


def words_about(name, page):
    """Returns the words in code marks in a name's own section, or else in its rows of tables."""
    section = re.search(rf"^#+ `{name}\b.*?(?=^#|\Z)", page, re.M | re.S)
    text = section[0] if section else "\n".join(re.findall(rf"^\| [^|]*`{name}\b.*", page, re.M))
    if hasattr(getattr(v4l2yuv, name), "close"):
        text += page.partition("## Streams")[2].partition("\n#")[0]
    return set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", text))))


def arguments_of(function):
    """Returns the names of a function's parameters, apart from *args and **kwargs."""
    found = inspect.signature(function).parameters.values()
    return {each.name for each in found if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)}


def words_needed(thing):
    """Returns what the manual must name: a function's parameters, or a class's members and parameters."""
    if inspect.isfunction(thing):
        return arguments_of(thing)
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return set()
    own = [base for base in thing.__mro__ if base.__module__.startswith("v4l2yuv")]
    members = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    members |= {name for base in own for name in re.findall(r"self\.(\w+)", inspect.getsource(base))}
    members = {name for name in members if name[0] != "_"} - {*dir(Mapping), *dir(Sequence)}
    methods = [getattr(thing, name) for name in members if inspect.isroutine(getattr(thing, name, None))]
    is_made_by_users = "__init__" in vars(thing) and thing is not v4l2yuv.Controls
    found = members.union(*map(arguments_of, [*methods, *[thing] * is_made_by_users]))
    return {name for name in found if name[0] != "_"} - {"self"}


@pytest.mark.parametrize("name", v4l2yuv.__all__)
def test_a_public_name_is_described_with_all_its_members_and_arguments(name):
    page = (ROOT / "docs/python.md").read_text()
    assert {name, *words_needed(getattr(v4l2yuv, name))} - words_about(name, page) == set()


def test_every_command_is_described():
    page = (ROOT / "docs/commands.md").read_text()
    assert [c.name for c in cli.app.registered_commands if f"| `{c.name}" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_the_readme_has_one_to_each_page(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()
