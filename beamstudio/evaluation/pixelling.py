"""The stages that depend on the map's pixel and footprint."""

from dataclasses import dataclass

import numpy as np

from ..beam import ring
from ..core import limits, progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import multipole
from ..formalism import hits, pairs
from ..formalism.mixture import Shares
from ..formalism.tophat import tophat_window
from ..scan.coverage import coverage
from ..scan.grids import grid_for
from ..scan.pixel import Pixel, parse_pixel
from ..scan.summary import ScanSummary
from ..study.record import Study
from .cache import Pending, Run


@dataclass(frozen=True, eq=False)
class PixelWindow:
    """`source` is "tophat", "hits" or "off". `joint` holds each group's shifts, for the joint method."""

    pixel: Pixel | None
    source: str = "off"
    cos_dec: float = 1.0
    shift: hits.Shifts | None = None
    joint: list[hits.Shifts] | None = None
    notes: tuple[str, ...] = ()

    def __call__(self, k: Array) -> Array:
        if self.pixel is None or self.source == "off":
            return np.ones(len(k))
        window = tophat_window(self.pixel, k, self.cos_dec)
        if self.shift and self.source == "hits":
            known = k <= self.shift.limit
            window[known] = hits.hits_window(self.shift, k[known])
        return window

    def joint_window(self, grouped: Array, average: Array, k: Array) -> Array:
        """Orders past the summary's, and k past its reach, take the factorised form."""
        assert self.pixel and self.shift and self.joint
        window = ring.power(average) * tophat_window(self.pixel, k, self.cos_dec)
        if (known := k <= self.shift.limit).any():
            joint, orders = hits.joint_window(grouped[:, :, known], self.joint, k[known])
            rest = ring.power_by_order(average[:, known])[orders:].sum(axis=0)
            window[known] = joint + rest * hits.hits_window(self.shift, k[known])
        return window


def _cos_dec(pixel: Pixel, summary: ScanSummary | None, shares: Shares) -> tuple[float, list[str]]:
    if pixel.kind != "car":
        return 1.0, []
    if pixel.declination is not None:
        return float(np.cos(pixel.declination)), []
    if summary and summary.frame == "sky":
        scales = shares.group_scales()
        return round(float(np.sqrt(sum(scales[name] * t.cos2_dec for name, t in summary.totals.items()))), 7), []
    return 1.0, [
        f"no log gives the field's declination, so CAR pixels are taken at the equator. Give it as {pixel}@-40deg."
    ]


def _check_offsets(pixel: Pixel | None, summary: ScanSummary | None, joint: bool) -> None:
    what = "the joint method" if joint else "a pixel window from the hits"
    if pixel is None:
        raise InputError(f"{what} needs a pixel. Give one with --pixel.")
    if summary is None or summary.frame is None:
        raise InputError(f"{what} needs a log with positions. Give one with --scan.")
    if summary.frame == "flat" and pixel.kind == "healpix":
        raise InputError(f"{what} on HEALPix needs ra and dec, and this log has x and y. Use a square pixel.")
    if summary.recipe.pixel is None or not summary.has_offsets:
        raise InputError(
            f"{what} needs the samples' true positions, which this schedule or summary "
            "lacks. Use a log, or the top-hat."
        )
    if summary.recipe.pixel != pixel or (joint and summary.recipe.offset_orders < 2):
        raise InputError(
            f"the scan summary was made for {summary.recipe.describe()}, and cannot give {what} for {pixel}. "
            f"Reduce the logs again with --pixel {pixel}{' --method joint' if joint else ''}."
        )
    if joint and len(summary.totals) > limits.LOCAL_DETECTORS:
        raise InputError(
            f"{what} takes at most {limits.LOCAL_DETECTORS} detectors with their own samples. Use --pixel-window hits."
        )


def pixel_window(run: Run, study: Study, summary: ScanSummary | None, shares: Shares, lmax: int) -> PixelWindow:
    """While the log is being read again, the top-hat stands in for whatever needs it."""
    pixel, joint = parse_pixel(study.pixel), study.method == "joint"
    if joint and (study.pixel_window == "off" or study.angles is not None):
        raise InputError(
            "the joint method always holds the pixel, and takes β from the log. Drop --pixel-window off and --angles."
        )
    needs_hits = (joint or study.pixel_window == "hits") and not run.provisional
    if needs_hits:
        _check_offsets(pixel, summary, joint)
    if pixel is None or study.pixel_window == "off":
        return PixelWindow(pixel)
    cos_dec, notes = _cos_dec(pixel, summary, shares)
    tophat = PixelWindow(pixel, "tophat", cos_dec, notes=tuple(notes))
    if not (needs_hits and summary and summary.frame):
        return tophat
    reach = grid_for(pixel, summary.frame).reach
    offsets = {name: total.offsets for name, total in summary.totals.items() if total.offsets is not None}

    def combined() -> hits.Shifts:
        return hits.shifts([sum(scale * offsets[name][:1] for name, scale in shares.group_scales().items())], reach)[0]  # type: ignore[list-item]

    try:
        shift = run.slow("hits", (summary, shares), combined)
        each = run.slow("shifts", (summary,), lambda: hits.shifts(list(offsets.values()), reach)) if joint else None
    except Pending:
        run.provisional = True
        return tophat
    if (last := float(multipole(shift.limit))) < lmax:
        notes.append(
            f"the hits describe the pixel up to ℓ = {last:.0f}, far past its Nyquist limit; "
            "the top-hat continues from there."
        )
    if summary.frame == "sky" and pixel.kind == "square":
        notes.append(
            "the hits are measured in rows of square cells along declination. If your map "
            "differs, give a log in its x and y."
        )
    return PixelWindow(pixel, study.pixel_window, cos_dec, shift, each, tuple(notes))


def footprint_pairs(study: Study, summary: ScanSummary | None, shares: Shares, cell: Pixel) -> pairs.Separations:
    if rectangle := study.rectangle():
        found = pairs.rectangle(*rectangle, cell.size)
    elif summary and (seen := coverage(summary, shares.group_scales(), pairs.MOST_BINS)):
        found = pairs.separations(np.isfinite(seen.weight), seen.step)
    else:
        raise InputError("the pair average needs a footprint. Give a log with positions, or --footprint 10x10deg.")
    if found.counts.max() < 4:
        raise InputError("the footprint holds under four pixels. Give a larger --footprint, or a smaller pixel.")
    return found


def pair_ratios(average: Array, k: Array, found: pairs.Separations) -> Array:
    """B²_pairs/B²_average and σ_ℓ, as two rows."""
    blocks = np.array_split(np.arange(len(k)), len(k) // 16 + 1)
    return np.hstack(
        [pairs.pair_average(average[:, at], k[at], found) for at in progress.tracked("Averaging over pairs", blocks)]
    )
