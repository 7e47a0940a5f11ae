"""Synthetic T, Q, U maps of an unpolarised planet, written as the Simons Observatory's map makers do."""

import numpy as np
from astropy.io import fits

from tests.planets.telescope import FWHM, Optics, filtered, noise
from tests.support import ARCMIN, SIGMA, grid, sky_header

LEAKAGE = -0.01 - 0.004j
"""γ_TE + iγ_TB is this times (ℓσ)²/2, for a Gaussian beam."""
GAUSSIAN = Optics(wing=0)


def true_gamma(ell):
    return LEAKAGE * np.multiply(ell, np.add(ell, 1.0)) * (FWHM * SIGMA * ARCMIN) ** 2 / 2


def stokes_maps(x, y, optics=GAUSSIAN):
    """T, Q and U in the COSMO convention, with east to the left. ∫ r² G J₂ d²r = σ⁴k² G̃ gives `true_gamma`."""
    r2 = (x**2 + y**2) / (FWHM * SIGMA) ** 2
    polarisation = -LEAKAGE * r2 / 2 * np.exp(-r2 / 2) * np.exp(-2j * np.arctan2(-x, y))
    return np.array([optics(x, y), polarisation.real, polarisation.imag])


def observe(generator, levels, *, size=61, pixel=0.4, optics=GAUSSIAN, scan_filter=None):
    """One cube, with its own pointing and brightness. `levels` gives the rms of each kind of noise in each plane."""
    x, y = grid(size, pixel)
    pointing = generator.normal(0, 0.2, 2)
    cube = stokes_maps(x - pointing[0], y - pointing[1], optics)
    for kind, level in levels.items():
        cube += level * np.array([noise(kind, generator, size, pixel) for _ in cube])
    if scan_filter:
        cube = np.array([filtered(plane, pixel, *scan_filter) for plane in cube])
    return generator.uniform(0.6, 1.4) * cube


def write(path, values, pixel=0.4, **cards):
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.writeto(path, np.float32(values), sky_header(pixel, values.shape[-1], **cards), overwrite=True)
    return path


def write_season(folder, count, levels, seed=0, **keywords):
    """`_solved` maps with a ragged rim of zeros, and their (3, 3) `_weights`."""
    generator = np.random.default_rng(seed)
    for night in range(count):
        cube = observe(generator, levels, **keywords)
        size = cube.shape[-1]
        x, y = grid(size, 1 / size)
        observed = np.hypot(x, y) < 0.5 + 0.04 * np.sin(7 * np.arctan2(y, x) + night)
        write(folder / f"mars{night}_solved.fits", cube * observed)
        write(folder / f"mars{night}_weights.fits", np.multiply.outer([[2, 0, 0], [0, 1, 0.2], [0, 0, 1]], observed))
    return folder


def write_focal_plane_season(folder, detectors, count, levels, **keywords):
    """A season in a folder for each of so many detectors, and a study with a stack for each. Returns its path."""
    lines = ["format = 2"]
    for detector in range(detectors):
        write_season(folder / f"d{detector}", count, levels, detector, **keywords)
        lines += ["[[beams]]", f'name = "d{detector}"', f"pol_angle = {45 * detector % 180}"]
        for night in range(count):
            lines += ["[[beams.maps]]", f'source = "d{detector}/mars{night}_solved.fits"']
    (folder / "season.toml").write_text("\n".join(lines))
    return folder / "season.toml"
