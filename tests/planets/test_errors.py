"""Error bars against the true scatter of many maps; stacks; and the modes in exports."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.io import readsav

import beamstudio as bs
from beamstudio.formats.windows.published import read_reference
from beamstudio.planets import error_sources
from beamstudio.study.toml_file import read_study
from tests.planets.coverage import CASES, coverage
from tests.planets.synthetic import noise, planet
from tests.support import ellipse, evaluated, grid, round_power, warned, window, write_beam

ELL = np.array([150, 500, 1000, 1500])
LEVELS = {"white": 8e-3, "striped": 2e-3, "red": 1.5e-3}
TAPERED = {"baseline": "constant", "taper": "30,40arcmin"}


def modes_of(curves):
    return np.array([getattr(curves, name) for name in curves.table().colnames if name.startswith("mode_")])


@pytest.mark.parametrize(("case", "maps"), [*((case, 1) for case in CASES), ("drifting rows, destriped", 3)])
def test_the_quoted_error_covers_the_truth(case, maps):
    """The rms of 16 draws scatters by 18%. `python -m tests.benchmarks planets` takes 100, and larger stacks."""
    assert 0.55 < coverage(case, maps, 16 if maps == 1 else 8) < 1.5


@pytest.mark.parametrize("kind", LEVELS)
def test_an_uncorrected_maps_error_is_its_true_scatter_and_bad_maps_say_so(kind):
    generator = np.random.default_rng(1)
    runs = [
        evaluated(planet(kind, LEVELS[kind], generator), lmax=1000, angles="uniform", errors=True) for _ in range(24)
    ]
    errors = np.array([run.result.at("b2_eff", 1000) - round_power(1000, 10) for run in runs])
    assert 0.65 < np.sqrt(np.mean((errors / [run.result.at("b2_error", 1000) for run in runs]) ** 2)) < 1.4
    biased = [run for run, error in zip(runs, errors, strict=True) if abs(error) > 0.02 * round_power(1000, 10)]
    assert sum(any(note.size for note in run.notes) for run in biased) >= 0.9 * len(biased)


def test_the_error_of_a_mix_of_asymmetric_detectors_on_a_scan():
    generator, settings = np.random.default_rng(5), {"lmax": 1500, "weights": [3, 1], "angles": [0, 50], "errors": True}
    runs = [
        window([planet("white", 4e-3, generator, widths=w, jitter="1arcmin") for w in ((14, 7), (9, 8))], **settings)
        for _ in range(30)
    ]
    ratio = np.median([run.b2_error[ELL] for run in runs], axis=0) / np.std([run.b2_eff[ELL] for run in runs], axis=0)
    assert np.all(np.abs(ratio - 1) < 0.3), ratio


def test_the_approximate_error_matches_the_full_one_and_limits_the_multipole_range():
    beam = planet("red", 1.5e-3, np.random.default_rng(0), **TAPERED)
    quick, full = (evaluated(beam, lmax=1500, errors=errors) for errors in (False, True))
    np.testing.assert_allclose(quick.result.uncertainty.total[ELL], full.result.uncertainty.total[ELL], rtol=0.2)
    fractional_error = full.result.columns["b2_error"] / full.result.columns["b2_eff"]
    assert fractional_error[full.trusted_lmax] == pytest.approx(0.01, rel=0.05) and quick.trusted_lmax == pytest.approx(
        full.trusted_lmax, rel=0.2
    )


def test_the_jackknife_of_ten_maps_covers_the_truth_and_identical_beams_do_not_differ():
    generator, ratios = np.random.default_rng(0), []
    for _ in range(12):
        maps = [planet("striped", 2e-3, generator, size=49, widths=(5, 5)) for _ in range(10)]
        run = evaluated(
            maps,
            stack=True,
            baseline="rows",
            taper="15,20arcmin",
            lmax=1000,
            angles="uniform",
            errors=True,
            tolerance=1e-4,
        )
        ratios.append((run.result.at("b2_eff", 1000) - round_power(1000, 5)) / run.result.at("b2_error", 1000))
        assert not any(note.kind is error_sources.DIFFERING_MAPS or "--stack" in str(note) for note in run.notes)
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.6


def test_a_stack_aligns_scales_and_weighs_its_maps(cli, tmp_path):
    generator = np.random.default_rng(0)
    for at, (pixel, size, level) in enumerate([(1, 91, 1e-5), (1.3, 71, 1e-5), (1, 81, 0.03)]):
        image = ellipse(*grid(size, pixel), 12, 8, 30, *generator.uniform(-4, 4, 2)) + level * noise(
            "white", generator, size
        )
        write_beam(f"mars_{at}.fits", (at + 1) * image, pixel)
    cli("export", "mars_0.fits", "mars_1.fits", "mars_2.fits", "--stack", "--lmax", "1500", "--errors", "-o", "s.toml")
    (stack,) = read_study(tmp_path / "s.toml").beams
    assert (stack.name, len(stack.maps)) == ("mars", 3)
    curves, true = window("s.toml"), window("gauss:12x8arcmin@30deg", lmax=1500)
    np.testing.assert_allclose(curves.b2_mars, true.b2_ms, rtol=2e-4)
    assert 1e-6 < curves.b2_error[1000] / curves.b2_eff[1000] < 2e-4 and len(curves.table().meta["inputs"]) == 4


def test_the_aztec_maps_are_diagnosed_corrected_and_stacked(cli, data):
    maps = readsav(data / "beams/aztec_53701_out_beam_maps.sav")["mapstruct"]
    good = maps[maps["flag"] == 1]
    for name, half in (("odd", good[1::2]), ("even", good[::2])):
        hdus = [fits.PrimaryHDU(np.stack(half["map"]), fits.Header({"PIXSCALE": 4.0}))]
        fits.HDUList([*hdus, fits.ImageHDU(np.stack(half["samplesperbin"]), name="HITS")]).writeto(f"{name}.fits")
    reading = ["--stack", "--scale", "4arcsec", "--weight-hdu", "HITS"]
    assert "--invert" in cli("info", "odd.fits", *reading, status=2).err
    assert "residuals run along the rows" in cli("info", "odd.fits", *reading, "--invert", "--taper", "30,40arcsec").out
    corrections = {
        "baseline": "rows",
        "baseline_ring": "24arcsec",
        "taper": "20,28arcsec",
        "invert": True,
        "weight_hdu": "HITS",
    }
    odd, even = (
        window(f"{n}.fits", stack=True, scale="4arcsec", lmax=80000, errors=True, **corrections)
        for n in ("odd", "even")
    )
    ell = np.arange(10000, 80000, 10000)
    assert np.all(np.abs(odd.b2_eff - even.b2_eff)[ell] < 2 * np.hypot(odd.b2_error, even.b2_error)[ell])
    assert odd.b2_eff.max() < 1.01 and np.all((odd.b2_error / odd.b2_eff)[ell] < 0.1)


@pytest.mark.parametrize(
    ("name", "value", "error", "raised"),
    [
        ("jitter", "1arcmin", "6arcsec", "66arcsec"),
        ("disc", "4arcmin", "1arcmin", "5arcmin"),
        ("time_constant", "30ms", "3ms", "33ms"),
    ],
)
def test_a_stated_error_is_the_change_that_it_makes_to_all_detectors(name, value, error, raised):
    beams, common = ["gauss:12x8arcmin", "gauss:9arcmin"], {"lmax": 1500, "angles": [0, 70], "scan_speed": "1deg/s"}
    common |= {"pixel": "4arcmin", "sweep": "one-way"}
    curves, moved = (
        window(beams, **{name: value, f"{name}_error": error}, **common),
        window(beams, **{name: raised}, **common),
    )
    np.testing.assert_allclose(np.abs(modes_of(curves)), [np.abs(moved.window2**0.5 - curves.window2**0.5)], atol=1e-6)
    np.testing.assert_allclose(curves.b2_error[ELL], np.abs(moved.b2_eff - curves.b2_eff)[ELL], rtol=0.06)


def test_the_modes_hold_the_variance_and_go_into_the_text_after_that_of_epsilon(tmp_path):
    beam = planet("striped", 2e-3, np.random.default_rng(0), **TAPERED)
    settings = {"lmax": 2000, "epsilon": 0.002, "normalise_at": 700, "pixel": "3arcmin"}
    curves = window(beam, errors=True, jitter_error="10arcsec", **settings)
    modes, plain = modes_of(curves), window(beam, **settings)
    far = (np.abs(curves.ell - 700) > 30) & (curves.ell > 10) & (curves.b2_eff > 1e-3)
    from_modes = 2 * np.sqrt(curves.b2_eff / curves.pixel2) * np.linalg.norm(modes, axis=0)
    np.testing.assert_allclose(from_modes[far], curves.b2_error[far], rtol=0.015)
    assert not modes[:, 700].any() and curves.b2_error[700] < 1e-15 and 3 < len(modes) < 25
    curves.write(tmp_path / "w.txt"), plain.write(tmp_path / "plain.txt")
    written = np.loadtxt(tmp_path / "w.txt")
    np.testing.assert_allclose(written[:, :3], np.loadtxt(tmp_path / "plain.txt"), atol=1e-12)
    np.testing.assert_allclose(written[:-1, 2:].T, modes, atol=1e-12)
    error = read_reference(tmp_path / "w.txt").error
    np.testing.assert_allclose(error[ELL], (curves.b2_error / curves.b2_eff)[ELL], rtol=0.015)


def test_detectors_and_splits_that_share_a_map_share_its_noise(cli):
    for at in (0, 1):
        write_beam(f"{at}.fits", ellipse(*grid(97, 1.0), 10, 10) + 5e-3 * noise("white", np.random.default_rng(at)))
    alone, twice, two = (
        window(files, errors=True, lmax=1200).b2_error[1000]
        for files in (["0.fits"], ["0.fits"] * 2, ["0.fits", "1.fits"])
    )
    assert twice == pytest.approx(alone, rel=1e-6) and two == pytest.approx(alone / 2**0.5, rel=0.1)
    for at, expected in enumerate((alone, two)):
        cli("export", f"{at}.fits", "-o", f"{at}.toml")
        cli("export", "0.fits", "--cross", f"{at}.toml", "--errors", "--lmax", "1200", "-o", "x.ecsv")
        assert Table.read("x.ecsv")["b2_error"][1000] == pytest.approx(expected, rel=0.05)


def test_acts_own_modes_are_read(data):
    path = data / "windows/coadd_pa5_f090_night_beam_tform_jitter_cmb.txt"
    _, amplitude, *modes = np.loadtxt(path)[3000]
    assert read_reference(path).error[3000] == pytest.approx(2 * np.linalg.norm(modes) / amplitude)
    assert read_reference(data / "windows/spt3g_B_ell_300_4100.txt").error is None


def test_a_map_with_no_beam_is_left_out_with_a_warning():
    generator = np.random.default_rng(0)
    maps = [planet("white", 1e-3, generator) for _ in range(3)]
    cloudy = bs.beam_from_array(noise("white", generator), "1arcmin", name="cloudy")
    curves = window([*maps, cloudy], stack=True, lmax=1200)
    assert warned(curves, "cloudy could not be stacked") and curves.b2_eff[1000] == pytest.approx(
        round_power(1000, 10), rel=5e-3
    )


@pytest.mark.parametrize(
    ("wings", "corrections"),
    [
        (0, {"baseline": "constant", "baseline_ring": "70,73arcmin"}),
        (0, {"baseline": "plane", "baseline_ring": "118,122arcmin"}),
        (0, {"baseline": "rows", "baseline_ring": "88,90arcmin"}),
        (3e-3, {"wing": "66,88arcmin"}),
    ],
)
def test_the_error_is_accurate_for_a_thin_ring_and_for_a_wing_with_no_baseline(wings, corrections):
    generator, (x, y) = np.random.default_rng(2), grid(121, 1.5)
    radius = np.maximum(np.hypot(x, y), 1)
    beam = ellipse(x, y, 32, 28, 20) - wings * np.expm1(-((radius / 30) ** 6)) * (50 / radius) ** 3
    maps = (bs.beam_from_array(beam + generator.normal(0, 5e-4, x.shape), "1.5arcmin") for _ in range(30))
    trials = [window(beam, angles="uniform", errors=True, lmax=200, **corrections) for beam in maps]
    quoted = np.sqrt(np.mean([curves.b2_error[150] ** 2 for curves in trials]))
    assert 1 / 1.4 < quoted / np.std([curves.window2[150] for curves in trials]) < 1.5
