"""A map with its holes filled, its beam fitted, and its baseline found."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..beam.corrections import LINES, Corrections
from ..beam.fit import fit_gaussian
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.notes import Note, Remedy
from ..core.units import show_angle
from . import blanks, map_defects
from .map_corrections import Cleaning, Fitted, Regions
from .noise import NoiseMap


def _filled(image: Image, notes: list[Note]) -> tuple[Image, Array | None, Array | None]:
    """The map with no NaN left, the mask of its blanks, and the mask of all but its blank or zero surround."""
    blank = np.isnan(image.values)
    if not blank.any():
        return image, None, blanks.within_padding(image.values)
    outside = blanks.surround(blank)
    holes = blank & ~outside
    values = np.where(outside, np.nanmedian(image.values), image.values)
    if holes.any():
        values = blanks.interpolated(values, holes)
        text = f"{holes.sum():,} blank pixel{'s were' if holes.sum() > 1 else ' was'} interpolated."
        notes.append(Note("blanks", text, size=0))
    if outside.any():
        notes.append(Note("blank surround", f"{outside.sum():,} blank pixels around the map count as zero.", size=0))
    return replace(image, values=values), blank, ~outside


def region_notes(fit: Gaussian, regions: Regions, wanted: Corrections) -> list[Note]:
    """Corrections that reach into the main lobe, or do nothing."""
    notes = []
    if regions.ring and regions.ring[0] < 1.8 * fit.major:
        text = (
            f"the baseline ring starts at {show_angle(regions.ring[0])}, on the beam's flank, so it removes some of "
            "the beam."
        )
        remedy = Remedy("Move it outwards with --baseline-ring, or use a wider map.", baseline_ring=...)
        notes.append(Note("ring on the flank", text, remedy))
    if regions.taper and regions.taper[0] < 1.5 * fit.major:
        text = f"the taper starts at {show_angle(regions.taper[0])} and cuts into the main lobe."
        notes.append(Note("taper on the lobe", text, Remedy("Widen --taper.", taper=...)))
    if regions.wing and regions.wing[0] < 2 * fit.major:
        text = f"the wing starts at {show_angle(regions.wing[0])}, where the beam does not yet fall as 1/θ³."
        notes.append(Note("wing on the lobe", text, Remedy("Move --wing outwards.", wing=...)))
    if regions.wing and wanted.taper:
        notes.append(Note("idle taper", "the wing takes the place of the taper.", Remedy(taper=None), size=0))
    for disc in regions.discs:
        if (gap := float(np.hypot(disc.x, disc.y)) - disc.radius) < 0.5 * fit.minor:
            raise InputError("a disc to leave out covers the beam's core. Move or shrink it with --exclude.", "exclude")
        if gap < 1.15 * fit.major:
            text = f"a disc that is left out comes within {show_angle(gap)} of the centre, and is filled as if round."
            notes.append(Note("disc on the lobe", text, Remedy("Shrink it with --exclude.", exclude=...)))
    return notes


@dataclass(frozen=True, eq=False)
class Prepared:
    """`image` is not yet corrected. `seen` leaves out its surround, and `blank` is where it had no value."""

    image: Image
    blank: Array | None
    seen: Array | None
    fit: Gaussian
    regions: Regions
    notes: tuple[Note, ...]

    @cached_property
    def noise(self) -> float:
        return map_defects.pixel_noise(self.image, self.blank, self.fit)

    @cached_property
    def weight(self) -> Array:
        """For fits: 0 wherever nothing was measured."""
        weight = np.ones(self.image.values.shape) if self.image.weights is None else self.image.weights
        known = self.seen if self.blank is None else ~self.blank
        return weight if known is None else weight * known

    def cleaning(self) -> Cleaning:
        x, y = self.image.grid()
        step, seen = float(np.hypot(*self.image.matrix).max()), True if self.seen is None else self.seen
        cleaning = Cleaning(self.regions, x - self.fit.x, y - self.fit.y, step, self.weight, seen)
        cleaning.check()
        return cleaning.without_sources(self.image.values)

    def noise_map(self, fitted: Fitted | None = None) -> NoiseMap:
        """Fine lines are taken out before the blocks are made, since a blank pixel leaves part of a line in its
        block.
        """
        image = self.image
        if fitted and self.regions.baseline in LINES:
            image = replace(image, values=image.values - fitted.baseline)
        even = image.weights is None and self.seen is None and self.blank is None
        return NoiseMap.of(image, None if even else self.weight, self.fit, self.regions, self.noise)


def prepared(image: Image, wanted: Corrections) -> Prepared:
    notes: list[Note] = []
    image, blank, seen = _filled(image, notes)
    fit = fit_gaussian(image)
    if blank is not None and seen is not None:
        blanks.check_core(image, blank, seen, fit)
    reach = image.margin(fit.x, fit.y)
    if wanted.baseline != "none" and (known := seen if blank is None else ~blank) is not None:
        x, y = image.grid()
        reach = min(reach, float(np.hypot(x - fit.x, y - fit.y)[known].max()))
    regions = Regions.of(wanted, reach)
    return Prepared(image, blank, seen, fit, regions, (*notes, *region_notes(fit, regions, wanted)))
