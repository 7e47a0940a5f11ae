"""The summary of a long satellite scan strategy, computed by spherical convolution and so free of sampling noise.

In each spin, a detector traces a ring about the spin axis, with its beam at a fixed angle to the ring. The map of
S_m = Σ_t w_t e^(−imβ_t) is therefore the density of the spin axis, convolved with a ring that has spin m. The method
is beamstudio's own: see docs/theory/local-window.md.
"""

from dataclasses import replace

import ducc0
import numpy as np

from ..core import progress
from ..core.arrays import THREADS, Array
from .all_pixels import check_moment_count
from .cells import Cells
from .offset_groups import SharedOffset
from .offset_pointing import OffsetPointing, parallel_transport, samples_at_offsets
from .samples import ALL_DETECTORS, Source
from .strategy import ScanStrategy
from .summary import Origin, ScanSummary, SummaryMerger, SummaryRecipe, summarise

_LMAX_PER_NSIDE = 10
"""With the next constant, this smooths by a Gaussian with σ = 0.5/nside, or half a cell. The value at a cell's centre
then approximates the mean over the cell."""
_LMAX_TIMES_SIGMA = 5
"""The smoothing falls to e^(−12.5) = 4e-6 at ℓ_max, so truncating there causes almost no ringing."""
_MIN_RELATIVE_HITS = 1e-3
"""A cell with less than this fraction of the mean weight is unobserved: it has only the tail of the smoothing."""
_TOTAL_SAMPLES = 1 << 19
"""Samples for the whole-map totals, divided among the offsets so that the time does not grow with their number."""
_MIN_SAMPLES_PER_OFFSET = 1 << 15
"""Leaves about 450 samples for each bin of an offset's orientation histogram."""


def _wigner_d(theta: float, m_count: int, lmax: int) -> Array:
    """Wigner's d^ℓ_m0(θ) = √(4π/(2ℓ+1)) Y_ℓm(θ, 0), with shape (m, ℓ). It is zero for ℓ < m."""
    # The Legendre transform of a single ring whose Fourier coefficients are all 1 is Y_ℓm(θ, 0), in a_ℓm order.
    ring = np.ones((1, 1, lmax + 1), complex)
    harmonics = ducc0.sht.leg2alm(leg=ring, lmax=lmax, theta=np.array([theta]))[0].real
    m, ell = np.triu_indices(m_count, m=lmax + 1)
    table = np.zeros((m_count, lmax + 1))
    table[m, ell] = harmonics[: len(m)] * np.sqrt(4 * np.pi / (2 * ell + 1))
    return table


def ring_of(strategy: ScanStrategy, offset: SharedOffset) -> tuple[float, float]:
    """The radius of a detector's ring; and the direction of the spin axis, clockwise from its beam's +y axis."""
    # Components are along the boresight's right, up and ahead.
    ahead, up = parallel_transport(offset.x, offset.y)
    right = np.cross(up, ahead)
    sin, angle = np.sin(strategy.boresight_angle), strategy.spin_axis_angle
    spin_axis = np.array([-sin * np.sin(angle), sin * np.cos(angle), np.cos(strategy.boresight_angle)])
    return np.arccos(spin_axis @ ahead), np.arctan2(spin_axis @ right, spin_axis @ up)


def _convolve_with_ring(
    strategy: ScanStrategy, axis_density: Array, lmax: int, offset: SharedOffset, recipe: SummaryRecipe
) -> Cells:
    """S_m(p) at one focal-plane offset: a spin-m synthesis of the a_ℓm `axis_density`, times d^ℓ_m0(ring radius).

    The kernel is also multiplied by the cell's area, so that S_m is in seconds, and by the smoothing
    exp(−ℓ(ℓ+1)σ²/2) with σ = `_LMAX_TIMES_SIGMA`/`lmax`. Cells below `_MIN_RELATIVE_HITS` of the mean S_0 are
    dropped.
    """
    assert recipe.cell
    radius, axis_direction = ring_of(strategy, offset)
    ell = np.arange(lmax + 1)
    ell_of_alm = np.triu_indices(lmax + 1)[1]
    smoothing = np.exp(-0.5 * ell * (ell + 1) * (_LMAX_TIMES_SIGMA / lmax) ** 2)
    cell_area = recipe.cell.size**2
    kernels = _wigner_d(radius, min(recipe.m_count, lmax), lmax) * (smoothing * cell_area)

    healpix = ducc0.healpix.Healpix_Base(recipe.cell.nside, "RING")
    sums = np.zeros((recipe.m_count, healpix.npix()), complex)
    for m, kernel in enumerate(kernels):
        alm = (axis_density * kernel[ell_of_alm])[None]
        mode = "GRAD_ONLY" if m else "STANDARD"
        maps = ducc0.sht.synthesis(alm=alm, lmax=lmax, spin=m, nthreads=THREADS, mode=mode, **healpix.sht_info())
        if m == 0:
            sums[m] = maps[0]
        else:
            # HEALPix's spin maps carry a minus sign, and count angles from south where β counts from north.
            sums[m] = -(maps[0] + 1j * maps[1]) * np.exp(-1j * m * (axis_direction + np.pi))
    sums = sums.T[healpix.nest2ring(np.arange(healpix.npix()))]
    hits = sums[:, 0].real
    observed = np.flatnonzero(hits > _MIN_RELATIVE_HITS * hits.mean())
    return Cells(observed, sums[observed])


def _summarise_strategy(
    strategy: ScanStrategy, offsets: tuple[SharedOffset, ...], recipe: SummaryRecipe, smoothing: float
) -> ScanSummary:
    assert recipe.cell
    if recipe.all_pixels:
        check_moment_count(len(offsets) * 12 * recipe.cell.nside**2, recipe.m_count)
    lmax = round(_LMAX_TIMES_SIGMA / smoothing) if smoothing else _LMAX_PER_NSIDE * recipe.cell.nside
    axis_density = strategy.axis_density(lmax)
    # Samples supply what the cells do not: the orientation histogram, and the whole-map moments at higher m.
    samples = strategy.quasi_random_samples(max(_TOTAL_SAMPLES // len(offsets), _MIN_SAMPLES_PER_OFFSET))
    sampled_totals = summarise(samples_at_offsets(samples, offsets, "sky"), "sky", SummaryRecipe()).totals
    merger = SummaryMerger(recipe, "sky")
    for offset in progress.track("Following the scan strategy", offsets):
        cells = _convolve_with_ring(strategy, axis_density, lmax, offset, recipe)
        totals = sampled_totals[offset.name]
        totals = replace(totals, moments=np.r_[cells.sums.sum(axis=0), totals.moments[recipe.m_count :]])
        merger.add(ScanSummary(recipe, "sky", {offset.name: totals}, {offset.name: cells}))
    fingerprint = (
        f"{strategy.precession_angle},{strategy.boresight_angle},"
        f"{strategy.spin_period},{strategy.precession_period},{strategy.duration}"
    )
    if strategy.spin_axis_angle:
        fingerprint += f",{strategy.spin_axis_angle}"
    origins = (Origin(strategy.name, fingerprint),)
    return replace(merger.result(), origins=origins, assumed=strategy.assumed, system=strategy.system)


def summarise_if_long_strategy(
    scan: Source | ScanSummary, recipe: SummaryRecipe, smoothing: float = 0.0
) -> Source | ScanSummary:
    """The summary of a long scan strategy, if the recipe has cells. Any other scan is returned as it is.

    `smoothing` is a σ in radians to use in place of half a cell.
    """
    if isinstance(scan, OffsetPointing):
        boresight: Source | ScanSummary = scan.source
        offsets = scan.shared_offsets
    else:
        boresight, offsets = scan, (SharedOffset(ALL_DETECTORS, 0.0, 0.0, ()),)
    if isinstance(boresight, ScanStrategy) and boresight.is_long and recipe.cell:
        return _summarise_strategy(boresight, offsets, recipe, smoothing)
    return scan
