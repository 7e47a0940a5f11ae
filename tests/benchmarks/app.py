"""A step of each control, from the input to the painted frame."""

import itertools
import os
import time
from dataclasses import replace

import numpy as np
from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QApplication, QSlider

import beamstudio as bs
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.gui.shell.shell import Shell
from beamstudio.study.example import example_study
from tests.benchmarks.timing import race, report
from tests.support import ellipse, grid


def open_window(folder):
    os.environ.update(XDG_CONFIG_HOME=str(folder), XDG_DATA_HOME=str(folder))
    if not QApplication.instance():
        QApplication([])
    window = Shell()
    window.resize(1366, 740)
    window.show()
    return window


def settle(window):
    while window.document.is_busy:
        QApplication.processEvents()
        time.sleep(0.001)
    paint()


def paint():
    """A scene's changes reach the screen in two turns of the event loop."""
    QApplication.processEvents()
    QApplication.processEvents()


def steps(window):
    """For each control, a function that moves it one step."""
    rose, left = window.sidebar.orientation.rose, Qt.MouseButton.LeftButton

    def slide(name):
        slider, values = window.findChild(QSlider, name), itertools.cycle([*range(180, 260), *range(260, 180, -1)])
        return lambda: slider.setValue(next(values))

    turns = itertools.cycle(np.linspace(0, 2 * np.pi, 90, endpoint=False))

    def turn():
        angle = next(turns)
        point = QPointF(70 + 45 * np.cos(angle), 70 + 45 * np.sin(angle))
        kind = QEvent.Type.MouseMove if angle else QEvent.Type.MouseButtonPress
        QApplication.sendEvent(rose, QMouseEvent(kind, point, point, left, left, Qt.KeyboardModifier.NoModifier))

    return {"pixel size": slide("Pixel size"), "ε": slide("Beam size error"), "f(β)": turn}


def ready_redraws(window, step):
    """Redraw from ready arrays: every item on the page, and only those that `step` changes."""
    page = window.page("Window")
    curves = [curve for plot in page.plots for curve in plot.curves if curve.isVisible()]
    before, image = [curve.getData()[1] for curve in curves], page.beam.picture.image
    step()
    changed = [curve for curve, old in zip(curves, before, strict=True) if curve.getData()[1] is not old]
    turned, outline = page.beam.picture.image is not image, page.beam.outline.path()

    def redraw(curves, picture):
        for curve in curves:
            curve.setData(*curve.getData())
        if picture:
            page.beam.picture.setImage(image, autoLevels=False)
            page.beam.outline.setPath(outline)
        paint()

    return lambda: redraw(curves, True), lambda: redraw(changed, turned)


def time_steps(window, study):
    window.document.reset(study, None)
    settle(window)
    found = {}
    for name, step in steps(window).items():
        window.document.begin_drag()
        step()
        settle(window)
        peers = ready_redraws(window, step)
        found[name] = race(lambda step=step: (step(), paint()), *peers, rounds=80)[0]
        window.document.end_drag()
        settle(window)
    shown, exported = window.document.frame.evaluation.result, evaluate(window.document.study).result
    np.testing.assert_allclose(shown.columns["window2"], exported.columns["window2"][shown.ell], rtol=1e-6)
    return found


def many_detectors(count):
    generator, (x, y) = np.random.default_rng(0), grid(64, 1.0)
    images = (ellipse(x, y, *generator.normal([10.8, 9.4, 30], [0.3, 0.3, 40])) for _ in range(count))
    beams = (bs.beam_from_array(image, "1arcmin", name=f"d{at}")._input for at, image in enumerate(images))
    return replace(example_study(), beams=tuple(beams))


def run(folder):
    window = open_window(folder)
    few, many = time_steps(window, example_study()), time_steps(window, many_detectors(1000))
    for name, (ours, everything, changed) in few.items():
        rate = f"{1 / ours:.0f} frames a second"
        report(f"a step of {name}, beside redrawing the page's items", ours, everything, at_most=1.5, note=rate)
        report("  beside redrawing only the items that change", ours, changed)
        report("  with 1,000 detectors, beside four", many[name][0], ours, at_most=3)
    window.close_now()
