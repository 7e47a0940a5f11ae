"""Each tuned routine of the map analysis, against a plain version of it."""

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator
from scipy.ndimage import gaussian_filter
from scipy.optimize import curve_fit
from scipy.special import j0, jv

from beamstudio.beam import fit, flat
from beamstudio.beam.corrections import Corrections
from beamstudio.beam.image import Image
from beamstudio.core.multipoles import lagrange_interpolate
from beamstudio.planets import leakage_maps, noise_model, outer_profiles, sidelobes
from beamstudio.planets.preparation import prepare_map
from beamstudio.planets.radial_tables import at_radii
from tests.support import ARCMIN, grid, lopsided


@pytest.mark.parametrize(("width", "is_near_the_start"), [(1.1, True), (0.4, False)])
def test_either_solver_finds_the_least_squares_gaussian(width, is_near_the_start, monkeypatch):
    generator = np.random.default_rng(0)
    u, v = (axis.ravel() for axis in np.meshgrid(*2 * [np.linspace(-5, 5, 41)]))
    root_weight = generator.uniform(0.5, 1.5, u.shape)
    data = np.exp(-((u - 0.1) ** 2 / width**2 + v**2) / 2) + generator.normal(0, 0.02, u.shape) / root_weight

    def plain(_, height, u0, v0, uu, uv, vv):
        return height * np.exp(-(uu * (u - u0) ** 2 + 2 * uv * (u - u0) * (v - v0) + vv * (v - v0) ** 2) / 2)

    expected = curve_fit(plain, u, data, [1, 0.1, 0.1, 1, 0.1, 1], 1 / root_weight, ftol=1e-14, xtol=1e-14)[0]
    monkeypatch.setattr(fit, "_damped_solution", None if is_near_the_start else fit._damped_solution)
    height, centre, precision = fit._solve_gaussian(u, v, data, root_weight)
    np.testing.assert_allclose([height, *centre, *precision[np.triu_indices(2)]], expected, atol=1e-6)


@pytest.mark.parametrize("kmax", [500, 3000, 12_000])
def test_the_modes_of_a_map_of_noise_match_a_direct_sum(kmax):
    """Noise fills the corners, and so needs every direction. The lower two limits downsample the map."""
    image = Image.square(np.random.default_rng(0).uniform(0, 1, (45, 60)), 0.6 * ARCMIN)
    centre = 2 * ARCMIN, -ARCMIN
    modes = flat.flat_sky_modes(image, *centre, kmax)
    k = np.linspace(0, kmax, 7)
    x, y = (offsets.ravel() - origin for offsets, origin in zip(image.grid(), centre, strict=True))
    for m, found in list(enumerate(modes(k)))[::3]:
        kernel = (-1j) ** m * jv(m, np.outer(k, np.hypot(x, y))) * np.exp(-1j * m * np.arctan2(y, x))
        np.testing.assert_allclose(found, kernel @ image.values.ravel() / image.values.sum(), rtol=0, atol=1e-8)


@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_a_wide_table_is_interpolated_by_its_local_polynomials(order):
    generator = np.random.default_rng(0)
    table, position = generator.normal(size=(50, 40, 2)) @ [1, 1j], order(generator.uniform(0, 49, 70))
    stencils = [np.arange(8) + np.clip(int(each) - 3, 0, 42) for each in position]
    expected = [BarycentricInterpolator(rows, table[rows])(each) for rows, each in zip(stencils, position, strict=True)]
    np.testing.assert_allclose(lagrange_interpolate(table, position, 8), expected, atol=1e-11)


@pytest.mark.parametrize(("order", "bessel"), [(0, j0), (2, leakage_maps.bessel_j2)])
@pytest.mark.parametrize("limit", [0, 15, np.inf])
def test_tabulated_bessel_functions_match_scipy(order, bessel, limit):
    radius, k = np.hypot(*grid(51, 1.0)), np.linspace(0, 1, 14)
    expected = jv(order, k[:, None, None] * radius) * (radius < limit)
    np.testing.assert_allclose(at_radii(bessel, k, radius, radius < limit), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("shape", [(40,), (23, 31)])
@pytest.mark.parametrize("sigma", [0.7, 4.0, 25.0])
def test_smoothing_by_matrices_matches_scipy(shape, sigma):
    values = np.random.default_rng(0).normal(size=shape)
    expected = gaussian_filter(values, sigma, mode="constant", truncate=3)
    np.testing.assert_allclose(sidelobes._smoothed(values, sigma), expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("red", [0, 0.03])
def test_variances_are_the_diagonal_of_the_covariance(red):
    generator = np.random.default_rng(0)
    white, smooth = generator.normal(size=(2, 97, 97))
    values = lopsided(*grid(97, 2.0)) + 1e-3 * white + red * gaussian_filter(smooth, 5)
    image = Image.square(values, 2 * ARCMIN).with_weights(generator.uniform(0.9, 1.1, values.shape))
    coarse = prepare_map(image, Corrections())[0].noise_map()
    kernels = generator.uniform(size=(3, *coarse.weight.shape))
    assert (coarse.model.spectrum is not None) == bool(red)
    np.testing.assert_allclose(coarse.variances(kernels), np.diag(coarse.covariance(kernels)), rtol=1e-12)


def test_the_noise_statistics_match_sums_over_each_box():
    generator = np.random.default_rng(0)
    residual, weight = generator.normal(size=(13, 17)), generator.uniform(0.5, 2, (13, 17))
    mask = generator.uniform(size=(13, 17)) < 0.93
    statistics = noise_model._statistics_for(mask, None, 1)
    found = noise_model._mean_squares(statistics, residual, weight, mask)
    for (axis, step, breadth, *_), row in zip(statistics, found, strict=True):
        values, weights, usable = (each.T if axis else each for each in (residual, weight, mask))
        squares, from_white = [], []
        for along, across in np.ndindex(len(values) - 3 * step + 1, values.shape[1] - breadth + 1):
            boxes = [np.s_[along + n * step : along + (n + 1) * step, across : across + breadth] for n in range(3)]
            if all(usable[box].sum() > 0.8 * step * breadth for box in boxes):
                squares.append(np.dot([1, -2, 1], [values[box][usable[box]].mean() for box in boxes]) ** 2)
                variances = [np.sum(1 / weights[box][usable[box]]) / usable[box].sum() ** 2 for box in boxes]
                from_white.append(np.dot([1, 4, 1], variances))
        np.testing.assert_allclose(row, [np.mean(squares), np.mean(from_white), len(squares)], rtol=1e-11)


def test_radial_sums_keep_the_product_with_an_interpolated_profile():
    generator, radii = np.random.default_rng(0), outer_profiles.RADII
    radius, kernels = generator.uniform(0, 9, (11, 13)), generator.normal(size=(3, 11, 13))
    profile = generator.normal(size=len(radii))
    on_map = np.interp(np.log(radius), np.log(radii), profile, left=0)
    sums = outer_profiles.RadialSums(radius)(kernels)
    np.testing.assert_allclose(sums @ profile, np.sum(kernels * on_map, axis=(1, 2)), rtol=1e-9)
