import contextlib
import shutil

import pytest

from tests.release.answers_2_0 import write_inputs


@pytest.fixture(scope="session")
def _inputs(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("inputs")):
        write_inputs()
    return folder


@pytest.fixture
def among_inputs(_inputs, tmp_path, monkeypatch):
    """Work in a fresh copy of the cases' inputs and the samples."""
    shutil.copytree(_inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
