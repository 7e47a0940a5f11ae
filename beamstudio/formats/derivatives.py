"""The built-in table of the CMB spectra's derivatives, which docs/scripts/derivatives.py makes with CAMB."""

from functools import cache

import numpy as np

from ..core.resources import resource
from ..formalism.forecast import SPECTRA, Cosmology


@cache
def fiducial_cosmology() -> Cosmology:
    """The built-in sky and its derivatives, as C_ℓ at every ℓ that the table spans."""
    from scipy.interpolate import make_interp_spline

    table = np.loadtxt(resource("derivatives.txt"), encoding="utf-8")
    ell = np.arange(int(table[0, 0]), int(table[-1, 0]) + 1)
    d_ell = make_interp_spline(table[:, 0], table[:, 1:])(ell).T
    c_ell = (2 * np.pi * d_ell / (ell * (ell + 1))).reshape(-1, len(SPECTRA), len(ell))
    return Cosmology(ell, c_ell[0], c_ell[1:])
