"""What the readers of tables share: converting a column to power, and accounting for the columns beside the beam."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import assume, leave_column, use_column
from ..tables.assignments import AssignedTable
from ..tables.names import is_bookkeeping
from ..tables.table import Column, Table, read_column
from .polarisation import CIRCULAR, UNSUPPORTED, stokes_parameter

AUXILIARY_COLUMN_NAME = re.compile(r"err|sig|unc|std|rms|var|weight|count|hits|npix|^d[a-z]?$|^col\d|index")
"""Matches the keys of columns that accompany a beam, such as its errors."""
FIELD_NAME = re.compile(r"abs\([eh]\s*\)|retotal", re.I)
"""Matches CST's and HFSS's names for a field strength, whose square is the power."""
_STATED_DECIBELS = re.compile(r"(?<![a-z])db(10|20)(normalize)?\s*\(", re.I)
_FLAG_WORDS = frozenset(["flag", "flags", "flagged", "mask", "masked", "bad", "good", "valid"])
_MIN_RESEMBLANCE = 0.5
"""The correlation with the beam above which a column may be another beam. A judgement: two Gaussians whose widths
differ by a factor of 3 have 0.6, and noise or a coordinate has about 0."""
_MAX_ERROR_LEVEL = 0.2
"""Of the beam's peak. A judgement: an unnamed column that stays below this is taken for the beam's errors."""


def name_in_file(table: Table, column: Column) -> str:
    """The column's own name, even if --beam-column has renamed it, with full-width brackets made plain."""
    name = table.roles[column.name][0].name if isinstance(table, AssignedTable) else column.name
    return unicodedata.normalize("NFKC", name)


def decibels_of_power(values: Array, name: str) -> Array:
    """Convert a column to 10 log₁₀(power) if its `name` is HFSS's dB10(…) or dB20(…). Others are returned unchanged.

    dB10 and dB20 are 10 and 20 times log₁₀ of their argument, whether that is a gain or a field. Plain dB(…) is
    already the power's.
    """
    if not (match := _STATED_DECIBELS.search(name)):
        return values
    is_field = bool(FIELD_NAME.search(name))
    assume(f"column {name!r} is {match[1]} log₁₀ of a {'field' if is_field else 'power'}")
    return values * (20 if is_field else 10) / int(match[1])


def may_be_a_beam(column: Column, values: Array, beam: Array) -> bool:
    """Whether a column that is not named as errors or weights rises and falls with the `beam`, row by row."""
    is_unnamed = bool(re.fullmatch(r"col\d+", column.key))
    is_auxiliary = AUXILIARY_COLUMN_NAME.search(column.key.replace("signal", "")) and column.key != "db"
    if (is_auxiliary and not is_unnamed) or values.shape != beam.shape:
        return False
    valid = np.isfinite(values) & np.isfinite(beam)
    values, beam = values[valid], beam[valid]
    if not (valid.any() and np.ptp(values) and np.ptp(beam)):
        return False
    if is_unnamed and np.ptp(values) < _MAX_ERROR_LEVEL * np.ptp(beam):
        return False
    return bool(np.corrcoef(values / np.ptp(values), beam / np.ptp(beam))[0, 1] > _MIN_RESEMBLANCE)


def account_for_columns(table: Table, roles: dict[str, Column], other_parts: Sequence[Column] = ()) -> None:
    """Record the columns in use, by their roles in --beam-column, and warn of others that could change the beam.

    Those are Q and U, flags, and anything that resembles the beam. `other_parts` are columns that --hdu offers, or that
    are known to be harmless. Once the user has assigned the columns, the rest are harmless too.
    """
    for role, column in roles.items():
        use_column(table, column, "the beam" if role == "value" else role)
    if isinstance(table, AssignedTable):
        return
    others = [
        column
        for column in table.columns
        if not (column in (*roles.values(), *other_parts) or column.is_text or is_bookkeeping(column.name))
    ]
    if not others:
        return
    assignments = " ".join(f"--beam-column {f'{role}={column.name}'!r}" for role, column in roles.items())
    confirm = f"To confirm the present choice, give {assignments}."
    beam = read_column(table, roles["value"])
    for column in others:
        if (parameter := stokes_parameter(column.name)) in ("Q", "U", "V"):
            leave_column(table, column, *(CIRCULAR if parameter == "V" else UNSUPPORTED))
            continue
        # A column that is not one plain number for each row is neither a beam nor a flag.
        with suppress(InputError):
            values = read_column(table, column)
            if not _FLAG_WORDS.isdisjoint(column.words) and len(np.unique(values)) > 1:
                remedy = Remedy(f"Set the beam to NaN in any bad rows. {confirm}", beam_column=...)
                leave_column(table, column, "it may mark bad rows, and every row is used", Relevance.ALWAYS, remedy)
            elif may_be_a_beam(column, values, beam):
                remedy = Remedy(f"{confirm} To read the other, name it as the value instead.", beam_column=...)
                leave_column(table, column, "it may be another beam", Relevance.ALWAYS, remedy)
