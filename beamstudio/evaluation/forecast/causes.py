"""The causes of a shift in the parameters, each as an error δC in the spectra; and the window's error modes."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import Note, Remedy
from ...core.units import percent
from ...formalism.forecast import SPECTRA, Cosmology
from ...formalism.polarised.leakage import leakage_spectra
from ...formats.spectrum import default_spectra
from ...formats.windows.published import Reference
from ..evaluate import Evaluation
from ..polarised.leakage import PolarisedResult
from ..polarised.leakage_beams import leakage_beams
from ..result import TINY

_ROUNDING_ERROR = 1e-9
"""A δC/C below this is the rounding of two equal curves. It would move no parameter by 10⁻⁵ σ."""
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
    """

    name: str
    title: str
    statement: str
    change: Array | None = None
    weighting: Array | float = 1.0
    notes: tuple[Note, ...] = ()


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
    result = evaluation.result
    true, assumed = ((result.ell, result.columns[name]) for name in ("b2_eff", "b2_sm"))
    ratio = _calibrated_ratio(sky.ell, result.normalised_at, true, assumed)
    if np.abs(ratio - 1).max() < _ROUNDING_ERROR:
        return Cause(
            "asymmetry",
            "Asymmetry, if ignored",
            "the window is that of the azimuthally averaged beam, so the shift is 0.",
        )
    statement = f"the analysis uses the azimuthally averaged beam, b2_sm, while the truth is {result.method.title}."
    return _wrong_window(Cause("asymmetry", "Asymmetry, if ignored", statement), sky, ratio)


def _leaked_spectrum(polarisation: PolarisedResult, observed: str, sky: Cosmology) -> Array:
    """What one spectrum gains from the others, over its own window: Σ_{X≠Y} W^(X→Y) C^X / W^(Y→Y), and the scatter."""
    from scipy.interpolate import Akima1DInterpolator

    def at_fitted_ell(curve: Array) -> Array:
        # This interpolator is local, so the rounding errors far beyond the beam do not reach the fitted multipoles.
        return np.asarray(Akima1DInterpolator(polarisation.ell, curve)(sky.ell))

    matrix, inputs = polarisation.matrix, dict(zip(SPECTRA, sky.spectra, strict=True))
    inputs["bb"] = default_spectra().at("bb", sky.ell)
    own_window = matrix[f"w_{observed}_{observed}"]
    divisor = np.where(np.abs(own_window) > TINY**0.5, own_window, np.inf)
    gains = {source: matrix[f"w_{source}_{observed}"] / divisor for source in inputs if source != observed}
    if observed == "te":
        gains["tt"] = leakage_beams(polarisation)["e"].gamma
    leaked = np.sum([at_fitted_ell(gain) * inputs[source] for source, gain in gains.items()], axis=0)
    if polarisation.context.scatter and observed in polarisation.leakage_spectra:
        coherent = leakage_spectra(matrix, polarisation.ell, polarisation.context.sky.at, None)[observed]
        leaked += at_fitted_ell(polarisation.leakage_spectra[observed] - coherent)
    return np.asarray(leaked)


def leakage_cause(evaluation: Evaluation, sky: Cosmology) -> Cause:
    """Each spectrum is divided by its own window, and the rest of the beam matrix is ignored.

    For a symmetric leakage beam γ, that adds γ TT to TE, and 2γ TE + γ² TT to EE.
    """
    if not (polarisation := evaluation.polarisation):
        return Cause("leakage", "Leakage, if ignored", "the study is not polarised, so the shift is 0.")
    change = np.array([_leaked_spectrum(polarisation, observed, sky) for observed in SPECTRA])
    tt, ee, _ = sky.spectra
    if np.abs(change / [tt, ee, np.sqrt(tt * ee)]).max() < _ROUNDING_ERROR:
        return Cause("leakage", "Leakage, if ignored", "nothing leaks into TT, EE or TE, so the shift is 0.")
    return Cause(
        "leakage",
        "Leakage, if ignored",
        "γ_TE and the other off-diagonal elements of the beam matrix are ignored.",
        change,
    )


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
