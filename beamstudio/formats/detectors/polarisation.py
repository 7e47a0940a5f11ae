"""Detectors' polarisation angles γ and efficiencies ρ. Each form's γ becomes degrees, counter-clockwise from up.

======  =========================================================================================================
plain   γ is already counter-clockwise from up.
so3g    `gamma` runs from η towards ξ, which is clockwise (`so3g.proj.FocalPlane.from_xieta`).
TOAST   γ is the direction of the x axis of the detector's quaternion. Its columns of angles repeat that, clockwise.
Planck  γ = −(PSI_UV + PSI_POL), and the horn's frame, in which the beam is defined, is rotated by −PSI_UV.
======  =========================================================================================================

TOAST's `pol_leakage` and Planck's EPSILON are the cross-polar leakage ε, which gives ρ = (1 − ε)/(1 + ε).
"""

import numpy as np

from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Remedy
from ...core.reading import Relevance
from ...scan.focal_plane import offsets_from_quaternions
from ..accounting import assume, leave_detail
from ..tables.table import Column
from .columns import ANGLE_DECIMALS, ROUNDING_TOLERANCE, DetectorColumns, Form, looks_like_radians

_LEAKAGE_KEYS = {Form.TOAST: "polleakage", Form.PLANCK: "epsilon"}
_PLANCK_ANGLE_KEYS = ("phiuv", "thetauv", "psiuv", "psipol")
_TOAST_ANGLE_KEYS = ("gamma", "polangle", "polang", "psipol")
_MAX_RADIANS = 4 * np.pi
"""The sum of two rotations, each of up to a full circle. Larger angles are not in radians."""
_SAME_ANGLE_DEGREES = 0.1
"""Two columns of angles that agree to this hold one quantity. It admits radians written to three decimals."""


def read_planck_angle(columns: DetectorColumns, key: str, description: str) -> Array:
    """One of PHI_UV, THETA_UV, PSI_UV and PSI_POL, in degrees. A label of radians counts only if they all fit it."""
    if not (column := columns.named(key)):
        raise InputError("a Planck focal plane needs PHI_UV, THETA_UV, PSI_UV and PSI_POL. Check that it is complete.")
    values = columns.numbers(column)
    labelled = [other for other in map(columns.named, _PLANCK_ANGLE_KEYS) if other and other.radians == 1]
    in_radians = column.radians == 1 and not any(np.any(abs(columns.numbers(c)) > _MAX_RADIANS) for c in labelled)
    columns.use(column, description, "rad" if in_radians else "deg")
    return np.degrees(values) if in_radians else values


def read_planck_turn(columns: DetectorColumns) -> Array:
    """The rotation of each horn's frame, in degrees counter-clockwise."""
    return np.asarray(frames.LEVELS.handedness * read_planck_angle(columns, "psiuv", "the rotation of the horn"))


def _is_gamma(column: Column) -> bool:
    return bool({"gamma", "gamma0"} & set(column.words))


def angle_column(columns: DetectorColumns) -> Column | None:
    """The column from which the polarisation angle comes, if any."""
    column = columns.find("pol_angle")
    if "pol_angle" in columns.declined:
        return None
    is_assigned = "pol_angle" in columns.assigned
    if columns.form is Form.TOAST and not (column and is_assigned and column.key not in _TOAST_ANGLE_KEYS):
        return columns.named("quat")
    if columns.form is Form.PLANCK and not is_assigned:
        return columns.named("psipol") or column
    if columns.form is Form.SO3G and not is_assigned:
        return next(filter(_is_gamma, columns.candidates("pol_angle")), column) if column else None
    return column


def _so3g_angles(columns: DetectorColumns, column: Column, default_unit: float | None) -> Array:
    """An unlabelled γ is in so3g's own radians if its values allow that, and ξ is in no other unit."""
    values, column = columns.quantity(column)
    xi = columns.find("x")
    offset_unit = (xi.radians if xi else None) or (1.0 if columns.is_sotodlibs else default_unit)
    if offset_unit is None:
        in_radians = looks_like_radians(values)
    else:
        in_radians = offset_unit == 1 and not np.any(np.abs(values) > _MAX_RADIANS)
    if in_radians and not column.radians:
        assume(f"column {column.name!r} is in radians, as in so3g, since its values allow that")
        degrees, unit = np.degrees(values).round(ANGLE_DECIMALS), "rad"
    else:
        degrees, unit = columns.degrees("pol_angle", column), units.unit_name(column.radians) or "deg"
    assume(f"column {column.name!r} runs from η towards ξ, which is clockwise, as in so3g")
    columns.use_as("pol_angle", column, unit)
    return np.asarray(0.0 - degrees)


def _leave_repeated_angles(columns: DetectorColumns, angles: Array) -> None:
    """Further columns of angles are harmless if they give the same polarisation directions, in either sense."""
    for other in columns.candidates("pol_angle"):
        if (values := columns.numbers_if_any(other)) is None:
            continue
        for unit in [other.radians] if other.radians else [units.DEGREE, 1.0]:
            degrees = np.degrees(values * unit)
            for sign in (1, -1):
                with np.errstate(invalid="ignore"):
                    if np.all(np.abs((angles - sign * degrees + 90) % 180 - 90) < _SAME_ANGLE_DEGREES):
                        columns.leave(other, "it repeats the polarisation angle")


def read_pol_angle(columns: DetectorColumns, default_unit: float | None = None) -> dict[str, Array]:
    """The field "pol_angle" in degrees, if there is one. `default_unit` (radians) is that of unlabelled offsets."""
    if not (column := angle_column(columns)):
        return {}
    if columns.form is Form.TOAST and column == columns.named("quat"):
        angles = offsets_from_quaternions(columns.quaternions())[2]
        columns.use(column, "the detector's offset and polarisation angle")
        for other in columns.table.columns:
            if other.key in _TOAST_ANGLE_KEYS:
                columns.leave(other, "the quaternions give the polarisation angle")
    elif columns.form is Form.PLANCK and column.key == "psipol":
        from_horn = read_planck_angle(columns, "psipol", "the polarisation angle within the horn")
        angles = (read_planck_turn(columns) + frames.LEVELS.handedness * from_horn).round(ANGLE_DECIMALS)
        assume("Planck's angles run clockwise, and the polarisation is along PSI_UV + PSI_POL")
    elif columns.form is Form.SO3G and _is_gamma(column):
        angles = _so3g_angles(columns, column, default_unit)
    else:
        angles = columns.degrees("pol_angle", column)
        assume(f"column {column.name!r} runs counter-clockwise from up, as the sky is seen")
        columns.use_as("pol_angle", column, units.unit_name(column.radians) or "deg")
        if columns.form is Form.SO3G and not columns.is_chosen("pol_angle") and np.any(angles % 90):
            reason = f"column {column.name!r} was read counter-clockwise, though ξ and η are so3g's"
            words = f"Rename it gamma if it is so3g's, or confirm it with --detector-column pol_angle={column.name}."
            leave_detail("so3g's clockwise sense", reason, Relevance.IF_POLARISED, Remedy(words, detector_column=...))
    columns.used_roles.add("pol_angle")
    _leave_repeated_angles(columns, angles)
    return {"pol_angle": angles}


def _leakage_column(columns: DetectorColumns) -> Column | None:
    return columns.named(_LEAKAGE_KEYS[columns.form]) if columns.form in _LEAKAGE_KEYS else None


def efficiency_column(columns: DetectorColumns) -> Column | None:
    """The column from which the polarisation efficiency comes, if any."""
    if "pol_efficiency" in columns.declined:
        return None
    return columns.find("pol_efficiency") or _leakage_column(columns)


def _efficiency_from(leakage: Array) -> Array:
    with np.errstate(all="ignore"):
        return (1 - leakage) / (1 + leakage)


def read_pol_efficiency(columns: DetectorColumns) -> dict[str, Array]:
    """The field "pol_efficiency", if the table has it or the cross-polar leakage."""
    if not (column := efficiency_column(columns)):
        return {}
    values, leakage = columns.fractions(column), _leakage_column(columns)
    columns.used_roles.add("pol_efficiency")
    if column == leakage:
        columns.use(column, "the cross-polar leakage ε, for ρ = (1 − ε)/(1 + ε)", "")
        return {"pol_efficiency": _efficiency_from(values)}
    columns.use_as("pol_efficiency", column)
    if leakage and not columns.is_chosen("pol_efficiency") and (epsilon := columns.numbers_if_any(leakage)) is not None:
        if np.allclose(values, _efficiency_from(epsilon), rtol=ROUNDING_TOLERANCE):
            columns.leave(leakage, "it repeats the polarisation efficiency")
        else:
            words = f"Choose with --detector-column pol_efficiency={column.name} or pol_efficiency={leakage.name}."
            reason = f"it disagrees with column {column.name!r}, which gives the polarisation efficiency"
            columns.leave(leakage, reason, Relevance.IF_POLARISED, Remedy(words, detector_column=...))
    return {"pol_efficiency": values}
