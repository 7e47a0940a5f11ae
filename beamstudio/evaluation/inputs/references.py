"""The stage that reads the published windows to compare with."""

from pathlib import Path

from ...core.errors import InputError
from ...core.notes import Note
from ...formats.windows.published import Reference, read_reference
from ...study.record import ReferenceInput, Study
from ..cache import File, current_files, for_each


def _read(entry: ReferenceInput, state: File) -> Reference | Note:
    """A reference changes no curve of ours, so one that cannot be read stops nothing."""
    try:
        return read_reference(Path(entry.source), [column.value for column in entry.columns])
    except InputError as error:
        return Note("unread reference", f"{error} It is left out of the comparison.", size=0)


def references(study: Study) -> tuple[tuple[Reference, ...], list[Note]]:
    sources = [entry.source for entry in study.references]
    jobs = list(zip(study.references, current_files(sources, required=False), strict=True))
    read = for_each("Reading the references", _read, jobs, sources)
    readable = tuple(each for each in read if isinstance(each, Reference))
    return readable, [*(each for each in read if isinstance(each, Note)), *(n for each in readable for n in each.notes)]
