"""Runs calculations in background threads, with progress reports and cancellation.

Jobs are grouped in named lanes, such as "curves" or "verify". Each lane runs one job at a time, and a new job
supersedes the earlier ones of its lane. Different lanes run concurrently.
"""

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
"""Twenty reports a second make a smooth progress bar without flooding Qt's event queue."""
_SWITCH_INTERVAL_SECONDS = 2e-4
"""How long a busy thread may keep the GIL from another.

Painting calls into Python hundreds of times a frame, and each call can wait this long. At Python's default of 5 ms, one
frame would take seconds.
"""


@dataclass(eq=False)
class _Job:
    lane: str
    work: Callable[[], Any]
    done: Callable[[Any], None]
    failed: Callable[[Exception], None]
    grace_seconds: float
    started: float = 0.0
    reported: float = 0.0
    cancelled: bool = False
    superseded: bool = False
    thread: threading.Thread | None = field(default=None, repr=False)


class Worker(QObject):
    """Schedules background jobs. Their callbacks run in the interface's thread, with `is_delivering` set."""

    progressed = Signal(str, float)
    busy_changed = Signal(bool)
    cancelled = Signal(str)
    _finished = Signal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
        self._running: dict[str, _Job] = {}
        self._waiting: dict[str, _Job] = {}
        self.is_delivering = False
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def submit(
        self,
        lane: str,
        work: Callable[[], Any],
        done: Callable[[Any], None],
        failed: Callable[[Exception], None],
        grace_seconds: float = 0.0,
    ) -> None:
        """Run `work` in the background, superseding any job in the same lane.

        Parameters
        ----------
        done, failed
            Called with the result, or with the exception. Neither is called for a cancelled job.
        grace_seconds
            Seconds from its start during which this job may still finish and deliver its result after being superseded.
            This lets the plots update during a continuous drag.
        """
        job = _Job(lane, work, done, failed, grace_seconds)
        if running := self._running.get(lane):
            running.superseded = True
            self._waiting[lane] = job
        else:
            self._start(job)

    def is_busy(self, lane: str | None = None) -> bool:
        """Whether a job is running in this lane, or by default in any lane."""
        return bool(self._running) if lane is None else lane in self._running

    def drop(self, lane: str) -> None:
        """Cancel a lane's running and waiting jobs, without emitting `cancelled`."""
        self._waiting.pop(lane, None)
        if job := self._running.get(lane):
            job.cancelled = True

    def cancel(self) -> None:
        """Cancel every job at the user's request, and emit `cancelled` for each lane."""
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
        # A garbage collection in the worker's thread could destroy a widget there, which crashes Qt.
        gc.disable()
        self._running[job.lane] = job
        job.started = job.reported = monotonic()
        job.thread = threading.Thread(target=self._run, args=(job,), name=f"beamstudio {job.lane}", daemon=True)
        job.thread.start()
        if was_idle:
            self.busy_changed.emit(True)

    def _run(self, job: _Job) -> None:
        """The body of a job's thread. Cancellation takes effect at the job's next progress report."""

        def listen(label: str, fraction: float) -> None:
            now = monotonic()
            if job.cancelled or (job.superseded and now - job.started >= job.grace_seconds):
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
        """Back in the interface's thread: start the lane's waiting job, and call the finished job's callback."""
        if self._running.get(job.lane) is not job:
            return
        del self._running[job.lane]
        if following := self._waiting.pop(job.lane, None):
            self._start(following)
        if not self._running:
            gc.enable()
            self.busy_changed.emit(False)
        if job.cancelled or (job.superseded and (error or not job.grace_seconds)):
            return
        if error:
            job.failed(error)
            return
        self.is_delivering = True
        try:
            job.done(result[0])
        finally:
            self.is_delivering = False
