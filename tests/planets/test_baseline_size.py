"""The size that the warning about a map's edge quotes is what its remedy does to B²."""

import re

import numpy as np
import pytest

import beamstudio as bs
from beamstudio.planets.error_sources import BASELINE
from tests.support import ellipse, evaluated, grid


def assert_remedy_does_what_is_quoted(beam, ell):
    before = evaluated(beam, lmax=ell)
    (note,) = (note for note in before.notes if note.kind is BASELINE)
    after = evaluated(beam, lmax=ell, **note.remedy.ready)
    change = 1 - before.result.at("b2_ms", ell) / after.result.at("b2_ms", ell)
    assert note.size == pytest.approx(change, rel=0.1)
    assert float(re.search(r"lower B² by ([\d.]+)%", note.text)[1]) / 100 == pytest.approx(change, rel=0.1)
    assert not any(note.kind is BASELINE for note in after.notes)
    return note.size


def test_a_baseline_under_a_shoulder_that_reaches_the_default_ring():
    x, y = grid(45, 1.0)
    beam, level = ellipse(x, y, 6, 6) + 2e-2 * ellipse(x, y, 15, 15), 3e-4
    size = assert_remedy_does_what_is_quoted(bs.beam_from_array(beam + level, "1arcmin"), 900)
    assert size == pytest.approx(1 - (beam.sum() / np.sum(beam + level)) ** 2, rel=0.1)


def test_spire(data):
    assert_remedy_does_what_is_quoted(data / "beams" / "SPIRE_250_Small.fits.gz", 10_000)
