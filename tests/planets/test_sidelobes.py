"""The wing model keeps what it does not explain, and a stated filter is undone. Truths come from direct sums."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.ndimage import affine_transform
from scipy.special import j0

import beamstudio as bs
from beamstudio.planets import error_sources, stacks, wing
from beamstudio.planets.map_corrections import CorrectionOperator
from beamstudio.planets.regions import CorrectionRegions, Feature, ScanFilter
from beamstudio.study.toml_file import read_study
from tests.planets.telescope import FWHM, Optics, filtered, observe, true_b2
from tests.support import ARCMIN, SIGMA, evaluated, grid, window, write_beam

ELL = (300, 2000, 6000)
QUIET = {"white": 1.5e-5, "drifting": 4e-6}
WING = {"wing": "5,15arcmin", "baseline": "constant"}
SIDELOBES = {
    "ring in the blend": Optics(rings=((8, 0.8, 0.01, 0),)),
    "ring in the fit": Optics(rings=((11.5, 0.8, 0.01, 0),)),
    "ring outside": Optics(rings=((17, 0.8, 0.01, 0),)),
    "lopsided": Optics(rings=((13, 1.5, 0.01, 1),)),
    "compact": Optics(spots=((9, -12, 1, 0.01),)),
    "broad": Optics(spots=((-10, 6, 3, 0.01),)),
}


def analysed(beams, optics, **options):
    """The largest fractional error in B², the measured beam, and the evaluation."""
    evaluation = evaluated(beams, angles="uniform", lmax=ELL[-1], **options)
    error = evaluation.result.columns["b2_eff"][list(ELL)] / true_b2(optics, ELL) - 1
    return np.abs(error).max(), evaluation.channel.detectors.responses[0].measured, evaluation


@pytest.mark.parametrize("name", SIDELOBES)
def test_a_sidelobe_is_kept_and_reported(name):
    beam = observe(SIDELOBES[name], np.random.default_rng(0), QUIET, offset=1e-3)
    error, measured, evaluation = analysed(beam, SIDELOBES[name], **WING)
    brightest = measured.wing_report.features[0]
    assert error < 3e-3 and brightest.flux_fraction == pytest.approx(0.01, rel=0.25)
    assert brightest.is_ring == bool(SIDELOBES[name].rings)
    assert any(str(brightest) in note.text for note in evaluation.notes)


def test_a_compact_feature_of_one_map_may_be_a_source_and_can_be_masked():
    beam = observe(SIDELOBES["compact"], np.random.default_rng(0), QUIET)
    error, _, evaluation = analysed(beam, Optics(), **WING)
    (note,) = (note for note in evaluation.notes if note.kind is error_sources.SECOND_SOURCE)
    assert 0.5 < note.size / error < 2 and analysed(beam, Optics(), **WING, **note.remedy.ready)[0] < 1e-3


def test_a_map_that_follows_the_model_has_no_feature_and_a_good_fit():
    generator = np.random.default_rng(0)
    reports = [analysed(observe(Optics(), generator, QUIET), Optics(), **WING)[1].wing_report for _ in range(6)]
    chi2, freedom = np.sum([report.fit for report in reports], axis=0)
    assert not any(report.features for report in reports) and 0.5 < chi2 / freedom < 1.7


def test_a_profile_keeps_its_sidelobe(tmp_path):
    optics, radius = SIDELOBES["ring outside"], np.arange(0, 30, 0.1)
    np.savetxt(tmp_path / "profile.txt", np.c_[radius, optics(radius, 0 * radius)])
    assert analysed(str(tmp_path / "profile.txt"), optics, unit="arcmin", wing="5,15arcmin")[0] < 5e-4


@pytest.mark.parametrize("index", [2.5, 4])
def test_the_error_of_a_wing_with_another_power_law_covers_the_truth(index):
    optics = Optics(index=index)
    beam = observe(optics, np.random.default_rng(0), {"white": 3e-6})
    error, _, evaluation = analysed(beam, optics, errors=True, **WING)
    quoted = evaluation.result.at("b2_error", 2000) / evaluation.result.at("b2_eff", 2000)
    assert error < 1.5 * quoted < 5 * error + 3e-3
    assert any("not as the model's" in note.text for note in evaluation.notes)


def test_the_transform_of_any_power_law_is_its_integral():
    def integrand(theta, k):
        return 2 * np.pi * theta * j0(k * theta) * float(1 - wing.data_fraction(theta, (1, 3))) * theta**-2.5

    exact = [quad(integrand, 1, 2, (0,))[0] + 4 * np.pi / np.sqrt(2), quad(integrand, 1, 900, (0.5,), limit=2000)[0]]
    np.testing.assert_allclose(wing.hankel_transform(np.array([0, 0.5]), (1, 3), 2.5), exact, atol=5e-3)


@pytest.mark.parametrize(("order", "mask", "angle"), [(3, 8, 90), (5, 5, 90), (3, 8, 62), (2, 3, -20), (3, 8, 0)])
def test_a_stated_filter_is_undone(order, mask, angle):
    optics, quiet = SIDELOBES["ring in the fit"] if order == 3 else Optics(), {"white": 3e-6}
    beam = observe(optics, np.random.default_rng(0), quiet, scan_filter=(order, mask), angle=angle)
    stated = {"filter_order": order, "filter_mask": f"{mask}arcmin", "filter_angle": f"{angle}deg"}
    assert analysed(beam, optics, **stated)[0] < 3e-3 < analysed(beam, optics, **WING)[0]
    if angle % 90:
        assert analysed(beam, optics, **stated | {"filter_angle": f"{-angle}deg"})[0] > 3e-3


def test_an_unstated_filter_is_warned_of_and_the_summary_says_what_is_assumed():
    beam = observe(Optics(), np.random.default_rng(0), QUIET, scan_filter=(3, 8))
    unstated, stated = (analysed(beam, Optics(), **WING, **options)[2] for options in ({}, {"filter_order": 3}))
    assert any("--filter-order" in str(note) and note.size != 0 for note in unstated.notes)
    assert "assumed to be unfiltered" in bs.Curves(unstated).verdict
    assert "unfiltered" not in bs.Curves(stated).verdict + window("gauss:10arcmin").verdict
    assert not any(note.kind is error_sources.UNSTATED_FILTER for note in stated.notes)


def test_each_map_of_a_stack_has_its_own_filter():
    generator, optics = np.random.default_rng(0), SIDELOBES["ring in the fit"]
    maps = [
        observe(
            optics,
            generator,
            QUIET,
            scan_filter=(order, 8),
            angle=angle,
            filter_order=order,
            filter_angle=f"{angle}deg",
        )
        for order, angle in ((3, 90), (1, 0), (2, 50), (3, 125))
    ]
    error, measured, _ = analysed(maps, optics, stack=True)
    assert error < 3e-3 and measured.wing_report.features[0].flux_fraction == pytest.approx(0.01, rel=0.2)


def test_planets_of_different_sizes_are_stacked_from_a_study(tmp_path, cli):
    x, y = grid(81, 0.2)
    radius, azimuth = np.sqrt((np.arange(24) + 0.5) / 24), np.linspace(0, 2 * np.pi, 16, endpoint=False)
    text = 'format = 1\nangles = "uniform"\nlmax = 9000\n[[beams]]\n'
    for diameter in (0.05, 0.3, 0.5, 0.75):
        points = (diameter / 2 * radius[:, None] * np.exp(1j * azimuth)).ravel()
        image = sum(np.exp(-0.5 * np.abs(x + 1j * y - point) ** 2 / (FWHM * SIGMA) ** 2) for point in points)
        write_beam(f"{diameter}.fits", image, 0.2)
        text += f'[[beams.maps]]\nsource = "{diameter}.fits"\ndisc = "{diameter}arcmin"\n'
    (tmp_path / "study.toml").write_text(text)
    curves = window("study.toml", errors=True)
    true = np.exp(-curves.ell * (curves.ell + 1.0) * (FWHM * SIGMA * ARCMIN) ** 2)
    np.testing.assert_allclose(curves.b2_eff, true, rtol=1e-3)
    assert (curves.b2_error / true).max() < 1e-3 and not curves.warnings
    cli("export", "study.toml", "-o", "again.toml")
    assert [str(each.corrections.disc) for each in read_study(tmp_path / "again.toml").map_inputs()][1] == "0.3arcmin"


@pytest.mark.parametrize("scan_filter", [None, ScanFilter(3, None), ScanFilter(2, 0.7)])
def test_the_kernels_are_the_transpose_with_features_and_filters(scan_filter):
    generator, (x, y), k = np.random.default_rng(1), grid(41, 1.0), np.array([0, 0.4])
    features = (Feature(0, 0, 15, 1, 1, True), Feature(8, -7, 0, 2, 1, True))
    regions = CorrectionRegions("rows" if scan_filter else "plane", None, None, (6, 14), (), scan_filter, features)
    operator = CorrectionOperator(regions, x - 1.3, y + 2, 1.0, generator.uniform(0.5, 2, x.shape))
    values, test = generator.standard_normal((2, *x.shape))
    background = operator.fit_background(values)
    corrected = operator.apodised(values - background.baseline, background.wing_height)
    direct = np.tensordot(j0(k[:, None, None] * operator.radius), corrected, 2)
    direct += background.wing_height * wing.hankel_transform(k, (6, 14))
    np.testing.assert_allclose(np.tensordot(operator.kernels(k, 1.0), values, 2), direct, rtol=1e-9)
    assert np.vdot(operator.residual_kernels(test[None]), values) == pytest.approx(
        np.vdot(test, operator.residual(values))
    )


def test_a_filter_needs_its_order_and_room_for_a_wing():
    image = filtered(Optics()(*grid(25, 0.4)), 0.4, 1, 4)
    with pytest.raises(ValueError, match="Give --filter-order too"):
        window(bs.beam_from_array(image, "0.4arcmin", filter_mask="4arcmin", baseline="constant"))
    with pytest.raises(ValueError, match=r"too small.*--taper"):
        window(bs.beam_from_array(image, "0.4arcmin", filter_order=1))


@pytest.mark.parametrize("order", [1, 5])
def test_shifting_one_axis_at_a_time_is_scipys_spline(order):
    values, offsets = np.random.default_rng(0).standard_normal((30, 37)), np.array([-2.3, 4.6])
    expected = affine_transform(values, np.eye(2), offsets, (32, 28), order=order, mode="nearest")
    np.testing.assert_allclose(stacks._shift(values, offsets, (32, 28), order), expected, atol=1e-4)
