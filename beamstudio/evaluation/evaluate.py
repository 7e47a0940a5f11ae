"""A study's curves, by the paper's procedure. The app, the command line and Python all come here."""

from dataclasses import dataclass

import numpy as np

from ..core.notes import Note, by_importance
from ..core.units import FWHM_PER_SIGMA
from ..formalism import methods
from ..formalism.effective import effective_window, size_errors
from ..formalism.mixture import Shares, Stack
from ..formalism.result import Result
from ..formats.windows.published import Reference
from ..study.record import Study
from .checks import curve_notes
from .curves import Ells, curves_at, curves_at_every_multipole
from .detectors import Detectors
from .footprint import pair_curves
from .plan import Plan, make_plan
from .references import references
from .stages import Run, running, stage


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`provisional` curves are still waiting for a slow stage. `stack` is kept only for display."""

    plan: Plan
    result: Result
    notes: tuple[Note, ...]
    provisional: bool
    stack: Stack | None
    references: tuple[Reference, ...]

    @property
    def study(self) -> Study:
        return self.plan.study


@stage
def _width_and_trust(detectors: Detectors, shares: Shares) -> tuple[float, int | None]:
    """σ of the Gaussian that is most like the beams, and the last ℓ that all of them can be trusted to."""
    fits = [response.measured.fit for response in detectors.responses]
    fwhm = np.sqrt(shares.zeta @ [(fit.major**2 + fit.minor**2) / 2 for fit in fits])
    trusted = min(response.trust[0] for response, zeta in zip(detectors.responses, shares.zeta, strict=True) if zeta)
    return float(fwhm / FWHM_PER_SIGMA), int(trusted + 1e-6) if trusted + 1e-6 < detectors.lmax else None


def evaluate(study: Study, run: Run | None = None, points: int | None = None) -> Evaluation:
    """The curves at every ℓ up to ℓ_max + 1; or, for display, at about `points` of them."""
    with running(run) as run:
        # 1. Transform the beams, and find each one's weight ζ and its orientations f(β).
        plan = make_plan(study, run, live=points is not None)
        lmax = plan.detectors.lmax
        step = max(1, round(lmax / points)) if points else 1
        ell = np.arange(0, plan.detectors.reach + 1, step)
        shown = slice(-(-lmax // step) + 1 if points else lmax + 2)

        # 2. Compute the bounds, the indices of asymmetry, and the window of each method that the inputs allow.
        curves = curves_at(plan.survey, Ells.of(ell)) if points else curves_at_every_multipole(plan.survey)
        columns = methods.with_derived_curves(curves.powers | curves.indices | pair_curves(plan, ell))

        # 3. Choose a method, and apply the pixel window.
        method = methods.choose(study.method.value, columns, oriented=plan.survey.orientations.known)
        columns |= effective_window(columns, method, plan.pixel_window, ell)

        # 4. Find what an error in the beam's size would do.
        columns |= size_errors(columns[method.size_error_of], ell[shown], study.epsilon)
        sigma, trusted = _width_and_trust(plan.detectors, plan.shares)
        compared, reference_notes = references(study)

    result = Result(
        ell=ell[shown],
        columns={name: curve[shown] for name, curve in columns.items()},
        detector_b2=curves.b2[:, shown],
        detector_ioa=curves.ioa[:, shown],
        lmax=lmax,
        method=method.name,
        chosen_by_user=method is study.method.value,
        pixel=plan.pixel_window.pixel,
        pixel_source="joint" if method.holds_pixel else plan.pixel_window.source,
        epsilon=study.epsilon,
        tolerance=study.tolerance,
        sigma=sigma,
        trusted=trusted,
        noise=study.coloured_noise(),
        bands=study.bands,
    )
    notes = by_importance([*plan.notes, *curve_notes(plan, result), *reference_notes], study.tolerance)
    return Evaluation(plan, result, notes, run.provisional, curves.stack, compared)
