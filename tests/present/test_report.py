import hashlib
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pypdf import PdfReader

from beamstudio.evaluation.evaluate import evaluate
from beamstudio.present.export import as_export, write
from beamstudio.present.panels import Look
from beamstudio.present.polarised import leakage_summary
from beamstudio.present.report import report_pages
from beamstudio.present.summary import accuracy_summary
from beamstudio.present.window_views import GHOST, pinned
from beamstudio.study.build import build_study
from beamstudio.study.stacks import stack_of, with_maps_dropped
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
        "What-if values, typed in and not measured, are in Δr and the beam matrix: differential gain 1%",
        accuracy_summary(evaluation.budget),
        leakage_summary(evaluation),
        "$a_1$ 9.95′ 1.222",
        f"{evaluation.result.columns['b2_eff'][1000]:.5g}",
        "Beam-size error (ε = 2%)",
        "taper 25,30arcmin",
        "diff-gain 0.01",
    ):
        assert "".join(wanted.split()) in text
    assert date.today().isoformat() not in text


def pages_of(study, look=None):
    evaluation = evaluate(study)
    return report_pages(evaluation, as_export(evaluation), look or Look(), "title")


def words(*pages):
    return " ".join(text.get_text() for page in pages for text in page.texts)


def test_the_first_plot_is_the_window_in_the_file_and_no_plot_has_the_one_before_a_remedy(tmp_path):
    study = build_study(["gauss:10arcmin"], {"pixel": "5arcmin", "normalise_at": 300, "epsilon": 0.01, "lmax": 700})
    evaluation = evaluate(study)
    write(evaluation, tmp_path / "w.txt")
    amplitude = np.loadtxt(tmp_path / "w.txt")[:, 1]
    pages = pages_of(study, Look(pins=(pinned(evaluation, GHOST), pinned(evaluation, "kept"))))
    ell, drawn = pages[0].axes[0].lines[0].get_data()
    assert drawn[:700] == pytest.approx(amplitude[ell[:700].astype(int)] ** 2, rel=1e-6)
    labels = {text.get_text() for page in pages for axes in page.axes if axes.legend_ for text in axes.legend_.texts}
    assert {"exported", "kept", f"accurate to 1% up to ℓ = {evaluation.budget.accurate_to}"} <= labels
    assert GHOST not in labels


def test_the_first_page_has_what_was_left_out_and_each_corrections_effect(tmp_path):
    maps = [write_beam(tmp_path / f"night{n}.fits", ellipse(*grid(65, 1.0), 10 + n / 100, 10)) for n in range(3)]
    study = build_study([*map(str, maps), "gauss:9arcmin"], {"lmax": 500, "angles": "uniform"})
    stack = with_maps_dropped(stack_of(study.beams[:3], "planet"), ["night1"]).with_corrections(jitter="2arcmin")
    first = words(pages_of(replace(study, beams=(stack, replace(study.beams[3], name="spare", enabled=False))))[0])
    assert "Maps dropped from planet: night1." in first and "Disabled detectors: spare." in first
    assert hashlib.sha256(maps[0].read_bytes()).hexdigest()[:12] in first
    assert f"jitter 2arcmin ({np.expm1(-500 * 501 * np.radians(2 / 60) ** 2):+.2%} in B² at ℓ = 500)" in first


def test_a_list_that_does_not_fit_is_counted_and_continued_in_full():
    sources = [f"gauss:{10 + n / 100:.2f}arcmin" for n in range(70)]
    study = build_study(sources, {"lmax": 50})
    study = replace(study, beams=tuple(replace(beam, name=f"d{n}") for n, beam in enumerate(study.beams)))
    first, *later = pages_of(study)
    hidden = sum(source not in words(first) for source in sources)
    assert hidden and "Inputs (70)" in words(first)
    assert f"And {hidden} more. The full list starts on page 2." in words(first)
    assert "Inputs, in full (70)" in words(later[0]) and all(source in words(*later[:2]) for source in sources)
