"""A program written against a release keeps getting its answers."""

import json
import re

import pytest

from tests.release import answers, answers_2_0, cases
from tests.release.comparing import NUMBER, assert_holds

FIRST, SECOND = (json.loads(module.STORE.read_text("utf-8")) for module in (answers, answers_2_0))
_ENTRY = re.compile(rf"\s*(\S+): ({NUMBER.pattern})")

pytestmark = pytest.mark.usefixtures("among_inputs")


def without_words(step):
    """Of all that was printed, only the entries of `info`'s outline that are numbers."""
    figures = {}
    for entry in filter(None, map(_ENTRY.fullmatch, step["words"])):
        figures.setdefault(entry[1], []).append(float(entry[2]))
    # They are printed to six digits, so they are compared as text is.
    return {key: value for key, value in step.items() if key != "words"} | {
        "figures": {key: " ".join(f"{value:e}" for value in sorted(figures[key])) for key in sorted(figures)}
    }


@pytest.mark.parametrize("case", [*cases.COMMANDS, *cases.CALLS])
def test_the_answers_of_1_0(case):
    found, recorded = ([without_words(step) for step in steps] for steps in (answers.answer(case), FIRST[case]))
    assert_holds(found, recorded, case)


@pytest.mark.parametrize("case", answers_2_0.CASES)
def test_the_answers_of_2_0(case, request):
    # These two are slow, and their leakage spectra are among the corrected answers, which are not compared.
    if case in ("a mismatched pair", "export: litebird"):
        request.getfixturevalue("matrix_alone")
    assert_holds(answers_2_0.answer(case), SECOND[case], case)


def test_no_recorded_case_has_been_dropped():
    assert (FIRST.keys(), SECOND.keys()) == ({*cases.COMMANDS, *cases.CALLS}, answers_2_0.CASES.keys())
