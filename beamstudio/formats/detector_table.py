"""Tables of detectors' weights and polarisation, as given to `--detector-table`.

The table may be the user's own, in any container that formats/tables reads. Planck's RIMO and TOAST's focal planes
have these columns too. There is one row for each detector, with its name and any of:

==============  ==============================================================================================
weight          the detector's relative weight in the map. It comes before NET and time.
net, time       its noise-equivalent temperature and observing time, which give the weight time / NET²
                (Wu et al. (2001), eq. 3-8). Only ratios between detectors matter, so any unit will do.
pol_angle       its polarisation angle γ, counter-clockwise from up as the sky is seen; in degrees unless labelled
pol_efficiency  its polarisation efficiency ρ, which is 1 for an ideal detector
==============  ==============================================================================================

formats/detectors has the accepted names of these columns, and the conventions of so3g, TOAST and Planck.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, Question
from ..core.notes import Remedy
from ..core.reading import Reading, Relevance
from ..scan.focal_plane import MAX_POL_ANGLE_DEGREES, MAX_POL_EFFICIENCY
from .accounting import accounting, assume, leave_detail, off_the_record
from .detectors.bands import read_bands
from .detectors.columns import ANGLE_DECIMALS as ANGLE_DECIMALS
from .detectors.columns import DESCRIPTIONS, KEYS_BY_ROLE, DetectorColumns, Form, with_assignments
from .detectors.flags import apply_flags, leave_flags
from .detectors.polarisation import (
    angle_column,
    efficiency_column,
    read_planck_turn,
    read_pol_angle,
    read_pol_efficiency,
)
from .detectors.unused import leave_other_tables, leave_remaining_columns
from .detectors.weights import read_weights, weight_columns
from .tables.assignments import Assignment, list_column_names, parse_assignment
from .tables.readers import open_tables
from .tables.table import Column, Table

ROLES = tuple(KEYS_BY_ROLE)
"""The roles that `--detector-column` can assign. Offsets and the beam's shape are used only by focal planes."""
_POLARISATION_READERS: dict[
    str, tuple[Callable[[DetectorColumns], Column | None], Callable[[DetectorColumns], dict[str, Array]], float, float]
] = {
    "pol_angle": (angle_column, read_pol_angle, -MAX_POL_ANGLE_DEGREES, MAX_POL_ANGLE_DEGREES),
    "pol_efficiency": (efficiency_column, read_pol_efficiency, 0, MAX_POL_EFFICIENCY),
}
"""For each role: how to find its column, how to read it, and the lowest and highest values that a study accepts."""


def parse_column(entry: str) -> Assignment:
    """Parse one entry of `--detector-column`. The role `band` is a synonym of `channel`."""
    assignment = parse_assignment(entry, (*ROLES, "band"), "net=NET_150")
    return assignment._replace(role="channel") if assignment.role == "band" else assignment


@dataclass(frozen=True)
class DetectorTable:
    """What a table of detectors gives.

    Attributes
    ----------
    rows
        By case-folded name, each detector's values under the names of the fields of `Detector`: its "weight", or its
        "net" and "time"; its "pol_angle" in degrees and "pol_efficiency"; and, for a polarised study, Planck's "turn".
    bands, passbands
        As in `FocalPlane`.
    """

    rows: dict[str, dict[str, float]]
    reading: Reading | None = field(default=None, compare=False)
    bands: Mapping[str, str] = field(default_factory=dict, compare=False)
    passbands: Mapping[str, str] = field(default_factory=dict, compare=False)


def _has_values(columns: DetectorColumns) -> bool:
    if not columns.find("name") or (columns.by_position and not columns.assigned):
        return False
    has_flags = "flag" in columns.assigned
    return bool(has_flags or weight_columns(columns) or angle_column(columns) or efficiency_column(columns))


def has_detector_columns(table: Table) -> bool:
    """Whether a table could be read as one of detectors: it has names, with weights, NETs or polarisation."""
    return _has_values(DetectorColumns(table))


def is_detector_table(table: Table) -> bool:
    """Whether a table is clearly one of detectors: it has NETs or polarisation angles, and one row for each name.

    Names and weights are not enough, since a scan log may have those too.
    """
    columns = DetectorColumns(table)
    is_clear = columns.find("net") or columns.named("polangle", "polang")
    return bool(is_clear) and _has_values(columns) and columns.has_one_row_per_name()


def _choose_table(tables: Sequence[Table], assigned: Sequence[Assignment], polarised: bool) -> DetectorColumns:
    """The first table of detectors. A study that is not polarised takes the first that has weights, if any has."""
    if candidates := list(filter(_has_values, with_assignments(tables, assigned))):
        return candidates[0] if polarised else next(filter(weight_columns, candidates), candidates[0])
    for columns in with_assignments(tables, assigned):
        if columns.find("name") and not columns.by_position and columns.named("channel", "band"):
            return columns
    actual_columns = f", and this has {list_column_names(tables[0])}" if tables else ""
    raise Question(
        f"a table of detectors needs the columns name, and weight or net and time, or pol_angle{actual_columns}.",
        "Add a header, or assign them as in --detector-column name=ID --detector-column net=NOISE.",
        "detector_column",
    )


def _check_complete(names: Sequence[str], fields: Mapping[str, Array]) -> None:
    for role, values in fields.items():
        if not (is_finite := np.isfinite(values)).all():
            raise InputError(f"detector {names[int(is_finite.argmin())]!r} lacks a number for {role}. Fill in its row.")


def _check_polarisation(columns: DetectorColumns, names: Sequence[str], role: str, polarised: bool) -> None:
    """Try reading a role without recording it, and raise an InputError if its values cannot be used."""
    _, read, lowest, highest = _POLARISATION_READERS[role]
    with off_the_record():
        values = read(replace(columns, used_roles=set(), settled=set()))[role]
    _check_complete(names, {role: values})
    is_impossible = (values < lowest) | (values > highest)
    # A polarised study checks its own detectors, so it can use a table with a fill value in another's row.
    if is_impossible.all() if polarised else is_impossible.any():
        index = int(is_impossible.argmax())
        raise InputError(
            f"{DESCRIPTIONS[role]} of {names[index]!r} is {values[index]:g}. "
            f"Give {'degrees' if role == 'pol_angle' else 'a fraction from 0 to 1'}, or --detector-column {role}=none."
        )


def _read_polarisation(columns: DetectorColumns, names: Sequence[str], polarised: bool) -> dict[str, Array]:
    """The polarisation's fields. If one is unusable, a study that is not polarised does without it."""
    fields: dict[str, Array] = {}
    for role, (find, read, _, _) in _POLARISATION_READERS.items():
        if not (column := find(columns)):
            continue
        try:
            _check_polarisation(columns, names, role, polarised)
        except InputError as error:
            if polarised:
                raise
            cause, _, remedy = str(error).partition(". ")
            words = f"{remedy} Then give the table again.".lstrip()
            columns.leave(column, cause, Relevance.IF_POLARISED, Remedy(words, detector_table=...))
        else:
            fields |= read(columns)
    is_planck_angle = columns.form is Form.PLANCK and angle_column(columns) == columns.named("psipol")
    if "pol_angle" in fields and is_planck_angle:
        # γ includes the horn's rotation, so a polarised study must rotate the beam with it. One that is not polarised
        # takes only weights from the table, and its beams stay as they were given.
        turn = read_planck_turn(columns)
        if polarised:
            fields["turn"] = turn
            assume("each beam is defined in its horn's frame, which PSI_UV rotates")
        elif np.any(turn):
            remedy = "Give the table again, now that the study is polarised."
            reason = "the polarisation angles include it, but the beams were not rotated"
            leave_detail(
                "the horns' rotation PSI_UV", reason, Relevance.IF_POLARISED, Remedy(remedy, detector_table=...)
            )
    return fields


def _rows_by_name(
    names: Sequence[str], fields: Mapping[str, Array], flagged: Sequence[str]
) -> dict[str, dict[str, float]]:
    """One row for each name. A flagged detector gets a weight of zero."""
    rows: dict[str, dict[str, float]] = {}
    for index, name in enumerate(name.casefold() for name in (*names, *flagged)):
        if name in rows:
            raise InputError(f"detector {name!r} is listed twice. Give each one row.")
        is_flagged = index >= len(names)
        rows[name] = {"weight": 0.0} if is_flagged else {role: float(values[index]) for role, values in fields.items()}
    return rows


def open_detector_table(path: Path, assigned: Sequence[Assignment] = (), *, polarised: bool) -> DetectorTable:
    """Read a table of detectors, and account for its file.

    Parameters
    ----------
    assigned
        The user's assignments of columns to roles (`--detector-column`).
    polarised
        Whether the study is polarised. If so, polarisation angles or efficiencies that cannot be used are an error.
        If not, they are left out, and the reading warns of them only if the study becomes polarised.
    """
    with accounting(path, "detector table") as account:
        tables = open_tables(path)
        columns = _choose_table(tables, assigned, polarised)
        flagged = apply_flags(columns)
        names = columns.read_names()
        fields = read_weights(columns)
        _check_complete(names, fields)
        if not fields and flagged:
            fields = {"weight": np.ones(len(names))}
            assume("the detectors that are not flagged have equal weights")
        elif not fields and weight_columns(columns) and not (angle_column(columns) or efficiency_column(columns)):
            raise InputError("every NET is zero, so it gives no weights. Fill them in.")
        fields |= _read_polarisation(columns, names, polarised)
        rows = _rows_by_name(names, fields, flagged)
        bands, passbands = read_bands(columns, names)
        leave_flags(columns, ask=False)
        leave_remaining_columns(columns, with_geometry=False)
        leave_other_tables(tables, columns.table, with_geometry=False)
        return DetectorTable(rows, account.reading(), bands, passbands)
