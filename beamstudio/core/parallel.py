"""Running jobs in parallel, on threads or on a cluster, with their results in the order of submission.

A fixed order makes sums over the results reproducible. Only a few jobs are in flight at once, which bounds the memory.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from threading import Lock
from typing import Any, Protocol, TypeVar

from .arrays import THREADS

A = TypeVar("A")
T = TypeVar("T", covariant=True)
_SMALLEST_THREADED_ARRAY = 50_000
"""NumPy releases the global interpreter lock only inside its loops. Jobs on smaller arrays spend much of their time
outside those, so threads would mostly wait for each other."""


class Promise(Protocol[T]):
    """A submitted job: what the futures of concurrent.futures and of Dask have in common."""

    def result(self) -> T:
        """Wait for the job, and return its result or raise its exception."""

    def cancel(self) -> object:
        """Withdraw the job, if that is still possible."""


class _OneBlasThread(ContextDecorator):
    """A context manager and decorator that limits BLAS to one thread.

    BLAS threads do not speed up small matrix products, and on busy cores they delay each by milliseconds. The limit
    applies to the whole process, so entries are counted, and it is lifted when the last one has left.
    """

    def __init__(self) -> None:
        self._lock, self._entry_count = Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            self._libraries = self._libraries or ThreadpoolController().select(user_api="blas")
            if not self._entry_count:
                self._limit = self._libraries.limit(limits=1)
            self._entry_count += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entry_count -= 1
            if not self._entry_count:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def results_in_order(submitted: Iterable[Promise[T]], max_pending: int) -> Generator[T, None, None]:
    """Yield the results of jobs in order, with at most `max_pending` of them in flight.

    `submitted` should be a generator that submits a job each time it is advanced. If a job fails, or the caller stops
    early, the pending jobs are cancelled.
    """
    pending: deque[Promise[T]] = deque()
    try:
        for promise in submitted:
            pending.append(promise)
            if len(pending) >= max_pending:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for promise in pending:
            promise.cancel()


def parallel_map(job: Callable[[A], T], items: Iterable[A], array_size: int) -> Iterator[T]:
    """Like map(job, items), but on several threads if the jobs are large enough to gain from it.

    `array_size` is the number of elements in the arrays that a typical job works on. `items` is consumed lazily.
    """
    if array_size < _SMALLEST_THREADED_ARRAY or THREADS == 1:
        yield from map(job, items)
        return
    with one_blas_thread, ThreadPoolExecutor(THREADS) as pool:
        yield from results_in_order((pool.submit(job, item) for item in items), THREADS + 1)
