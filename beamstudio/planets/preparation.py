"""The first step for a beam map: fill its blank pixels, fit a Gaussian, and decide where the corrections act."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..beam.corrections import Corrections
from ..beam.fit import fit_gaussian
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.notes import Note, Remedy
from ..core.units import show_angle
from . import blanks, map_defects
from .coarse_map import pixel_size
from .map_corrections import BackgroundFit, CorrectionOperator
from .noise import NoiseMap
from .regions import CorrectionRegions

# How near the centre each correction may come without a warning, in FWHM. These are judgements. A Gaussian's height
# at r FWHM, and the fraction of its flux beyond there, are both 2^(−4r²).
_MIN_RING_RADIUS = 1.8
"""The height is 10⁻⁴. It must be small, since the ring's level is subtracted from the whole map."""
_MIN_TAPER_RADIUS = 1.5
"""0.2% of the flux lies beyond it."""
_MIN_WING_RADIUS = 2
"""The height is 1.5 × 10⁻⁵, so the main lobe no longer outshines an aperture's wing."""
_MIN_MASK_CLEARANCE = 1.15
"""The height is 2.5%. Nearer than this, filling a mask with the azimuthal mean would hide the lobe's asymmetry."""
_MIN_PIXELS = 6
"""An elliptical Gaussian has six parameters, so fewer pixels than that cannot give a beam's shape."""


def region_notes(fit: Gaussian, regions: CorrectionRegions, corrections: Corrections) -> list[Note]:
    """Warnings of corrections that cut into the main lobe, or have no effect. A mask over the core is an error."""
    notes = []
    if regions.ring and regions.ring[0] < _MIN_RING_RADIUS * fit.major:
        text = (
            f"the baseline ring starts at {show_angle(regions.ring[0])}, on the beam's flank, so it removes some of "
            "the beam."
        )
        remedy = Remedy("Move it outwards with --baseline-ring, or use a wider map.", baseline_ring=...)
        notes.append(Note("ring on the flank", text, remedy))
    if regions.taper and regions.taper[0] < _MIN_TAPER_RADIUS * fit.major:
        text = f"the taper starts at {show_angle(regions.taper[0])} and cuts into the main lobe."
        notes.append(Note("taper on the lobe", text, Remedy("Widen --taper.", taper=...)))
    if regions.wing and regions.wing[0] < _MIN_WING_RADIUS * fit.major:
        text = f"the wing starts at {show_angle(regions.wing[0])}, where the beam does not yet fall as 1/θ³."
        notes.append(Note("wing on the lobe", text, Remedy("Move --wing outwards.", wing=...)))
    if regions.wing and corrections.taper:
        text = "the taper is ignored, because the wing model replaces it."
        notes.append(Note("idle taper", text, Remedy(taper=None), size=0))
    for disc in regions.discs:
        clearance = float(np.hypot(disc.x, disc.y)) - disc.radius
        if clearance < fit.minor / 2:
            raise InputError("an excluded disc covers the beam's core. Move or shrink it with --exclude.", "exclude")
        if clearance < _MIN_MASK_CLEARANCE * fit.major:
            text = (
                f"an excluded disc comes within {show_angle(clearance)} of the centre. It is filled as if the beam "
                "were circularly symmetric."
            )
            notes.append(Note("disc on the lobe", text, Remedy("Shrink it with --exclude.", exclude=...)))
    return notes


@dataclass(frozen=True, eq=False)
class PreparedMap:
    """A map that is ready for its corrections.

    Attributes
    ----------
    image
        The uncorrected map, with no NaN left in it.
    blank
        Mask of the pixels that were NaN, or None if there were none.
    footprint
        Mask of all but the blank or zero-padded surround. None means the whole map.
    fit
        The Gaussian that was fitted to `image`.
    """

    image: Image
    blank: Array | None
    footprint: Array | None
    fit: Gaussian
    regions: CorrectionRegions

    @property
    def observed(self) -> Array | None:
        """Mask of the pixels that were measured, which leaves out interpolated holes. None means the whole map."""
        return self.footprint if self.blank is None else ~self.blank

    @cached_property
    def pixel_noise(self) -> float:
        """The rms of the white noise in a pixel of weight 1, in the map's units."""
        return map_defects.pixel_noise(self.image, self.blank, self.fit)

    @cached_property
    def weight(self) -> Array:
        """Each pixel's relative inverse variance, which is 0 wherever nothing was measured."""
        weight = np.ones(self.image.values.shape) if self.image.weights is None else self.image.weights
        return weight if (observed := self.observed) is None else weight * observed

    def blank_notes(self) -> list[Note]:
        """Notes that say what was done with the blank pixels."""
        if self.blank is None or self.footprint is None:
            return []
        notes = []
        if holes := np.count_nonzero(self.blank & self.footprint):
            text = f"{holes:,} blank pixel{'s were' if holes > 1 else ' was'} interpolated."
            notes.append(Note("blanks", text, size=0))
        if surround := np.count_nonzero(~self.footprint):
            notes.append(Note("blank surround", f"{surround:,} blank pixels around the map count as zero.", size=0))
        return notes

    def unclipped_operator(self) -> CorrectionOperator:
        """The corrections of this map. An `InputError` is raised if a fit has too few pixels."""
        x, y = self.image.grid()
        footprint = True if self.footprint is None else self.footprint
        operator = CorrectionOperator(
            self.regions, x - self.fit.x, y - self.fit.y, pixel_size(self.image), self.weight, footprint
        )
        operator.check()
        return operator

    def operator(self) -> CorrectionOperator:
        """The corrections of this map, checked, and with its outliers clipped from their fits."""
        return self.unclipped_operator().with_outliers_clipped(self.image.values)

    def noise_map(self, background: BackgroundFit | None = None) -> NoiseMap:
        """The binned map for the noise estimate and the diagnostics.

        Stripes are subtracted before binning. Otherwise a block with blank pixels would mix its lines in different
        proportions from its neighbours, and no offset of a line of blocks could remove them.
        """
        image = self.image
        if background and self.regions.destripes:
            image = replace(image, values=image.values - background.baseline)
        is_uniform = image.weights is None and self.footprint is None and self.blank is None
        return NoiseMap.from_map(image, None if is_uniform else self.weight, self.fit, self.regions, self.pixel_noise)


def _fill_blanks(image: Image, blank: Array, footprint: Array) -> Image:
    """Interpolate the holes. The surround takes the map's median for now, so that it does not disturb the fit."""
    values = np.where(footprint, image.values, np.nanmedian(image.values))
    holes = blank & footprint
    return replace(image, values=blanks.interpolate_holes(values, holes) if holes.any() else values)


def prepare_map(image: Image, corrections: Corrections) -> tuple[PreparedMap, list[Note]]:
    """Fill and fit a map. Also return the warnings about where its corrections act."""
    is_nan = np.isnan(image.values)
    if 0 < (count := np.count_nonzero(image.values != 0) - np.count_nonzero(is_nan)) < _MIN_PIXELS:
        raise InputError(
            f"the map is zero or blank in all but {count} of its pixels, so it does not resolve the beam. Remake it "
            "with pixels under a third of the FWHM, or give a model such as gauss:10arcmin."
        )
    blank, footprint = None, None
    if is_nan.any():
        blank, footprint = is_nan, ~blanks.surround_mask(is_nan)
        image = _fill_blanks(image, blank, footprint)
        fit = fit_gaussian(image)
        blanks.check_core(image, blank, footprint, fit)
    else:
        footprint, fit = blanks.footprint_inside_padding(image.values), fit_gaussian(image)
    prepared = PreparedMap(image, blank, footprint, fit, CorrectionRegions())

    map_radius = image.margin(fit.x, fit.y)
    if corrections.subtracts_background and (observed := prepared.observed) is not None:
        x, y = image.grid()
        map_radius = min(map_radius, float(np.hypot(x - fit.x, y - fit.y)[observed].max()))
    regions = CorrectionRegions.of(corrections, map_radius, fit.major)
    return replace(prepared, regions=regions), region_notes(fit, regions, corrections)
