"""Graphs parsed from what `media-ctl -p` printed."""

import html
import re
import textwrap

import pytest

from v4l2yuv import Error, MediaGraph

import camera_boards as boards

TEXT = boards.pi5().printout()
PASTES = {
    "indented": textwrap.indent(TEXT, "    "),
    "quoted": textwrap.indent(TEXT, "> > ", bool),
    "CRLF": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "after a prompt": f"Hi,\npi@pi:~ $ media-ctl -p [sic\n```\n{TEXT}```\npi@pi:~ $ \nThanks",
    "rewrapped": textwrap.indent(textwrap.fill(TEXT, 60, break_on_hyphens=False), "> "),
    "from a web page": html.escape(TEXT).replace("\t", "\xa0" * 4),
    "with curly quotes": re.sub('"(.*?)"', "\u201c\\1\u201d", TEXT),
    "coloured": TEXT.replace("ENABLED", "\x1b[01;31mENABLED\x1b[0m"),
    "UTF-16": TEXT.encode("utf-16"),
    "twice": TEXT + TEXT,
    "of media-ctl 1.22": re.sub("stream:0 |, 0 routes", "", TEXT)
    .replace("SINK", "Sink")
    .replace("SOURCE", "Source"),
}
PRINTOUT_FROM_2011 = """
- entity 5: OMAP3 ISP CCDC (2 pads, 2 links)
            type V4L2 subdev subtype Unknown
\tpad0: Input [SGRBG10 4096x4096]
\t\t<- 'mt9v032 2-005c':pad0 [ACTIVE]
\tpad1: Output [SGRBG10 4096x4096]
\t\t-> 'OMAP3 ISP CCDC output':pad0 []
- entity 6: OMAP3 ISP CCDC output (1 pad, 1 link)
            type Node subtype V4L
\tpad0: Input
- entity 16: mt9v032 2-005c (1 pad, 1 link)
\tpad0: Output [SGRBG10 752x480 (1,5)/752x480]
"""


@pytest.mark.parametrize("paste", PASTES)
def test_a_printout_reads_the_same_however_it_was_pasted(paste):
    found, plain = MediaGraph.parse(PASTES[paste]), MediaGraph.parse(TEXT)
    assert (str(found), found.paths(), found.problems()) == (str(plain), plain.paths(), plain.problems())


def test_problems_name_their_entities_and_both_values():
    link, timings, formats = MediaGraph.parse(TEXT).problems()
    assert '"csi2":4 -> "rp1-cfe-csi2_ch0":0 is disabled' in link
    assert timings == '"tc358743 4-000f" receives 1920x1080p24, but its timings are set to 640x480p59.'
    assert (
        formats == '"tc358743 4-000f":0 sends RGB888_1X24 640x480, but "csi2":0 expects SRGGB10_1X10 640x480.'
    )
    board = boards.pi4_mainline()
    board.entities["unicam"].state[0] = "RGB888_1X24", 640, 480
    text = board.printout().replace("field:none", "field:interlaced", 1)
    assert (
        'sends field none, but "unicam":0 expects field interlaced' in MediaGraph.parse(text).problems()[-1]
    )


def test_the_oldest_wording_is_read():
    graph = MediaGraph.parse(PRINTOUT_FROM_2011)
    assert graph.paths() == [("mt9v032 2-005c", "OMAP3 ISP CCDC", "OMAP3 ISP CCDC output")]
    assert "SGRBG10_1X10 752x480" in graph.problems()[1]


@pytest.mark.parametrize("make", [boards.pi4_mainline, boards.pi5, boards.rkisp1])
def test_paths_rest_on_structure_and_not_on_names(make):
    board = make()
    text, aliases = board.printout(), {name: f"e{n}" for n, name in enumerate(board.entities)}
    for name, alias in aliases.items():
        text = text.replace(f'"{name}"', f'"{alias}"').replace(f": {name} (", f": {alias} (")
    found = MediaGraph.parse(board.printout()).paths()
    assert MediaGraph.parse(text).paths() == [tuple(map(aliases.get, path)) for path in found]
    assert {path[-1] for path in found} == {
        n for n, e in board.entities.items() if getattr(e, "role", "") == "picture"
    }


def test_a_printout_that_was_cut_short_says_so():
    assert "not whole" in MediaGraph.parse(TEXT[: TEXT.index("- entity 3")]).problems()[0]


def test_an_idle_branch_whose_pad_has_no_format_gets_that_of_the_path():
    text = """
    - entity 1: sensor (2 pads, 2 links)
      device node name /dev/v4l-subdev0
      pad0: Source
        -> "left":0 [ENABLED]
      pad1: Source
        -> "right":0 [ENABLED,IMMUTABLE]
    - entity 2: left (1 pad, 1 link)
      device node name /dev/video0
    - entity 3: right (1 pad, 1 link)
      device node name /dev/video1
    """
    commands = MediaGraph.parse(text).commands(format="RGB24", size=(64, 48))
    assert '"sensor":1 [fmt:RGB888_1X24/64x48' in commands[-2]
    assert commands[-1] == "v4l2-ctl -d /dev/video1 -v width=64,height=48,pixelformat=RGB3"


def dense(count):
    """Return a printout in which every entity links to every other."""
    links = "".join(f'-> "e{n}":0 []\n' for n in range(1, count))
    return "".join(f"- entity {n}: e{n} (2 pads, 9 links)\npad1: Source\n{links}" for n in range(count))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not what `media-ctl -p` prints"),
        ("[" * 200_000 + "entity 1: " * 20_000, "not what"),
        ("x" * (3 << 20), "characters"),
        (dense(100), "4096 links"),
        (dense(20), "too many to list"),
        (None, "text of a printout"),
    ],
    ids=range(6),
)
def test_absurd_input_is_refused(text, message):
    with pytest.raises(Error, match=message):
        MediaGraph.parse(text)


def test_any_damage_gives_a_graph_or_an_error_of_ours(rng):
    texts = [make().printout() for make in (boards.pi5, boards.rkisp1, boards.crossbar)] + [
        PRINTOUT_FROM_2011
    ]
    read = 0
    for round in range(400):
        parts = re.split(r"(\d+|\n)" if round % 2 else "(\n)", texts[round // 2 % 4])
        for at, other in rng.integers(len(parts), size=(8, 2)):
            parts[at] = [parts[other], "", "0", "9" * 30, "1"][rng.integers(5)]
        try:
            graph = MediaGraph.parse("".join(parts))
            read += bool([str(graph), graph.problems(), graph.commands(), graph.commands(size=(64, 48))])
        except Error:
            continue
    assert read > 100
