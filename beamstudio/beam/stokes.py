"""The polarised parts of a beam, as a file gives them. Q is along +y, and U 45° counter-clockwise from it."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .model import BeamData
from .sphere import SphericalModes


@dataclass(frozen=True, eq=False)
class StokesMaps:
    """The beams I + Q/2 and I + U/2, which are positive like any other. `signs` bring Q and U to the viewer's."""

    plus: tuple[BeamData, BeamData]
    signs: tuple[int, int]
    assumed: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SpinTables:
    """The responses to E and to B, over the integral of I."""

    e: SphericalModes
    b: SphericalModes
    assumed: tuple[str, ...] = ()


Stokes = StokesMaps | SpinTables


def spin_wavenumber(k: Array) -> Array:
    """k² = ℓ(ℓ+1) − 4, with which a flat sky best matches the sphere for Q and U."""
    return np.sqrt(np.maximum(k * k - 4, 0))
