"""The accuracies that the constants of the beam package claim."""

import numpy as np
import pytest
from scipy.special import ive, jv

from beamstudio.beam import azimuthal, corrections, flat, gaussian
from beamstudio.beam.fit import _solve_gaussian
from beamstudio.beam.transfer import map_pixel_transfer
from beamstudio.core.multipoles import lagrange_interpolate


def test_bessel_functions_are_negligible_beyond_the_cutoff():
    for argument in np.geomspace(1e-3, 1e4, 200):
        assert abs(jv(azimuthal.bessel_cutoff(argument), argument)) < 1e-7


@pytest.mark.parametrize("order_count", [1, 6, 12, gaussian._MOST_ORDERS_BY_RECURRENCE])
def test_the_bessel_recurrence_matches_scipy(order_count):
    z = np.linspace(0, order_count**2, 50)
    expected = ive(np.arange(order_count)[:, None], z)
    np.testing.assert_allclose(gaussian._scaled_bessel_i(order_count, z), expected, rtol=0, atol=1e-9)


def test_the_wave_from_a_maps_furthest_corner_is_interpolated_accurately():
    position = np.linspace(20, 21, 101)
    table = np.exp(1j * flat._PHASE_STEP * np.arange(40))
    error = lagrange_interpolate(table, position, flat._STENCIL) - np.exp(1j * flat._PHASE_STEP * position)
    assert np.abs(error).max() < 5e-7


def test_the_inverse_transfer_of_a_square_pixel_has_no_high_modes_at_nyquist():
    phi = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    modes = np.fft.rfft(1 / map_pixel_transfer(np.pi * np.cos(phi), np.pi * np.sin(phi), np.eye(2)), norm="forward")
    assert np.abs(modes[corrections._MAP_PIXEL_MODES + 1 :]).max() < 1e-7


@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
def test_the_fitted_centre_is_converged(noise):
    """Starting from another point leads to the same centre, for a lobe that is not Gaussian."""
    u, v = (axis.ravel() for axis in np.meshgrid(*2 * [np.linspace(-5, 5, 41)]))
    data = np.exp(-(u**2 + v**2) / 2) + 0.2 * np.exp(-((u - 1.5) ** 2 + (v - 0.5) ** 2))
    data += np.random.default_rng(0).normal(0, noise, data.shape)
    start = np.array([0.4, -0.3])
    centre = _solve_gaussian(u, v, data, 1.0)[1]
    from_elsewhere = _solve_gaussian(u - start[0], v - start[1], data, 1.0)[1] + start
    fwhm = np.sqrt(8 * np.log(2))
    assert np.hypot(*(centre - from_elsewhere)) < 1e-7 * fwhm
