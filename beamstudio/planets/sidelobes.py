"""Finding where a map disagrees with its wing model, so that those data are kept and not replaced.

The residual from the fit of baseline and wing is smoothed on several scales, both in rings about the beam and in two
dimensions. Its strongest peaks are tested against the map's noise, which is propagated through the fit. Each one that
is significant becomes a `Feature`, the fit is repeated without it, and the search goes on until none is left.

Peaks that stand above their surroundings come first, since they bias the fit and so cause broad residuals of both
signs. See docs/theory/measured-beams.md.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..beam.corrections import taper
from ..core.arrays import Array
from ..core.units import FWHM_PER_SIGMA
from . import wing
from .map_corrections import CorrectionOperator
from .noise import NoiseMap
from .regions import Feature
from .robust import TINY

# The smoothing scales, in the beam's FWHM. No sidelobe is narrower than the beam, and a matched filter loses under 10%
# of its significance between scales that differ by this factor.
_RING_SCALES = (1.3, 3.2)
"""The first is wide enough to average out the diffraction rings, whose period is about one FWHM."""
_COMPACT_SCALES = (1.0, 2.5, 6.0)
_BROAD_SCALES = (3.2, 8.0)
_SURROUND_FACTOR = 3
"""A peak is measured against the same residual, smoothed this much more widely."""

_RING_SIGMA, _COMPACT_SIGMA = 4.5, 5.5
"""Gaussian noise exceeds these in 1 map of 1000, for 150 rings and 50,000 positions. Both allow for a 15% error in σ.
"""
MIN_FLUX_FRACTION = 1e-4
"""Of the solid angle. A fainter residual changes B² by under 0.02%, and is not kept however significant it is."""
_CANDIDATES = 2
"""Tested on each scale in each pass. A judgement: under red noise the highest peak need not be the most significant."""
_SAME_PASS_FRACTION = 0.5
"""Of the greatest significance. A judgement: a weaker peak may be an artefact of the strongest one's pull on the fit.
"""
_MIN_PEAK_CONTRAST = 0.3
"""Of the wing at the same radius. A judgement: a power law of 2.5 or 4 leaves smaller bumps in the fit's annulus."""
_HALF_WIDTH = 1.25
"""Of a feature, in the FWHM of its scale. A Gaussian of that FWHM has 0.3% of its flux further out."""
_MAX_PASSES = 12
"""Bounds the time. A map that still disagrees with the model after these is kept whole."""
_MIN_COVERAGE = 0.15
"""Of a test's weight, if it lay wholly on data that the model replaces. With less, it is at their very edge."""

_SAMPLE_RING_STEP = 1.04
"""Far from the centre, the rings of a beam with no pixels are spaced by this factor, which bounds their number."""
_EDGE_TAPER = 2
"""In FWHM: two periods of the diffraction rings."""
_PROFILE_STEP = 1.15
"""The ratio of the radii at which χ² is taken, unless they would be closer than the first ring scale."""
_EIGENVALUE_CUTOFF = 0.02
"""Of the largest, among the correlations of those rings. The modes that the fit has removed lie below it."""


class _Candidate(NamedTuple):
    """A possible feature, and the weights of the mean of the residual that tests for it."""

    feature: Feature
    test: Array


class ProfileFit(NamedTuple):
    """How well the wing model fits the radial profile of the data that it replaces."""

    chi2: float
    degrees_of_freedom: int


def _gaussian(distance: Array, fwhm: float) -> Array:
    return np.asarray(np.exp(-0.5 * (distance * FWHM_PER_SIGMA / fwhm) ** 2))


@lru_cache(maxsize=32)
def _smoothing_matrix(length: int, sigma: float) -> Array:
    from scipy.linalg import toeplitz
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(toeplitz(gaussian_filter1d(np.eye(1, length)[0], sigma, mode="constant", truncate=3)))


def _smoothed(values: Array, sigma: float) -> Array:
    """A profile or a map, convolved with a Gaussian that is cut at 3σ. It is taken to be 0 beyond its edges.

    The widest kernels span much of the map, and matrix products are then several times quicker than a sliding sum.
    """
    smoothed = _smoothing_matrix(len(values), sigma) @ values
    return np.asarray(smoothed if values.ndim == 1 else smoothed @ _smoothing_matrix(values.shape[1], sigma))


def _taken_as_wing(operator: CorrectionOperator) -> Array:
    """How far each sample is taken to be the wing, from 0 to 1: either the model replaces it, or is fitted to it.

    It rises smoothly from the core, so that a diffraction ring at the wing's inner radius is not cut in half.
    """
    regions = operator.regions
    assert regions.wing
    beyond_core = np.maximum(1 - regions.apodisation(operator.radius), wing.fit_weight(operator.radius, regions.wing))
    return np.asarray(beyond_core * (1 - regions.in_features(operator.x, operator.y)) * ~operator.excluded)


class _Search:
    """One pass over a map, with the features that have been found so far."""

    def __init__(self, coarse: NoiseMap) -> None:
        self.coarse, self.operator = coarse, coarse.operator
        self.residual = self.operator.residual(coarse.image.values)
        self.replaced = _taken_as_wing(self.operator) * (coarse.weight > 0)
        self.weight = self.replaced * coarse.weight

    def _mean_near(self, feature: Feature, fwhm: float) -> Array:
        weight = self.weight * _gaussian(feature.distance_to(self.operator.x, self.operator.y), fwhm)
        return np.asarray(weight / (weight.sum() + TINY))

    def _scores(self, sums: Array, weights: Array, sigma: float, is_peak: bool) -> Array:
        """Proportional to the significance that white noise would give. `sigma` is in the steps of the arrays."""

        def mean_and_weight(width: float) -> tuple[Array, Array]:
            total, weight = _smoothed(sums, width), _smoothed(weights, width)
            return total / (weight + TINY), weight

        mean, weight = mean_and_weight(sigma)
        score = mean - mean_and_weight(_SURROUND_FACTOR * sigma)[0] if is_peak else np.abs(mean)
        return np.asarray(score * np.sqrt(weight) * (weights > _MIN_COVERAGE * weight))

    def _candidates_on(self, scale: float, *, in_rings: bool, is_peak: bool) -> Iterator[_Candidate]:
        operator, fwhm, block = self.operator, scale * self.coarse.fit.major, self.coarse.block_size
        sums, weights = self.weight * self.residual, self.weight
        if in_rings:
            annulus = np.rint(operator.radius / block).astype(np.intp).ravel()
            sums, weights = np.bincount(annulus, sums.ravel()), np.bincount(annulus, weights.ravel())
        scores = self._scores(sums, weights, fwhm / FWHM_PER_SIGMA / block, is_peak)
        for _ in range(_CANDIDATES):
            if not scores.flat[best := int(scores.argmax())] > 0:
                return
            place = (0.0, 0.0, best * block) if in_rings else (operator.x.flat[best], operator.y.flat[best], 0.0)
            x, y, radius = map(float, place)
            feature = Feature(x, y, radius, _HALF_WIDTH * fwhm, self.coarse.fit.major, is_peak)
            test = self._mean_near(feature, fwhm)
            yield _Candidate(feature, test - self._mean_near(feature, _SURROUND_FACTOR * fwhm) if is_peak else test)
            positions = (np.arange(len(scores)) * block, np.zeros(1)) if in_rings else (operator.x, operator.y)
            scores = np.where(feature(*positions) > 0, 0, scores)

    def peaks(self) -> Iterator[_Candidate]:
        for scales, in_rings in ((_RING_SCALES, True), (_COMPACT_SCALES, False)):
            for scale in scales:
                yield from self._candidates_on(scale, in_rings=in_rings, is_peak=True)

    def broad_residuals(self) -> Iterator[_Candidate]:
        for scale in _BROAD_SCALES:
            yield from self._candidates_on(scale, in_rings=True, is_peak=False)

    def _flux(self, candidate: _Candidate, height: float) -> float:
        """The sum over blocks of a Gaussian ridge or peak of the candidate's scale, whose test gave this height."""
        feature = candidate.feature
        shape = _gaussian(feature.distance_to(self.operator.x, self.operator.y), feature.half_width / _HALF_WIDTH)
        return abs(height * float(np.vdot(shape, self.replaced)) / (np.vdot(shape, candidate.test) + TINY))

    def _classified(self, candidate: _Candidate, height: float) -> Feature:
        """A ring that is faint beside the wing may only be the wing's own curvature, and does not count as a peak."""
        feature, wing_height = candidate.feature, self.operator.fit_background(self.coarse.image.values).wing_height
        wing_there = wing_height * np.vdot(np.maximum(candidate.test, 0), self.operator.wing_profile)
        is_faint = feature.radius > 0 and height < _MIN_PEAK_CONTRAST * wing_there
        return feature._replace(is_peak=False) if is_faint else feature

    def significant(self, candidates: Iterator[_Candidate], total_flux: float) -> list[Feature]:
        """The strongest of the candidates that are both significant and bright enough to matter, none overlapping."""
        heights = ((candidate, float(np.vdot(candidate.test, self.residual))) for candidate in candidates)
        bright = [entry for entry in heights if self._flux(*entry) > MIN_FLUX_FRACTION * abs(total_flux)]
        if not bright:
            return []
        tests = np.array([candidate.test for candidate, _ in bright])
        sigmas = np.sqrt(self.coarse.variances(self.operator.residual_kernels(tests)))
        # A noiseless model has no σ, and its candidates are ranked as white noise would rank them.
        sigmas = np.maximum(sigmas, 1e-12 * self.coarse.fit.peak * np.linalg.norm(tests, axis=(1, 2)))
        scored = sorted(
            (
                (abs(height) / sigma, self._classified(candidate, height))
                for (candidate, height), sigma in zip(bright, sigmas, strict=True)
                if abs(height) > (_RING_SIGMA if candidate.feature.radius else _COMPACT_SIGMA) * sigma
            ),
            reverse=True,
        )
        features: list[Feature] = []
        for score, feature in scored:
            if score > _SAME_PASS_FRACTION * scored[0][0] and not any(overlap(feature, other) for other in features):
                features.append(feature)
        return features


def overlap(first: Feature, second: Feature) -> bool:
    """Whether two features share any point, edges aside."""
    separation = abs(float(np.hypot(first.x - second.x, first.y - second.y)) - abs(first.radius - second.radius))
    return separation < first.half_width + second.half_width


def with_features(coarse: NoiseMap, total_flux: float) -> NoiseMap:
    """The map, with the features that its wing model must not replace. `total_flux` is the beam's sum over blocks."""
    for _ in range(_MAX_PASSES):
        search = _Search(coarse)
        found = search.significant(search.peaks(), total_flux) or search.significant(
            search.broad_residuals(), total_flux
        )
        if not found:
            return coarse
        coarse = replace(coarse, regions=replace(coarse.regions, features=(*coarse.regions.features, *found)))
    # The fit keeps the features that were found, and the data are kept everywhere.
    return replace(coarse, regions=replace(coarse.regions, keeps_all=True))


def features_of_samples(
    operator: CorrectionOperator, values: Array, fwhm: float, flux_fraction_of: Callable[[Array], float]
) -> CorrectionOperator:
    """The same search for a profile or an optical model, which has no noise: every bright enough ring is kept.

    `flux_fraction_of` gives the integral of any values at the samples, over that of the beam.
    """
    assert operator.regions.wing
    radii = [operator.regions.wing[0]]
    while radii[-1] < operator.radius.max():
        radii.append(max(radii[-1] + fwhm / 2, radii[-1] * _SAMPLE_RING_STEP))
    widths = np.maximum(_RING_SCALES[0] * fwhm, 2 * np.gradient(radii))
    # A diffraction ring that the last sample cuts in half must not pass for a sidelobe.
    end = float(operator.radius.max())
    within_samples = taper(operator.radius, end - _EDGE_TAPER * fwhm, end)
    for _ in range(_MAX_PASSES):
        replaced = operator.residual(values) * _taken_as_wing(operator) * within_samples
        fluxes = np.array(
            [flux_fraction_of(replaced * _gaussian(operator.radius - r, w)) for r, w in zip(radii, widths, strict=True)]
        )
        # A sidelobe pulls the fit up, which leaves negative residuals until it is left out.
        best = int(fluxes.argmax() if fluxes.max() > MIN_FLUX_FRACTION else fluxes.argmin())
        if abs(fluxes[best]) < MIN_FLUX_FRACTION:
            return operator
        feature = Feature(0.0, 0.0, radii[best], _HALF_WIDTH * float(widths[best]), fwhm, is_peak=True)
        operator = replace(operator, regions=replace(operator.regions, features=(*operator.regions.features, feature)))
    return replace(operator, regions=replace(operator.regions, keeps_all=True))


def profile_fit(coarse: NoiseMap) -> ProfileFit | None:
    """The χ² of the residual's radial profile, with its full noise covariance. None with no noise, or no data."""
    search, fwhm = _Search(coarse), _RING_SCALES[0] * coarse.fit.major
    assert coarse.regions.wing
    radius, tests = coarse.regions.wing[0] + fwhm / 2, []
    while radius < search.operator.radius.max():
        width = max(fwhm, (_PROFILE_STEP - 1) * radius)
        shape = _gaussian(search.operator.radius - radius, width) * coarse.weight
        if np.vdot(shape, search.replaced) > _MIN_COVERAGE * shape.sum() > 0:
            tests.append(shape * search.replaced)
        radius += width
    if not tests:
        return None
    covariance = coarse.covariance(search.operator.residual_kernels(np.array(tests)))
    if not (sigmas := np.sqrt(np.diag(covariance))).all():
        return None
    variances, modes = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    kept = variances > _EIGENVALUE_CUTOFF * variances[-1]
    amplitudes = modes[:, kept].T @ (np.tensordot(tests, search.residual, 2) / sigmas)
    return ProfileFit(float(np.sum(amplitudes**2 / variances[kept])), int(kept.sum()))
