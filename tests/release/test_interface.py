"""Every released option and keyword is still accepted, and every option has a case."""

import re

import numpy as np
import pytest

import beamstudio as bs
from tests.release import cases, cases_2_0
from tests.release.changes import ADDED
from tests.release.interface import KEYWORDS, OPTIONS
from tests.release.running import offered, run
from tests.support import ellipse, grid

NEEDED = {
    "read_beam": {"path": "a.fits"},
    "beam_from_array": {"image": ellipse(*grid(41, 1), 8, 8), "scale": "1arcmin", "name": "mine"},
    "gaussian_beam": {"fwhm": "9arcmin", "angle": "0deg"},
    "read_scan": {"path": "flat.fits"},
    "effective_window": {"beams": "a.fits", "scan": "flat.fits", "lmax": 20},
}


@pytest.mark.parametrize("command", OPTIONS)
def test_a_command_keeps_its_options_and_the_cases_use_them(command):
    lines = [line for module in (cases, cases_2_0) for lines in module.COMMANDS.values() for line in lines]
    used = {"", "--help", "--version", *" ".join(lines).split()}
    found = offered(command)
    assert OPTIONS[command] <= found
    assert {command, *OPTIONS[command]} <= used
    assert found <= used | ADDED


def test_the_version_is_printed():
    assert re.search(r"\d+\.\d+\S*", run("--version").out)[0] == bs.__version__


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", KEYWORDS)
def test_a_function_keeps_its_keywords(name, among_inputs):
    """None leaves a setting as it is."""
    function = getattr(bs, name)
    function(**dict.fromkeys(KEYWORDS[name]) | NEEDED[name])
    with pytest.raises(TypeError):
        function(**NEEDED[name], no_such_keyword=None)


def test_beams_and_curves_keep_their_attributes(tmp_path):
    beam = bs.gaussian_beam("9arcmin", name="mine")
    curves = bs.effective_window(beam, lmax=20)
    assert beam.name == "mine" and np.array_equal(curves.b2_mine, curves.table()["b2_mine"])
    assert all(type(text) is str for text in (curves.method, curves.verdict, *curves.warnings, *curves.advice))
    curves.write(path=tmp_path / "window", format="txt")
    assert len(np.loadtxt(tmp_path / "window")) == 22
