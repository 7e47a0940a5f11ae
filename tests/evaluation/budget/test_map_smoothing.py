"""A map's own pixel and its planet's disc, on synthetic maps that are binned from finer samples of a known beam."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import ncx2

import beamstudio as bs
from beamstudio.beam.provenance import planet_named_in
from beamstudio.study.example import season_study, write_map
from tests.support import SIGMA, grid, round_power, warned, window, write_beam

FWHM, PIXEL, SIZE, FINE, LMAX = 3.0, 0.8, 31, 9, 5000
JUPITER = 50.1 / 60
ELL = np.arange(LMAX + 1)
TRUTH = round_power(ELL, FWHM)


@cache
def observed(diameter=0.0, binned=True, seed=0):
    """A Gaussian over a disc is the chance that a point drawn from it lies in the disc: a non-central χ²."""
    fine, sigma = FINE if binned else 1, FWHM * SIGMA
    squares, index = np.unique((np.hypot(*grid(SIZE * fine, PIXEL / fine)) / sigma) ** 2, return_inverse=True)
    profile = ncx2.cdf((diameter / 2 / sigma) ** 2, 2, squares) if diameter else np.exp(-squares / 2)
    means = profile[index].reshape(SIZE, fine, SIZE, fine).mean(axis=(1, 3))
    return means / means.max() + np.random.default_rng(seed).normal(0, 2e-6, means.shape)


def curves_of(folder, name, image, header=(), **keywords):
    return window(write_beam(folder / name, image, PIXEL, **dict(header)), lmax=LMAX, **keywords)


def true_bias(curves):
    return np.abs(TRUTH / curves.window2[: LMAX + 1] - 1)


def sources(curves):
    return " ".join(curves.error_budget["source"])


def test_the_limit_is_true_whether_or_not_the_map_is_binned(tmp_path):
    unstated = curves_of(tmp_path, "a.fits", observed(), disc=0)
    assert unstated.accurate_to == pytest.approx(np.argmax(true_bias(unstated) > 0.01), rel=0.02)
    assert "Limited by the beam map's own pixel" in unstated.verdict and not unstated.warnings
    assert unstated.error_budget.meta["total"][4000] == pytest.approx(true_bias(unstated)[4000], rel=0.03)

    assert warned(curves_of(tmp_path, "c.fits", observed(), {"DATE-OBS": "2024-05-01"}), "--point-sampled")

    removed = curves_of(tmp_path, "a.fits", observed(), disc=0, remove_map_pixel=True)
    sampled = curves_of(tmp_path, "b.fits", observed(binned=False), disc=0, point_sampled=True)
    for stated in (removed, sampled):
        assert stated.accurate_to == LMAX and true_bias(stated).max() < 0.01 and "source" not in stated.verdict
    with pytest.raises(ValueError, match="not both"):
        window("gauss:3arcmin", point_sampled=True, remove_map_pixel=True)


def test_a_named_planet_counts_at_its_largest_and_brings_warnings(tmp_path):
    by_name = curves_of(tmp_path, "jupiter_3.fits", observed(JUPITER))
    assert by_name.accurate_to == pytest.approx(np.argmax(true_bias(by_name) > 0.01), rel=0.02)
    assert warned(by_name, "--disc 0") and warned(by_name, "--point-sampled")

    by_header = curves_of(tmp_path, "a.fits", observed(JUPITER), {"OBJECT": "JUPITER"}, remove_map_pixel=True)
    assert by_header.accurate_to == pytest.approx(np.argmax(true_bias(by_header) > 0.01), rel=0.03)
    assert "Limited by the disc of Jupiter" in by_header.verdict

    stated = curves_of(tmp_path, "jupiter.fits", observed(JUPITER), disc="50.1arcsec", remove_map_pixel=True)
    assert stated.accurate_to == LMAX and true_bias(stated).max() < 0.01 and not stated.warnings
    assert not curves_of(tmp_path, "neptune.fits", observed(), remove_map_pixel=True).warnings


def test_normalising_moves_the_limit_as_it_moves_the_bias(tmp_path):
    curves = curves_of(tmp_path, "jupiter.fits", observed(JUPITER), normalise_at=800)
    ratio = TRUTH / curves.window2[: LMAX + 1]
    assert curves.accurate_to == pytest.approx(np.argmax(ratio / ratio[800] > 1.01), rel=0.02)


def test_an_unnamed_source_is_told_with_the_diameter_that_would_use_up_the_tolerance(tmp_path):
    curves = curves_of(tmp_path, "a.fits", observed(binned=False), point_sampled=True)
    assert "a diameter of 16″ would use up" in curves.verdict and "warning" not in curves.verdict
    assert not curves.warnings
    smoothed = curves_of(tmp_path, "b.fits", observed(16.4 / 60, binned=False), point_sampled=True)
    assert true_bias(smoothed)[curves.accurate_to] == pytest.approx(0.01, rel=0.05)


def test_a_stack_counts_only_the_maps_whose_disc_is_not_given(tmp_path):
    for name, diameter, seed in (("jupiter", JUPITER, 1), ("quasar", 0.0, 2)):
        write_beam(tmp_path / f"{name}.fits", observed(diameter, seed=seed), PIXEL)

    def stack(of_jupiter, of_detector=""):
        maps = (
            f'[[beams.maps]]\nsource = "quasar.fits"\ndisc = 0\n[[beams.maps]]\n{of_jupiter}\nsource = "jupiter.fits"'
        )
        (tmp_path / "study.toml").write_text(f"format = 2\n[[beams]]\nremove_map_pixel = true\n{of_detector}\n{maps}")
        return window(tmp_path / "study.toml", lmax=LMAX)

    unstated = stack("")
    assert "Jupiter" in sources(unstated) and "size of the source" not in sources(unstated)
    (size,) = (row["size"] for row in unstated.error_budget if "Jupiter" in row["source"])
    assert size[3000] == pytest.approx(true_bias(unstated)[3000], rel=0.1)
    assert np.array_equal(stack("disc = 0", 'disc = "1arcmin"').window2, unstated.window2)


def test_the_statement_is_saved_and_a_later_one_replaces_it(tmp_path, cli):
    write_beam("a.fits", observed(), PIXEL)
    assert "own pixel" in cli("export", "a.fits", "-o", "a.txt").out.splitlines()[1]
    cli("export", "a.fits", "--point-sampled", "--disc", "0", "--lmax", 3000, "-o", "study.toml")
    printed = cli("export", "study.toml", "-o", "b.txt").out.splitlines()
    assert printed[1:] == ["Window accurate to 1% up to ℓ = 3000, the end of its range."]
    assert window("study.toml", remove_map_pixel=True).window2[3000] > 1.03 * window("study.toml").window2[3000]


def test_models_and_the_examples_have_neither_error(tmp_path):
    write_map(tmp_path / "uranus1.fits", observed(binned=False), PIXEL)
    model = bs.beam_from_array(np.exp(-(np.hypot(*grid(SIZE, 0.5)) ** 2) / 2), "1arcmin")
    for beam in (tmp_path / "uranus1.fits", model, season_study().beams[0].maps[0].source):
        found = sources(window(beam, lmax=500))
        assert "own pixel" not in found and "not specified" not in found


def test_a_planet_is_named_by_a_whole_word():
    names = ("uranus3_f090.fits", "MarsMap.fits", "2019-SATURN", "marsden.fits", "grammars.fits")
    assert list(map(planet_named_in, names)) == ["Uranus", "Mars", "Saturn", "", ""]
