"""The map that a binning map maker gives of one particular sky, at a cost that does not depend on the scan's length.

With the fields Φ of this package's introduction, the map maker's sum of spin s in pixel p is

    D_s(p) = Σ_m Σ_g S_g,m−s(p) Φ_g,s,m(p)

and the map is the inverse normal matrix times those sums. An SVD for each m finds the few fields that span all the
groups g, and each of those takes one spin transform. See docs/theory/exact-spectra.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ducc0
import numpy as np

from ...core import progress
from ...core.arrays import THREADS, Array
from ..polarised.matrix import PolarisedMap
from ..polarised.polarimeters import SPINS

_ACCURACY = 1e-9
"""Fields below this fraction of the largest are not synthesised. It is the error of the beams' own transforms."""
_VALUES_AT_ONCE = 1 << 22
"""Pixels × groups whose moments are held together: 64 MiB."""
_IDEAL_POLARISATION = np.array([0, 1, -1j])
"""An ideal map's field u = +2 is E − iB."""


@dataclass(frozen=True, eq=False)
class HarmonicSky:
    """A sky's a_ℓm of T, E and B, with shape (3, coefficient), in HEALPix's convention and packed order."""

    alm: Array
    lmax: int

    def power(self) -> Array:
        """Σ_M Re a^X_ℓM a^Y*_ℓM / 4π, with shape (X, Y, ℓ): what each multipole adds to the sky's mean square."""
        m, ell = np.triu_indices(self.lmax + 1)
        factor = np.where(m > 0, 2, 1) / (4 * np.pi)
        return np.array([[np.bincount(ell, factor * (x * y.conj()).real) for y in self.alm] for x in self.alm])


class _Synthesis:
    """Evaluates Φ = Σ_X Σ_ℓM a^X_ℓM i^m G^X(ℓ) Z^ℓ_Mm at some RING `pixels`, for G with shape (X, ℓ) and m ≥ 0."""

    def __init__(self, sky: HarmonicSky, nside: int, pixels: Array) -> None:
        self._sky, self._pixels, self._ell = sky, pixels, np.triu_indices(sky.lmax + 1)[1]
        self._rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()

    def _filtered(self, window: Array) -> Array:
        alm = np.zeros(len(self._ell), complex)
        for coefficients, factors in zip(self._sky.alm, window, strict=True):
            if factors.any():
                alm += coefficients * factors[self._ell]
        return alm

    def _transform(self, spin: int, *windows: Array) -> Array:
        alm = np.array([self._filtered(window) for window in windows])
        maps = ducc0.sht.synthesis(alm=alm, lmax=self._sky.lmax, spin=spin, nthreads=THREADS, **self._rings)
        return np.asarray(maps.take(self._pixels, axis=1))

    def __call__(self, m: int, response: Array) -> Array:
        window = 1j ** (m % 4) * response
        if m:
            # ducc0's two maps, Q and U, have Q − iU = −Σ (E − iB) Z.
            q, u = self._transform(m, window.real, -window.imag)
            return np.asarray(1j * u - q)
        real = self._transform(0, window.real)[0]
        return np.asarray(real + 1j * self._transform(0, window.imag)[0] if window.imag.any() else real)


def _sums(sky_map: PolarisedMap, modes: Sequence[Array], power: Array, field: _Synthesis, count: int) -> Array:
    """D_0 and D_+2, with shape (2, pixel). For a real sky, mode −m of D_s is the conjugate of mode m of D_−s."""
    amplitude = np.sqrt(np.einsum("xxl->xl", power))
    weighted = [(mode * amplitude[:, None]).transpose(0, 2, 1, 3) for mode in modes[:3]]
    floor = _ACCURACY * max(np.linalg.norm(each) for each in weighted)
    sums = np.zeros((2, count), complex)
    for m, mode in enumerate(modes):
        beams = mode.transpose(0, 2, 1, 3)  # (s, group, X, ℓ)
        left, values, _ = np.linalg.svd((beams * amplitude).reshape(3 * beams.shape[1], -1), full_matrices=False)
        vectors = left.T[values > floor].reshape(-1, *beams.shape[:2])
        for number, (vector, value) in enumerate(zip(vectors, values, strict=False)):
            progress.report("Observing the sky", (m + number / len(vectors)) / len(modes))
            seen = field(m, np.einsum("sg,sgxl->xl", vector.conj(), beams))
            for s, spin in enumerate(SPINS if m else SPINS[:2]):
                if value * np.linalg.norm(vector[s]) > floor:
                    term = sky_map.moments(m - spin, (sky_map.basis_beams[s] @ vector[s])[:, None])[:, 0] * seen
                    if spin:
                        sums[1] += term if spin > 0 else term.conj()
                    else:
                        sums[0] += 2 * term.real if m else term.real
    return sums


Inverse = dict[tuple[int, int], Array]
"""The entries K_us(p) of the map maker's inverse normal matrix that do not vanish, by the indices of their spins."""


def ideal_beams(sky_map: PolarisedMap, inverse: Inverse, modes: Sequence[Array], weight: Array) -> Array:
    """The map's mean co-polar beams B_ℓ for T and for polarisation, with shape (2, ℓ).

    They are the symmetric part of the response, averaged over pixels with the square of the estimator's `weight`, as in
    `MapTerms`. Without polarisation in `inverse`, the second is 0.
    """
    shares, beams = weight**2 / (weight @ weight), np.zeros((2, modes[0].shape[-1]))
    step = max(_VALUES_AT_ONCE // len(weight), 1)
    for (row, s), entry in inverse.items():
        if (m := SPINS[row]) < 0:
            continue
        copolar = np.tensordot(_IDEAL_POLARISATION.conj() / 2, modes[m][s], 1) if m else modes[m][s, 0]
        for start in range(0, len(copolar), step):
            moments = sky_map.moments(m - SPINS[s], sky_map.basis_beams[s][:, start : start + step])
            means = (shares * entry) @ np.broadcast_to(moments, (len(weight), moments.shape[1]))
            beams[row] += (means @ copolar[start : start + step]).real
    return beams


def observe(
    sky: HarmonicSky,
    sky_map: PolarisedMap,
    inverse: Inverse,
    modes: Sequence[Array],
    beams: Array,
    nside: int,
    pixels: Array,
) -> tuple[Array, Array]:
    """The instrument's map of the sky, and the map that symmetric beams would make.

    Parameters
    ----------
    sky_map, inverse
        The scan's moments and the inverse normal matrix: in each of the `pixels`, or in one cell that stands for all.
    modes
        G on the sphere for each m = 0, 1, …, with shape (spin s, input field, basis beam, ℓ).
    beams
        The symmetric B_ℓ for T and for polarisation, with shape (2, ℓ).
    nside, pixels
        The map's resolution, and the RING numbers of its observed pixels.

    Returns
    -------
    Two arrays of T, Q and U in the COSMO convention, with shape (3, pixel), in the sky's unit.
    """
    field = _Synthesis(sky, nside, pixels)
    total, polarised = _sums(sky_map, modes, sky.power(), field, len(pixels))
    sums, solved = (total, polarised, polarised.conj()), np.zeros((2, len(pixels)), complex)
    for (row, s), entry in inverse.items():
        if row < len(solved):
            solved[row] += entry * sums[s]
    ideal = field(0, np.outer([1, 0, 0], beams[0])), field(2, np.outer(_IDEAL_POLARISATION, beams[1]))
    observed, symmetric = (np.array([t.real, p.real, -p.imag]) for t, p in (solved, ideal))
    return observed, symmetric
