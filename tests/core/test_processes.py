"""Worker processes: their answers, their failures, and how many there may be."""

import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from beamstudio.core import processes
from beamstudio.core.errors import InputError
from beamstudio.core.processes import worker_count, worker_pool


def test_a_job_that_fails_warns_or_kills_its_worker_has_no_result():
    with worker_pool() as workers:
        workers.start(1)
        jobs = [
            (int, b"no"),
            (eval, "__import__('warnings').warn('careful') or 1"),
            (eval, "print('aside', flush=True) or 2"),
            (bytes.upper, b"a" * 10**6),
        ]
        jobs += [(os._exit, 1), (bytes.upper, b"a" * 10**6)]
        assert [workers.submit(*job).result(60) for job in jobs] == [None, None, 2, b"A" * 10**6, None, None]


def test_busy_workers_end_with_the_outermost_block():
    before = set(psutil.Process().children())
    with worker_pool() as workers:
        with worker_pool() as inner:
            inner.start(1)
        assert inner is workers and len(set(psutil.Process().children()) - before) == 1
        for _ in range(2):
            workers.submit(time.sleep, 600)
    assert set(psutil.Process().children()) <= before


def test_a_script_needs_no_main_guard_and_leaves_no_worker_if_it_dies(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os\nfrom beamstudio.core.processes import Workers\nworkers = Workers()\nworkers.start(1)\n"
        "print(workers.submit(eval, '__import__(\"os\").getpid()').result(), flush=True)\nos._exit(0)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pid = int(subprocess.check_output([sys.executable, script], env=environment, timeout=60))
    deadline = time.monotonic() + 30
    with suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.02)


def test_workers_take_only_the_cores_that_are_free(monkeypatch):
    monkeypatch.setattr(processes, "THREADS", 4)
    for limit, expected in {"0": 0, "1": 0, "2": 1, "64": 3, "": 3}.items():
        monkeypatch.setenv("BEAMSTUDIO_PROCESSES", limit)
        assert worker_count() == expected
    for owner, name, value in ((sys, "frozen", True), (multiprocessing, "parent_process", object)):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value, raising=False)
            assert worker_count() == 0
    monkeypatch.setenv("BEAMSTUDIO_PROCESSES", "many")
    with pytest.raises(InputError, match="BEAMSTUDIO_PROCESSES is 'many'"):
        worker_count()
