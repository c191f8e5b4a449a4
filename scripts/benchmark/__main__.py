"""Prints the benchmark's tables as Markdown. docs/speed.md explains the method."""

import argparse
import functools
import platform
import re
from pathlib import Path

from v4l2yuv import FORMATS
from v4l2yuv.decode import engine

from . import gil, jobs, overhead, peers, sensors, tables, timing, viewing

NAMES = [entry.name for entry in FORMATS]
TABLES = {
    "jobs": jobs.job_table,
    "conversions": tables.conversion_table,
    "gil": gil.gil_table,
    "peers": tables.peer_table,
    "formats": tables.format_table,
    "yuv": tables.sample_table,
    "raw": sensors.raw_table,
    "viewer": viewing.viewer_table,
    "overhead": overhead.overhead_table,
}
SIZES = {"1080p": (1920, 1080), "4K": (3840, 2160)}

parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
parser.add_argument("--table", choices=TABLES, action="append", help="only this table")
parser.add_argument("--size", choices=SIZES, action="append", help="only this size")
parser.add_argument("--format", choices=NAMES, action="append", metavar="NAME", help="only this format")
parser.add_argument("--job", metavar="TEXT", help="only the jobs table's rows with this in their name")
parser.add_argument("--runs", type=int, default=1, help="keep the best times of so many, on a noisy machine")
chosen = parser.parse_args()
chosen_tables = chosen.table or (["jobs"] if chosen.job else TABLES)

cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
print(f"{cpu[1] if cpu else platform.machine()}; kernels: {engine.level()}; {peers.versions()}")
for runs_left in reversed(range(chosen.runs)):
    timing.start_over()
    show = (lambda text: None) if runs_left else functools.partial(print, flush=True)
    for table in chosen_tables:
        for size in [""] if table == "overhead" else chosen.size or SIZES:
            show(f"\n### {TABLES[table].__doc__}{size and f', {size}'}\n")
            options = {"text": chosen.job} if table == "jobs" and chosen.job else {}
            for number, row in enumerate(TABLES[table](SIZES.get(size), chosen.format or NAMES, **options)):
                show(f"| {' | '.join(row)} |")
                if not number:
                    show("|---" * len(row) + "|")
