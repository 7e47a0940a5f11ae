"""Accounting for what a scan log's file holds besides the columns in use: other columns, tables and arrays.

Real scan logs carry much housekeeping, so a column with no role brings a warning only if the log lacks a role that
the column's values could fill, and would then change the result.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import leave_column, leave_other_columns, leave_part, unaccounted_items
from ..tables.names import is_bookkeeping
from ..tables.table import Column, Table, read_first_range
from ..tables.text import TextTable
from .angles import without_fill_values
from .options import ScanOptions
from .roles import OTHER_COORDINATE, is_version_of_pointing, role_suggested_by

_HOUSEKEEPING_WORDS = frozenset(
    "temp temperature tamb tsys pwv tau opacity airmass weather wind pressure humidity volt volts voltage current "  # noqa: SIM905
    "bias signal tod data flux power amp amplitude value adc freq frequency focus speed velocity rate pix pixel ipix "
    "scan subscan ces obs frame x y z xt yt zt ha sun moon elapsed sec seconds channel chan bolo horn feed beam".split()
)
"""Words in the names of what telescopes record beside their pointing: weather, read-out, mirrors and counters."""
_MIN_WEIGHT_SCATTER = 0.05
"""Weights with a smaller rms/mean change no moment of β by more than that (by the Cauchy-Schwarz inequality), and by
far less unless they follow β. A judgement: it keeps a total-power signal, which varies by under 1%, quiet."""
_MAX_FLAG_VALUES = 16
"""A judgement: flags are a few bits, so a column with more distinct values holds a count."""
_MIN_ANGLE_RANGE = 0.1
"""An unlabelled column that varies by less is no rotation that matters: it is under 6° even if it is in radians."""
_MAX_ANGLE = 360
_MIN_ROWS_TO_JUDGE = 3
"""Among fewer rows, a weight cannot be told from a counter."""

_ADVICE = {
    "a weight": "Give --column weight=NAME or sigma=NAME to use it, or --column weight=none.",
    "a flag": "Give --column flag=NAME to drop the rows where it is not zero, or --column flag=none.",
    "a boresight rotation or ψ": "Give --column boresight=NAME or psi=NAME to use it, or --column boresight=none.",
    "a position": "Give --column ra=NAME --column dec=NAME (or x and y) to use it, or --column ra=none.",
}
_QUANTITIES = {"weight": "a weight", "sigma": "a weight", "flag": "a flag", "boresight": "a boresight rotation or ψ"}
"""The key of `_ADVICE` for each role."""


def _is_counter(values: Array) -> bool:
    """Whether the values count up by one, as a scan's number does; or rise at each row from zero, as a clock does."""
    steps = np.diff(values)
    counts_up = np.all(values % 1 == 0) and np.isin(steps, (0, 1)).all() and np.count_nonzero(steps) > 1
    return bool(counts_up or (values[0] == 0 and (steps > 0).all()))


def _possible_roles(column: Column, values: Array) -> list[str]:
    """The keys of `_ADVICE` that a column's finite values allow."""
    if len(values) < _MIN_ROWS_TO_JUDGE or np.ptp(values) == 0:
        return []
    if column.radians:
        is_rotation = np.ptp(values) * column.radians > units.DEGREE
        return [*(["a boresight rotation or ψ"] if is_rotation else []), "a position"]
    if _is_counter(values):
        return []
    is_flag = values.min() == 0 and np.all(values % 1 == 0) and len(np.unique(values)) <= _MAX_FLAG_VALUES
    if is_flag:
        return ["a flag", "a weight"]
    roles = []
    if values.min() >= 0 and (values / values.max()).std() > _MIN_WEIGHT_SCATTER * (values / values.max()).mean():
        roles.append("a weight")
    if not column.unit and np.ptp(values) > _MIN_ANGLE_RANGE and np.abs(values).max() <= _MAX_ANGLE:
        roles.append("a boresight rotation or ψ")
    return roles


def _first_values(table: Table, columns: Sequence[Column]) -> dict[Column, Array]:
    """The first row range of each column that holds numbers, without blanks or fill values."""
    values: dict[Column, Array] = {}
    if isinstance(table, TextTable) and columns:
        # Text is parsed once for all the columns, unless one of them has something other than a number in it.
        with suppress(InputError):
            block = table.read(table.row_ranges()[0], [column.name for column in columns])[0]
            values = {column: block[column.name] for column in columns}
    for column in columns:
        if column not in values:
            with suppress(InputError):
                values[column] = read_first_range(table, column)
    return {column: without_fill_values(numbers) for column, numbers in values.items()}


def _lacking(settled: Collection[str], *, lacks_rotation: bool, has_positions: bool) -> set[str]:
    """The keys of `_ADVICE` that neither a column nor the user has settled."""
    is_lacking = {
        "a weight": not {"weight", "sigma"} & {*settled},
        "a flag": "flag" not in settled,
        "a boresight rotation or ψ": lacks_rotation and "boresight" not in settled,
        "a position": not has_positions and not OTHER_COORDINATE.keys() & {*settled},
    }
    return {role for role, lacking in is_lacking.items() if lacking}


def _is_housekeeping(column: Column) -> bool:
    is_mirror_axis = len(column.words) == 1 and not column.radians
    words = {word for word in column.words if is_mirror_axis or len(word) > 1}
    return is_bookkeeping(column.name) or not _HOUSEKEEPING_WORDS.isdisjoint(words)


def leave_columns(
    table: Table,
    columns: Sequence[Column],
    roles: Collection[str],
    options: ScanOptions,
    *,
    lacks_rotation: bool,
    has_positions: bool,
) -> None:
    """Account for the `columns` that have no role, and then for any others that are not yet accounted for.

    Parameters
    ----------
    roles
        The roles for which the table has a column.
    lacks_rotation
        Whether β is a parallactic angle alone, which a boresight rotation would change.
    """
    lacking = _lacking({*roles, *options.assigned()}, lacks_rotation=lacks_rotation, has_positions=has_positions)
    declined = {_QUANTITIES.get(role) for role in options.assigned() if role not in roles}
    unknown = []
    for column in columns:
        if column.is_text or _is_housekeeping(column):
            continue
        if is_version_of_pointing(column, roles):
            leave_column(table, column, "another version of the pointing")
        elif "a position" in lacking and (role := role_suggested_by(column.name)) in ("ra", "dec"):
            reason = f"there is no column for {OTHER_COORDINATE[role]}, so no positions are used"
            leave_column(table, column, reason, Relevance.ALWAYS, Remedy(_ADVICE["a position"], column=...))
        else:
            unknown.append(column)
    for column, values in _first_values(table, unknown).items() if lacking and table.row_ranges() else ():
        possible = _possible_roles(column, values)
        # Saying that there is none of any one role answers the whole warning.
        if declined.isdisjoint(possible) and (possible := [role for role in possible if role in lacking]):
            remedy = Remedy(" ".join(_ADVICE[role] for role in possible), column=...)
            leave_column(table, column, f"it may be {' or '.join(possible)}", Relevance.ALWAYS, remedy)
    leave_other_columns(table)


def leave_other_parts(roles: Collection[str], options: ScanOptions) -> None:
    """Account for the file's other tables and arrays. Any named as pointing, or as a role that is lacking, warn.

    `roles` are those for which the scan log's own table has a column. A user who gave --scan-hdu has chosen.
    """
    lacking = _lacking({*roles, *options.assigned()}, lacks_rotation=False, has_positions=True)
    pointing_roles = {"psi", "ra", "dec", "az", "el"} | ({"x", "y"} & {*roles})
    for item in unaccounted_items():
        part = item.part if item.hdu is None else item.hdu
        role = role_suggested_by(item.column or item.part.rpartition("/")[2])
        quantity = _QUANTITIES.get(role)
        if options.hdu is not None:
            leave_part(part, "not in the table that was chosen", column=item.column)
        elif item.is_text or item.size in (0, 1) or not (role in pointing_roles or quantity in lacking):
            leave_part(part, "not part of the scan log", column=item.column)
        elif quantity:
            remedy = Remedy(f"To use it, save it in that table. Otherwise give --column {role}=none.", column=...)
            reason = f"it may be {quantity}, but is not in the scan log's table"
            leave_part(part, reason, Relevance.ALWAYS, remedy, item.column)
        else:
            remedy = Remedy("One table is read from a file: choose it with --scan-hdu NAME.", hdu=...)
            leave_part(part, "it may belong to another scan log", Relevance.ALWAYS, remedy, item.column)
