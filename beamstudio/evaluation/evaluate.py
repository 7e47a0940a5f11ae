"""A study's curves, by the paper's procedure. The app, the command line and Python all come here."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.notes import Note, by_importance
from ..core.units import FWHM_PER_SIGMA
from ..formalism import methods
from ..formalism.effective import size_errors
from ..formalism.error_modes import BeamUncertainty
from ..formalism.mixture import SampledBeams, WeightFractions
from ..formalism.risks import Risks
from ..formats.windows.published import Reference
from ..study.record import Study
from .budget.approximations import approximation_notes, approximations
from .budget.beam_uncertainty import budget_of
from .budget.settings import curve_notes
from .budget.sources import last_trusted, risks_of
from .budget.spurious_bb import leakage_notes
from .cache import Run, for_the_other_study, running, stage
from .inputs.detectors import Detectors
from .inputs.references import references
from .polarised.leakage import Polarisation, idle_notes, polarisation_of, temperature_window
from .result import Result
from .window.channel import Channel
from .window.channel_pair import crossed_plan
from .window.curves import Ells, WindowCurves, curves_at, curves_at_every_multipole
from .window.footprint import pair_curves
from .window.method import Chosen, chosen_window


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`provisional` curves are still waiting for a slow stage. `stack` is kept only for display."""

    plan: Channel
    result: Result
    risks: Risks
    notes: tuple[Note, ...]
    provisional: bool
    stack: SampledBeams | None
    references: tuple[Reference, ...]
    polarisation: Polarisation | None

    @property
    def windows(self) -> tuple[Reference, ...]:
        """The references that have a B²."""
        return tuple(reference for reference in self.references if reference.holds != "leakage")

    @property
    def study(self) -> Study:
        return self.plan.study


@stage
def _width_and_trust(detectors: Detectors, weight_fractions: WeightFractions) -> tuple[float, float]:
    """σ of the Gaussian that is most like the beams, and the last ℓ that all of them can be trusted to."""
    fits = [response.measured.fit for response in detectors.responses]
    fwhm = np.sqrt(weight_fractions.zeta @ [(fit.major**2 + fit.minor**2) / 2 for fit in fits])
    trusted = min(
        response.trust[0] for response, zeta in zip(detectors.responses, weight_fractions.zeta, strict=True) if zeta
    )
    return float(fwhm / FWHM_PER_SIGMA), trusted + 1e-6


def _result(
    plan: Channel, ell: Array, curves: WindowCurves, columns: dict[str, Array], chosen: Chosen, budget: BeamUncertainty
) -> Result:
    """The curves at the ℓ that are shown, with the facts needed to read them."""
    study, other, shown = plan.study, plan.other, slice(len(ell))
    sigma, trusted = _width_and_trust(plan.detectors, plan.weight_fractions)
    if other:
        with for_the_other_study():
            their_sigma, their_trust = _width_and_trust(other.detectors, other.weight_fractions)
        sigma, trusted = float(np.hypot(sigma, their_sigma) / np.sqrt(2)), min(trusted, their_trust)
    pixel = plan.pixel_window.pixel
    return Result(
        ell=ell,
        columns={name: curve[shown] for name, curve in columns.items()},
        detector_b2=curves.b2[:, shown],
        detector_ioa=curves.ioa[:, shown],
        lmax=plan.detectors.lmax,
        method=chosen.method.name,
        chosen_by_user=chosen.method is study.method.value,
        pixel=pixel,
        pixel_source="joint" if chosen.method.holds_pixel else plan.pixel_window.source,
        epsilon=study.epsilon,
        tolerance=study.tolerance,
        sigma=sigma,
        trusted=int(trusted) if trusted < plan.detectors.lmax else None,
        noise=study.coloured_noise(),
        bands=study.bands,
        map_weight=study.map_weight or "hits",
        crossed_with=study.cross or "",
        cross={name: curve[shown] for name, curve in chosen.cross.items()} if chosen.cross else None,
        other_pixel=other.pixel_window.pixel if other and other.pixel_window.pixel != pixel else None,
        budget=budget,
        normalised_at=study.normalise_at,
    )


def evaluate(study: Study, run: Run | None = None, points: int | None = None) -> Evaluation:
    """The curves at every ℓ up to ℓ_max + 1; or, for display, at about `points` of them."""
    with running(run) as run:
        # 1. Transform the beams, and find each one's weight ζ and its orientations f(β).
        plan = crossed_plan(study, run, live=points is not None)
        lmax = plan.detectors.lmax
        step = max(1, round(lmax / points)) if points else 1
        ell = np.arange(0, plan.detectors.reach + 1, step)
        shown = ell[: -(-lmax // step) + 1 if points else lmax + 2]

        # 2. Compute the bounds, the indices of asymmetry, and the window of each method that the inputs allow.
        curves = curves_at(plan.survey, Ells.of(ell)) if points else curves_at_every_multipole(plan.survey)
        columns = methods.with_derived_curves(curves.powers | curves.indices | curves.signed | pair_curves(plan, ell))

        # 3. Choose a method, and apply the pixel window. A polarised map has a whole matrix of windows.
        chosen = chosen_window(plan, columns, ell)
        polarisation, polarisation_notes = None, idle_notes(study)
        if study.polarised:
            polarisation, polarisation_notes = polarisation_of(plan, chosen.method, live=points is not None)
            polarisation_notes += leakage_notes(plan, polarisation)
            chosen = chosen.of_the_matrix(temperature_window(polarisation, ell, columns["b2_ms"]))
        columns |= chosen.columns

        # 4. Find what an error in the beam's size would do, and the errors that the maps leave.
        columns |= size_errors(columns[chosen.method.size_error_of], shown, study.epsilon)
        budget = budget_of(plan, chosen.method, columns, ell, shown, with_modes=study.errors and not points)
        if study.errors:
            columns["b2_error"] = 2 * np.sqrt(np.abs(columns["b2_eff"][: len(shown)])) * budget.total(len(shown))

        # 5. Say how far the result can be trusted.
        result = _result(plan, shown, curves, columns, chosen, budget)
        compared, reference_notes = references(study)
        rough = approximations(plan, result, polarisation)
        notes = [*plan.notes, *curve_notes(plan, result), *approximation_notes(rough, plan, result)]
        notes += [*polarisation_notes, *reference_notes]
        risks = risks_of(plan, result, notes, [approximation.risk for approximation in rough])
        result = replace(result, trusted=last_trusted(plan, result))
    return Evaluation(
        plan,
        result,
        risks,
        by_importance(notes, study.tolerance),
        run.provisional,
        curves.stack,
        compared,
        polarisation,
    )
