"""Keeps the causes of Δr and the requirements in step with the frame, by computing them in the background."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QTimer

from ...core.arrays import Array
from ...evaluation.cache import running
from ...evaluation.polarised.causes import Causes, Contribution, Trial, evaluate_trials, known_causes
from ...evaluation.polarised.leakage import PolarisedResult
from ...evaluation.polarised.requirements import Requirement, requirements
from .document import Document

_CAUSES, _REQUIREMENTS = "causes of leakage", "requirements"
_REST_MS = 150
"""During a drag, the rest between calculations of the causes. They share the interpreter with the slider's steps."""


class LeakageBudget:
    """`changed` is called whenever a background result arrives.

    Attributes
    ----------
    causes, requirements
        The latest that are known. They may be for earlier settings, unless `has_causes` or `has_requirements`.
    """

    def __init__(self, document: Document, changed: Callable[[], None]) -> None:
        self._document, self._changed = document, changed
        self._rest = QTimer(document, singleShot=True, interval=_REST_MS)
        self._rest.timeout.connect(changed)
        self.clear()

    def clear(self) -> None:
        self.causes: Causes | None = None
        self.requirements: list[Requirement] = []
        self.has_causes = self.has_requirements = False
        self._trials: dict[Trial, Contribution] = {}
        self._basis: object = None
        self._lmax = 0
        self._requirements_for: object = None
        self._requested: dict[str, object] = {}

    def follow(self, polarisation: PolarisedResult, ell: Array, total: Contribution, target: float) -> None:
        """Take what is known for this result, whose `total` is at the multipoles `ell`, and ask for the rest."""
        if polarisation.exact_model and not polarisation.exact:
            # The exact spectra are already being computed, and until then everything comes from the beam matrix.
            polarisation = replace(polarisation, exact_model=None)
        basis = polarisation.instrument, polarisation.context, polarisation.exact_model
        if basis != self._basis:
            # During a drag the earlier curves stay until there are new ones, provided that they are at the same ℓ.
            if not (self._document.is_dragging and self._lmax == polarisation.context.lmax):
                self.causes = None
            self._basis, self._trials, self._lmax = basis, {}, polarisation.context.lmax
        if causes := known_causes(polarisation, total, self._trials):
            self.causes, self._trials = causes, causes.trials
        self.has_causes = causes is not None
        self.has_requirements = self._requirements_for == (basis, target)
        known = self._trials

        def take_trials(trials: dict[Trial, Contribution]) -> None:
            if basis == self._basis:
                self._trials = trials
            if basis == self._basis or (self._document.is_dragging and self._lmax == polarisation.context.lmax):
                self.causes = known_causes(polarisation, total, trials)

        def take_requirements(found: list[Requirement]) -> None:
            self.requirements = found if polarisation.delta_r is not None else []
            self._requirements_for = basis, target

        if not (self.has_causes or (self._document.is_dragging and self._rest.isActive())):
            key = basis, polarisation.channel_differentials
            self._request(_CAUSES, key, lambda: evaluate_trials(polarisation, ell, known), take_trials)
        if not (self.has_requirements or self._document.is_dragging):
            self._request(_REQUIREMENTS, (basis, target), lambda: requirements(polarisation, target), take_requirements)

    def _request(self, lane: str, key: object, compute: Callable[[], Any], take: Callable[[Any], None]) -> None:
        """During a drag a running job is left to finish, and its result then brings the next request."""
        document, run = self._document, self._document.run
        if document.worker.is_busy(lane) and (document.is_dragging or self._requested.get(lane) == key):
            return

        def work() -> Any:
            with running(run):
                return compute()

        def done(result: Any) -> None:
            take(result)
            if document.is_dragging:
                self._rest.start()
            self._changed()

        self._requested[lane] = key
        document.worker.submit(lane, work, done, document.error_raised.emit)
