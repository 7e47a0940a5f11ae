"""What keeps the launch short and the event loop free, checked without a clock."""

import subprocess
import sys

from PySide6.QtCore import QEvent, QObject

from beamstudio.gui.shell.shell import Shell
from beamstudio.study.open_request import OpenRequest


def test_the_launch_imports_neither_the_polarised_evaluation_nor_the_exports():
    code = "import sys, beamstudio.cli.parser, beamstudio.cli.launch, beamstudio.gui.app; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"beamstudio.evaluation.polarised", "beamstudio.present.export", "matplotlib"} & set(modules)


def test_the_start_screen_is_not_built_while_the_first_files_open(start, qtbot):
    window = Shell(is_starting=True)
    window.start(OpenRequest(("gauss:10arcmin",)))
    window.show()
    qtbot.waitUntil(lambda: window.document.is_current and not window.document.is_busy, timeout=60_000)
    is_built = "start_screen" in vars(window)
    window.close_now()
    window.deleteLater()
    assert not is_built


def test_a_new_summary_is_never_painted_beside_the_old_plots(start):
    app = start("gauss:10arcmin")
    plot, summary, agreed = app.window.page("Window").power, app.window.footer.accuracy_summary, []

    class Witness(QObject):
        def eventFilter(self, _watched, event):
            if event.type() == QEvent.Type.Paint:
                agreed.append(plot.abscissa[-1] == app.document.frame.evaluation.result.ell[-1])
            return False

    summary.installEventFilter(witness := Witness())
    before = plot.abscissa[-1]
    app.window.files.open(["gauss:3arcmin"])
    app.settle()
    summary.removeEventFilter(witness)
    assert plot.abscissa[-1] != before and agreed and all(agreed)
