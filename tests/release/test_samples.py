"""What 2.0 wrote opens whole. The curves that the samples give are among the answers of 2.0."""

import json
import tomllib
from pathlib import Path

import pytest

from tests.release.answers import anywhere
from tests.release.comparing import assert_holds
from tests.release.running import run
from tests.release.samples_2_0 import EXPORTS, STUDIES

pytestmark = pytest.mark.usefixtures("among_inputs")


def settings(path):
    return tomllib.loads(anywhere(Path(path).read_text("utf-8")))


def in_order(value):
    return json.loads(json.dumps(value, sort_keys=True))


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_saved_again_with_every_key(name):
    ran = run(f"export {name} -o again.toml")
    assert ran.status == 0, ran.err
    found, sample = settings("again.toml"), settings(name)
    assert found.pop("format") >= sample.pop("format")
    assert_holds(in_order(found), in_order(sample), name)


@pytest.mark.parametrize("name", [name for name in EXPORTS if "blm" not in name])
def test_an_export_serves_as_a_reference(name):
    ran = run(f"export gauss:20arcmin --polarised --angles 0,60 --reference {name} --lmax 30 -o out.txt")
    assert ran.status == 0, ran.err
