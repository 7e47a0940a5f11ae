"""Running `beamstudio reduce` on a Dask cluster.

The cluster is monitored, so that losing the scheduler or all the workers gives one error message instead of a hang.
A worker is "usable" if it has this version of beamstudio. The times below are judgements: a longer one rides out more
of a slow network or queue, and a shorter one reports a real failure sooner.
"""

import logging
import pkgutil
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from ..._version import __version__
from ...core import progress
from ...core.errors import InputError, errors_about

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
_VERSION = "beamstudio:__version__"
"""Resolved remotely by `pkgutil.resolve_name`, which a node can run even if it lacks beamstudio."""


class Cluster:
    """A Dask client and a thread that monitors it, since a call to a dead scheduler can block for ever.

    `usable` maps the address of each usable worker to its number of threads.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._stop = client, threading.Event()
        self._versions: dict[str, object] = {}
        self.usable: dict[str, int] = {}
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

    def submit(self, work: Callable[..., Any], *arguments: Any) -> "_ClusterTask":
        """Start `work(*arguments)` on a usable worker."""
        return _ClusterTask(self, lambda workers: self._client.submit(work, *arguments, pure=False, workers=workers))


class _ClusterTask:
    """A task that only usable workers may run. If all of those leave, it is resubmitted to any that joined later."""

    def __init__(self, cluster: Cluster, start: Callable[[list[str]], Any]) -> None:
        self._cluster, self._start = cluster, start
        self._assign()

    def _assign(self) -> None:
        self._workers = self._cluster.await_workers()
        self._future = self._start(self._workers)

    def result(self) -> Any:
        while True:
            try:
                return self._future.result(timeout=_RESULT_POLL_SECONDS)
            except TimeoutError:
                self._cluster.check()
                if self._cluster.usable and self._cluster.usable.keys().isdisjoint(self._workers):
                    self._assign()

    def cancel(self) -> None:
        self._future.release()


@contextmanager
def _dask_logging_silenced() -> Iterator[None]:
    """Dask logs a traceback for each failure, which would bury the one message that explains it."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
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
    """Connect to a Dask scheduler. Any failure of the cluster within the block is raised as an InputError."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'beamstudio[cluster]'") from None
    with errors_about(address), _dask_logging_silenced():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers there ({error}). Start one with `dask scheduler`.") from None
        cluster = Cluster(client)
        try:
            _check_scheduler(client)
            yield cluster
        except KilledWorker:
            raise InputError(
                "every worker that reads one part of the scan logs dies. Give the workers more memory."
            ) from None
        except InputError:
            raise
        except Exception as error:
            threading.Event().wait(_DISCONNECT_SECONDS)
            cluster.check()
            raise InputError(f"the cluster failed ({type(error).__name__}: {error}). See its workers' logs.") from error
        finally:
            cluster.stop()
            with suppress(Exception):
                client.close(timeout=_CLOSE_SECONDS)
