"""The angles in a scan log: finding their units, converting them to radians, and blanking impossible values."""

import numpy as np

from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ..tables.table import Column, Table
from .options import ScanOptions
from .roles import ANGLE_ROLES, OTHER_COORDINATE, is_colatitude

_FLAT_ROLES = ("x", "y")
_FILL_VALUES = (999, 999.9, 999.99, 999.999, 999.9999, 999.99999, 9999, 9999.9, 9999.99, 99999, 32767, 32768)
"""What loggers write, with either sign, for a missing angle: strings of nines, and the limits of a 16-bit integer."""
_FILL_VALUE_DECIMALS = 4
"""Decimals to which fill values are matched. Single precision resolves about 10⁻⁴ near 1000."""
_BELOW_FILL_VALUES = min(_FILL_VALUES) - 1
_HUGE_FILL_VALUE = 1e9
"""Anything this large is a fill value too, such as HEALPix's −1.6375e30. It is over a million rotations in degrees."""
_MAX_RADIANS = 2 * np.pi + 1e-3
"""Unlabelled angles beyond this are degrees. The margin allows for 2π rounded to three decimals."""
_MAX_HOURS = 24
"""Unlabelled angles beyond this cannot be hours either, so they are read as degrees with no warning."""
_MAX_UNWRAPPED_RADIANS = 4 * np.pi
"""An unlabelled ψ below this could be radians after all: the sum of two angles that each lie within 2π."""
_POLE_ROUNDING = 1e-6
"""Radians by which a latitude may pass a pole and still be used: several times single precision's step at π/2."""
_MIN_ROWS_TO_JUDGE = 9
"""A judgement: among fewer rows than this, a few bad ones could be a majority without the unit being wrong."""
_MAX_JUMP_OVER_STEP = 3
"""A judgement: a true offset is reached by a step no more than this many times the scan's median step."""


def _find_missing(values: Array) -> Array | None:
    """A mask of the values that are NaN or fill values; or None, if their range shows that there can be none."""
    if not len(values) or (values.min() > -_BELOW_FILL_VALUES and values.max() < _BELOW_FILL_VALUES):
        return None
    magnitudes = np.abs(values)
    is_moderate = magnitudes < _HUGE_FILL_VALUE
    rounded = np.round(np.where(is_moderate, magnitudes, 0), _FILL_VALUE_DECIMALS)
    return ~is_moderate | np.isin(rounded, np.round(_FILL_VALUES, _FILL_VALUE_DECIMALS))


def without_fill_values(values: Array) -> Array:
    """The values that are neither NaN nor fill values."""
    is_missing = _find_missing(values)
    return values if is_missing is None else values[~is_missing]


def _find_true_offsets(values: Array, is_missing: Array) -> Array:
    """A mask of the offsets that equal a fill value, such as 999″, but that the scan does pass through.

    They lie within the range of the other values or one gap beyond it, and the scan reaches them without a jump.
    """
    others = values[~is_missing]
    distinct, steps = np.unique(others), np.abs(np.diff(others))
    if len(distinct) < 2:
        return np.zeros(len(values), bool)
    # Half a gap more allows for rounding in a regular raster.
    margin = 1.5 * np.diff(distinct).max()
    is_in_range = (values > distinct[0] - margin) & (values < distinct[-1] + margin)
    run_starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    jumps = np.abs(np.diff(values[run_starts], prepend=np.nan, append=np.nan))
    is_reached = np.fmin(jumps[:-1], jumps[1:]) <= _MAX_JUMP_OVER_STEP * np.median(steps[steps > 0])
    return is_in_range & np.repeat(is_reached, np.diff(run_starts, append=len(values)))


def _blank_past_poles(latitudes: Array, column: Column) -> Array:
    """Set latitudes beyond ±π/2 to NaN. If most of them are, the unit must be wrong, which is an error."""
    if not len(latitudes) or np.fmax.reduce(np.abs(latitudes)) <= np.pi / 2:
        return latitudes
    is_past_pole = np.abs(latitudes) > np.pi / 2 + _POLE_ROUNDING
    if len(latitudes) >= _MIN_ROWS_TO_JUDGE and is_past_pole.mean() > 0.5:
        raise InputError(
            f"most of column {column.name!r} lies past ±90°. Check the column and its unit (--unit).", "unit"
        )
    return np.where(is_past_pole, np.nan, latitudes.clip(-np.pi / 2, np.pi / 2))


def convert_to_radians(values: Array, role: str, column: Column, unit: float) -> Array:
    """Convert a column's values, whose `unit` is given in radians.

    A colatitude becomes a latitude. Fill values and impossible latitudes become NaN. In a unit smaller than a
    degree, a value such as 999 is a fill value only if the scan does not pass through it.
    """
    if (is_missing := _find_missing(values)) is not None:
        if unit < units.DEGREE and is_missing.any():
            with np.errstate(invalid="ignore"):
                is_missing &= ~_find_true_offsets(values, is_missing)
        values = np.where(is_missing, np.nan, values)
    if unit != 1:
        values = values * unit
    if role == "dec" and is_colatitude(column):
        values = np.pi / 2 - values
    return _blank_past_poles(values, column) if role in ("dec", "el") else values


def _largest_magnitude(table: Table, column: Column, flag: Column | None) -> float:
    """The largest |value| in a column's usable rows. Reading stops as soon as the values can only be degrees."""
    largest = 0.0
    names = [column.name, flag.name] if flag else [column.name]
    for row_range in table.row_ranges():
        block = table.read(row_range, names)[0]
        values = block[column.name]
        is_usable = ~(np.abs(block[flag.name]) > 0) if flag else np.ones(len(values), bool)
        if (is_missing := _find_missing(values)) is not None:
            is_usable &= ~is_missing
        largest = max(largest, float(np.abs(values[is_usable]).max(initial=0)))
        if largest > _MAX_HOURS:
            break
    return largest


def _assumed_degrees_notes(role: str, column: Column, largest: float) -> list[Note]:
    """A warning for an unlabelled angle that is read as degrees, if its `largest` value allows another unit."""
    if role == "ra" and largest <= _MAX_HOURS:
        alternative = f"{role}={column.name}:hours"
    elif role == "psi" and largest < _MAX_UNWRAPPED_RADIANS:
        alternative = f"{role}={column.name}:rad"
    else:
        return []
    remedy = Remedy(f"If that is wrong, give its unit, as in --column {alternative}.", column=alternative)
    return [Note("assumed unit", f"column {column.name!r} has no unit, and is read as degrees.", remedy)]


def _stated_unit(role: str, column: Column, options: ScanOptions) -> float | None:
    """A column's unit in radians: from its assignment, else from its label, else from --unit."""
    _, assigned_unit = options.assigned().get(role, ("", None))
    if unit := assigned_unit or column.radians:
        return unit
    if column.unit:
        raise Question(
            f"column {column.name!r} is in {column.unit!r}, which is not a unit of angle.",
            f"If that label is wrong, give --column {role}={column.name}:deg, or :rad.",
            "column",
        )
    # Small units such as arcminutes are meant for flat offsets, never for an orientation or a declination.
    default_unit = value_of(options.unit)
    if role in _FLAT_ROLES or default_unit in (1.0, units.angle_unit("deg")):
        return default_unit
    return None


def _unit_question(role: str, column: Column, options: ScanOptions) -> Question:
    if role in _FLAT_ROLES:
        ambiguity, option = "", "--unit arcmin, arcsec, deg or rad"
    else:
        ambiguity = ", and its values all lie within ±2π, so they could be degrees or radians"
        option = "--unit deg or rad"
    if options.unit:
        option = f"--column {role}={column.name}:deg, or :rad"
    return Question(f"column {column.name!r} has no unit{ambiguity}.", f"Give it with {option}.", "column")


def find_angle_units(
    table: Table, roles: dict[str, Column], options: ScanOptions
) -> tuple[dict[str, float], list[Note]]:
    """The unit of each role that is an angle, in radians; and warnings about any that were assumed.

    An angle with no stated unit is in degrees if its values pass 2π, or if those of the other coordinate of its pair
    do. Otherwise the user is asked. The unit of flat offsets is never assumed.
    """
    columns = {role: column for role, column in roles.items() if role in ANGLE_ROLES}
    stated_units = {role: _stated_unit(role, column, options) for role, column in columns.items()}
    largest = {
        role: _largest_magnitude(table, column, roles.get("flag"))
        for role, column in columns.items()
        if not stated_units[role] and role not in _FLAT_ROLES
    }
    too_large_for_radians = {role for role, magnitude in largest.items() if magnitude > _MAX_RADIANS}
    angle_units = {}
    for role, column in columns.items():
        if unit := stated_units[role]:
            angle_units[role] = unit
        elif role in too_large_for_radians or OTHER_COORDINATE.get(role) in too_large_for_radians:
            angle_units[role] = units.DEGREE
        else:
            raise _unit_question(role, column, options)
    notes = [note for role in largest for note in _assumed_degrees_notes(role, columns[role], largest[role])]
    return angle_units, notes
