"""What is said about a fitted wing: the features that were kept, the goodness of fit, and the model's own error."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..beam.corrections import Disc, disc_text
from ..core.arrays import Array
from ..core.notes import Note, Remedy
from ..core.units import percent, show_angle
from .coarse_map import SIDELOBE_SEARCH_RADIUS
from .error_sources import (
    SECOND_SOURCE,
    SMALLEST_FLUX_FRACTION,
    UNSTATED_FILTER,
    error_from_extra_flux,
    onset_multipole,
)
from .map_corrections import CorrectionOperator
from .noise import ErrorModes, NoiseMap
from .regions import CorrectionRegions, Feature
from .sidelobes import ProfileFit, overlap
from .wing import INDEX

_INDEX_RANGE = (2.3, 6.0)
"""Of the trial power laws. One that falls as slowly as 1/θ² would hold infinite flux."""
_INDEX_TOLERANCE = 0.02
_INDEX_SIGMA = 4
"""The index must differ from 3 by this many σ. A judgement: it is still 3σ if the map's noise is underestimated by 30%.
"""
_FILTER_LIKE_DEPARTURE, _FILTER_LIKE_FLUX = 0.4, 7e-4
"""Of the index from 3, and of the solid angle. A judgement: a filter that biases B² by 1% exceeds both."""
_ERROR_PHASE = 20
"""The wing's error is tabulated up to this k × inner radius. A judgement: its transform has died away by then."""
_ERROR_NODES = 60
"""Half are evenly spaced, about 10 for each period of J₀ at the inner radius. Half follow the far wing, at low k."""
_FEATURES_NAMED = 4


class KeptFeature(NamedTuple):
    """Overlapping `parts` that count as one feature, and the fraction of the solid angle that they add to the model.

    Nothing inside `wing_start`, the inner radius of the wing's annulus, belongs to it.
    """

    parts: tuple[Feature, ...]
    flux_fraction: float
    wing_start: float

    @property
    def is_ring(self) -> bool:
        return any(part.radius for part in self.parts)

    @property
    def radii(self) -> tuple[float, float]:
        """Its nearest and furthest distance from the beam's centre, in radians."""
        inner, outer = zip(*(part.distances for part in self.parts), strict=True)
        return max(min(inner), self.wing_start), max(outer)

    def __str__(self) -> str:
        first = self.parts[0]
        if not self.is_ring:
            place = f"a compact feature at x = {show_angle(first.x, 2)}, y = {show_angle(first.y, 2)}"
        elif len(self.parts) == 1 and first.is_peak:
            place = f"a ring at {show_angle(first.radius, 2)}"
        else:
            place = f"the annulus from {show_angle(self.radii[0], 2)} to {show_angle(self.radii[1], 2)}"
        return f"{place} ({self.flux_fraction:+.2%} of the solid angle)"


def kept_features(
    operator: CorrectionOperator, residual: Array, flux_fraction_of: Callable[[Array], float]
) -> tuple[KeptFeature, ...]:
    """The operator's features, merged where they overlap, brightest first.

    `residual` is the map less its baseline and wing. `flux_fraction_of` gives a map's integral over the beam's.
    """
    assert operator.regions.wing
    inner = operator.regions.wing[0]
    groups: list[tuple[Feature, ...]] = []
    for feature in operator.regions.features:
        touching = [group for group in groups if any(overlap(feature, part) for part in group)]
        groups = [*(group for group in groups if group not in touching), (*sum(touching, ()), feature)]
    kept, counted = [], np.zeros(residual.shape)
    outside_core = (operator.radius > inner) * operator.footprint
    for group in groups:
        # Where edges overlap, the flux goes to the first feature.
        share = np.maximum(CorrectionRegions(features=group).in_features(operator.x, operator.y) - counted, 0)
        kept.append(KeptFeature(group, flux_fraction_of(residual * share * outside_core), inner))
        counted += share
    return tuple(sorted(kept, key=lambda feature: -abs(feature.flux_fraction)))


@dataclass(frozen=True)
class WingReport:
    """How a beam's data compare with its wing model.

    Attributes
    ----------
    features
        What was kept because it disagrees with the model.
    fit
        The goodness of fit to the rest, if the input has a noise estimate.
    keeps_all
        Whether all the data were kept.
    searched_to
        The radius at which the search ended, in radians, if the map extends further.
    """

    features: Sequence[KeptFeature] = ()
    fit: ProfileFit | None = None
    keeps_all: bool = False
    searched_to: float | None = None

    def lines(self) -> list[str]:
        """The goodness of fit and each feature, as phrases."""
        lines = [f"kept {feature}" for feature in self.features[:_FEATURES_NAMED]]
        if fainter := self.features[_FEATURES_NAMED:]:
            total = sum(feature.flux_fraction for feature in fainter)
            lines.append(f"kept {len(fainter)} more, fainter ({total:+.2%} of the solid angle in all)")
        if self.keeps_all:
            return ["the 1/θ³ model fits too little of the map, so it is used only beyond it", *lines]
        if not self.fit:
            return lines
        chi2, freedom = self.fit
        degrees = f"{freedom} degree{'s' if freedom > 1 else ''} of freedom"
        return [
            f"the 1/θ³ model fits the data that it replaces with χ² = {chi2:.3g} for {degrees}",
            *lines,
        ]

    def notes(self) -> Iterator[Note]:
        """Remarks on what was kept. They put nothing at stake, since the beam includes it."""
        if reported := [str(each) for each in self.features if abs(each.flux_fraction) > SMALLEST_FLUX_FRACTION]:
            more = f"; and {len(reported) - _FEATURES_NAMED} more" if len(reported) > _FEATURES_NAMED else ""
            text = f"data that the wing model does not explain are kept: {'; '.join(reported[:_FEATURES_NAMED])}{more}."
            yield Note("kept features", text, size=0)
        if self.searched_to:
            text = (
                f"the map was searched for sidelobes out to {show_angle(self.searched_to, 2)}, the limit of "
                f"{SIDELOBE_SEARCH_RADIUS} FWHM. Beyond that, the wing model replaces it untested."
            )
            yield Note("unsearched", text, Remedy("To keep more of the map, move --wing outwards.", wing=...), size=0)


def possible_sources(features: Sequence[KeptFeature]) -> Iterator[Note]:
    """A warning for each bright compact feature of a single map, which cannot tell a sidelobe from another source."""
    for feature in features:
        if not feature.is_ring and feature.flux_fraction > SMALLEST_FLUX_FRACTION:
            part = feature.parts[0]
            disc, distance = disc_text(Disc(part.x, part.y, part.half_width + part.edge)), np.hypot(part.x, part.y)
            text = f"the compact feature {show_angle(distance)} away may be a second source."
            remedy = Remedy(f"Unless it is a sidelobe, mask it with --exclude {disc}.", exclude=disc)
            size = error_from_extra_flux(feature.flux_fraction)
            yield Note(SECOND_SOURCE, text, remedy, size, onset_multipole(distance))


class IndexTest(NamedTuple):
    """The power law that fits a map's wing better than 1/θ³, and the error mode of extrapolating with the wrong one."""

    wing_index: float
    mode: ErrorModes

    def notes(self, *, is_filter_stated: bool) -> list[Note]:
        """A warning if an unstated filter could be the cause. Otherwise a remark, if the effect is worth one."""
        text = (
            f"the wing falls as 1/θ^{self.wing_index:.1f}, and not as the model's 1/θ³. Continuing that power law "
            f"beyond the map would change B² by {percent(2 * self.mode.solid_angle_error)}, "
            "which is counted as a 1σ error."
        )
        is_large = (
            abs(self.wing_index - INDEX) > _FILTER_LIKE_DEPARTURE and self.mode.solid_angle_error > _FILTER_LIKE_FLUX
        )
        if is_large and not is_filter_stated:
            text += " A map maker's filter has the same effect, and would bias B² by more."
            return [Note(UNSTATED_FILTER, text, Remedy("If there was one, give --filter-order.", filter_order=...))]
        if self.mode.solid_angle_error < SMALLEST_FLUX_FRACTION:
            return []
        return [Note("wing index", text, Remedy("Only a wider map can lower it."), size=0)]


def check_wing_index(coarse: NoiseMap, integral: float) -> IndexTest | None:
    """Fit the wing's power law too, with only the sidelobes left out. None unless it differs significantly from 1/θ³.

    The error mode is the change in the beam's transform, divided by its `integral`, if that power law were used.
    """
    from scipy.optimize import minimize_scalar

    assert coarse.regions.wing
    values, area = coarse.image.values, coarse.image.pixel_area
    regions = replace(coarse.regions, features=tuple(each for each in coarse.regions.features if each.is_peak))
    # The power law is told from a baseline only over a wide range of radii, so the fit takes in the whole map.
    regions = replace(regions, ring=(sum(coarse.regions.wing) / 2, np.inf))
    operator = coarse.operator_for(regions)
    steepening = operator.residual(operator.wing_profile * np.log(operator.wing_profile))
    test = (operator.fit_weight * steepening)[None]
    variance = coarse.variances(operator.residual_kernels(test))[0]
    if not np.vdot(test, operator.residual(values)) ** 2 > _INDEX_SIGMA**2 * variance > 0:
        return None

    def misfit(index: float) -> float:
        residual = coarse.operator_for(replace(regions, wing_index=index)).residual(values)
        return float(np.vdot(operator.fit_weight, residual**2))

    index = float(minimize_scalar(misfit, bounds=_INDEX_RANGE, method="bounded", options={"xatol": _INDEX_TOLERANCE}).x)
    last_k = min(_ERROR_PHASE / regions.wing[0], coarse.image.nyquist) if regions.wing else 0.0
    k = np.unique(np.r_[np.linspace(0, last_k, _ERROR_NODES // 2), last_k * np.geomspace(1e-3, 0.1, _ERROR_NODES // 2)])
    with_index = coarse.operator_for(replace(regions, wing_index=index)).kernels(k, area)
    change = np.tensordot(with_index - coarse.operator.kernels(k, area), values, 2)
    return IndexTest(index, ErrorModes(k, change[None] * area / integral, smooth=False))
