"""Starting the app, or saying in a sentence why it cannot start."""

import gc
import os
import re
import sys
from argparse import Namespace

from ..core.errors import InputError
from ..formats import files
from ..formats.identify import files_in
from ..study.build import check_values
from ..study.opening import Request
from ..study.record import is_file

_INSTEAD = "`beamstudio export` works without it."
_PACKAGES = {"libEGL": "libegl1", "libGL": "libgl1", "libglib-2.0": "libglib2.0-0", "libgthread-2.0": "libglib2.0-0"}


def missing_library(failure: str) -> str:
    """What to install, from the loader's complaint."""
    match = re.search(r"(lib[\w.+-]+?)\.so\.(\d+)", failure)
    if not match:
        return (
            f"Qt cannot start ({failure.strip()}). Check that a display is running and "
            f"that DISPLAY names it. {_INSTEAD}"
        )
    name, version = match.groups()
    package = _PACKAGES.get(name, f"{name.lower()}{'-' if name[-1].isdigit() else ''}{version}")
    return (
        f"the app needs the system library {match[0]}. Install it (on Debian or Ubuntu: sudo "
        f"apt install {package}). {_INSTEAD}"
    )


def _has_display() -> bool:
    widgets = sys.modules.get("PySide6.QtWidgets")
    running = widgets is not None and widgets.QApplication.instance() is not None
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    return running or named or sys.platform in ("darwin", "win32")


def launch(arguments: Namespace) -> int:
    values = {name: value for name, value in vars(arguments).items() if value is not None and name != "files"}
    check_values(values)
    for source in filter(is_file, [*arguments.files, *values.get("scan", ())]):
        if files_in(source) is None:
            files.stamp(source)
    if not _has_display():
        raise InputError(f"there is no display for the app. Run it on a desktop, or over ssh -X. {_INSTEAD}")
    try:
        # Modules leave no garbage, and looking for it takes a tenth of the time that they need to load.
        gc.disable()
        from ..gui.app import run
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError):
            raise InputError(
                f"the app needs {error.name}. Install beamstudio again, with its dependencies. {_INSTEAD}"
            ) from None
        raise InputError(missing_library(str(error))) from None
    finally:
        # Nor are they searched later, which would stall the app for 0.1 s each time.
        gc.freeze()
        gc.enable()
    return run(Request(tuple(arguments.files), values), missing_library)
