"""What the leakage spectra leave out, or wrongly hold, against simulations."""

import numpy as np
import pytest

import beamstudio as bs
from beamstudio.evaluation.budget.spurious_bb import BEAM_MAP_NOISE, delta_r_from_noise, delta_r_from_sub_pixel_sky
from beamstudio.evaluation.polarised.leakage import fit_delta_r
from beamstudio.formats.spectrum import default_spectra
from beamstudio.present.polarised_budget import headline
from tests.support import ARCMIN, ellipse, evaluated, gaussian_transform, grid, warned, window, write_log

SIZE, STEP, TAPER = 96, 12.0, {"taper": "60,78arcmin"}


def noisy_pair(level, seed, angles, shared=False, **corrections):
    noise = np.random.default_rng(seed).normal(0, level, (2, 81, 81))
    beams = [
        bs.beam_from_array(ellipse(*grid(81, 2), 30, 30) + own, "2arcmin", name=n)
        for n, own in zip("ab", noise, strict=True)
    ]
    beams = [beams[0]] * 2 if shared else beams
    return evaluated(beams, pol_angles=[0, 90], angles=angles, polarised=True, lmax=300, **corrections or TAPER)


@pytest.mark.parametrize(
    ("angles", "corrections"),
    [
        ("uniform", {}),
        ([0, 45], {}),
        ([0, 35, 80], {"wing": "62,78arcmin"}),
        ([0, 35, 80], {"baseline": "plane", "baseline_ring": "70,73arcmin"}),
    ],
)
def test_the_r_that_noise_mimics_is_told_with_its_size(angles, corrections):
    trials = [noisy_pair(1e-2, seed, angles, **corrections) for seed in range(24)]
    true = np.mean([trial.polarisation.delta_r for trial in trials])
    assert 0.5 < delta_r_from_noise(trials[0].polarisation) / true < 2
    assert sum(note.kind == BEAM_MAP_NOISE for trial in trials for note in trial.notes) == 24
    for quiet in (noisy_pair(1e-5, 0, angles), noisy_pair(1e-2, 0, angles, shared=True)):
        assert not any(note.kind == BEAM_MAP_NOISE for note in quiet.notes)


def wavevectors(size, step):
    return np.meshgrid(*[2 * np.pi * np.fft.fftfreq(size, step * ARCMIN)] * 2)


def temperature(generator, size, step):
    kx, ky = wavevectors(size, step)
    amplitude = np.sqrt(default_spectra().at("tt", np.rint(np.hypot(kx, ky)))) * gaussian_transform(kx, ky, 30, 30, 0)
    return np.fft.ifft2(np.fft.fft2(generator.standard_normal(kx.shape)) * amplitude).real / (step * ARCMIN)


def e_and_b(alpha, weight, data, rho=1.0):
    """The transforms of a map that is solved cell by cell, from arrays of [y, x, sample]."""
    rows = np.stack([np.ones(alpha.shape), rho * np.cos(2 * alpha), rho * np.sin(2 * alpha)], -1)
    normal, sums = np.einsum("yxt,yxta,yxtb->yxab", weight, rows, rows), np.einsum("yxt,yxta->yxa", weight * data, rows)
    _, q, u = np.fft.fft2(np.moveaxis(np.linalg.solve(normal, sums[..., None])[..., 0], -1, 0)) * STEP * ARCMIN / SIZE
    kx, ky = wavevectors(SIZE, STEP)
    twice = 2 * np.arctan2(-kx, ky)
    return q * np.cos(twice) + u * np.sin(twice), q * np.sin(twice) - u * np.cos(twice)


@pytest.mark.parametrize("fault", ["weights", "efficiency", "flags"])
@pytest.mark.slow
def test_the_sky_within_a_pixel_is_told_with_its_size(tmp_path, fault):
    generator, fine, count = np.random.default_rng(0), 8, 16
    y, x, _ = np.indices((SIZE, SIZE, count)) * fine + generator.integers(0, fine, (3, SIZE, SIZE, count))
    beta, data = generator.uniform(0, np.pi, x.shape), temperature(generator, SIZE * fine, STEP / fine)[y, x]
    pointing = {"x": (x - 3.5) * STEP / fine, "y": (y - 3.5) * STEP / fine, "psi": np.degrees(beta)}
    log = write_log(tmp_path / "log.fits", **pointing)
    settings = {"scan": log, "pixel": f"{STEP}arcmin", "polarised": True, "pol_angles": [0, 90], "lmax": 300}
    weights, rho, given = np.ones((2, *x.shape)), np.ones((2, *x.shape)), {}
    if fault == "weights":
        weights[1], given = 2, {"weights": [1, 2]}
    elif fault == "efficiency":
        rho[1], given = 0.6, {"pol_efficiency": [1, 0.6]}
    else:
        weights = 1.0 * (generator.random(weights.shape) > 0.2)
        names = np.array(["a", "b"])[:, None, None, None]
        given = {"scan": write_log(tmp_path / "flagged.fits", **pointing, detector=names, flag=1 - weights)}
    beams = [bs.gaussian_beam("30arcmin", name=name) for name in "ab"]
    evaluation = evaluated(beams, r_target=0.2, **settings | given)
    curves = bs.Curves(evaluation)

    b = e_and_b(np.dstack([beta, beta + np.pi / 2]), np.dstack(weights), np.dstack([data, data]), np.dstack(rho))[1]
    ell = np.arange(20, 201)
    true = fit_delta_r(np.mean(np.abs(b) ** 2) / curves.w_bb_bb[ell], ell, curves.w_bb_bb[ell])
    assert delta_r_from_sub_pixel_sky(evaluation.pair, evaluation.polarisation) == pytest.approx(true, rel=0.3)
    assert warned(curves, "varies within a pixel")
    assert abs(evaluation.polarisation.delta_r) < 0.2 < true
    for statement in (curves.verdict, headline(evaluation).statement):
        assert "may exceed the requirement" in statement and "within the requirement" not in statement
    assert headline(evaluation).exceeds
    assert not warned(window(["gauss:30arcmin"] * 2, r_target=0.2, **settings), "varies within a pixel")


def test_the_white_power_of_a_cross_has_a_phase(tmp_path):
    """Both maps leak T through one rough scan, and the second's pair is turned by 45°."""
    generator = np.random.default_rng(0)
    y, x, _ = np.indices((SIZE, SIZE, 5))
    beta = generator.uniform(0, np.pi, x.shape) / 3 + np.arange(5) * np.pi / 5
    log = write_log(tmp_path / "log.fits", x=x * STEP, y=y * STEP, psi=np.degrees(beta))
    settings = {"scan": log, "cell": f"{STEP}arcmin", "polarised": True, "diff_gain": "1%", "lmax": 900}
    window(["gauss:30arcmin"] * 2, pol_angles=[45, 135], **settings).write(tmp_path / "turned.toml")
    evaluation = evaluated(["gauss:30arcmin"] * 2, pol_angles=[0, 90], cross=tmp_path / "turned.toml", **settings)
    curves = bs.Curves(evaluation)

    power, k = [], np.hypot(*wavevectors(SIZE, STEP))
    for _ in range(8):
        sky = temperature(generator, SIZE, STEP)[..., None] * np.repeat([1.005, 0.995], 5)
        (e, _), (_, b) = (e_and_b(np.dstack([beta, beta + np.pi / 2]) + g, 0 * sky + 1, sky) for g in (0, np.pi / 4))
        power.append((e * b.conj()).real[k > 400].mean())
    sky, ell = default_spectra(), np.arange(2, 901)
    in_the_box = np.sum(((2 * ell + 1) * sky.at("tt", ell) * curves.w_tt_tt[ell])[ell > 12])
    share = in_the_box / np.sum((2 * ell + 1) * sky.at("tt", ell) * curves.w_tt_tt[ell])
    diagonal = evaluation.polarisation.matrix["eb_eb"][700]
    assert share * curves.leak_eb[700] * diagonal == pytest.approx(np.mean(power), rel=0.25)
