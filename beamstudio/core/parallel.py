"""Jobs that run ahead of their turn, on this machine's cores or elsewhere, and come back in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from .arrays import THREADS

A = TypeVar("A")
T = TypeVar("T", covariant=True)
# Jobs on smaller arrays gain nothing from threads, since they mostly hold Python's lock.
_LARGE = 50_000


class Promise(Protocol[T]):
    def result(self) -> T: ...

    def cancel(self) -> object: ...


def in_order(submitted: Iterable[Promise[T]], ahead: int) -> Generator[T, None, None]:
    """The results of jobs that are submitted as they are taken, with only `ahead` of them in flight."""
    waiting: deque[Promise[T]] = deque()
    try:
        for promise in submitted:
            waiting.append(promise)
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for promise in waiting:
            promise.cancel()


def each(job: Callable[[A], T], items: Iterable[A], size: int) -> Iterator[T]:
    """The results in order, for jobs on arrays of this `size`. Items are taken only a little ahead of their turn."""
    if size < _LARGE or THREADS == 1:
        yield from map(job, items)
        return
    from threadpoolctl import threadpool_limits

    # BLAS's own threads would spin on the same cores.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(THREADS) as pool:
        yield from in_order((pool.submit(job, item) for item in items), THREADS + 1)
