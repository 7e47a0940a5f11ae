"""litebird_sim's own pointing, signals and weights, against what is read from the files that it saves."""

from functools import cache

import numpy as np
import pytest
from astropy.time import Time

from beamstudio.formats.scans.observation_planes import observation_focal_plane
from beamstudio.scan.strategy import parse_strategy
from tests.scan.observation_files import assert_same_angles, on_the_sky, opened, quaternions

lbs = pytest.importorskip("litebird_sim")
DATE = Time("2024-01-01T03:00:00")
SIMULATED_ROTATION = np.pi / 2
"""litebird_sim's signals take its ψ as HEALPix's, so each beam and polariser is 90° from its quaternion's x axis.

That rotates every detector's beam and polarisation alike on the sky, and so changes no window function.
"""


@cache
def bundled_instrument_model():
    return lbs.Imo(flatfile_location=lbs.PTEP_IMO_LOCATION)


def simulate(folder, start=0.0, *, seconds=1500, rate=1.0, moving=False, hwp=None, roll=0.0, parts=1):
    """Two elliptical, polarised detectors off both axes, at unrelated angles."""
    simulation = lbs.Simulation(
        base_path=folder, start_time=start, duration_s=seconds, random_seed=0, imo=bundled_instrument_model()
    )
    strategy = lbs.SpinningScanningStrategy(np.radians(45), precession_rate_hz=1 / 5820, spin_rate_hz=1 / 600)
    simulation.set_scanning_strategy(strategy, delta_time_s=10.0, append_to_report=False)
    angles = {"spin_boresight_angle_rad": np.radians(50), "boresight_rotangle_rad": np.radians(roll)}
    simulation.set_instrument(lbs.InstrumentInfo(name="telescope", **angles))
    if hwp is not None:
        simulation.set_hwp(hwp)
    detectors = []
    for name, azimuth, offset, net in (("A", 25.0, 8.0, 50.0), ("B", -110.0, 3.0, 80.0)):
        rotation = lbs.RotQuaternion(quaternions("ZYZ", azimuth, offset, 37.0))
        if moving:
            drift = np.linspace(0, 1, len(simulation.spin2ecliptic_quats.quats))
            rotation = lbs.RotQuaternion(quaternions("ZYZ", azimuth, offset + drift, 37 + 5 * drift), start, 0.1)
        beam = {"fwhm_arcmin": 600.0, "ellipticity": 1.3, "psi_rad": 0.3, "pol_angle_rad": 0.2, "pol_efficiency": 0.9}
        detectors.append(lbs.DetectorInfo(name=name, sampling_rate_hz=rate, quat=rotation, net_ukrts=net, **beam))
    simulation.create_observations(detectors=detectors, num_of_obs_per_detector=parts)
    simulation.prepare_pointings(append_to_report=False)
    return simulation.observations[-1]


def save(observation, folder, **settings):
    return lbs.write_list_of_observations([observation], folder, **settings)[0]


@pytest.mark.parametrize("start", [0.0, DATE], ids=["seconds", "date"])
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("full", [False, True])
def test_pointing_flags_and_weights(tmp_path, start, moving, full):
    observation = simulate(tmp_path, start, moving=moving, hwp=lbs.IdealHWP(4.8) if full else None, parts=2)
    generator = np.random.default_rng(0)
    observation.local_flags = np.uint16(generator.random(observation.tod.shape) < 0.2)
    observation.global_flags = np.uint32(generator.random(observation.n_samples) < 0.1)
    ours, reading = opened(save(observation, tmp_path, write_full_pointings=full))
    assert (ours.plane.hwp, ours.plane.axis) == (full, "litebird") and not reading.warnings(polarised=True)
    variances = lbs.mapmaking.common.get_map_making_weights(observation)
    for index, actual in enumerate(on_the_sky(ours, ours.plane).values()):
        is_kept = (observation.local_flags[index] | observation.global_flags) == 0
        theta, phi, psi = observation.get_pointings(index)[0].reshape(-1, 3)[is_kept].T
        assert_same_angles(actual.lon, phi)
        assert_same_angles(actual.lat, np.pi / 2 - theta)
        assert_same_angles(actual.polarisation, np.pi / 2 - psi - 0.2, np.pi)
        assert_same_angles(actual.major_axis, np.pi / 2 - psi - 0.3, np.pi, atol=1e-5)  # Kept to six figures.
        np.testing.assert_allclose(actual.weight, 1 / variances[index])


@pytest.mark.parametrize("hwp_angle", [None, 0.4])
def test_the_polarisation_that_it_simulates(tmp_path, hwp_angle):
    """With no HWP and with a parked one, from the signal of a sky with constant Q and U."""
    observation = simulate(tmp_path, hwp=None if hwp_angle is None else lbs.IdealHWP(0.0, hwp_angle))
    sky = lbs.HealpixMap(np.outer([0, 0.6, 0.8], np.ones(12)), coordinates=lbs.CoordinateSystem.Ecliptic)
    lbs.scan_map_in_observations(observation, sky)
    ours, reading = opened(save(observation, tmp_path))
    assert not ours.plane.hwp and not reading.warnings(polarised=True)
    for signal, actual in zip(observation.tod, on_the_sky(ours, ours.plane).values(), strict=True):
        angle = 2 * (actual.polarisation + SIMULATED_ROTATION)
        np.testing.assert_allclose(signal, 0.9 * (0.6 * np.cos(angle) - 0.8 * np.sin(angle)), atol=1e-5)


def test_the_ellipse_that_it_simulates(tmp_path):
    """On a sky of Y_20, a major axis at the position angle a adds a positive multiple of cos²(lat) cos 2a."""
    observation = simulate(tmp_path)
    sky = lbs.SphericalHarmonics.zeros(lmax=8, mmax=8, nstokes=3)
    sky.values[0, 2], sky.coordinates = 1, lbs.CoordinateSystem.Ecliptic
    settings = lbs.BeamConvolutionParameters(lmax=8, mmax=4, single_precision=False, epsilon=1e-9)
    beams = lbs.generate_gauss_beam_alms(observation, 8, 4)
    lbs.add_convolved_sky_to_observations(observation, sky, beams, convolution_params=settings)
    ours, _ = opened(save(observation, tmp_path))
    for signal, actual in zip(observation.tod, on_the_sky(ours, ours.plane).values(), strict=True):
        angle, cos2 = 2 * (actual.major_axis + SIMULATED_ROTATION), np.cos(actual.lat) ** 2
        terms = np.transpose([cos2 * np.cos(angle), cos2 * np.sin(angle), cos2, np.ones_like(cos2)])
        along, across = np.linalg.lstsq(terms, signal)[0][:2]
        assert abs(np.arctan2(across, along)) < 1e-3


@pytest.mark.parametrize(("roll", "axis"), [(0.0, "litebird"), (30.0, "litebird@210")])
def test_an_offset_detector_under_our_strategy_scans_as_in_litebird_sim(tmp_path, roll, axis):
    """Over whole cycles, these means do not depend on the phases of the spin and the precession."""
    observation = simulate(tmp_path, seconds=58200, rate=0.05, roll=roll)
    plane = observation_focal_plane(save(observation, tmp_path))
    assert plane.axis == axis
    samples = on_the_sky(parse_strategy("satellite:45deg,50deg,10min,97min", 58200.0), plane)
    for index, actual in enumerate(samples.values()):
        theta, phi, psi = observation.get_pointings(index)[0].reshape(-1, 3).T
        peer = [np.mean(np.sin(theta) * np.cos(phi)), np.mean(np.cos(theta) * np.exp(1j * (np.pi / 2 - psi - 0.2)))]
        own = [
            np.mean(np.cos(actual.lat) * np.cos(actual.lon)),
            np.mean(np.sin(actual.lat) * np.exp(1j * actual.polarisation)),
        ]
        np.testing.assert_allclose(own, peer, atol=2e-3)
