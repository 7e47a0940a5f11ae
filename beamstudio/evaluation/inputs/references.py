"""The stage that reads the published windows to compare with."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note
from ...formats.windows.published import Reference, read_reference
from ...study.record import ReferenceInput, Study
from ..cache import File, current_files, for_each


def _read_or_note(entry: ReferenceInput, state: File, channel: str) -> Reference | Note:
    """An unreadable reference is only a warning, since no result depends on it. `state` is part of the cache key."""
    try:
        return read_reference(Path(entry.source), [column.value for column in entry.columns], channel or None)
    except InputError as error:
        return Note("unread reference", f"{error} It is left out of the comparison.", size=0)


def _with_error_modes_joined(read: list[Reference]) -> list[Reference]:
    """Error modes from a file of their own become those of a window with the same channel and multipoles, if any."""
    joined = list(read)
    for errors in (each for each in read if each.holds == "errors"):
        for index, window in enumerate(joined):
            is_match = window.channel == errors.channel and np.array_equal(window.ell, errors.ell)
            if is_match and window.holds == "beam" and window.modes is None:
                joined[index] = replace(window, modes=errors.modes)
                joined[joined.index(errors)] = replace(errors, modes=None)
                break
    return joined


def references(study: Study, channel: str) -> tuple[tuple[Reference, ...], list[Note]]:
    """The study's published windows that could be read, and the warnings from reading them.

    From a file of several windows, that of `channel` is taken.
    """
    sources = [entry.source for entry in study.references]
    jobs = [(*job, channel) for job in zip(study.references, current_files(sources, required=False), strict=True)]
    results = for_each("Reading the references", _read_or_note, jobs, sources)
    readable = tuple(_with_error_modes_joined([result for result in results if isinstance(result, Reference)]))
    failures = [result for result in results if isinstance(result, Note)]
    unused = [note for each in readable if each.reading for note in each.reading.warnings(polarised=study.polarised)]
    return readable, [*failures, *(note for reference in readable for note in reference.notes), *unused]
