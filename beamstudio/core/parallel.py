"""Jobs on large arrays, on every core. Jobs on small ones gain nothing, since they mostly hold Python's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from .arrays import THREADS

A = TypeVar("A")
T = TypeVar("T")
_LARGE = 50_000


def each(job: Callable[[A], T], items: Iterable[A], size: int) -> Iterator[T]:
    """The results in order, for jobs on arrays of this `size`. Items are taken only a little ahead of their turn."""
    if size < _LARGE or THREADS == 1:
        yield from map(job, items)
        return
    from threadpoolctl import threadpool_limits

    waiting: deque[Future[T]] = deque()
    # BLAS's own threads would spin on the same cores.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(THREADS) as pool:
        for item in items:
            waiting.append(pool.submit(job, item))
            if len(waiting) > THREADS:
                yield waiting.popleft().result()
        yield from (own.result() for own in waiting)
