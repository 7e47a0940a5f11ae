"""The error of Δr from leaked power that the scan moves between multipoles, which the beam matrix leaves out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from ...core.notes import ErrorSource, Note, Remedy
from ...formalism.bounds import MIN_POWER
from ...formalism.polarised import coupling
from ...formalism.polarised.coupling import PatternSpectrum
from ...formalism.polarised.differentials import PARAMETERS
from ...formalism.polarised.leakage import Scatter, weights_for_r
from ...formats.spectrum import Spectra, default_spectra
from ...scan.cell_map import CellMoments
from ...scan.summary import ScanSummary
from ..cache import slow_stage, stage
from ..polarised.leakage import BEAM_CUTOFF, MIN_BB_WINDOW
from ..window.neighbours import MapWeight, cell_weights, layout_of, map_weight_of
from .records import Category, Evidence, SystematicError

MODE_COUPLING = ErrorSource("the coupling of multipoles by the scan's pattern")

_LEAKING = {parameter.name: parameter.leakage for parameter in PARAMETERS if parameter.leakage}
_TOLERATED_FACTOR = 1.25
"""A requirement goes as √Δr, so this factor moves one by about 10%, which is the rounding with which it is shown."""
_LARGEST_STATED_FACTOR = 3
"""The octave estimate is linear in the moved power, so a larger factor is only called "several"."""
_LATER_STARTS = (10, 20, 30, 50, 80)
"""The lower ends of the range of r that the remedy tries. The last is the peak of the recombination bump."""
_SUMMED_MULTIPOLES = 300
"""Points in the sum of scattered power over ℓ: at least a few for each acoustic peak under any beam."""


@dataclass(frozen=True, eq=False)
class _ScanPatterns:
    """For each differential parameter, the power by octave of the scan's moments through which it leaks."""

    octaves: dict[str, PatternSpectrum]
    scatter: Scatter


@slow_stage
def _scan_patterns(summary: ScanSummary, weighting: MapWeight, scatter: Scatter) -> _ScanPatterns:
    layout, equal_weights = layout_of(summary), np.ones((len(summary.totals), 1))
    moments, blocks = CellMoments(summary, layout), layout.blocks()
    hits = np.maximum(moments.hits(equal_weights[:, 0]), MIN_POWER)
    power_weight = cell_weights(layout, hits, weighting, summary.system) ** 2
    by_spins = {}
    for spins in {leakage.spins for leakage in _LEAKING.values()}:
        pattern = np.hstack([moments.sum_over_groups(m, equal_weights) for m in spins]) / hits[:, None]
        by_spins[spins] = coupling.pattern_spectrum(pattern, power_weight, blocks)
    return _ScanPatterns({name: by_spins[leakage.spins] for name, leakage in _LEAKING.items()}, scatter)


def _leaked_spectrum(sky: Spectra, sigma: float, ell_power: int, ell: Array) -> Array:
    """C_ℓ^TT ℓ^n B²_ℓ, for a Gaussian beam of width `sigma` radians: the shape of one parameter's leakage."""
    ell = np.rint(ell)
    return np.asarray(sky.at("tt", ell) * ell**ell_power * np.exp(-((ell * sigma) ** 2)))


def _error_factors(patterns: _ScanPatterns, sky: Spectra, sigma: float, low: int, high: int) -> dict[str, float]:
    """The true Δr over ours, fitted over ℓ = low … high, for each parameter where that is not tolerable."""
    ell = np.arange(low, high + 1.0)
    summed = np.linspace(0, min(BEAM_CUTOFF / sigma, sky.ell[-1]), _SUMMED_MULTIPOLES)
    weights = weights_for_r(ell, default_spectra().at("bb", ell), default_spectra().at("tensor", ell))
    weights = weights / np.maximum(np.exp(-((ell * sigma) ** 2)), MIN_BB_WINDOW)
    factors = {}
    for name, pattern in patterns.octaves.items():
        leaked = partial(_leaked_spectrum, sky, sigma, _LEAKING[name].ell_power)
        white = patterns.scatter.spread(ell, summed, leaked(summed))
        from_matrix = weights @ ((1 - pattern.white) * leaked(ell) + pattern.white * white)
        factors[name] = 1 + float(weights @ coupling.coupled_power(pattern, leaked, ell) / max(from_matrix, MIN_POWER))
    return {name: factor for name, factor in factors.items() if not 1 / _TOLERATED_FACTOR < factor < _TOLERATED_FACTOR}


@stage
def _warning(patterns: _ScanPatterns, sky: Spectra, sigma: float, low: int, high: int) -> Note | None:
    if not (low < high and (factors := _error_factors(patterns, sky, sigma, low, high))):
        return None
    worst = max(max(factor, 1 / max(factor, 1 / _LARGEST_STATED_FACTOR)) for factor in factors.values())
    size = f"about {worst:.1f}" if worst < _LARGEST_STATED_FACTOR else "several"
    text = (
        "the scan's pattern moves leaked power between multipoles, which the beam matrix leaves out. "
        f"Over ℓ = {low}–{high}, Δr from differential {listing(list(factors))} may be off by a factor of {size}, and "
        "a requirement by its square root. The windows are not affected."
    )
    remedy = Remedy("Only a simulation of the whole map would settle it.")
    for start in _LATER_STARTS:
        if low < start < high / 2 and not _error_factors(patterns, sky, sigma, start, high):
            remedy = Remedy(f"Δr is accurate with --r-range {start}-{high}.", r_range=f"{start}-{high}")
            break
    return Note(MODE_COUPLING, text, remedy, size=0)


def coupled_multipoles(evidence: Evidence) -> Iterator[SystematicError]:
    """Estimated from the scan pattern's power in each octave of scale. An ideal HWP leaves no temperature to leak."""
    channel, polarisation = evidence.pair.first, evidence.polarisation
    if channel.study.hwp or not (polarisation and channel.summary and (scatter := polarisation.context.scatter)):
        return
    patterns = _scan_patterns.or_none(channel.summary, map_weight_of(channel.study), scatter)
    context = polarisation.context
    if patterns and (note := _warning(patterns, context.sky, polarisation.instrument.sigma, *context.r_range)):
        yield SystematicError.from_warning(note, Category.LEAKAGE)
