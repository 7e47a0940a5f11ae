"""Detectors' offsets and beams. formats/focal_plane.py describes each form."""

from typing import Any

import numpy as np

from ...beam.model import model_text
from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.reading import Relevance
from ...scan.focal_plane import offsets_from_quaternions, offsets_from_sines
from ..accounting import assume
from ..tables.table import Column
from .columns import DetectorColumns, Form, assignment_remedy, length_unit
from .polarisation import read_planck_angle, read_planck_turn

_ARCMIN_PER_DEGREE = 60
_MAX_AXIS_RATIO = 100
"""A judgement: no beam is this elongated, so such a value is a fill value or another quantity."""
_MAX_UNLABELLED_FWHM_DEGREES = 5
"""A judgement: a width with no label gets the offsets' unit, but a result this large suggests that it had another."""
_MODEL_ANGLE_DECIMALS = 6
"""Decimals kept in a beam's angle in degrees, so that rounding error does not appear in the model's text."""

DetectorFields = dict[str, Any]
"""By the name of a field of `Detector`, a sequence with one value for each detector."""


def gaussian_models(fwhm: Array, axis_ratio: Array | float = 1.0, angle: Array | float = 0.0) -> list[str]:
    """Each detector's elliptical Gaussian beam as text, such as "gauss:12x10arcmin@30deg".

    Parameters
    ----------
    fwhm
        The geometric mean of the major and minor FWHM, in arcminutes.
    axis_ratio
        The major width over the minor.
    angle
        The angle of the major axis in degrees, counter-clockwise from up.
    """
    widths, ratios, angles = np.broadcast_arrays(fwhm, axis_ratio, angle)
    if not np.all((widths > 0) & (ratios > 0) & (ratios < _MAX_AXIS_RATIO)):
        raise InputError("a width or an axis ratio is not a positive number. Fill it in, or remove its column.")
    if not np.all(np.isfinite(angles) | (ratios == 1)):
        raise InputError("an elliptical beam lacks the angle of its major axis. Fill it in, or remove its column.")
    return [
        model_text(width, "arcmin", ratio, 0.0 if ratio == 1 else round(degrees % 180, _MODEL_ANGLE_DECIMALS))
        for width, ratio, degrees in zip(widths, ratios, angles, strict=True)
    ]


def refuse_lengths(column: Column) -> None:
    """Refuse offsets or widths that are lengths on the focal plane."""
    if not column.radians and (unit := length_unit(column)):
        raise InputError(
            f"column {column.name!r} is in {unit}: it holds lengths on the focal plane, and angles on the sky are "
            "needed. Multiply it by the telescope's plate scale, allowing for any inversion by the optics, and label "
            "the result with its unit, as in x_deg."
        )


def _read_degrees(columns: DetectorColumns, role: str, column: Column, default_unit: float | None) -> Array:
    """A column of offsets or widths in degrees. Its unit must be in its label, or else in `default_unit` (radians)."""
    refuse_lengths(column)
    values, column = columns.quantity(column)
    if not (unit := column.radians or default_unit):
        cause = f"the angles in column {column.name!r} have no unit."
        if column.unit:
            cause = f"column {column.name!r} is labelled {column.unit!r}, which is not a unit of angle."
        if role == "fwhm":
            raise Question(cause, f"Give it with --detector-column fwhm={column.name}:arcmin.", "detector_column")
        hint = " so3g's are in radians." if columns.form is Form.SO3G else ""
        remedy = f"Give it with --unit deg, rad, arcmin or arcsec.{hint}"
        raise Question(cause, remedy, "unit", ("deg", "rad", "arcmin", "arcsec"))
    columns.use_as(role, column, units.unit_name(unit))
    return np.asarray(values * (unit / units.DEGREE))


def _toast_offsets(columns: DetectorColumns) -> DetectorFields:
    x, y, _ = offsets_from_quaternions(columns.quaternions())
    quaternions = columns.named("quat")
    assert quaternions
    columns.use(quaternions, "the detector's offset")
    assume("TOAST's x axis points down")
    # So the offsets are rotated by 180°. Adding zero avoids −0.0.
    return {"x": -x + 0.0, "y": -y + 0.0}


def _planck_offsets(columns: DetectorColumns) -> DetectorFields:
    phi = np.radians(read_planck_angle(columns, "phiuv", "the direction of the offset"))
    theta = read_planck_angle(columns, "thetauv", "the size of the offset")
    x, y = frames.LEVELS.to_viewer(theta * np.cos(phi), theta * np.sin(phi))
    return {"x": x, "y": y, "turn": read_planck_turn(columns)}


def read_offsets(columns: DetectorColumns, default_unit: float | None) -> DetectorFields:
    """The fields x and y, and Planck's `turn`. `default_unit`, in radians, is for unlabelled offsets."""
    if columns.form is Form.TOAST:
        return _toast_offsets(columns)
    if columns.form is Form.PLANCK:
        return _planck_offsets(columns)
    x_column, y_column = columns.find("x"), columns.find("y")
    assert x_column and y_column
    if columns.is_sotodlibs and not x_column.radians:
        default_unit = 1.0
        assume("ξ and η are in radians, as sotodlib writes them")
    x, y = _read_degrees(columns, "x", x_column, default_unit), _read_degrees(columns, "y", y_column, default_unit)
    if columns.form is Form.SO3G:
        assume("ξ is to the right and η up, and in radians they are sines, as in so3g")
        x, y = offsets_from_sines(np.radians(x), np.radians(y))
    else:
        assume("x is to the right and y up, as the sky is seen")
    return {"x": x, "y": y}


def _planck_beams(columns: DetectorColumns, fwhm: Column) -> list[str]:
    # The LevelS database labels its widths as degrees, so only a unit that the user gives can count.
    if fwhm not in columns.table.columns:
        widths = _ARCMIN_PER_DEGREE * _read_degrees(columns, "fwhm", fwhm, None)
    else:
        widths = columns.numbers(fwhm)
        columns.use_as("fwhm", fwhm, "arcmin")
        if fwhm.radians != units.ARCMIN:
            assume(f"column {fwhm.name!r} is in arcminutes, as Planck's widths are whatever their label")
    ratio, angle = columns.find("axis_ratio", "ellipticity"), columns.find("beam_angle", "posang", "psiell")
    if not (ratio and angle):
        if ratio and not columns.is_chosen("beam_angle"):
            reason = "with no angle for the major axis, the beams are taken as circularly symmetric"
            columns.leave(ratio, reason, Relevance.ALWAYS, assignment_remedy("beam_angle"))
        return gaussian_models(widths)
    columns.use_as("axis_ratio", ratio, "")
    columns.use_as("beam_angle", angle, "deg")
    return gaussian_models(widths, columns.numbers(ratio), frames.LEVELS.handedness * columns.numbers(angle))


def _plain_beams(columns: DetectorColumns, fwhm: Column, default_unit: float | None) -> list[str]:
    widths = _read_degrees(columns, "fwhm", fwhm, default_unit)
    if not columns.quantity(fwhm)[1].radians and widths.max() > _MAX_UNLABELLED_FWHM_DEGREES:
        raise InputError(
            f"in the offsets' unit, the beams would be over {_MAX_UNLABELLED_FWHM_DEGREES}° wide. "
            f"Give the unit of the widths, as in --detector-column fwhm={fwhm.name}:arcmin."
        )
    if not (ratio := columns.find("axis_ratio")):
        assume("the beams of these widths are circularly symmetric")
        return gaussian_models(_ARCMIN_PER_DEGREE * widths)
    columns.use_as("axis_ratio", ratio, "")
    angles: Array | float = 0.0
    if angle := columns.find("beam_angle"):
        angles = columns.degrees("beam_angle", angle)
        columns.use_as("beam_angle", angle, units.unit_name(angle.radians) or "deg")
    else:
        assume("each beam's major axis points up")
    return gaussian_models(_ARCMIN_PER_DEGREE * widths, columns.numbers(ratio), angles)


def read_beams(columns: DetectorColumns, default_unit: float | None) -> DetectorFields:
    """The field `model`, if the table has widths. `default_unit`, in radians, is for unlabelled ones."""
    if not (fwhm := columns.find("fwhm")):
        assume("it gives no beam widths")
        return {}
    if columns.form is Form.PLANCK:
        return {"model": _planck_beams(columns, fwhm)}
    return {"model": _plain_beams(columns, fwhm, None if columns.form is Form.TOAST else default_unit)}
