"""A tilted background is subtracted or reported, and is never kept as a sidelobe. Lengths are in arcminutes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import beamstudio as bs
from beamstudio.core.notes import Note, Remedy
from beamstudio.core.units import ARCMIN, FWHM_PER_SIGMA
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.inputs.automatic import without_advice_taken
from beamstudio.planets.error_sources import TILT
from beamstudio.study.record import BeamInput
from beamstudio.study.remedies import apply_remedy
from tests.support import evaluated

Y, X = (np.indices((121, 121)) - 60) * 0.4 + np.array([0.21, -0.37])[:, None, None]
ELL = 1500
K = np.sqrt(ELL * (ELL + 1)) * ARCMIN
READING = {"point_sampled": True, "disc": "0arcsec"}


def lobe(x, y, fwhm=2):
    return np.exp(-(x**2 + y**2) / 2 * (FWHM_PER_SIGMA / fwhm) ** 2)


def observed(seed, background, beam=None, **corrections):
    noise = 1e-4 * np.random.default_rng(seed).normal(size=X.shape)
    values = (lobe(X, Y) if beam is None else beam) + noise + background
    return bs.beam_from_array(values, "0.4arcmin", name=f"night{seed}", **READING | corrections)


def window_of(beam):
    return evaluated(beam, angles="uniform", lmax=ELL)


def error_of(evaluation, ell=ELL):
    return evaluation.result.at("b2_eff", ell) / np.exp(-ell * (ell + 1) * (2 * ARCMIN / FWHM_PER_SIGMA) ** 2) - 1


def tilt_notes(evaluation):
    return [note for note in evaluation.notes if note.kind is TILT]


@pytest.mark.parametrize(("seed", "slope"), [(0, 1e-6), (2, 1e-5), (4, 1e-4)])
def test_a_tilt_is_subtracted_as_a_plane(seed, slope):
    evaluation = window_of(observed(seed, 3e-3 + slope * (X - 0.3 * Y), corrections="auto"))
    assert evaluation.study.beams[0].corrections.baseline == "plane"
    assert abs(error_of(evaluation)) < 4e-3 and not tilt_notes(evaluation)


def test_so_are_the_tilts_of_a_stack():
    slopes = 2e-5 * np.random.default_rng(0).normal(size=(4, 2))
    maps = [observed(seed, 1e-3 + a * X + b * Y) for seed, (a, b) in enumerate(slopes)]
    evaluation = window_of(bs.read_beam(maps, stack=True, corrections="auto", **READING))
    assert evaluation.study.beams[0].corrections.baseline == "plane" and abs(error_of(evaluation)) < 3e-3


@pytest.mark.parametrize("baseline", ["none", "constant"])
def test_the_users_own_wing_does_not_keep_a_tilt(baseline):
    evaluation = window_of(observed(2, 1e-5 * X, baseline=baseline, wing="6,13arcmin"))
    assert abs(error_of(evaluation)) < 4e-3 and not any(note.kind == "kept features" for note in evaluation.notes)


def test_a_tilt_that_is_left_in_is_sized_and_its_remedy_helps():
    evaluation = window_of(observed(0, 3e-5 * X))
    (note,) = tilt_notes(evaluation)
    worst = max(abs(error_of(evaluation, ell)) for ell in range(50, ELL, 50))
    assert 0.01 < worst < note.size < 2 * worst
    assert abs(error_of(evaluate(apply_remedy(evaluation.study, note)))) < 0.01


@pytest.mark.parametrize("slope", [0, 1e-5])
def test_a_lopsided_sidelobe_is_kept(slope):
    beam = lobe(X, Y) + 2e-3 * lobe(X - 15, Y, 5)
    evaluation = window_of(observed(0, slope * X, beam, corrections="auto"))
    transform = np.sum(beam * j0(K * np.hypot(X, Y))) / beam.sum()
    assert evaluation.result.at("b2_eff", ELL) == pytest.approx(transform**2, rel=5e-3)


def test_a_lopsided_sidelobe_is_not_called_a_tilt():
    assert not tilt_notes(window_of(observed(0, 0, lobe(X, Y) + 2e-3 * lobe(X - 15, Y, 5))))


def test_automatic_corrections_are_not_recommended_once_they_have_had_every_choice():
    note = Note("noise", "it is noisy.", Remedy("Use --corrections auto.", corrections="auto"), detectors=("a",))
    plain = BeamInput("a.fits", "a")
    automatic = plain.with_corrections(corrections="auto")
    assert "auto" not in str(without_advice_taken([note], (automatic,))[0])
    with_baseline = replace(automatic, corrections=replace(automatic.corrections, baseline="constant"))
    assert all(without_advice_taken([note], (beam,)) == [note] for beam in (plain, with_baseline))
