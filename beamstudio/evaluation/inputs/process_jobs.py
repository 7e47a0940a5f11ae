"""Sharing the slow work on many beam maps between this process and workers on the machine's other cores.

This process takes the jobs in order from the first, and the workers take batches from the last. It never waits: a job
whose result has not arrived by its turn is run here. So errors, warnings, progress and cancellation are those of a run
with no workers, and a worker that is slow or dies costs little.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from time import thread_time
from typing import Any, TypeVar

from ...core import progress
from ...core.errors import errors_about
from ...core.parallel import one_blas_thread
from ...core.processes import Workers, worker_count, worker_pool
from ..cache import Key, in_one_batch
from .packed_jobs import map_bytes, pack_job, run_packed_job, unpack_result

T = TypeVar("T")

_SECONDS_TO_START_WORKERS = 2.0
"""Workers start only if this much work is left. It is about twice the time that one takes to import its libraries."""
_SHORTEST_SHARED_JOB = 0.002
"""In seconds. Sending a small map and receiving its result takes this process about half as long."""
_BATCH_SECONDS = 0.05
"""Ten of Python's intervals between switches of thread, one of which a worker may have to wait for its next batch."""
_BATCHES_PER_WORKER = 2
"""One to run, and one that is ready for when that ends."""
_LARGEST_SHARED_BYTES = 2**25
"""Of the maps in a batch: one of 2048². A judgement: a worker needs some twenty times as much memory to analyse them.
"""


def _run_batch(compute: Callable[..., T], keys: tuple[Key, ...]) -> list[T]:
    return [compute(*key) for key in keys]


class _Sharing:
    """The workers' part in one list of jobs. `results` holds what is known so far, by the job's index."""

    def __init__(self, workers: Workers, compute: Callable[..., Any], keys: list[Key]) -> None:
        self._workers, self._compute, self._keys = workers, compute, keys
        self._batches: dict[Future[bytes | None], range] = {}
        self._first_sent, self._has_failed = len(keys), False
        self.results: dict[int, Any] = {}

    def _arguments(self, batch: range) -> Key:
        return self._compute, tuple(self._keys[index] for index in batch)

    def collect(self) -> None:
        """Take in the batches that have finished."""
        for future in [each for each in self._batches if each.done()]:
            batch = self._batches.pop(future)
            if (packed := future.result()) is None:
                self._has_failed = True
            else:
                self.results.update(zip(batch, unpack_result(packed, self._arguments(batch)), strict=True))

    def send(self, first_free: int, seconds_per_job: float) -> None:
        """Keep the workers supplied with jobs from `first_free` on, and start them if they would repay it."""
        if self._has_failed or seconds_per_job < _SHORTEST_SHARED_JOB:
            return
        if not self._workers:
            free_count = self._first_sent - first_free
            if free_count * seconds_per_job < _SECONDS_TO_START_WORKERS:
                return
            if map_bytes(self._keys[-1]) <= _LARGEST_SHARED_BYTES:
                self._workers.start(min(worker_count(), free_count))
            self._has_failed = not self._workers
        size = max(int(_BATCH_SECONDS / seconds_per_job), 1)
        while self._first_sent > first_free and len(self._batches) < _BATCHES_PER_WORKER * len(self._workers):
            batch = range(max(self._first_sent - size, first_free), self._first_sent)
            self._first_sent, arguments = batch.start, self._arguments(batch)
            if map_bytes(arguments) > _LARGEST_SHARED_BYTES:
                continue
            try:
                job = pack_job(_run_batch, arguments, "")
            except Exception:
                # An input that cannot be pickled is still a valid one.
                self._has_failed = True
                return
            self._batches[self._workers.submit(run_packed_job, job)] = batch

    def withdraw(self) -> None:
        """Cancel the batches that no worker has begun."""
        for future in self._batches:
            future.cancel()


@one_blas_thread
def _run_shared(compute: Callable[..., T], label: str, subjects: dict[Key, str], keys: list[Key]) -> list[T]:
    with worker_pool() as workers:
        sharing, timed_count, timed_seconds = _Sharing(workers, compute, keys), 0, 0.0
        results = sharing.results
        for index, key in enumerate(keys):
            if index in results:
                continue
            progress.report(label, len(results) / len(keys))
            if timed_count:
                sharing.send(index + 1, timed_seconds / timed_count)
            start = thread_time()
            with errors_about(subjects[key]):
                results[index] = compute(*key)
            # The first job also imports libraries and fills caches.
            if index:
                timed_count, timed_seconds = timed_count + 1, timed_seconds + thread_time() - start
            sharing.collect()
        sharing.withdraw()
    return [results[index] for index in range(len(keys))]


def for_each_on_cores(
    label: str, compute: Callable[..., T], keys: Sequence[Key], subjects: Sequence[str]
) -> tuple[T, ...]:
    """`for_each`, with the help of worker processes if there is enough to do. `compute` must have no side effects."""
    return in_one_batch(partial(_run_shared, compute, label, dict(zip(keys, subjects, strict=True))), keys, label)
