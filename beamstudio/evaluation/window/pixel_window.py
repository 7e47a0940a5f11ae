"""The cached stages that build a study's pixel window, and check that its scan has what that window needs."""

from dataclasses import replace

import numpy as np

from ...core import limits
from ...core.errors import InputError
from ...core.multipoles import multipole
from ...core.notes import Note, Remedy
from ...formalism.hits import OffsetTransform, offset_transform
from ...formalism.methods import Need
from ...formalism.mixture import WeightFractions
from ...formalism.pixel_window import JointOffsets, PixelWindow
from ...scan.grids import grid_for
from ...scan.pixel import Pixel
from ...scan.summary import ScanSummary
from ...study.record import Study
from ..cache import slow_stage
from .weighted_pixels import WeightedPixels, if_ready, true_samples, weighted_offsets, weighted_pixels

_COS_DEC_DECIMALS = 7
"""cos(dec) is a cache key of the top-hat's table. Rounding it keeps rounding error in the weights from changing it."""


def _cos_dec(
    pixel: Pixel, summary: ScanSummary | None, weight_fractions: WeightFractions, pixels: WeightedPixels | None
) -> tuple[float, list[Note]]:
    """A CAR pixel's width over its height: cos(dec) as given with the pixel, or else its weighted rms over the map."""
    if pixel.kind != "car":
        return 1.0, []
    if pixel.declination is not None:
        return float(np.cos(pixel.declination)), []
    if pixels and pixels.shapes_vary:
        return round(pixels.cos_dec, _COS_DEC_DECIMALS), []
    if summary and summary.frame == "sky":
        scales = weight_fractions.group_scales()
        mean_square = sum(scales[name] * totals.cos2_dec for name, totals in summary.totals.items())
        return round(float(np.sqrt(mean_square)), _COS_DEC_DECIMALS), []
    text = "no scan log gives the field's declination, so the CAR pixels are assumed to be at the equator."
    return 1.0, [Note("no declination", text, Remedy(f"Give the declination, as in {pixel}@-40deg.", pixel=...))]


def has_offsets_in(summary: ScanSummary | None, pixel: Pixel | None) -> bool:
    """Whether the summary holds the samples' offsets within this pixel."""
    return bool(summary and pixel and summary.recipe.pixel == pixel and summary.has_offsets)


def _check_offsets(pixel: Pixel | None, summary: ScanSummary | None, joint: bool) -> None:
    """Raise an `InputError` unless the summary has the samples' offsets within this pixel, in enough detail.

    A pixel window can do without any, if the summary has cells: it is then the top hat of their footprint.
    """
    subject = "the joint method" if joint else "a pixel window from the hits"
    if pixel is None:
        raise InputError(f"{subject} needs a pixel. Give one with --pixel.", "pixel")
    if summary is None or summary.frame is None:
        raise InputError(f"{subject} needs a scan log with positions. Give one with --scan.")
    if summary.frame == "flat" and pixel.kind == "healpix":
        raise InputError(f"{subject} on HEALPix needs ra and dec, but this scan log has x and y. Use a square pixel.")
    if summary.recipe.pixel is None or not summary.has_offsets:
        if summary.recipe.cell and not joint:
            return
        raise InputError(
            f"{subject} needs the samples' true positions, which this schedule or summary lacks. "
            "Use a scan log, or the top-hat pixel window."
        )
    if summary.recipe.pixel != pixel or (joint and summary.recipe.offset_m_count < 2):
        raise InputError(
            f"the scan summary was made for {summary.recipe.describe()}, and cannot give {subject} for {pixel}. "
            f"Reduce the logs again with --pixel {pixel}{' --method joint' if joint else ''}."
        )
    if joint and len(summary.totals) > limits.JOINT_DETECTORS:
        raise InputError(
            f"{subject} takes at most {limits.JOINT_DETECTORS} detectors with their own pointing. "
            "Use --pixel-window hits.",
            "pixel_window",
        )


def _pixel_half_width(summary: ScanSummary) -> float:
    """The length, in radians, by which the summary scaled the samples' offsets to lie within ±1."""
    assert summary.recipe.pixel and summary.frame
    return grid_for(summary.recipe.pixel, summary.frame).max_offset


@slow_stage
def _offsets_of_all_samples(summary: ScanSummary, weight_fractions: WeightFractions) -> OffsetTransform:
    """The transform of all the samples' offsets, whatever their orientation (m = 0), with weights that sum to 1."""
    scales = weight_fractions.group_scales()
    moments = [
        scales[name] * totals.offsets[:1] for name, totals in summary.totals.items() if totals.offsets is not None
    ]
    return offset_transform(np.sum(moments, axis=0), _pixel_half_width(summary))


@slow_stage
def _offsets_by_group(summary: ScanSummary) -> list[OffsetTransform]:
    half_width = _pixel_half_width(summary)
    group_moments = [totals.offsets for totals in summary.totals.values() if totals.offsets is not None]
    return [offset_transform(moments, half_width) for moments in group_moments]


def _notes_on_hits(pixel: Pixel, summary: ScanSummary, offsets: OffsetTransform, lmax: int) -> list[Note]:
    notes = []
    highest_ell = float(multipole(offsets.max_wavenumber))
    if highest_ell < lmax:
        text = (
            f"the pixel window comes from the hits up to ℓ = {highest_ell:.0f}, far above the pixel's Nyquist limit. "
            "The top-hat window is used beyond that."
        )
        notes.append(Note("range of the hits window", text, size=0, ell=int(highest_ell)))
    if summary.frame == "sky" and pixel.kind == "square":
        text = "the samples' offsets are measured in square pixels that lie in rows of constant declination."
        remedy = Remedy("If your map has another grid, give a scan log in that map's x and y.")
        notes.append(Note("assumed pixel grid", text, remedy))
    return notes


def hits_pixel_window(
    study: Study,
    summary: ScanSummary,
    weight_fractions: WeightFractions,
    pixels: WeightedPixels | None,
    top_hat: PixelWindow,
    may_read: bool,
) -> PixelWindow:
    """Π² from the samples' offsets, for the pixels of the map's footprint.

    The summary's offsets count each sample by its own weight. For uniform weights or a mask, the scan logs are read
    again with the map's weights, if they are at hand and it `may_read` them.
    """
    window = replace(top_hat, source="hits", offsets=_offsets_of_all_samples(summary, weight_fractions))
    if not pixels:
        return window
    if may_read and study.map_weight not in (None, "hits") and (sources := true_samples(study)):
        offsets = weighted_offsets(sources, pixels)
        return replace(window, offsets=offsets, shapes=pixels.shapes, stacked_shapes=pixels.shapes)
    return replace(window, shapes=pixels.shapes, stacked_shapes=pixels.shapes_by_hits)


def pixel_window_of(
    study: Study,
    summary: ScanSummary | None,
    weight_fractions: WeightFractions,
    lmax: int,
    *,
    stale: bool,
    is_sparse: bool,
) -> tuple[PixelWindow, JointOffsets | None, list[Note]]:
    """A study's pixel window Π², the samples' offsets if the joint method needs them, and notes for the user.

    `stale` means that the app is showing an older summary while a new one is made. That one may be for another pixel,
    so the top-hat window is used meanwhile, as it is while the offsets are still being transformed. `is_sparse` means
    that the pointing fills no map, so that each sample counts by its own weight.
    """
    pixel, joint = study.pixel.value, study.needs(Need.PIXEL_OFFSETS)
    if joint and (study.pixel_window == "off" or study.angles is not None):
        raise InputError(
            "the joint method always includes the pixel window, and takes its orientations from the scan log. "
            "Remove --pixel-window off and --angles.",
            "pixel_window",
            "angles",
        )
    needs_offsets = (joint or study.pixel_window == "hits") and not stale
    if needs_offsets:
        _check_offsets(pixel, summary, joint)
    if pixel is None:
        return PixelWindow(None), None, []
    uses_footprint = (needs_offsets or pixel.kind == "car") and not is_sparse
    pixels = weighted_pixels(study, summary, weight_fractions, is_sparse=False) if uses_footprint else None
    cos_dec, notes = _cos_dec(pixel, summary, weight_fractions, pixels)
    if study.pixel_window == "off":
        return PixelWindow(pixel, "off", cos_dec), None, []
    top_hat = PixelWindow(pixel, "tophat", cos_dec)
    if not (summary and needs_offsets):
        return top_hat, None, notes
    if not has_offsets_in(summary, pixel):
        pixels = pixels or weighted_pixels(study, summary, weight_fractions, is_sparse=is_sparse)
        return replace(top_hat, source="footprint", shapes=pixels.shapes if pixels else None), None, notes
    from_hits = if_ready(hits_pixel_window, study, summary, weight_fractions, pixels, top_hat, True)
    if not from_hits:
        return top_hat, None, notes
    all_samples = _offsets_of_all_samples(summary, weight_fractions)
    by_group = _offsets_by_group.or_none(summary) if joint else None
    return (
        from_hits if study.pixel_window == "hits" else top_hat,
        JointOffsets(pixel, cos_dec, all_samples, by_group, from_hits) if by_group else None,
        notes + _notes_on_hits(pixel, summary, all_samples, lmax),
    )


def true_pixel_window(
    window: PixelWindow, summary: ScanSummary | None, weight_fractions: WeightFractions
) -> PixelWindow:
    """How the map's pixels really smooth the sky, whatever the export's `window`: from the hits, if possible."""
    if summary and window.source != "hits" and has_offsets_in(summary, window.pixel):
        return replace(window, source="hits", offsets=_offsets_of_all_samples(summary, weight_fractions))
    return window.switched_on
