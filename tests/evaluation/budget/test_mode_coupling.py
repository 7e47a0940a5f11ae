"""Δr under a scan whose pattern moves power between multipoles: near the truth, or else with a warning."""

import numpy as np
import pytest

from beamstudio.evaluation.budget.mode_coupling import MODE_COUPLING
from beamstudio.formats.spectrum import default_spectra
from tests.support import ARCMIN, evaluated, warned, window, write_log

SIZE, PIXEL, GAIN = 192, 30, 1e-3
SETTINGS = {"pixel": f"{PIXEL}arcmin", "pixel_window": "off", "map_weight": "uniform", "polarised": True, "lmax": 300}


def striped(path, periods):
    """A synthetic log with three angles in each pixel, and the Q and U that a gain makes of T = 1 in each row."""
    wave = 25 * np.sin(2 * np.pi * periods * np.arange(SIZE) / SIZE)
    psi = np.array([0, 60, 120]) + np.outer(wave, [1, 0, -1])
    row, column, hit = np.indices((SIZE, SIZE, 3))
    seen = np.stack([np.cos(2 * np.radians(psi)), np.sin(2 * np.radians(psi))], axis=1)
    leaked = np.linalg.solve(seen @ seen.transpose(0, 2, 1), seen.sum(axis=2, keepdims=True))[..., 0] * GAIN / 2
    return write_log(path, x=1.0 * PIXEL * column, y=1.0 * PIXEL * row, psi=psi[row, hit]), leaked


def true_r(leaked, low, high):
    """By convolving the sky's spectrum with that of the stripes."""
    sky, ell, phi = default_spectra(), np.arange(low, high + 1.0), np.arange(360) * np.pi / 180
    shifts, (q, u) = 2 * np.pi * np.fft.fftfreq(SIZE, PIXEL * ARCMIN), np.fft.fft(leaked.T, norm="forward")[..., None]
    source = np.abs(ell[:, None, None] * np.exp(1j * phi) - shifts[:, None])
    beam = np.exp(-(source**2 - ell[:, None, None] ** 2) * (30 * ARCMIN / 2.3548) ** 2)
    in_b = np.abs(u * np.cos(2 * phi) - q * np.sin(2 * phi)) ** 2
    spurious = (sky.at("tt", np.rint(source)) * beam * in_b).sum(axis=1).mean(axis=1)
    weights = (2 * ell + 1) * sky.at("tensor", ell) / sky.at("bb", ell) ** 2
    return weights @ spurious / (weights @ sky.at("tensor", ell))


@pytest.mark.parametrize(
    ("periods", "low", "is_off"), [(1, 20, False), (1, 2, True), (3, 2, True), (3, 50, False), (10, 20, True)]
)
def test_delta_r_brings_a_warning_when_it_is_off_and_the_remedy_helps(tmp_path, periods, low, is_off):
    scan, leaked = striped(tmp_path / "log.fits", periods)

    def off_by(r_range):
        evaluation = evaluated("gauss:30arcmin", scan=scan, diff_gain=GAIN, r_range=r_range, **SETTINGS)
        ratio = evaluation.polarisation.delta_r / true_r(leaked, *map(int, r_range.split("-")))
        return max(ratio, 1 / ratio), [note for note in evaluation.notes if note.kind == MODE_COUPLING]

    factor, notes = off_by(f"{low}-200")
    assert (factor > 1.2) == is_off == bool(notes)
    if is_off and (ready := notes[0].remedy.ready):
        factor, notes = off_by(ready["r_range"])
        assert factor < 1.25 and not notes


def test_a_white_pattern_and_an_hwp_are_quiet(tmp_path):
    row, column, _ = np.indices((SIZE, SIZE, 4))
    psi = np.random.default_rng(0).uniform(0, 180, row.shape)
    rough = write_log(tmp_path / "rough.fits", x=1.0 * PIXEL * column, y=1.0 * PIXEL * row, psi=psi)
    assert not warned(window("gauss:30arcmin", scan=rough, **SETTINGS), "moves leaked power")
    scan, _ = striped(tmp_path / "log.fits", 10)
    assert not warned(window("gauss:30arcmin", scan=scan, hwp=True, **SETTINGS), "moves leaked power")


def test_r_is_fitted_only_where_a_spectrum_has_values(tmp_path):
    sky, ell = default_spectra(), np.arange(50.0, 1000)
    columns = [sky.at(kind, ell) * ell * (ell + 1) / (2 * np.pi) for kind in ("tt", "ee", "bb", "te")]
    np.savetxt(tmp_path / "late.txt", np.column_stack([ell, *columns]), header="L TT EE BB TE")
    settings = {"angles": [0, 20, 65], "polarised": True, "diff_gain": GAIN, "lmax": 300}
    late = window("gauss:30arcmin", spectrum=tmp_path / "late.txt", **settings)
    whole = window("gauss:30arcmin", r_range="50-200", **settings)
    assert warned(late, "starts at ℓ = 50")
    assert late.delta_r == pytest.approx(whole.delta_r, rel=1e-6)
