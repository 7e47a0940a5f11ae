"""Jobs that run ahead of their turn, on this machine's cores or elsewhere, and come back in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from threading import Lock
from typing import Any, Protocol, TypeVar

from .arrays import THREADS

A = TypeVar("A")
T = TypeVar("T", covariant=True)
# Jobs on smaller arrays gain nothing from threads, since they mostly hold Python's lock.
_LARGE = 50_000


class Promise(Protocol[T]):
    def result(self) -> T: ...

    def cancel(self) -> object: ...


class _OneBlasThread(ContextDecorator):
    """BLAS's own threads gain nothing on small products, and on busy cores they make each wait for milliseconds.

    The limit is the whole program's, so it lasts until the last thread that asked for it is done.
    """

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            self._libraries = self._libraries or ThreadpoolController().select(user_api="blas")
            if not self._users:
                self._limit = self._libraries.limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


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
    with one_blas_thread, ThreadPoolExecutor(THREADS) as pool:
        yield from in_order((pool.submit(job, item) for item in items), THREADS + 1)
