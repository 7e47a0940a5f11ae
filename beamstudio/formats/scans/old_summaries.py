"""The warning for scan summaries that hold sums from beamstudio 1.0.

That release added TOAST's boresight angle and so3g's roll to the parallactic angle, where they must be subtracted, and
counted a schedule's parked scans. Its summaries store only their inputs' names. So an input with no fingerprint marks
sums from 1.0, even in a summary that a later release has merged and labelled as its own.
"""

from pathlib import Path

from ...core.errors import InputError, listing
from ...core.notes import ErrorSource, Note, Remedy
from ...scan.summary import ScanSummary
from .. import files
from ..accounting import assume, off_the_record
from ..tables.readers import open_tables
from . import toast_schedule
from .roles import is_roll, role_suggested_by

REDUCED_BY_1_0 = ErrorSource("a scan summary from beamstudio 1.0")


def _was_misread(path: Path) -> bool | None:
    """Whether 1.0 misread this schedule or scan log. None if the file is neither."""
    if files.container_format(path) == "text" and toast_schedule.is_schedule(files.head_text(path)):
        return toast_schedule.has_boresight_or_parked_scans(
            toast_schedule.schedule_from_text(str(path), files.read_text(path))
        )
    tables = open_tables(path)
    for table in filter(toast_schedule.is_schedule_table, tables):
        return toast_schedule.has_boresight_or_parked_scans(toast_schedule.schedule_from_table(str(path), table))
    columns = [column for table in tables for column in table.columns]
    if not any(role_suggested_by(column.name) in ("psi", "az", "ra", "x") for column in columns):
        return None
    return any(map(is_roll, columns))


def _check_input(summary_path: Path, name: str) -> bool | None:
    """Whether 1.0 misread one input; or None if it is not at hand, or has changed since the summary was written."""
    for path in (summary_path.parent / name, summary_path.parent / Path(name).name):
        try:
            if path.is_file() and path.stat().st_mtime <= summary_path.stat().st_mtime:
                with off_the_record():
                    return _was_misread(path)
        except (InputError, OSError):
            return None
    return None


def release_1_0_notes(path: Path, summary: ScanSummary) -> tuple[Note, ...]:
    """A warning if the summary has sums from 1.0, unless its inputs are at hand and 1.0 read them rightly."""
    verdicts = {name: _check_input(path, name) for name, fingerprint in summary.origins if not fingerprint}
    misread = [Path(name).name for name, verdict in verdicts.items() if verdict]
    unknown = [Path(name).name for name, verdict in verdicts.items() if verdict is None]
    if not (misread or unknown):
        if verdicts:
            assume("its sums from beamstudio 1.0 are right, since their inputs have no boresight angle")
        return ()
    text = (
        f"{listing(misread or unknown, 4)} in this summary was reduced by beamstudio 1.0, which gave a boresight angle "
        "or roll the wrong sign, and counted parked scans. "
    )
    if misread:
        text += "That input has one or the other, so the beam's orientations may be wrong."
        remedy = "Reduce the original schedules or scan logs again."
    else:
        text += "The summary does not record whether there were any."
        remedy = "Reduce the original schedules or scan logs again, or keep them unchanged beside it to be checked."
    return (Note(REDUCED_BY_1_0, text, Remedy(remedy), file=str(path)),)
