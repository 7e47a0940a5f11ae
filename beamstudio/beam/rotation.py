"""Moving a beam's centre to the pole of the sphere, in real space or in harmonic space.

A direction is held as an offset (x, y) in the viewer's frame, in radians, whose length is its true angle θ from the
pole. That is the azimuthal equidistant projection. Unit vectors and azimuths are in the `HEALPIX` frame of
core/frames.py, in which the spherical transforms work.

Both rotations here follow the great circle from the centre to the pole, so they add no twist about the line of sight.
"""

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.frames import HEALPIX, polar_offsets
from . import azimuthal

_EXTRA_TERMS = 4
"""Terms of the Chebyshev series beyond the usual cut-off of J_n. They are a margin, since all omitted terms add up."""


def unit_vectors(x: Array, y: Array) -> Array:
    """The unit vectors (sin θ cos φ, sin θ sin φ, cos θ) at offsets in radians, with shape (*x.shape, 3).

    φ is the HEALPix azimuth: 0 along the viewer's +y, and π/2 along +x.
    """
    theta = np.hypot(x, y)
    sine_over_theta = np.sinc(theta / np.pi)
    return np.stack([*HEALPIX.from_viewer(x * sine_over_theta, y * sine_over_theta), np.cos(theta)], axis=-1)


def healpix_azimuth(x: Array | float, y: Array | float) -> Array:
    """The azimuth φ of an offset, in radians from −π to π: 0 along the viewer's +y, and π/2 along +x."""
    healpix_x, healpix_y = HEALPIX.from_viewer(np.asarray(x), np.asarray(y))
    return np.arctan2(healpix_y, healpix_x)


def offsets_from(x0: float, y0: float, x: Array, y: Array) -> tuple[Array, Array]:
    """The offsets of the points (x, y) once the sphere is rotated to bring (x0, y0) to the pole. All are in radians.

    For small angles this tends to (x − x0, y − y0).
    """
    from scipy.spatial.transform import Rotation

    healpix_x, healpix_y = HEALPIX.from_viewer(np.asarray(x0), np.asarray(y0))
    pole_to_centre = Rotation.from_rotvec(np.array([-healpix_y, healpix_x, 0])).as_matrix()
    # Multiplying row vectors from the right applies the inverse rotation.
    return HEALPIX.to_viewer(*polar_offsets(unit_vectors(x, y) @ pole_to_centre))


def rotate_modes_to_pole(b: Array, theta: float, phi: float) -> Array:
    """The azimuthal modes of a beam once the direction (θ, φ) has been rotated to the pole.

    At each ℓ the rotation is exp(θG). The generator G couples m to m ± 1, and has the eigenvalues im for |m| ≤ ℓ. With
    Ĝ = G/(ℓ + ½) and x = θ(ℓ + ½), the exponential is the Chebyshev series

        exp(θG) b = J_0(x) P_0 + 2 Σ_{n>0} J_n(x) P_n,     P_0 = b,   P_1 = Ĝ b,   P_(n+1) = 2Ĝ P_n + P_(n−1)

    About θℓ_max terms are needed, so a small rotation is cheap. A general Wigner rotation costs ℓ_max³ at any angle.
    tests/beam/test_transform.py checks that the two agree.

    Parameters
    ----------
    b
        b_m(ℓ) with shape (m, ℓ), for m ≥ 0 and every whole ℓ from 0.
    theta, phi
        The polar angle and the HEALPix azimuth (from +y towards +x) of the new centre, in radians.

    Returns
    -------
    The rotated modes, with shape (m, ℓ). They extend to higher m than `b`, by one for each term, up to ℓ_max.
    """
    from scipy.special import jv

    ell = np.arange(b.shape[1])
    term_count = azimuthal.bessel_cutoff(theta * len(ell)) + _EXTRA_TERMS
    m = np.arange(min(len(b) + term_count, len(ell) + 1))[:, None]
    # The matrix element of Ĝ between m and m + 1, from the ladder operators of angular momentum.
    ladder = np.sqrt(np.maximum((ell - m) * (ell + m + 1), 0)) / (2 * ell + 1) * np.exp(-1j * phi)

    def apply_generator(modes: Array) -> Array:
        result = np.zeros_like(modes)
        result[:-1] -= ladder[:-1] * modes[1:]
        # m = −1 is not stored. For a real beam, it contributes the conjugate of what m = +1 does.
        result[0] = 2 * result[0].real
        result[1:] += ladder[:-1].conj() * modes[:-1]
        return result

    argument = theta * (ell + 0.5)
    previous = np.zeros(ladder.shape, complex)
    previous[: len(b)] = b[: len(m)]
    current = apply_generator(previous)
    total = jv(0, argument) * previous
    for n in progress.track("Centring the beam", range(1, term_count)):
        total += 2 * jv(n, argument) * current
        previous, current = current, 2 * apply_generator(current) + previous
    return total[: len(ell)]
