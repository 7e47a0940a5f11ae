"""Differential width rescales the whole beam: it is compared with pairs of synthetic maps that are really rescaled."""

import numpy as np
import pytest

import beamstudio as bs
from beamstudio.api.window import study_from
from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from tests.support import SIGMA, window

SETTINGS = {"angles": [0, 20, 65], "polarised": True, "lmax": 300, "centre": "0,0arcmin"}


def winged(scale):
    """A core of 30′, with a wide skirt and a sidelobe, all enlarged by `scale`."""
    y, x = np.mgrid[-60:61, -60:61] * 6 / (30 * SIGMA * scale)
    values = np.exp(-(x**2 + y**2) / 2) + 0.004 * np.exp(-(x**2 + y**2) / 32)
    return bs.beam_from_array(values + 0.003 * np.exp(-((x - 9) ** 2 + (y - 4) ** 2) / 4), "6arcmin")


def rescaled_pair(width):
    return window([winged(1 + width / 2), winged(1 - width / 2)], pol_angles=[0, 90], **SETTINGS)


@pytest.mark.parametrize("width", [0.01, -0.2])
def test_the_wings_widen_with_the_core(width):
    curves, expected = window(winged(1), diff_width=width, **SETTINGS), rescaled_pair(width)
    for name in ("w_tt_tt", "w_tt_ee", "w_tt_bb", "w_tt_te", "w_ee_ee", "w_ee_tt"):
        values = getattr(expected, name)
        # These maps are transformed on the sphere, where enlarging an asymmetric beam rescales k only to 1/ℓ².
        np.testing.assert_allclose(getattr(curves, name)[50:], values[50:], 5e-4, 1e-4 * np.abs(values).max())


def test_a_pair_that_is_rescaled_by_the_requirement_gives_the_target():
    matched = window(winged(1), **SETTINGS)
    assert rescaled_pair(matched.requirements["width"]).delta_r - matched.delta_r == pytest.approx(1e-3, rel=2e-3)


def test_with_many_beams_the_slider_shows_a_close_provisional_result():
    beams = [f"gauss:{30 + index}x29arcmin@{20 * index}deg" for index in range(10)]
    settings, run = {"angles": [0, 20, 65], "polarised": True}, Run()
    evaluate(study_from(beams, [], settings), run, 200)
    study = study_from(beams, [], settings | {"diff_width": 0.03})
    at_once, final = evaluate(study, Run(run.cache, wait=False), 200), evaluate(study, run, 200)
    assert at_once.provisional and not final.provisional
    assert at_once.polarisation.delta_r == pytest.approx(final.polarisation.delta_r, rel=1e-5)
