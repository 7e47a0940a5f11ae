import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import sacc
from scipy.special import j0

from beamstudio.beam.passband import Passband
from beamstudio.beam.source_spectra import COMPONENTS, parse_beam_source
from beamstudio.study.example import recipe
from beamstudio.study.options import OPTIONS
from beamstudio.study.polarised_season import true_profile
from tests.support import ARCMIN, SIGMA

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LIKELIHOOD = ROOT / "docs/walk-likelihood.md"
EXAMPLE = re.compile(r"^```(sh|python|toml|csv \S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(cli, page):
    text, names = page.read_text("utf-8"), {}
    if "beamstudio example demo" not in text:
        cli("example", "demo")
    for language, code in EXAMPLE.findall(text):
        if language == "python":
            exec(code, names)
        elif language.startswith("csv"):
            Path(language.split()[1]).write_text(code)
        elif language == "toml":
            Path("page.toml").write_text(code)
            assert cli("export", "page.toml", "-o", "page.fits").out
        else:
            for line in code.replace("\\\n", "").splitlines():
                assert cli(*shlex.split(line)[1:]).out


@pytest.mark.filterwarnings("error::UserWarning:beamstudio")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8")) and page != LIKELIHOOD],
    ids=lambda page: page.name,
)
def test_the_examples_run(cli, page):
    run_examples(cli, page)


def test_the_season_reaches_a_likelihoods_files_with_the_true_beams(cli):
    run_examples(cli, LIKELIHOOD)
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text("utf-8").lower()


def test_every_option_is_in_the_manual():
    text = (ROOT / "docs/interface.md").read_text("utf-8")
    assert [option.flag for option in OPTIONS if f"`{option.flag}" not in text] == []


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"^    (.*pytest.*)$", PAGES[0].read_text("utf-8"), re.MULTILINE)[1]
    assert command in (ROOT / ".ci/run").read_text()
