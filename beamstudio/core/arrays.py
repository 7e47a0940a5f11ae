"""The array type, two array operations that several layers need, and the number of threads to compute with."""

import os
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_MOST_THREADS = 8
"""More would speed up only the largest jobs. Each needs working memory, and takes a core from other users."""
THREADS = min(_CORES, _MOST_THREADS)
"""The number of threads for transforms and other parallel work."""

_PHASOR_TABLE_SIZE = 8192
"""A power of two, so that a bit mask wraps the index. Every angle is within r = π/8192 of an entry, and the first term
that the series omits is r⁴/24 = 9e-16."""


def look_up(index: Array, keys: Array) -> tuple[Array, Array]:
    """Find `keys` in the sorted, non-empty 1-D array `index`.

    Returns
    -------
    positions
        Where each key is in `index`. For a missing key it is some valid position, so it is always safe to index with.
    is_present
        Whether each key is there. Both arrays have the shape of `keys`.
    """
    positions = np.minimum(np.searchsorted(index, keys), len(index) - 1)
    return positions, index[positions] == keys


@cache
def _phasor_table() -> Array:
    return np.exp(-2j * np.pi * np.arange(_PHASOR_TABLE_SIZE) / _PHASOR_TABLE_SIZE)


def phasors(angle: Array) -> Array:
    """e^(−i·angle), to about 1e-14, for an array of angles in radians. Note the minus sign.

    It multiplies the nearest entry of a table by a short Taylor series in the remainder. Reducing a scan log needs this
    for every sample, and np.exp takes 1.4 to 5 times as long, the most for arrays that fit in the processor's cache
    (tests/benchmarks/numerics_beam.py).
    """
    nearest_entry = np.rint(angle * (_PHASOR_TABLE_SIZE / (2 * np.pi)))
    remainder = nearest_entry * (2 * np.pi / _PHASOR_TABLE_SIZE) - angle
    squared = remainder * remainder
    result = np.empty(angle.shape, complex)
    result.real, result.imag = 1 - 0.5 * squared, remainder * (1 - squared / 6)
    result *= _phasor_table().take(nearest_entry.astype(np.intp) & (_PHASOR_TABLE_SIZE - 1))
    return result
