"""What a source's disc, a map's pixel, a detector's time constant and a map's noise do to a beam's transform.

These are the formulae behind the corrections in corrections.py, and docs/theory/measured-beams.md lists them. None is
in Wu et al. (2001). A transfer function multiplies the beam's amplitude B̃(k), not its power. Wavenumbers are in rad⁻¹.
"""

import numpy as np

from ..core.arrays import Array
from . import azimuthal

MAX_DISC_PHASE = 3.0
"""The largest kr at which a source's disc is divided out. Its transform is 0.23 there, and 0 at 3.83."""


def disc_transfer(k: Array, diameter: float) -> Array:
    """2 J₁(kr)/(kr): the transfer function of a uniformly bright disc, whose `diameter` 2r is in radians.

    `k` is in rad⁻¹. The result has its shape, and multiplies the amplitude b_m, not the power.
    """
    from scipy.special import j1

    kr = np.maximum(k * diameter / 2, 1e-30)  # Avoids 0/0 at k = 0.
    return 2 * j1(kr) / kr


def map_pixel_transfer(kx: Array, ky: Array, matrix: Array) -> Array:
    """The transfer function of averaging over one pixel: sinc(k·e₁/2) sinc(k·e₂/2), with sinc x = sin(x)/x.

    The pixel is a parallelogram whose sides e₁ and e₂, in radians, are the columns of the 2×2 `matrix`, as in `Image`.
    The result has the shape of `kx` and `ky`.
    """
    # NumPy's sinc includes a factor of π.
    (e1_x, e2_x), (e1_y, e2_y) = matrix / (2 * np.pi)
    return np.sinc(kx * e1_x + ky * e1_y) * np.sinc(kx * e2_x + ky * e2_y)


def time_constant_transfer(kx: Array, ky: Array, lag: float, angle: float, sweep: str) -> Array:
    """1/(1 − i k·v τ): the transfer function of a single-pole time constant τ, when scanning at velocity v.

    The detector remembers the sky that it has just passed, so the beam gains an exponential tail behind it.

    Parameters
    ----------
    kx, ky
        The components of the wave vector, in rad⁻¹. The result has their shape.
    lag
        |v| τ, the angle scanned in one time constant, in radians.
    angle
        The direction of v, in radians counter-clockwise from +y.
    sweep
        "one-way"; or "both-ways" for the mean of v and −v, which is the real part.
    """
    k_along_scan = ky * np.cos(angle) - kx * np.sin(angle)
    one_way = 1 / (1 - 1j * lag * k_along_scan)
    return one_way if sweep == "one-way" else one_way.real


def subtract_noise_power(b: Array, k: Array, noise_floor: float, radius: float) -> Array:
    """Rescale each azimuthal mode so as to remove the power that the beam map's white noise adds to it on average.

    White noise within a radius R puts a power ∝ ∫₀ᴿ J_m²(kr) r dr into mode m, which is close to √(1 − (m/kR)²) up to
    m = kR, and to zero beyond. Its total is taken as `noise_floor` × (1 − exp(−k²R²/4)). That vanishes at k = 0, where
    normalising the beam to unit integral has absorbed the noise.

    A power cannot be negative, but clipping each mode at zero would bias the total upwards. So the noise is subtracted
    from the sums over all modes from m upwards, and those sums are made non-negative and non-increasing in m.

    Parameters
    ----------
    b
        Azimuthal modes b_m(k) of the noisy map, with shape (m, k).
    k
        The wavenumber of each column, in rad⁻¹.
    noise_floor
        The power that the noise adds to B² at high k.
    radius
        R, the radius of a disc with the area of the noisy part of the map, in radians.

    Returns
    -------
    Modes with the shape and the phases of `b`.
    """
    kr = k * radius
    m = np.arange(max(len(b), int(kr.max()) + 2))[:, None]
    # kR + 1 in place of kR keeps the profile defined at k = 0, where it is all in m = 0.
    profile = azimuthal.multiplicity(len(m))[:, None] * np.sqrt(np.maximum(1 - (m / (kr + 1)) ** 2, 0))
    total_noise = noise_floor * -np.expm1(-(kr**2) / 4)
    noise_power = total_noise * (profile / profile.sum(axis=0))[: len(b)]

    measured_power = azimuthal.power_by_m(b)
    signal_from_m_up = np.cumsum((measured_power - noise_power)[::-1], axis=0)[::-1]
    signal_from_m_up = np.minimum.accumulate(np.maximum(signal_from_m_up, 0), axis=0)
    signal_power = -np.diff(signal_from_m_up, axis=0, append=0)
    power_ratio = np.divide(signal_power, measured_power, out=np.zeros_like(measured_power), where=measured_power > 0)
    return b * np.sqrt(power_ratio)
