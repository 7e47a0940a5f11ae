"""The exact leakage spectra of whole studies. test_pseudo_spectra.py holds their formula to `ducc0.totalconvolve`."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest

import beamstudio as bs
from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.spectrum import default_spectra
from beamstudio.scan.offset_groups import SharedOffset
from beamstudio.scan.offset_pointing import samples_at_offsets
from beamstudio.scan.strategy import parse_strategy
from beamstudio.scan.strategy_rings import RingMoments
from beamstudio.study.build import build_study
from tests.formalism.exact.convolved import random_scan, write_scan
from tests.support import evaluated, warned, window

BANDS = ((2, 5), (5, 10), (10, 20), (20, 40), (40, 80))
LITEBIRD = {"scan": "satellite:litebird", "map_weight": "uniform", "polarised": True}


def in_bands(spectrum, bands=BANDS):
    return np.array([spectrum[low:high].mean() for low, high in bands])


def test_a_strategys_rings_are_the_means_over_its_samples():
    strategy, offset = parse_strategy("satellite:litebird", None), SharedOffset("@0", 0.07, -0.12, ())
    precession, spin = (axis.ravel() / 600 for axis in np.indices((600, 600)) + 0.5)
    one_cycle = strategy._samples(precession * strategy.precession_period, 2 * np.pi * spin, strategy.duration / 600**2)
    ((_, samples),) = samples_at_offsets(one_cycle, (offset,), "sky").by_detector()
    theta, smoothing = np.radians([50, 70, 115]), 0.01
    rings = RingMoments(strategy, [offset], theta, smoothing)
    near = np.exp(-0.5 * ((np.pi / 2 - samples.lat - theta[:, None]) / smoothing) ** 2) * samples.weight
    density = near / (2 * np.pi * np.sin(theta[:, None]) * np.sqrt(2 * np.pi) * smoothing)
    for m in (0, 1, 2, -3):
        ours = rings.sum_over_groups(m, np.ones((1, 1)))[:, 0]
        assert ours == pytest.approx(density @ np.exp(-1j * m * samples.beta), abs=0.004 * density.sum(axis=1).max())


def test_a_gain_mismatch_leaks_as_a_direct_sum_over_the_skys_modes_says(tmp_path):
    """With one matched pair, the leaked Q + iU is the smoothed T times a pattern that explicit binning gives."""
    nside, lmax, fwhm, gain = 8, 16, np.radians(28), 1e-3
    pixel, beta, weight = random_scan(nside, 6, np.random.default_rng(3))
    log = write_scan(tmp_path / "scan.fits", nside, pixel, beta, weight)
    curves = window(
        "gauss:28deg",
        scan=log,
        pixel="healpix:8",
        pixel_window="off",
        map_weight="uniform",
        polarised=True,
        diff_gain=gain,
        lmax=lmax,
    )

    response = np.column_stack([np.cos(2 * beta), -np.sin(2 * beta)])
    normal, summed = np.zeros((768, 2, 2)), np.zeros((768, 2))
    np.add.at(normal, pixel, weight[:, None, None] * response[:, :, None] * response[:, None])
    np.add.at(summed, pixel, weight[:, None] * response * gain / 2)
    pattern, ell = np.linalg.solve(normal, summed[..., None])[..., 0].T, np.arange(lmax + 1)
    rms, pseudo = np.sqrt(default_spectra().at("tt", ell)) * hp.gauss_beam(fwhm, lmax), 0
    for index, (own_ell, m) in enumerate(zip(*hp.Alm.getlm(lmax), strict=True)):
        for part in (0.5**0.5, 0.5**0.5 * 1j) if m else (1,):
            alm = np.zeros(hp.Alm.getsize(lmax), complex)
            alm[index] = part * rms[own_ell]
            pseudo += hp.alm2cl(hp.map2alm_spin(pattern * hp.alm2map(alm, nside), 2, lmax)[1])
    # This leaves out the sky's TE, and the decoupling of HEALPix's own quadrature.
    assert (curves.leak_bb * curves.w_bb_bb)[2:12] == pytest.approx(pseudo[2:12], rel=0.01)


@pytest.mark.parametrize(
    ("difference", "matrix_over_exact"),
    [
        ({"diff_gain": 1e-3}, (1.73, 0.71, 0.88, 0.96, 0.99)),
        ({"diff_pointing": "1arcmin"}, (1.06, 0.98, 1.00, 1.01, 1.01)),
    ],
)
def test_the_beam_matrix_errs_for_litebird_as_an_independent_calculation_found(
    monkeypatch, difference, matrix_over_exact
):
    exact = window("gauss:2.35deg", **LITEBIRD, **difference)
    monkeypatch.setattr("beamstudio.evaluation.polarised.leakage.exact_leakage", lambda *_, **__: None)
    matrix = window("gauss:2.35deg", **LITEBIRD, **difference)
    assert in_bands(matrix.leak_bb) / in_bands(exact.leak_bb) == pytest.approx(matrix_over_exact, rel=0.02)
    assert np.array_equal(matrix.w_tt_bb, exact.w_tt_bb) and not exact.warnings


def test_an_hwp_does_not_hide_e_to_b_and_the_result_depends_on_neither_cell_nor_lmax():
    keywords = {**LITEBIRD, "hwp": True, "r_range": "2-60"}
    first, *others = (
        window("gauss:2.6x2.1deg", **keywords, **more) for more in ({}, {"cell": "healpix:8", "lmax": 70})
    )
    for other in others:
        assert other.leak_bb[:61] == pytest.approx(first.leak_bb[:61], rel=2e-3)
        assert other.delta_r == pytest.approx(first.delta_r, rel=1e-3)


@pytest.fixture
def cap(tmp_path):
    """A mask of a third of the sky, with a soft edge."""
    height = hp.pix2vec(16, np.arange(3072)) * np.array([[0.6], [0], [0.8]])
    hp.write_map(tmp_path / "mask.fits", np.clip(5 * (height.sum(axis=0) - 0.25), 0, 1), dtype=float, coord="E")
    return tmp_path / "mask.fits"


def test_on_a_cut_sky_an_ideal_instrument_leaks_nothing_and_an_angle_error_what_it_should(cap):
    keywords = {**LITEBIRD, "map_weight": cap, "pixel": "healpix:16"}
    ideal = window("gauss:8deg", **keywords)
    assert np.abs(ideal.leak_bb).max() < 1e-10 * default_spectra().at("ee", np.array([10]))
    turned, ell = window("gauss:8deg", angle_error="2deg", **keywords), np.arange(2, 30)
    ee, angle = default_spectra().at("ee", ell), np.radians(4)
    assert turned.leak_bb[ell] == pytest.approx(np.tan(angle) ** 2 * ee, rel=1e-3)


def test_the_apps_quadratic_form_is_the_exports_answer_and_needs_no_new_sums(cap):
    values = {**LITEBIRD, "scan": ["satellite:litebird"], "map_weight": cap, "pixel": "healpix:16", "r_range": "2-30"}
    study, run = build_study(["gauss:8.4x7.6deg@20deg"], values), Run()
    first = evaluate(study, Run(run.cache, defers=True), 400)
    assert first.provisional and not first.polarisation.exact
    evaluate(study, run, 400)
    settings = {
        "diff_gain": 0.01,
        "diff_pointing": "10arcmin@30deg",
        "diff_ellipticity": "4%@20deg",
        "angle_error": "2deg",
    }
    moved = replace(study, **settings)
    live, exported = evaluate(moved, Run(run.cache, wait=False), 400), evaluate(moved).polarisation
    assert not live.provisional
    assert live.polarisation.delta_r == pytest.approx(exported.delta_r, rel=0.01)
    for name in ("ee", "bb", "eb"):
        spectrum = exported.exact.spectra[name]
        assert live.polarisation.exact.spectra[name][:30] == pytest.approx(
            spectrum[:30], abs=0.02 * np.abs(spectrum[:30]).max()
        )


def test_requirements_are_for_the_worst_direction_and_meet_their_target():
    keywords = {**LITEBIRD, "pol_angles": [45, 135], "r_range": "10-80"}
    beams = ["gauss:2deg"] * 2
    curves = window(beams, **keywords)
    assert curves.worst_directions["ellipticity"] % (np.pi / 2) == pytest.approx(0, abs=0.02)
    assert "along 0° (the worst direction)" in curves.verdict
    at_limit = window(beams, diff_ellipticity=f"{curves.requirements['ellipticity']}@0deg", **keywords)
    assert at_limit.delta_r == pytest.approx(1e-3, rel=0.01)


def test_no_direction_of_pointing_is_worse_than_the_one_that_is_named():
    keywords = {"angles": [0, 20, 75], "polarised": True, "pol_angles": [10, 100], "r_range": "20-100"}
    beams = [bs.gaussian_beam("1deg", centre="0.1,0.05arcmin"), "gauss:1deg"]
    curves = window(beams, **keywords)
    size, worst = curves.requirements["pointing"], curves.worst_directions["pointing"]
    added = [
        abs(window(beams, diff_pointing=f"{size}rad@{worst + turn}rad", **keywords).delta_r - curves.delta_r)
        for turn in np.arange(6) * np.pi / 3
    ]
    assert max(added) == pytest.approx(1e-3, rel=0.01) and min(added) < 0.9e-3


def test_a_summary_with_only_a_sample_of_the_pixels_says_so_and_gives_the_matrix(cli, monkeypatch, tmp_path):
    log = write_scan(tmp_path / "scan.fits", 16, *random_scan(16, 5, np.random.default_rng(0)))
    keywords = {"polarised": True, "diff_gain": 1e-3, "map_weight": "uniform", "pixel": "healpix:16", "r_range": "2-20"}
    whole = window("gauss:12deg", scan=log, **keywords)
    for module in ("scan.cells", "evaluation.polarised.exact.cells"):
        monkeypatch.setattr(f"beamstudio.{module}.MAX_CELL_MOMENTS", 30_000)
    cli("reduce", log, "--pixel", "healpix:16", "--mmax", 16, "-o", "sampled.fits")
    sampled = evaluated("gauss:12deg", "sampled.fits", **keywords)
    assert not sampled.polarisation.exact and any("--all-pixels" in str(note) for note in sampled.notes)
    # The scan log itself is read again, in larger cells.
    coarse = window("gauss:12deg", scan=log, **keywords)
    assert in_bands(coarse.leak_bb, BANDS[:2]) == pytest.approx(in_bands(whole.leak_bb, BANDS[:2]), rel=0.1)


def test_a_small_field_says_which_multipoles_it_cannot_tell_apart():
    keywords = {"scan": "example:scan", "polarised": True, "hwp": True, "angle_error": "1deg", "map_weight": "hits"}
    curves = window("gauss:40arcmin", **keywords)
    assert warned(curves, "too small to tell the multipoles below")
    ell = np.arange(20, 200)
    assert curves.leak_bb[ell] == pytest.approx(np.tan(np.radians(2)) ** 2 * default_spectra().at("ee", ell), rel=1e-3)
