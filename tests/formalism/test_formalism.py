"""The bounds, the average window and the beam-size error of Wu et al. (2001), against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamstudio as bs
from beamstudio.formalism.noise import ColouredNoise
from beamstudio.formalism.size_error import fitted_gaussian_limit, gaussian_accuracy_limit, gaussian_size_error
from tests.support import ARCMIN, SIGMA, ellipse, grid, round_power, warned, window

PAPER, ELL = "gauss:20x5arcmin", [200, 600, 1000, 2000]


@pytest.mark.parametrize(
    ("column", "angles", "expected"),
    [
        ("b2_ms", [0], [0.880691, 0.398904, 0.170332, 0.0259081]),
        ("b2_sm", [0], [0.879238, 0.354028, 0.0974711, 0.00633962]),
        ("b2_mid", [0], [0.879964, 0.375128, 0.123990, 0.0101866]),
        ("ioa", [0], [0.0406187, 0.335409, 0.654031, 0.869082]),
        ("b2_average", [0, 15], [0.880593, 0.395764, 0.163972, 0.0218804]),
        ("b2_average", [0, 45], [0.879964, 0.376106, 0.130332, 0.0134953]),
        ("b2_average", [0, 90], [0.879238, 0.354746, 0.104633, 0.0129552]),
        ("b2_average", [0, 45, 90, 135], [0.879238, 0.354028, 0.0974826, 0.00701883]),
        ("b2_average", "uniform", [0.879238, 0.354028, 0.0974711, 0.00633962]),
        ("dcl_plus", [0], [-0.0255113, -0.129470, -0.171382, -0.341629]),
        ("pixel2", [0], [0.992935, 0.938123, 0.836221, 0.473492]),
    ],
)
@pytest.mark.parametrize("as_map", [False, True])
def test_the_reference_table(column, angles, expected, as_map):
    beam = bs.beam_from_array(ellipse(*grid(128, 1), 20, 5), "1arcmin") if as_map else PAPER
    curves = window(beam, angles=angles, pixel="5arcmin", epsilon=0.1, lmax=2000)
    np.testing.assert_allclose(getattr(curves, column)[ELL], expected, rtol=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 3), st.lists(st.floats(0, 360), min_size=1, max_size=5))
def test_the_bounds_apply_to_any_beams_and_scan(seed, count, angles):
    generator, (x, y) = np.random.default_rng(seed), grid(64, 1.2)

    def blob(spread):
        return ellipse(x, y, *generator.uniform(6, 14, 2), generator.uniform(0, 180), *generator.normal(0, spread, 2))

    beams = [bs.beam_from_array(blob(2) + generator.uniform(0, 0.5) * blob(4), "1.2arcmin") for _ in range(count)]
    weights = {"weights": generator.uniform(0.1, 1, count), "angle_weights": generator.uniform(0.1, 1, len(angles))}
    curves = window(beams, angles=angles, lmax=1500, **weights)
    for middle in (curves.b2_average, curves.b2_mid):
        assert np.all(curves.b2_sm <= middle + 1e-12) and np.all(middle <= curves.b2_ms + 1e-12)
    assert np.all(curves.ioa <= curves.ioca + 1e-6)
    error, w2 = curves.b2_average / curves.b2_mid - 1, curves.ioca**2
    assert np.all(error >= -w2 / 2 - 1e-9) and np.all(error <= w2 / (2 - 2 * w2) * (1 + 1e-6) + 1e-9)


@pytest.mark.parametrize("method", ["mid", "average", "ms", "sm"])
def test_the_method_picks_the_curve(method):
    curves = window(PAPER, angles=[0, 30], pixel="5arcmin", method=method, lmax=900)
    np.testing.assert_array_equal(curves.window2, getattr(curves, f"b2_{method}") * curves.pixel2)


def test_auto_takes_the_best_that_the_inputs_allow():
    assert [window(PAPER, **more).method for more in ({}, {"angles": [0]})] == ["mid", "average"]


def test_nets_and_times_give_weights():
    beams = ["gauss:10arcmin", "gauss:14arcmin"]
    np.testing.assert_allclose(
        window(beams, net=[2, 1], time=[3, 5]).b2_ms, window(beams, weights=[0.75, 5]).b2_ms, rtol=1e-12
    )


def test_the_gaussian_size_error_is_accurate_a_little_further_than_the_papers_fit():
    curves, sigma = window("gauss:10arcmin", epsilon=0.1), 10 * ARCMIN * SIGMA
    assert fitted_gaussian_limit(sigma, 0.1) == pytest.approx(940, abs=2)
    assert gaussian_accuracy_limit(
        curves.ell, curves.dcl_plus, gaussian_size_error(curves.ell, sigma, 0.1)
    ) == pytest.approx(960, abs=5)


def test_band_averages_reach_the_advice():
    curves = window("gauss:10arcmin", epsilon=0.05, bands="100-400,401-800")
    ell = np.arange(401, 801)
    plus, minus = (round_power(ell, fwhm).sum() / round_power(ell, 10).sum() - 1 for fwhm in (10.5, 9.5))
    assert f"Band 401–800: {plus:+.2%} and {minus:+.2%}" in curves.advice[-1]


def test_coloured_noise_bounds_the_pixel():
    assert ColouredNoise(6.0, 0.5, 18).pixel_range == pytest.approx((1 / 3, 12))
    assert ColouredNoise(6.0, 0.5, 18).suggested_pixel == pytest.approx(2)
    noise = {"scan_speed": "1deg/s", "f_knee": "1Hz", "f_cutoff": "25Hz"}
    assert warned(window(PAPER, pixel="1arcmin", **noise), "between 2.4′ and 60′. Use about 12′")
    assert not window(PAPER, pixel="5arcmin", **noise).warnings
