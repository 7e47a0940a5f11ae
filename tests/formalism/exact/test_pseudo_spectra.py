"""All six pseudo-spectra of a small problem, against a complete basis of skies that ducc0 observes."""

import healpy as hp
import numpy as np
import pytest
from scipy.linalg import expm

from beamstudio.evaluation.polarised.exact.cells import exact_cells
from beamstudio.evaluation.polarised.matrix import responses_on_sphere
from beamstudio.evaluation.window.curves import Multipoles
from beamstudio.formalism.exact.harmonics import analyse, cross_spectra, sky_grid
from beamstudio.formalism.exact.spectra import by_name, pseudo_spectra
from beamstudio.formalism.exact.terms import MapTerms, Selection
from beamstudio.formalism.exact.wigner import correlation_functions, gauss_legendre
from beamstudio.formalism.polarised.differentials import Differentials
from beamstudio.scan.pixel import Pixel
from tests.formalism.exact.convolved import beam_blm, binned_map, mean_pseudo_spectra, random_scan, write_scan
from tests.support import evaluated

NSIDE, LMAX, MMAX, LMAX_OUT, BEAM_LMAX = 4, 5, 4, 8, 40


def test_wigners_functions_are_the_matrix_of_a_rotation():
    x, ell = gauss_legendre(6).x, 5
    m = np.arange(-ell, ell + 1)
    raising = np.diag(np.sqrt(ell * (ell + 1) - m[:-1] * (m[:-1] + 1)), -1)
    rotations = np.array([expm(-np.arccos(cos) * (raising - raising.T) / 2) for cos in x])
    spectra = [((a, b), lambda: np.eye(ell + 1)[ell] + 0j) for a in m for b in m]
    found = dict(correlation_functions(spectra, ell, x))
    assert np.transpose([found[each] for each in range(len(spectra))]) == pytest.approx(
        rotations.reshape(len(x), -1), abs=1e-13
    )


def test_a_small_field_has_the_same_spectra_once_it_is_rotated_to_the_pole(monkeypatch):
    generator = np.random.default_rng(1)
    lon, lat = generator.normal([[1.0], [0.9]], 0.08, (2, 50))
    patterns, indices = generator.normal(size=(3, 50, 2)) @ [1, 1j], (0, 3, -2)

    def spectra():
        grid = sky_grid(lon, lat)
        coefficients = [analyse(grid, *each, 60) for each in zip(patterns, indices, strict=True)]
        return grid.mmax(60), np.array(cross_spectra(grid, coefficients, coefficients, 60))

    rotated_mmax, rotated = spectra()
    monkeypatch.setattr("beamstudio.formalism.exact.harmonics._SMALL_FIELD", 0)
    full_mmax, direct = spectra()
    assert rotated_mmax < full_mmax
    assert rotated == pytest.approx(direct, abs=1e-6 * np.abs(direct).max())


@pytest.mark.parametrize("channel", [None, "a,b"])
def test_the_pseudo_spectra_are_those_of_totalconvolve_with_binning(tmp_path, channel):
    generator = np.random.default_rng(0)
    scan, mask = random_scan(NSIDE, 7, generator), generator.uniform(0, 1, 192) * (np.arange(192) > 30)
    hp.write_map(tmp_path / "mask.fits", mask, dtype=float)
    assumed = [(10, 1.0), (95, 0.9), (50, 0.95)]
    blms = [beam_blm(25, gamma, BEAM_LMAX, MMAX, generator) for gamma, _ in assumed]
    entries = ""
    for name, blm, (gamma, rho), map_name in zip("xyz", blms, assumed, "aab", strict=True):
        hp.write_alm(tmp_path / f"{name}.fits", list(blm), lmax=BEAM_LMAX, mmax=MMAX, mmax_in=MMAX)
        entries += (
            f'[[beams]]\nsource = "{name}.fits"\npol_angle = {gamma}\npol_efficiency = {rho}\ncentre = "header"\n'
        )
        entries += f'normalisation = "levels"\nchannel = "{map_name}"\n'
    (tmp_path / "study.toml").write_text(f"format = 2\n{entries}")
    log = write_scan(tmp_path / "scan.fits", NSIDE, *scan)
    polarisation = evaluated(
        tmp_path / "study.toml",
        log,
        pixel="healpix:4",
        map_weight=tmp_path / "mask.fits",
        polarised=True,
        channel=channel,
    ).polarisation

    inputs, ell = polarisation.exact_model.inputs, np.arange(LMAX + 1)
    cells = exact_cells(inputs.observed, Pixel.healpix(NSIDE), LMAX + LMAX_OUT, own_cells_are_pixels=True)
    sky = {name: level * (ell >= 2) / (1 + ell) for name, level in {"tt": 9, "ee": 2, "bb": 0.5, "te": -3}.items()}
    terms = []
    for polarised, sky_map in zip(inputs.channels, cells.maps, strict=True):
        assert np.count_nonzero(sky_map.weight) == np.count_nonzero(mask)
        responses = responses_on_sphere(Multipoles.of(ell[2:]), polarised, Differentials())
        finder = MapTerms(sky_map, cells.area, responses)
        terms.append([*finder.ideal_terms(), *finder.terms(responses, 1, Selection(), less_ideal=True)])
    pseudo = pseudo_spectra(cells.grid, terms, sky, np.eye(LMAX + 1)[2:], LMAX_OUT)
    ours = by_name(pseudo.combined([1], [1], with_ideal=True).sum(axis=0))

    cut = [np.array([hp.resize_alm(part, BEAM_LMAX, MMAX, LMAX, MMAX) for part in blm]) for blm in blms]
    detectors = [(blm, *each) for blm, each in zip(cut, assumed, strict=True)]
    maps = [detectors[:2], detectors[2:]] if channel else [detectors]
    truth = mean_pseudo_spectra(
        lambda alm: [binned_map(alm, each, LMAX, MMAX, NSIDE, *scan) for each in maps], sky, mask, LMAX_OUT
    )
    for name, spectrum in truth.items():
        print(name, np.abs(ours[name] - spectrum).max() / np.abs(spectrum).max())
        assert ours[name] == pytest.approx(spectrum, abs=1e-6 * np.abs(spectrum).max()), name
