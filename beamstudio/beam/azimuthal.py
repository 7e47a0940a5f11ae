"""The azimuthal modes b_m(k) of a beam, and operations on them.

For a beam B(x) of unit integral, with φ the direction of the wave vector, counter-clockwise from +x:

    B̃(k, φ) = ∫ B(x) e^(−i k·x) d²x             (Wu et al. 2001, eq. 2-18)
    b_m(k)  = (1/2π) ∮ B̃(k, φ) e^(−imφ) dφ

The modes are dimensionless, and b_0(0) = 1. Rotating the beam counter-clockwise by β multiplies b_m by e^(−imβ), so
one transform serves every orientation. The expansion in m is this project's own: see docs/theory/window.md.

A real beam has b_−m = (−1)^m b_m*, so only m ≥ 0 is stored. Unless a docstring says otherwise, `b` is a complex array
of shape (m, k) with rows m = 0 … M, and `k` holds the wavenumber of each column, in rad⁻¹.

The polarised formalism counts φ from +y instead. `modes_from_y_axis` converts to that.
"""

from collections.abc import Callable

import ducc0
import numpy as np

from ..core.arrays import Array

_DROPPED_POWER = 1e-11
"""The fraction of the power that trimming may drop. The index of asymmetry ϖ is the square root of such a fraction,
so an accuracy of 1e-5 in ϖ needs 1e-10 of the power. This leaves a factor of ten to spare."""
_POWER_FLOOR = 1e-4
"""The B² at which the default ℓ_max ends (docs/guides/accuracy.md). Below it, trimming keeps an absolute accuracy."""
_NEGLIGIBLE_POWER = 1e-20
"""An amplitude of 1e-10, which is below the error of the transforms. Such wavenumbers do not decide the mode count."""
_NEGLIGIBLE_PHASE = 1e-9
"""A shift that changes no phase by more than this, in radians, is below the error of the transforms too."""


def multiplicity(m_count: int) -> Array:
    """The weights (1, 2, 2, …) that turn a sum over m = 0 … `m_count` − 1 into a sum over both signs of m."""
    return np.where(np.arange(m_count) == 0, 1.0, 2.0)


def power_by_m(b: Array) -> Array:
    """The power in each mode, with ±m together: |b_0|², then 2|b_m|². Takes and returns shape (…, m, k)."""
    powers = b.real**2
    powers += b.imag**2
    powers[..., 1:, :] *= 2
    return powers


def sum_of_squares(b: Array) -> Array:
    """Σ |b|² over the rows as given, each counted once. Takes shape (…, row, k), and returns (…, k)."""
    return np.asarray(np.einsum("...mk,...mk->...k", b.real, b.real) + np.einsum("...mk,...mk->...k", b.imag, b.imag))


def power(b: Array) -> Array:
    """The beam's power B²(k) = |b_0|² + 2 Σ_{m>0} |b_m|². Takes shape (…, m, k), and returns (…, k).

    By Parseval's theorem this is the mean of |B̃(k, φ)|² over φ: B²_ℓ(ms) of Wu et al. (2001), eq. 3-2.
    """
    return np.asarray(np.abs(b[..., 0, :]) ** 2 + 2 * sum_of_squares(b[..., 1:, :]))


def m_count_needed(b: Array, dropped_fraction: float = _DROPPED_POWER, power_floor: float = _POWER_FLOOR) -> int:
    """How many modes, counted from m = 0, must be kept for the rest to be negligible at every k.

    Parameters
    ----------
    b
        Azimuthal modes, with shape (m, k).
    dropped_fraction
        The modes left out may hold at most this fraction of max(B²(k), `power_floor`).
    power_floor
        Keeps wavenumbers at which the beam has almost no power from demanding many modes.
    """
    power_from_m_up = np.cumsum(power_by_m(b)[::-1], axis=0)[::-1]
    allowed_loss = dropped_fraction * np.maximum(power_from_m_up[0], power_floor)
    is_needed = (power_from_m_up > allowed_loss).any(axis=1)
    return max(1, int(np.count_nonzero(is_needed)))


def add_modes(b: Array, other: Array) -> Array:
    """The sum of two sets of modes of shape (m, k), which may end at different m."""
    longer, shorter = sorted((b, other), key=len, reverse=True)
    total = longer.astype(complex)
    total[: len(shorter)] += shorter
    return total


def trim_modes(b: Array) -> Array:
    """Drop the highest modes of b[m, k], as far as they hold a negligible fraction of the power."""
    return b[: m_count_needed(b)]


def with_negative_m(b: Array) -> Array:
    """Extend rows m = 0 … M to m = −M … M, by b_−m = (−1)^m b_m*. Returns shape (2M + 1, k)."""
    signs = (-1.0) ** np.arange(len(b))[:, None]
    return np.concatenate([(signs * b.conj())[:0:-1], b])


def to_fourier_series(b: Array) -> Array:
    """s_m = i^m b_m, with shape (m, k).

    If the beam is Σ c_m(r) e^(imφ), with φ from +x, then s_m(k) = 2π ∫ c_m(r) J_m(kr) r dr. So s_m changes under a
    rotation or a reflection exactly as c_m does, and `BeamFrame.series_to_viewer` applies to it.
    """
    return b * np.array([1, 1j, -1, -1j])[np.arange(len(b)) % 4, None]


def from_fourier_series(series: Array) -> Array:
    """b_m = (−i)^m s_m, with shape (m, k): the inverse of `to_fourier_series`."""
    return series * np.array([1, -1j, -1, 1j])[np.arange(len(series)) % 4, None]


def transform_on_ring(b: Array, points: int) -> Array:
    """The beam's transform B̃(k, φ_j) = Σ_m b_m(k) e^(imφ_j), at the directions φ_j = 2πj / `points`.

    For modes up to M, `points` must be at least 2M + 1. Takes shape (m, k), and returns (φ, k). φ counts from +x.
    """
    spectrum = np.zeros((points, b.shape[1]), complex)
    spectrum[np.arange(1 - len(b), len(b))] = with_negative_m(b)
    return np.fft.ifft(spectrum, axis=0, norm="forward")


def apply_transfer(b: Array, k: Array, transfer: Callable[[Array, Array], Array], extra_modes: int) -> Array:
    """The modes of B̃(k) T(k_x, k_y): the beam convolved with a real kernel that need not be circularly symmetric.

    Parameters
    ----------
    b
        Azimuthal modes, with shape (m, k).
    k
        The wavenumber of each column, in rad⁻¹.
    transfer
        T, the kernel's Fourier transform. It is called with k_x and k_y, each of shape (φ, k).
    extra_modes
        The highest azimuthal mode of T that matters. The product has that many more modes than the beam.

    Returns
    -------
    The modes of the product, with shape (m, k), less any that are negligible.
    """
    m_count = len(b) + extra_modes
    phi = np.linspace(0, 2 * np.pi, ducc0.fft.good_size(2 * m_count), endpoint=False)[:, None]
    product = transform_on_ring(b, len(phi)) * transfer(k * np.cos(phi), k * np.sin(phi))
    return trim_modes(np.fft.fft(product, axis=0, norm="forward")[:m_count])


def bessel_cutoff(argument: float) -> int:
    """The m beyond which the Bessel function J_m(x) is negligible, for x = `argument`.

    A point at radius r contributes J_m(kr) to b_m(k), so with x = kr this is the number of modes that a beam of radius
    r can have. J_m(x) falls steeply once m passes x, on a scale of x^(1/3). Six of those, and six more modes for small
    x, bring it below 1e-7 (checked in tests/beam/test_numerics.py).
    """
    return int(argument + 6 * np.cbrt(argument) + 6)


def recentre_modes(b: Array, k: Array, x: float, y: float) -> Array:
    """The modes of the same beam about a new centre at the offset (x, y), in radians, on a flat sky.

    Moving the origin multiplies B̃ by e^(i(k_x x + k_y y)). That leaves the total power unchanged, but moves some of it
    to other m. Takes and returns shape (m, k); `k` is in rad⁻¹.
    """
    if x == 0 and y == 0:
        return b
    largest_phase = k[power(b) > _NEGLIGIBLE_POWER].max(initial=0) * np.hypot(x, y)
    if largest_phase < _NEGLIGIBLE_PHASE:
        return b
    return apply_transfer(b, k, lambda kx, ky: np.exp(1j * (kx * x + ky * y)), bessel_cutoff(largest_phase))


def modes_from_y_axis(b: Array) -> Array:
    """The modes with φ counted from +y, as polarisation angles are, and not from +x.

    These are i^m b_m. Takes rows m = 0 … M, and returns rows m = −M … M, with shape (2M + 1, k).
    """
    return with_negative_m(to_fourier_series(b))


def resize_modes(modes: Array, mmax: int, axis: int = 0) -> Array:
    """Cut or zero-fill an `axis` that runs over m = −M … M, so that it runs over m = −`mmax` … `mmax`."""
    extra = mmax - modes.shape[axis] // 2
    if extra == 0:
        return modes
    if extra < 0:
        return modes.take(range(-extra, modes.shape[axis] + extra), axis)
    shape = list(modes.shape)
    shape[axis] = extra
    zeros = np.zeros(shape, modes.dtype)
    return np.concatenate([zeros, modes, zeros], axis)
