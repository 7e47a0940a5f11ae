"""The simulation behind `verify`: each step against a direct calculation, and its results for known windows."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.verify.window import VerifySettings, prepare, verify_study
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.simulation.exact import average_pixel_beam
from beamstudio.simulation.mapmaker import MapMaker, noise_shape
from beamstudio.simulation.patch import Patch
from beamstudio.simulation.sky import FourierModes, smooth_spectrum
from beamstudio.simulation.timestream import Observer, beam_on_modes
from beamstudio.study.build import build_study
from beamstudio.study.record import Study
from tests.formalism.test_estimators import deep_and_wide
from tests.support import ARCMIN, gaussian_transform, grid, lopsided, wavevectors, window, write_log

PAPER = "gauss:20x5arcmin"


def outcome(settings, **options):
    return verify_study(build_study([PAPER], {"pixel": "5arcmin"} | options), settings).outcome


def random_patch(count=300, size=4):
    x, y, beta, weight = np.random.default_rng(0).uniform(
        [[-0.5], [-0.5], [0], [1]], [[size - 0.5], [size - 0.5], [6], [3]], (4, count)
    )
    return Patch(size, 5 * ARCMIN, 5 * ARCMIN * x, 5 * ARCMIN * y, beta, weight, np.zeros(count, int), "")


def test_the_time_stream_matches_a_convolution_in_real_space():
    x, y = grid(48, 1.4)
    beam = bs.beam_from_array(lopsided(x, y), "1.4arcmin", centre="header")
    response = evaluate(Study((beam._input,), lmax=2500)).channel.detectors.responses[0]
    patch, modes = random_patch(6), FourierModes.of_box(0.04, 2500, smooth_spectrum)
    sky = modes.draw(np.random.default_rng(1))
    expected = []
    for x0, y0, beta in zip(patch.x, patch.y, patch.beta, strict=True):
        positions = x0 + 1j * y0 + (x + 1j * y).ravel() * ARCMIN * np.exp(1j * beta)
        temperatures = (
            np.exp(1j * (np.outer(positions.real, modes.kx) + np.outer(positions.imag, modes.ky))) @ sky.ravel()
        )
        expected.append(np.average(temperatures.real, weights=lopsided(x, y).ravel()))
    np.testing.assert_allclose(
        Observer(patch, modes, [beam_on_modes([(response, 1.0)], modes)]).observe(sky), expected, atol=0.05
    )


def test_coloured_maps_and_their_pixel_beam_match_dense_algebra():
    from scipy.linalg import circulant

    patch = random_patch()
    shape = noise_shape(patch, 0.02, 2.0, 3.0)
    maker, data = MapMaker(patch, 30.0, shape), np.random.default_rng(2).standard_normal(300)
    inverse = np.linalg.inv(circulant(np.fft.irfft(shape)) / np.sqrt(np.outer(patch.weight, patch.weight)))
    pointing = np.eye(patch.count)[patch.pixel]
    weights = pointing.T @ inverse @ pointing
    mapping = np.linalg.solve(weights, pointing.T @ inverse)
    np.testing.assert_allclose(maker.solve(maker.project(data)[:, None])[:, 0], mapping @ data, atol=1e-7)
    row, column = (5 * ARCMIN * axis[:, None] for axis in patch.rows_and_columns)
    (kx,), (ky,) = (k[:, :12] for k in wavevectors(np.array([1200]), 24))
    shifted = [
        gaussian_transform(a, b, 20, 5, patch.beta) * np.exp(-1j * (a * (patch.x - column) + b * (patch.y - row)))
        for a, b in zip(kx, ky, strict=True)
    ]
    expected = np.mean(
        [abs(weights.sum(axis=0) @ (mapping * beams).sum(axis=1) / weights.sum()) ** 2 for beams in shifted]
    )
    response = evaluate(build_study([PAPER], {})).channel.detectors.responses[0]
    assert average_pixel_beam(maker, [[(response, 1.0)]], kx[:1])[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("noise", [{}, {"scan_speed": "1deg/s", "f_knee": "1Hz", "f_cutoff": "20Hz"}])
def test_the_estimator_recovers_the_spectrum_with_the_scatter_that_it_claims(noise):
    result = verify_study(build_study(["gauss:10arcmin"], noise), VerifySettings(patch=16, skies=600)).outcome
    assert np.all(np.abs(result.recovered.mean(axis=1) - 1) < 3.5 * result.errors / np.sqrt(600))
    np.testing.assert_allclose(result.recovered.std(axis=1), result.errors, rtol=0.12)


def test_the_average_window_passes_and_the_lower_bound_is_flagged():
    settings = VerifySettings(patch=16, skies=150, exact=True)
    average, lower = (outcome(settings, angles="0,22", method=method) for method in ("average", "sm"))
    assert (average.status, lower.status) == ("unbiased", "biased") and average.bias_error.max() < 0.1
    assert np.abs(average.exact_bias).max() < 0.1 and lower.exact_bias.max() > 0.7
    assert np.all(np.abs(lower.bias - lower.exact_bias) < 3.5 * lower.bias_error)


def test_on_a_drifting_scan_local_passes_where_average_is_flagged(tmp_path):
    x, y = np.meshgrid(5.0 * np.arange(240), 5.0 * np.arange(40))
    scan = [str(write_log(tmp_path / "log.fits", x=x, y=y, psi=180 * x / x.max()))]
    local, average = (
        outcome(VerifySettings(patch=12, skies=8, exact=True), scan=scan, method=method, tolerance=0.02)
        for method in ("local", "average")
    )
    assert (local.status, average.status) == ("unbiased", "biased") and "a part of your scan" in local.patch.description


def test_too_few_skies_are_undecided_and_runs_are_seeded():
    first, second = (outcome(VerifySettings(patch=16, skies=4), angles="0") for _ in range(2))
    assert first.verdict().startswith("undecided")
    np.testing.assert_allclose(first.bias, second.bias, atol=1e-5)


def test_the_estimator_assumes_the_studys_own_window():
    study = build_study([PAPER], {"pixel": "5arcmin", "angles": "0,50"})
    experiment = prepare(study, replace(VerifySettings(), patch=12), Run())[0]
    assert experiment.window2(np.sqrt(900 * 901)) == pytest.approx(
        window(PAPER, pixel="5arcmin", angles=[0, 50]).window2[900]
    )


def test_spectra_from_camb_and_healpy(tmp_path):
    ell = np.arange(3000)
    np.savetxt(
        tmp_path / "camb.dat",
        np.transpose([ell, ell * (ell + 1) / (2 * np.pi) * smooth_spectrum(ell), 0 * ell])[2:],
        header="L TT EE",
    )
    hp.write_cl(tmp_path / "cl.fits", 1e-12 * smooth_spectrum(ell))
    for name in ("camb.dat", "cl.fits"):
        np.testing.assert_allclose(read_spectrum(tmp_path / name).power["tt"], smooth_spectrum(ell[2:]), rtol=1e-6)


@pytest.mark.parametrize("ending", ["ecsv", "csv", "fits", "png"])
def test_the_command(cli, tmp_path, ending):
    assert (
        "a grid made from"
        in cli("verify", PAPER, "--angles", "0,22", "--patch", "12", "--skies", "4", "-o", f"v.{ending}").out
    )
    if ending != "png":
        table = Table.read(f"v.{ending}", **({"comment": "#"} if ending == "csv" else {}))
        assert table.colnames[:6] == ["ell_min", "ell_max", "bias", "bias_error", "bias_percent", "bias_percent_error"]
    assert "at most 72×72" in cli("verify", PAPER, "--patch", "200", "-o", "v.csv", status=2).err


def test_a_wrong_window_is_flagged_in_percent_though_noise_hides_it():
    study = build_study(["gauss:11.5x8.5arcmin"], {"angles": "0", "method": "sm", "pixel": "5arcmin"})
    result, curves = verify_study(study, VerifySettings(patch=20, skies=50)).outcome, window("gauss:11.5x8.5arcmin")
    true = np.interp(result.centres, curves.ell, curves.b2_ms / curves.b2_sm - 1)
    assert result.verdict().startswith("flagged") and np.abs(result.bias).max() < 0.2
    np.testing.assert_allclose(result.window_bias.bias, true, rtol=0.25, atol=1e-3)


def test_the_bias_of_a_small_patch_is_not_attributed_to_the_window():
    simulated, exact = (outcome(VerifySettings(patch=16, noise=1, skies=n, exact=n < 9), angles="0") for n in (120, 4))
    assert simulated.verdict().startswith("undecided: this run cannot rule out a bias of up to")
    assert exact.status == "unbiased" and "The small patch itself adds -" in exact.verdict()
    assert np.all(np.abs(simulated.window_bias.bias - exact.window_bias.bias) < 3 * simulated.window_bias.error)


@pytest.mark.parametrize(("weighting", "passes"), [("hits", 2), ("uniform", 1)])
def test_the_patch_is_where_the_maps_weight_is(tmp_path, weighting, passes):
    values = {"scan": [str(deep_and_wide(tmp_path / "log.fits"))], "pixel": "3arcmin", "map_weight": weighting}
    experiment = prepare(build_study(["gauss:12x8arcmin"], values), VerifySettings(patch=16), Run())[0]
    assert len(experiment.patch.x) == pytest.approx(passes * 256, abs=40)


@pytest.mark.parametrize("extra_options", [(), ("--hwp", "--angle-error", "2deg")])
def test_simulated_leakage_matches_the_prediction(cli, extra_options):
    beams = "gauss:12x9arcmin@20deg", "gauss:11x10arcmin", "--pol-angles", "10,100", "--diff-pointing", "20arcsec"
    options = "--angles", "0,40", "--pixel", "4arcmin", "--patch", "20", "--skies", "40", "--polarised"
    assert "B modes agree with the prediction" in cli("verify", *beams, *options, *extra_options, "-o", "out.ecsv").out
    table = Table.read("out.ecsv")
    for name in ("bb", "tb", "eb"):
        simulated, error, predicted = (table[f"leak_{name}_{part}"] for part in ("simulated", "error", "predicted"))
        assert np.all(np.abs(simulated - predicted) < 4 * error + 0.02 * np.abs(predicted)) and np.any(
            np.abs(predicted) > 4 * error
        )
