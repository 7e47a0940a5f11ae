"""Times one step of each control, from the input event to the painted frame, against pyqtgraph's own redraw."""

import gc
import itertools
import os
import time
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QApplication, QSlider

import beamstudio as bs
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.verify.window import VerifySettings, verify_study
from beamstudio.gui.shell.shell import PAGES, Shell
from beamstudio.study.build import with_options
from beamstudio.study.example import example_study
from tests.benchmarks.timing import race, report
from tests.support import ellipse, grid


def open_window(folder):
    os.environ.update(XDG_CONFIG_HOME=str(folder), XDG_DATA_HOME=str(folder))
    if not QApplication.instance():
        QApplication([])
    # As the launcher does.
    gc.freeze()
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


def steps(window, polarised):
    """For each control, a function that moves it one step."""
    dial, left = window.sidebar.orientation.dial, Qt.MouseButton.LeftButton

    def slide(name):
        slider, values = window.findChild(QSlider, name), itertools.cycle([*range(180, 260), *range(260, 180, -1)])
        return lambda: slider.setValue(next(values))

    angles = itertools.cycle(np.linspace(0, 2 * np.pi, 90, endpoint=False))

    def rotate():
        angle = next(angles)
        point = QPointF(70 + 45 * np.cos(angle), 70 + 45 * np.sin(angle))
        kind = QEvent.Type.MouseMove if angle else QEvent.Type.MouseButtonPress
        QApplication.sendEvent(dial, QMouseEvent(kind, point, point, left, left, Qt.KeyboardModifier.NoModifier))

    names = {"pixel": "Pixel size", "ε": "Beam size error", "tolerance": "Tolerance"}
    names |= {"gain": "Gain", "ellipticity": "Ellipticity"} if polarised else {}
    return {short: slide(name) for short, name in names.items()} | {"f(β)": rotate}


def baseline_redraw(page):
    """A function that makes pyqtgraph redraw every plot on the page from precomputed arrays."""
    views = [view for view in page.findChildren(pg.PlotWidget) if view.isVisible()]
    items = [item for view in views for item in view.scene().items() if item.isVisible()]
    curves = [(item, item.getData()) for item in items if isinstance(item, pg.PlotCurveItem)]
    images = [(item, item.image) for item in items if isinstance(item, pg.ImageItem) and item.image is not None]

    def redraw():
        for curve, data in curves:
            curve.setData(*data)
        for item, image in images:
            item.setImage(image, autoLevels=False)
        for view in views:
            view.viewport().update()
        paint()

    return redraw


def time_steps(window, study, name, verified=None):
    """Time each control on the page `name`, then check that the displayed window matches a full evaluation."""
    window.document.reset(study, None)
    settle(window)
    window.tabs.setCurrentIndex(PAGES.index(name))
    if verified:
        window.page(name).verified = verified
        window.page(name).redraw()
    settle(window)
    for control, step in steps(window, name == "Polarisation").items():
        window.document.begin_drag()
        step()
        settle(window)
        times, _ = race(lambda step=step: (step(), paint()), baseline_redraw(window.page(name)), rounds=40)
        window.document.end_drag()
        settle(window)
        kind = "polarised " if study.polarised else ""
        page = f"{name} page with a result" if verified else f"{name} page"
        report(f"{page}, {len(study.beams):,} {kind}detectors: {control}", *times, f"{1 / times[0]:.0f} a second")
    shown, exported = window.document.frame.evaluation.result, evaluate(window.document.study).result
    np.testing.assert_allclose(shown.columns["window2"], exported.columns["window2"][shown.ell], rtol=1e-5)


def many_detectors(count):
    generator, (x, y) = np.random.default_rng(0), grid(64, 1.0)
    images = (ellipse(x, y, *generator.normal([10.8, 9.4, 30], [0.3, 0.3, 40])) for _ in range(count))
    beams = (bs.beam_from_array(image, "1arcmin", name=f"d{at}")._input for at, image in enumerate(images))
    return replace(example_study(), beams=tuple(beams))


def run(folder):
    window, many = open_window(folder), many_detectors(1000)
    time_steps(window, example_study(), "Window")
    for name in ("Window", "Beam", "Scan", "Verify", "Detectors"):
        time_steps(window, many, name)
    time_steps(window, many, "Verify", verify_study(example_study(), VerifySettings(patch=24, skies=20)))
    for name in ("Window", "Polarisation"):
        time_steps(window, with_options(many, {"polarised": True, "pol_angles": [0, 90, 45, 135] * 250}), name)
    window.close_now()
