"""The stage that reads the published windows to compare with."""

from pathlib import Path

from ...core.errors import InputError
from ...core.notes import Note
from ...formats.windows.published import Reference, read_reference
from ...study.record import ReferenceInput, Study
from ..cache import File, current_files, for_each


def _read_or_note(entry: ReferenceInput, state: File) -> Reference | Note:
    """An unreadable reference is only a warning, since no result depends on it. `state` is part of the cache key."""
    try:
        return read_reference(Path(entry.source), [column.value for column in entry.columns])
    except InputError as error:
        return Note("unread reference", f"{error} It is left out of the comparison.", size=0)


def references(study: Study) -> tuple[tuple[Reference, ...], list[Note]]:
    """The study's published windows that could be read, and the warnings from reading them."""
    sources = [entry.source for entry in study.references]
    jobs = list(zip(study.references, current_files(sources, required=False), strict=True))
    results = for_each("Reading the references", _read_or_note, jobs, sources)
    readable = tuple(result for result in results if isinstance(result, Reference))
    failures = [result for result in results if isinstance(result, Note)]
    unused = [note for each in readable if each.reading for note in each.reading.warnings(polarised=study.polarised)]
    return readable, [*failures, *(note for reference in readable for note in reference.notes), *unused]
