"""Defects of planet maps: each is detected, sized and corrected, and a clean map raises no warning."""

import re

import numpy as np
import pytest
from astropy.io import fits
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter
from scipy.special import erf, j0

import beamstudio as bs
from beamstudio.beam.corrections import Disc
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.planets import error_sources, wing
from beamstudio.planets.map_corrections import CorrectionOperator
from beamstudio.planets.regions import CorrectionRegions
from beamstudio.planets.response import LimitCause
from beamstudio.study.remedies import apply_remedy
from tests.planets.synthetic import aperture, noise, planet
from tests.support import ellipse, evaluated, grid, round_power, sky_header, warned, window

X, Y = grid(121, 0.8)
BEAM, TRUE = ellipse(X, Y, 10, 10), round_power(1000, 10)
WHITE = 5e-5 * np.random.default_rng(0).standard_normal(X.shape)


def curves_of(image, pixel=0.8, lmax=2000, **corrections):
    return inspected(bs.beam_from_array(image, f"{pixel}arcmin", **corrections), lmax=lmax)


def inspected(beams, **keywords):
    """The curves, with the study and the typed notes behind them."""
    evaluation = evaluated(beams, **keywords)
    curves = bs.Curves(evaluation)
    curves.study, curves.notes = evaluation.study, evaluation.notes
    return curves


def notes_of(curves):
    """The notes by kind, without those that say where noise or aliasing sets in, which any map may have."""
    limits = {f"limited by {cause}" for cause in LimitCause}
    return {note.kind: note for note in curves.notes if note.kind not in limits}


def after_remedy(curves, kind):
    return evaluate(apply_remedy(curves.study, notes_of(curves)[kind]))


@pytest.mark.parametrize("edge_db", [0, 5, 10])
@pytest.mark.parametrize("baseline", ["none", "constant", "plane", "rows"])
def test_an_apertures_wings_give_its_window_to_0_2_percent(edge_db, baseline):
    image, amplitude = aperture(edge_db)
    x, _ = grid(121, 1 / 60)
    background = {"none": 0, "constant": 2e-4, "plane": 2e-4 * (1 + x), "rows": 1e-3 * np.sin(40 * x.T) * (1 + x)}[
        baseline
    ]
    curves, ell = (
        curves_of(image + background, 0.2, 15000, wing="4,12arcmin", baseline=baseline),
        np.arange(0, 15000, 500),
    )
    np.testing.assert_allclose(curves.b2_eff[ell], amplitude(ell) ** 2, rtol=2e-3)
    assert not any(note.size != 0 for note in curves.notes)


def test_the_wings_transform_is_its_integral():
    def integrand(theta, k):
        return (
            2
            * np.pi
            * theta
            * j0(k * theta)
            * float((1 - wing.data_fraction(theta, (1, 3))) * wing.profile(theta, (1, 3)))
        )

    for k in (0.5, 3.0):
        assert wing.hankel_transform(np.array([k]), (1, 3))[0] == pytest.approx(
            quad(integrand, 1, 400, (k,), limit=2000)[0], abs=1e-5
        )


@pytest.mark.parametrize("baseline", ["none", "plane", "rows", "columns"])
def test_the_kernels_are_the_corrections_transposed(baseline):
    generator, (x, y), k = np.random.default_rng(1), grid(31, 1.0), np.array([0, 0.4])
    regions = CorrectionRegions(baseline, None, None, (6, 14), (Disc(5, 2, 2),))
    operator = CorrectionOperator(regions, x - 1.3, y + 2, 1.0, generator.uniform(0.5, 2, x.shape))
    background = operator.fit_background(values := generator.standard_normal(x.shape))
    corrected = operator.fill_excluded(values - background.baseline) * operator.apodisation
    direct = np.sum(
        j0(k[:, None, None] * operator.radius) * corrected, axis=(1, 2)
    ) + background.wing_height * wing.hankel_transform(k, (6, 14))
    np.testing.assert_allclose(np.sum(operator.kernels(k, 1.0) * values, axis=(1, 2)), direct, rtol=1e-9)


@pytest.mark.parametrize("corrections", [{}, {"baseline": "constant", "taper": "8,10arcmin"}])
@pytest.mark.parametrize("offset", [0, 1e-4])
def test_wings_are_distinguished_from_a_baseline_under_any_corrections(corrections, offset):
    image, amplitude = aperture(0)
    curves, true = curves_of(image + offset, 0.2, 8000, **corrections), amplitude(np.array([3000]))[0] ** 2
    note = curves.notes[0]
    assert note.kind == error_sources.WINGS and note.size == pytest.approx(abs(curves.b2_eff[3000] / true - 1), rel=0.2)
    assert after_remedy(curves, error_sources.WINGS).result.at("b2_eff", 3000) == pytest.approx(true, rel=5e-3)
    assert curves.table().meta["trusted_lmax"] < 1000


def test_a_baseline_is_distinguished_from_wings_only_on_a_large_enough_map():
    images = (ellipse(X, Y, fwhm, fwhm) + WHITE + 1e-3 for fwhm in (5, 14))
    wide, small = (notes_of(curves_of(image))[error_sources.BASELINE] for image in images)
    assert "sits on a baseline" in wide.text and "too small or noisy to tell" in small.text


def test_a_negative_ring_is_reported_and_normalising_above_its_scale_helps():
    curves = curves_of(BEAM - 0.3 * gaussian_filter(BEAM, 12.5) + WHITE)
    source = error_sources.RADIAL_FILTER_RESIDUALS
    note, corrected = notes_of(curves)[source], after_remedy(curves, source)
    assert 0.5 < note.size / (curves.b2_eff[1000] / TRUE - 1) < 1 and curves.table().meta["trusted_lmax"] < 100
    at = corrected.study.normalise_at
    assert curves.b2_eff[1800] / curves.b2_eff[at] == pytest.approx(
        round_power(1800, 10) / round_power(at, 10), rel=0.02
    )
    assert corrected.trusted_lmax == corrected.result.lmax
    (left,) = (note for note in corrected.notes if note.kind == source)
    assert left.size is None and "--normalise-at" not in str(left)


def test_normalising_removes_the_warning_about_noise_in_the_solid_angle():
    beam = bs.beam_from_array(BEAM + 100 * WHITE, "0.8arcmin")
    plain, normalised = (window(beam, angles="uniform", lmax=1200, normalise_at=ell) for ell in (0, 800))
    assert warned(plain, "noise in the map's integral") and not warned(normalised, "noise in the map's integral")
    assert normalised.b2_eff[1000] == pytest.approx(TRUE / round_power(800, 10), rel=0.01)


def test_normalising_below_a_filters_scale_does_not_remove_its_error():
    beam = bs.beam_from_array(BEAM - 0.3 * gaussian_filter(BEAM, 12.5) + WHITE, "0.8arcmin")
    curves = window(beam, angles="uniform", lmax=2000, normalise_at=400)
    assert curves.b2_eff[1000] / (TRUE / round_power(400, 10)) > 1.2 and curves.accurate_to < 400


@pytest.mark.parametrize(("lines", "axis"), [("rows", 1), ("columns", 0)])
def test_scan_filter_residuals_are_sized_and_removed_by_destriping(lines, axis):
    image = BEAM - BEAM.mean(axis=axis, keepdims=True) + WHITE
    curves = curves_of(image, baseline="constant", taper="30,40arcmin")
    assert 0.5 < notes_of(curves)[error_sources.SCAN_FILTER_RESIDUALS].size / (curves.b2_eff[1000] / TRUE - 1) < 1
    corrected = after_remedy(curves, error_sources.SCAN_FILTER_RESIDUALS)
    assert corrected.result.at("b2_eff", 1000) == pytest.approx(TRUE, rel=1e-3) and not corrected.notes
    with pytest.raises(ValueError, match=f"residuals run along the {lines}.*--baseline {lines}"):
        curves_of(image)


def test_a_second_source_is_found_and_left_out():
    curves = curves_of(BEAM + 0.02 * ellipse(X, Y, 10, 10, 0, 28, -19) + WHITE)
    assert notes_of(curves)[error_sources.SECOND_SOURCE].size == pytest.approx(1 - curves.b2_sm[1000] / TRUE, rel=0.2)
    corrected = after_remedy(curves, error_sources.SECOND_SOURCE)
    assert corrected.result.at("b2_eff", 1000) == pytest.approx(TRUE, rel=1e-3) and not corrected.notes
    (changes,) = (response.measured.solid_angle_changes for response in corrected.channel.detectors.responses)
    assert dict(changes) == pytest.approx({"exclude": -0.02}, rel=0.02)
    with pytest.raises(ValueError, match="covers the beam's core"):
        curves_of(BEAM, exclude="3,0,2arcmin")


@pytest.mark.parametrize(
    ("noisy", "level", "kind"),
    [
        ("striped", 2e-3, error_sources.STRIPES),
        ("red", 2e-3, error_sources.CORRELATED_NOISE),
        ("white", 1e-2, error_sources.NOISY_INTEGRAL),
    ],
)
def test_noise_is_named_and_a_remedy_that_is_offered_lowers_the_true_scatter(noisy, level, kind):
    generator, before, later = np.random.default_rng(2), [], []
    for _ in range(16):
        curves = inspected(planet(noisy, level, generator, size=129, baseline="constant"), lmax=1200, angles="uniform")
        if notes_of(curves)[kind].remedy.ready:
            before.append(curves.b2_eff[1000] - TRUE)
            later.append(after_remedy(curves, kind).result.at("b2_eff", 1000) - TRUE)
    assert len(before) > 5 and np.linalg.norm(later) < 0.8 * np.linalg.norm(before)


@pytest.mark.parametrize("widths", [(10, 10), (14, 7)])
@pytest.mark.parametrize("level", [0, 1e-5, 3e-4])
def test_a_clean_map_brings_no_note(widths, level):
    generator = np.random.default_rng(3)
    for corrections in ({}, {"baseline": "plane"}, {"baseline": "rows", "taper": "35,42arcmin"}) * 3:
        notes = notes_of(inspected(planet("white", level, generator, widths=widths, **corrections), lmax=1200))
        # The noisiest map of the wider beam reaches only 3.4 FWHM, and once destriped cannot exclude a wing.
        is_shallow = level == 3e-4 and widths == (14, 7) and "taper" in corrections
        assert set(notes) <= ({error_sources.UNSEEN_WINGS} if is_shallow else set())


def test_power_above_one_is_reported_for_any_kind_of_beam(tmp_path):
    radius = np.linspace(0, 60, 400)
    np.savetxt(tmp_path / "p.txt", np.c_[radius, ellipse(radius, 0, 10, 10) - 0.04 * ellipse(radius, 0, 28, 28)])
    notes = notes_of(inspected(str(tmp_path / "p.txt"), unit="arcmin"))
    assert "cannot exceed 1" in notes[error_sources.NEGATIVE_REGION].text


def test_a_profile_takes_a_wing(tmp_path):
    image, amplitude = aperture(0)
    np.savetxt(tmp_path / "p.txt", np.c_[0.2 * np.arange(61), image[60, 60:]])
    curves, ell = window(str(tmp_path / "p.txt"), unit="arcmin", wing="4,12arcmin", lmax=6000), np.array([100, 3000])
    np.testing.assert_allclose(curves.b2_eff[ell], amplitude(ell) ** 2, rtol=5e-3)


@pytest.mark.parametrize(("name", "power"), [("HITS", 1), ("ERR", -0.5), ("VARIANCE", -1)])
def test_a_negative_map_with_weights(cli, tmp_path, name, power):
    hits = np.where(X > 3, 1.0, 1e4)
    image = 0.01 - BEAM + 0.03 * noise("white", np.random.default_rng(4), 121) / np.sqrt(hits)
    fits.HDUList([fits.PrimaryHDU(image, sky_header(0.8, 121)), fits.ImageHDU(hits**power, name=name)]).writeto(
        "m.fits"
    )
    assert "--invert" in cli("info", "m.fits", status=2).err
    assert name in cli("info", "m.fits", "--invert", "--weight-hdu", "other", status=2).err
    plain, weighted = (
        evaluated("m.fits", invert=True, baseline="constant", **more).channel.detectors.responses[0].measured
        for more in ({}, {"weight_hdu": name})
    )
    assert abs(weighted.fit.fwhm / (10 * np.pi / 10800) - 1) < min(
        2e-4, abs(plain.fit.fwhm / (10 * np.pi / 10800) - 1) / 3
    )
    assert abs(np.mean(weighted.baseline_subtracted.values[:, :20])) < 2e-5


def test_weights_beside_an_array(tmp_path):
    np.savez(tmp_path / "m.npz", beam=np.where(X > 40, 0.3, BEAM), hits=np.where(X > 40, 0, 7))
    assert window(tmp_path / "m.npz", scale="0.8arcmin", weight_hdu="hits").b2_eff[1000] == pytest.approx(
        TRUE, rel=1e-5
    )


def test_a_stack_with_mixed_pixel_sizes_removes_each_maps_pixel_window():
    def pixelled(pixel, size, rms):
        edges = np.diff(erf((np.arange(size + 1) - size / 2) * pixel / (2 / 2.35482) / 2**0.5))
        image = np.outer(edges, edges) / edges.max() ** 2 + np.random.default_rng(0).normal(0, rms, (size, size))
        return bs.beam_from_array(image, f"{pixel}arcmin", name=f"p{size}")

    maps = [pixelled(0.25, 97, 1e-4), pixelled(0.6, 41, 2e-5)]
    curves = window(bs.read_beam(maps, stack=True, remove_map_pixel=True, taper="5,7arcmin"), lmax=6000)
    np.testing.assert_allclose(curves.b2_eff, round_power(curves.ell, 2), rtol=3e-3)


def test_a_taper_through_the_sidelobes_is_not_suggested_and_raises_a_warning():
    night, tight = "example:f150_night2", {"taper": "2.46,3.28arcmin", "baseline_ring": "3.28,5.24arcmin"}
    assert not evaluated(night, corrections="auto", lmax=5000).study.beams[0].corrections.taper
    assert warned(window(night, baseline="rows", lmax=5000, **tight), "--corrections auto")
    x, y = grid(129, 1.0)
    shoulder = bs.beam_from_array(ellipse(x, y, 6, 6) + 0.004 * ellipse(x, y, 24, 24), "1arcmin")
    true, cut = window(shoulder, lmax=2000), window(shoulder, taper="12,16arcmin", lmax=2000)
    (text,) = (warning for warning in cut.warnings if "the taper" in warning)
    stated = float(re.search(r"by ([\d.]+)%", text)[1]) / 100
    assert stated / 2 < cut.b2_eff[2000] / true.b2_eff[2000] - 1 < 2 * stated
    assert not window(shoulder, taper="36,44arcmin", lmax=2000).warnings


@pytest.mark.parametrize(
    ("pixel", "noise_rms", "corrections", "explanation"),
    [
        (1.0, 1e-3, {}, "noise floor exceeds 1% of"),
        (1.0, 1e-3, {"subtract_noise": True}, "noise floor exceeds 10% of"),
        (4.0, 0, {}, "aliasing from the input's sampling exceeds 0.5%"),
        (1.0, 0, {"disc": "9arcmin"}, "disc suppresses the signal"),
    ],
)
def test_the_limit_of_the_signal_is_explained_by_its_cause(pixel, noise_rms, corrections, explanation):
    image = ellipse(*grid(97, pixel), 10, 10) + noise_rms * noise("white", np.random.default_rng(0))
    assert warned(curves_of(image, pixel, 4000, **corrections), explanation)


def test_a_jitter_in_the_wrong_unit_is_queried():
    assert warned(window("gauss:1.3arcmin", jitter="3arcmin"), "unit of --jitter")
    assert not window("gauss:1.3arcmin", jitter="3arcsec").warnings
