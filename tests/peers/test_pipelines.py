"""Each snippet in the manual's page on pipelines, run on a simulated sky, gives the input spectrum back."""

import re
import shlex
from pathlib import Path

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.table import Table

from tests.support import ARCMIN, grid, lopsided, write_beam

PAGE = (Path(__file__).parents[2] / "docs/pipelines.md").read_text("utf-8")
NSIDE, LMAX = 64, 110
ELL = np.arange(3 * NSIDE)


def run_section(cli, title, **names):
    """Run the commands and the code in one section of the page, and return the code's variables."""
    section = PAGE.split(f"## {title}\n")[1].split("\n## ")[0]
    for line in re.findall(r"^    beamstudio (.*)", section, re.MULTILINE):
        cli(*shlex.split(line))
    exec(re.search(r"```py\n(.*?)```", section, re.DOTALL)[1], names)
    return names


@pytest.fixture
def sky(cli):
    """White a_ℓm, and their map through a 2° beam, in pixels that each average 16 finer ones."""
    cli("export", "gauss:2deg", "--pixel", f"healpix:{NSIDE}", "-o", "study.toml")
    alm = np.random.default_rng(0).standard_normal((hp.Alm.getsize(ELL[-1]), 2)).view(complex)[:, 0]
    alm[: len(ELL)] = np.sqrt(2) * alm[: len(ELL)].real
    fine = hp.alm2map(hp.almxfl(alm, hp.gauss_beam(np.radians(2), ELL[-1])), 8 * NSIDE)
    return hp.alm2cl(alm), hp.ud_grade(fine, NSIDE)


def band_means(cl):
    return cl[10:LMAX].reshape(5, -1).mean(axis=1)


def test_healpy(cli, sky):
    recovered = run_section(cli, "healpy", sky_map=sky[1], lmax=LMAX)["cl"]
    np.testing.assert_allclose(band_means(recovered), band_means(sky[0]), rtol=5e-3)


def test_pspy(cli, sky):
    pytest.importorskip("pspy")
    from pspy import pspy_utils, so_map

    sky_map, mask = so_map.healpix_template(1, NSIDE), so_map.healpix_template(1, NSIDE)
    sky_map.data[:], mask.data[:] = sky[1], 1
    np.savetxt("bins.txt", [(low, low + 19, low + 9.5) for low in range(10, LMAX, 20)])
    recovered = run_section(cli, "pspy", sky_map=sky_map, mask=mask, binning_file="bins.txt", lmax=LMAX + 2)["cb"]
    np.testing.assert_allclose(recovered, band_means(sky[0]), rtol=1e-2)
    cli("export", "study.toml", "--epsilon", "2%", "--normalise-at", "50", "-o", "level.txt")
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


def test_convolvers(cli):
    x, y = grid(64, 1.2)
    cli("export", write_beam("b.fits", lopsided(x, y), 12), "--centre", "header", "--lmax", LMAX, "-o", "study.toml")
    alm = np.random.default_rng(0).standard_normal((hp.Alm.getsize(LMAX), 2)).view(complex)[:, 0]
    alm[: LMAX + 1] = alm[: LMAX + 1].real
    rotated_offsets = (x + 1j * y).ravel() * np.exp(0.7j) * 10 * ARCMIN
    loc = np.stack([np.pi / 2 - rotated_offsets.imag, 1 - rotated_offsets.real / np.cos(rotated_offsets.imag)], axis=1)
    direct = ducc0.sht.synthesis_general(alm=alm[None], spin=0, lmax=LMAX, loc=loc, epsilon=1e-9)[0]
    pointing = {"theta": np.array([np.pi / 2]), "phi": np.array([1.0]), "beta": np.array([0.7])}
    recovered = run_section(cli, "Convolvers", sky_alm=alm, lmax=LMAX, **pointing)["samples"]
    assert recovered[0] == pytest.approx(np.average(direct, weights=lopsided(x, y).ravel()), abs=1e-3 * direct.std())
