"""The question to ask before any file is replaced."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QWidget

from ...core.errors import listing
from .messages import message


def once_allowed(parent: QWidget, paths: Sequence[Path], typed: str, write: Callable[[], Any]) -> None:
    """The file dialog has asked about the name as it was `typed`, but not with an ending added, nor about a set."""
    existing = [path.name for path in paths if path != Path(typed) and os.path.lexists(path)]
    if not existing:
        write()
        return
    exist, them = ("exists", "it") if len(existing) == 1 else ("exist", "them")
    text = f"{listing(existing)} already {exist} in {paths[0].parent}. Replace {them}?"
    message(parent, "Replace?", text, {"Cancel": None, "Replace": write})
