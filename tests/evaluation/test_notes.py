"""Warnings: their order, their sizes, and whether their remedies work."""

import ast
import re
from pathlib import Path

import pytest

import beamstudio
from beamstudio.beam.centre import OFF_CENTRE
from beamstudio.core.notes import Note, by_importance, gathered
from beamstudio.evaluation.budget.scan_errors import COLOURED_NOISE, VARYING_ORIENTATION
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.planets.error_sources import BASELINE
from beamstudio.study.build import build_study
from beamstudio.study.options import OPTIONS
from beamstudio.study.remedies import apply_remedy
from tests.support import ellipse, grid, round_power, write_beam, write_log


def note_of_kind(study, kind):
    return next((note for note in evaluate(study).notes if note.kind == kind), None)


def test_the_largest_note_comes_first_and_kinds_stay_together():
    sizes = [("a", 0.0), ("b", 0.002), ("c", None), ("b", 0.3), ("d", 0.05)]
    ordered = by_importance([Note(kind, f"{size}", size=size) for kind, size in sizes], 0.01)
    assert [(note.kind, note.size) for note in ordered] == [sizes[at] for at in (3, 1, 4, 2, 0)]


def test_of_many_notes_of_a_kind_only_the_largest_is_shown_in_full():
    (note,) = gathered(Note("noisy", f"by {at}%.", size=at % 7, detectors=(f"d{at}",)) for at in range(12))
    assert str(note).startswith("d6: by 6%. Likewise d5, d4, d11, d3 and 7 more")


def test_a_baselines_size_is_true_and_its_remedy_touches_only_its_detector(tmp_path):
    clean = ellipse(*grid(96, 1), 10, 10)
    paths = [str(write_beam(tmp_path / name, clean + level)) for name, level in (("a.fits", 5e-4), ("b.fits", 0))]
    study = build_study(paths, {})
    note, result = note_of_kind(study, BASELINE), evaluate(study).result
    assert note.size == pytest.approx(1 - result.detector_b2[0, 1500] / round_power(1500, 10), rel=0.1)
    corrected = apply_remedy(study, note)
    assert not evaluate(corrected).notes and corrected.beams[1] == study.beams[1]
    assert evaluate(corrected).result.at("b2_eff", 1500) == pytest.approx(round_power(1500, 10), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("short for HEALPix", {"pixel": "healpix:512", "lmax": 900}),
        ("band past the end", {"bands": "2-900", "lmax": 800, "epsilon": 0.1}),
        (COLOURED_NOISE, {"pixel": "1arcmin", "scan_speed": "1deg/s", "f_knee": "0.1Hz", "f_cutoff": "30Hz"}),
        ("idle cell", {"cell": "5arcmin"}),
        ("needs a map", {"taper": "30arcmin"}),
        (OFF_CENTRE, {"centre": "9,0arcmin"}),
        (VARYING_ORIENTATION, {"scan": ["log.fits"], "method": "average", "pixel": "5arcmin"}),
        ("angles over a log", {"scan": ["log.fits"], "angles": "0"}),
    ],
)
def test_a_remedy_removes_what_its_note_warned_of(kind, values, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = grid(40, 2.5)
    write_log("log.fits", x=x, y=y, psi=2 * x)
    study = build_study(["gauss:20x5arcmin"], values)
    after = note_of_kind(apply_remedy(study, note_of_kind(study, kind)), kind)
    assert after is None or (after.size == 0 and not after.remedy.options)


def test_errors_list_the_options_that_their_words_name():
    """The app finds a control by those, and never by the words."""
    names = {option.flag: option.name for option in OPTIONS}
    for path in Path(beamstudio.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "InputError":
                words, listed = ast.unparse(call.args[0]), ast.unparse(call.args[1:])
                named = [names[flag] for flag in re.findall(r"--[a-z-]+", words) if flag in names]
                assert not named or listed or "Reduce the logs" in words, f"{path}:{call.lineno}"


@pytest.mark.parametrize("offset", [0.2, 1.0, 3.6, 5.4])
def test_the_accuracy_summary_follows_what_a_misplaced_centre_really_costs(tmp_path, offset):
    beam = write_beam(tmp_path / "beam.fits", ellipse(*grid(96, 1), 10, 10))
    moved = evaluate(build_study([str(beam)], {"centre": f"{offset},0arcmin", "angles": "uniform", "lmax": 1500}))
    true = moved.result.last_within_tolerance(round_power(moved.result.ell, 10) / moved.result.columns["b2_eff"] - 1)
    assert any(note.kind == OFF_CENTRE for note in moved.notes) == (offset > 0.2)
    assert moved.budget.accurate_to == pytest.approx(true or moved.result.lmax, rel=0.03)
