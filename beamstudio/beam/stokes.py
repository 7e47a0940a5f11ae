"""The polarised parts of a beam, in the two forms that files provide: maps of Q and U, or b_ℓm of E and B.

In the viewer's frame, positive Q is polarisation along +y, and positive U is 45° counter-clockwise from it. On the sky
that is the IAU convention. See docs/theory/conventions.md.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .model import BeamData
from .sphere import SphericalModes


@dataclass(frozen=True, eq=False)
class StokesMaps:
    """The Q and U beams in real space.

    Attributes
    ----------
    plus
        The beams I + Q/2 and I + U/2, with the file's own Q and U. Unlike Q and U these are positive, so they can be
        fitted, corrected and transformed like any other beam. I is subtracted again after the transform.
    signs
        The factors, ±1, that bring the file's Q and U to the viewer's frame.
    assumed
        A phrase for each convention that the file left open, saying what was assumed.
    """

    plus: tuple[BeamData, BeamData]
    signs: tuple[int, int]
    assumed: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SpinTables:
    """The polarised beam in harmonic space, from the E and B tables of a b_ℓm file.

    Attributes
    ----------
    e, b
        The azimuthal modes of the detector's response to E and to B, divided by the integral of the intensity beam.
    assumed
        A phrase for each convention that the file left open, saying what was assumed.
    """

    e: SphericalModes
    b: SphericalModes
    assumed: tuple[str, ...] = ()


Stokes = StokesMaps | SpinTables


def spin_wavenumber(k: Array) -> Array:
    """The flat-sky wavenumber √(ℓ(ℓ+1) − 4) of a spin-2 field, from the scalar k = √(ℓ(ℓ+1)). It is 0 for k ≤ 2.

    With it, a circular co-polar Gaussian has B_E = B_T exp(2σ²), as on the sphere and in healpy.gauss_beam(pol=True).
    """
    return np.sqrt(np.maximum(k * k - 4, 0))
