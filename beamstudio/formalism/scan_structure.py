"""The power that spatial structure in the scan moves between multipoles, which no window can describe.

The beam of cell p is written as a mean beam and a few real patterns, B̃(p, k) = Σ_a f_a(p) B̃_a(k), with f_0 = 1. An
estimator that undoes the coupling of its own weights w (Hivon et al. 2002; Chon et al. 2004) measures the correlation

    ξ(d) = Σ_ab ρ_ab(d) ξ_ab(d),        ρ_ab(d) = ⟨w w′ f_a f_b′⟩ / ⟨w w′⟩,
    ξ_ab(d) = ∫ d²k/(2π)² C(k) Re B̃_a(k) B̃_b*(k) e^(ik·d)

at the lag d, where primes mark the second cell of a pair. The local window takes ρ at a lag of one cell to hold at
every lag. Its error is therefore the transform of the remainder:

    ΔC(K) = Σ_d Ω J_0(K|d|) Σ_ab [ρ_ab(d) − ρ_ab(one cell)] ξ_ab(d)

for lags on a lattice of area Ω each. Scatter that is uncorrelated between pixels leaves only d = 0, and so white power.
Bands a few pixels wide move far more, from the acoustic peaks into the damping tail.

The estimator divides by ⟨w w′⟩ only after averaging over the lag's direction. Striped weights therefore also move the
power of the mean beam's asymmetric part, which is counted with the rest. The method is this project's own.
"""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array
from ..scan.patches import Patches
from .bounds import TINY

_MAX_COMPONENTS, _MIN_COMPONENT = 16, 1e-3
"""At most this many basis beams are looked at, and none under this fraction of the largest. It is a time budget."""
_MAX_PATTERNS, _PATTERN_POWER = 5, 0.999
"""Patterns are kept until they hold this fraction of the beam's variance between neighbours. Time grows as their
number squared."""
_ROUNDING = 1e-7
"""Beams that differ by less than this fraction are the same, to the accuracy of their transforms."""
_MIN_PAIRS = 0.05
"""A lag with less than this fraction of the pair weight of the best-covered one is too noisy to use."""
_LEVELLING_LAGS = 4
"""Beyond the measured lags, ρ keeps its slope and levels off over this many cells. A kink would add false power."""
_MAX_RADIUS = 64
"""The lags that are summed, in lattice steps. The taper then smooths ΔC over about 1% of the lattice's Nyquist ℓ."""
_MAX_PHASE_STEP = 2.5
"""The largest Δk × lag, in radians. Under π, the sum over k does not alias."""
_MAX_LATTICE_PHASE = 1.5
"""Cells that are not pixels are subdivided until k × step is under this, so that their lattice does not alias."""
_ACOUSTIC_CONTRAST = 0.15
"""The acoustic peaks and troughs of the damping tail differ from a smooth spectrum by about this fraction."""
_ACOUSTIC_LAG = 2 * np.pi / 300
"""In radians: the lag at which peaks that are 300 multipoles apart appear in the correlation."""
_ORDERS = (0, 2, 4)
"""The azimuthal orders kept of B̃_a B̃_b*. Those of two elliptical beams end at 4."""


class BeamPatterns(NamedTuple):
    """B̃(p, k) = Σ_a f_a(p) B̃_a(k). The first pattern is 1, and its beam the mean.

    Attributes
    ----------
    patterns
        f_a, real, with shape (a, patch, y, x).
    modes
        The azimuthal modes of B̃_a, with shape (a, m, k).
    scatter
        ½⟨|b(p) − b(p′)|²⟩ over the patches' neighbouring cells, averaged over k with the weight k C(k).
    """

    patterns: Array
    modes: Array
    scatter: float


def _basis_beams(differences: Array, metric: Array) -> list[tuple[int, Array, Array]]:
    """For each m that matters: m, factors of shape (group, r), and basis beams (r, k) of unit norm under `metric`.

    Their product is the groups' `differences`, of shape (group, m, k), as far as those are not negligible.
    """
    norms = np.sqrt(azimuthal.multiplicity(differences.shape[1]))
    blocks = [modes if m else modes.real for m, modes in enumerate(differences.swapaxes(0, 1))]
    sizes = np.array([np.linalg.norm(block * metric) for block in blocks])
    floor = max(_MIN_COMPONENT * sizes.max(), _ROUNDING)
    svds = {
        m: np.linalg.svd(blocks[m] * metric * norms[m], full_matrices=False)[:2] for m in np.flatnonzero(sizes > floor)
    }
    ranked = sorted((value for _, values in svds.values() for value in values), reverse=True)
    floor = max([floor, *ranked[_MAX_COMPONENTS:][:1]])
    basis = []
    for m, (vectors, values) in svds.items():
        if (is_kept := values > floor).any():
            vectors, values = vectors[:, is_kept], values[is_kept]
            basis.append((int(m), vectors * values, (vectors / values).conj().T @ blocks[m]))
    return basis


def beam_patterns(patches: Patches, group_modes: Array, scales: Array, k: Array, cl: Array) -> BeamPatterns:
    """The leading patterns of the beam's variation between neighbouring cells, if it varies.

    Parameters
    ----------
    patches
        The scan.
    group_modes, scales
        Each group's beam b_g,m(k), with shape (group, m, k); and the factor on its weights, which that includes.
    k, cl
        Wavenumbers in rad⁻¹, and the sky's spectrum there. Beams are compared by the sky's power that they pass.
    """
    metric = np.sqrt(k * cl / (k @ cl))
    in_use = (scales > 0)[:, None, None]
    beams = group_modes[:, : patches.moments.m_count] / np.where(in_use, scales[:, None, None], 1)
    common = np.zeros(beams.shape[1:], complex)
    common[0] = beams[:, 0].sum(axis=0) / np.count_nonzero(in_use)
    fields, field_modes = list[Array](), list[Array]()
    for m, factors, basis in _basis_beams(np.where(in_use, beams - common, 0), metric):
        coefficients = patches.beam_coefficients(m, factors * scales[:, None], scales)
        modes = np.zeros((len(basis), *common.shape), complex)
        modes[:, m] = basis
        fields += [coefficients.real, coefficients.imag] if m else [coefficients.real]
        field_modes += [modes, 1j * modes] if m else [modes]
    constant = np.ones((1, *patches.weight.shape))
    if not fields:
        return BeamPatterns(constant, common[None], 0.0)
    values, modes, weight = np.concatenate(fields), np.concatenate(field_modes), patches.weight
    mean = np.tensordot(values, weight**2, 3) / (weight**2).sum()
    covariance, pair_weight = np.zeros((len(values), len(values))), TINY
    for field, w in ((values, weight), (values.swapaxes(2, 3), weight.swapaxes(1, 2))):
        steps = (np.diff(field) * np.sqrt(w[..., 1:] * w[..., :-1])).reshape(len(values), -1)
        covariance += steps @ steps.T
        pair_weight += (w[..., 1:] * w[..., :-1]).sum()
    variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariance / pair_weight))
    mean_beam = (common + np.tensordot(mean, modes, 1))[None]
    if variances[0] < _ROUNDING**2:
        return BeamPatterns(constant, mean_beam, 0.0)
    count = 1 + np.count_nonzero(np.cumsum(variances) < _PATTERN_POWER * variances.sum())
    leading = vectors[:, : min(count, _MAX_PATTERNS)].T
    patterns = np.tensordot(leading, values - mean[:, None, None, None], 1)
    return BeamPatterns(
        np.concatenate([constant, patterns]),
        np.concatenate([mean_beam, np.tensordot(leading, modes, 1)]),
        float(variances.sum() / 2),
    )


def _correlations(patches: Patches, patterns: Array, pairs: list[tuple[int, int]]) -> Array:
    """ρ_ab(d) − ρ_ab(one cell) for these (a, b), with shape (pair, y, x) and d = 0 in the middle, to `max_lag` + 1.

    Each lag has other pairs of cells, and so samples the map's large-scale variation differently. That would pass for
    structure. It is removed with the mean of f_a f_b over the first cells of the same pairs, which otherwise does not
    depend on the lag.

    The first pair is (0, 0), whose ρ is 1. Its row holds the relative variation of ⟨w w′⟩ among observed cells instead.
    """
    from scipy import fft, ndimage

    weight, reach = patches.weight, patches.max_lag + 1
    shape = (fft.next_fast_len(weight.shape[1] + reach, real=True),) * 2
    lags = np.ix_(*[np.arange(-reach, reach + 1)] * 2)

    def transform(field: Array) -> Array:
        return np.asarray(fft.rfft2(field.astype(np.float32), shape))

    def correlate(first: Array, second: Array) -> Array:
        spectrum = (first.real * second.real + first.imag * second.imag).sum(axis=0, dtype=float)
        return np.asarray(fft.irfft2(spectrum, shape)[lags])

    weighted = [transform(weight * pattern) for pattern in patterns]
    is_observed = weight > 0
    observed = transform(is_observed / np.sqrt(np.maximum(is_observed.sum(axis=(1, 2), keepdims=True), 1)))
    pair_weight, coverage = correlate(weighted[0], weighted[0]), correlate(weighted[0], observed)
    distance = np.hypot(*lags)
    is_measured = pair_weight > _MIN_PAIRS * pair_weight[distance > 0].max()
    nearest = tuple(ndimage.distance_transform_edt(~is_measured, return_distances=False, return_indices=True))
    evenness = pair_weight[nearest] / correlate(transform(weight**2), transform(is_observed))[nearest]
    rows = [(evenness - evenness[distance == 1].mean()) / evenness.mean()]
    for a, b in pairs[1:]:
        one_cell = weighted[b] if a == 0 else transform(weight * patterns[a] * patterns[b])
        rho = correlate(weighted[a], weighted[b])[nearest] / pair_weight[nearest]
        rho -= correlate(one_cell, observed)[nearest] / coverage[nearest]
        rows.append(rho - np.average(rho[distance == 1], weights=pair_weight[nearest][distance == 1]))
    return np.array(rows)


def _sharpness(correlation: Array) -> float:
    """How far a pattern changes in steps: 0 if it is smooth, and 1 if it is constant within each cell.

    It is read from the structure function D(r) = ρ(0) − ρ(r). D(2)/D(1) is 4 for a smooth pattern, or a little less
    once resampled. It is 5/2 for steps that fall anywhere within the cells, which blur them: their D(1) is 2/3 of the
    true slope, so they need 3/2. Sharper or unresolved patterns get that too.
    """
    middle = len(correlation) // 2
    along_axes = correlation[middle, middle:] + correlation[middle:, middle]
    one, two = along_axes[0] - along_axes[1:3]
    return float(np.interp(two / one, (5 / 2, 7 / 2), (3 / 2, 0))) if one > 0 else 1.0


def _at_lags(correlations: Array, x: Array, y: Array, sharpness: float) -> Array:
    """`_correlations` at any lags, in cells, with shape (pair, lag).

    Linear interpolation is exact for a pattern that is constant within each cell, and a spline suits a smooth one.
    `sharpness` is the weight of the first.
    """
    from scipy.ndimage import map_coordinates

    middle = correlations.shape[1] // 2
    distance, last = np.maximum(np.hypot(x, y), 1e-9), middle - 1

    def within(radius: float) -> Any:
        points = middle + np.array([y, x]) * np.minimum(radius / distance, 1)
        return sum(
            weight * np.array([map_coordinates(rho, points, order=order, mode="nearest") for rho in correlations])
            for order, weight in ((1, sharpness), (3, 1 - sharpness))
            if weight
        )

    at_edge = within(last)
    slope = (at_edge - within(last - 2)) / 2
    return np.asarray(at_edge - slope * _LEVELLING_LAGS * np.expm1(-np.maximum(distance - last, 0) / _LEVELLING_LAGS))


def _even_bessels(x: Array) -> list[Array]:
    """J_n(x) for n in `_ORDERS`. The recurrence is many times faster than scipy.special.jv, but fails at small x."""
    from scipy.special import j0, j1

    inverse = np.divide(2, x, out=np.zeros_like(x), where=x > 0.01)
    orders = [j0(x), j1(x)]
    for n in range(1, _ORDERS[-1]):
        orders.append(np.where(inverse > 0, n * inverse * orders[n] - orders[n - 1], 0))
    return [orders[n] for n in _ORDERS]


def moved_power(patches: Patches, beams: BeamPatterns, k: Array, cl: Array, *, cells_are_pixels: bool) -> Array:
    """|ΔC(k)|: how far the map's spectrum is from the sky's times the local window, in the units of `cl`.

    The lags may be too short to resolve how a pattern smooths the acoustic peaks. That is allowed for as a fixed
    fraction of the power that has decorrelated on the acoustic scale.

    Parameters
    ----------
    patches, beams
        The scan, and the patterns of the beam on it.
    k, cl
        Evenly spaced wavenumbers from 0, in rad⁻¹; and the spectrum that the beams act on.
    cells_are_pixels
        Whether the map has one value for each cell. If not, the patterns are interpolated between the cells.
    """
    cell = patches.moments.layout.cell.size
    subdivisions = 1 if cells_are_pixels else int(np.ceil(cell * k[-1] / _MAX_LATTICE_PHASE))
    step = cell / subdivisions
    radius = int(np.clip(_MAX_PHASE_STEP / (k[1] * step), 2, _MAX_RADIUS))
    y, x = np.mgrid[0 : radius + 1, -radius : radius + 1]
    # The lags d and −d contribute alike, so half of them are counted twice.
    in_half_disc = (x**2 + y**2 < radius**2) & ((y > 0) | (x >= 0))
    x, y = x[in_half_disc], y[in_half_disc]
    squares, ring = np.unique(x**2 + y**2, return_inverse=True)
    taper = (1 - squares / radius**2) ** 3
    area = step**2 * np.where(squares > 0, 2, 1) * taper

    pairs = list(combinations_with_replacement(range(len(beams.patterns)), 2))
    correlations = _correlations(patches, beams.patterns, pairs)
    of_beams = correlations[[a == b > 0 for a, b in pairs]].sum(axis=0)
    rho = np.concatenate(
        [
            _at_lags(part, x / subdivisions, y / subdivisions, 1.0 if subdivisions == 1 else _sharpness(typical))
            for part, typical in ((correlations[:1], correlations[0]), (correlations[1:], of_beams))
            if len(part)
        ]
    )
    on_ring = [azimuthal.transform_on_ring(modes, 2 * len(modes) + 2 * _ORDERS[-1]) for modes in beams.modes]
    products = np.array([(1 if a == b else 2) * (on_ring[a] * on_ring[b].conj()).real for a, b in pairs])
    products[0] -= products[0].mean(axis=0)
    spectra = np.fft.rfft(products, axis=1, norm="forward") * (cl * k * k[1] / (2 * np.pi))
    bessels, direction = _even_bessels(np.outer(k, step * np.sqrt(squares))), np.arctan2(y, x)
    by_lag = np.zeros(rho.shape)
    for n, bessel in zip(_ORDERS, bessels, strict=True):
        cosine, sine = ((part @ bessel)[:, ring] for part in (spectra[:, n].real.copy(), spectra[:, n].imag.copy()))
        xi = cosine * np.cos(n * direction) - sine * np.sin(n * direction)
        by_lag += (2 * (-1) ** (n // 2) if n else 1) * rho * xi
    on_acoustic_scale = np.abs(np.hypot(x, y) - min(_ACOUSTIC_LAG / step, radius - 1)) < 1
    is_measured = cell * patches.max_lag > _ACOUSTIC_LAG
    missed = 1 - taper[ring[on_acoustic_scale]].mean() if is_measured else 1
    decorrelated = np.abs(rho[:, on_acoustic_scale].mean(axis=1) @ products.mean(axis=1))
    unresolved = missed * _ACOUSTIC_CONTRAST * decorrelated * cl
    of_weights, of_patterns = (
        bessels[0] @ (area * np.bincount(ring, part.sum(axis=0))) for part in np.split(by_lag, [1])
    )
    # Stripes of the hits depend on how the samples beat against the grid, so other cells cannot tell their sign.
    moved = np.abs(of_weights + of_patterns) if cells_are_pixels else np.abs(of_weights) + np.abs(of_patterns)
    return np.asarray(moved + unresolved)
