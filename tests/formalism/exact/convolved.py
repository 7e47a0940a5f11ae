"""Maps by `ducc0.totalconvolve` and explicit binning, and their mean pseudo-spectra. They share no code with ours."""

import ducc0
import healpy as hp
import numpy as np
from astropy.table import Table

SPECTRA = ("tt", "ee", "bb", "te", "eb", "tb")
"""In the order of `healpy.alm2cl`."""


def beam_blm(fwhm_deg, gamma_deg, lmax, mmax, generator, roughness=0.05):
    """T, E and B of a Gaussian that is polarised at γ, counter-clockwise from +y, with random asymmetries."""
    ell, m = hp.Alm.getlm(lmax, np.arange(hp.Alm.getsize(lmax, mmax)))
    sigma = np.radians(fwhm_deg) / np.sqrt(8 * np.log(2))
    profile = np.sqrt((2 * ell + 1) / (4 * np.pi)) * np.exp(-0.5 * ell * (ell + 1) * sigma**2)
    copolar = -0.5 * profile * (m == 2) * np.exp(2j * np.radians(gamma_deg))
    blm = np.array([profile * (m == 0), copolar, 1j * copolar])
    by_mode = generator.normal(size=(3, mmax + 1, 2)) @ [1, 1j]
    by_mode[:, 0] = by_mode[:, 0].real
    blm += roughness * by_mode[:, m] * profile * (ell * sigma) ** np.maximum(m, 1) / (1 + m) ** 2
    blm[1:, ell < 2] = 0
    return blm


def random_scan(nside, per_pixel, generator):
    """Samples at the centres of RING pixels: their pixel, β in radians, and weight. β has a smooth part and a rough."""
    pixel = np.repeat(np.arange(hp.nside2npix(nside)), per_pixel)
    theta, phi = hp.pix2ang(nside, pixel)
    beta = theta + np.sin(phi) + generator.normal(0, 0.7, len(pixel))
    return pixel, beta, generator.uniform(0.5, 1.5, len(pixel)) * (1.5 + np.cos(theta))


def write_scan(path, nside, pixel, beta, weight):
    theta, phi = hp.pix2ang(nside, pixel)
    columns = {"ra": phi, "dec": np.pi / 2 - theta, "psi": beta}
    table = Table({name: np.degrees(values) for name, values in columns.items()}, units=["deg"] * 3)
    table["weight"] = weight
    table.write(path, overwrite=True)
    return path


def binned_map(alm, detectors, lmax, mmax, nside, pixel, beta, weight):
    """T, Q and U in HEALPix's convention. Each detector is its b_ℓm, and the γ in degrees and ρ that are assumed."""
    pointing = np.column_stack([*hp.pix2ang(nside, pixel), (np.pi - beta) % (2 * np.pi)])
    normal, summed = np.zeros((hp.nside2npix(nside), 3, 3)), np.zeros((hp.nside2npix(nside), 3))
    for blm, gamma, rho in detectors:
        samples = ducc0.totalconvolve.Interpolator(alm, blm, False, lmax, mmax, epsilon=1e-10).interpol(pointing)[0]
        angle = 2 * (pointing[:, 2] - np.radians(gamma))
        response = np.column_stack([np.ones(len(angle)), rho * np.cos(angle), rho * np.sin(angle)])
        np.add.at(normal, pixel, weight[:, None, None] * response[:, :, None] * response[:, None])
        np.add.at(summed, pixel, (weight * samples)[:, None] * response)
    return np.linalg.solve(normal, summed[..., None])[..., 0].T


def mean_pseudo_spectra(observe, sky, mask, lmax_out):
    """Sum over a complete basis of skies. `observe` takes a_ℓm to a map, or to two; `sky` has TT, EE, BB and TE."""
    lmax, total = len(sky["tt"]) - 1, 0
    for index, (ell, m) in enumerate(zip(*hp.Alm.getlm(lmax), strict=True)):
        if ell < 2:
            continue
        tt, ee, bb, te = (sky[name][ell] for name in SPECTRA[:4])
        for fields in np.linalg.cholesky([[tt, te, 0], [te, ee, 0], [0, 0, bb]]).T:
            for part in (1 / np.sqrt(2), 1j / np.sqrt(2)) if m else (1,):
                alm = np.zeros((3, hp.Alm.getsize(lmax)), complex)
                alm[:, index] = fields * part
                maps = np.reshape(observe(alm), (-1, 3, len(mask)))
                first, second = (hp.map2alm(mask * maps[i], lmax_out, iter=0) for i in (0, -1))
                total += np.array([hp.alm2cl(first["teb".index(x)], second["teb".index(y)]) for x, y in SPECTRA])
    return dict(zip(SPECTRA, total, strict=True))
