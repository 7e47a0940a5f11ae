"""A warning, if the scan's pattern moves so much leaked power between multipoles that the false r is in doubt."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from ...core.notes import Note, Remedy
from ...formalism.polarised import coupling
from ...formalism.polarised.coupling import Octaves
from ...formalism.polarised.leakage import Scatter, weights_for_r
from ...formats.spectrum import Spectra, default_spectra
from ...scan.cell_map import CellMoments
from ...scan.summary import ScanSummary
from ..cache import slow_stage, stage
from ..window.channel import Channel
from ..window.neighbours import Weighting, cell_weights, layout_of, weighting_of

_LEAKS = {"gain": ((2,), 0), "pointing": ((1, 3), 2), "width": ((2,), 4), "ellipticity": ((4,), 4)}
"""The orders of the scan through which each difference in a pair leaks T, and the power of ℓ that it goes as."""
_TOLERATED, _STARTS = 1.25, (10, 20, 30, 50, 80)


@dataclass(frozen=True, eq=False)
class _Patterns:
    octaves: dict[str, Octaves]
    scatter: Scatter


@slow_stage
def _patterns(summary: ScanSummary, weighting: Weighting, scatter: Scatter) -> _Patterns:
    layout, even = layout_of(summary), np.ones((len(summary.totals), 1))
    moments, blocks = CellMoments(summary, layout), layout.blocks()
    hits = np.maximum(moments.hits(even[:, 0]), 1e-300)
    weight, patterns = cell_weights(layout, hits, weighting, summary.system) ** 2, {}
    for m_count in {m_count for m_count, _ in _LEAKS.values()}:
        pattern = np.hstack([moments.combined(m, even) for m in m_count]) / hits[:, None]
        patterns[m_count] = coupling.octaves(pattern, weight, blocks)
    return _Patterns({name: patterns[m_count] for name, (m_count, _) in _LEAKS.items()}, scatter)


def _leaked(sky: Spectra, sigma: float, power: int, ell: Array) -> Array:
    whole = np.rint(ell)
    return np.asarray(sky.at("tt", whole) * whole**power * np.exp(-((whole * sigma) ** 2)))


def _factors(patterns: _Patterns, sky: Spectra, sigma: float, low: int, high: int) -> dict[str, float]:
    """For each kind of difference whose r is in doubt, the true r over ours."""
    ell, summed, factors = np.arange(low, high + 1.0), np.linspace(0, min(3 / sigma, sky.ell[-1]), 300), {}
    weights = weights_for_r(ell, default_spectra().at("bb", ell), default_spectra().at("tensor", ell))
    weights = weights * np.exp(np.minimum((ell * sigma) ** 2, 7))
    for name, pattern in patterns.octaves.items():
        leaked = partial(_leaked, sky, sigma, _LEAKS[name][1])
        ours = (1 - pattern.white) * leaked(ell) + pattern.white * patterns.scatter.spread(ell, summed, leaked(summed))
        factors[name] = 1 + float(weights @ coupling.moved(pattern, leaked, ell) / max(weights @ ours, 1e-300))
    return {name: factor for name, factor in factors.items() if not 1 / _TOLERATED < factor < _TOLERATED}


@stage
def _notes(patterns: _Patterns, sky: Spectra, sigma: float, low: int, high: int) -> list[Note]:
    if not (low < high and (factors := _factors(patterns, sky, sigma, low, high))):
        return []
    worst = max(max(factor, 1 / max(factor, 0.01)) for factor in factors.values())
    size = f"about {worst:.1f}" if worst < 3 else "several"
    text = (
        "the scan's pattern moves leaked power between multipoles, which the matrix leaves out. Over ℓ = "
        f"{low}–{high}, "
        f"the r from a difference in {listing(list(factors))} may be off by a factor of {size}, and a "
        "tolerance by its root. The windows are not affected."
    )
    later = (start for start in _STARTS if low < start < high / 2 and not _factors(patterns, sky, sigma, start, high))
    remedy = Remedy("Only a simulation of the whole map would settle it.")
    if start := next(later, None):
        remedy = Remedy(f"It holds with --r-range {start}-{high}.", r_range=f"{start}-{high}")
    return [Note("coupled multipoles", text, remedy, size=0)]


def coupling_notes(
    plan: Channel, sky: Spectra, scatter: Scatter | None, sigma: float, r_range: tuple[int, int]
) -> list[Note]:
    """A plate leaves no T to leak."""
    if plan.study.hwp or not (plan.summary and scatter):
        return []
    patterns = _patterns.or_none(plan.summary, weighting_of(plan.study), scatter)
    return _notes(patterns, sky, sigma, r_range[0], min(r_range[1], plan.detectors.lmax)) if patterns else []
