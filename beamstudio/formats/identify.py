"""What a file is for, when the user has not said."""

import re
from pathlib import Path

from ..core.errors import about
from . import files
from .beams.grasp import is_grasp
from .beams.recognise import beam_parts
from .scans import summary_file, toast_schedule
from .scans.options import ScanOptions
from .scans.recognise import promise
from .tables.recognise import open_tables
from .tables.table import find
from .windows.published import counts_multipoles, names_a_window


def is_study(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return True
    with about(path):
        head = files.head_text(path) if files.container(path) == "text" else ""
    return bool(re.search(r"^format = \d+", head, re.MULTILINE) and "[[beams]]" in head)


def identify(path: Path) -> str:
    """ "study", "beam", "scan", "window" or "detectors". A table that is nothing else is taken for a scan."""
    if is_study(path):
        return "study"
    with about(path):
        kind = files.container(path)
        if kind == "fits" and summary_file.is_summary(path):
            return "scan"
        if kind == "text" and toast_schedule.is_schedule(files.head_text(path)):
            return "scan"
        if kind == "text" and is_grasp(files.head_text(path)):
            return "beam"
        tables = open_tables(path)
        with beam_parts(path) as parts:
            kinds = {part.kind for part in parts}
        if kinds - {"radial profile", "point table"}:
            return "beam"
        if kinds == {"point table"}:
            return "scan" if any(find(table, "psi", "time", "mjd", "flag") for table in tables) else "beam"
        if any(names_a_window(table) for table in tables):
            return "window"
        if any(promise(table, ScanOptions()) for table in tables):
            return "scan"
        if kinds:
            unlabelled = any(t.meta.get("commented header") and counts_multipoles(t) for t in tables)
            return "window" if unlabelled else "beam"
        if any(find(t, "name", "detector", "det") and find(t, "net", "weight") for t in tables):
            return "detectors"
        return "scan" if tables else "beam"
