"""What `v4l2yuv view` costs, with Chromium at the other end."""

import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from browser import browser, viewer

from v4l2yuv import Frame, Layout, pattern, save

from .tables import verdict

_SECONDS = 8
_COUNT_DRAWS = """{
  const draw = Pane.prototype.draw;
  window.drawn = 0;
  Pane.prototype.draw = async function (...given) {
    await draw.apply(this, given);
    drawn++;
    window.whenDrawn?.();
  };
}"""
# From the edit to the screen's next refresh after the picture is drawn.
_REDRAW = """new Promise((resolve) => {
  const start = performance.now(), field = document.querySelector("[name=stride]");
  window.whenDrawn = () => requestAnimationFrame(() => resolve(performance.now() - start));
  field.value = %d;
  field.dispatchEvent(new Event("input", { bubbles: true }));
})"""


def _cpu_seconds(process):
    ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def _live(page, size):
    with viewer("-d", "sim", "-s", "{}x{}".format(*size), "--fps", 30) as (process, url):
        page.open(url)
        page(_COUNT_DRAWS)
        time.sleep(1)
        cpu, drawn = _cpu_seconds(process), page("drawn")
        time.sleep(_SECONDS)
        share, rate = (_cpu_seconds(process) - cpu) / _SECONDS, (page("drawn") - drawn) / _SECONDS
    return [f"Share of one core at 30 fps, of which {rate:.1f} were drawn", verdict(share, share < 0.5)]


def _redraw(page, size):
    grainy = pattern("chart", size) * 0.9 + np.random.default_rng(1).normal(10, 3, (*size[::-1], 3))
    frame, times = Frame.from_rgb(Layout("NV12", *size), grainy.clip(0, 255).astype(np.uint8)), []
    with tempfile.TemporaryDirectory() as folder:
        save(path := Path(folder, "clip.raw"), [frame] * 2)
        with viewer(path) as (_, url):
            page.open(url)
            page(_COUNT_DRAWS)
            for more in range(16, 176, 16):
                page.until("display.current.isExact")
                time.sleep(0.2)
                times.append(page(_REDRAW % (size[0] + more)))
    usual = statistics.median(times)
    return [
        f"Median ms to redraw a changed stride; the slowest took {max(times):.0f}",
        verdict(usual, usual < 100),
    ]


def viewer_table(size, names):
    """The viewer"""
    yield ["Measure", "Value"]
    with browser() as page:
        yield _live(page, size)
        yield _redraw(page, size)
