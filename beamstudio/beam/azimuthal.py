"""Operations on ring harmonics, stored as b[m, k] for m ≥ 0. A real beam has b_−m = (−1)^m b_m*."""

from collections.abc import Callable

import ducc0
import numpy as np

from ..core.arrays import Array

# ϖ is the square root of a share of the power, so 1e-5 in ϖ needs 1e-10 of the power.
_DROPPED_POWER = 1e-11


def multiplicity(m_count: int) -> Array:
    """How often each stored m counts in a sum over all m."""
    return np.where(np.arange(m_count) == 0, 1.0, 2.0)


def power_by_m(b: Array) -> Array:
    powers = b.real**2
    powers += b.imag**2
    powers[..., 1:, :] *= 2
    return powers


def squares(b: Array) -> Array:
    """The sum of |b|² over the stored rows."""
    return np.asarray(np.einsum("...mk,...mk->...k", b.real, b.real) + np.einsum("...mk,...mk->...k", b.imag, b.imag))


def power(b: Array) -> Array:
    """Σ_m |b_m|², the mean of |B̃|² around the ring."""
    return np.asarray(np.abs(b[..., 0, :]) ** 2 + 2 * squares(b[..., 1:, :]))


def m_count_needed(b: Array, dropped: float = _DROPPED_POWER, faintest: float = 1e-4) -> int:
    """How many orders hold all but the share `dropped` of the power, wherever that is above `faintest`."""
    tails = np.cumsum(power_by_m(b)[::-1], axis=0)[::-1]
    return max(1, int(np.count_nonzero((tails > dropped * np.maximum(tails[0], faintest)).any(axis=1))))


def added(first: Array, second: Array) -> Array:
    longer, shorter = sorted((first, second), key=len, reverse=True)
    total = longer.astype(complex)
    total[: len(shorter)] += shorter
    return total


def trimmed(b: Array) -> Array:
    return b[: m_count_needed(b)]


def both_signs(b: Array) -> Array:
    """The rows m = −M … M."""
    signs = (-1.0) ** np.arange(len(b))[:, None]
    return np.concatenate([(signs * b.conj())[:0:-1], b])


def as_series(b: Array) -> Array:
    """i^m b_m, which turns and mirrors as the Fourier series of a real function does."""
    return b * np.array([1, 1j, -1, -1j])[np.arange(len(b)) % 4, None]


def from_series(series: Array) -> Array:
    return series * np.array([1, -1j, -1, 1j])[np.arange(len(series)) % 4, None]


def on_ring(b: Array, points: int) -> Array:
    """B̃[φ, k] at `points` evenly spaced directions."""
    spectrum = np.zeros((points, b.shape[1]), complex)
    spectrum[np.arange(1 - len(b), len(b))] = both_signs(b)
    return np.fft.ifft(spectrum, axis=0, norm="forward")


def filtered(b: Array, k: Array, transfer: Callable[[Array, Array], Array], extra_orders: int) -> Array:
    """The harmonics of B̃(k) · transfer(k_x, k_y), where the transfer holds orders up to `extra_orders`."""
    m_count = len(b) + extra_orders
    phi = np.linspace(0, 2 * np.pi, ducc0.fft.good_size(2 * m_count), endpoint=False)[:, None]
    ring = on_ring(b, len(phi)) * transfer(k * np.cos(phi), k * np.sin(phi))
    return trimmed(np.fft.fft(ring, axis=0, norm="forward")[:m_count])


def bessel_orders(argument: float) -> int:
    """The order past which J_m(argument) is negligible."""
    return int(argument + 6 * np.cbrt(argument) + 6)


def recentred(b: Array, k: Array, x: float, y: float) -> Array:
    """The harmonics about the point (x, y) of a flat sky."""
    reach = k[power(b) > 1e-20].max(initial=0) * np.hypot(x, y) if x or y else 0
    if reach < 1e-9:
        return b
    return filtered(b, k, lambda kx, ky: np.exp(1j * (kx * x + ky * y)), bessel_orders(reach))


def from_up(b: Array) -> Array:
    """The rows m = −M … M, with φ counted from +y."""
    return both_signs(as_series(b))


def padded(rows: Array, last: int, axis: int = 0) -> Array:
    """Rows m = −M … M along an axis, cut or filled with zeros to run from −`last` to `last`."""
    more = last - rows.shape[axis] // 2
    if more <= 0:
        return rows.take(range(-more, rows.shape[axis] + more), axis) if more else rows
    shape = list(rows.shape)
    shape[axis] = more
    zeros = np.zeros(shape, rows.dtype)
    return np.concatenate([zeros, rows, zeros], axis)
