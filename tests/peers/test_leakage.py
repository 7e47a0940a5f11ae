"""The leakage beams against somapy's, and their files in PSpipe's reader."""

import numpy as np
import pytest

from tests.support import window


@pytest.fixture
def planet(data):
    return data / "generated/sotodlib_sim_f090_solved.fits"


def test_somapy_finds_the_same_leakage(planet):
    beams, enmap = pytest.importorskip("somapy.beams"), pytest.importorskip("pixell.enmap")
    ell = np.array([2000, 3000, 5000])
    theirs = beams.beam_modes(enmap.read_map(str(planet)), ell=ell.astype(float), rmax_arcmin=5)
    curves = window(planet, polarised=True, taper="4.9,5.1arcmin", lmax=5000)
    np.testing.assert_allclose(curves.gamma_te[ell], theirs["gamma_E"].real, rtol=0.01)
    np.testing.assert_allclose(curves.gamma_tb[ell], theirs["gamma_B"].real, rtol=0.01)


def test_pspipe_reads_the_leakage_and_its_modes(planet, tmp_path):
    leakage = pytest.importorskip("pspipe_utils.leakage")
    curves = window(planet, polarised=True, errors=True, lmax=4000)
    curves.write(tmp_path / "t2e.txt", "leakage")
    ell, te, te_modes, tb, tb_modes = leakage.read_leakage_model(
        tmp_path / "t2e.txt", tmp_path / "t2b.txt", 4000, lmin=2
    )
    rows = ell.astype(int)
    np.testing.assert_allclose([te, tb], [curves.gamma_te[rows], curves.gamma_tb[rows]], rtol=1e-9)
    for modes, sigma in ((te_modes, curves.gamma_te_error), (tb_modes, curves.gamma_tb_error)):
        np.testing.assert_allclose(np.diag(leakage.error_modes_to_cov(modes))[50:], sigma[rows][50:] ** 2, rtol=0.01)
