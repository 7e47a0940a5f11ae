"""The table of differential parameters is their one home: everything that offers them follows from it."""

import inspect
import math
from dataclasses import fields

import numpy as np
import pytest

import beamstudio as bs
from beamstudio.formalism.polarised.differentials import PARAMETERS, Distortion
from beamstudio.study.record import Study
from tests.support import ARCMIN, SIGMA, window

SETTINGS = {"angles": [0, 20, 65], "polarised": True, "lmax": 300}


@pytest.mark.parametrize("parameter", PARAMETERS, ids=lambda parameter: parameter.name)
def test_each_entry_is_a_setting_a_keyword_and_a_requirement_that_gives_the_target(parameter):
    assert parameter.option in {field.name for field in fields(Study)}
    assert parameter.option in inspect.signature(bs.effective_window).parameters
    assert parameter.parse(parameter.example).size > 0
    plain = window("gauss:30arcmin", r_target=1e-4, **SETTINGS)
    size = plain.requirements[parameter.name]
    typed = parameter.as_typed(size)
    assert parameter.parse(typed).size == pytest.approx(size, rel=5e-3)
    assert window("gauss:30arcmin", **SETTINGS, **{parameter.option: typed}).delta_r == pytest.approx(1e-4, rel=0.02)


@pytest.mark.parametrize("parameter", [each for each in PARAMETERS if each.within_pairs], ids=lambda each: each.name)
def test_a_size_past_its_limit_is_refused(parameter):
    too_large = parameter.as_typed(1.1 * parameter.scaled(parameter.limit, 30 * ARCMIN * SIGMA))
    with pytest.raises(ValueError, match=f"{parameter.title.lower()} is past the limit"):
        window("gauss:30arcmin", **SETTINGS, **{parameter.option: too_large})


def test_requirements_that_do_not_apply():
    assert window("gauss:30arcmin", lmax=300).requirements == {} and window("gauss:30arcmin", lmax=300).delta_r is None
    unpaired = window("gauss:30arcmin", pol_angles=[0], **SETTINGS).requirements
    assert np.isnan([unpaired[name] for name in ("gain", "pointing", "width", "ellipticity")]).all()
    assert unpaired["angle"] > 0
    assert window("gauss:30arcmin", hwp=True, **SETTINGS).requirements["gain"] == math.inf


@pytest.mark.parametrize("name", [field.name for field in fields(Distortion)])
def test_combining_distortions_keeps_every_field(name):
    changed = Distortion(**{name: 0.5})
    assert Distortion().combined_with(changed) == changed == changed.combined_with(Distortion())
