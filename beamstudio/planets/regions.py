"""Where on a beam map each correction acts. Angles are in radians, and offsets are from the beam's fitted centre."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..beam.corrections import DESTRIPING_BASELINES, Corrections, Disc, Radii, taper
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.settings import value_of
from . import wing
from .wing import INDEX

_DEFAULT_RING_START = 0.8
"""Of the map's radius. A judgement: the outer fifth is far from the beam, yet has 36% of the area within the radius."""


def default_ring(map_radius: float) -> Radii:
    """The annulus in which a baseline is fitted, if the user gives none."""
    return _DEFAULT_RING_START * map_radius, map_radius


class ScanFilter(NamedTuple):
    """A polynomial of this `order` that the map maker removed from each scan line.

    The lines run at `angle`, counter-clockwise from +y. None means along the map's rows.
    """

    order: int
    angle: float | None


class Feature(NamedTuple):
    """A region outside the main lobe whose data disagree with the wing model, and so are kept.

    It holds the points within `half_width` of a circle of this `radius` about (x, y), and fades out over a further
    `edge`. A ring is centred on the beam, and a compact feature has a radius of 0. `is_peak` tells a sidelobe, which
    stands above its surroundings, from a broad departure from the model's power law.
    """

    x: float
    y: float
    radius: float
    half_width: float
    edge: float
    is_peak: bool

    @property
    def distances(self) -> Radii:
        """Its nearest and furthest distance from the beam's centre, edges included."""
        middle, reach = self.radius + float(np.hypot(self.x, self.y)), self.half_width + self.edge
        return max(middle - reach, 0.0), middle + reach

    def distance_to(self, x: Array, y: Array) -> Array:
        """The distance of each offset from the feature's ridge or peak."""
        return np.asarray(np.abs(np.sqrt((x - self.x) ** 2 + (y - self.y) ** 2) - self.radius))

    def __call__(self, x: Array, y: Array) -> Array:
        """1 within the feature, falling to 0 across its edge."""
        return taper(self.distance_to(x, y), self.half_width, self.half_width + self.edge)


def _scan_filter(corrections: Corrections) -> ScanFilter | None:
    """The stated filter. Its order is raised to 1 if the baseline that it stands in for has a slope."""
    if corrections.filter_order is None:
        if corrections.filter_mask or corrections.filter_angle:
            raise InputError("the filter has no order. Give --filter-order too, as in 3 for a cubic.", "filter_order")
        return None
    has_slope = corrections.baseline not in ("none", "constant")
    return ScanFilter(max(corrections.filter_order, int(has_slope)), value_of(corrections.filter_angle))


@dataclass(frozen=True)
class CorrectionRegions:
    """Where each correction acts. Radii are (inner, outer), in radians from the beam's fitted centre.

    Attributes
    ----------
    baseline
        What is subtracted: "none", "constant" or "plane"; or "rows" or "columns" for destriping.
    ring
        The annulus in which the baseline is fitted. Without one, the wing's annulus is used.
    taper
        The radii between which the map is apodised to zero.
    wing
        The annulus in which the 1/θ³ wing is fitted. A wing replaces the taper.
    discs
        Masks over other sources.
    filter
        The map maker's filter. Its polynomial is fitted to each line again, which takes the place of any baseline.
    features
        Where the data are kept although the wing model applies there.
    keeps_all
        Whether so much disagrees with the model that all the data are kept, and it applies only beyond the map.
    wing_index
        The power law of the wing. Any but the usual one serves only to estimate the model's error.
    """

    baseline: str = "none"
    ring: Radii | None = None
    taper: Radii | None = None
    wing: Radii | None = None
    discs: tuple[Disc, ...] = ()
    filter: ScanFilter | None = None
    features: tuple[Feature, ...] = ()
    keeps_all: bool = False
    wing_index: float = INDEX

    @classmethod
    def of(cls, corrections: Corrections, map_radius: float, fwhm: float) -> "CorrectionRegions":
        """The regions that the user's corrections imply, for a beam of this major FWHM on a map of this radius.

        A filter can only be undone with a model of the beam where it was fitted. That is the wing, which is then fitted
        in its default annulus if need be; or zero, if the user has asked for a taper.
        """
        ring, taper_radii, wing_ring = corrections.ring_radii(), corrections.taper_radii(), value_of(corrections.wing)
        scan_filter, mask = _scan_filter(corrections), value_of(corrections.filter_mask) or 0.0
        if scan_filter and not (wing_ring or taper_radii or (wing_ring := wing.default_annulus(fwhm, map_radius))):
            raise InputError(
                "this map is too small to fit the beam's wing, without which the filter cannot be undone. If the beam "
                "ends within the map, say where with --taper. Otherwise give the radii with --wing.",
                *("taper", "wing"),
            )
        if not corrections.subtracts_background:
            ring = None
        elif not (ring or wing_ring):
            ring = default_ring(map_radius)
            if (scan_filter or corrections.baseline in DESTRIPING_BASELINES) and taper_radii:
                ring = min(ring[0], max(taper_radii[1], mask)), map_radius
        discs = tuple(disc.value for disc in corrections.exclude)
        baseline = "rows" if scan_filter else corrections.baseline
        return cls(baseline, ring, None if wing_ring else taper_radii, wing_ring, discs, scan_filter)

    @property
    def destripes(self) -> bool:
        """Whether the baseline is fitted to each scan line separately."""
        return self.baseline in DESTRIPING_BASELINES

    @property
    def outer_radius(self) -> float:
        """The largest radius of any correction; or infinity if nothing apodises the map, so that all of it counts."""
        if self.keeps_all or not (self.taper or self.wing):
            return np.inf
        all_radii = (self.ring, self.taper, self.wing, *(feature.distances for feature in self.features))
        return max(radii[1] for radii in all_radii if radii)

    def in_features(self, x: Array, y: Array) -> Array:
        """1 at the offsets that lie in any feature, falling to 0 across their edges."""
        kept = np.zeros(np.broadcast(x, y).shape)
        for feature in self.features:
            np.maximum(kept, feature(x, y), out=kept)
        return kept

    def apodisation(self, radius: Array) -> Array:
        """The factor, from 1 to 0, by which the taper or the blend into the wing multiplies the map."""
        if self.wing:
            return wing.data_fraction(radius, self.wing)
        return taper(radius, *self.taper) if self.taper else np.ones(radius.shape)

    def fit_weight(self, radius: Array) -> Array:
        """The weight of each radius in the fit of baseline and wing.

        Destriping ignores the outer radii. So does the wing's fit, if a feature takes up part of its annulus.
        """
        weight = np.zeros(radius.shape)
        if self.wing:
            is_unbounded = self.destripes or any(feature.distances[0] < self.wing[1] for feature in self.features)
            wing_radius = np.minimum(radius, sum(self.wing) / 2) if is_unbounded else radius
            weight = wing.fit_weight(wing_radius, self.wing)
        if self.ring:
            outer = np.inf if self.destripes else self.ring[1]
            weight = np.maximum(weight, (radius >= self.ring[0]) & (radius <= outer))
        return weight

    def excluded(self, x: Array, y: Array) -> Array:
        """Mask of the offsets that lie in any of the discs."""
        inside = np.zeros(np.broadcast(x, y).shape, bool)
        for disc in self.discs:
            inside |= np.hypot(x - disc.x, y - disc.y) <= disc.radius
        return inside
