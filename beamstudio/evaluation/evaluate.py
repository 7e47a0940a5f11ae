"""A study's curves, by the procedure of Wu et al. (2001). The app, the command line and Python all come here."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from ..core.notes import Note, by_importance
from ..core.reading import Reading, merge_readings
from ..core.units import FWHM_PER_SIGMA
from ..formalism.effective import size_errors
from ..formalism.mixture import SampledBeams, WeightFractions
from ..formats.windows.published import Reference
from ..study.record import Study
from .budget.assembly import error_budget
from .budget.beam_errors import beams_alone_limit
from .budget.input_errors import is_remark
from .budget.records import ErrorBudget, Evidence
from .cache import Run, running, stage
from .inputs.detectors import Detectors
from .inputs.references import references
from .remarks import remarks_on
from .result import Result
from .window.channel import Channel
from .window.channel_pair import ChannelPair, make_channel_pair
from .window.curves import Multipoles, WindowCurves, curves_at, curves_at_every_multipole
from .window.method import EffectiveWindow, choose_window
from .window.uncertainty import beam_uncertainty

if TYPE_CHECKING:
    from .polarised.leakage import PolarisedResult


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Everything that is computed for a study.

    Attributes
    ----------
    pair
        The channels whose spectrum this is.
    result
        The effective window, and the other curves.
    polarisation
        The beam matrix, the leakage spectra and Δr, if the study is polarised.
    budget
        Every known systematic error, and the accuracy limit.
    trusted_lmax
        How far the beams alone are good. Exports store it; what the user is shown is `budget.accurate_to`.
    notes
        The budget's warnings and all other remarks, the most important first.
    references
        The published windows to compare with.
    sampled_beams
        Each detector's azimuthal modes, which only the app keeps.
    provisional
        Whether an earlier result stands in for a slow stage that is still running.
    joint_with
        The channels that share its error modes, if it was evaluated together with others.
    """

    pair: ChannelPair
    result: Result
    polarisation: "PolarisedResult | None"
    budget: ErrorBudget
    trusted_lmax: int
    notes: tuple[Note, ...]
    references: tuple[Reference, ...]
    sampled_beams: SampledBeams | None
    provisional: bool
    joint_with: tuple[str, ...] = ()

    @property
    def channel(self) -> Channel:
        """The study's own channel."""
        return self.pair.first

    @property
    def study(self) -> Study:
        """The study of the first channel, in which the detectors of any others are disabled."""
        return self.pair.first.study

    @property
    def whole_study(self) -> Study:
        """The study as the user has it, with all its channels."""
        return self.pair.first.whole_study

    @property
    def readings(self) -> tuple[Reading, ...]:
        """What was made of each file that went into the result, or is compared with it."""
        of_channels = [reading for channel in self.pair.channels for reading in channel.readings]
        of_sky = self.polarisation.context.sky.reading if self.polarisation and self.study.spectrum else None
        return merge_readings([*of_channels, of_sky, *(reference.reading for reference in self.references)])

    @property
    def windows(self) -> tuple[Reference, ...]:
        """The references that have a B²_ℓ, or an error band to draw about ours."""
        return tuple(each for each in self.references if each.amplitude is not None or each.modes is not None)


def evaluate(
    study: Study, run: Run | None = None, points: int | None = None, *, needs_matrix: bool = True
) -> Evaluation:
    """Compute a study's curves at every ℓ up to ℓ_max + 1; or, for the app, at about `points` evenly spaced ones.

    `run` supplies the cache, and says whether to wait for slow stages. Without `needs_matrix`, a polarised study whose
    map cannot separate Q from U is evaluated for temperature, and is not refused. Its average beam is still defined.
    """
    live = points is not None
    with running(run) as run:
        # 1. Transform the beams, and find each one's weight ζ and its orientations f(β).
        pair = make_channel_pair(study, run, live=live)
        study = pair.first.study
        ell, shown = _multipoles(pair.first.detectors, points)

        # 2. Compute the bounds, the indices of asymmetry, and the window of each method that the inputs allow.
        curves = curves_at(pair, Multipoles.of(ell)) if live else curves_at_every_multipole(pair)

        # 3. Choose a method, and apply the pixel window. A polarised map has a whole matrix of windows.
        effective = choose_window(pair, curves, ell)
        input_notes = [*pair.scan_notes, *dict.fromkeys(note for scan in study.scans for note in scan.folder_notes)]
        polarisation = None
        if study.polarised:
            # Imported on first use, so that a study of temperature alone starts sooner.
            from .polarised.leakage import evaluate_polarisation
            from .polarised.matrix import CannotSeparate, polarised_channel

            try:
                polarisation, polarisation_notes = evaluate_polarisation(pair, effective.method, live=live)
                effective = effective.from_beam_matrix(polarisation.tt_to_tt(ell, effective.channel_curves[0]["b2_ms"]))
            except CannotSeparate:
                if needs_matrix:
                    raise
                polarisation_notes = polarised_channel(pair.first)[1]
            input_notes += polarisation_notes

        # 4. Find what an error in the beam's size would do, and the errors that the beams' maps leave.
        result = _make_result(pair, curves, effective, ell, shown, with_modes=study.errors and not live)

        # 5. Add up every systematic error, to find how far the window is accurate.
        budget = error_budget(Evidence(pair, result, polarisation, tuple(input_notes)))
        published, reference_notes = references(study, pair.first.label if pair.is_auto else "")
        remarks = [*filter(is_remark, [*pair.beam_notes, *input_notes]), *remarks_on(study, result), *reference_notes]
        return Evaluation(
            pair=pair,
            result=result,
            polarisation=polarisation,
            budget=budget,
            trusted_lmax=beams_alone_limit(pair, result),
            notes=by_importance([*budget.warnings, *remarks], study.tolerance),
            references=published,
            sampled_beams=curves.sampled,
            provisional=run.provisional,
        )


def _multipoles(detectors: Detectors, points: int | None) -> tuple[Array, Array]:
    """The multipoles to compute, and the first of them, which are shown. The size error needs B² at (1 + ε) ℓ."""
    step = max(1, round(detectors.lmax / points)) if points else 1
    ell = np.arange(0, detectors.ell_limit + 1, step)
    last_shown = int(np.ceil(detectors.lmax / step)) if points else detectors.lmax + 1
    return ell, ell[: last_shown + 1]


@stage
def _mean_square_fwhm(detectors: Detectors, weight_fractions: WeightFractions) -> float:
    fits = [response.measured.fit for response in detectors.responses]
    return float(weight_fractions.zeta @ [(fit.major**2 + fit.minor**2) / 2 for fit in fits])


@stage
def _map_assumptions(detectors: Detectors, weight_fractions: WeightFractions) -> list[str]:
    used = [each.measured for each, zeta in zip(detectors.responses, weight_fractions.zeta, strict=True) if zeta]
    applies = {
        "be unfiltered": any(measured.is_taken_as_unfiltered for measured in used),
        "end at their taper": any(measured.noise and measured.regions.taper for measured in used),
        "continue as 1/θ³": any(measured.wing for measured in used),
    }
    return [phrase for phrase, is_assumed in applies.items() if is_assumed]


def _make_result(
    pair: ChannelPair, curves: WindowCurves, effective: EffectiveWindow, ell: Array, shown: Array, *, with_modes: bool
) -> Result:
    """Add the window's errors to its curves, and cut them all to the multipoles that are shown."""
    study, method = pair.first.study, effective.method

    def cut(columns: dict[str, Array]) -> dict[str, Array]:
        return {name: curve[: len(shown)] for name, curve in columns.items()}

    columns = effective.channel_curves[0] | curves.diagnostics | effective.columns
    columns = cut(columns) | size_errors(columns[method.size_error_of], shown, study.epsilon)
    uncertainty = beam_uncertainty(pair, effective, ell, columns["dcl_plus"], with_modes=with_modes)
    if study.errors:
        columns["b2_error"] = 2 * np.sqrt(np.abs(columns["b2_eff"])) * uncertainty.total
    square_fwhms = pair.each(lambda channel: _mean_square_fwhm(channel.detectors, channel.weight_fractions))
    assumptions = pair.each(lambda channel: _map_assumptions(channel.detectors, channel.weight_fractions))
    return Result(
        ell=shown,
        lmax=pair.first.detectors.lmax,
        columns=columns,
        channel_curves=tuple(map(cut, effective.channel_curves)),
        pair_curves=cut(effective.pair_curves),
        product_of_windows=effective.product_of_windows[: len(shown)],
        detector_b2=curves.detector_b2[:, : len(shown)],
        detector_ioa=curves.detector_ioa[:, : len(shown)],
        method=method,
        chosen_by_user=method is study.method.value,
        pixels=tuple(channel.pixel_window.pixel for channel in pair.channels),
        pixel_source="joint" if method.includes_pixel_window else pair.first.pixel_window.source,
        epsilon=study.epsilon,
        tolerance=study.tolerance,
        sigma=float(np.sqrt(np.mean(square_fwhms)) / FWHM_PER_SIGMA),
        noise=study.coloured_noise(),
        bands=study.bands,
        map_weight=study.map_weight or "hits",
        normalised_at=study.normalise_at,
        cross_with="" if pair.is_auto else pair.second.name or pair.second.label,
        uncertainty=uncertainty,
        beam_map_assumptions=tuple(dict.fromkeys(phrase for phrases in assumptions for phrase in phrases)),
    )
