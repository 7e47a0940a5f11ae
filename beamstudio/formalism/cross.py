"""The window of a cross-spectrum between two maps. It is not the product of their own windows, and may be negative."""

import numpy as np

from ..core.arrays import Array
from .local import PairSums, cross_power
from .methods import Columns, ObservedBeams

PREFIX = "cross_"


def _round_part(seen: ObservedBeams) -> Array:
    """Σ_i ζ_i b_i,0, which no turn changes."""
    return seen.average[0].real


def cross_curves(ours: ObservedBeams, theirs: ObservedBeams, products: PairSums | None) -> dict[str, Array]:
    """Those that are smooth in ℓ, by method."""
    curves = {"sm": _round_part(ours) * _round_part(theirs), "average": cross_power(ours.average, theirs.average)}
    if products:
        scales = ours.mixture.weight_fractions.of_groups, theirs.mixture.weight_fractions.of_groups
        paired = products.of(ours.mixture.grouped, theirs.mixture.grouped) / products.total(*scales)
        curves["local"] = paired + cross_power(ours.average, theirs.average, len(products.sums))
    return {f"{PREFIX}b2_{name}": curve for name, curve in curves.items()}


def product(first: Array, second: Array) -> Array:
    """B B′, of two powers."""
    return np.sqrt(first) * np.sqrt(second)


def of_the_cross(ours: Columns, theirs: Columns) -> dict[str, Array]:
    """The cross's curves, under the names that a map's own have; and the `lowest` and `highest` that any scan gives.

    The orders m ≠ 0 of two different beams may add or cancel, by at most the product of their amplitudes.
    """
    curves = {name.removeprefix(PREFIX): curve for name, curve in ours.items() if name.startswith(PREFIX)}
    sign = np.where(curves["b2_sm"] < 0, -1, 1)
    curves |= {name: sign * product(ours[name], theirs[name]) for name in ("b2_ms", "b2_mid")}
    play = product(*(np.maximum(curves["b2_ms"] - curves["b2_sm"], 0) for curves in (ours, theirs)))
    return curves | {"lowest": curves["b2_sm"] - play, "highest": curves["b2_sm"] + play}
