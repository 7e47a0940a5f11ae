"""The one background mechanism: in each lane the newest request wins, with progress and cancel."""

import gc
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal

from ...core import progress

_SECONDS_BETWEEN_REPORTS = 0.05


@dataclass(eq=False)
class _Job:
    lane: str
    work: Callable[[], Any]
    done: Callable[[Any], None]
    failed: Callable[[Exception], None]
    patience: float
    started: float = 0.0
    reported: float = 0.0
    cancelled: bool = False
    superseded: bool = False
    thread: threading.Thread | None = field(default=None, repr=False)


class Worker(QObject):
    """Callbacks run in the app's thread. Lanes let a long simulation run beside live curves."""

    progressed = Signal(str, float)
    busy_changed = Signal(bool)
    cancelled = Signal(str)
    _finished = Signal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        # Painting calls into Python hundreds of times a frame, and each call waits this long for a busy job.
        sys.setswitchinterval(2e-4)
        self._running: dict[str, _Job] = {}
        self._waiting: dict[str, _Job] = {}
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def submit(
        self,
        lane: str,
        work: Callable[[], Any],
        done: Callable[[Any], None],
        failed: Callable[[Exception], None],
        patience: float = 0.0,
    ) -> None:
        """A job that is superseded within `patience` seconds of its start may finish, so that drags show frames."""
        job = _Job(lane, work, done, failed, patience)
        if running := self._running.get(lane):
            running.superseded = True
            self._waiting[lane] = job
        else:
            self._start(job)

    def is_busy(self, lane: str | None = None) -> bool:
        return bool(self._running) if lane is None else lane in self._running

    def drop(self, lane: str) -> None:
        self._waiting.pop(lane, None)
        if job := self._running.get(lane):
            job.cancelled = True

    def cancel(self) -> None:
        for lane in list(self._running):
            self.drop(lane)
            self.cancelled.emit(lane)

    def stop(self) -> None:
        """Cancel everything and wait, since a thread must not outlive the objects that it reports to."""
        for job in list(self._running.values()):
            self.drop(job.lane)
            if job.thread:
                job.thread.join()
        self._running.clear()
        gc.enable()

    def _start(self, job: _Job) -> None:
        was_idle = not self._running
        # A collection in the worker's thread could destroy a widget there, which crashes Qt.
        gc.disable()
        self._running[job.lane] = job
        job.started = job.reported = monotonic()
        job.thread = threading.Thread(target=self._run, args=(job,), name=f"beamstudio {job.lane}", daemon=True)
        job.thread.start()
        if was_idle:
            self.busy_changed.emit(True)

    def _run(self, job: _Job) -> None:
        def listen(label: str, fraction: float) -> None:
            now = monotonic()
            if job.cancelled or (job.superseded and now - job.started >= job.patience):
                raise progress.Cancelled
            if now - job.reported > _SECONDS_BETWEEN_REPORTS:
                job.reported = now
                self.progressed.emit(label, fraction)

        result, error = None, None
        try:
            with progress.listening(listen):
                result = job.work()
        except progress.Cancelled:
            job.cancelled = True
        except Exception as caught:
            error = caught
        self._finished.emit(job, [result], error)

    def _deliver(self, job: _Job, result: list[Any], error: Exception | None) -> None:
        if self._running.get(job.lane) is not job:
            return
        del self._running[job.lane]
        if following := self._waiting.pop(job.lane, None):
            self._start(following)
        if not self._running:
            gc.enable()
            self.busy_changed.emit(False)
        if job.cancelled or (job.superseded and (error or not job.patience)):
            return
        if error:
            job.failed(error)
        else:
            job.done(result[0])
