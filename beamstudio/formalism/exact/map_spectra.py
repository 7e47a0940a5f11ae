"""Between HEALPix maps of T, Q and U, their a_ℓm and their power spectra. All are in the COSMO convention."""

from collections.abc import Mapping
from typing import NamedTuple

import ducc0
import numpy as np

from ...core import progress
from ...core.arrays import THREADS, Array
from .decoupling import Decoupling, decoupling
from .maps import HarmonicSky
from .spectra import as_fields, by_name

SPECTRA = ("tt", "ee", "bb", "te", "eb", "tb")
_MAX_ITERATIONS, _CONVERGED = 10, 1e-9
"""Up to ℓ = 2 nside each iteration gains about a digit, so a map with no higher multipoles is recovered to 1e-9."""
_FINAL_ITERATIONS = 4
"""Above that they converge slowly. This is healpy's default: one pass and three iterations."""
_ALWAYS_ANALYSED = 512
"""Multipoles up to this are cheap, and fitting them keeps them from aliasing into the lower ones that are wanted."""


def _transform(values: Array, nside: int, lmax: int, *, to_map: bool) -> Array:
    """T, E and B to T, Q and U; or back, by HEALPix's plain quadrature. Fields that are all zero are skipped."""
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    result = np.zeros((3, 12 * nside**2)) if to_map else np.zeros((3, (lmax + 1) * (lmax + 2) // 2), complex)
    for spin, rows in ((0, slice(1)), (2, slice(1, 3))):
        if values[rows].any():
            alm, maps = (values, result) if to_map else (result, values)
            transform = ducc0.sht.synthesis if to_map else ducc0.sht.adjoint_synthesis
            transform(alm=alm[rows], map=maps[rows], lmax=lmax, spin=spin, nthreads=THREADS, **rings)
    return result if to_map else result * (np.pi / 3 / nside**2)


def resized(sky: HarmonicSky, lmax: int) -> HarmonicSky:
    """The sky cut, or padded with zeros, to `lmax`."""
    if lmax == sky.lmax:
        return sky
    old_ell, new_ell = (np.triu_indices(each + 1)[1] for each in (sky.lmax, lmax))
    alm = np.zeros((3, len(new_ell)), complex)
    alm[:, new_ell <= sky.lmax] = sky.alm[:, old_ell <= lmax]
    return HarmonicSky(alm, lmax)


def analysed(maps: Array, nside: int, lmax: int) -> HarmonicSky:
    """The a_ℓm of RING maps with shape (3, pixel), by Jacobi iteration: first to ℓ = 2 nside, and then to `lmax`."""
    first_lmax = max(min(2 * nside, max(lmax, _ALWAYS_ANALYSED)), 2)
    limits = [first_lmax] * _MAX_ITERATIONS + [lmax] * (_FINAL_ITERATIONS if lmax > first_lmax else 0)
    sky, remainder, converged_at = HarmonicSky(np.zeros((3, 1), complex), 0), maps, None
    for limit in progress.track("Transforming the sky", limits):
        if limit == converged_at:
            continue
        change = _transform(remainder, nside, limit, to_map=False)
        sky = HarmonicSky(resized(sky, limit).alm + change, limit)
        remainder = remainder - _transform(change, nside, limit, to_map=True)
        if np.linalg.norm(change) <= _CONVERGED * np.linalg.norm(sky.alm):
            converged_at = limit
    return resized(sky, lmax)


def realisation(spectra: Mapping[str, Array], seed: int) -> HarmonicSky:
    """A Gaussian sky with these C_ℓ of "tt", "ee", "bb" and "te", from ℓ = 0. Longer spectra only add multipoles."""
    lmax = len(spectra["tt"]) - 1
    m, ell = np.triu_indices(lmax + 1)
    draws = np.random.default_rng(seed).standard_normal((len(ell), 3, 2)).view(complex)[ell * (ell + 1) // 2 + m, :, 0]
    t, e, b = np.where(m > 0, draws.T / np.sqrt(2), draws.T.real)
    tt, ee, bb = (np.maximum(spectra[name], 0) for name in ("tt", "ee", "bb"))
    shared = spectra["te"] / np.sqrt(np.where(tt > 0, tt, np.inf))
    own = np.sqrt(np.maximum(ee - shared**2, 0))
    return HarmonicSky(np.array([np.sqrt(tt)[ell] * t, shared[ell] * t + own[ell] * e, np.sqrt(bb)[ell] * b]), lmax)


class MapSpectra(NamedTuple):
    """The spectra of some maps, each by name and from ℓ = 0.

    `band_width` is that of the bands in which the weights were decoupled. It is 0 if the field is too small for any,
    and the spectra are then the pseudo-spectra over the mean square of the weights.
    """

    spectra: list[dict[str, Array]]
    band_width: int


def _decoupled(bands: Decoupling, pseudo: Array, shape: Array) -> Array:
    """The spectra, with shape ((u, v), ℓ), whose ratio to `shape` is linear between the centres of the bands."""
    ell, edges = np.arange(len(shape)), bands.edges
    centres = (edges[:-1] + edges[1:] - 1) / 2
    basis = np.array([np.interp(ell, centres, unit) * shape * (ell >= edges[0]) for unit in np.eye(len(centres))]).T
    binning = ((edges[:-1, None] <= ell) & (ell < edges[1:, None])) / shape
    rows = zip(bands.coupling, pseudo, strict=True)
    return np.array([basis @ np.linalg.solve(binning @ matrix @ basis, binning @ row) for matrix, row in rows])


def map_spectra(maps: tuple[Array, Array], weight: Array, nside: int, pixels: Array, lmax: int) -> MapSpectra:
    """C_ℓ of an observed and a residual map, each (3, pixel) at these RING `pixels`, with the `weight` decoupled.

    The monopole and the dipole of T are fitted and removed first, since the weights would spread them to other ℓ.
    """
    weight, ell = weight / weight.max(), np.arange(lmax + 1)
    directions = ducc0.healpix.Healpix_Base(nside, "RING").pix2vec(pixels)
    lowest = np.vstack([np.ones(len(pixels)), directions.T]) * weight
    full, pseudo = np.zeros((3, 12 * nside**2)), []
    for values in progress.track("Computing the spectra", maps):
        weighted = values * weight
        weighted[0] -= np.linalg.lstsq(lowest @ lowest.T, lowest @ weighted[0], rcond=None)[0] @ lowest
        full[:, pixels] = weighted
        power = HarmonicSky(_transform(full, nside, lmax, to_map=False), lmax).power() * 4 * np.pi / (2 * ell + 1)
        named = {xy: power["teb".index(xy[0]), "teb".index(xy[1])] * (ell >= 2) for xy in (*SPECTRA, "be")}
        pseudo.append(as_fields(named))
    if len(pixels) == full.shape[1] and weight.min() == 1:
        return MapSpectra([by_name(each) for each in pseudo], 1)
    full[0, pixels], full[1:] = weight, 0
    weight_alm = _transform(full, nside, 2 * lmax, to_map=False)[:1]
    progress.report("Decoupling the mask", 0)
    if bands := decoupling(HarmonicSky(weight_alm, 2 * lmax).power()[0, 0], lmax, lmax):
        # A sky's D_ℓ changes slowly with ℓ. The residual is decoupled as the exact leakage spectra are, in C_ℓ.
        shapes = 1 / np.maximum(ell * (ell + 1), 1), np.ones(len(ell))
        spectra = [by_name(_decoupled(bands, *each)) for each in zip(pseudo, shapes, strict=True)]
        return MapSpectra(spectra, int(np.median(np.diff(bands.edges))))
    return MapSpectra([by_name(each * full.shape[1] / (weight @ weight)) for each in pseudo], 0)
