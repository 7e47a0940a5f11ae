"""Times one step of each control, from the input event to the painted frame, against pyqtgraph's own redraw.

It also times the longest stall of the event loop while a scan log loads.
"""

import gc
import itertools
import os
import time
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QEventLoop, QPointF, Qt, QTimer
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QApplication, QSlider

import beamstudio as bs
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.evaluation.simulate.simulation import SimulationSettings, simulate_study
from beamstudio.evaluation.verify.window import VerifySettings, verify_study
from beamstudio.formalism.polarised.differentials import PARAMETERS
from beamstudio.gui.shell.shell import PAGES, Shell
from beamstudio.study.build import with_options
from beamstudio.study.example import example_study
from beamstudio.study.record import STACK, BeamInput, ScanInput, Study
from tests.benchmarks import scans
from tests.benchmarks.timing import race
from tests.formalism.exact.convolved import random_scan, write_scan
from tests.support import ellipse, grid

ROUNDS = 12
STEP_TARGET, STALL_TARGET_MS = 1.5, 50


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


def catch_up(window):
    """As `settle`, but do not wait for a polarised map's exact spectra. They take seconds, so no drag shows them."""
    document = window.document
    while document.is_busy:
        if document.study.polarised and document.frame and document.frame.evaluation.whole_study is document.study:
            document.stop()
        QApplication.processEvents()
        time.sleep(0.001)
    paint()


def paint():
    """A scene's changes reach the screen in two turns of the event loop."""
    QApplication.processEvents()
    QApplication.processEvents()


def steps(window):
    """For each control that is on show, a function that moves it one step."""
    dial, left = window.sidebar.orientation.dial, Qt.MouseButton.LeftButton

    def slide(name):
        slider = window.findChild(QSlider, name)
        # ℓ max is rounded to two digits, so only long steps change it. Three values are more than the cache holds.
        lower = [slider.value() - 14 * count for count in (1, 2, 3)]
        values = itertools.cycle(lower if name == "Highest multipole" else range(180, 260, 4))
        return lambda: slider.setValue(next(values))

    angles = itertools.cycle(np.linspace(0, 2 * np.pi, 90, endpoint=False))

    def rotate():
        angle = next(angles)
        point = QPointF(70 + 45 * np.cos(angle), 70 + 45 * np.sin(angle))
        kind = QEvent.Type.MouseMove if angle else QEvent.Type.MouseButtonPress
        QApplication.sendEvent(dial, QMouseEvent(kind, point, point, left, left, Qt.KeyboardModifier.NoModifier))

    names = {"pixel": "Pixel size", "ε": "Beam size error", "tolerance": "Tolerance", "ℓ max": "Highest multipole"}
    names |= {parameter.name: parameter.short_title for parameter in PARAMETERS}
    shown = {slider.objectName() for slider in window.findChildren(QSlider) if slider.isVisible()}
    return {short: slide(name) for short, name in names.items() if name in shown} | {"f(β)": rotate}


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


def show(window, study, name, **results):
    """Open a study on the page `name`, with the `results` that the page's Run button would give."""
    window.document.worker.cancel()
    window.document.reset(study, None)
    catch_up(window)
    window.show_page(name)
    assert PAGES[window.tabs.currentIndex()] == name, window.document.problem
    window.sidebar.settings.more.setChecked(True)
    vars(window.page(name)).update(results)
    window.page(name).redraw()
    catch_up(window)
    return window.page(name)


def time_steps(window, page, title):
    """Print the times of each control, starting from the same study, and return the worst ratio."""
    document, ratios, cells = window.document, [], []
    document.begin_drag()
    for control, step in steps(window).items():
        step()
        catch_up(window)
        (ours, peer), _ = race(lambda step=step: (step(), paint()), baseline_redraw(page), rounds=ROUNDS)
        document.history.undo()
        ratios.append(ours / peer)
        cells.append(f"{control} {1e3 * ours:.1f}/{1e3 * peer:.1f} = {ours / peer:.2f}")
    document.end_drag()
    print(f"{title:<30}{max(ratios):5.2f}×  {', '.join(cells)}", flush=True)
    return max(ratios)


def check_displayed_window(window):
    settle(window)
    document = window.document
    shown, exported = document.frame.evaluation.result, evaluate(document.study).result
    np.testing.assert_allclose(shown.columns["window2"], exported.columns["window2"][shown.ell], rtol=1e-5)


def many_detectors(count):
    generator, (x, y) = np.random.default_rng(0), grid(64, 1.0)
    images = (ellipse(x, y, *generator.normal([10.8, 9.4, 30], [0.3, 0.3, 40])) for _ in range(count))
    beams = (bs.beam_from_array(image, "1arcmin", name=f"d{at}")._input for at, image in enumerate(images))
    return replace(example_study(), beams=tuple(beams))


def pages(window, folder):
    """Show each page in turn, with 1,000 detectors, and yield it with its title."""
    many = many_detectors(1000)
    for name in ("Window", "Beam", "Detectors", "Scan", "Forecast", "Verify"):
        yield show(window, many, name), name
    check_displayed_window(window)
    verified = verify_study(example_study(), VerifySettings(patch=24, skies=20))
    yield show(window, many, "Verify", verified=verified), "Verify, with a result"
    channels = tuple(replace(beam, channel=("f090", "f150")[at % 2]) for at, beam in enumerate(many.beams))
    yield show(window, replace(many, beams=channels), "Channels"), "Channels"
    stacked = replace(many, beams=(BeamInput(STACK, "stack", maps=many.beams[:4]), *many.beams[1:]))
    yield show(window, stacked, "Maps"), "Maps"

    scan = write_scan(folder / "sky.fits", 8, *random_scan(8, 6, np.random.default_rng(0)))
    wide = Study((BeamInput("gauss:12x10deg", "wide"),), (ScanInput(str(scan)),), pixel="healpix:8")
    simulation = simulate_study(wide, SimulationSettings())
    yield show(window, many, "Simulate", simulation=simulation), "Simulate, with a result"

    polarised = with_options(many, {"polarised": True, "pol_angles": [0, 90, 45, 135] * 250})
    yield show(window, polarised, "Window"), "Window, polarised"
    yield (page := show(window, polarised, "Polarisation")), "Polarisation"
    yield show(window, with_options(polarised, {"deproject": "all"}), "Polarisation"), "Polarisation, deprojected"
    page.views.setCurrentWidget(page.matrix)
    yield show(window, polarised, "Polarisation"), "Polarisation, beam matrix"


def longest_stall(folder, path, study):
    """The longest gap between the ticks of a 5 ms timer, in seconds, while a window that shows `study` opens a log."""
    window, loop, timer, ticks = open_window(folder), QEventLoop(), QTimer(interval=5), []
    window.document.reset(study, None)
    settle(window)

    def tick():
        ticks.append(time.perf_counter())
        if window.document.is_busy:
            idle_ticks.clear()
        else:
            idle_ticks.append(ticks[-1])
        # The new curves are painted after the work has ended.
        if len(idle_ticks) > 3:
            loop.quit()

    idle_ticks = []
    timer.timeout.connect(tick)
    timer.start()
    window.files.open([scans.BEAM], scan=[str(path)], pixel="healpix:2048")
    loop.exec()
    timer.stop()
    assert window.document.frame.evaluation.result.method.name == "local"
    window.close_now()
    return max(np.diff(ticks))


def run(folder):
    path = scans.write_fits(folder / "log.fits", 10**7, full_sky=True)
    for start, study in (("an empty window", Study()), ("the example", example_study())):
        stall = 1e3 * longest_stall(folder, path, study)
        print(f"the longest stall while 1e7 samples load, from {start}: {stall:.0f} ms (target {STALL_TARGET_MS})")
    window = open_window(folder)
    print("Each page's worst ratio; then for each control, a step's ms / pyqtgraph's ms")
    worst = max(time_steps(window, page, title) for page, title in pages(window, folder))
    print(f"the slowest step, beside pyqtgraph's redraw: {worst:.2f}× (target {STEP_TARGET}×)")
    window.close_now()
