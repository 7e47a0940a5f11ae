import os
from dataclasses import replace

import numpy as np
import pytest

from beamstudio.evaluation.cache import Pending, Run, running, slow_stage, stage
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formalism import methods
from beamstudio.study.build import build_study
from tests.support import direct_moments, ellipse, grid, round_power, write_beam, write_log


def test_a_stage_runs_once_for_equal_arguments_and_never_caches_a_placeholder():
    calls = []
    slow = slow_stage(lambda name, size: calls.append(size) or size)
    after = stage(lambda size: 10 * slow.or_earlier("a", size))
    with running() as run:
        assert (after(1), after(1), calls) == (10, 10, [1])
    with running(Run(run.cache, wait=False)) as without_waiting:
        assert after(2) == 10 and without_waiting.provisional and slow.or_none("a", 2) is None
        with pytest.raises(Pending):
            slow.or_earlier("b", 2)
    with running(Run(run.cache)):
        assert after(2) == 20


def test_every_kind_of_file_is_a_different_argument_once_it_changes(tmp_path):
    beam, log, published = tmp_path / "b.fits", tmp_path / "log.ecsv", tmp_path / "bl.txt"

    def write(fwhm):
        write_beam(beam, ellipse(*grid(96, 1), fwhm, fwhm))
        write_log(log, psi=[fwhm])
        np.savetxt(published, np.c_[np.arange(900), np.sqrt(round_power(np.arange(900), fwhm))])
        # As `cp -p` and rsync leave them: the same size, and the same time of modification.
        for path in (beam, log, published):
            os.utime(path, (1e9, 1e9))

    write(10.0)
    study, run = build_study([str(beam)], {"scan": [str(log)], "reference": [str(published)]}), Run()
    for fwhm in (10.0, 12.0):
        if fwhm == 12:
            write(fwhm)
        evaluation = evaluate(study, run)
        (reference,) = evaluation.references
        assert evaluation.result.at("b2_eff", 800) == pytest.approx(round_power(800, fwhm), rel=1e-5)
        assert reference.b2[800] == pytest.approx(round_power(800, fwhm))
        np.testing.assert_allclose(evaluation.channel.moments(9)[0], direct_moments([fwhm]), atol=1e-8)


def test_a_new_method_is_one_entry(monkeypatch):
    geometric = methods.Method("geo", "the geometric mean", "", from_curves=lambda c: np.sqrt(c["b2_sm"] * c["b2_ms"]))
    monkeypatch.setitem(methods.METHODS, "geo", geometric)
    result = evaluate(replace(build_study(["gauss:20x5arcmin"], {}), method="geo")).result
    assert result.at("window2", 1000) == pytest.approx(np.sqrt(0.170332 * 0.0974711), rel=1e-5)
