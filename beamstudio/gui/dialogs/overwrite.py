"""Asks for confirmation before existing files are replaced."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QWidget

from ...core.errors import listing
from .messages import message


def confirm_overwrite(parent: QWidget, paths: Sequence[Path], typed: str, write: Callable[[], Any]) -> None:
    """Call `write`, after asking the user if any of `paths` exists.

    `typed` is the name entered in the file dialog, which has already asked about that one. The dialog does not know
    about an added suffix, or about further files.
    """
    existing = [path.name for path in paths if path != Path(typed) and os.path.lexists(path)]
    if not existing:
        write()
        return
    exist, them = ("exists", "it") if len(existing) == 1 else ("exist", "them")
    text = f"{listing(existing)} already {exist} in {paths[0].parent}. Replace {them}?"
    message(parent, "Replace?", text, {"Cancel": None, "Replace": write})
