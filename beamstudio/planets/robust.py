"""Numerical safeguards: a noise estimate that sources and glitches do not inflate, and a floor for divisors."""

import numpy as np

from ..core.arrays import Array

TINY = 1e-300
"""Keeps a divisor or a threshold above zero, in any map units. It is near the smallest normal double."""


def sigma_about_zero(values: Array) -> float:
    """The σ of zero-mean Gaussian noise, from the median of its absolute values.

    This is `astropy.stats.mad_std` with the centre fixed at zero, which that function does not offer.
    """
    from scipy.special import ndtri

    upper_quartile_in_sigma = ndtri(0.75)
    return float(np.median(np.abs(values)) / upper_quartile_in_sigma)
