"""Whole jobs beside the peers. Every contender starts from the same bytes."""

from . import box_jobs, image_jobs, mjpeg_jobs, repacking_jobs, tensor_jobs
from .job import check_same_picture
from .tables import verdict
from .timing import capped, race


def all_jobs(size, names):
    """Each call makes them anew, with frames and buffers of their own."""
    if "NV12" in names:
        for module in (image_jobs, tensor_jobs, box_jobs, mjpeg_jobs):
            yield from module.jobs(size)
    yield from repacking_jobs.jobs(size, names)


def _row(name, times, peers, target=None):
    best = min(peers, key=times.get)
    slower = [way for way in sorted(times, key=times.get) if way != "ours" and times[way] > times[best]]
    lead = times[best] / times["ours"]
    return [
        name,
        f"{times['ours']:.3f}",
        f"{times[best]:.3f}",
        best,
        verdict(lead, not target or lead >= target),
        f"{target:g}" if target else "",
        "; ".join(f"{way} {times[way]:.3f}" for way in slower),
    ]


def job_table(size, names, text=""):
    """Whole jobs against the fastest peer"""
    yield ["Job", "Ours ms", "Peer ms", "Peer", "Lead", "Target", "Slower ways, ms"]
    for job in all_jobs(size, names):
        if text.lower() not in job.name.lower():
            continue
        with capped(job.level):
            check_same_picture(job)
            times = race({"ours": job.ours} | job.peers | job.other_methods)
        yield _row(job.name, times, job.peers, job.target)
        if min(job.peers | job.other_methods, key=times.get) in job.other_methods:
            yield _row("The same, against a faster method", times, job.other_methods)
