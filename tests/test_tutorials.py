"""Each tutorial's commands run as written, and print what it quotes."""

import numpy as np
import pytest
import sacc
from scipy.special import j0

from beamstudio.beam.passband import Passband
from beamstudio.beam.source_spectra import COMPONENTS, parse_beam_source
from beamstudio.study.example import recipe
from beamstudio.study.polarised_season import true_profile
from tests.manual_examples import DOCS, run_examples
from tests.support import ARCMIN, SIGMA

pytestmark = pytest.mark.filterwarnings("error::UserWarning:beamstudio")


@pytest.mark.parametrize("name", ["first-window", "survey", "design"])
def test_a_tutorial_prints_what_it_quotes(cli, name):
    run_examples(cli, DOCS / f"tutorials/{name}.md", with_demo=False)


def test_the_season_reaches_a_likelihoods_files_with_the_true_beams(cli):
    run_examples(cli, DOCS / "tutorials/planet-maps.md", with_demo=False)
    tracers, ell = sacc.Sacc.load_fits("beams.fits").tracers, np.array([1000, 2000, 3000])
    k, radius = np.sqrt(ell * (ell + 1.0)) * ARCMIN, np.linspace(0, 55, 4000)
    for name, channel in recipe()["polarised_season"]["channels"].items():
        ring = true_profile(channel, parse_beam_source("cmb"), radius) * radius
        # The pattern goes on as 1/θ³, which adds to the solid angle and not to the transform at these ℓ.
        beyond = np.mean((ring * radius**2)[2000:]) / radius[-1]
        truth = np.trapezoid(ring * j0(np.outer(k, radius)), radius) / (np.trapezoid(ring, radius) + beyond)
        tracer = tracers[f"{name}_s0"]
        weights = Passband("", tracer.nu, tracer.bandpass, "").shares(COMPONENTS["cmb"].intensity)
        assert tracer.beam[ell] @ weights == pytest.approx(truth, rel=1e-3)
        for field, leakage in zip("eb", channel["leakage"], strict=True):
            table = np.loadtxt(f"gamma_t2{field}_{name}.txt")[3000]
            half_phase = (k[-1] * channel["fwhm"] * SIGMA) ** 2 / 2
            solid_angle = 2 * np.pi * (channel["fwhm"] * SIGMA) ** 2
            planet = np.trapezoid(
                2 * np.pi * radius * true_profile(channel, parse_beam_source("uranus"), radius) * j0(k[-1] * radius),
                radius,
            )
            expected = leakage * half_phase * solid_angle * np.exp(-half_phase) / planet
            assert abs(table[1] - expected) < 3 * np.linalg.norm(table[2:]) + 0.01 * abs(expected)
