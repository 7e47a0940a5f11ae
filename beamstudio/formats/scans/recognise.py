"""Tell a log, a schedule and a summary apart by content, and open it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError, Question, about, listing
from ...core.notes import Note, Remedy
from ...scan.samples import Source
from ...scan.schedule import Schedule
from ...scan.summary import ScanSummary
from .. import files
from ..beams.grasp import is_grasp
from ..tables.recognise import open_tables
from ..tables.table import Table
from . import moment_maps, observations, roles, summary_file, toast_schedule
from .log import open_log
from .observations import Observation
from .options import FOR_LOGS, ScanOptions

Reader = Callable[[Path], Source | ScanSummary]


def promise(table: Table, options: ScanOptions) -> int:
    """How much of a scan log this table seems to be."""
    try:
        assigned = roles.find_roles(table, options)
    except Question:
        return 0 if options.columns else 1
    return 2 * len({"psi", "az"} & assigned.keys()) + len({"ra", "x"} & assigned.keys())


def log_table(path: Path, options: ScanOptions) -> Table:
    tables = open_tables(path)
    if not tables:
        raise InputError("it holds no table, so it is not a scan log. If it is a beam, give it without --scan.")
    names = [table.name for table in tables]
    if options.hdu is not None:
        wanted = options.hdu.casefold().strip("/")
        tables = [table for table in tables if wanted in (table.name.casefold(), str(table.meta.get("hdu")))]
        if not tables:
            raise Question(
                f"it has no table {options.hdu!r}.", f"Give --scan-hdu one of: {listing(names)}.", "hdu", names
            )
    scores = [promise(table, options) for table in tables]
    best = [table for table, score in zip(tables, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores):
        names = [table.name for table in best]
        names = names if len(set(names)) == len(names) else [str(table.meta.get("hdu")) for table in best]
        raise Question(
            f"the tables {listing(names)} could each be the log.", "Choose with --scan-hdu NAME.", "hdu", names
        )
    return max(best, key=lambda table: len(table.columns))


def _unheeded(options: ScanOptions, what: str) -> tuple[Note, ...]:
    """A summary or a schedule has no columns to choose from."""
    given = [
        name
        for name, field in FOR_LOGS.items()
        if getattr(options, field) != getattr(ScanOptions, field) and name != "duration"
    ]
    text = (
        f"{listing(['--' + name.replace('_', '-') for name in given])} cannot change {what}, and had no effect on it."
    )
    return (Note("idle log options", text, Remedy("", **dict.fromkeys(given)), size=0),) if given else ()


def open_scan(path: Path, options: ScanOptions) -> Source | ScanSummary:
    scan = _open(path, options)
    if isinstance(scan, ScanSummary):
        return replace(scan, notes=scan.notes + _unheeded(options, f"the summary {path.name}"))
    if isinstance(scan, Observation):
        return replace(scan, notes=scan.notes + _unheeded(options, "an observation"))
    if isinstance(scan, Schedule):
        return replace(scan, notes=scan.notes + _unheeded(options, "a schedule"))
    return scan


_OWN_FORMATS: tuple[tuple[str, Callable[[Path], bool], Reader], ...] = (
    ("fits", summary_file.is_summary, summary_file.read_summary),
    ("fits", moment_maps.is_polmoments, moment_maps.read_polmoments),
    ("hdf5", observations.is_observation, observations.open_observation),
    ("hdf5", moment_maps.is_h_map, moment_maps.read_h_map),
)


def own_reader(path: Path, container: str) -> Reader | None:
    """For the scans that are no plain table."""
    return next((reader for kind, claims, reader in _OWN_FORMATS if kind == container and claims(path)), None)


def _open(path: Path, options: ScanOptions) -> Source | ScanSummary:
    with about(path):
        kind = files.container(path)
        if reader := own_reader(path, kind):
            return reader(path)
        if kind == "text" and toast_schedule.is_schedule(files.head_text(path)):
            return toast_schedule.from_text(str(path), files.read_text(path))
        if kind == "text" and is_grasp(files.head_text(path)):
            raise InputError("this is a GRASP beam, not a scan log. Give it without --scan.")
        table = log_table(path, options)
        if toast_schedule.is_schedule_table(table):
            return toast_schedule.from_table(str(path), table)
        return open_log(str(path), table, options)
