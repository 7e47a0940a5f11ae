"""`--corrections auto` finds the true window, says what it did, and leaves a clean beam alone."""

import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from beamstudio.beam.corrections import Corrections
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.inputs.channels import MIXED_CHANNELS
from beamstudio.study import example, season
from beamstudio.study.remedies import apply_remedy
from beamstudio.study.toml_file import read_study
from tests.planets.synthetic import planet
from tests.planets.telescope import Optics, observe, true_b2
from tests.support import evaluated, grid, window

RINGED = Optics(rings=((12, 0.8, 0.01, 0.5),))
CASES = {
    "offset": (Optics(), {"white": 3e-5}, {"offset": 1e-3}, ("constant",)),
    "stripes": (RINGED, {"white": 3e-5, "striped": 1e-3}, {}, ("rows",)),
    "columns": (Optics(), {"white": 3e-5, "striped": 1e-3}, {"angle": 0, "depth": 6}, ("columns",)),
    "atmosphere": (Optics(), {"white": 3e-5, "atmosphere": 1e-4}, {}, ("constant", "plane")),
    "line filter": (Optics(), {"white": 3e-5}, {"scan_filter": (0, 0)}, ("rows",)),
}


def error_at_2000(evaluation, optics):
    return evaluation.result.at("b2_eff", 2000) / true_b2(optics, (2000,))[0] - 1


@pytest.mark.parametrize("name", CASES)
def test_the_choice_fits_the_fault_and_its_error_covers_the_truth(name):
    optics, levels, observing, baselines = CASES[name]
    beam = observe(optics, np.random.default_rng(1), levels, **observing)
    evaluation = evaluated(beam, corrections="auto", angles="uniform", lmax=2000, errors=True)
    chosen = evaluation.study.beams[0].corrections
    assert chosen.baseline in baselines and chosen.wing and chosen.corrections == "none"
    sigma = evaluation.result.at("b2_error", 2000) / evaluation.result.at("b2_eff", 2000)
    assert abs(error_at_2000(evaluation, optics)) < 3 * sigma < 0.03
    assert not any("corrections" in note.remedy.ready for note in evaluation.notes)


@pytest.mark.parametrize("name", ["offset", "stripes", "atmosphere"])
def test_the_remedy_lowers_the_true_error_and_a_stated_bias_is_within_a_factor_of_two(name):
    (optics, levels, observing, _), generator, before, after = CASES[name], np.random.default_rng(2), [], []
    for _ in range(5):
        beam = observe(optics, generator, levels, size=81, pixel=0.5, **observing | {"offset": 1e-4})
        evaluation = evaluated(beam, angles="uniform", lmax=2000)
        note = next(note for note in evaluation.notes if note.remedy.ready)
        before.append(error_at_2000(evaluation, optics))
        after.append(error_at_2000(evaluate(apply_remedy(evaluation.study, note)), optics))
        if "is biased by" in note.text:
            assert 0.5 < note.size / abs(before[-1]) < 2
    assert np.linalg.norm(after) < 0.5 * np.linalg.norm(before)


def test_a_clean_map_and_a_model_are_left_alone():
    generator = np.random.default_rng(0)
    beams = [planet("white", level, generator, widths=(6, 5)) for level in (0, 1e-5, 1e-4)]
    evaluation = evaluated([*beams, "gauss:6arcmin"], corrections="auto", lmax=1000)
    assert all(beam.corrections == Corrections() for beam in evaluation.study.beams)
    (choice,) = evaluation.channel.choices
    assert "left as it is" in str(choice)


def test_sidelobes_are_not_taken_for_noise():
    optics, generator = Optics(rings=((10, 0.6, 0.02, 0),), spots=((15, -15, 0.8, 0.01),)), np.random.default_rng(0)
    maps = [observe(optics, generator, {"white": 1e-4}) for _ in range(4)]
    evaluation = evaluated(maps, stack=True, corrections="auto", angles="uniform", lmax=2000)
    assert abs(error_at_2000(evaluation, optics)) < 3e-3 and evaluation.budget.accurate_to == 2000


def test_what_the_user_gives_is_kept():
    beam = observe(Optics(), np.random.default_rng(0), {"white": 3e-5, "striped": 1e-3})
    (chosen,) = evaluated(beam, corrections="auto", wing="6,14arcmin", jitter="3arcsec", lmax=2000).study.beams
    assert (chosen.corrections.baseline, chosen.corrections.wing, chosen.corrections.jitter) == (
        "rows",
        "6,14arcmin",
        "3arcsec",
    )


def test_one_command_takes_the_example_season_to_its_true_window(cli, tmp_path):
    cli("example", "season", "--season")
    said = cli("export", "season/study.toml", "--corrections", "auto", "-o", "chosen.toml").out
    assert "destriped along the rows" in said and "fitted a 1/θ³ wing" in said and "left out f150_night6" in said
    study = read_study(tmp_path / "chosen.toml")
    assert [entry.name for entry in study.map_inputs() if not entry.enabled] == ["f150_night6"]
    assert "auto" not in [beam.corrections.corrections for beam in study.beams]
    wide = [season.true_beam(example.recipe()["season"], name, *grid(321, 0.25)) for name in ("f150", "f220")]
    true = window(
        [bs.beam_from_array(image, "0.25arcmin", wing="20,39arcmin") for image in wide], angles="uniform", lmax=5000
    )
    evaluation = evaluate(study)
    assert evaluation.result.at("b2_eff", 5000) == pytest.approx(true.b2_eff[5000], rel=5e-3)
    assert [note.kind for note in evaluation.notes if note.size != 0] == [MIXED_CHANNELS]


def test_a_study_may_ask_for_it_and_the_export_records_the_choices(cli, tmp_path):
    (tmp_path / "s.toml").write_text('format = 1\ncorrections = "auto"\n[[beams]]\nsource = "example:f150_night2"\n')
    cli("export", "s.toml", "--lmax", "1000", "-o", "w.ecsv")
    assert "in solid angle" in Table.read("w.ecsv").meta["corrections"][0]


def test_spire_is_accurate_further_and_has_no_atmosphere(data):
    before, after = (
        window(data / "beams/SPIRE_250_Small.fits.gz", angles="uniform", lmax=4000, corrections=mode)
        for mode in ("none", "auto")
    )
    assert after.accurate_to > 2 * before.accurate_to and "atmosphere" not in str(before.warnings + after.warnings)


@pytest.mark.parametrize(
    ("name", "scale"), [("herschel-pacs160-vesta.fits", "2.4arcsec"), ("irac_ch4_flight.fits", None)]
)
def test_a_small_deep_map_is_not_made_worse_and_no_remedy_is_offered_twice(data, name, scale):
    before, after = (
        evaluated(data / "beams" / name, scale=scale, angles="uniform", corrections=mode) for mode in ("none", "auto")
    )
    assert after.budget.accurate_to >= before.budget.accurate_to
    assert not any("corrections" in note.remedy.ready for note in after.notes)
