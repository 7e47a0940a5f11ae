"""Synthetic inputs, and slow direct sums that share no code with the engine."""

import tempfile
import warnings

import ducc0
import numpy as np
from astropy.io import fits
from astropy.table import Table

import beamstudio as bs
from beamstudio.api.arguments import as_list
from beamstudio.api.window import study_from
from beamstudio.evaluation.evaluate import evaluate

ARCMIN = np.pi / 10800
SIGMA = 1 / np.sqrt(8 * np.log(2))


def window(beams=None, **keywords):
    """The curves, with their warnings left in `.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return bs.effective_window(beams, **keywords)


def evaluated(beams=None, scan=None, **keywords):
    """The whole evaluation behind `window`, for tests of typed notes and of inner stages."""
    return evaluate(study_from(as_list(beams), as_list(scan), keywords))


def warned(curves, words):
    return any(words in note for note in curves.warnings)


def grid(size, pixel):
    axis = (np.arange(size) - (size - 1) / 2) * pixel
    return np.meshgrid(axis, axis)


def ellipse(x, y, major, minor, angle=0.0, x0=0.0, y0=0.0):
    """`angle` turns the major axis counter-clockwise from +y, in degrees."""
    along = ((x - x0) + 1j * (y - y0)) * np.exp(-1j * np.radians(angle + 90))
    return np.exp(-0.5 * ((along.real / (major * SIGMA)) ** 2 + (along.imag / (minor * SIGMA)) ** 2))


def lopsided(x, y):
    """A beam with odd orders and no mirror symmetry. Offsets are in arcminutes."""
    return ellipse(x, y, 12, 8, 30) + 0.2 * ellipse(x, y, 7, 7, 0, 6, 3)


def direct_ring(image, pixel, ell, beta=0.0, centre=(0.0, 0.0), directions=96):
    """B̃[ℓ, φ] of the unit-integral beam turned by β radians, summed pixel by pixel. Lengths are in arcminutes."""
    x, y = grid(len(image), pixel)
    turned = ((x - centre[0]) + 1j * (y - centre[1])).ravel() * np.exp(1j * beta) * ARCMIN
    kx, ky = wavevectors(ell, directions)
    return np.exp(-1j * (kx[..., None] * turned.real + ky[..., None] * turned.imag)) @ image.ravel() / image.sum()


def wavevectors(ell, directions=96):
    k = np.sqrt(np.multiply(ell, np.add(ell, 1.0)))[:, None]
    phi = np.linspace(0, 2 * np.pi, directions, endpoint=False)
    return k * np.cos(phi), k * np.sin(phi)


def gaussian_transform(kx, ky, major, minor, beta):
    along = (kx + 1j * ky) * np.exp(-1j * (beta + np.pi / 2)) * SIGMA * ARCMIN
    return np.exp(-0.5 * ((along.real * major) ** 2 + (along.imag * minor) ** 2))


def convolved_sky(sky, blm, lmax, nside, psi):
    """A RING map of the sky's a_ℓm, seen through a beam at HEALPix's angle `psi`, with one spin transform for each m.

    The beam must be unchanged by half a turn, since its odd m are skipped. ducc0.totalconvolve gives the same map, but
    prepares for any position and takes ten times as long.
    """
    rings, seen = ducc0.healpix.Healpix_Base(nside, "RING").sht_info(), 0
    m_of, ell_of = np.triu_indices(lmax + 1)
    for m in range(0, m_of[len(blm) - 1] + 1, 2):
        b = np.r_[np.zeros(m), blm[m_of[: len(blm)] == m]][ell_of] * np.sqrt(4 * np.pi / (2 * ell_of + 1))
        parts = ducc0.sht.synthesis(alm=sky * np.array([b.real, b.imag][: 1 + (m > 0)]), lmax=lmax, spin=m, **rings)
        seen += -2 * (parts[0] * np.cos(m * psi) + parts[1] * np.sin(m * psi)) if m else parts[0]
    return seen


def ring_power(ring):
    return np.mean(np.abs(ring) ** 2, axis=-1)


def ring_asymmetry(ring):
    return np.sqrt(ring_power(ring - ring.mean(axis=-1, keepdims=True)) / ring_power(ring))


def round_power(ell, fwhm):
    return np.exp(-ell * (ell + 1.0) * (fwhm * SIGMA * ARCMIN) ** 2)


def sky_header(pixel, size, **more):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -pixel / 60, "CDELT2": pixel / 60}
    cards |= {"CRPIX1": (size + 1) / 2, "CRPIX2": (size + 1) / 2, "CRVAL1": 40.0, "CRVAL2": -30.0} | more
    header = fits.Header()
    header.update({key: value for key, value in cards.items() if value is not None})
    return header


def write_beam(path, image, pixel=1.0, **more):
    fits.writeto(path, image, sky_header(pixel, image.shape[-1], **more), overwrite=True)
    return path


def write_log(path, **columns):
    """x and y are in arcminutes, and the other angles in degrees."""
    units = dict.fromkeys(("psi", "ra", "dec", "az", "el", "boresight"), "deg") | {"x": "arcmin", "y": "arcmin"}
    arrays = dict(zip(columns, map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True))
    Table(arrays, units={name: unit for name, unit in units.items() if name in columns}).write(path, overwrite=True)
    return path


def moments_of(path, **keywords):
    """f_m of a log, as the product reads it."""
    from beamstudio.scan.reduce import reduce_scans
    from beamstudio.scan.summary import SummaryRecipe
    from beamstudio.study.inputs import load_scan

    summary = reduce_scans([load_scan(bs.read_scan(path, **keywords)._inputs[0])], SummaryRecipe())
    total = sum(total.moments for total in summary.totals.values())
    return total / total[0]


def direct_moments(degrees, weights=None, m_count=9):
    return np.average(np.exp(-1j * np.outer(np.arange(m_count), np.radians(degrees))), axis=1, weights=weights)


def exported_blm(beam, lmax=1200, **keywords):
    """b_m(ℓ) for m up to 5, from the b_ℓm export as healpy reads it. By default the beam is not turned."""
    import healpy as hp

    with tempfile.TemporaryDirectory() as folder:
        window(beam, lmax=lmax, **(keywords or {"angles": [0]})).write(f"{folder}/blm.fits", "blm")
        alm, mmax = hp.read_alm(f"{folder}/blm.fits", return_mmax=True)
    return as_orders(alm, lmax, mmax)


def as_orders(alm, lmax, mmax):
    table = np.zeros((max(mmax, 5) + 1, lmax + 1), complex)
    table[np.nonzero(np.arange(lmax + 1) >= np.arange(mmax + 1)[:, None])] = alm
    return table[:6] / np.sqrt(2 * np.arange(lmax + 1) + 1) / table[0, 0].real
