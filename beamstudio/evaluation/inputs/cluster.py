"""The connection to the Dask cluster of `--scheduler`.

The cluster is monitored, so that losing the scheduler or all the workers gives one error message instead of a hang.
A worker is "usable" if it has this version of beamstudio. The times below are judgements: a longer one rides out more
of a slow network or queue, and a shorter one reports a real failure sooner.
"""

import logging
import pkgutil
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import count
from time import monotonic
from typing import Any

from ..._version import __version__
from ...core import progress
from ...core.errors import InputError, errors_about, missing_library

CONNECT_SECONDS = 15
"""How long to wait for the scheduler to accept the connection."""
LOST_SECONDS = 30
"""How long the scheduler may be silent, or the cluster be without a worker that can be used."""
FIRST_WORKER_SECONDS = 600
"""A batch queue may take this long to start one."""
_ANNOUNCE_WAIT_SECONDS = 2
"""A shorter wait for workers is normal at start-up, and is not shown."""
_MONITOR_POLL_SECONDS = 0.25
"""How often the scheduler is asked for its workers."""
_WORKER_POLL_SECONDS = 0.1
"""How often a wait for a usable worker looks at the monitor's findings."""
_RESULT_POLL_SECONDS = 0.5
"""How often a wait for a result is interrupted to check the cluster."""
_DISCONNECT_SECONDS = 1
"""The time given to the client to notice that its scheduler has gone."""
_CLOSE_SECONDS = 2
"""How long closing the client may take, since the scheduler may be dead."""
_MIN_WIDTH = 16
"""Tasks are queued as if the cluster had at least this many threads, so that workers which join later find work."""
_VERSION = "beamstudio:__version__"
"""Resolved remotely by `pkgutil.resolve_name`, which a node can run even if it lacks beamstudio."""


class Cluster:
    """A Dask client and a thread that monitors it, since a call to a dead scheduler can block for ever.

    `usable` maps the address of each usable worker to its number of threads.
    """

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._stop = client, address, threading.Event()
        self._versions: dict[str, object] = {}
        self.usable: dict[str, int] = {}
        self._priorities = count(0, -1)
        self._last_reply = self._wait_start = monotonic()
        self._worker_problem, self._has_had_workers = "", False
        threading.Thread(target=self._watch, name="cluster watch", daemon=True).start()

    def _watch(self) -> None:
        while not self._stop.is_set():
            # Whatever fails here shows as silence, which `check` reports.
            with suppress(Exception):
                threads = self._client.nthreads()
                if new := [worker for worker in threads if worker not in self._versions]:
                    self._versions |= self._client.run(pkgutil.resolve_name, _VERSION, workers=new, on_error="return")
                self.usable = {worker: n for worker, n in threads.items() if self._versions.get(worker) == __version__}
                self._worker_problem = self._why_unusable(list(threads))
                self._last_reply = monotonic()
            self._stop.wait(_MONITOR_POLL_SECONDS)

    def _why_unusable(self, workers: list[str]) -> str:
        if not workers:
            return "its workers have gone. Start more with `dask worker`" if self._versions else ""
        version = self._versions.get(workers[0])
        problem = f"have beamstudio {version}" if isinstance(version, str) else "cannot import beamstudio"
        return f"its workers {problem}. Install beamstudio {__version__} on every node"

    def stop(self) -> None:
        """Stop the monitoring thread."""
        self._stop.set()

    def check(self) -> None:
        """Raise InputError if the scheduler is lost, or if there has been no usable worker for too long.

        A shorter wait is reported as progress, which also lets the user cancel it.
        """
        now = monotonic()
        if self._client.status != "running" or now - self._last_reply > LOST_SECONDS:
            raise InputError("the Dask scheduler was lost, and nothing was written. Start it again, and repeat this.")
        if self.usable:
            self._wait_start = now
            return
        if self._worker_problem and not self._has_had_workers:
            self._wait_start, self._has_had_workers = now, True
        timeout_seconds = LOST_SECONDS if self._worker_problem else FIRST_WORKER_SECONDS
        if now - self._wait_start > timeout_seconds:
            why = self._worker_problem or "none has connected. Start some with `dask worker`"
            raise InputError(f"the cluster has had no usable worker for {timeout_seconds} s: {why}.")
        if now - self._wait_start > _ANNOUNCE_WAIT_SECONDS:
            progress.report_wait(
                f"Waiting up to {timeout_seconds} s for a usable worker", (now - self._wait_start) / timeout_seconds
            )

    def await_workers(self) -> list[str]:
        """Wait until there is a usable worker, and return the addresses of all of them."""
        while True:
            self.check()
            if workers := list(self.usable):
                return workers
            self._stop.wait(_WORKER_POLL_SECONDS)

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Raise any failure of the cluster within the block as an InputError that names the scheduler."""
        with errors_about(self._address), _dask_warnings_silenced():
            try:
                yield
            except InputError:
                raise
            except Exception as error:
                threading.Event().wait(_DISCONNECT_SECONDS)
                self.check()
                cause = f"{type(error).__name__}: {error}"
                raise InputError(f"the cluster failed ({cause}). See its workers' logs.") from error

    @contextmanager
    def working_on(self, task_input: str) -> Iterator[int]:
        """A block in which to submit tasks, once there is a worker. It gives the number of threads to keep busy.

        `task_input` says what one task reads, for an error message.
        """
        from distributed import KilledWorker

        self._wait_start = monotonic()
        with self.explaining_failures():
            self.await_workers()
            try:
                yield max(sum(self.usable.values()), _MIN_WIDTH)
            except KilledWorker:
                raise InputError(f"every worker that reads {task_input} dies. Give the workers more memory.") from None

    def submit(self, work: Callable[..., Any], *arguments: Any) -> "_ClusterTask":
        """Start `work(*arguments)` on a usable worker.

        Earlier tasks run first. Dask would take tasks that arrive together in reverse, and since results are collected
        in order, all the others would then wait in the workers' memory for the first.
        """
        options = {"pure": False, "priority": next(self._priorities)}
        return _ClusterTask(self, lambda workers: self._client.submit(work, *arguments, workers=workers, **options))


def _fetch(task: Any) -> Future[Any]:
    """Wait for a Dask future's result on a thread.

    Dask's own timeout abandons the transfer, so a result that takes longer than that to send would never arrive.
    """
    fetched = Future[Any]()

    def receive() -> None:
        try:
            fetched.set_result(task.result())
        except BaseException as error:
            fetched.set_exception(error)

    threading.Thread(target=receive, name="cluster result", daemon=True).start()
    return fetched


class _ClusterTask:
    """A task that only usable workers may run. If all of those leave, it is resubmitted to any that joined later."""

    def __init__(self, cluster: Cluster, start: Callable[[list[str]], Any]) -> None:
        self._cluster, self._start = cluster, start
        self._assign()

    def _assign(self) -> None:
        self._workers = self._cluster.await_workers()
        self._future = self._start(self._workers)

    def result(self) -> Any:
        fetched = _fetch(self._future)
        while not wait([fetched], _RESULT_POLL_SECONDS).done:
            self._cluster.check()
            if self._cluster.usable and self._cluster.usable.keys().isdisjoint(self._workers):
                self.cancel()
                self._assign()
                fetched = _fetch(self._future)
        return fetched.result()

    def cancel(self) -> None:
        self._future.release()


def _dask_warnings_silenced() -> AbstractContextManager[object]:
    return warnings.catch_warnings(action="ignore")


@contextmanager
def _dask_logging_silenced() -> Iterator[None]:
    """Dask logs a traceback for each failure, which would bury the one message that explains it."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _check_scheduler(client: Any) -> None:
    try:
        client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except (ImportError, AttributeError):
        raise InputError("the scheduler cannot import beamstudio. Install it there, as on every worker.") from None


@contextmanager
def connect_to_cluster(address: str) -> Iterator[Cluster]:
    """Connect to a Dask scheduler for the length of the block. Use it through `Cluster.working_on`."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_library("--scheduler needs Dask", "'dask[distributed]'") from None
    with _dask_logging_silenced():
        try:
            with _dask_warnings_silenced():
                client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            with errors_about(address):
                cause = f"no Dask scheduler answers there ({error})."
                raise InputError(f"{cause} Start one with `dask scheduler`.") from None
        cluster = Cluster(client, address)
        try:
            with cluster.explaining_failures():
                _check_scheduler(client)
            yield cluster
        finally:
            cluster.stop()
            with suppress(Exception), _dask_warnings_silenced():
                client.close(timeout=_CLOSE_SECONDS)
