"""From a window to the errors and shifts of the cosmological parameters, for one channel with no foregrounds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ...formalism.forecast import PARAMETERS, Cosmology, Fisher
from ...formalism.methods import AUTO, Need, choose_method
from ...formats.derivatives import fiducial_cosmology
from ...planets.response import sampling_limit
from ...study.channels import chosen_channels
from ...study.record import Study
from ..cache import Run, aside, running
from ..evaluate import Evaluation, evaluate
from . import causes
from .causes import Cause

LINEAR_LIMIT = 3
"""In σ. The part of the spectra's change that is not linear in the parameters has χ² = 0.005 for a shift of 0.86σ in
the case of docs/reference/validation.md. It grows as the fourth power, and so nears 1 here."""
_LOWEST_WINDOW = 1e-12
"""A window below this is the rounding error of a beam's transform."""
_NOISE_FLOOR_MARGIN = 10
"""Past the default ℓ_max, a measured B² is used only while its map's noise makes less than a tenth of it."""
_NEGLIGIBLE_SIGNAL_TO_NOISE = 0.003
"""In C_ℓ^TT/N_ℓ. A multipole's weight is the square of this, 10⁻⁵ of a signal-dominated one's, and falls steeply."""
_LMAX_EXTENSION = 1.7
"""A Gaussian that has B² = 10⁻⁴ at the default ℓ_max has nearly reached _LOWEST_WINDOW at this multiple of it."""
_MAX_SIGMA_NNU = 1.5
"""With a larger error, N_eff = 0 is within 2σ, so the likelihood is not the Gaussian that a Fisher matrix assumes."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a window's errors do to `PARAMETERS`. Every array has one value for each of them.

    Attributes
    ----------
    study
        The study, with the sky fraction and the noise level.
    ell_range, range_limit
        The multipoles that were fitted; and why they are fewer than were asked for, or "".
    sigma, sigma_marginalised
        The 1σ errors in the parameters' own units, with a known window and with its error modes marginalised.
    mode_sources
        What those modes come from. It is empty if there are none.
    shifts
        For each cause, the best fit minus the truth, in units of `sigma`.
    worst_shifts
        For each cause that has a worst case, the largest size of any parameter's shift in it.
    notes
        The forecast's own warnings.
    """

    study: Study
    ell_range: tuple[int, int]
    range_limit: str
    sigma: Array
    sigma_marginalised: Array
    mode_sources: tuple[str, ...]
    shifts: dict[Cause, Array]
    worst_shifts: dict[Cause, float]
    notes: tuple[Note, ...]


def check_one_channel(study: Study) -> None:
    """Refuse a cross-spectrum, or the window of a foreground."""
    if study.cross or len(chosen_channels(study)) > 1:
        cause = "a forecast is for one channel's own spectra, and this study is of a cross-spectrum."
        option = "cross" if study.cross else "channel"
        raise InputError(f"{cause} Change --{option}, and forecast each channel alone.", option)
    if study.component != "cmb":
        cause = "a forecast is for the CMB, and this window is a foreground's."
        raise InputError(f"{cause} Give --component cmb.", "component")


def _check_evaluation(evaluation: Evaluation) -> None:
    study, result = evaluation.study, evaluation.result
    check_one_channel(study)
    if len(evaluation.references) < len(study.references):
        raise InputError(
            "a reference cannot be read, so its shift is not known. Correct it, or remove it.", "reference"
        )
    if study.normalise_at > result.lmax or result.at("window2", study.normalise_at) < _LOWEST_WINDOW:
        raise InputError(
            f"the window is past its end at ℓ = {study.normalise_at}. Lower --normalise-at.", "normalise_at"
        )


def _window(evaluation: Evaluation, ell: Array) -> Array:
    """B²_eff Π², which is 1 at ℓ = 0. The noise level refers to that, wherever the export is normalised."""
    result = evaluation.result
    return causes.window_at(ell, result.ell, result.columns["b2_eff"] * causes.pixel_window(evaluation))


def _has_signal_at(evaluation: Evaluation, ell: int) -> bool:
    sky = fiducial_cosmology()
    signal = np.interp(ell, sky.ell, sky.spectra[0]) * _window(evaluation, np.array([ell]))[0]
    return bool(signal > _NEGLIGIBLE_SIGNAL_TO_NOISE * evaluation.study.noise_level.value**2)


def _far_enough(evaluation: Evaluation, high: int, run: Run, points: int | None) -> tuple[Evaluation, int]:
    """The evaluation, taken past a default ℓ_max at which the map still has signal; and its last usable ℓ."""
    study, lmax = evaluation.study, evaluation.result.lmax
    if not study.lmax and lmax < high and _has_signal_at(evaluation, lmax):
        measured = [response.measured for response in evaluation.channel.detectors.responses]
        resolved = min(map(sampling_limit, measured)) / (1 + study.epsilon)
        if (further := int(min(high, _LMAX_EXTENSION * lmax, resolved))) > lmax:
            evaluation = evaluate(replace(study, lmax=further), run, points)
            result, floor = evaluation.result, _NOISE_FLOOR_MARGIN * max(beam.noise_floor for beam in measured)
            is_noise = (result.ell > lmax) & (result.columns["b2_ms"] < floor)
            lmax = int(result.ell[is_noise].min(initial=further + 1)) - 1
    ell = np.arange(lmax + 1)
    return evaluation, int(ell[_window(evaluation, ell) > _LOWEST_WINDOW][-1])


def _with_best_window(evaluation: Evaluation, run: Run, points: int | None) -> Evaluation:
    """The evaluation that stands for the truth: that of the best method the inputs allow, whatever is exported."""
    method, automatic = evaluation.result.method, cast(Any, AUTO)
    best = choose_method(None, evaluation.result.pair_curves, oriented=evaluation.pair.has_orientations)
    refines_average = method.needs in (Need.PIXEL_OFFSETS, Need.FOOTPRINT) and best.needs is Need.ORIENTATIONS
    if not evaluation.study.method.value or method is best or refines_average:
        return evaluation
    return evaluate(replace(evaluation.study, method=automatic), run, points)


def _range_limit(evaluation: Evaluation, sky: Cosmology, window_end: int) -> tuple[str, list[Note]]:
    """Why fewer multipoles are fitted than were asked for; with a warning if the rest would have counted."""
    (low, high), last, table = evaluation.study.ell_range[0], int(sky.ell[-1]), fiducial_cosmology().ell
    if (sky.ell[0], last) == (low, high):
        return "", []
    ends_with_window = last == window_end < high
    limit = (
        f"the window ends at ℓ = {last}" if ends_with_window else f"the derivatives cover ℓ = {table[0]}–{table[-1]}"
    )
    if last == high or not _has_signal_at(evaluation, last):
        return limit, []
    text = (
        f"the forecast stops short of ℓ = {high} because {limit}. The map still has signal there, which would lower σ."
    )
    remedy = Remedy("Raise --lmax.", lmax=...) if ends_with_window and last == evaluation.result.lmax else Remedy()
    return limit, [Note("short forecast", text, remedy, size=0)]


def _shift(cause: Cause, sky: Cosmology, window: Array, study: Study) -> Array:
    if cause.change is None:
        return np.zeros(len(PARAMETERS))
    fisher = Fisher(sky, window * cause.weighting, study.noise_level.value**2, study.fsky)
    if fisher.is_degenerate:
        problem = (
            f"for shift_{cause.name}, too little of ℓ = {sky.ell[0]}–{sky.ell[-1]} is usable to fit the parameters"
        )
        raise InputError(f"{problem}: {cause.statement} Check that window, and --ell-range.", "ell_range")
    return fisher.shift(cause.change)


def _warnings(evaluation: Evaluation, sigma: Array, shifts: dict[Cause, Array]) -> Iterator[Note]:
    for cause, shift in shifts.items():
        yield from cause.notes
        if (largest := np.abs(shift).max()) > LINEAR_LIMIT:
            text = (
                f"the largest shift, for “{cause.title}”, is {largest:.1f}σ. The formula is linear, and loses "
                f"accuracy beyond {LINEAR_LIMIT}σ: the error matters, but that figure is only indicative."
            )
            yield Note("nonlinear shift", text, size=0)
    if (error := sigma[PARAMETERS.index("nnu")]) > _MAX_SIGMA_NNU:
        text = f"these data barely constrain the parameters: σ(nnu) = {error:.2g}. The forecast is only indicative."
        yield Note("weak forecast", text, size=0)
    if not evaluation.study.errors and (sources := evaluation.result.uncertainty.sources):
        text = f"the marginalised σ leaves out {' and '.join(map(str, sources))}."
        yield Note("modes left out", text, Remedy("Turn on --errors.", errors=True), size=0)
    if leakages := [reference.name for reference in evaluation.references if reference.holds == "leakage"]:
        yield Note(
            "leakage reference",
            f"a leakage beam is not a window, so there is no shift for {', '.join(leakages)}.",
            size=0,
        )


def forecast_of(evaluation: Evaluation, run: Run, points: int | None = None) -> Forecast:
    """The forecast for an evaluated study. `run` and `points` are those of `evaluate`, which may be called again."""
    _check_evaluation(evaluation)
    study, table = evaluation.study, fiducial_cosmology()
    low, high = study.ell_range[0]
    best = _with_best_window(evaluation, run, points)
    extended, window_end = _far_enough(best, min(high, int(table.ell[-1])), run, points)
    exported = extended if best is evaluation else evaluate(replace(study, lmax=extended.result.lmax), run, points)
    sky = table.between(low, min(high, window_end))
    window = _window(extended, sky.ell)
    fisher = Fisher(sky, window, study.noise_level.value**2, study.fsky)
    if fisher.is_degenerate:
        raise InputError(
            f"ℓ = {low}–{high} cannot constrain all seven parameters, with a window that ends at ℓ = {window_end} and "
            f"derivatives that end at {table.ell[-1]}. Widen --ell-range, or check the beam and --noise-level.",
            "ell_range",
        )
    with running(run), aside("forecast", inherits=True):
        leakage = causes.leakage_cause(extended, sky)
    every_cause = [
        causes.size_cause(extended, sky),
        causes.asymmetry_cause(extended, sky),
        leakage,
        *causes.reference_causes(extended, sky),
        *causes.method_causes(exported, extended, sky),
    ]
    sigma = fisher.sigma()
    shifts = {cause: _shift(cause, sky, window, study) / sigma for cause in every_cause}
    worst_shifts = {
        cause: float(np.abs(_shift(cause.worst_case, sky, window, study) / sigma).max())
        for cause in every_cause
        if cause.worst_case
    }
    modes, sources = causes.fractional_error_modes(extended, sky.ell)
    limit, range_notes = _range_limit(extended, sky, window_end)
    return Forecast(
        study=study,
        ell_range=(int(sky.ell[0]), int(sky.ell[-1])),
        range_limit=limit,
        sigma=sigma,
        sigma_marginalised=fisher.sigma(modes),
        mode_sources=tuple(sources),
        shifts=shifts,
        worst_shifts=worst_shifts,
        notes=(*range_notes, *_warnings(evaluation, sigma, shifts)),
    )


def forecast_study(study: Study) -> tuple[Forecast, tuple[Note, ...]]:
    """A study's forecast from its window at every ℓ; and all the warnings, the forecast's own first."""
    check_one_channel(study)
    evaluation = evaluate(study, run := Run())
    forecast = forecast_of(evaluation, run)
    return forecast, (*forecast.notes, *evaluation.notes)
