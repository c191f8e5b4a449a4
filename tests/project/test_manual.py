"""The manual says what the product does: its examples run, and its lists are whole."""

import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from manual import FORMATS_PAGE, PAGES, examples, page_with_format_table

import v4l2yuv
from v4l2yuv import cli

from drivers import guest, reload
from support import IN_GUEST, ROOT, command, command_here


def shell(line):
    """Its exit status, and all that it printed."""
    if IN_GUEST:
        done = command(*shlex.split(line, comments=True)[1:])
        return done.returncode, done.stdout.decode() + done.stderr
    if line.startswith("v4l2yuv check "):
        # It prints how many frames were dropped, so it needs this process's lossless_sim.
        return command_here(*shlex.split(line)[1:])
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"exec 2>&1; {line}"],
        stdout=subprocess.PIPE,
        text=True,
        timeout=100,
        env=os.environ | {"PATH": path},
    )
    return done.returncode, done.stdout


def run_example(example, names):
    if example.language == "python":
        exec(example.text, names)
    elif example.language == "console":
        # Each command is followed by what it prints, in which ... stands for anything.
        for line, shown in re.findall(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", example.text, re.M):
            printed = re.sub(r" +$", "", shell(line)[1], flags=re.M)
            assert re.fullmatch(".*".join(map(re.escape, shown.split("..."))), printed, re.S), printed
    else:
        for line in example.text.splitlines():
            status, printed = shell(line)
            assert status == 0, f"{line}\n{printed}"


@pytest.mark.parametrize(
    ("page", "place"),
    [
        (guest if place == "guest" else pytest.param)(page, place, id=f"{page.stem}-{place}")
        for page in PAGES
        for place in sorted({example.place for example in examples(page)} - {"not run"})
    ],
)
def test_the_examples_of_a_page_run_in_order(page, place, tmp_path, monkeypatch, lossless_sim):
    if place == "guest":
        reload("vivid")
    elif not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    # A camera never ends by itself.
    monkeypatch.setattr(v4l2yuv.Capture, "__iter__", lambda self: itertools.islice(iter(self.read, None), 3))
    names = {}
    for example in examples(page):
        if example.place == place:
            run_example(example, names)


def test_the_table_of_formats_is_the_code_s():
    assert FORMATS_PAGE.read_text() == page_with_format_table(), "run scripts/format-table"


def test_every_public_name_and_every_command_is_described():
    python, commands = ((ROOT / f"docs/{name}.md").read_text() for name in ("python", "commands"))
    assert [name for name in v4l2yuv.__all__ if not re.search(rf"`{name}\b", python)] == []
    assert [c.name for c in cli.app.registered_commands if f"| `{c.name}" not in commands] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_the_readme_has_one_to_each_page(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()
