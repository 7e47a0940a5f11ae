"""Spurious BB on a cut sky, against NaMaster run on maps that are simulated sample by sample.

NaMaster installs from conda-forge, so it runs in the interpreter that BEAMSTUDIO_NAMASTER_PYTHON names.
"""

import os
import subprocess

import healpy as hp
import numpy as np
import pytest

from beamstudio.formats.spectrum import default_spectra
from tests.formalism.exact.convolved import random_scan, write_scan
from tests.support import window

NSIDE, LMAX, FWHM_DEG, GAIN, SKIES = 16, 47, 9.0, 2e-3, 600
DECOUPLE = """
import numpy as np, pymaster as nmt
given = np.load("maps.npz")
bins = nmt.NmtBin.from_nside_linear(16, 6)
def field(maps): return nmt.NmtField(given["mask"], maps, beam=given["beam"], n_iter=0, n_iter_mask=0)
workspace = nmt.NmtWorkspace.from_fields(*[field(given["ideal"][0])] * 2, bins)
def bb(maps): return workspace.decouple_cell(nmt.compute_coupled_cell(*[field(maps)] * 2))[3]
gained = [bb(observed) - bb(ideal) for observed, ideal in zip(given["observed"], given["ideal"])]
np.savez("bands.npz", gained=gained, windows=workspace.get_bandpower_windows())
"""


def test_namaster_finds_our_spurious_bb_in_simulated_maps(tmp_path):
    if not (python := os.environ.get("BEAMSTUDIO_NAMASTER_PYTHON")):
        pytest.skip("BEAMSTUDIO_NAMASTER_PYTHON does not name a Python that has NaMaster")
    pixel, beta, weight = random_scan(NSIDE, 8, np.random.default_rng(0))
    height = np.array([0.6, 0, 0.8]) @ hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
    hp.write_map(tmp_path / "mask.fits", mask := np.sin(np.clip(4 * (height + 0.1), 0, np.pi / 2)) ** 2, dtype=float)
    log = write_scan(tmp_path / "scan.fits", NSIDE, pixel, beta, weight)
    keywords = {"pixel": "healpix:16", "map_weight": tmp_path / "mask.fits", "polarised": True, "lmax": LMAX}
    ours = window(f"gauss:{FWHM_DEG}deg", scan=log, diff_gain=GAIN, **keywords)

    ell, beam = np.arange(LMAX + 1), hp.gauss_beam(np.radians(FWHM_DEG), LMAX, pol=True)
    sky = [default_spectra().at(name, ell) for name in ("tt", "ee")] + [0 * ell, default_spectra().at("te", ell)]
    response = np.column_stack([np.cos(2 * beta), -np.sin(2 * beta)])
    normal = np.zeros((len(mask), 2, 2))
    np.add.at(normal, pixel, weight[:, None, None] * response[:, :, None] * response[:, None])
    np.random.seed(0)
    ideal, observed = [], []
    for _ in range(SKIES):
        alm = [hp.almxfl(part, beam[:, i]) for i, part in enumerate(hp.synalm(sky, LMAX, new=True))]
        t, *polarisation = hp.alm2map(alm, NSIDE)
        pair_difference = (response * np.transpose(polarisation)[pixel]).sum(axis=1) + GAIN / 2 * t[pixel]
        summed = np.transpose([np.bincount(pixel, weight * pair_difference * part) for part in response.T])
        ideal.append(polarisation)
        observed.append(np.linalg.solve(normal, summed[..., None])[..., 0].T)
    np.savez(tmp_path / "maps.npz", mask=mask, beam=beam[:, 1], ideal=ideal, observed=observed)
    subprocess.run([python, "-c", DECOUPLE], cwd=tmp_path, check=True)

    bands = np.load(tmp_path / "bands.npz")
    mean, error = bands["gained"].mean(axis=0), bands["gained"].std(axis=0) / np.sqrt(SKIES)
    expected = bands["windows"][3, :, 3] @ ours.leak_bb + bands["windows"][3, :, 0] @ ours.leak_ee
    print(mean / expected, error / expected)
    assert np.all(np.abs(mean - expected)[:5] < 3 * error[:5] + 0.01 * expected[:5])
