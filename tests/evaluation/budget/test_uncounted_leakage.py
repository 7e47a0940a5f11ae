"""Leakage that a setting keeps out of Δr: the offset within a pair, and the end of the range of r."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from scipy.special import jv

from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.spectrum import default_spectra
from beamstudio.present.polarised import leakage_summary
from beamstudio.present.polarised_budget import headline
from beamstudio.study.build import build_study
from beamstudio.study.remedies import apply_remedy
from tests.support import ARCMIN, SIGMA, ellipse, grid, write_beam

ANGLES = [0, 45, 90, 135]
PAIR = {"polarised": True, "pol_angles": [0, 90], "angles": ANGLES, "lmax": 250}


def true_delta_r(separation):
    """A plane wave of T gives the pair's difference i sin(k·d/2), from which Q and U are solved."""
    ell, sky, phi = np.arange(20, 201), default_spectra(), np.arange(64) * np.pi / 32
    phase = np.sqrt(ell * (ell + 1.0))[:, None] * separation * ARCMIN / 2
    b = np.mean([2 * np.sin(phase * np.cos(phi - beta)) * np.sin(2 * (beta - phi)) for beta in np.radians(ANGLES)], 0)
    weights = (2 * ell + 1) * sky.at("tensor", ell) / sky.at("bb", ell) ** 2
    return weights @ (np.mean(b**2, axis=1) * sky.at("tt", ell)) / (weights @ sky.at("tensor", ell))


def maps(folder, first, second, noise=0.0):
    """Two 20′ beams at these offsets in arcminutes, as x + iy."""
    (x, y), generator = grid(41, 3), np.random.default_rng(0)
    images = [ellipse(x - at.real, y - at.imag, 20, 20) + generator.normal(0, noise, x.shape) for at in (first, second)]
    return [str(write_beam(folder / f"{name}.fits", image, 3)) for name, image in zip("AB", images, strict=True)]


def evaluated(study):
    return evaluate(study, points=50)


def test_an_offset_that_centring_removes_is_warned_of_and_the_remedy_keeps_it(tmp_path):
    study = build_study(maps(tmp_path, 4 + 0.25j, 4 - 0.25j), PAIR)
    default = evaluated(study)
    (note,) = default.notes
    assert default.polarisation.delta_r < 1e-12 and "30″ apart" in note.text and "to 0.26" in note.text
    assert default.budget.missing_delta_r == pytest.approx(true_delta_r(0.5), rel=1e-3)
    for words in (leakage_summary(default), " ".join(headline(default)[:2])):
        assert "may exceed" in words and "leak nothing" not in words and "no differential gain" in words

    kept = evaluated(apply_remedy(study, note))
    assert kept.polarisation.delta_r == pytest.approx(true_delta_r(0.5), rel=1e-3) and not kept.notes
    # The window loses J₀²(kd/2), and nothing for the 4′ that both beams share. The budget had counted that.
    loss = 1 - kept.result.at("b2_eff", 200) / default.result.at("b2_eff", 200)
    assert loss == pytest.approx((200.5 * 0.25 * ARCMIN) ** 2 / 2, rel=0.01)
    assert np.interp(200, default.result.ell, default.budget.total) >= 0.98 * abs(loss)


def test_there_is_no_warning_if_the_offset_is_explained(tmp_path):
    paths = maps(tmp_path, 0.25j, -0.25j)
    study = build_study(paths, PAIR)
    in_focal_plane = tuple(replace(beam, x=0.0, y=y / 60) for beam, y in zip(study.beams, (0.25, -0.25), strict=True))
    results = [evaluated(replace(study, beams=in_focal_plane)), evaluated(build_study(paths, PAIR | {"centre": "fit"}))]
    results.append(evaluated(build_study(maps(tmp_path, 2, 2), PAIR)))
    for result in results:
        assert not result.notes and "leak nothing" in leakage_summary(result)
    assert not evaluated(build_study(maps(tmp_path, 2, 2, noise=1e-3), PAIR)).budget.missing_delta_r


def test_unrelated_origins_leave_the_pointing_unknown(tmp_path):
    result = evaluated(build_study(maps(tmp_path, 11, -11), PAIR))
    assert "differential pointing is not counted" in leakage_summary(result)
    assert any("unrelated" in note.text for note in result.notes)


def test_multipoles_are_treated_as_maps_are(tmp_path):
    lmax, paths = 1500, []
    ell, m = hp.Alm.getlm(lmax, np.arange(hp.Alm.getsize(lmax, 4)))
    for name, sign in (("A", 1), ("B", -1)):
        shifted = jv(m, (ell + 0.5) * sign * 0.25 * ARCMIN) * np.exp(-ell * (ell + 1) * (20 * SIGMA * ARCMIN) ** 2 / 2)
        paths.append(str(tmp_path / f"{name}.fits"))
        hp.write_alm(paths[-1], shifted * np.sqrt((2 * ell + 1) / (4 * np.pi)) + 0j, mmax_in=4)
    assert evaluated(build_study(paths, PAIR)).budget.missing_delta_r == pytest.approx(true_delta_r(0.5), rel=0.01)


def test_a_low_lmax_gives_no_verdict_on_the_range_that_it_cuts():
    settings = {"polarised": True, "angles": ANGLES, "diff_pointing": "3arcsec@0deg"}
    study = build_study(["gauss:20arcmin"], settings | {"lmax": 40})
    short = evaluated(study)
    (note,) = short.notes
    assert short.polarisation.delta_r < study.r_target and "20–200 to 20–40" in note.text
    assert "within" not in leakage_summary(short) + headline(short).statement
    whole = evaluated(apply_remedy(study, note))
    assert whole.polarisation.delta_r == pytest.approx(true_delta_r(0.05), rel=1e-3) and not whole.notes
    # A wide beam passes nothing beyond its default ℓ_max.
    assert not evaluated(build_study(["gauss:4deg"], settings)).notes
