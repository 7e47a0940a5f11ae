import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import healpy as hp
import numpy as np
import pytest

from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.inputs import detectors, scans
from beamstudio.formats.windows.published import read_reference
from beamstudio.study.build import build_study
from beamstudio.study.command import as_command
from beamstudio.study.example import example_study
from beamstudio.study.toml_file import read_study
from tests.support import warned, window

SAMPLES = Path(__file__).parents[1] / "samples"
OPTIONS = (
    "--scan ex/scan.fits --column psi=psi --convention toast --pixel car:4arcmin "
    "--pixel-window hits --epsilon 3% --lmax 800"
)
OPTIONS += (
    " --weights 1,2 --taper 25,30arcmin --centre -0.2,0.1arcmin --subtract-noise --bands 10-20,21-90 --normalise-at 50"
)
EXPORT = ["export", "ex/a.fits", "ex/b.fits", *OPTIONS.split()]


def test_the_example_is_as_described_and_the_same_from_its_files(cli):
    cli("example", "ex")
    curves, built_in = window("ex/study.toml"), evaluate(example_study())
    assert 0.03 < curves.ioca[:801].max() < 0.15 and not curves.warnings
    np.testing.assert_allclose(built_in.channel.weight_fractions.zeta, np.array([64, 64, 81, 36]) / 245)
    np.testing.assert_allclose(curves.window2, built_in.result.columns["window2"][:-1], rtol=1e-6)
    assert "not overwritten" in cli("example", "ex", status=2).err


def test_a_study_moves_with_its_inputs_and_repeats_the_export(cli, tmp_path):
    cli("example", "ex")
    cli(*EXPORT, "-o", "direct.fits")
    cli(*EXPORT, "-o", "ex/mine.toml")
    assert str(tmp_path) not in Path("ex/mine.toml").read_text()
    shutil.move("ex", "moved")
    assert not cli("export", "moved/mine.toml", "-o", "again.fits").err
    np.testing.assert_array_equal(hp.read_cl("again.fits"), hp.read_cl("direct.fits"))


def test_the_copied_command_repeats_the_export(cli):
    cli("example", "ex")
    cli(*EXPORT, "-o", "direct.fits")
    cli(*EXPORT, "-o", "mine.toml")
    study = read_study(Path("mine.toml"))
    cli(*shlex.split(as_command(study))[1:])
    np.testing.assert_array_equal(hp.read_cl("window.fits"), hp.read_cl("direct.fits"))
    assert as_command(study.with_beam(0, corrections=replace(study.beams[0].corrections, taper=None))) is None


def test_changed_inputs_are_noticed(cli):
    cli("example", "ex")
    shutil.copy("ex/b.fits", "ex/a.fits")
    with open("ex/scan.fits", "ab") as file:
        file.write(bytes(2880))
    curves = window("ex/study.toml")
    assert warned(curves, "a.fits has changed") and warned(curves, "scan.fits has changed")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 99", "newer beamstudio"),
        ("pixel = 3", "starts with the line format ="),
        ("format = 1\nepsilom = 0.1", "Did you mean 'epsilon'"),
        ("format = 1\npixel = 5", "5arcmin"),
        ("format = 1\n[[beams]]\nname = 'a'", "needs a source"),
        ("format = 1\nlmax = ", "not valid TOML"),
    ],
)
def test_bad_studies_are_refused(cli, text, words):
    Path("study.toml").write_text(text)
    message = cli("export", "study.toml", "-o", "w.fits", status=2).err
    assert "study.toml" in message and words in message


def test_being_killed_in_mid_save_leaves_a_study_that_opens(cli):
    cli("export", "gauss:10arcmin", "--epsilon", "0.07", "-o", "study.toml")
    dying = "import os, pathlib; from beamstudio.cli.main import main\n"
    dying += "def half(path, text, **_): path.write_bytes(text[:20].encode()); os._exit(9)\n"
    dying += "pathlib.Path.write_text = half; main(['export', 'gauss:5arcmin', '-o', 'study.toml'])"
    assert subprocess.run([sys.executable, "-c", dying]).returncode == 9
    assert read_study(Path("study.toml")).epsilon == 0.07


def test_a_changed_setting_recomputes_only_the_stages_after_it(monkeypatch):
    run, study = Run(), example_study()
    before = evaluate(study, run, 400)
    monkeypatch.setattr(detectors, "beam_harmonics", None)
    monkeypatch.setattr(scans, "reduce_scans", None)
    without_waiting = Run(run.cache, wait=False)
    for changed in (replace(study, epsilon=0.1), replace(study, angles=(0.0, 90.0)), study.with_beam(0, weight=5.0)):
        # Some entries of the error budget depend on the weights and angles, and may follow in the background.
        at_once = evaluate(changed, without_waiting, 400)
        assert changed.epsilon == study.epsilon or not at_once.provisional
        assert np.array_equal(at_once.result.columns["window2"], evaluate(changed, run, 400).result.columns["window2"])
    later = evaluate(replace(study, pixel="8arcmin"), without_waiting, 400)
    assert later.provisional and later.result.at("pixel2", 1000) < 0.8 * before.result.at("pixel2", 1000)


def test_the_curves_on_display_are_the_exported_ones():
    study = build_study(["gauss:20x5arcmin"], {"epsilon": 0.2, "angles": "0,30", "pixel": "5arcmin"})
    shown, exported = evaluate(study, points=400).result, evaluate(study).result
    for name, values in shown.columns.items():
        np.testing.assert_allclose(values[:-1], exported.columns[name][shown.ell[:-1]], atol=1e-7, err_msg=name)


def test_format_1_samples_still_open():
    """The samples were written by the release that introduced each format, and are never rewritten."""
    curves = window(SAMPLES / "study-1.toml")
    (warning,) = curves.warnings
    assert curves.method == "joint" and "reduced by beamstudio 1.0" in warning
    for ending in ("fits", "txt", "ecsv", "csv"):
        np.testing.assert_allclose(read_reference(SAMPLES / f"export-1.{ending}").b2[:41], curves.window2, rtol=1e-6)


def test_a_misplaced_key_is_told_its_section(tmp_path):
    (tmp_path / "study.toml").write_text('format = 1\n[[beams]]\nsource = "gauss:10arcmin"\npixel = "5arcmin"\n')
    with pytest.raises(ValueError, match="Move it above the first"):
        window(tmp_path / "study.toml")


def test_new_times_keep_a_studys_nets(cli, tmp_path):
    beams = ["gauss:5arcmin", "gauss:10arcmin"]
    cli("export", *beams, "--net", "1,3", "-o", "study.toml")
    assert window("study.toml", time=[1, 2]).b2_eff[2000] == pytest.approx(window(beams, weights=[9, 2]).b2_eff[2000])


def test_a_studys_scan_log_is_protected_even_when_another_is_given(cli, tmp_path):
    cli("example", "demo")
    (tmp_path / "log.csv").write_text("psi_deg\n10\n")
    assert (
        "never overwritten"
        in cli("export", "demo/study.toml", "--scan", "log.csv", "-o", "demo/scan.fits", status=2).err
    )


def test_options_that_have_no_effect_bring_warnings(cli):
    printed = cli(
        "export", "gauss:10arcmin", "--sweep", "one-way", "--cell", "5arcmin", "--bands", "2-9", "-o", "w.fits"
    ).err
    assert all(words in printed for words in ("without --time-constant", "without a scan log", "Give --epsilon"))
