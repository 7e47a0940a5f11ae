"""A program written against the first release keeps getting its answers."""

import json
import re
from itertools import filterfalse

import pytest

from beamstudio.cli.parser import COMMANDS as COMMAND_NAMES
from tests.release.answers import STORE, answer
from tests.release.cases import CALLS, COMMANDS
from tests.release.changes import ADDED, CORRECTED, NEARLY, REWORDED

RECORDED = json.loads(STORE.read_text("utf-8"))
NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")


def figures(line):
    return list(map(float, NUMBER.findall(line)))


def same_figures(line):
    """One that is rounding error, such as a centre of 1e-17, differs from machine to machine."""
    return pytest.approx(figures(line), rel=1e-4, abs=1e-7)


def is_reworded(line):
    return any(re.search(pattern, line) for pattern in REWORDED)


def without_figures(line):
    return NUMBER.sub("#", line)


def assert_holds(found, recorded, where):
    """All that was recorded is still there, in its order. Keys may have been added."""
    if isinstance(recorded, dict):
        assert [key for key in found if key in recorded] == list(recorded), where
        for key, value in recorded.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif where.endswith(("words", "warnings")):
        # More may be said than was, but nothing less.
        for line in filterfalse(is_reworded, recorded):
            alike = [other for other in found if without_figures(other).startswith(without_figures(line))]
            assert any(figures(other)[: len(figures(line))] == same_figures(line) for other in alike), (line, found)
    elif any(re.fullmatch(pattern, where) for pattern in CORRECTED):
        pass
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), f"{where}: {found} for {recorded}"
        for at, value in enumerate(recorded):
            assert_holds(found[at], value, f"{where}/{at}")
    elif isinstance(recorded, float):
        # Verify works in single precision.
        close = next((own for start, own in NEARLY.items() if where.startswith(start)), 1e-6)
        assert found == pytest.approx(recorded, rel=close, abs=2e-3 if "bias" in where else 1e-7), where
    elif isinstance(recorded, str):
        assert without_figures(found) == without_figures(recorded) and figures(found) == same_figures(recorded), where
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
        assert {command, *offered} <= used | ADDED
