"""How a beam's power is divided among its azimuthal modes."""

import numpy as np

from ..core.arrays import Array
from .azimuthal import power_by_m

_MIN_POWER = 1e-8
"""No fractions are given where B² is below this. A judgement: so far down, they mostly show noise and rounding."""


def asymmetric_power_fractions(beam_modes: Array, m_max: int) -> Array:
    """The fraction of a beam's power in each pair of modes ±m: 2|b_m|² / (|b_0|² + 2 Σ_(m>0) |b_m|²).

    Summed over all m > 0, these give the square of the index of asymmetry of Wu et al. (2001), eq. 3-4.

    Parameters
    ----------
    beam_modes
        The azimuthal modes b_m(ℓ) of a beam with unit integral, for m = 0, 1, …, with shape (m, ℓ).
    m_max
        The highest mode to return.

    Returns
    -------
    Fractions for m = 1 to `m_max`, with shape (m_max, ℓ). They are NaN for modes that `beam_modes` lacks, and wherever
    the beam has almost no power.
    """
    power = power_by_m(beam_modes)
    total = power.sum(axis=0)
    fractions = np.where(total > _MIN_POWER, power[1 : m_max + 1] / np.maximum(total, _MIN_POWER), np.nan)
    return np.pad(fractions, ((0, m_max - len(fractions)), (0, 0)), constant_values=np.nan)
