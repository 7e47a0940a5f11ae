"""The budget covers outer beams of any shape, and damage to the main lobe. Every true window is in closed form."""

import re

import numpy as np
import pytest
from scipy.special import gamma, j1, kv

import beamstudio as bs
from beamstudio.present.summary import brief_summary
from tests.support import ARCMIN, SIGMA, ellipse, evaluated, grid, warned, window

ELL = np.array([30, 100, 300, 1000, 2000, 4000, 6000])
K = np.sqrt(ELL * (ELL + 1.0)) * ARCMIN


# Each shape is a profile of unit integral, for radii in arcminutes, and its transform at K.
def gaussian(fwhm):
    sigma = fwhm * SIGMA
    return lambda r: np.exp(-0.5 * (r / sigma) ** 2) / (2 * np.pi * sigma**2), np.exp(-0.5 * (K * sigma) ** 2)


def moffat(index, core):
    order = index / 2 - 1
    transform = 2 * (K * core / 2) ** order * kv(order, K * core) / gamma(order)
    return lambda r: order / (np.pi * core**2) * (1 + (r / core) ** 2) ** (-index / 2), transform


def exponential(scale):
    return lambda r: np.exp(-r / scale) / (2 * np.pi * scale**2), (1 + (K * scale) ** 2) ** -1.5


def airy(a=1.6163):
    shift = K / (2 * a)
    return lambda r: (j1(a * r) / r) ** 2 / np.pi, 2 / np.pi * (np.arccos(shift) - shift * np.sqrt(1 - shift**2))


CORE = gaussian(2)


def mixed(fraction, outer, core=CORE):
    transform = (1 - fraction) * core[1] + fraction * outer[1]
    return lambda r: (1 - fraction) * core[0](r) + fraction * outer[0](r), transform


ERROR_BEAM = mixed(0.05, gaussian(10))


def map_of(shape, noise, size=101, pixel=0.4, seed=0, damage=lambda image: image):
    x, y = grid(size, pixel)
    image = damage(shape[0](np.hypot(x - 0.1, y - 0.2)) / shape[0](1e-6))
    image = image + noise * np.random.default_rng(seed).standard_normal(image.shape)
    return bs.beam_from_array(image, f"{pixel}arcmin", name=f"map{seed}", point_sampled=True, disc=0)


def compared(beam, shape, **keywords):
    """The curves; and the true error and the budget's total at ELL."""
    curves = window(beam, angles="uniform", lmax=6000, **keywords)
    error = np.abs(curves.window2[ELL] / shape[1] ** 2 - 1)
    return curves, error, np.asarray(curves.error_budget.meta["total"])[ELL]


@pytest.mark.parametrize("shape", [ERROR_BEAM, mixed(0.1, moffat(4, 2))])
def test_a_deep_map_that_holds_the_whole_beam_keeps_its_limit_and_gets_no_wing(shape):
    curves, error, _ = compared(map_of(shape, 1e-5), shape, corrections="auto")
    assert error.max() < 3e-3 and curves.accurate_to == 6000 and not curves.warnings
    assert "1/θ³ wing over" not in str(curves.corrections)


def test_a_deep_map_of_an_aperture_keeps_its_limit_with_a_wing():
    curves, error, _ = compared(map_of(airy(), 1e-5, 161, 0.25), airy(), corrections="auto")
    assert error.max() < 3e-3 and curves.accurate_to == 6000 and not curves.warnings


@pytest.mark.parametrize(
    ("shape", "noise"),
    [
        (ERROR_BEAM, 6e-4),
        (mixed(0.05, exponential(4)), 6e-4),
        (mixed(0.05, gaussian(12), airy()), 6e-5),
        (mixed(0.1, moffat(2.5, 2)), 6e-5),
    ],
)
def test_the_budget_covers_what_the_corrections_get_wrong_of_the_outer_beam(shape, noise):
    curves, error, budget = compared(map_of(shape, noise), shape, corrections="auto")
    assert np.all(error < 1.1 * budget) and np.all(error[curves.accurate_to >= ELL] < 0.01) and curves.warnings


def stated_size(summary):
    return (
        float(re.search(r"continue as 1/θ³; other profiles that fit could bias B² by up to (.+?)%", summary)[1]) / 100
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_true_wing_keeps_its_limit_and_the_assumption_has_a_size(seed):
    shape = mixed(0.1, moffat(3, 2))
    curves, error, _ = compared(map_of(shape, 2e-4, seed=seed), shape, corrections="auto")
    assert error.max() < 0.01 < stated_size(curves.verdict) and curves.accurate_to == 6000 and not curves.warnings


def test_the_stated_size_covers_a_profile_that_passes_for_a_wing():
    shape = mixed(0.1, moffat(2.5, 2))
    beam = map_of(shape, 6e-4)
    curves, error, budget = compared(beam, shape, corrections="auto")
    assert np.any(error > budget + 0.01) and np.all(error < budget + stated_size(curves.verdict))
    brief = brief_summary(evaluated(beam, angles="uniform", lmax=6000, corrections="auto").budget)
    assert stated_size(brief) == stated_size(curves.verdict)
    normalised = window(beam, angles="uniform", lmax=6000, corrections="auto", normalise_at=2000)
    assert "other profiles" not in normalised.verdict and not normalised.warnings


@pytest.mark.parametrize(("shape", "noise"), [(airy(), 1e-5), (mixed(0.1, moffat(2.5, 2)), 1.5e-4)])
def test_a_warning_goes_only_once_normalising_has_removed_its_error(shape, noise):
    beam = map_of(shape, noise)
    low, high = (window(beam, angles="uniform", lmax=6000, normalise_at=ell) for ell in (30, 2000))
    assert warned(low, "Normalising at ℓ = 30 leaves") and not warned(low, "give --normalise-at")
    ratio = high.window2[ELL[4:]] / (shape[1][4:] / shape[1][4]) ** 2
    assert ratio == pytest.approx(1, abs=0.01) and high.accurate_to == 6000 and not high.warnings


def test_a_wing_that_fits_badly_is_counted_and_its_remedy_helps():
    beam = map_of(ERROR_BEAM, 6e-5)
    curves, error, budget = compared(beam, ERROR_BEAM, wing="6.5,19arcmin", baseline="constant")
    assert error.max() > 0.05 and np.all(error < budget)
    assert warned(curves, "Gaussian error beam") and warned(curves, "--corrections auto")
    assert compared(beam, ERROR_BEAM, corrections="auto")[1].max() < 2e-3


@pytest.mark.parametrize(("noise", "seed"), [(1.5e-3, 1), (5e-3, 1)])
def test_wings_that_a_small_noisy_map_cannot_exclude_are_counted_from_low_multipoles(noise, seed):
    curves, error, budget = compared(map_of(airy(), noise, 81, 0.25, seed), airy(), corrections="auto")
    assert np.all(error < 1.1 * budget) and curves.accurate_to < 55 and warned(curves, "wing")


def test_the_error_of_missing_wings_rises_as_the_true_one_and_normalising_removes_it():
    beam = map_of(airy(), 1e-5, 161, 0.25)
    _, error, budget = compared(beam, airy())
    assert np.all((error < 1.05 * budget) & (budget < 1.4 * error))
    assert window(beam, angles="uniform", lmax=6000, normalise_at=2000).accurate_to == 6000


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda image: np.where(np.arange(61)[:, None] == 32, np.nan, image), "interpolating blank pixels"),
        (lambda image: np.minimum(image, 0.7), "the peak is flat"),
    ],
)
def test_damage_to_the_main_lobe_is_counted_at_its_true_size(damage, words):
    curves, error, budget = compared(map_of(CORE, 1e-5, 61, 0.6, damage=damage), CORE)
    assert warned(curves, words) and np.all(error < budget) and 0.02 < error[-1] > budget[-1] / 1.6


def test_a_stack_counts_its_maps_clipped_peaks():
    maps = [map_of(CORE, 1e-4, 51, seed=seed, damage=lambda image: np.minimum(image, 0.8)) for seed in range(3)]
    curves, error, budget = compared(maps, CORE, stack=True)
    assert warned(curves, "clipped peak") and np.all(error < budget)


def test_noise_that_a_stacks_maps_share_counts_as_it_would_in_one_map():
    sky = 3e-3 * np.random.default_rng(99).standard_normal((51, 51))

    def sigma(background):
        maps = [map_of(CORE, 3e-4, 51, seed=seed, damage=lambda image: image + background) for seed in range(9)]
        curves = window(maps, stack=True, angles="uniform", lmax=2000, errors=True)
        return curves.b2_error[2000] / curves.b2_eff[2000]

    # B² ∝ 1/Ω², and 51² pixels of white noise add 51 σ to a sum of 2π (σ_beam/pixel)².
    per_unit_noise = 2 * 51 / (2 * np.pi * (2 * SIGMA / 0.4) ** 2)
    assert sigma(sky) == pytest.approx(3e-3 * per_unit_noise, rel=0.3)
    assert sigma(0) == pytest.approx(1e-4 * per_unit_noise, rel=0.5)


@pytest.mark.parametrize("corrections", ["none", "auto"])
def test_an_unobserved_pixel_that_is_stored_as_zero_is_counted_whatever_the_corrections(corrections):
    x, y = grid(101, 0.4)
    image = CORE[0](np.hypot(x, y)) / CORE[0](0) + np.random.default_rng(0).normal(1e-4, 1e-4, x.shape)
    image[50, 51] = 0
    beam = bs.beam_from_array(image, "0.4arcmin", point_sampled=True, disc=0, corrections=corrections)
    curves, error, _ = compared(beam, CORE)
    assert warned(curves, "exact zeros (1)") and error.max() > 0.02 and error[curves.accurate_to >= ELL].max() < 0.01


@pytest.mark.parametrize("angles", [(-50, -20, 20, 50), (20, 20, 20, 20)])
def test_a_stack_of_rotated_beams_is_counted_as_too_round(angles):
    noise = np.random.default_rng(0).normal(0, 1e-5, (4, 61, 61))
    images = [ellipse(*grid(61, 0.4), 2.4, 1.7, angle) + own for angle, own in zip(angles, noise, strict=True)]
    maps = [bs.beam_from_array(image, "0.4arcmin", name=f"map{at}") for at, image in enumerate(images)]
    stack = bs.read_beam(maps, stack=True, point_sampled=True, disc=0)
    curves, truth = (window(beam, angles=[0], lmax=6000) for beam in (stack, "gauss:2.4x1.7arcmin"))
    error = np.abs(curves.b2_eff / truth.b2_eff - 1)
    assert error[: curves.accurate_to + 1].max() < 0.01
    counted = sum(row["size"][5000] for row in curves.error_budget if "ellipse differs" in row["source"])
    assert counted == pytest.approx(error[5000], rel=0.15, abs=1e-3)
    assert bool(warned(curves, "rounder than the beam")) == (error.max() > 0.01) == (len(set(angles)) > 1)


@pytest.mark.parametrize("stored_as", [0, np.nan])
def test_unobserved_pixels_on_a_baseline_are_counted_if_they_are_stored_as_zeros(stored_as):
    generator, radius = np.random.default_rng(0), np.hypot(*grid(101, 0.4))
    image = CORE[0](radius) / CORE[0](0) + generator.normal(1e-3, 1e-4, radius.shape)
    image[(radius > 8) & (generator.random(radius.shape) < 0.1)] = stored_as
    beam = bs.beam_from_array(image, "0.4arcmin", point_sampled=True, disc=0, corrections="auto")
    curves, error, budget = compared(beam, CORE)
    assert np.all(error < budget + 1e-3) and bool(warned(curves, "are exactly 0")) == (stored_as == 0)
    assert stored_as == 0 or error.max() < 0.005
