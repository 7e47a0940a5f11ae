"""A Dask cluster, watched so that a lost scheduler or a lack of workers ends in one message."""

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
from ...core.errors import InputError, about

CONNECT_SECONDS = 15
LOST_SECONDS = 30
"""How long the scheduler may be silent, or the cluster be without a worker that can be used."""
FIRST_WORKER_SECONDS = 600
"""A batch queue may take this long to start one."""
_VERSION = "beamstudio:__version__"


class Cluster:
    """Calls to a dead scheduler can block for ever, so a thread of its own makes them."""

    def __init__(self, client: Any) -> None:
        self._client, self._stop = client, threading.Event()
        self._versions: dict[str, object] = {}
        self.usable: dict[str, int] = {}
        self._heard = self._served = monotonic()
        self._fault, self._has_had_workers = "", False
        threading.Thread(target=self._watch, name="cluster watch", daemon=True).start()

    def _watch(self) -> None:
        while not self._stop.is_set():
            # Whatever fails here shows as silence, which `check` reports.
            with suppress(Exception):
                threads = self._client.nthreads()
                if new := [worker for worker in threads if worker not in self._versions]:
                    self._versions |= self._client.run(pkgutil.resolve_name, _VERSION, workers=new, on_error="return")
                self.usable = {worker: n for worker, n in threads.items() if self._versions.get(worker) == __version__}
                self._fault = self._why_unusable(list(threads))
                self._heard = monotonic()
            self._stop.wait(0.25)

    def _why_unusable(self, workers: list[str]) -> str:
        if not workers:
            return "its workers have gone. Start more with `dask worker`" if self._versions else ""
        version = self._versions.get(workers[0])
        has = f"have beamstudio {version}" if isinstance(version, str) else "cannot import beamstudio"
        return f"its workers {has}. Install beamstudio {__version__} on every node"

    def stop(self) -> None:
        self._stop.set()

    def check(self) -> None:
        """Report progress, which is where the work can be cancelled, or raise what has gone wrong."""
        now = monotonic()
        if self._client.status != "running" or now - self._heard > LOST_SECONDS:
            raise InputError("the Dask scheduler was lost, and nothing was written. Start it again, and repeat this.")
        if self.usable:
            self._served = now
            return
        if self._fault and not self._has_had_workers:
            self._served, self._has_had_workers = now, True
        patience = LOST_SECONDS if self._fault else FIRST_WORKER_SECONDS
        if now - self._served > patience:
            why = self._fault or "none has connected. Start some with `dask worker`"
            raise InputError(f"the cluster has had no usable worker for {patience} s: {why}.")
        if now - self._served > 2:
            progress.waiting(f"Waiting up to {patience} s for a usable worker", (now - self._served) / patience)

    def await_workers(self) -> list[str]:
        while True:
            self.check()
            if workers := list(self.usable):
                return workers
            self._stop.wait(0.1)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> "_Task":
        return _Task(self, lambda workers: self._client.submit(work, *arguments, pure=False, workers=workers))


class _Task:
    """Only usable workers may take it. If all of those go, it is given to the ones that came later."""

    def __init__(self, cluster: Cluster, start: Callable[[list[str]], Any]) -> None:
        self._cluster, self._start = cluster, start
        self._assign()

    def _assign(self) -> None:
        self._workers = self._cluster.await_workers()
        self._future = self._start(self._workers)

    def result(self) -> Any:
        while True:
            try:
                return self._future.result(timeout=0.5)
            except TimeoutError:
                self._cluster.check()
                if self._cluster.usable and self._cluster.usable.keys().isdisjoint(self._workers):
                    self._assign()

    def cancel(self) -> None:
        self._future.release()


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs a traceback for each thing that the one message already says."""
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
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'beamstudio[cluster]'") from None
    with about(address), _quietly():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers there ({error}). Start one with `dask scheduler`.") from None
        cluster = Cluster(client)
        try:
            _check_scheduler(client)
            yield cluster
        except KilledWorker:
            raise InputError("a part of the logs kills each worker that reads it. Give them more memory.") from None
        except InputError:
            raise
        except Exception as error:
            # The client takes a moment to learn that its scheduler has gone.
            threading.Event().wait(1)
            cluster.check()
            raise InputError(f"the cluster failed ({type(error).__name__}: {error}). See its workers' logs.") from error
        finally:
            cluster.stop()
            with suppress(Exception):
                client.close(timeout=2)
