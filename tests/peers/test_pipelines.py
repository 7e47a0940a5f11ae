"""Each snippet in the manual's page on pipelines, run on a simulated sky, gives the input spectrum back.

NaMaster installs from conda-forge, so its snippets run in the interpreter that BEAMSTUDIO_NAMASTER_PYTHON names.
"""

import os
import re
import shlex
import subprocess
from functools import cache
from pathlib import Path

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.table import Table

from tests.support import ARCMIN, grid, lopsided, write_beam

PAGE = (Path(__file__).parents[2] / "docs/guides/pipelines.md").read_text("utf-8")
READING = "Reading the FITS file"
NSIDE, LMAX, SHORT_LMAX = 64, 110, 70
ELL = np.arange(3 * NSIDE)
EXPORTS = {
    "temperature": (),
    "polarised": ("--polarised", "--angles", "uniform"),
    "short": ("--lmax", SHORT_LMAX),
    "short and polarised": ("--polarised", "--angles", "uniform", "--lmax", SHORT_LMAX),
}


def snippets(cli, title):
    """Run the commands in one section of the page, and return its blocks of code."""
    section = PAGE.split(f"## {title}\n")[1].split("\n## ")[0]
    for line in re.findall(r"^    beamstudio (.*)", section, re.MULTILINE):
        cli(*shlex.split(line))
    return re.findall(r"```py\n(.*?)```", section, re.DOTALL)


def run(*blocks, **names):
    exec("\n".join(blocks), names)
    return names


def white_alm(lmax):
    """T, E and B with about unit power from ℓ = 2, and with E correlated with T."""
    alm = np.random.default_rng(0).standard_normal((3, hp.Alm.getsize(lmax), 2)).view(complex)[..., 0] / np.sqrt(2)
    alm[:, : lmax + 1] = np.sqrt(2) * alm[:, : lmax + 1].real
    alm[1] = 0.6 * alm[0] + 0.8 * alm[1]
    return alm * (hp.Alm.getlm(lmax)[0] >= 2)


@cache
def sky():
    """TT, EE, BB and TE of a white sky; and its I, Q and U through a 2° beam, in pixels that average 64 finer ones."""
    alm = white_alm(ELL[-1])
    fine = hp.alm2map(hp.smoothalm(alm.copy(), np.radians(2)), 8 * NSIDE)
    return hp.alm2cl(alm)[:4], hp.ud_grade(fine, NSIDE)


@pytest.fixture(params=EXPORTS)
def export(request, cli):
    """Save a study of that beam and those pixels, and return its key in `EXPORTS`."""
    cli("export", "gauss:2deg", "--pixel", f"healpix:{NSIDE}", *EXPORTS[request.param], "-o", "study.toml")
    return request.param


def band_means(cl, export, first=10):
    """Means over 20 multipoles, as far as the export reaches."""
    count = ((SHORT_LMAX if "short" in export else LMAX) + 1 - first) // 20
    return np.reshape(np.asarray(cl)[..., first : first + 20 * count], (*np.shape(cl)[:-1], count, 20)).mean(axis=-1)


def test_healpy(cli, export):
    (cl, maps), (reading,), (temperature, polarisation) = sky(), snippets(cli, READING), snippets(cli, "healpy")
    recovered = run(reading, temperature, sky_map=maps[0], lmax=LMAX)["cl"]
    np.testing.assert_allclose(band_means(recovered, export), band_means(cl[0], export), rtol=5e-3)
    if "polarised" in export:
        recovered = np.pad(run(reading, polarisation, iqu_maps=maps, lmax=LMAX)["cl"], ((0, 0), (2, 0)))
        np.testing.assert_allclose(band_means(recovered, export), band_means(cl, export), rtol=1e-2)


def test_the_beam_is_as_namaster_needs_it(cli, export):
    """What can be checked without NaMaster, which reads the bytes of the array as native doubles."""
    names = run(*snippets(cli, READING), lmax=ELL[-1])
    bl, lmax = names["bl"][:, : names["lmax"] + 1], names["lmax"]
    assert bl.dtype == np.float64 and bl.dtype.isnative and np.isfinite(bl).all()
    assert lmax == (SHORT_LMAX if "short" in export else ELL[-1])
    assert bl.shape == (3 if "polarised" in export else 1, lmax + 1)
    # A square pixel of side a has the window 1 − (ℓa)²/24 at low ℓ. HEALPix's are a little more extended.
    pixel_window = 1 - (ELL[2:41] * hp.nside2resol(NSIDE)) ** 2 / 24
    expected = hp.gauss_beam(np.radians(2), 40, pol=True).T[: len(bl), 2:] * pixel_window
    np.testing.assert_allclose(bl[:, 2:41], expected, rtol=3e-3)


def test_namaster(cli, export):
    if not (python := os.environ.get("BEAMSTUDIO_NAMASTER_PYTHON")):
        pytest.skip("BEAMSTUDIO_NAMASTER_PYTHON does not name a Python that has NaMaster")
    cl, maps = sky()
    names = {"mask": np.ones(len(maps[0])), "sky_map": maps[0], "iqu_maps": maps, "lmax": ELL[-1]}
    np.savez("inputs.npz", **names)
    is_polarised = "polarised" in export
    script = [
        "import numpy as np; globals().update(np.load('inputs.npz')); lmax = int(lmax)",
        *snippets(cli, READING),
        *snippets(cli, "NaMaster")[: 2 if is_polarised else 1],
        f"np.save('bandpowers.npy', {'[cb, cb_ee, cb_bb, cb_te]' if is_polarised else '[cb]'})",
    ]
    subprocess.run([python, "-c", "\n".join(script)], check=True)
    # NaMaster bins before it deconvolves, so a bandpower of one realisation weights each ℓ by B².
    b2 = hp.gauss_beam(np.radians(2), ELL[-1]) ** 2 * np.exp(-((ELL * hp.nside2resol(NSIDE)) ** 2) / 12)
    recovered, expected = np.load("bandpowers.npy"), band_means(cl * b2, export, 2) / band_means(b2, export, 2)
    assert np.isfinite(recovered).all()
    np.testing.assert_allclose(recovered[:, : expected.shape[1]], expected[: len(recovered)], rtol=5e-3)


def test_pspy(cli, export):
    so_map = pytest.importorskip("pspy.so_map")
    cl, maps = sky()
    sky_map, mask, iqu_maps = (so_map.healpix_template(count, NSIDE) for count in (1, 1, 3))
    sky_map.data[:], mask.data[:], iqu_maps.data[:] = maps[0], 1, maps
    np.savetxt("bins.txt", [(low, low + 19, low + 9.5) for low in range(9, LMAX - 10, 20)])
    names = {"sky_map": sky_map, "iqu_maps": iqu_maps, "mask": mask, "binning_file": "bins.txt", "lmax": LMAX + 2}
    (temperature, polarisation), expected = snippets(cli, "pspy"), band_means(cl, export, first=9)
    np.testing.assert_allclose(run(temperature, **names)["cb"], expected[0], rtol=1e-2)
    if "polarised" in export:
        recovered = run(temperature, *snippets(cli, READING), polarisation, **names)["cb"]
        np.testing.assert_allclose([recovered[kind] for kind in ("TT", "EE", "BB", "TE")], expected, rtol=1e-2)


def test_pspy_undoes_a_normalisation(cli):
    pspy_utils = pytest.importorskip("pspy.pspy_utils")
    cli("export", "gauss:2deg", "--epsilon", "2%", "--normalise-at", "50", "-o", "level.txt")
    assert pspy_utils.read_beam_file("level.txt")[1][0] == 1 and np.loadtxt("level.txt")[0, 1] > 1.1


def test_pspy_reads_the_modes(cli):
    pspy_utils = pytest.importorskip("pspy.pspy_utils")
    so_cov = pytest.importorskip("pspy.so_cov")
    cli("example", "season", "--season")
    for ending in ("txt", "csv"):
        cli("export", "season/study.toml", "--errors", "--epsilon", "0.1%", "--lmax", "3000", "-o", f"w.{ending}")
    curves, written = Table.read("w.csv", comment="#"), np.loadtxt("w.txt")
    np.testing.assert_allclose(pspy_utils.read_beam_file("w.txt", lmax=3000)[1][:3000] ** 2, curves["window2"][:3000])
    np.savetxt("bins.txt", [(ell, ell, ell) for ell in range(2, 600)])
    # The modes over B, as PSpipe hands them over. A unit spectrum then has the variance (δB²/B²)².
    modes = (written[:, 2:] / written[:, 1:2])[2:600]
    spectra = {("a&a", "a&a", kind): np.ones(len(modes)) for kind in ("TT", "TE", "ET", "EE")}
    beams = {("a", "a"): modes @ modes.T}
    variance = np.diag(so_cov.covariance_element_beam(["a&a"] * 4, spectra, beams, "bins.txt", 600, cov_T_E_only=True))
    np.testing.assert_allclose(variance[500] ** 0.5, (curves["b2_error"] / curves["b2_eff"])[502], rtol=0.01)


BETA = 0.7
CONVOLVED = {
    "temperature": (LMAX, ()),
    "polarised": (LMAX, ("--polarised", "--hwp", "--pol-angles", "30")),
    "short": (SHORT_LMAX, ()),
    "long": (2 * LMAX, ()),
}


@pytest.fixture(params=CONVOLVED)
def convolved(request, cli):
    """Save a study of a lopsided beam. Return a sky, and its sample at θ = 90°, φ = 1 by a direct sum, with its rms."""
    lmax, options = CONVOLVED[request.param]
    x, y = grid(64, 1.2)
    beam = write_beam("b.fits", lopsided(x, y), 12)
    cli("export", beam, "--centre", "header", "--lmax", lmax, *options, "-o", "study.toml")
    alm = white_alm(LMAX)
    seen = alm * (hp.Alm.getlm(LMAX)[0] <= lmax)
    rotated_offsets = (x + 1j * y).ravel() * np.exp(1j * BETA) * 10 * ARCMIN
    loc = np.stack([np.pi / 2 - rotated_offsets.imag, 1 - rotated_offsets.real / np.cos(rotated_offsets.imag)], axis=1)
    direct = ducc0.sht.synthesis_general(alm=seen[:1], spin=0, lmax=LMAX, loc=loc, epsilon=1e-9)[0]
    if request.param == "polarised":
        q, u = ducc0.sht.synthesis_general(alm=seen[1:], spin=2, lmax=LMAX, loc=loc, epsilon=1e-9)
        # The detector's angle runs from north to east, and HEALPix's Q and U from south to east.
        angle = BETA + np.radians(30)
        direct = direct + q * np.cos(2 * angle) - u * np.sin(2 * angle)
    return alm, pytest.approx(np.average(direct, weights=lopsided(x, y).ravel()), abs=1e-3 * direct.std())


def test_ducc0(cli, convolved):
    pointing = {"theta": np.array([np.pi / 2]), "phi": np.array([1.0]), "beta": np.array([BETA])}
    alm, expected = convolved
    assert run(*snippets(cli, "Convolvers"), sky_alm=alm, lmax=LMAX, **pointing)["samples"][0] == expected


def test_litebird_sim(cli, convolved):
    lbs = pytest.importorskip("litebird_sim")
    alm, expected = convolved
    snippets(cli, "Convolvers")
    harmonics = lbs.SphericalHarmonics(alm, LMAX, coordinates=lbs.CoordinateSystem.Ecliptic)
    tod, pointings = np.zeros((1, 1)), np.array([[[np.pi / 2, 1.0, np.pi - BETA]]])
    run(*snippets(cli, "litebird_sim"), tod=tod, pointings=pointings, sky=harmonics)
    assert tod[0, 0] == expected
