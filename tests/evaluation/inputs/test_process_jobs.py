"""Jobs that are shared with a real worker process, against the same jobs without it."""

import os
import threading
from concurrent.futures import wait
from itertools import count

import numpy as np
import pytest

import beamstudio as bs
from beamstudio.core import processes, progress
from beamstudio.core.errors import InputError
from beamstudio.evaluation.inputs import process_jobs
from beamstudio.evaluation.inputs.process_jobs import for_each_on_cores
from tests.support import grid, lopsided, window


@pytest.fixture(scope="module")
def workers():
    pool = processes.Workers()
    pool.start(1)
    yield pool
    pool.stop()


@pytest.fixture
def received(workers, monkeypatch):
    """The results that came from the worker. Every job seems to take a second, and the worker is waited for."""
    results, unpack, collect = [], process_jobs.unpack_result, process_jobs._Sharing.collect

    def recording(*arguments):
        results.extend(batch := unpack(*arguments))
        return batch

    monkeypatch.setattr(process_jobs, "unpack_result", recording)
    monkeypatch.setattr(process_jobs, "thread_time", count().__next__)
    monkeypatch.setattr(process_jobs._Sharing, "collect", lambda self: (wait(self._batches, 60), collect(self)))
    token = processes._workers.set(workers)
    yield results
    processes._workers.reset(token)


def run(compute, job_count=8):
    return for_each_on_cores("Testing", compute, [(n,) for n in range(job_count)], [f"d{n}" for n in range(job_count)])


def test_maps_give_the_same_curves_and_warnings(received, monkeypatch):
    images = lopsided(*grid(41, 2.5)) + np.random.default_rng(0).normal(0, 1e-3, (5, 41, 41))
    beams = [bs.beam_from_array(image, "2.5arcmin", name=f"d{n}") for n, image in enumerate(images)]
    shared = window(beams, lmax=1500, errors=True)
    assert [type(each).__name__ for each in received] == 2 * ["MeasuredBeam"] + 2 * ["FlatSkyModes"]
    assert any(np.shares_memory(received[0].shape.values, beam._input.data.shape.values) for beam in beams)
    monkeypatch.setattr(process_jobs, "_SHORTEST_SHARED_JOB", np.inf)
    alone = window(beams, lmax=1500, errors=True)
    assert len(received) == 4 and shared.warnings == alone.warnings != []
    for name in ("window2", "b2_ms", "b2_error"):
        np.testing.assert_allclose(getattr(shared, name), getattr(alone, name), rtol=1e-10)


def test_results_are_in_order_and_progress_rises(received):
    shown = []
    with progress.listening(lambda _, fraction: shown.append(fraction)):
        numbers, pids = zip(*run(lambda n: (n, os.getpid())), strict=True)
    assert numbers == tuple(range(8)) and len(set(pids)) == 2
    assert shown == sorted(set(shown)) and shown[-1] < 1


def test_the_first_error_is_raised_with_its_subject(received):
    def compute(n):
        if n >= 6:
            raise InputError("bad map.")

    with pytest.raises(InputError, match=r"^d6: bad map"):
        run(compute)


def test_a_job_that_cannot_be_sent_is_run_here(received):
    lock = threading.Lock()
    assert run(lambda n: n + lock.locked()) == tuple(range(8)) and not received


def test_workers_start_only_for_long_work_and_end_when_it_is_cancelled(monkeypatch):
    events = []
    monkeypatch.setattr(processes.Workers, "start", lambda self, _: events.append("start"))
    monkeypatch.setattr(processes.Workers, "stop", lambda self: events.append("stop"))
    monkeypatch.setattr(process_jobs, "thread_time", count(step=0.01).__next__)
    run(abs, 100)

    def cancel(_, fraction):
        if fraction > 0.5:
            raise progress.Cancelled

    with progress.listening(cancel), pytest.raises(progress.Cancelled):
        run(abs, 300)
    assert events == ["stop", "start", "stop"]
