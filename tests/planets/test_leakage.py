"""Leakage beams from a planet's T, Q and U maps, against analytic beams and a simulation by sotodlib."""

import numpy as np
import pytest

from beamstudio.beam.source_spectra import COMPONENTS
from beamstudio.cli.main import main
from beamstudio.evaluation.inputs.detectors import detectors
from beamstudio.evaluation.polarised.planet_leakage import planet_leakages
from beamstudio.study.build import build_study
from tests.planets.polarised_telescope import observe, stokes_maps, true_gamma, write, write_season
from tests.planets.telescope import FWHM, Optics, true_b2
from tests.support import SIGMA, grid, round_power, window

ELL = np.array([100, 1000, 3000, 6000])
CUBE = stokes_maps(*(axis - 0.13 for axis in grid(41, 0.4)))


def gamma_of(curves):
    return (curves.gamma_te + 1j * curves.gamma_tb)[ELL]


def leakage_of(source, **options):
    """The first detector's leakage, without the cost of a beam matrix."""
    study = build_study([str(source)], {"lmax": 6000, **options})
    return planet_leakages(study.beams, detectors(study), [0])[0]


def measured_gamma(source, **options):
    return [1, 1j] @ leakage_of(source, **options).gamma(np.sqrt(ELL * (ELL + 1.0)))


@pytest.mark.parametrize(
    "options", [{}, {"hwp": True, "angles": [10, 50]}, {"angles": [0, 50, 70], "pol_angles": [20]}]
)
def test_the_leakage_beams_and_the_beam_matrix_agree_with_the_truth(tmp_path, options):
    curves = window(write(tmp_path / "mars.fits", CUBE), polarised=True, lmax=6000, **options)
    np.testing.assert_allclose(gamma_of(curves), true_gamma(ELL), rtol=1e-3)
    from_matrix = ((curves.w_tt_te + 1j * curves.w_tt_tb)[ELL]) / curves.w_te_te[ELL]
    np.testing.assert_allclose(from_matrix, true_gamma(ELL), rtol=1e-3)
    assert curves.w_tt_bb[3000] == pytest.approx(true_gamma(3000).imag ** 2 * round_power(3000, FWHM), rel=2e-3)


def test_a_uniform_leakage_is_a_differential_gain(tmp_path):
    """Q = εT gives T → B power of ε²/2 at one orientation, and no γ. Cross-linking at 90° cancels it."""
    path = write(tmp_path / "mars.fits", np.multiply.outer([1, 0.01, 0], CUBE[0]))
    curves = window(path, polarised=True, lmax=3000)
    assert curves.w_tt_bb[2000] / curves.w_tt_tt[2000] == pytest.approx(0.01**2 / 2, rel=1e-3)
    assert abs(curves.gamma_te).max() < 1e-6 and curves.delta_r > 0.1
    assert abs(window(path, polarised=True, lmax=3000, angles=[0, 90]).w_tt_bb).max() < 1e-12


def test_conventions_and_containers(tmp_path):
    truth = true_gamma(ELL)
    np.save(tmp_path / "mars.npy", CUBE)
    cases = [
        (write(tmp_path / "iau.fits", CUBE * [[[1]], [[1]], [[-1]]], POLCONV="IAU"), {}, truth),
        (write(tmp_path / "labelled.fits", CUBE, CTYPE3="STOKES", POLCCONV="COSMO"), {}, truth),
        (write(tmp_path / "east_right.fits", CUBE[..., ::-1], CDELT1=0.4 / 60), {}, truth),
        (write(tmp_path / "negative.fits", -CUBE), {"invert": True}, truth),
        (write(tmp_path / "strong.fits", CUBE * [[[1]], [[100]], [[100]]]), {"stokes": "source"}, 100 * truth),
        (tmp_path / "mars.npy", {"scale": "0.4arcmin", "disc": "30arcsec"}, truth),
    ]
    for path, options, expected in cases:
        np.testing.assert_allclose(measured_gamma(path, **options), expected, rtol=1e-3, err_msg=path.name)


def test_a_filter_is_undone_and_the_wing_is_counted_in_t(tmp_path):
    optics = Optics()
    cube = observe(np.random.default_rng(0), {"striped": 0.01}, size=101, optics=optics, scan_filter=(3, 6))
    path = write(tmp_path / "mars.fits", cube)
    gamma = measured_gamma(path, filter_order=3, filter_mask="6arcmin", wing="6,18arcmin")
    radius = np.arange(0.005, 3000, 0.01)
    core_fraction = (FWHM * SIGMA) ** 2 / (0.01 * radius @ optics(radius, 0 * radius))
    expected = true_gamma(ELL) * core_fraction * np.sqrt(round_power(ELL, FWHM) / true_b2(optics, tuple(ELL)))
    assert core_fraction < 0.98
    np.testing.assert_allclose(gamma, expected, rtol=3e-3)


@pytest.mark.parametrize(("maps", "trials"), [(1, 8), (3, 3)])
def test_the_errors_cover_the_scatter(tmp_path, maps, trials):
    """A short version of the runs in docs/reference/validation.md."""
    ell, deviations = np.array([1000, 3000, 4500, 6000]), []
    k, truth = np.sqrt(ell * (ell + 1.0)), true_gamma(ell)
    for seed in range(trials):
        write_season(tmp_path, maps, {"white": 3e-4, "1/f": 1e-3}, seed, size=41)
        leakage = leakage_of(tmp_path, stack=True, baseline="rows", taper="4,6arcmin")
        sigma = [np.linalg.norm(modes, axis=0) for modes in leakage.gamma_errors(k)]
        deviations.append((leakage.gamma(k) - [truth.real, truth.imag]) / sigma)
    assert 0.6 < np.sqrt(np.mean(np.square(deviations))) < 1.5


def test_the_jackknife_of_many_maps_is_the_error_of_their_mean(tmp_path):
    """Noiseless maps have equal weights, so if their leakages differ, σ is the textbook standard error."""
    sizes = np.random.default_rng(0).normal(1, 0.2, 12)
    for night, size in enumerate(sizes):
        write(tmp_path / f"mars{night}.fits", CUBE * [[[1]], [[size]], [[size]]])
    leakage, k, truth = leakage_of(tmp_path, stack=True), np.array([3000.5]), true_gamma(3000).real
    assert leakage.gamma(k)[0, 0] == pytest.approx(truth * sizes.mean(), rel=1e-3)
    assert np.linalg.norm(leakage.gamma_errors(k)[0]) == pytest.approx(-truth * sizes.std(ddof=1) / 12**0.5, rel=0.01)


def test_a_season_is_exported_with_its_error_modes(tmp_path):
    season = write_season(tmp_path / "season", 2, {"white": 1e-4}, size=51)
    arguments = ["export", str(season), "--stack", "--corrections", "auto", "--polarised", "--errors", "--lmax", "6000"]
    assert main([*arguments, "--format", "leakage", "-o", str(tmp_path / "t2e.txt")]) == 0
    curves = window(season, stack=True, corrections="auto", polarised=True, errors=True, lmax=6000)
    for field, truth in zip("eb", (true_gamma(ELL).real, true_gamma(ELL).imag), strict=True):
        ell, gamma, *modes = np.loadtxt(tmp_path / f"t2{field}.txt")[:-1].T
        sigma = getattr(curves, f"gamma_t{field}_error")
        np.testing.assert_array_equal(ell, curves.ell)
        np.testing.assert_allclose(gamma, getattr(curves, f"gamma_t{field}"), rtol=1e-9)
        np.testing.assert_allclose(np.linalg.norm(modes, axis=0)[ELL], sigma[ELL], rtol=0.01)
        assert np.all(np.abs(gamma[ELL] - truth) < 4 * sigma[ELL])


def test_sotodlibs_map_gives_the_leakage_that_was_simulated(data):
    path = data / "generated/sotodlib_sim_f090_solved.fits"
    leakage, k = leakage_of(path, taper="4.5,5.5arcmin"), np.array([3000.5])
    gamma, sigma = leakage.gamma(k)[:, 0], [np.linalg.norm(modes) for modes in leakage.gamma_errors(k)]
    assert np.all(np.abs(gamma - [-2.747e-3, -1.099e-3]) < 1.5 * np.array(sigma)) and max(sigma) < 3e-5
    # What somapy 0.0.3 gives within 5′.
    np.testing.assert_allclose(gamma, [-2.746e-3, -1.088e-3], rtol=0.01)


def test_the_leakage_beams_are_converted_across_the_band_with_their_errors(tmp_path):
    """At ν the maps are those at 135 GHz, narrower by (ν/135)^(α/2), so γ B is summed over the band as B is."""
    nu = np.linspace(127.5, 172.5, 201)

    def truth(index):
        scaled = np.sqrt(np.outer(ELL * (ELL + 1.0), (135 / nu) ** index) + 0.25) - 0.5
        signal = np.sqrt(round_power(scaled, FWHM)) * COMPONENTS["dust"].intensity(nu)
        return np.trapezoid(true_gamma(scaled) * signal) / np.trapezoid(signal)

    band = {"passband": "150GHz,30%", "measured_on": "135GHz", "component": "dust", "beam_index_error": 0.2}
    leakage, k = leakage_of(write(tmp_path / "mars.fits", CUBE), **band), np.sqrt(ELL * (ELL + 1.0))
    np.testing.assert_allclose([1, 1j] @ leakage.gamma(k), truth(2), rtol=2e-3)
    sigma = np.linalg.norm(leakage.gamma_errors(k)[0], axis=0)
    np.testing.assert_allclose(sigma, np.abs((truth(2.2) - truth(2)).real), rtol=0.05)
