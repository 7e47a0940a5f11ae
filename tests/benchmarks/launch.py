"""Times the launch, from a new process to the example's first painted curves, against importing the dependencies."""

import compileall
import os
import subprocess
import sys
from pathlib import Path

import beamstudio
from tests.benchmarks.timing import race, report

LAUNCH_SCRIPT = """
import os
from beamstudio.cli.main import main
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
application, timer, windows = QApplication([]), QTimer(interval=5), []
def look():
    # The search is made once: repeated at every tick, it would take a sixth of the interpreter's time from the app.
    windows[:] = windows or [each for each in application.topLevelWidgets() if each.inherits("QMainWindow")]
    for window in windows:
        if window.document.is_current and not window.document.is_busy:
            window.repaint()
            os._exit(0)
timer.timeout.connect(look)
timer.start()
main([])
"""
PEERS = {
    "them with astropy.io.fits and scipy.special": "PySide6.QtWidgets, pyqtgraph, astropy.io.fits, scipy.special",
    "the four bare packages": "PySide6.QtWidgets, pyqtgraph, astropy, scipy",
}


def run(folder):
    # An installed package has its bytecode ready, as the peers do.
    compileall.compile_dir(Path(beamstudio.__file__).parent, quiet=1)
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder), "XDG_DATA_HOME": str(folder)}

    def python(code):
        return lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True, timeout=60)

    (launch_time, *peers), _ = race(
        python(LAUNCH_SCRIPT), *(python(f"import os, {names}; os._exit(0)") for names in PEERS.values())
    )
    for name, peer in zip(PEERS, peers, strict=True):
        report(f"launch, beside importing {name}", launch_time, peer, "(target 1.3×)" if "fits" in name else "")
