"""The stages that depend on the map's pixel."""

import numpy as np

from ...core import limits
from ...core.errors import InputError
from ...core.multipoles import multipole
from ...core.notes import Note, Remedy
from ...formalism import hits
from ...formalism.methods import Need
from ...formalism.mixture import WeightFractions
from ...formalism.pixel_window import JointShifts, PixelWindow
from ...scan.grids import grid_for
from ...scan.pixel import Pixel
from ...scan.summary import ScanSummary
from ...study.record import Study
from ..cache import slow_stage


def _cos_dec(pixel: Pixel, summary: ScanSummary | None, weight_fractions: WeightFractions) -> tuple[float, list[Note]]:
    if pixel.kind != "car":
        return 1.0, []
    if pixel.declination is not None:
        return float(np.cos(pixel.declination)), []
    if summary and summary.frame == "sky":
        scales = weight_fractions.group_scales()
        return round(float(np.sqrt(sum(scales[name] * t.cos2_dec for name, t in summary.totals.items()))), 7), []
    text = "no log gives the field's declination, so CAR pixels are taken at the equator."
    return 1.0, [Note("no declination", text, Remedy(f"Give it as {pixel}@-40deg.", pixel=...))]


def _check_offsets(pixel: Pixel | None, summary: ScanSummary | None, joint: bool) -> None:
    what = "the joint method" if joint else "a pixel window from the hits"
    if pixel is None:
        raise InputError(f"{what} needs a pixel. Give one with --pixel.", "pixel")
    if summary is None or summary.frame is None:
        raise InputError(f"{what} needs a log with positions. Give one with --scan.")
    if summary.frame == "flat" and pixel.kind == "healpix":
        raise InputError(f"{what} on HEALPix needs ra and dec, and this log has x and y. Use a square pixel.")
    if summary.recipe.pixel is None or not summary.has_offsets:
        raise InputError(
            f"{what} needs the samples' true positions, which this schedule or summary "
            "lacks. Use a log, or the top-hat."
        )
    if summary.recipe.pixel != pixel or (joint and summary.recipe.offset_m_count < 2):
        raise InputError(
            f"the scan summary was made for {summary.recipe.describe()}, and cannot give {what} for {pixel}. "
            f"Reduce the logs again with --pixel {pixel}{' --method joint' if joint else ''}."
        )
    if joint and len(summary.totals) > limits.JOINT_DETECTORS:
        raise InputError(
            f"{what} takes at most {limits.JOINT_DETECTORS} detectors with their own samples. Use --pixel-window hits.",
            "pixel_window",
        )


def _reach(summary: ScanSummary) -> float:
    assert summary.recipe.pixel and summary.frame
    return grid_for(summary.recipe.pixel, summary.frame).reach


@slow_stage
def _shifts_together(summary: ScanSummary, weight_fractions: WeightFractions) -> hits.Shifts:
    scales = weight_fractions.group_scales()
    weighted = [scales[name] * total.offsets[:1] for name, total in summary.totals.items() if total.offsets is not None]
    return hits.shifts([np.sum(weighted, axis=0)], _reach(summary))[0]


@slow_stage
def _shifts_of_each(summary: ScanSummary) -> list[hits.Shifts]:
    offsets = [total.offsets for total in summary.totals.values() if total.offsets is not None]
    return hits.shifts(offsets, _reach(summary))


def _notes_on_hits(pixel: Pixel, summary: ScanSummary, shift: hits.Shifts, lmax: int) -> list[Note]:
    notes = []
    if (last := float(multipole(shift.limit))) < lmax:
        text = (
            f"the hits describe the pixel up to ℓ = {last:.0f}, far past its Nyquist limit; "
            "the top-hat continues from there."
        )
        notes.append(Note("end of the hits", text, size=0, ell=int(last)))
    if summary.frame == "sky" and pixel.kind == "square":
        text = "the hits are measured in rows of square cells along declination."
        notes.append(Note("rows of cells", text, Remedy("If your map differs, give a log in its x and y.")))
    return notes


def pixel_window_of(
    study: Study, summary: ScanSummary | None, weight_fractions: WeightFractions, lmax: int, *, stale: bool
) -> tuple[PixelWindow, JointShifts | None, list[Note]]:
    """Π², and the shifts for the joint method. While the summary is `stale`, the top-hat stands in."""
    pixel, joint = study.pixel.value, study.needs(Need.SHIFTS)
    if joint and (study.pixel_window == "off" or study.angles is not None):
        raise InputError(
            "the joint method always holds the pixel, and takes β from the log. Drop --pixel-window off and --angles.",
            "pixel_window",
            "angles",
        )
    needs_hits = (joint or study.pixel_window == "hits") and not stale
    if needs_hits:
        _check_offsets(pixel, summary, joint)
    if pixel is None:
        return PixelWindow(None), None, []
    cos_dec, notes = _cos_dec(pixel, summary, weight_fractions)
    if study.pixel_window == "off":
        return PixelWindow(pixel, "off", cos_dec), None, []
    together = _shifts_together.or_none(summary, weight_fractions) if summary and needs_hits else None
    if not (summary and together):
        return PixelWindow(pixel, "tophat", cos_dec), None, notes
    each = _shifts_of_each.or_none(summary) if joint else None
    return (
        PixelWindow(pixel, study.pixel_window, cos_dec, together),
        JointShifts(pixel, cos_dec, together, each) if each else None,
        notes + _notes_on_hits(pixel, summary, together, lmax),
    )
