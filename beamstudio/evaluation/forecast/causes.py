"""The causes of a shift in the parameters, each as an error δC in the spectra; and the window's error modes."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from ...core.multipoles import wavenumber
from ...core.notes import Note, Remedy
from ...core.units import percent
from ...formalism.forecast import SPECTRA, Cosmology
from ...formalism.methods import Need
from ...formalism.polarised.differentials import Differentials
from ...formalism.polarised.leakage import leakage_spectra
from ...formats.spectrum import default_spectra
from ...formats.windows.published import Reference
from ...planets.leakage import has_source_maps
from ..budget.uncounted_leakage import PAIR_OFFSETS, UNRELATED_ORIGINS
from ..evaluate import Evaluation
from ..polarised.interpolation import matrix_nodes
from ..polarised.leakage import PolarisedResult
from ..polarised.leakage_beams import leakage_beams
from ..polarised.matrix import matrix_at_nodes
from ..result import TINY

_ROUNDING_ERROR = 1e-9
"""A δC/C below this is the rounding of two equal curves. It would move no parameter by 10⁻⁵ σ."""
_SAME_WINDOW = 1e-6
"""Diagonal elements of the beam matrix that agree to this fraction are one window. No parameter would move by 0.01σ."""
_LEAKAGE = "Leakage, if ignored"
_NO_ORIENTATIONS = "No orientations are given, so every β is taken as 0."
_MAX_WINDOW_RATIO = 2
"""An analysis weights each ℓ by the window that it assumes. To first order that is ours; but where it is below ours by
more than this factor, the weight follows it down, so that a null of the assumed window cannot dominate the fit."""


@dataclass(frozen=True, eq=False)
class Cause:
    """One way in which an analysis could go wrong.

    Attributes
    ----------
    name, title
        Its column's name after "shift_", and what a plot calls it.
    statement
        What was assumed; or why it does not apply.
    change
        δC, the estimated spectra minus the true ones, with shape (3, ℓ) in µK². None if it does not apply.
    weighting
        The factor on the window by which that analysis divides its noise. It is 0 at multipoles that it cannot use.
    notes
        Warnings.
    worst_case
        If the inputs only bound the truth: the same mistake, with the truth at its furthest bound.
    unexamined
        If the study's settings kept it from being computed: a sentence that says so.
    """

    name: str
    title: str
    statement: str
    change: Array | None = None
    weighting: Array | float = 1.0
    notes: tuple[Note, ...] = ()
    worst_case: "Cause | None" = None
    unexamined: str = ""


def window_at(ell: Array, nodes: Array, window: Array) -> Array:
    """Interpolate ln W linearly in ℓ(ℓ+1), which is exact for a Gaussian beam. The result is positive."""
    return np.asarray(np.exp(np.interp(wavenumber(ell) ** 2, wavenumber(nodes) ** 2, np.log(np.maximum(window, TINY)))))


def pixel_window(evaluation: Evaluation) -> Array:
    """The map's Π²_ℓ at the result's multipoles. It smooths the sky even if the export leaves it to the pipeline."""
    result = evaluation.result
    if result.includes_pixel:
        return result.columns["pixel2"]
    return evaluation.channel.pixel_window.switched_on(wavenumber(result.ell))


def _wrong_window(cause: Cause, sky: Cosmology, ratio: Array) -> Cause:
    """δC = C (W_true/W_assumed − 1), where `ratio` is that of the windows after calibration."""
    return replace(cause, change=sky.spectra * (ratio - 1), weighting=np.minimum(1, _MAX_WINDOW_RATIO / (ratio + TINY)))


def size_cause(evaluation: Evaluation, sky: Cosmology) -> Cause:
    """The true beam is wider than the exported one by ε."""
    result = evaluation.result
    if not result.epsilon:
        return Cause("epsilon", "Beam size", "no beam-size error is given, so the shift is 0.")
    statement = f"the true beam is wider than the exported one by ε = {percent(result.epsilon)}."
    change = sky.spectra * np.interp(sky.ell, result.ell, result.after_normalising("dcl_plus"))
    return Cause("epsilon", "Beam size", statement, change)


def _calibrated_ratio(ell: Array, anchor: float, true: tuple[Array, Array], assumed: tuple[Array, Array]) -> Array:
    """W_true/W_assumed at `ell`, scaled to 1 at ℓ = `anchor`. Each window is given as its multipoles and values."""
    points = np.r_[anchor, ell]
    ratio = window_at(points, *true) / window_at(points, *assumed)
    return np.asarray(ratio[1:] / ratio[0])


def asymmetry_cause(evaluation: Evaluation, sky: Cosmology) -> Cause:
    """The analysis uses the window of the beam's radial profile, B²_sm, while the truth is the effective window."""
    result, title = evaluation.result, "Asymmetry, if ignored"

    def ratio_to(true: Array) -> Array:
        assumed = result.ell, result.columns["b2_sm"]
        return _calibrated_ratio(sky.ell, result.normalised_at, (result.ell, true), assumed)

    ratio = ratio_to(result.columns["b2_eff"])
    if np.abs(ratio - 1).max() < _ROUNDING_ERROR:
        return Cause("asymmetry", title, "the window is that of the azimuthally averaged beam, so the shift is 0.")
    statement = f"the analysis uses the azimuthally averaged beam, b2_sm, while the truth is {result.method.title}."
    if evaluation.pair.has_orientations:
        return _wrong_window(Cause("asymmetry", title, statement), sky, ratio)
    if result.method.needs is not Need.NOTHING:
        return _wrong_window(Cause("asymmetry", title, f"{statement} {_NO_ORIENTATIONS}"), sky, ratio)
    cause = Cause("asymmetry", title, f"{statement} That is a guess, since no orientations are given.")
    worst_case = _wrong_window(cause, sky, ratio_to(result.columns["b2_ms"]))
    return replace(_wrong_window(cause, sky, ratio), worst_case=worst_case)


def method_causes(exported: Evaluation, best: Evaluation, sky: Cosmology) -> list[Cause]:
    """The analysis uses the exported window, if that is not the best that the inputs allow."""
    if exported is best:
        return []
    result, truth = exported.result, best.result
    # What the joint window and the pair average add to the average window is a real effect, and no error.
    refines_average = result.method.needs in (Need.PIXEL_OFFSETS, Need.FOOTPRINT)
    assumed = result.columns["b2_average" if refines_average else "b2_eff"]
    ratio = _calibrated_ratio(
        sky.ell, result.normalised_at, (truth.ell, truth.columns["b2_eff"]), (result.ell, assumed)
    )
    if np.abs(ratio - 1).max() < _ROUNDING_ERROR:
        return []
    statement = f"the analysis uses the export, {result.method.title}, while the truth is {truth.method.title}."
    return [_wrong_window(Cause("method", f"--method {result.method.name}", statement), sky, ratio)]


def _interpolated(nodes: Array, curve: Array, ell: Array) -> Array:
    from scipy.interpolate import Akima1DInterpolator

    # This interpolator is local, so the rounding errors far beyond the beam do not reach the fitted multipoles.
    return np.asarray(Akima1DInterpolator(nodes, curve)(ell))


def _as_divisor(window: Array) -> Array:
    return np.where(np.abs(window) > TINY**0.5, window, np.inf)


def _leaked_spectrum(polarisation: PolarisedResult, observed: str, sky: Cosmology) -> Array:
    """What one spectrum gains from the others, over its own window: Σ_{X≠Y} W^(X→Y) C^X / W^(Y→Y), and the scatter."""
    at_fitted_ell = partial(_interpolated, polarisation.ell, ell=sky.ell)
    matrix, inputs = polarisation.matrix, dict(zip(SPECTRA, sky.spectra, strict=True))
    inputs["bb"] = default_spectra().at("bb", sky.ell)
    divisor = _as_divisor(matrix[f"w_{observed}_{observed}"])
    gains = {source: matrix[f"w_{source}_{observed}"] / divisor for source in inputs if source != observed}
    if observed == "te":
        gains["tt"] = leakage_beams(polarisation)["e"].gamma
    leaked = np.sum([at_fitted_ell(gain) * inputs[source] for source, gain in gains.items()], axis=0)
    if polarisation.context.scatter and observed in polarisation.leakage_spectra:
        coherent = leakage_spectra(matrix, polarisation.ell, polarisation.context.sky.at, None)[observed]
        leaked += at_fitted_ell(polarisation.leakage_spectra[observed] - coherent)
    return np.asarray(leaked)


def _diagonal_ratios(polarisation: PolarisedResult, ell: Array, anchor: float) -> Array:
    """W^(Y→Y) over the window that an analysis without the beam matrix divides by, with shape (Y, ℓ).

    That is the temperature window of the beams with no what-if values, calibrated on TT at ℓ = `anchor`. Each factor of
    E has the exp(2σ²) of a Gaussian beam's spin-2 transform (Challinor et al. 2000).
    """
    instrument, differentials = polarisation.instrument, polarisation.channel_differentials
    nodes, none = matrix_nodes(polarisation.highest_ell).ell, (Differentials(),) * len(differentials)
    true, known = (matrix_at_nodes(instrument, each, polarisation.highest_ell) for each in (differentials, none))
    ratios = {name: true[f"w_{name}_{name}"] / _as_divisor(known["w_tt_tt"]) for name in SPECTRA}
    exists, spin_factor = nodes >= 2, np.exp(2 * instrument.sigma**2)
    at_ell = [
        _interpolated(nodes[exists], ratios[name][exists], ell) / spin_factor ** name.count("e") for name in SPECTRA
    ]
    return np.asarray(at_ell / np.interp(anchor, nodes, ratios["tt"]))


def _unexamined_leakage(evaluation: Evaluation) -> Cause:
    channel = evaluation.channel
    used = zip(channel.study.beams, channel.detectors.responses, channel.weight_fractions.zeta, strict=True)
    holders = [
        beam.name if beam.maps else Path(beam.source).name
        for beam, response, weight in used
        if weight and has_source_maps(response.measured)
    ]
    cause = Cause("leakage", _LEAKAGE, "not examined, since the study is not polarised, so the shift is 0.")
    if not holders:
        return replace(cause, unexamined="Leakage was not examined, since the study is not polarised.")
    where = f"the Q and U maps of {listing(list(dict.fromkeys(holders)), 4)}"
    text = f"the forecast does not examine the leakage in {where}, which may shift the parameters."
    note = Note("leakage not examined", text, Remedy("Give --polarised.", polarised=True), size=0)
    return replace(cause, notes=(note,), unexamined=f"Leakage was not examined, although {where} hold some.")


def leakage_cause(evaluation: Evaluation, sky: Cosmology) -> Cause:
    """The beam matrix is ignored: every spectrum is divided by the temperature window, with no what-if values.

    A symmetric leakage beam γ then adds γ TT to TE, and 2γ TE + γ² TT to EE. An error α in every polarisation angle
    multiplies TE by cos 2α, and EE by cos² 2α.
    """
    if not (polarisation := evaluation.polarisation):
        return _unexamined_leakage(evaluation)
    leaked = np.array([_leaked_spectrum(polarisation, observed, sky) for observed in SPECTRA])
    ratios = _diagonal_ratios(polarisation, sky.ell, evaluation.result.normalised_at)
    tt, ee, _ = sky.spectra
    unexamined = ""
    if any(error.source in (PAIR_OFFSETS.name, UNRELATED_ORIGINS.name) for error in evaluation.budget.errors):
        unexamined = "The offset that centring removed from the pairs was not examined."
    if np.abs(leaked / [tt, ee, np.sqrt(tt * ee)]).max() < _ROUNDING_ERROR and np.abs(ratios - 1).max() < _SAME_WINDOW:
        statement = "nothing leaks into TT, EE or TE, which share one window, so the shift is 0."
        return Cause("leakage", _LEAKAGE, statement, unexamined=unexamined)
    statement = (
        "the analysis divides TT, EE and TE by the temperature window, and ignores γ_TE, the rest of the beam matrix "
        "and any what-if values."
    )
    if not evaluation.pair.has_orientations:
        statement += f" {_NO_ORIENTATIONS}"
    return Cause("leakage", _LEAKAGE, statement, ratios * (sky.spectra + leaked) - sky.spectra, unexamined=unexamined)


def _reference_cause(evaluation: Evaluation, sky: Cosmology, reference: Reference, name: str) -> Cause:
    result, notes = evaluation.result, []
    beam, pixel = result.columns["b2_eff"], pixel_window(evaluation)
    ours, replaced = {
        "beam": (beam, "our beam window"),
        "pixel": (pixel, "our pixel window"),
        "both": (beam * pixel, "our beam and pixel windows"),
    }[reference.holds]
    first, last = int(reference.ell[0]), int(reference.ell[-1])
    anchor = result.normalised_at if first <= result.normalised_at <= last else first
    statement = f"the analysis uses {reference.name} in place of {replaced}, scaled to agree at ℓ = {anchor}."
    is_covered = (sky.ell >= first) & (sky.ell <= last)
    if not is_covered.all():
        text = (
            f"the reference {reference.name} covers only ℓ = {first}–{last}, so its shift is for a fit to that part of "
            "the range. It is still in units of the whole range's σ."
        )
        notes.append(Note("short reference", text, Remedy("Narrow --ell-range to match.", ell_range=...), size=0))
    if reference.holds != "beam" and not result.pixel:
        text = f"the reference {reference.name} has a pixel window and the study has none, which adds to its shift."
        notes.append(Note("reference has a pixel", text, Remedy("Give --pixel.", pixel=...), size=0))
    ratio = _calibrated_ratio(sky.ell, anchor, (result.ell, ours), (reference.ell, reference.b2))
    cause = _wrong_window(
        Cause(name, reference.name, statement, notes=tuple(notes)), sky, np.where(is_covered, ratio, 1)
    )
    return replace(cause, weighting=cause.weighting * is_covered)


def reference_causes(evaluation: Evaluation, sky: Cosmology) -> list[Cause]:
    """The analysis uses a published window in place of ours: "reference", and then "reference_2" and so on."""
    if not evaluation.windows:
        return [Cause("reference", "Reference", "no reference window is given, so the shift is 0.")]
    return [
        _reference_cause(evaluation, sky, reference, f"reference_{number}" if number > 1 else "reference")
        for number, reference in enumerate(evaluation.windows, 1)
    ]


def fractional_error_modes(evaluation: Evaluation, ell: Array) -> tuple[Array, list[str]]:
    """The window's error modes as δW/W = 2 δB/B, with shape (mode, ℓ); and the names of their sources.

    They are those of an export: ε, and with `errors` the rest, which are here not cut to the leading ones.
    """
    from scipy.interpolate import make_interp_spline

    result, uncertainty = evaluation.result, evaluation.result.uncertainty
    modes, sources = [np.zeros((0, len(ell)))], []
    if result.epsilon:
        modes.append(2 * (np.sqrt(1 + np.interp(ell, result.ell, result.after_normalising("dcl_plus")))[None] - 1))
        sources.append("the beam-size error ε")
    if evaluation.study.errors and uncertainty.sources:
        nodes, node_modes = uncertainty.nodes, np.vstack(list(uncertainty.modes_by_source.values()))
        amplitude = np.sqrt(window_at(ell, result.ell, result.columns["b2_eff"]))
        modes.append(2 * make_interp_spline(nodes, node_modes, k=min(3, len(nodes) - 1), axis=1)(ell) / amplitude)
        sources += map(str, uncertainty.sources)
    return np.vstack(modes), sources
