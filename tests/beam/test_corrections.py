"""Each correction to a beam, against a closed form or a direct sum."""

import numpy as np
import pytest
from scipy.special import j1

import beamstudio as bs
from tests.support import (
    ARCMIN,
    SIGMA,
    ellipse,
    evaluated,
    gaussian_transform,
    grid,
    ring_asymmetry,
    ring_power,
    round_power,
    warned,
    wavevectors,
    window,
)

X, Y = grid(201, 0.5)
CIRCULAR = ellipse(X, Y, 10, 10)
ELL = np.arange(100, 1500, 200)


def curves_of(image, scale="0.5arcmin", **keywords):
    return window(bs.beam_from_array(image, scale), **({"lmax": 1500} | keywords))


def test_a_planet_map_gives_back_its_beam_once_corrected():
    generator, k = np.random.default_rng(3), 2 * np.pi * np.fft.fftfreq(201, 0.5)
    kr = np.hypot(*np.meshgrid(k, k)) * 2.0 + 1e-30
    planet = np.fft.ifft2(np.fft.fft2(ellipse(X, Y, 11, 9, 40, 1.3, -0.8)) * 2 * j1(kr) / kr).real
    image = planet / planet.max() + 1e-4 * generator.standard_normal(X.shape) + 0.004 + 2e-5 * X
    image[generator.random(X.shape) < 0.005] = np.nan
    image[112:117, 106:110] = image[20:30, 150:165] = np.nan
    true = window("gauss:11x9arcmin", lmax=1500).b2_ms
    raw, corrected = (
        curves_of(image),
        curves_of(image, baseline="plane", disc="4arcmin", taper="30,40arcmin", subtract_noise=True),
    )
    assert np.abs(corrected.b2_ms / true - 1)[true > 0.05].max() < 2e-3
    assert np.abs(raw.b2_ms / true - 1)[true > 0.05].max() > 0.3
    assert warned(raw, "--baseline") and not warned(corrected, "--baseline")
    assert warned(corrected, f"{np.isnan(image).sum()} blank pixels were interpolated")


def test_a_blank_surround_counts_as_zero_after_the_baseline():
    image = np.where(np.hypot(X, Y) < 45, CIRCULAR + 0.01, np.nan)
    np.testing.assert_allclose(curves_of(image, baseline="constant").b2_ms[ELL], round_power(ELL, 10), rtol=1e-5)


def test_a_blank_core_is_refused():
    with pytest.raises(ValueError, match="core is blank"):
        curves_of(np.where(CIRCULAR > 0.9, np.nan, CIRCULAR))


def test_the_maps_own_pixel_can_be_removed():
    binned = ellipse(*grid(45 * 9, 2 / 9), 10, 10).reshape(45, 9, 45, 9).mean(axis=(1, 3))
    np.testing.assert_allclose(
        curves_of(binned, "2arcmin", remove_map_pixel=True).b2_ms[ELL], round_power(ELL, 10), rtol=1e-3
    )
    assert curves_of(binned, "2arcmin").b2_ms[1300] < 0.97 * round_power(1300, 10)


def test_jitter_widens_in_quadrature():
    np.testing.assert_allclose(
        curves_of(CIRCULAR, jitter="2arcmin").b2_ms[ELL], round_power(ELL, np.hypot(10, 2 / SIGMA)), rtol=1e-6
    )


@pytest.mark.parametrize("sweep", ["one-way", "both-ways"])
def test_a_time_constant_matches_a_sum_of_delayed_beams(sweep):
    kx, ky = wavevectors(ELL, 256)
    delay, weight = np.polynomial.laguerre.laggauss(120)
    # The scan runs along −x, which is 90° from +y, so the response trails towards +x by 1 deg/s × 50 ms.
    trail = np.exp(-1j * kx[..., None] * 3 * ARCMIN * delay) @ weight
    ring = gaussian_transform(kx, ky, 12, 8, np.radians(30)) * (trail if sweep == "one-way" else trail.real)
    curves = window(
        "gauss:12x8arcmin@30deg", time_constant="50ms", scan_speed="1deg/s", sweep=sweep, sweep_angle="90deg"
    )
    np.testing.assert_allclose(curves.b2_ms[ELL], ring_power(ring), rtol=1e-6)
    np.testing.assert_allclose(curves.ioa[ELL], ring_asymmetry(ring), atol=1e-6)


def test_the_noise_floor_is_found_shaded_and_subtracted():
    image = CIRCULAR + 0.02 * np.random.default_rng(0).standard_normal(X.shape)
    floor = 0.02**2 * image.size / image.sum() ** 2
    raw, cleaned = curves_of(image, lmax=8000), curves_of(image, lmax=8000, subtract_noise=True)
    assert raw.b2_ms[5000:].mean() == pytest.approx(floor, rel=0.1)
    assert cleaned.b2_ms[5000:].mean() < 0.15 * floor
    noisy = evaluated(bs.beam_from_array(image, "0.5arcmin"), lmax=8000)
    (limit,) = (note.ell for note in noisy.notes if note.kind == "limited by noise")
    assert round_power(limit, 10) == pytest.approx(100 * floor, rel=0.3) and raw.table().meta["trusted_lmax"] <= limit


@pytest.mark.parametrize(
    ("centre", "offset"), [("fit", 0), ("centroid", 0), ("peak", 0), ("header", 2), ("103,101", 1), ("-1,0arcmin", 3)]
)
def test_a_circular_beam_looks_asymmetric_by_its_distance_from_the_centre(centre, offset):
    from scipy.special import j0

    curves = curves_of(ellipse(X, Y, 10, 10, 0, 2.0), centre=centre)
    np.testing.assert_allclose(
        curves.ioa[ELL], np.sqrt(1 - j0(np.sqrt(ELL * (ELL + 1)) * offset * ARCMIN) ** 2), atol=1e-5
    )
    np.testing.assert_allclose(curves.b2_ms[ELL], round_power(ELL, 10), rtol=1e-6)


@pytest.mark.parametrize(
    ("image", "scale", "fragment"),
    [
        (CIRCULAR[80:121, 80:121], "0.5arcmin", "cuts the beam off"),
        (CIRCULAR[::10, ::10], "5arcmin", "undersampled"),
        (CIRCULAR + 1e-3, "0.5arcmin", "baseline"),
    ],
)
def test_map_defects_bring_warnings(image, scale, fragment):
    assert warned(curves_of(image, scale), fragment)
    assert not curves_of(CIRCULAR).warnings
