"""Notes that come from the finished curves."""

from collections.abc import Iterator

import numpy as np

from ...core.notes import Note, Remedy
from ...core.units import percent, show_angle, write_angle
from ...formalism.methods import Need
from ...formalism.risks import disagreement
from ..result import Result
from ..window.channel import Channel
from ..window.curves import OTHER_WEIGHTING


def _drift(result: Result) -> Iterator[Note]:
    if "b2_local" not in result.rivals:
        return
    departure = result.departure("b2_local", "b2_average")
    if (ell := result.holds_to(departure)) is not None:
        mix = (
            ", or the mix of detectors," if np.any(result.departure("b2_apart", "b2_ms") > departure.max() / 4) else ""
        )
        text = (
            f"the orientation{mix} varies across the map: past ℓ = {ell} the local window differs from the average "
            f"by more than the tolerance, and by up to {percent(departure.max())}."
        )
        if result.how.needs is Need.NEIGHBOURS:
            yield Note("drift", text, size=0, ell=ell)
        else:
            yield Note("drift", text, Remedy("Use --method local.", method="local"), float(departure.max()), ell)


def _weighting(result: Result) -> Iterator[Note]:
    if OTHER_WEIGHTING not in result.columns:
        return
    hits, uniform = result.columns["b2_local"], result.columns[OTHER_WEIGHTING]
    departure = np.where(result.useful, disagreement(hits, uniform), 0)
    if (first := result.holds_to(departure)) is not None:
        # Both numbers are given where they differ most, short of the beam's faint tail.
        at = int(np.argmax(departure * np.minimum(hits / 0.03, 1)))
        at = at if departure[at] > result.tolerance else int(departure.argmax())
        text = (
            f"the window depends on how your estimator weights the map, from ℓ = {first} on. At ℓ = {result.ell[at]}, "
            f"B² is {hits[at]:.4g} with weights by hits, as taken here, and {uniform[at]:.4g} with uniform weights."
        )
        remedy = Remedy("Say which with --map-weight hits, uniform or MASK.", map_weight=...)
        yield Note("map weight", text, remedy, float(departure.max()), first)


def _sign(result: Result) -> Iterator[Note]:
    """Files for pipelines hold an amplitude, which B² does not settle."""
    window, within = result.columns["b2_eff"], result.ell <= result.lmax
    if result.cross:
        if (negative := within & (window < -1e-4)).any():
            text = (
                f"the cross's window is negative from ℓ = {result.ell[negative.argmax()]}. Files of B hold "
                "sign(W) √|W|, so multiply B by |B| and do not square it."
            )
            yield Note("negative window", text, size=0, ell=int(result.ell[negative.argmax()]))
    elif (negative := within & (result.columns["b0"] < -0.02) & (result.columns["b2_sm"] > window / 2)).any():
        at = int(np.argmin(np.where(negative, result.columns["b0"], 0)))
        text = (
            f"the beam's transform changes sign, and is {result.columns['b0'][at]:.3g} at ℓ = {result.ell[at]}. "
            "An exported B is √B², so that sign is lost. That is right for this map's own spectrum only."
        )
        remedy = Remedy("For a cross-spectrum use --cross, and to smooth a map --format blm.")
        yield Note("sign lost", text, remedy, size=0, ell=int(result.ell[negative.argmax()]))


def _footprint(result: Result) -> Iterator[Note]:
    if "b2_pairs" not in result.columns:
        return
    from scipy.ndimage import median_filter

    # The pair average jitters from one ℓ to the next on any footprint; only its trend says something.
    ratio = result.columns["b2_pairs"] / np.maximum(result.columns["b2_average"], 1e-200)
    trend = median_filter(ratio, int(0.05 * len(ratio)) | 1, mode="nearest")
    departure = np.where(result.useful, np.abs(trend - 1), 0)
    if (ell := result.holds_to(departure)) is not None:
        text = (
            f"the footprint is irregular enough to matter: from ℓ = {ell} it moves the pair average from the "
            f"ring average by more than the tolerance, and by up to {percent(departure.max())}."
        )
        yield Note("footprint", text, size=float(departure.max()), ell=ell)


def _pixel(result: Result) -> Iterator[Note]:
    if result.noise and result.pixel:
        (low, high), best = result.noise.pixel_range, result.noise.suggested_pixel
        if not low < result.pixel.size < high:
            text = f"white-noise weights need pixels between {show_angle(low)} and {show_angle(high)}."
            words = f"Use about {show_angle(best)}, or test this pixel with Verify."
            size = write_angle(best, 3) if result.pixel.kind == "square" else ...
            yield Note("coloured noise", text, Remedy(words, pixel=size))
    if result.pixel and result.pixel.nside and result.lmax < (needed := 3 * result.pixel.nside - 1):
        text = f"a HEALPix pipeline may need ℓ up to {needed}."
        yield Note("short for HEALPix", text, Remedy("Raise --lmax.", lmax=needed), size=0, ell=result.lmax)


def _bands(result: Result) -> Iterator[Note]:
    if result.bands and not result.epsilon:
        text = "the bands average the size error, and there is none."
        yield Note("idle bands", text, Remedy("Give --epsilon.", epsilon=...), size=0)
    for low, high in result.bands:
        if high > result.lmax:
            text = f"the band {low}–{high} reaches past ℓ max."
            yield Note("band past the end", text, Remedy("Raise --lmax.", lmax=high), size=0)


def _orientations(plan: Channel, result: Result) -> Iterator[Note]:
    if result.how.needs is not Need.NOTHING and not all(
        side.survey.orientations.known for side in filter(None, (plan, plan.other))
    ):
        text = "no orientations are given, so every β is taken as 0."
        departure = result.departure("b2_sm", "b2_ms")
        remedy = Remedy("Give --scan or --angles.", angles=...)
        yield Note("no orientations", text, remedy, float(departure.max()), result.holds_to(departure) or 0)


_CHECKS = (_drift, _weighting, _sign, _footprint, _pixel, _bands)


def curve_notes(plan: Channel, result: Result) -> list[Note]:
    return [*(note for check in _CHECKS for note in check(result)), *_orientations(plan, result)]
