"""Array types, a look-up in a sorted array, and the number of threads for the transforms."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREADS = min(_CORES, 8)


def look_up(index: Array, wanted: Array) -> tuple[Array, Array]:
    """Where each of `wanted` is in the rising `index`, and whether it is there at all."""
    at = np.minimum(np.searchsorted(index, wanted), len(index) - 1)
    return at, index[at] == wanted
