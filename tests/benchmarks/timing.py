"""Timing in turns, so that both sides meet the same machine."""

import platform
import re
from pathlib import Path
from statistics import median
from time import perf_counter

from beamstudio.core.arrays import THREADS


def hardware():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return f"{name[1] if name else platform.processor()}, {THREADS} cores, Python {platform.python_version()}"


def race(*jobs, rounds=5):
    """Each job's median time and last answer, after one round to warm up."""
    times, answers = [[] for _ in jobs], [None] * len(jobs)
    for _ in range(rounds + 1):
        for at, job in enumerate(jobs):
            start = perf_counter()
            answers[at] = job()
            times[at].append(perf_counter() - start)
    return [median(own[1:]) for own in times], answers


def report(job, ours, peer, note=""):
    ratio = f"{peer / ours:5.2f}× faster " if ours < peer else f"{ours / peer:5.2f}× as long"
    print(f"{job:<62}{1e3 * ours:9.1f} ms beside{1e3 * peer:9.1f} ms  {ratio} {note}", flush=True)
