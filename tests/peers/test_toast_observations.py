"""TOAST's own pointing, Stokes weights and map-making weights, against what is read from the files that it saves."""

from datetime import UTC, datetime, timedelta
from importlib import import_module

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

from beamstudio.formats.scans.observation_planes import observation_focal_plane
from beamstudio.scan.strategy import parse_strategy
from tests.scan.observation_files import assert_same_angles, on_the_sky, opened, quaternions

toast = pytest.importorskip("toast")
START = datetime(2027, 3, 1, tzinfo=UTC)
NAMES = ["A", "B", "C"]


def focal_plane(rate):
    """Three detectors off both axes, at unrelated angles."""
    quats = quaternions("ZYZ", [25.0, 25.0, -110.0], [8.0, 8.0, 3.0], [10.0, 100.0, 47.0])
    columns = {"name": NAMES, "quat": quats, "gamma": toast.instrument_coords.quat_to_xieta(quats)[2] * u.rad}
    columns |= {"pol_leakage": [0.02, 0.0, 0.1], "fwhm": [30, 30, 40] * u.arcmin}
    columns |= {"psd_net": [5e-5, 6e-5, 9e-5] * u.K * u.s**0.5, "psd_alpha": [1.0] * 3}
    columns |= {"psd_fmin": [1e-5] * 3 * u.Hz, "psd_fknee": [0.01] * 3 * u.Hz}
    return toast.Focalplane(QTable(columns), sample_rate=rate * u.Hz)


def ground(**hwp):
    location = {"site_lat": -22.958 * u.deg, "site_lon": -67.786 * u.deg, "site_alt": 5200 * u.m}
    angles = {"boresight_angle": 20 * u.deg, "az_min": 120 * u.deg, "az_max": 140 * u.deg, "el": 45 * u.deg}
    scan = toast.schedule.GroundScan(name="p", start=START, stop=START + timedelta(minutes=2), **angles)
    schedule = toast.schedule.GroundSchedule([scan], site_name="Atacama", telescope_name="SAT", **location)
    telescope = toast.Telescope("SAT", focalplane=focal_plane(10), site=toast.GroundSite("Atacama", *location.values()))
    data = toast.Data(toast.Comm())
    toast.ops.SimGround(telescope=telescope, schedule=schedule, weather=None, **hwp).apply(data)
    return data


def satellite(minutes=20, rate=0.5, **settings):
    periods = {"prec_period": 97 * u.min, "spin_period": 10 * u.min}
    scan = toast.schedule.SatelliteScan(name="s", start=START, stop=START + timedelta(minutes=minutes), **periods)
    schedule = toast.schedule.SatelliteSchedule([scan], site_name="L2", telescope_name="sat")
    telescope = toast.Telescope("sat", focalplane=focal_plane(rate), site=toast.SpaceSite("L2"))
    data = toast.Data(toast.Comm())
    angles = {"prec_angle": 45 * u.deg, "spin_angle": 50 * u.deg}
    toast.ops.SimSatellite(telescope=telescope, schedule=schedule, **angles, **settings).apply(data)
    return data


def save(data, folder, version=2, compressed=False):
    writer = import_module("toast.io.observation_hdf_save" + ("_v1" if version == 1 else ""))
    writer.save_hdf5(data.obs[0], str(folder), detdata=[("flags", {}) if compressed else "flags"], force_serial=True)
    return next(folder.glob("*.h5"))


def expand_pointing(data, hwp_angle=None):
    pointing = toast.ops.PointingDetectorSimple(shared_flag_mask=0)
    pointing.apply(data)
    toast.ops.StokesWeights(detector_pointing=pointing, mode="IQU", hwp_angle=hwp_angle).apply(data)


def hwp(rpm):
    return {"hwp_angle": "hwp_angle", "hwp_rpm": rpm}


@pytest.mark.parametrize(
    ("simulate", "settings", "version", "compressed", "system"),
    [
        (ground, {}, 1, False, "C"),
        (ground, hwp(47.0), 2, True, "C"),
        (ground, hwp(47.0), 1, False, "C"),
        (satellite, {}, 2, False, "C"),
        (satellite, {"coord": "E"} | hwp(1.3), 1, False, "E"),
        (satellite, {"coord": "G"} | hwp(1.3), 2, True, "G"),
    ],
)
def test_pointing_angles_flags_and_weights(tmp_path, simulate, settings, version, compressed, system):
    data = simulate(**settings)
    (observation,) = data.obs
    toast.ops.DefaultNoiseModel().apply(data)
    if simulate is ground:
        azel = toast.ops.PointingDetectorSimple(boresight="boresight_azel", quats="quats_azel")
        toast.ops.ElevationNoise(detector_pointing=azel, noise_a=0.7, noise_c=0.4).apply(data)
    generator = np.random.default_rng(0)
    flags = observation.detdata["flags"].data
    flags[:] = generator.choice([0, 0, 0, 1, 2, 4, 8, 16], flags.shape)
    shared_flags = observation.shared["flags"].data | generator.choice(np.uint8([0, 0, 0, 2, 8, 16]), flags.shape[1])
    observation.shared["flags"].set(shared_flags)
    ours, reading = opened(save(data, tmp_path, version, compressed))
    assert (ours.system, ours.plane.hwp) == (system, "hwp_rpm" in settings)
    assert not reading.warnings(polarised=True)

    expand_pointing(data)
    map_maker, samples = toast.ops.BinMap(), on_the_sky(ours, ours.plane)
    for detector in ours.plane.detectors:
        name, actual = detector.name, samples[detector.name]
        is_kept = (shared_flags & map_maker.shared_flag_mask) == 0
        is_kept &= (observation.detdata["flags"][name] & map_maker.det_flag_mask) == 0
        theta, phi, _ = toast.qarray.to_iso_angles(observation.detdata["quats"][name][is_kept])
        assert_same_angles(actual.lon, phi)
        assert_same_angles(actual.lat, np.pi / 2 - theta)
        i, q, stokes_u = observation.detdata["weights"][name][is_kept].T
        # TOAST's U is HEALPix's, which is the IAU's with its sign changed.
        expected = (q - 1j * stokes_u) / i
        np.testing.assert_allclose(detector.pol_efficiency * np.exp(2j * actual.polarisation), expected, atol=1e-7)
        weight = observation[map_maker.noise_model].detector_weight(name).to_value("K-2")
        np.testing.assert_allclose(actual.weight, weight, rtol=1e-5)


def test_a_parked_hwp_reflects_the_polarisation(tmp_path):
    data = ground(**hwp(47.0))
    data.obs[0].shared["hwp_angle"].set(np.full(data.obs[0].n_all_samples, 0.3))
    ours, reading = opened(save(data, tmp_path))
    assert not ours.plane.hwp and not reading.warnings(polarised=True)
    expand_pointing(data, "hwp_angle")
    is_kept = (data.obs[0].shared["flags"].data & 15) == 0
    for name, actual in on_the_sky(ours, ours.plane).items():
        _, q, stokes_u = data.obs[0].detdata["weights"][name][is_kept].T
        assert_same_angles(actual.polarisation, np.angle(q - 1j * stokes_u) / 2, np.pi)


def test_a_slow_hwp_brings_a_warning(tmp_path):
    ours, reading = opened(save(ground(**hwp(0.1)), tmp_path))
    assert not ours.plane.hwp and "too slow" in str(*reading.warnings(polarised=True))


def test_an_offset_detector_under_our_strategy_scans_as_in_toast(tmp_path):
    """Over whole cycles, the mean of a function of the anti-Sun distance and the angles does not depend on phases."""
    data = satellite(minutes=970, rate=0.05, coord="E")
    plane = observation_focal_plane(save(data, tmp_path))
    expand_pointing(data)
    anti_sun = data.obs[0].shared["position"].data[0]
    start = np.arctan2(anti_sun[1], anti_sun[0])
    samples = on_the_sky(parse_strategy("satellite:45deg,50deg,10min,97min", 970 * 60.0), plane)
    for name, actual in samples.items():
        theta, phi, psi = toast.qarray.to_iso_angles(data.obs[0].detdata["quats"][name])
        peer = [np.mean(np.sin(theta) * np.cos(phi - start)), np.mean(np.cos(theta) * np.exp(1j * (np.pi - psi)))]
        # Our angle is that of a focal plane whose +y is TOAST's −x, so odd moments change sign.
        own = [
            np.mean(np.cos(actual.lat) * np.cos(actual.lon)),
            -np.mean(np.sin(actual.lat) * np.exp(1j * actual.polarisation)),
        ]
        np.testing.assert_allclose(own, peer, atol=2e-3)
