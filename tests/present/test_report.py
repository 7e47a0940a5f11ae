from datetime import date

from pypdf import PdfReader

from beamstudio.evaluation.evaluate import evaluate
from beamstudio.present.export import write
from beamstudio.present.polarised import leakage_summary
from beamstudio.present.summary import accuracy_summary
from beamstudio.study.build import build_study
from tests.support import ellipse, grid, write_beam


def test_the_report_has_the_summaries_the_tables_and_what_was_assumed(tmp_path):
    beam = write_beam(tmp_path / "$a_1$.fits", ellipse(*grid(65, 1.0), 11, 9))
    options = {
        "angles": "0,45",
        "epsilon": 0.02,
        "polarised": True,
        "diff_gain": "1%",
        "taper": "25,30arcmin",
        "lmax": 1000,
    }
    evaluation = evaluate(build_study([str(beam)], options))
    write(evaluation, tmp_path / "report.pdf")
    text = "".join("".join(page.extract_text() for page in PdfReader(tmp_path / "report.pdf").pages).split())
    for wanted in (
        "Effective window function: $a_1$",
        f"{date.today():%Y}-",
        accuracy_summary(evaluation.budget),
        leakage_summary(evaluation),
        "$a_1$ 9.95′ 1.222",
        f"{evaluation.result.columns['b2_eff'][1000]:.5g}",
        "Beam-size error (ε = 2%)",
        "taper 25,30arcmin",
        "diff-gain 0.01",
    ):
        assert "".join(wanted.split()) in text
