"""The accuracy limit is a claim, and a direct sum must not contradict it."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamstudio as bs
from tests.support import (
    ellipse,
    gaussian_transform,
    grid,
    round_power,
    warned,
    wavevectors,
    window,
    write_beam,
    write_log,
)


def limiting(curves):
    """The row of the error budget that sets the accuracy limit."""
    (row,) = curves.error_budget[curves.error_budget["limiting"]]
    return row


def direct(shapes, passes, weighting, ell, scale=1.0):
    """Over a row of pixels. Each pass is a detector, with its angle and its hits in each pixel."""
    kx, ky = scale * np.array(wavevectors(ell, 48))[:, None]
    hits = sum(weight for _, _, weight in passes)
    beams = (
        sum(
            weight[:, None, None]
            * gaussian_transform(kx, ky, *shapes[own][:2], np.radians(angle + shapes[own][2])[:, None, None])
            for own, angle, weight in passes
        )
        / hits[:, None, None]
    )
    w = hits if weighting == "hits" else np.ones(len(hits))
    return np.average((beams[1:] * beams[:-1]).mean(axis=2), axis=0, weights=w[1:] * w[:-1])


@settings(max_examples=50)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["positions", "positions", "orientations", "nothing"]),
    st.sampled_from([None, "hits", "uniform"]),
    st.sampled_from(["auto", "auto", "mid", "average", "sm", "ms"]),
    st.sampled_from([0.003, 0.01, 0.05]),
)
def test_no_accuracy_limit_is_contradicted_by_a_direct_sum(tmp_path_factory, seed, known, weighting, method, tolerance):
    generator, x = np.random.default_rng(seed), np.arange(24.0)
    count, epsilon = generator.integers(1, 4), generator.choice([0, 0, 0.01])
    minor = generator.uniform(8, 11, count)
    shapes = np.round(
        np.c_[minor * (1 + generator.exponential(0.15, count)), minor, generator.uniform(0, 180, count)], 2
    )
    shared = known == "nothing" or generator.random() < 0.4

    def scan():
        angle = (
            generator.uniform(0, 180)
            + generator.choice([0, 8]) * x
            + generator.choice([0, 30]) * generator.normal(size=24)
        )
        return angle, 0.05 + np.exp(generator.choice([0, 3]) * np.sin(x / 5 + generator.uniform(0, 6)))

    scans = [[scan() for _ in range(generator.integers(1, 3))] for _ in range(count)]
    passes = [(own, *each) for own in range(count) for each in scans[0 if shared else own]]
    rows = [each for each in passes if not (shared and each[0])]
    columns = {"psi": [angle for _, angle, _ in rows], "weight": [weight for _, _, weight in rows]}
    columns |= {} if shared else {"detector": [[["gauss", "gauss_2", "gauss_3"][own]] for own, _, _ in rows]}
    columns |= {"x": 5 * x, "y": 0.0} if known == "positions" else {}
    log = [] if known == "nothing" else [str(write_log(tmp_path_factory.mktemp("log") / "log.fits", **columns))]
    values = {"scan": log or None, "cell": "5arcmin" if log else None, "map_weight": weighting, "method": method}
    sources = [f"gauss:{a}x{b}arcmin@{angle}deg" for a, b, angle in shapes]
    settings = {"tolerance": tolerance, "epsilon": epsilon, "lmax": 2200}
    exports = [window(sources, **values | {"method": name}, **settings) for name in dict.fromkeys([method, "mid"])]
    # With no log, nothing is said of a scan so rough that neighbouring pixels are opposed.
    smooth = all(np.abs(np.diff(angle)).max() < 20 for _, angle, _ in passes)
    for truth in [weighting] if weighting else ["hits", "uniform"]:
        for curves in exports:
            ell = np.linspace(0, curves.accurate_to, 6).astype(int)
            for scale in (1 - epsilon, 1 + epsilon) if smooth or known == "positions" else ():
                error = curves.b2_eff[ell] / direct(shapes, passes, truth, ell, scale) - 1
                assert np.abs(error).max() <= 1.02 * tolerance, (truth, curves.verdict)


def test_detectors_that_see_different_pixels(tmp_path):
    x, y = grid(60, 3.0)
    log = write_log(tmp_path / "log.fits", x=x + 1.5, y=y + 1.5, psi=0, detector=np.where(x < 0, "gauss", "gauss_2"))
    beams = ["gauss:9arcmin", "gauss:11arcmin"]
    curves = window(beams, scan=log, pixel="3arcmin", pixel_window="hits", method="mid")
    assert 750 < curves.accurate_to < 830 and curves.b2_apart[1500] == pytest.approx(0.0388, abs=1e-4)
    assert "Limited by detectors that may not see the same pixels" in window(beams).verdict
    assert "bounds assume the same mix" in window(beams).advice[0]
    together = window(beams, angles="0", lmax=2000)
    assert together.accurate_to == 2000 and "Limited" not in together.verdict


def test_the_summary_gives_one_multipole_and_names_what_sets_it(tmp_path):
    curves = window("gauss:10arcmin", epsilon=0.05)
    ell = np.arange(400)
    expected = np.argmax(1 - round_power(ell, 10.5) / round_power(ell, 10) > 0.01) - 1
    assert curves.accurate_to == expected and limiting(curves)["category"] == "beam_size"
    assert curves.verdict.startswith(
        f"Window accurate to 1% up to ℓ = {expected}. Limited by the beam-size error (ε = 5%)."
    )
    assert limiting(window("gauss:12x8arcmin"))["category"] == "scan"
    raised = window(write_beam(tmp_path / "b.fits", ellipse(*grid(96, 1), 10, 10) + 5e-4))
    assert "baseline" in limiting(raised)["source"] and raised.accurate_to < 300
    for each in (curves, raised):
        assert re.findall(r"ℓ = (\d+)", each.verdict) == [str(each.accurate_to)]
        assert not re.search("trusted|holds to|lost", " ".join([each.verdict, *each.advice, *each.warnings]))
        assert each.table().meta["accurate_to"] == each.accurate_to


def test_the_limit_is_where_the_budgets_rows_add_up_to_the_tolerance(tmp_path):
    noise = 2e-4 * np.random.default_rng(0).normal(size=(96, 96))
    beam = write_beam(tmp_path / "b.fits", ellipse(*grid(96, 1), 10.5, 10) + noise)
    curves = window(beam, epsilon=0.002, jitter="30arcsec", jitter_error="10arcsec", tolerance=0.02, lmax=1500, disc=0)
    budget = curves.error_budget
    random = budget["category"] == "beam_uncertainty"
    assert random.sum() == 2 and {"scan", "beam_size"} <= set(budget["category"])
    total = (1 + np.linalg.norm(budget["size"][random], axis=0)) * np.prod(1 + budget["size"][~random], axis=0) - 1
    np.testing.assert_allclose(budget.meta["total"], total, atol=1e-12)
    assert total[: curves.accurate_to + 1].max() <= 0.02 < total[curves.accurate_to + 1]
    # The random rows are twice the exported error bar, without ε.
    without_size = window(beam, jitter="30arcsec", jitter_error="10arcsec", lmax=1500)
    np.testing.assert_allclose(
        np.linalg.norm(budget["size"][random], axis=0), 2 * without_size.b2_error / without_size.b2_eff, rtol=1e-3
    )


def test_a_warning_of_unknown_size_is_in_the_budget_and_the_summary():
    settings = {"angles": "uniform", "scan_speed": "1deg/s", "f_knee": "0.1Hz", "f_cutoff": "30Hz", "lmax": 500}
    curves = window("gauss:10arcmin", pixel="1arcmin", **settings)
    assert np.isnan(curves.error_budget["size"]).all(axis=1).sum() == 1
    assert "One warning of unknown size is not counted" in curves.verdict
    assert "unknown" not in window("gauss:10arcmin", pixel="20arcmin", **settings).verdict


def test_modes_that_a_summary_lacks_are_counted_only_where_they_have_power(cli):
    x, y = grid(40, 5.0)
    write_log("log.fits", x=x, y=y, psi=2 * x)
    cli("reduce", "log.fits", "--cell", "5arcmin", "--mmax", "2", "-o", "few.fits")
    settings = {"map_weight": "hits", "lmax": 2000}
    few = window("gauss:14x8arcmin", scan="few.fits", **settings)
    exact = window("gauss:14x8arcmin", scan="log.fits", cell="5arcmin", **settings)
    error = np.abs(few.b2_eff / exact.b2_eff - 1)
    (size,) = (row["size"] for row in few.error_budget if row["category"] == "approximation")
    assert np.all(error <= size + 1e-5)
    assert 0.7 * np.argmax(error > 0.01) < np.argmax(size > 0.01) and few.accurate_to <= np.argmax(error > 0.01)


def test_scatter_between_pixels_has_the_size_that_a_sky_shows(tmp_path):
    from beamstudio.formats.spectrum import default_spectra

    generator, (x, y) = np.random.default_rng(0), grid(256, 4.0)
    psi = generator.choice([0.0, 90.0], x.shape)
    log = write_log(tmp_path / "log.fits", x=x + 2, y=y + 2, psi=psi)
    curves = window("gauss:11x9arcmin", scan=log, pixel="4arcmin", pixel_window="off")
    (size,) = (row["size"] for row in curves.error_budget if "scatter" in row["source"])
    k = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(256, np.radians(4 / 60))] * 2)
    ell = np.hypot(*k)
    sky = np.fft.fft2(generator.normal(size=x.shape)) * np.sqrt(default_spectra().at("tt", ell.ravel())).reshape(
        x.shape
    )
    seen = np.where(psi == 0, *(np.fft.ifft2(sky * gaussian_transform(*k, 11, 9, b)).real for b in (0, np.pi / 2)))
    band = np.abs(ell - 1900) < 100
    signal = np.abs(sky[band]) ** 2 * curves.b2_eff[ell[band].astype(int)]
    excess = (np.abs(np.fft.fft2(seen)[band]) ** 2).sum() / signal.sum() - 1
    assert excess > 0.1 and excess == pytest.approx(np.average(size[ell[band].astype(int)], weights=signal), rel=0.1)


def test_a_ring_has_power_past_its_gaussian_and_a_sign_that_is_lost():
    x, y = grid(161, 0.4)
    ring = bs.beam_from_array(np.exp(-0.5 * ((np.hypot(x, y) - 8) / 2.5) ** 2), "0.4arcmin")
    curves = window(ring, epsilon=0.02, bands="900-1100")
    assert curves.b2_ms[-100:].max() < 3e-4 and warned(curves, "sign is lost")
    larger = np.interp(1.02 * np.arange(900, 1101), curves.ell, curves.b2_eff).sum() / curves.b2_eff[900:1101].sum()
    assert float(re.search(r"Band 900–1100: (\S+)%", curves.advice[-1])[1]) == pytest.approx(
        100 * (larger - 1), abs=0.1
    )


def test_two_lobes_have_two_centres():
    x, y = grid(161, 0.5)
    double = bs.beam_from_array(ellipse(x, y, 8, 8, 0, 10) + ellipse(x, y, 8, 8, 0, -10), "0.5arcmin")
    assert warned(window(double, angles="uniform"), "--centre centroid")
    about_the_middle = window(double, angles="uniform", centre="centroid")
    assert about_the_middle.b2_eff[500] == pytest.approx(0.225, abs=1e-3) and not warned(about_the_middle, "centroid")


def test_a_model_too_wide_for_a_flat_sky_is_told_of_past_the_tolerance():
    assert warned(window("gauss:20deg"), "by up to 2.5% from the same profile on the sphere")
    assert not window("gauss:20deg", tolerance=0.03).warnings and not window("gauss:5deg").warnings


def test_a_new_column_gives_way_to_a_detector():
    curves = window([bs.gaussian_beam("9arcmin", name="apart"), "gauss:11arcmin"])
    assert curves.b2_apart_2[1500] == pytest.approx(0.0388, abs=1e-4) and curves.b2_apart[1500] > 0.06


@pytest.mark.parametrize("angles", ["uniform", "0,45", None])
def test_differential_parameters_may_take_the_window_out_of_the_bounds(angles):
    options = {"polarised": True, "hwp": True, "angles": angles, "lmax": 700, "tolerance": 0.01}
    curves = window("gauss:30arcmin", diff_pointing="8arcmin", **options)
    ell = np.arange(701)
    pair = np.cos(np.outer(np.sqrt(ell * (ell + 1)), np.cos(np.arange(64) * np.pi / 32)) * np.radians(4 / 60))
    turning, fixed = pair.mean(axis=1) ** 2, (pair**2).mean(axis=1)
    leaves, limit = int(re.search(r"leaves the bounds above ℓ = (\d+)", curves.advice[2])[1]), curves.accurate_to
    assert leaves == pytest.approx(np.argmax(1 / turning > 1.01), abs=2)
    assert limit == 700 if angles else 2 * leaves < limit and (fixed / turning)[limit] < 1.01
    assert "leaves the bounds" not in window("gauss:30arcmin", **options).advice[2]
    assert curves.table().meta["trusted_lmax"] == 700


def test_a_normalised_window_is_accurate_where_its_own_errors_say():
    curves = window("gauss:10arcmin", angles="uniform", epsilon=0.05, normalise_at=1000, errors=True)
    limit = curves.accurate_to
    change = round_power(np.array([0, 1000, limit]), 10.5) / round_power(np.array([0, 1000, limit]), 10)
    assert limit > 1000 and 1 - change[2] / change[1] == pytest.approx(0.01, abs=5e-4)
    assert f"reach {200 * (np.sqrt(change[0] / change[1]) - 1):.0f}" in curves.verdict
    too_high = window("gauss:12x8arcmin", normalise_at=1000)
    assert too_high.accurate_to == 0 and "not accurate to 1% at any ℓ" in too_high.verdict


@pytest.mark.parametrize("form", ["wl", "leakage", "blm"])
def test_the_advice_is_for_the_file_that_was_written(cli, form):
    options = ["--angles", "0,45", "--polarised", "--pixel", "5arcmin", "--normalise-at", "300", "--lmax", "500"]
    printed = cli("export", "gauss:10arcmin", *options, "--format", form, "--advice", "-o", "w.fits").out
    assert "without the pixel window" in printed and "apply it again" not in printed and "normalised" not in printed


def test_the_gaussian_estimate_of_a_cross_has_both_widths(tmp_path):
    window("gauss:20arcmin", angles="uniform").write(tmp_path / "wide.toml")
    crossed = window("gauss:10arcmin", angles="uniform", epsilon=0.05, cross=tmp_path / "wide.toml", lmax=1500)
    alike = window(f"gauss:{np.sqrt(250)}arcmin", angles="uniform", epsilon=0.05, lmax=1500)
    assert crossed.advice[5].split("The Gaussian")[1] == alike.advice[5].split("The Gaussian")[1]


def test_python_has_the_summary_that_the_command_prints(cli):
    printed = cli("export", "gauss:30x28arcmin", "--angles", "0,45", "--polarised", "--advice", "-o", "w.csv").out
    lines = printed.splitlines()
    assert window("gauss:30x28arcmin", angles=[0, 45], polarised=True).verdict == " ".join([lines[1], *lines[-2:]])
    assert "along 45°" in lines[-1]


def test_a_weighting_that_the_method_cannot_use_is_told():
    settings = {"scan": "example:scan", "map_weight": "uniform", "lmax": 500}
    assert warned(window("gauss:11x10arcmin", method="average", **settings), "has no effect")
    assert not warned(window("gauss:11x10arcmin", **settings), "has no effect")
