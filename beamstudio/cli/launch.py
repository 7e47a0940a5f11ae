"""Starting the app from the command line, or explaining why it cannot start."""

import gc
import os
import re
import sys
from argparse import Namespace

from ..core.errors import InputError
from ..formats import files
from ..formats.identify import files_in
from ..study.build import check_values
from ..study.open_request import OpenRequest
from ..study.record import is_file

_EXPORT_STILL_WORKS = "`beamstudio export` works without it."
_IRREGULAR_DEBIAN_PACKAGES = {
    "libEGL": "libegl1",
    "libGL": "libgl1",
    "libglib-2.0": "libglib2.0-0",
    "libgthread-2.0": "libglib2.0-0",
}


def missing_library(failure: str) -> str:
    """Turn Qt's or the dynamic loader's error text into a message that says which system package to install."""
    match = re.search(r"(lib[\w.+-]+?)\.so\.(\d+)", failure)
    if not match:
        return (
            f"Qt cannot start ({failure.strip()}). Check that a display is running and "
            f"that DISPLAY names it. {_EXPORT_STILL_WORKS}"
        )
    name, version = match.groups()
    # Debian names a library's package after its soname: libfoo.so.1 is in libfoo1, and libfoo-2.so.1 in libfoo-2-1.
    package = _IRREGULAR_DEBIAN_PACKAGES.get(name, f"{name.lower()}{'-' if name[-1].isdigit() else ''}{version}")
    return (
        f"the app needs the system library {match[0]}. Install it (on Debian or Ubuntu: sudo "
        f"apt install {package}). {_EXPORT_STILL_WORKS}"
    )


def _has_display() -> bool:
    widgets = sys.modules.get("PySide6.QtWidgets")
    app_is_running = widgets is not None and widgets.QApplication.instance() is not None
    display_is_set = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    return app_is_running or display_is_set or sys.platform in ("darwin", "win32")


def launch(arguments: Namespace) -> int:
    """Check the arguments, open the app, and return its exit status once it closes."""
    values = {name: value for name, value in vars(arguments).items() if value is not None and name != "files"}
    check_values(values)
    for source in filter(is_file, [*arguments.files, *values.get("scan", ())]):
        if files_in(source) is None:
            files.stamp(source)
    if not _has_display():
        raise InputError(f"there is no display for the app. Run it on a desktop, or over ssh -X. {_EXPORT_STILL_WORKS}")
    try:
        # Importing creates almost no garbage, yet collecting takes a tenth of the import time.
        gc.disable()
        from ..gui.app import run
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError):
            raise InputError(
                f"the app needs {error.name}. Install beamstudio again, with its dependencies. {_EXPORT_STILL_WORKS}"
            ) from None
        raise InputError(missing_library(str(error))) from None
    finally:
        # Exempt the imported modules from later collections, each of which would stall the app for 0.1 s.
        gc.freeze()
        gc.enable()
    return run(OpenRequest(tuple(arguments.files), values), missing_library)
