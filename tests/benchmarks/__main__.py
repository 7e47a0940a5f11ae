"""Each job beside its peer, in one run: python -m tests.benchmarks [beams] [app] [launch] [scans] [scale]
[experiments] [numerics] [planets] [exact] [survey] [season]
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tests.benchmarks.timing import hardware

GROUPS = ("beams", "app", "launch", "scans", "scale", "experiments", "numerics", "planets", "exact")
GROUPS += ("survey", "season")

if __name__ == "__main__":
    print(hardware(), flush=True)
    for group in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            import_module(f"tests.benchmarks.{group}").run(Path(folder))
