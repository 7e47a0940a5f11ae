"""Deciding what a file is for (a study, beam, scan, window function or detector list) when the user has not said."""

import glob
import os
import re
from pathlib import Path

from ..core import progress
from ..core.errors import InputError, Question, errors_about
from . import files
from .beams.grasp import is_grasp
from .beams.recognise import beam_parts
from .detector_table import has_detector_columns, is_detector_table
from .focal_plane import is_focal_plane
from .scans import toast_schedule
from .scans.moment_maps import is_polmoments_hits
from .scans.options import ScanOptions
from .scans.readers import dedicated_reader, scan_log_score
from .tables.assignments import list_column_names
from .tables.readers import open_tables
from .tables.table import Table, find_column
from .windows.published import first_column_is_ell, is_labelled_as_window, is_window_without_ell

# For a file that was given as a beam: what it is instead, and the option that takes it.
_WHERE_IT_BELONGS = {
    "scan": "a scan, which goes with --scan",
    "window": "a window function or a spectrum, which goes with --reference or --spectrum",
    "focal plane": "a focal plane, which goes with --focal-plane",
    "detectors": "a table of detectors, which goes with --detector-table",
}


def is_study(path: Path) -> bool:
    """Whether the file is a saved study: it ends in .toml, or its text has a study's keys."""
    if path.suffix.lower() == ".toml":
        return True
    with errors_about(path):
        head = files.head_text(path) if files.container_format(path) == "text" else ""
    return bool(re.search(r"^format = \d+", head, re.MULTILINE) and "[[beams]]" in head)


def _kind_of_tables(tables: list[Table], beam_formats: set[str]) -> str:
    """What a file's tables are for. `beam_formats` names the formats in which the beam readers would accept it.

    Profiles, point tables and bare arrays are generic enough to be something else, so other evidence outweighs them.
    """
    is_scan_log = any(scan_log_score(table, ScanOptions()) > 1 for table in tables)
    has_specific_format = bool(beam_formats - {"radial profile", "point table", "array"})
    if has_specific_format or (beam_formats == {"array"} and not is_scan_log):
        return "beam"
    if beam_formats == {"point table"}:
        return "scan" if any(find_column(table, "psi", "time", "mjd", "flag") for table in tables) else "beam"
    if any(map(is_labelled_as_window, tables)):
        return "window"
    if any(map(is_detector_table, tables)):
        return "detectors"
    if any(scan_log_score(table, ScanOptions()) for table in tables):
        return "scan"
    unnamed = [table for table in tables if table.meta.get("commented header") or table.columns[0].name == "col1"]
    if any(map(first_column_is_ell, unnamed)) or any(map(is_window_without_ell, tables)):
        return "window"
    if beam_formats or not tables:
        return "beam"
    return "detectors" if any(map(has_detector_columns, tables)) else "table"


def identify(path: Path) -> str:
    """What the file is for: "study", "beam", "scan", "window", "focal plane" or "detectors".

    The answer is "table" for a table whose column names do not tell.
    """
    if is_study(path):
        return "study"
    with errors_about(path):
        kind = files.container_format(path)
        if dedicated_reader(path, kind):
            return "scan"
        if kind == "text" and toast_schedule.is_schedule(files.head_text(path)):
            return "scan"
        if kind == "text" and is_grasp(files.head_text(path)):
            return "beam"
        tables = open_tables(path)
        if any(map(toast_schedule.is_schedule_table, tables)):
            return "scan"
        if any(map(is_focal_plane, tables)):
            return "focal plane"
        with beam_parts(path) as parts:
            return _kind_of_tables(tables, {part.kind for part in parts})


def explain_missing_beam(path: Path) -> InputError:
    """The error to raise for a file in which no beam was found. It says what the file seems to hold instead."""
    kind = identify(path)
    if kind in _WHERE_IT_BELONGS:
        return InputError(f"no beam was found in it. It seems to hold {_WHERE_IT_BELONGS[kind]}.")
    if not (tables := open_tables(path)):
        return InputError("no beam was found in it: it holds neither a map nor a table. Check that it is complete.")
    return Question(
        f"no beam was found in it. It is a table with the columns {list_column_names(tables[0])}.",
        "If it is a beam, assign them as in --beam-column radius=R:arcsec --beam-column value=P; the roles are value, "
        "and radius, x and y, or theta and phi. A scan log goes with --scan, and a window function with --reference.",
        "beam_column",
    )


def _is_scan(path: Path) -> bool:
    try:
        return identify(path) == "scan"
    except InputError:
        # Keep a damaged file that may be a scan, so that its reader reports it. Skipping it would lose data silently.
        return path.suffix.lower() in (".h5", ".hdf5", ".fits", ".parquet")


def files_in(source: str) -> list[str] | None:
    """The sorted files of a folder or a glob pattern, or None if `source` is neither.

    Hidden files are left out, as are the hit maps that accompany QuickPol's moment maps.
    """
    if os.path.isdir(source):
        paths = [str(path) for path in Path(source).iterdir() if not path.name.startswith(".")]
    elif not os.path.exists(source) and re.search(r"[*?[]", source):
        paths = glob.glob(os.path.expanduser(source), recursive=True)
    else:
        return None
    return sorted(path for path in paths if os.path.isfile(path) and not is_polmoments_hits(Path(path)))


def scans_in(source: str) -> list[str]:
    """The scan files that `source` names: those recognised in a folder, all that match a pattern, or the one file."""
    if (paths := files_in(source)) is None:
        return [] if is_polmoments_hits(Path(source)) else [source]
    if os.path.isdir(source):
        paths = [path for path in progress.track("Recognising the files", paths) if _is_scan(Path(path))]
    if not paths:
        with errors_about(source):
            raise InputError(
                "no scan log, schedule, observation or moment map was found there. Check the folder or the pattern."
            )
    return paths
