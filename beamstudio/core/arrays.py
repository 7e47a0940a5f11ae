"""Array types, and the number of threads for the transforms."""

import os
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREADS = min(_CORES, 8)
