"""A program written against the first release keeps getting its answers."""

import json
import re

import pytest

from beamstudio.cli.parser import COMMANDS as COMMAND_NAMES
from tests.release.answers import STORE, answer
from tests.release.cases import CALLS, COMMANDS

RECORDED = json.loads(STORE.read_text("utf-8"))
NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")


def assert_holds(found, recorded, where):
    """All that was recorded is still there, in its order. Keys may have been added."""
    if isinstance(recorded, dict):
        assert [key for key in found if key in recorded] == list(recorded), where
        for key, value in recorded.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), f"{where}: {found} for {recorded}"
        if where.endswith("warnings"):
            found, recorded = sorted(found), sorted(recorded)
        for at, value in enumerate(recorded):
            assert_holds(found[at], value, f"{where}/{at}")
    elif isinstance(recorded, float):
        # Verify works in single precision.
        assert found == pytest.approx(recorded, rel=1e-6, abs=2e-3 if "bias" in where else 1e-7), where
    elif isinstance(recorded, str):
        # A figure that is rounding error, such as a centre of 1e-17, differs from machine to machine.
        assert NUMBER.sub("#", found) == NUMBER.sub("#", recorded), where
        figures = [list(map(float, NUMBER.findall(text))) for text in (found, recorded)]
        assert figures[0] == pytest.approx(figures[1], rel=1e-4, abs=1e-7), where
    else:
        assert found == recorded, where


@pytest.mark.parametrize("case", [*COMMANDS, *CALLS])
def test_the_releases_answers(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_holds(answer(case), RECORDED[case], case)


def test_the_cases_use_every_option(cli, capsys):
    used = set(" ".join(line for lines in COMMANDS.values() for line in lines).split())
    for command in COMMAND_NAMES:
        with pytest.raises(SystemExit):
            cli(command, "--help")
        offered = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
        assert {command, *offered} <= used
