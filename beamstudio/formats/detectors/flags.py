"""Columns that mark bad detectors. Whether 1 means good or bad differs between experiments, so the user must say."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, Question, listing
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import leave_detail
from ..tables.names import matching
from ..tables.table import Column
from .columns import DetectorColumns

_DEFINITE_KEYS = (
    "flag",
    "flags",
    "bad",
    "good",
    "valid",
    "cut",
    "dead",
    "isbad",
    "isgood",
    "isvalid",
    "iscut",
    "isdead",
)
_GOOD_WORDS = frozenset(["good", "isgood", "valid", "isvalid", "ok", "use", "used", "keep", "enabled", "live", "alive"])
_FLAG_KEYS = (*_DEFINITE_KEYS, *sorted(_GOOD_WORDS), "flagged", "cuts", "mask", "masked", "status", "exclude", "dark")
_TRUTH_OF_WORDS = dict.fromkeys(["true", "t", "yes", "y"], True) | dict.fromkeys(["false", "f", "no", "n", ""], False)
_BADNESS_OF_WORDS = dict.fromkeys(["bad", "dead", "cut"], True) | dict.fromkeys(["good", "ok"], False)


def _marks_good(column: Column) -> bool:
    return not _GOOD_WORDS.isdisjoint(column.words)


def _is_bad(columns: DetectorColumns, column: Column) -> Array:
    if (values := columns.numbers_if_any(column)) is not None:
        return np.asarray((np.nan_to_num(values) != 0) != _marks_good(column))
    badness = {word: truth != _marks_good(column) for word, truth in _TRUTH_OF_WORDS.items()} | _BADNESS_OF_WORDS
    cells = [cell.lower() for cell in columns.labels(column)]
    if unknown := sorted(set(cells) - badness.keys()):
        raise InputError(f"column {column.name!r} holds {listing(unknown, 4)}, which is no flag. Write 0 and 1.")
    return np.array([badness[cell] for cell in cells])


def apply_flags(columns: DetectorColumns) -> list[str]:
    """Hide the rows that the user's `flag` column marks as bad, and return their names."""
    if not (column := columns.assigned.get("flag")):
        return []
    is_bad = _is_bad(columns, column)
    if is_bad.all():
        raise InputError(f"column {column.name!r} marks every detector as bad. Check it, or give flag=none.")
    names = [name for name, bad in zip(columns.read_names(), is_bad, strict=True) if bad]
    columns.rows = ~is_bad
    columns.use_as("flag", column)
    for name in names:
        leave_detail(f"detector {name!r}", f"column {column.name!r} marks it as bad")
    return names


def leave_flags(columns: DetectorColumns, *, ask: bool) -> None:
    """Warn of each column that seems to mark some detectors as bad; or, if `ask`, stop at a definite one."""
    for column in columns.table.columns:
        is_flag = matching([column.name], _FLAG_KEYS) or {"flag", "flags"} & set(column.words)
        if not is_flag or column.name in columns.settled or not columns.has_one_value_per_row(column):
            continue
        if columns.is_chosen("flag"):
            columns.leave(column, "it was not chosen as the flag")
        elif len(set(columns.labels(column))) == 1:
            columns.leave(column, "it is the same for every detector")
        else:
            words = (
                f"Give --detector-column flag={column.name} to leave out those for which it is "
                f"{'zero or false' if _marks_good(column) else 'not zero or false'}, or flag=none to keep them all."
            )
            if ask and column.key in _DEFINITE_KEYS and not column.is_text:
                raise Question(f"column {column.name!r} seems to mark bad detectors.", words, "detector_column")
            columns.leave(
                column, "it seems to mark bad detectors", Relevance.ALWAYS, Remedy(words, detector_column=...)
            )
