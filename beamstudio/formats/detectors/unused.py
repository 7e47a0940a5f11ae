"""Accounting for the columns and tables that were not read: which are harmless, and which could change the result."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...core import units
from ...core.arrays import Array
from ...core.errors import Question
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import Lacking, assume, leave_other_columns, leave_part
from ..tables.arrays import ArrayFileTable
from ..tables.names import is_bookkeeping
from ..tables.table import Column, Table
from .columns import (
    DESCRIPTIONS,
    GEOMETRY_ROLES,
    POLARISATION_ROLES,
    ROUNDING_TOLERANCE,
    WEIGHT_ROLES,
    DetectorColumns,
    Form,
    are_proportional,
    assignment_remedy,
    length_unit,
    relevance_of,
)
from .weights import could_be_observing_times

_AMBIGUOUS_NAMES = {
    "pol_angle": (
        r"psi(pol)?|pol|angle|orientation|pol.*ang.*|ang.*pol",
        "the polarisation angle, counter-clockwise from up",
    ),
    "pol_efficiency": (
        r"eta(pol|p)|.*leakage|.*crosspol.*|xpol|epsilon|pol.*eff.*",
        "the polarisation efficiency ρ, which is 1 for an ideal detector",
    ),
    "axis_ratio": (r".*ellip.*|.*eccentric.*|ratio", "the beam's axis ratio, major over minor"),
    "beam_angle": (r"psiell|tilt|(beam)?pa|posang", "the angle of the beam's major axis, counter-clockwise from up"),
    "weight": (r"i(nv)?var|wgt|w", "the weight"),
    "net": (r"sigma|noise|rms", "the noise level"),
}
"""For each role: keys that suggest it but do not fix its definition, and the definition to put to the user."""
_DURATION_WORDS = frozenset(
    ["time", "hours", "hrs", "days", "duration", "exposure", "tint", "livetime", "hits", "nhits"]
)
_HARDWARE_WORDS = frozenset(
    ["wafer", "pixel", "pix", "horn", "feed", "module", "tube", "array", "col", "column", "channel", "chan", "slot"]
)
"""Words for where a detector sits. A column of whole numbers with such a name is a label."""
_OTHER_PROPERTY_KEYS = re.compile(
    r"(psd)?(fmin|fmax|fknee|alpha)|fsamp|samplerate|band(width|cent(er|re))|nu(min|max|cen)|tau(bol|int)?|timeconstant|r2"
)
"""Properties of a detector's noise spectrum, band, time response and fit, as TOAST, Planck and sotodlib name them."""
_MAX_ANGLE_DEGREES = 360
_PLAUSIBLE_EFFICIENCY = (0.5, 1.0)
"""A judgement: a detector below this is hardly a polarimeter, so an unknown column is then another quantity."""
_PLAUSIBLE_AXIS_RATIO = (1.0, 2.0)
"""A judgement: Planck's most elliptical beam has a ratio of 1.4."""


def _could_be_angles(values: Array) -> bool:
    return bool(np.abs(values).max() <= _MAX_ANGLE_DEGREES and not np.isin(values, (0, 1)).all())


def _lies_in(low: float, high: float) -> Callable[[Array], bool]:
    return lambda values: bool(np.all((values >= low) & (values <= high)) and np.any(values != 1))


_COULD_BE: dict[str, Callable[[Array], bool]] = {
    "weight": lambda values: bool(values.min() >= 0 and np.ptp(values) > 0),
    "pol_angle": _could_be_angles,
    "pol_efficiency": _lies_in(*_PLAUSIBLE_EFFICIENCY),
    "axis_ratio": _lies_in(*_PLAUSIBLE_AXIS_RATIO),
    "beam_angle": _could_be_angles,
}
_WEIGHT_REMEDY = Remedy(
    "Name it with --detector-column weight=NAME or net=NAME, or give weight=none if there is neither.",
    detector_column=...,
)


def _lacking_roles(columns: DetectorColumns) -> list[str]:
    """The roles that would change the result, that have no column, and about which the user has said nothing."""
    roles = list(POLARISATION_ROLES)
    if not columns.used_roles & set(WEIGHT_ROLES) and not any(map(columns.is_chosen, ("weight", "net"))):
        roles[:0] = ["weight", "net"]
    roles += [
        role for role, needs in (("axis_ratio", "fwhm"), ("beam_angle", "axis_ratio")) if needs in columns.used_roles
    ]
    return [role for role in roles if role not in columns.used_roles and not columns.is_chosen(role)]


def _hold_the_same(columns: DetectorColumns, role: str, first: Column, second: Column) -> bool:
    first_values, second_values = columns.numbers_if_any(first), columns.numbers_if_any(second)
    if first_values is None or second_values is None:
        return False
    if role in WEIGHT_ROLES:
        return are_proportional(first_values, second_values)
    scale = second.radians / first.radians if first.radians and second.radians else 1
    return bool(np.allclose(first_values, scale * second_values, rtol=ROUNDING_TOLERANCE))


def _leave_candidates(columns: DetectorColumns, role: str) -> None:
    """Account for the unread columns whose names fit a role."""
    chosen = columns.find(role) if role in columns.used_roles else None
    remedy = assignment_remedy(role)
    for column in columns.candidates(role):
        if column.name in columns.settled:
            continue
        is_needless = (role == "time" and "net" not in columns.used_roles) or (
            role == "beam_angle" and "axis_ratio" not in columns.used_roles
        )
        if columns.is_chosen(role):
            columns.leave(column, f"it was not chosen as {DESCRIPTIONS[role]}")
        elif is_needless or (role in ("weight", "net") and not chosen and columns.used_roles & set(WEIGHT_ROLES)):
            columns.leave(column, "not needed")
        elif role in ("x", "y") and (length_unit(column) or column.words[0] == "det" or not chosen):
            columns.leave(column, "other columns give the offsets on the sky")
        elif role == "axis_ratio" and "fwhm" not in columns.used_roles:
            columns.leave(column, "there is no width to go with it", Relevance.ALWAYS, remedy)
        elif not chosen:
            reason = f"it may be {DESCRIPTIONS[role]}, but no one column clearly is"
            columns.leave(column, reason, relevance_of(role), remedy)
        elif _hold_the_same(columns, role, chosen, column):
            columns.leave(column, f"it repeats column {chosen.name!r}")
        else:
            reason = f"it differs from column {chosen.name!r}, which was taken as {DESCRIPTIONS[role]}"
            remedy = Remedy(f"Choose one with --detector-column {role}=NAME.", detector_column=...)
            columns.leave(column, reason, relevance_of(role), remedy)


def _leave_if_ambiguous(columns: DetectorColumns, column: Column, roles: Sequence[str], *, ask: bool) -> None:
    """Its definition cannot be guessed from such a name: "ellipticity" has several."""
    for role in roles:
        pattern, definition = _AMBIGUOUS_NAMES[role]
        if re.fullmatch(pattern, column.key):
            words = f"If it is, give --detector-column {role}={column.name}. Otherwise convert it, or give {role}=none."
            if ask:
                raise Question(f"column {column.name!r} may be {definition}.", words, "detector_column")
            columns.leave(column, f"it may be {definition}", relevance_of(role), Remedy(words, detector_column=...))


def _mostly_numbers(cells: Sequence[str]) -> Array | None:
    """The numbers in a text column of cells such as "90°" or "300 uK", if over half of its cells are like that."""
    matches = [re.fullmatch(rf"({units.NUMBER})(\s.*|[°º%′″'\"]|deg|rad|arcmin|[uµμm]?K.*)?", cell) for cell in cells]
    numbers = [float(match[1]) for match in matches if match]
    return np.array(numbers) if 2 * len(numbers) > len(cells) else None


def _leave_unknown(columns: DetectorColumns, column: Column, lacking: dict[str, Lacking], *, ask: bool) -> None:
    """Account for a column of numbers with no role. Its name, its unit and cells such as "90°" all count."""
    if not columns.has_one_value_per_row(column):
        return
    values = None if column.is_text else columns.numbers_if_any(column)
    if values is None and (values := _mostly_numbers(columns.labels(column))) is None:
        return
    _leave_if_ambiguous(columns, column, _lacking_roles(columns), ask=ask and not column.is_text)
    if not len(values := values[np.isfinite(values)]):
        return
    lacks_time = "net" in columns.used_roles and "time" not in columns.used_roles and not columns.is_chosen("time")
    words = set(column.words)
    if _OTHER_PROPERTY_KEYS.fullmatch(column.key) or length_unit(column):
        columns.leave(column, "not needed")
    elif words <= _HARDWARE_WORDS | {"det", "readout", "num", "number", "no"} and np.all(values == values.round()):
        columns.leave(column, "a label")
    elif lacks_time and words & _DURATION_WORDS and could_be_observing_times(values):
        columns.leave(column, "it may be the observing time", Relevance.ALWAYS, assignment_remedy("time"))
    elif not is_bookkeeping(column.name):
        is_angle = column.radians or any(cell.endswith(("°", "º")) for cell in columns.labels(column))
        if is_angle:
            roles = [lacking[role] for role in ("beam_angle", "pol_angle") if role in lacking]
        else:
            roles = [role for role in lacking.values() if role.could_be(values)]
        if roles:
            remedy = Remedy(" ".join(role.remedy.words for role in roles), detector_column=...)
            relevance = Relevance.ALWAYS if any(r.relevance is Relevance.ALWAYS for r in roles) else roles[0].relevance
            columns.leave(column, f"it may be {' or '.join(role.role for role in roles)}", relevance, remedy)
        columns.leave(column, "not needed")


def leave_remaining_columns(columns: DetectorColumns, *, with_geometry: bool) -> None:
    """Account for every column that is not yet accounted for.

    Parameters
    ----------
    with_geometry
        Whether offsets and widths were wanted, as they are from a focal plane. One that is not TOAST's or Planck's then
        stops at an ambiguous name. A detector table only warns.
    """
    for role in (*WEIGHT_ROLES, *POLARISATION_ROLES, *(GEOMETRY_ROLES if with_geometry else ())):
        _leave_candidates(columns, role)
    if not with_geometry:
        geometry = [column for role in GEOMETRY_ROLES for column in columns.candidates(role)]
        planck = map(columns.named, ("phiuv", "thetauv", "ellipticity", "posang", "psiell"))
        for column in filter(None, (*geometry, *(planck if columns.form is Form.PLANCK else ()))):
            columns.leave(column, "offsets and beams are read only from a focal plane")
    for column in columns.candidates("name"):
        columns.leave(column, "another name")
    lacking = {
        role: Lacking(DESCRIPTIONS[role], "", assignment_remedy(role), relevance_of(role), _COULD_BE[role])
        for role in _lacking_roles(columns)
        if role in _COULD_BE
    }
    if "weight" in lacking:
        lacking["weight"] = lacking["weight"]._replace(role="a weight or NET", remedy=_WEIGHT_REMEDY)
    ask = with_geometry and columns.form in (Form.PLAIN, Form.SO3G)
    for column in columns.table.columns:
        if column.name not in columns.settled:
            _leave_unknown(columns, column, lacking, ask=ask)
    leave_other_columns(columns.table)
    for roles, what in (
        (WEIGHT_ROLES, "weights"),
        (("pol_angle",), "polarisation angles"),
        (("pol_efficiency",), "polarisation efficiencies"),
    ):
        if columns.used_roles.isdisjoint(roles):
            assume(f"it gives no {what}")


def _without_shared_arrays(table: Table, used: Table) -> Table:
    """HDF5's tables of one length may share arrays. This keeps the names, and those that `used` does not have."""
    if not (isinstance(table, ArrayFileTable) and isinstance(used, ArrayFileTable)):
        return table
    names = DetectorColumns(table).find("name")
    members = {
        name: stored
        for name, stored in table.members.items()
        if used.members.get(name) != stored or (names and name == names.name)
    }
    return replace(table, members=members)


def _table_relevance(columns: DetectorColumns, roles: Sequence[str]) -> Relevance:
    if columns.table.name.endswith("focal_plane_full") and columns.is_sotodlibs:
        # sotodlib writes the details of its pointing fit beside each focal plane. Its weights are the fit's.
        return Relevance.NEVER
    found = [role for role in roles if role != "time" and columns.find(role)]
    if not columns.find("name"):
        # With no names it may still continue the first table. Weights do not show that, since a passband has them.
        found = [role for role in found if role in ("net", *POLARISATION_ROLES)]
    elif columns.form in (Form.TOAST, Form.PLANCK):
        found.append("x" if "x" in roles else "pol_angle")
    if not found:
        return Relevance.NEVER
    return Relevance.IF_POLARISED if set(found) <= set(POLARISATION_ROLES) else Relevance.ALWAYS


def leave_other_tables(tables: Sequence[Table], used: Table, *, with_geometry: bool) -> None:
    """Account for the rest of the file. Only one table is read, so another of detectors brings a warning."""
    roles = (*WEIGHT_ROLES, *POLARISATION_ROLES, *(GEOMETRY_ROLES if with_geometry else ()))
    harmless = "not a table of detectors"
    leave_part("", harmless)
    remedy = Remedy("Join the tables into one, or save the one that you want as a file of its own.")
    for table in tables:
        if table is used:
            continue
        columns = DetectorColumns(_without_shared_arrays(table, used))
        if (relevance := _table_relevance(columns, roles)) is Relevance.NEVER:
            if table.kind.startswith("FITS"):
                leave_part(table.meta["hdu"], harmless)
            continue
        reason = "a further table of detectors, and only one is read"
        if table.kind.startswith("FITS"):
            leave_part(table.meta["hdu"], reason, relevance, remedy)
        else:
            for column in columns.table.columns:
                columns.leave(column, reason, relevance, remedy)
