"""Finding leakage that the taper of a planet's Q and U cuts off, so that the taper can be widened to keep it.

γ depends only on the means of the radial Stokes parameters Q_r and U_r around each ring. So their sums over annuli are
tested against the noise: one at a time, in adjacent pairs, and as a 1/θ³ wing from each annulus outwards. The search
uses the binned maps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import multipole
from ..core.notes import ErrorSource, Note, Remedy
from ..core.units import show_angle
from . import wing
from .leakage_maps import ReducedMap, bessel_j2, radial_phase, through_baseline, usable_fraction
from .noise import NoiseMap
from .regions import CorrectionRegions, default_ring
from .robust import TINY

CUT_LEAKAGE = ErrorSource("leakage that the taper of Q and U cuts off")

_MIN_WIDTH, _RADIUS_STEP = 0.6, 1.1
"""An annulus is at least this many FWHM wide, which is two blocks. Far out, its radii have this ratio."""
_DETECTION_SIGMA = 5
"""Gaussian noise exceeds this in 1 map of 500, for 100 tests, even if σ is underestimated by 15%."""
_WING_SIGMA = 2.5
"""Once leakage is detected, it is followed outwards while the wing beyond is this significant. A judgement."""
_MIN_MAPS_FOR_SCATTER = 12
"""With this many maps, the errors come from their scatter, as for γ itself."""
_MIN_CHANGE, _MIN_LEAKAGE = 0.01, 1e-4
"""Leakage is ignored, however significant, if at every ℓ it is below this fraction of what is kept, or of this fraction
of T's integral. Both are judgements."""
_LAST_K_SIGMA = 2
"""Sizes are quoted up to this kσ, where a Gaussian's B² is 0.02."""
_MARGIN = 1.2
"""The taper starts at this multiple of the radius to which leakage is detected, to keep its fainter flank."""
_NARROWEST_TAPER = 0.5
"""In FWHM, at the map's edge. A judgement: it is over a pixel wide on any well-sampled map."""
_MAX_FILTER_MASK = 0.5
"""Of the map's radius. A judgement: a filter's polynomials cannot be carried across a wider gap."""
_SINGULAR_CUTOFF = 1e-8
"""Relative singular value below which a spline counts as having no data. It is well above rounding."""
_WING_PHASES = np.geomspace(1e-3, 100, 2000)
"""Values of kθ for the integral of a wing beyond the map, which has converged to 1% at the last."""


@dataclass(frozen=True)
class CutLeakage:
    """Leakage that is detected out to `radius` in radians, with a significance of `sigmas`, and is not kept.

    It changes |γ_TE + iγ_TB| by at most `size`, at the multipole `ell`, where that is `gamma` without it. `as_wing` is
    the largest change at any ℓ if it is a 1/θ³ wing that continues beyond the map.
    """

    radius: float
    sigmas: float
    size: float
    ell: float
    gamma: float
    as_wing: float

    def note(self) -> Note:
        text = (
            f"Q and U have leakage, detected at {self.sigmas:.0f}σ, that is too near the map's edge to be kept. It "
            f"would change γ by about {self.size:.1e} at ℓ = {self.ell:.0f}, where |γ| is {self.gamma:.1e}; or by "
            f"up to {self.as_wing:.1e} if it continues as 1/θ³. γ, its errors and Δr leave it out."
        )
        return Note(CUT_LEAKAGE, text, Remedy("Use a wider map."), size=0)


def extension_note(radius: float) -> Note:
    text = f"Q and U have leakage beyond the taper that T gives them, so they are kept out to {show_angle(radius)}."
    return Note("wider taper of Q and U", text, Remedy("If that is another source, mask it with --exclude."), size=0)


def widened(regions: CorrectionRegions, radius: float, map_radius: float, fwhm: float) -> CorrectionRegions:
    """The corrections of Q and U that keep leakage out to `radius`, as far as the map allows.

    Scan lines are then fitted further out too, since their polynomials would take up part of it. A constant or a plane
    is orthogonal to it.
    """
    assert regions.taper
    start = min(_MARGIN * radius, map_radius - _NARROWEST_TAPER * fwhm)
    if start > regions.taper[0]:
        regions = replace(regions, taper=(start, min(max(start + fwhm, regions.taper[1]), map_radius)))
    if regions.destripes and regions.ring:
        inner = min(radius, _MAX_FILTER_MASK * map_radius if regions.filter else default_ring(map_radius)[0])
        regions = replace(regions, ring=(inner, map_radius)) if inner > regions.ring[0] else regions
    return regions


def _cut_fraction(noise_map: NoiseMap) -> Array:
    """How much of each block is lost: to the taper, or possibly to the fit of the scan lines."""
    operator, regions = noise_map.operator, noise_map.regions
    kept = operator.apodisation
    if regions.destripes and regions.ring:
        kept = np.where((operator.radius > regions.ring[0]) & (operator.kept_for_features == 0), 0, kept)
    return np.asarray(usable_fraction(operator, noise_map.fit) * (1 - kept))


def _annulus_edges(maps: Sequence[ReducedMap]) -> Array:
    noise_maps = [each.noise_maps[0] for each in maps]
    start = min(radii[0] for each in noise_maps for radii in (each.regions.taper, each.regions.ring) if radii)
    end = max(float(np.hypot(*np.array(each.image.grid())[:, each.weight > 0]).max()) for each in noise_maps)
    edges = [start]
    while edges[-1] <= end or len(edges) < 2:
        edges.append(max(edges[-1] + _MIN_WIDTH * noise_maps[0].fit.major, edges[-1] * _RADIUS_STEP))
    return np.array(edges)


def _radial_patterns(noise_map: NoiseMap, is_u: int) -> Array:
    """What a unit of Q_r and a unit of U_r give in the map of Q, or in that of U, with shape (2, row, column)."""
    phase = radial_phase(noise_map.operator.x, noise_map.operator.y) * (1j if is_u else 1)
    return np.array([phase.real, phase.imag])


def _without_symmetric_leakage(noise_maps: Sequence[NoiseMap]) -> list[NoiseMap]:
    """Q and U less a spline in radius for each of Q_r and U_r. Strong leakage would otherwise pass for noise."""
    from scipy.interpolate import BSpline

    step, end = noise_maps[0].block_size, max(float(each.operator.radius.max()) for each in noise_maps)
    knots = step * np.arange(-3, end / step + 5)
    splines = [BSpline.design_matrix(each.operator.radius.ravel(), knots, 3) for each in noise_maps]
    patterns = [_radial_patterns(each, is_u).reshape(2, -1) for is_u, each in enumerate(noise_maps)]
    values = [each.image.values.copy() for each in noise_maps]
    for field in range(2):
        normal, products = [], []
        for each, spline, pattern in zip(noise_maps, splines, patterns, strict=True):
            weighted = (each.weight * ~each.operator.excluded).ravel() * pattern[field]
            normal.append((spline.T @ (spline * (weighted * pattern[field])[:, None])).toarray())
            products.append(spline.T @ (weighted * each.baseline_subtracted.ravel()))
        profile = np.linalg.lstsq(np.sum(normal, axis=0), np.sum(products, axis=0), _SINGULAR_CUTOFF)[0]
        for image, spline, pattern in zip(values, splines, patterns, strict=True):
            image -= (pattern[field] * (spline @ profile)).reshape(image.shape)
    return [
        replace(each, image=replace(each.image, values=image * (each.weight > 0)))
        for each, image in zip(noise_maps, values, strict=True)
    ]


def _annulus_sums(reduced: ReducedMap, edges: Array, *, with_noise: bool) -> tuple[Array, Array, Array]:
    """Sums over what is cut from each annulus, in steradians of T's peak.

    Returns those of Q_r and U_r, as (2, annulus); their covariance, as (2, annulus, annulus), or zeros without
    `with_noise`; and the solid angle of each annulus that is cut.
    """
    count = len(edges) - 1
    sums, covariance, areas = np.zeros((2, count)), np.zeros((2, count, count)), np.zeros(count)
    # The cached arrays of a copy are freed, which matters for a season of maps.
    noise_maps = [replace(each) for each in reduced.noise_maps]
    noise_alone = _without_symmetric_leakage(noise_maps) if with_noise else []
    for is_u, noise_map in enumerate(noise_maps):
        operator = noise_map.operator
        annulus = np.clip(np.searchsorted(edges, operator.radius) - 1, 0, count - 1)
        cut = _cut_fraction(noise_map) * noise_map.image.pixel_area
        areas += np.bincount(annulus.ravel(), cut.ravel(), count) / 2
        if not noise_map.image.values.any():
            continue
        for field, pattern in enumerate(_radial_patterns(noise_map, is_u) * cut / reduced.peak):
            sums[field] += np.bincount(annulus.ravel(), (pattern * noise_map.baseline_subtracted).ravel(), count)
            if with_noise:
                tests = (annulus == np.arange(count)[:, None, None]) * pattern
                covariance[field] += noise_alone[is_u].covariance(through_baseline(operator, tests))
    return sums, covariance, areas


def _significance(tests: Array, sums: Array, covariances: Array, weights: Array) -> Array:
    """In Gaussian σ, for each row of `tests` (test, annulus): the larger of those of the mean Q_r and the mean U_r."""
    from scipy.special import ndtri, stdtr

    values = sums @ tests.T  # (map, field, test)
    mean = np.tensordot(weights, values, 1)
    if len(weights) < _MIN_MAPS_FOR_SCATTER:
        variance = np.einsum("m,mfij,ti,tj->ft", weights**2, covariances, tests, tests, optimize=True)
        return np.asarray((np.abs(mean) / np.sqrt(np.maximum(variance, TINY))).max(axis=0))
    variance = np.tensordot(weights**2 / np.maximum(1 - weights, np.finfo(float).eps), (values - mean) ** 2, 1)
    student = (np.abs(mean) / np.sqrt(np.maximum(variance, TINY))).max(axis=0)
    return np.asarray(-ndtri(np.maximum(stdtr(max(1 / (weights @ weights) - 1, 1), -student), TINY)))


def _wing_beyond(radius: float, k: Array) -> Array:
    """∫ θ⁻³ J₂(kθ) d²θ from `radius` to infinity, which is 2πk ∫ J₂(x)/x² dx from x = k × radius."""
    steps = bessel_j2(_WING_PHASES) / _WING_PHASES**2 * np.gradient(_WING_PHASES)
    return np.asarray(2 * np.pi * k * np.interp(k * radius, _WING_PHASES, np.cumsum(steps[::-1])[::-1]))


def find_cut_leakage(
    maps: Sequence[ReducedMap], weights: Array, scale: float, k: Array, kept: Array
) -> CutLeakage | None:
    """The leakage that is detected in the mean of the maps beyond their tapers, or None if there is none that matters.

    Parameters
    ----------
    maps, weights
        The reduced maps, and their weights, which sum to 1.
    scale
        T's peak over its integral, in sr⁻¹.
    k, kept
        Wavenumbers in rad⁻¹; and the symmetric E and B within the taper over T's integral, with shape (2, k).
    """
    edges, with_noise = _annulus_edges(maps), len(maps) < _MIN_MAPS_FOR_SCATTER
    sums, covariances, areas = map(
        np.array, zip(*(_annulus_sums(each, edges, with_noise=with_noise) for each in maps), strict=True)
    )
    radii, single = (edges[1:] + edges[:-1]) / 2, np.eye(len(edges) - 1)
    profile = radii ** -float(wing.INDEX)
    tests = np.vstack([single, single + np.eye(len(single), k=-1), np.triu(np.ones(single.shape)) * profile])
    alone, with_previous, outwards = _significance(tests, sums, covariances, weights).reshape(3, -1)
    sigmas = np.max([alone, with_previous, outwards], axis=0)
    if not (is_detected := sigmas > _DETECTION_SIGMA).any():
        return None
    last = int(np.flatnonzero(is_detected)[-1])
    while last + 1 < len(radii) and outwards[last + 1] > _WING_SIGMA:
        last += 1

    fluxes = ([1, 1j] @ np.tensordot(weights, sums, 1) * scale)[: last + 1]
    sigma = float(np.sqrt(np.prod(maps[0].noise_maps[0].fit.sigmas)))
    in_beam = k * sigma < _LAST_K_SIGMA
    k, without = k[in_beam], np.hypot(*kept)[in_beam]
    change = np.abs(bessel_j2(np.outer(k, radii[: last + 1])) @ fluxes)
    if np.all(change < _MIN_CHANGE * np.maximum(without, _MIN_LEAKAGE)):
        return None
    cut_areas = (weights @ areas)[: last + 1]
    amplitude = abs(profile[: last + 1] @ fluxes) / (profile[: last + 1] ** 2 @ cut_areas)
    taper = np.array([each.noise_maps[0].regions.taper for each in maps]).mean()
    b_0 = np.exp(-((k * sigma) ** 2) / 2)
    worst = int(np.argmax(change / b_0))
    return CutLeakage(
        radius=float(edges[last + 1]),
        sigmas=float(sigmas.max()),
        size=float(change[worst] / b_0[worst]),
        ell=float(multipole(k[worst])),
        gamma=float(without[worst] / b_0[worst]),
        as_wing=float(np.max(np.maximum(amplitude * np.abs(_wing_beyond(float(taper), k)), change) / b_0)),
    )
