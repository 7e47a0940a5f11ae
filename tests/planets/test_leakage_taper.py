"""Leakage beyond the taper of T is kept or warned of. The truth is a direct sum over the pixels of a synthetic map."""

import re

import numpy as np
import pytest
from scipy.special import jv

from beamstudio.evaluation.inputs.detectors import detectors
from beamstudio.evaluation.polarised.planet_leakage import planet_leakages
from beamstudio.study.build import build_study
from tests.planets.polarised_telescope import write
from tests.support import ARCMIN, SIGMA, grid

X, Y = grid(65, 1.25)
RADIUS = np.hypot(X, Y)
T = np.exp(-0.5 * (RADIUS / (5 * SIGMA)) ** 2)
CORE = 0.005 * (RADIUS / (5 * SIGMA)) ** 2 * T
K = np.arange(100.0, 2001, 100)


def true_gamma(radial):
    phase = K[:, None, None] * RADIUS * ARCMIN
    return -np.sum(radial * jv(2, phase), axis=(1, 2)) / np.sum(T * jv(0, phase), axis=(1, 2))


def measured(folder, radial, maps=1, **options):
    """γ_TE, and the warnings, for a 5′ beam with this Q_r on 80′ maps."""
    polarisation, generator = radial * np.exp(-2j * np.arctan2(-X, Y)), np.random.default_rng(0)
    cube = np.array([T, polarisation.real, polarisation.imag])
    noisy = (cube + generator.normal(0, 2e-6, cube.shape) for _ in range(maps))
    paths = [str(write(folder / f"mars{index}.fits", each, 1.25)) for index, each in enumerate(noisy)]
    study = build_study(paths, {"lmax": 2000, "taper": "14,18arcmin", "stack": maps > 1, **options})
    leakage = planet_leakages(study.beams, detectors(study), [0])[0]
    return leakage.gamma(K)[0], [note.text for note in leakage.measured.notes]


@pytest.mark.parametrize("options", [{}, {"baseline": "rows", "baseline_ring": "18arcmin"}, {"maps": 2}])
def test_a_polarised_ring_beyond_the_taper_is_kept(tmp_path, options):
    radial = CORE + 2e-4 * np.exp(-((RADIUS - 25) ** 2) / 8)
    gamma, (note,) = measured(tmp_path, radial, **options)
    np.testing.assert_allclose(gamma, true_gamma(radial), atol=0.01 * np.abs(true_gamma(radial - CORE)).max())
    assert "kept out to" in note


def test_a_polarised_wing_is_kept_and_the_rest_is_warned_of(tmp_path):
    radial = CORE + 0.3 / np.maximum(RADIUS, 1) ** 3 * -np.expm1(-((RADIUS / 7) ** 6))
    gamma, (_, warning) = measured(tmp_path, radial)
    error = np.abs(gamma - true_gamma(radial)).max()
    # What remains is in the corners of the map.
    assert error < 0.05 * np.abs(true_gamma(radial - CORE)).max()
    assert float(re.search(r"by about (\S+)", warning)[1]) == pytest.approx(error, rel=0.2)


def test_noise_alone_leaves_the_taper_as_it_is(tmp_path):
    gamma, notes = measured(tmp_path, CORE)
    np.testing.assert_allclose(gamma, true_gamma(CORE), atol=5e-6)
    assert not notes
