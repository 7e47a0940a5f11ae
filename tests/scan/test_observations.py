"""TOAST's and litebird_sim's observations: weights, flags, the half-wave plate, times, and what is left unused."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamstudio.core.errors import InputError, ReaderFailure
from beamstudio.formats.accounting import accounting
from beamstudio.formats.scans.observation_planes import observation_focal_plane
from tests.scan.observation_files import (
    along_the_equator,
    assert_same_angles,
    noise_model,
    on_the_sky,
    opened,
    quaternions,
    record,
    warnings_of,
    write_litebird,
    write_toast,
)
from tests.support import warned, window

pytestmark = pytest.mark.usefixtures("cli")
WEIGHTS = "metadata/noise_model/detector_weights"
STILL = along_the_equator(np.zeros(200))
ELLIPSE = {"beams": "gauss:40x20arcmin", "lmax": 600}
SAMPLE = np.arange(6000)


def samples_of(path):
    observation, _ = opened(path)
    return on_the_sky(observation, observation.plane)


def test_nights_are_weighted_by_toasts_noise_model():
    for name, psi, weight in (("1.h5", 0.0, 8e7), ("2.h5", 90.0, 2e7)):
        write_toast(name, along_the_equator(np.full(200, psi)), {WEIGHTS: noise_model({"A": weight, "B": weight})})
    actual = window(scan=["1.h5", "2.h5"], method="average", **ELLIPSE).window2
    np.testing.assert_allclose(actual, window(angles=[0, 90], angle_weights=[4, 1], **ELLIPSE).window2, rtol=1e-5)
    assert actual[500] == pytest.approx(0.0489, abs=1e-4)


@pytest.mark.parametrize(("unit", "scale"), [("1 / K2", 1), ("1 / mK2", 1e6)])
def test_each_sample_has_the_map_makers_weight_and_a_zero_cuts_a_detector(unit, scale):
    columns = {"name": list("ABC"), "quat": quaternions("Z", [0.0, 90, 45])}
    write_toast("o.h5", STILL, {WEIGHTS: noise_model({"C": 0, "B": 3.0, "A": 7.0}, unit)}, **columns)
    weights = {name: samples.weight.mean() for name, samples in samples_of("o.h5").items()}
    assert weights == pytest.approx({"A": 7 * scale, "B": 3 * scale}, rel=1e-5) and not warnings_of("o.h5")


def test_a_noise_model_that_is_ambiguous_or_incomplete_says_so():
    model, other = noise_model({"A": 1, "B": 2}), "metadata/elevation_model/detector_weights"
    assert not warnings_of(write_toast("same.h5", STILL, {WEIGHTS: model, other: model}))
    assert not warnings_of(write_toast("renamed.h5", STILL, {other: model}))
    assert samples_of("renamed.h5")["B"].weight[0] == pytest.approx(2, rel=1e-5)
    (warning,) = warnings_of(write_toast("two.h5", STILL, {WEIGHTS: model, other: noise_model({"A": 2, "B": 1})}))
    assert "elevation_model" in warning
    assert "for B" in warnings_of(write_toast("short.h5", STILL, {WEIGHTS: noise_model({"A": 1})}))[0]
    assert not warnings_of(write_toast("cut.h5", STILL, {WEIGHTS: noise_model({"A": 1})}, cut={"B": 1}))
    with pytest.raises(InputError, match="gives B a weight"):
        opened(write_toast("nan.h5", STILL, {WEIGHTS: noise_model({"A": 1, "B": np.nan})}))


def test_bit_8_drops_a_shared_sample_but_not_a_detectors():
    flags = np.resize(np.uint8([0, 1, 2, 4, 8, 16, 0, 0]), 200)
    write_toast("detector.h5", STILL, {"detdata/flags": np.array([flags, flags])}, cut={"A": 8, "B": 4})
    assert {name: len(samples.lon) for name, samples in samples_of("detector.h5").items()} == {"A": 125}
    assert len(samples_of(write_toast("shared.h5", STILL, {"shared/flags": flags}))["A"].lon) == 100


def test_rows_that_only_one_detector_drops_are_counted():
    flags = {"global_flags": [[100, 3500], [1, 0]], "flags_0000": [[1600, 2000], [0, 1]]}
    write_litebird("o.h5", along_the_equator(np.zeros(3601)), [record("A"), record("B")], flags)
    assert warned(window(scan="o.h5", lmax=100), "2,200 of 7,200 rows were dropped")


@pytest.mark.parametrize(
    ("angle", "rotates", "words"),
    [
        (0.3 * SAMPLE % (2 * np.pi), True, ""),
        (-0.3 * SAMPLE, True, ""),
        (1e-6 * np.random.default_rng(0).standard_normal(6000) % (2 * np.pi), False, ""),
        (0.3 * (SAMPLE - 1100).clip(0), True, "still or slow for 18%"),
        (0.3 * SAMPLE.clip(max=1200), False, "rotates for only 20%"),
        (np.pi / 8 * (SAMPLE // 1000), False, "stepped"),
        (np.pi / 8 * (SAMPLE // 950), False, "stepped"),
        (1e-3 * SAMPLE, False, "too slow"),
        (np.full(6000, np.nan), False, "no angle"),
    ],
    ids=["fast", "backwards", "parked", "late", "stopping", "stepped", "stepped again", "slow", "unknown"],
)
def test_an_hwp_is_judged_from_the_whole_observation(angle, rotates, words):
    observation, reading = opened(write_toast("o.h5", along_the_equator(0 * SAMPLE), {"shared/hwp_angle": angle}))
    warnings = reading.warnings(polarised=True)
    assert observation.plane.hwp == rotates and not reading.warnings(polarised=False)
    assert len(warnings) == bool(words) and all(words in str(warning) for warning in warnings)


def test_an_hwp_may_stand_still_while_the_samples_are_flagged():
    arrays = {"shared/hwp_angle": 0.3 * (SAMPLE - 4000).clip(0), "shared/flags": np.uint8(SAMPLE < 4000)}
    assert opened(write_toast("o.h5", along_the_equator(0 * SAMPLE), arrays))[0].plane.hwp and not warnings_of("o.h5")


def test_a_parked_hwp_leaks_as_none_does():
    boresight, jitter = along_the_equator(30.0 * (SAMPLE % 3)), 1e-6 * np.random.default_rng(0).standard_normal(6000)
    write_toast("none.h5", boresight)
    write_toast("parked.h5", boresight, {"shared/hwp_angle": jitter})
    parked, none = (window(scan=name, polarised=True, diff_gain="1%", lmax=150) for name in ("parked.h5", "none.h5"))
    assert parked.w_tt_bb[100] == pytest.approx(none.w_tt_bb[100], rel=1e-4) and none.w_tt_bb[100] > 1e-6


@pytest.mark.parametrize(
    ("speed", "rotates", "words"), [(4.8, True, ""), (0, False, ""), (1e-3, False, "slow"), (np.pi, True, "in step")]
)
def test_litebird_sims_hwp_is_judged_by_its_speed(speed, rotates, words):
    hwp = {"pointing_provider_hwp": (h5py.Empty("f8"), {"ang_speed_radpsec": speed, "start_angle_rad": 0.0})}
    assert opened(write_litebird("o.h5", STILL, [record("A")], hwp))[0].plane.hwp == rotates
    assert [words in warning for warning in warnings_of("o.h5")] == [True] * bool(words)


@pytest.mark.parametrize("first_row", ["2030-01-01T00:00:00.000", "2030-01-01 00:00:00.000", "62502.0", "2462502.5"])
def test_a_dated_observation_starts_at_its_own_time(first_row):
    start = np.bytes_(f"{62502 + 30 / 86400:.16f}")
    write_litebird("o.h5", STILL, [record("A")], count=100, start=start, first_row=first_row)
    assert_same_angles(samples_of("o.h5")["A"].lon, np.radians(0.01 * np.arange(30, 130)))


def test_a_moving_detector_is_followed_by_its_quaternions():
    timing = {"start_time": 0.0, "sampling_rate_hz": 1.0}
    moving = record("A") | {"quat": timing | {"quaternion_matrix_shape": [200, 4]}}
    write_litebird("o.h5", STILL, [moving], {"rot_quaternion_0000": quaternions("Y", 0.02 * np.arange(200))})
    assert_same_angles(samples_of("o.h5")["A"].lat, np.radians(-0.02 * np.arange(199)))
    assert not warnings_of("o.h5")


def test_an_angle_error_in_part_of_the_pointings_is_followed():
    psi = np.radians(np.where(np.arange(199) < 20, 3.0, 0.0) - 90)
    pointings = np.transpose([np.full(199, np.pi / 2), np.radians(0.01 * np.arange(199)), psi])[None]
    write_litebird("o.h5", STILL, [record("A")], {"pointings": pointings})
    assert_same_angles(samples_of("o.h5")["A"].polarisation, np.pi / 2 - psi)


def test_what_litebird_sims_records_hold_beyond_the_model_is_named():
    records = [record("A", net_ukrts=5, bandcenter_ghz=100), record("B", bandcenter_ghz=140, mueller_hwp=[[0.9]])]
    write_litebird("o.h5", STILL, records, {"hwp_angle": 0.9 * np.arange(199)})
    assert [any(key in text for text in warnings_of("o.h5")) for key in ("net_ukrts", "mueller_hwp")] == [True, True]
    assert opened("o.h5")[0].plane.bands == {"a": "f100", "b": "f140"}


@pytest.mark.parametrize(("pole", "system"), [((0, 0, 1), "E"), ((0, -0.3978, 0.9175), "C"), ((0, 1, 0), "")])
def test_a_satellites_orbit_shows_its_coordinates(pole, system):
    orbit = {"shared/position": [[1.0, 0, 0]], "shared/velocity": [np.cross(pole, [1.0, 0, 0])]}
    assert opened(write_toast("o.h5", STILL, orbit, on_the_ground=False))[0].system == system


@pytest.mark.parametrize(
    "name",
    [f"toast_ground_{form}" for form in ("v1", "v2", "v2_flac")]
    + [f"litebird_{form}" for form in ("obs_full", "obs_quats_only", "astropy_time", "flags", "moving_full")],
)
def test_real_observations_bring_no_warning(data, name):
    path = data / f"generated/{name}.h5"
    observation, reading = opened(path)
    assert not reading.warnings(polarised=True) and not observation.notes
    assert set(observation.assumed) <= set(reading.assumed)
    with accounting(path, "focal plane") as account:
        assert observation_focal_plane(path).detectors == observation.plane.detectors
    assert len(account.reading().warnings(polarised=True)) == ("moving" in name)


def test_a_real_dated_observation_is_read(data):
    assert window(scan=data / "generated/litebird_astropy_time.h5", lmax=150).window2[100] == pytest.approx(
        0.5662, 1e-3
    )
    assert observation_focal_plane(data / "generated/toast_focalplane.h5") is None


def _write_complete(program):
    flags = np.uint8(np.arange(200) % 7 == 0)
    if program == "toast":
        arrays = {"shared/flags": flags, "detdata/flags": np.array([flags[::-1], flags]), "shared/azimuth": 1.0 * flags}
        arrays |= {"shared/hwp_angle": 0.3 * np.arange(200), WEIGHTS: noise_model({"A": 1, "B": 2})}
        write_toast("o.h5", STILL, arrays)
        return [*list(arrays)[:-1], "metadata/noise_model", "shared/times", "shared/boresight_radec"]
    arrays = {"global_flags": [[9, 190], [1, 0]], "flags_0000": [[190, 9], [0, 1]], "hwp_angle": 0.9 * np.arange(199)}
    arrays["rot_quaternion_0000"] = quaternions("Y", [2.0])
    write_litebird("o.h5", STILL, [record("A") | {"quat": None}], arrays)
    return [*arrays, "pointing_provider_rot_quaternion"]


def _outcome():
    observation, reading = opened("o.h5")
    samples = {name: np.array(each).tolist() for name, each in on_the_sky(observation, observation.plane).items()}
    return (observation.plane.detectors, observation.plane.hwp, samples), reading


@settings(max_examples=15)
@given(
    program=st.sampled_from(["toast", "litebird"]),
    change=st.sampled_from(["rename", "drop", "copy"]),
    suffix=st.sampled_from(["_old", "2", "_b"]),
    choices=st.data(),
)
def test_a_changed_part_changes_nothing_or_is_named(program, change, suffix, choices):
    key = choices.draw(st.sampled_from(_write_complete(program)))
    before, earlier_reading = _outcome()
    with h5py.File("o.h5", "r+") as file:
        if change != "drop":
            file.copy(key, key + suffix)
        if change != "copy":
            del file[key]
    try:
        after, reading = _outcome()
        if after == before:
            return
        new_assumptions = set(reading.assumed) - set(earlier_reading.assumed)
        messages = new_assumptions if change == "drop" else map(str, reading.warnings(polarised=True))
    except InputError as error:
        assert not isinstance(error, ReaderFailure)
        messages = [str(error)]
    assert any(key.rpartition("/")[2] in message.replace("noise model", "noise_model") for message in messages)
