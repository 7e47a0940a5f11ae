"""The window of the spectrum between two maps a and b, of which an auto-spectrum is the case a = b.

For two different maps it is not the product of their own windows, and it may be negative. This extends Wu et al.
(2001), who treat one map; docs/theory/local-window.md defines it.
"""

import numpy as np

from ..core.arrays import Array
from .local import PairSums, cross_power
from .methods import Columns, ObservedBeams

LOWEST, HIGHEST = "lowest", "highest"
"""The curves between which the pair's window lies, whatever the scan."""


def cross_windows(first: ObservedBeams, second: ObservedBeams, cross_sums: PairSums | None) -> dict[str, Array]:
    """The windows of two different maps that need their azimuthal modes, and are smooth in ℓ.

    With b̄_m the average beam of each map (Wu et al. 2001, eq. 4-10):

    - b2_sm = b̄^a_0 b̄^b_0, from the symmetric parts alone, which no rotation changes;
    - b2_average = Σ_m Re b̄^a_m b̄^b*_m;
    - b2_local, the same product of the pixel beams in neighbouring cells, one from each map, averaged over the map.

    Parameters
    ----------
    first, second
        The two maps' beams at the same wavenumbers.
    cross_sums
        Sums over neighbouring cells of the two maps. Without them there is no local window.

    Returns
    -------
    Each window by its column's name: dimensionless, 1 at ℓ = 0, and with one value for each wavenumber.
    """
    windows = {
        "b2_sm": first.average[0].real * second.average[0].real,
        "b2_average": cross_power(first.average, second.average),
    }
    if cross_sums:
        total_weight = cross_sums.weight_sum(
            first.mixture.weight_fractions.scale_per_group, second.mixture.weight_fractions.scale_per_group
        )
        from_cells = cross_sums.power_sum(first.mixture.group_modes, second.mixture.group_modes) / total_weight
        # The cells keep only the first few azimuthal modes. The rest come from the average beams.
        windows["b2_local"] = from_cells + cross_power(first.average, second.average, len(cross_sums.sums))
    return windows


def geometric_mean(first: Array, second: Array) -> Array:
    """B^a B^b, from the two powers (B^a)² and (B^b)²."""
    return first if first is second else np.sqrt(first) * np.sqrt(second)


def pair_windows(first: Columns, second: Columns, cross: Columns) -> dict[str, Array]:
    """The pair's window by every method, and the LOWEST and HIGHEST that any scan could give.

    One map's window lies between B²_sm and B²_ms (Wu et al. 2001, eq. 4-22). The modes m ≠ 0 of two different maps may
    cancel as well as add. By the Cauchy–Schwarz inequality they move the window from b2_sm by at most
    √((B²_ms − B²_sm)^a (B²_ms − B²_sm)^b), either way.

    Parameters
    ----------
    first, second
        Each map's own curves, by column name. For an auto-spectrum they are the same object.
    cross
        The result of `cross_windows`, which an auto-spectrum does not need.
    """
    if first is second:
        return {**first, LOWEST: first["b2_sm"], HIGHEST: first["b2_ms"]}
    symmetric = cross["b2_sm"]
    sign = np.where(symmetric < 0, -1, 1)
    scan_free = {name: sign * geometric_mean(first[name], second[name]) for name in ("b2_ms", "b2_mid")}
    asymmetric = geometric_mean(*(np.maximum(curves["b2_ms"] - curves["b2_sm"], 0) for curves in (first, second)))
    return {**cross, **scan_free, LOWEST: symmetric - asymmetric, HIGHEST: symmetric + asymmetric}
