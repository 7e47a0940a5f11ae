"""Deciding what a file is for (a study, beam, scan, window function or detector list) when the user has not said."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..core import progress
from ..core.errors import InputError, Question, errors_about, listing
from ..core.notes import ErrorSource, Note, Remedy
from . import files
from .beams.folders import planet_maps_in as planet_maps_in
from .beams.grasp import is_grasp
from .beams.part import BeamOptions
from .beams.published import KIND as PUBLISHED_KIND
from .beams.recognise import beam_parts, read_beams
from .detector_table import has_detector_columns, is_detector_table
from .focal_plane import is_focal_plane
from .passbands.recognition import holds_only_passbands
from .scans import toast_schedule
from .scans.litebird_observation import is_litebird_observation
from .scans.moment_maps import is_polmoments_hits
from .scans.options import ScanOptions
from .scans.readers import dedicated_reader, scan_log_score
from .scans.toast_observation import is_toast_observation
from .tables.assignments import list_column_names
from .tables.readers import open_tables
from .tables.table import Table, find_column
from .unsupported import UnsupportedFile, refuse_unsupported
from .windows.published import has_special_layout
from .windows.recognition import first_column_is_ell, is_labelled_as_window, is_window_without_ell

# For a file that was given as a beam: what it is instead, and the option that takes it.
_WHERE_IT_BELONGS = {
    "scan": "a scan, which goes with --scan",
    "window": "a window function or a spectrum, which goes with --reference or --spectrum. "
    "To take a window as the beam, name its column with --beam-column b=NAME",
    "focal plane": "a focal plane, which goes with --focal-plane",
    "detectors": "a table of detectors, which goes with --detector-table",
    "passband": "a passband, which goes with --passband",
}
SKIPPED_SCANS = ErrorSource("files in the scan folder that were not read")

_HDF5_SUFFIXES = (".h5", ".hdf5")
_BINARY_SCAN_SUFFIXES = (*_HDF5_SUFFIXES, ".fits", ".parquet")
_TABLE_SUFFIXES = (".csv", ".ecsv", ".tsv", ".npz", ".npy")
_FILES_NAMED = 6
"""Files that a message names before it counts the rest."""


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
    """What the file is for: "study", "beam", "scan", "window", "focal plane", "detectors" or "passband".

    The answer is "table" for a table whose column names do not tell. A file of a known kind that no option takes,
    such as error modes alone, raises `UnsupportedFile`, which says what it is.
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
        if holds_only_passbands(path, tables):
            return "passband"
        if has_special_layout(path, tables):
            return "window"
        refuse_unsupported(path, tables)
        with beam_parts(path) as parts:
            return _kind_of_tables(tables, {part.kind for part in parts})


def is_published_beam(path: Path) -> bool:
    """Whether a window function can serve as a beam, unlike a pixel window, a leakage or error modes alone."""
    try:
        return all(beam.kind == PUBLISHED_KIND for beam in read_beams(path, ["all"], BeamOptions()))
    except InputError:
        return False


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


class ScanSearch(NamedTuple):
    """The scan files that a source names, and warnings about any files of a folder that were left and may be scans."""

    paths: list[str]
    notes: list[Note]


def _kind_in_folder(path: str) -> str:
    """As `identify`, or else "unsupported" or "unreadable"."""
    try:
        return identify(Path(path))
    except UnsupportedFile:
        return "unsupported"
    except InputError:
        # Keep a damaged file that may be a scan, so that its reader reports it. Skipping it would lose data silently.
        return "scan" if _suffix(path) in _BINARY_SCAN_SUFFIXES else "unreadable"


def _suffix(path: str) -> str:
    return Path(path.lower().removesuffix(".gz")).suffix


def _is_observation(path: str) -> bool:
    """Whether it is an observation from TOAST or litebird_sim. A damaged HDF5 file counts, so that it is reported."""
    if _suffix(path) not in _HDF5_SUFFIXES:
        return False
    try:
        file = Path(path)
        return files.container_format(file) != "hdf5" or is_toast_observation(file) or is_litebird_observation(file)
    except InputError:
        return True


def _nested_files(folder: str, unopened: list[str]) -> Iterator[str]:
    """The files in all subfolders, each once, without hidden ones. Folders that cannot be listed go in `unopened`.

    Links are followed, except to a place that was already seen, or to one that contains `folder`.
    """
    root = Path(folder).resolve()
    seen = {root, *root.parents}

    def is_new(path: str) -> bool:
        target = Path(os.path.realpath(path))
        if os.path.basename(path).startswith(".") or target in seen:
            return False
        seen.add(target)
        return True

    for parent, subfolders, _ in os.walk(folder, onerror=lambda e: unopened.append(e.filename), followlinks=True):
        subfolders[:] = [name for name in sorted(subfolders) if is_new(os.path.join(parent, name))]
        new_files = [path for path in files_in(parent) or [] if is_new(path)]
        if parent != folder:
            yield from new_files


def _possible_scans(paths: list[str]) -> list[str]:
    """Those that seem to be scans. One file stands for all with its folder and suffix, since there may be thousands."""
    groups: dict[tuple[str, str], list[str]] = {}
    for path in paths:
        groups.setdefault((os.path.dirname(path), _suffix(path)), []).append(path)
    examined = progress.track("Recognising the files", list(groups.values()))
    return [path for group in examined if _kind_in_folder(group[0]) == "scan" for path in group]


def _search_folder(folder: str, paths: list[str]) -> ScanSearch:
    """The scans among a folder's own `paths`; or, if there are none, the observations in its subfolders.

    TOAST writes each session into a subfolder. Other nested scans are only reported, since a subfolder may as well hold
    rejected data or an earlier run.
    """
    kinds = {path: _kind_in_folder(path) for path in progress.track("Recognising the files", paths)}
    scans = [path for path in paths if kinds[path] == "scan"]
    unopened: list[str] = []
    nested = sorted(_nested_files(folder, unopened))
    observations = [path for path in progress.track("Searching the subfolders", nested) if _is_observation(path)]
    left_below = _possible_scans(sorted(set(nested) - set(observations))) + (observations if scans else [])
    scans = scans or observations

    likely_suffixes = {*_TABLE_SUFFIXES, *map(_suffix, scans)}
    unreadable = [path for path in paths if kinds[path] == "unreadable" and _suffix(path) in likely_suffixes]
    unrecognised = [path for path in paths if kinds[path] == "table"]
    pattern = os.path.join(folder, "**", f"*{Path(left_below[0]).suffix if left_below else ''}")
    by_name = "Give the files that you want by name, or by a pattern"
    skipped = (
        (unrecognised, "whose columns were not recognised", f"{by_name}, and assign their columns with --column."),
        (unreadable, "which could not be read", f"{by_name}; `beamstudio info FILE` says what is wrong with one."),
        (left_below, "in subfolders", f"{by_name} such as '{pattern}'."),
        (unopened, "which could not be listed", "Check the permissions."),
    )
    notes = []
    for group, reason, advice in skipped:
        if group:
            names = listing([os.path.relpath(path, folder) for path in group], _FILES_NAMED)
            text = f"possible scans were left out, {reason}: {names}."
            notes.append(Note(SKIPPED_SCANS, text, Remedy(advice), file=folder))
    return ScanSearch(scans, notes)


def search_for_scans(source: str) -> ScanSearch:
    """The scan files that `source` names: those recognised in a folder, all that match a pattern, or the one file."""
    if (paths := files_in(source)) is None:
        return ScanSearch([] if is_polmoments_hits(Path(source)) else [source], [])
    search = _search_folder(source, paths) if os.path.isdir(source) else ScanSearch(paths, [])
    if not search.paths:
        skipped = " ".join(f"{note.text[0].upper()}{note.text[1:]} {note.remedy.words}" for note in search.notes)
        with errors_about(source):
            cause = "no scan log, schedule, observation or moment map was found there."
            raise InputError(f"{cause} {skipped or 'Check the folder or the pattern.'}")
    return search


def scans_in(source: str) -> list[str]:
    """The paths of `search_for_scans`."""
    return search_for_scans(source).paths
