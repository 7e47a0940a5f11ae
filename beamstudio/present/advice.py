"""The numbers in words: one sentence of verdict, the paper's six steps, and warnings about the curves."""

import numpy as np

from ..core.units import percent, show_angle
from ..formalism import size_error
from ..formalism.bounds import midpoint_error
from ..formalism.result import METHODS, Result


def _midpoint_limit(result: Result) -> int | None:
    return result.holds_to(midpoint_error(result.columns["ioca"]))


def _landmark(result: Result) -> int:
    """A round ℓ near the end of the range that matters, where the beam has removed 90% of the power."""
    strong = result.ell[(result.columns["b2_ms"] > 0.1) & (result.ell <= result.lmax)]
    return min(int(float(f"{strong[-1]:.2g}")), result.lmax)


def verdict(result: Result) -> str:
    limit = _midpoint_limit(result)
    reach = f"at every ℓ up to {result.lmax}" if limit is None else f"up to ℓ = {limit}"
    if result.trusted is not None and result.trusted < (result.lmax if limit is None else limit):
        reach = f"up to ℓ = {result.trusted}, as far as the beams can be trusted"
    pixel = "with" if result.includes_pixel else "without"
    return (
        f"A round beam (the midpoint) is good to {100 * result.tolerance:.3g}% {reach}; "
        f"the export is {METHODS[result.method]}, {pixel} the pixel window."
    )


def _asymmetry(result: Result, ell: int) -> str:
    w = result.at("ioca", ell)
    text = (
        f"Asymmetry. At ℓ = {ell}, W = {w:.3f} and the average beam has ϖ = {result.at('ioa', ell):.3f}, so with no "
        f"knowledge of the scan C_ℓ could be off by {percent(float(midpoint_error(np.array(w))))}."
    )
    if result.method in ("average", "local"):
        limit = result.holds_to(result.departure("b2_eff", "b2_sm"))
        reach = "wherever there is signal" if limit is None else f"up to ℓ = {limit}"
        text += f" For this scan, the beam's radial profile alone would meet the tolerance {reach}."
    return text


def _pixel_shapes(result: Result) -> str:
    if result.method == "joint":
        return "Pixel shapes. Each sample's beam is shifted to its true place, so beam and pixel need not factorise."
    if result.pixel_source == "hits":
        return "Pixel shapes. The hits' true offsets are used. If they vary with orientation, compare the joint method."
    if result.includes_pixel:
        return "Pixel shapes. Pixels are taken as evenly filled, which needs tens of scattered hits in each."
    return "Pixel shapes. They play no part, since no pixel window is applied."


def _method(result: Result, ell: int) -> str:
    why = {
        "mid": "no orientations are known",
        "average": "orientations are known, but not which of them neighbouring pixels share",
        "local": "the log has both orientations and positions",
    }
    reason = "you chose it" if result.chosen_by_user else why[result.method]
    text = f"Method. The window is {METHODS[result.method]}, because {reason}."
    other = "b2_average" if result.method == "local" else "b2_mid"
    if result.method != "mid":
        change = result.at("b2_eff", ell) / max(result.at(other, ell), 1e-200) - 1
        side = "above" if change > 0 else "below"
        text += f" At ℓ = {ell} it lies {percent(abs(change))} {side} {METHODS[other[3:]]}."
    return text


def _pixel(result: Result, ell: int) -> str:
    text = "Pixel window. It is not included, so your pipeline must apply its own."
    if result.includes_pixel:
        text = (
            f"Pixel window. It is {result.pixel_statement()}: Π² = {result.at('pixel2', ell):.4f} at ℓ = {ell}. "
            "Do not apply it again."
        )
    return text


def _noise(result: Result) -> str:
    if result.noise is None:
        return "Noise. The weights assume white noise; give the scan speed, knee and cut-off to check that."
    low, high = result.noise.pixel_range
    return (
        f"Noise. White-noise weights hold for pixels well between {show_angle(low)} and {show_angle(high)}; "
        f"the suggested size is {show_angle(result.noise.suggested_pixel)}."
    )


def band_errors(result: Result) -> list[tuple[int, int, float, float]]:
    """Each band's limits, and its mean ΔC/C for +ε and for −ε."""
    plus, minus = result.columns["dcl_plus"], result.columns["dcl_minus"]
    return [
        (low, high, *(size_error.band_average(result.ell, curve, low, high) for curve in (plus, minus)))  # type: ignore[misc]
        for low, high in result.bands
        if high <= result.lmax
    ]


def gaussian_reach(result: Result) -> int:
    """The ℓ to which −2εσ²ℓ² is within 10% of the exact ΔC/C for +ε."""
    within = result.ell <= result.lmax
    ell = result.ell[within]
    approximate = size_error.gaussian_size_error(ell, result.sigma, result.epsilon)
    return size_error.gaussian_holds_to(ell, result.columns["dcl_plus"][within], approximate)


def _uncertainty(result: Result, ell: int) -> str:
    text = "What remains. No error in the beam's size is given; set ε to see its effect."
    if result.epsilon:
        reach = gaussian_reach(result)
        holds = f"holds to 10% up to ℓ = {reach}" if reach else "is more than 10% off even at low ℓ"
        text = (
            f"What remains. A size error of ±{100 * result.epsilon:.3g}% moves C_ℓ by "
            f"{result.at('dcl_plus', ell):+.1%} "
            f"and {result.at('dcl_minus', ell):+.1%} at ℓ = {ell}. The Gaussian estimate −2εσ²ℓ² {holds} "
            f"(for a true Gaussian, about {size_error.gaussian_limit(result.sigma, result.epsilon):.0f})."
        )
        text += "".join(f" Band {a}–{b}: {plus:+.2%} and {minus:+.2%}." for a, b, plus, minus in band_errors(result))
    if result.trusted is not None:
        text += f" The beams themselves can be trusted only up to ℓ = {result.trusted}."
    return text


def advice(result: Result) -> list[str]:
    ell = _landmark(result)
    return [
        _asymmetry(result, ell),
        _pixel_shapes(result),
        _method(result, ell),
        _pixel(result, ell),
        _noise(result),
        _uncertainty(result, ell),
    ]


def _running_median(values: np.ndarray, share: float) -> np.ndarray:
    from scipy.ndimage import median_filter

    return median_filter(values, int(share * len(values)) | 1, mode="nearest")


def curve_warnings(result: Result) -> list[str]:
    notes = []
    if "b2_local" in result.columns:
        departure = result.departure("b2_local", "b2_average")
        if (ell := result.holds_to(departure)) is not None:
            remedy = "" if result.method == "local" else " Use --method local."
            notes.append(
                f"the orientation varies across the map: past ℓ = {ell} the local window differs from the average "
                f"by more than the tolerance, and by up to {percent(departure.max())}.{remedy}"
            )
    if "b2_pairs" in result.columns:
        # The pair average jitters from one ℓ to the next on any footprint; only its trend says something.
        ratio = result.columns["b2_pairs"] / np.maximum(result.columns["b2_average"], 1e-200)
        departure = np.where(result.useful, np.abs(_running_median(ratio, 0.05) - 1), 0)
        if (ell := result.holds_to(departure)) is not None:
            notes.append(
                f"the footprint is irregular enough to matter: from ℓ = {ell} it moves the pair average from the "
                f"ring average by more than the tolerance, and by up to {percent(departure.max())}."
            )
    if result.noise and result.pixel:
        low, high = result.noise.pixel_range
        if not low < result.pixel.size < high:
            notes.append(
                f"white-noise weights need pixels between {show_angle(low)} and {show_angle(high)}. "
                f"Use about {show_angle(result.noise.suggested_pixel)}, or test this pixel with Verify."
            )
    if result.pixel and result.pixel.nside and result.lmax < 3 * result.pixel.nside - 1:
        notes.append(f"a HEALPix pipeline may need ℓ up to {3 * result.pixel.nside - 1}. Raise --lmax.")
    if result.bands and not result.epsilon:
        notes.append("the bands average the size error, and there is none. Give --epsilon.")
    notes += [f"the band {a}–{b} reaches past ℓ max. Raise --lmax." for a, b in result.bands if b > result.lmax]
    return notes
