import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# The tests run in as many processes as there are cores, where idle BLAS threads would only spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("BEAMSTUDIO_PROCESSES", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Exempt the imported libraries from garbage collection, which would otherwise search them again and again."""
    gc.freeze()


@pytest.fixture
def matrix_alone(monkeypatch):
    """Skip the exact leakage spectra, which take seconds, in a test that is not about them."""
    monkeypatch.setattr("beamstudio.evaluation.polarised.leakage.exact_model", lambda *_, **__: (None, []))


@pytest.fixture
def data():
    """The folder of real public files."""
    folder = Path(os.environ.get("BEAMSTUDIO_TEST_DATA", "/nowhere"))
    if not (folder / "beams").is_dir():
        pytest.skip("BEAMSTUDIO_TEST_DATA does not name the folder of real files")
    return folder.absolute()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in a fresh folder, check its exit status, and return what it printed."""
    from beamstudio.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        found = main([str(word) for word in words])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
