"""The registry of scan formats: it recognises a scan log, schedule, observation or summary by content, and opens it."""

from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from ...core.errors import InputError, Question, listing
from ...core.notes import Note, Remedy
from ...scan.samples import Source
from ...scan.schedule import Schedule
from ...scan.summary import ScanSummary
from .. import files
from ..accounting import accounting
from ..beams.grasp import is_grasp
from ..tables.readers import open_tables
from ..tables.table import Table
from . import litebird_observation, moment_maps, summary_file, toast_observation, toast_schedule
from .log import open_log
from .observations import Observation
from .options import SCAN_ONLY_OPTIONS, ScanOptions
from .roles import find_roles

ScanReader = Callable[[Path], Source | ScanSummary]


class ScanFormat(NamedTuple):
    """A format with a reader of its own. `matches` is called only for files in this container
    (`files.container_format`).
    """

    container: str
    matches: Callable[[Path], bool]
    read: ScanReader


_DEDICATED_FORMATS = (
    ScanFormat("fits", summary_file.is_summary, summary_file.read_summary),
    ScanFormat("fits", moment_maps.is_polmoments, moment_maps.read_polmoments),
    ScanFormat("hdf5", toast_observation.is_toast_observation, toast_observation.open_toast_observation),
    ScanFormat("hdf5", litebird_observation.is_litebird_observation, litebird_observation.open_litebird_observation),
    ScanFormat("hdf5", moment_maps.is_h_map, moment_maps.read_h_map),
)
"""The first match is used. A file that matches none is read as a TOAST schedule or as a scan log."""


def dedicated_reader(path: Path, container: str) -> ScanReader | None:
    """The reader for a file in one of the dedicated formats, or None for any other file."""
    for scan_format in _DEDICATED_FORMATS:
        if scan_format.container == container and scan_format.matches(path):
            return scan_format.read
    return None


def scan_log_score(table: Table, options: ScanOptions) -> int:
    """How strongly a table's columns suggest a scan log. Zero means not at all.

    Each source of the orientation (ψ, or azimuth and elevation) scores 2, and positions score 1. Columns that are
    ambiguous score 1, so that the user is asked about them; but 0 if the user's own assignments do not fit the table.
    """
    try:
        roles = find_roles(table, options)
    except Question:
        return 0 if options.columns else 1
    return 2 * len({"psi", "az"} & roles.keys()) + len({"ra", "x"} & roles.keys())


def find_log_table(path: Path, options: ScanOptions) -> Table:
    """The table in a file that holds the scan log: the one named by --scan-hdu, or else the one most like a log."""
    tables = open_tables(path)
    if not tables:
        raise InputError("it holds no table, so it is not a scan log. If it is a beam, give it without --scan.")
    if options.hdu is not None:
        tables = _tables_named(tables, options.hdu)
    scores = [scan_log_score(table, options) for table in tables]
    best = [table for table, score in zip(tables, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores) > 0:
        names = [table.name for table in best]
        if len(set(names)) < len(names):
            names = [str(table.meta.get("hdu")) for table in best]
        raise Question(
            f"the tables {listing(names)} could each be the scan log.", "Choose with --scan-hdu NAME.", "hdu", names
        )
    return max(best, key=lambda table: len(table.columns))


def _tables_named(tables: list[Table], hdu: str) -> list[Table]:
    name_or_number = hdu.casefold().strip("/")
    if matches := [table for table in tables if name_or_number in (table.name.casefold(), str(table.meta.get("hdu")))]:
        return matches
    names = [table.name for table in tables]
    raise Question(f"it has no table {hdu!r}.", f"Give --scan-hdu one of: {listing(names)}.", "hdu", names)


def _ignored_option_notes(options: ScanOptions, scan_description: str) -> tuple[Note, ...]:
    """A note on any options for reading a scan log that were given for a scan of another kind."""
    ignored = [
        option
        for option, field in SCAN_ONLY_OPTIONS.items()
        if option != "duration" and getattr(options, field) != getattr(ScanOptions, field)
    ]
    if not ignored:
        return ()
    flags = listing(["--" + option.replace("_", "-") for option in ignored])
    text = f"{flags} had no effect on {scan_description}, which is not a scan log."
    return (Note("ignored scan log options", text, Remedy("", **dict.fromkeys(ignored)), size=0),)


def open_scan(path: Path, options: ScanOptions) -> Source | ScanSummary:
    """Open a scan file in any format. A `Source` reads its samples later, one row range at a time."""
    with accounting(path, "scan") as account:
        scan: Any = _open_by_content(path, options)
        if any(field.name == "reading" for field in fields(scan)):
            scan = replace(scan, reading=account.reading())
    if isinstance(scan, ScanSummary):
        return replace(scan, notes=scan.notes + _ignored_option_notes(options, f"the summary {path.name}"))
    if isinstance(scan, Observation):
        return replace(scan, notes=scan.notes + _ignored_option_notes(options, "an observation"))
    if isinstance(scan, Schedule):
        return replace(scan, notes=scan.notes + _ignored_option_notes(options, "a schedule"))
    return cast(Source, scan)


def _open_by_content(path: Path, options: ScanOptions) -> Source | ScanSummary:
    container = files.container_format(path)
    if reader := dedicated_reader(path, container):
        return reader(path)
    if container == "text" and toast_schedule.is_schedule(files.head_text(path)):
        return toast_schedule.schedule_from_text(str(path), files.read_text(path))
    if container == "text" and is_grasp(files.head_text(path)):
        raise InputError("this is a GRASP beam, not a scan log. Give it without --scan.")
    table = find_log_table(path, options)
    if toast_schedule.is_schedule_table(table):
        return toast_schedule.schedule_from_table(str(path), table)
    return open_log(str(path), table, options)
