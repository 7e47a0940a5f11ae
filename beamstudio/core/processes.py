"""Worker processes on this machine, for jobs that hold the global interpreter lock and so gain nothing from threads.

A worker is a fresh interpreter that reads jobs from a pipe. Unlike those of `multiprocessing`, it does not import the
user's script, which therefore needs no `__main__` guard. It ends when the pipe closes, even if its parent was killed.

Workers only assist. A job that fails or warns on one has no result, and the caller runs it again itself.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from queue import SimpleQueue

from .arrays import THREADS
from .errors import InputError

_LIMIT_VARIABLE = "BEAMSTUDIO_PROCESSES"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "DUCC0_NUM_THREADS"), "1")


def worker_count() -> int:
    """How many workers may run beside this process: one for each other core that it may use.

    A bundle has no interpreter to start. In a pool of `multiprocessing` or Dask, the other cores are already in use.
    """
    multiprocessing = sys.modules.get("multiprocessing")
    if getattr(sys, "frozen", False) or not sys.executable or (multiprocessing and multiprocessing.parent_process()):
        return 0
    limit = os.environ.get(_LIMIT_VARIABLE) or str(THREADS)
    if not limit.isdecimal():
        raise InputError(f"{_LIMIT_VARIABLE} is {limit!r}. Set it to a number of processes, such as 1, or unset it.")
    return max(min(int(limit), THREADS) - 1, 0)


def serve() -> None:
    """A worker's main loop: answer each (function, argument) on the standard input with its result, or with None."""
    jobs, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    # Anything that a library prints must stay out of the replies.
    os.dup2(2, 1)
    while jobs.peek(1):
        function, argument = pickle.load(jobs)
        result = None
        with warnings.catch_warnings(record=True) as raised, suppress(Exception):
            result = function(argument)
        pickle.dump(None if raised else result, replies)
        replies.flush()


class Workers:
    """A pool of worker processes, which is empty until it is started. Get one from `worker_pool`."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._threads: ThreadPoolExecutor | None = None

    def __len__(self) -> int:
        return len(self._processes)

    def start(self, count: int) -> None:
        """Start this many workers, or as many as the system allows, without waiting for them."""
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        with suppress(OSError):
            for _ in range(count):
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
                )
                self._processes.append(process)
                self._idle.put(process)
        if self._processes:
            self._threads = ThreadPoolExecutor(len(self), "worker pipe")

    def submit(self, function: Callable[[bytes], bytes], argument: bytes) -> Future[bytes | None]:
        """Run `function(argument)` on the next free worker. The result is None if it raises or warns, or that dies."""
        assert self._threads
        return self._threads.submit(self._exchange, function, argument)

    def _exchange(self, function: Callable[[bytes], bytes], argument: bytes) -> bytes | None:
        process = self._idle.get()
        assert process.stdin and process.stdout
        try:
            pickle.dump((function, argument), process.stdin)
            process.stdin.flush()
            result: bytes | None = pickle.load(process.stdout)
        except Exception:
            process.kill()
            return None
        finally:
            self._idle.put(process)
        return result

    def stop(self) -> None:
        """End the workers at once, whatever they are doing."""
        for process in self._processes:
            process.kill()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            # Leaving this block closes the pipes, which may hold part of a job, and collects the exit status.
            with suppress(OSError), process:
                pass


_workers: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def worker_pool() -> Iterator[Workers]:
    """A pool whose workers end with the block. Nested blocks share the outermost one's, so that it starts only once."""
    if (workers := _workers.get()) is not None:
        yield workers
        return
    token = _workers.set(workers := Workers())
    try:
        yield workers
    finally:
        _workers.reset(token)
        workers.stop()
