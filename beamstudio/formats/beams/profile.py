"""Radial profiles: a column of radii, and one or more of the beam."""

from functools import partial

import numpy as np

from ...beam.model import as_power
from ...beam.polar import PolarBeam
from ...core import frames
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note
from ..tables.table import Column, Table, find, read_whole
from .part import UNITS, BeamOptions, Loaded, Part
from .point_table import NOT_VALUES, VALUE_NAMES

_RADII = ("theta", "θ", "radius", "radii", "r", "rad", "rho", "offset", "separation", "distance", "angularradius")
_EDGES = ("min", "lo", "low", "in", "inner"), ("max", "hi", "high", "out", "outer")


def _load(radius: Column, value: Column, theta: Array, values: Array, options: BeamOptions) -> Loaded:
    if not radius.radians and not options.unit and len(theta) > 8 and np.array_equal(theta, np.arange(len(theta))):
        raise Question(
            "its first column counts 0, 1, 2, …, so this looks like a window function B_ℓ and not a beam.",
            "Compare with it by --reference; or, if it is a radial profile, give its unit with --unit.",
            "unit",
            UNITS,
        )
    values = as_power(values, options.scale_of_values(value.in_decibels))
    known = (np.abs(theta) < 1e30) & np.isfinite(values)
    holes = np.count_nonzero(np.trim_zeros(known) == 0)
    notes = [Note("blanks", f"{holes:,} blank values were interpolated.", size=0)] if holes else []
    order = np.argsort(theta[known])
    theta, values = theta[known][order] * options.radians(radius), values[known][order]
    if len(theta) > 8 and theta[0] < 0 < theta[-1]:
        from scipy.interpolate import CubicSpline

        if np.any(np.diff(theta) <= 0):
            raise InputError("a radius occurs twice. Keep one row for each.")
        inside = (theta >= 0) & (theta <= -theta[0] * (1 + 1e-9))
        theta, values = theta[inside], (values[inside] + CubicSpline(theta, values)(-theta[inside])) / 2
        notes.append(Note("two sides", "the profile has two sides, which were averaged into a round beam."))
    assumed = f"the radius is column {radius.name!r}, and the beam {value.name!r}"
    return Loaded(PolarBeam(theta, values[:, None]), frames.VIEWER, notes, assumed=(assumed,))


def _runs(theta: Array) -> list[Array]:
    """The rows of each profile, where several follow one another."""
    rows = np.flatnonzero(np.isfinite(theta))
    runs = np.split(rows, np.flatnonzero(np.diff(theta[rows]) < 0) + 1)
    restarts = all(len(run) >= 4 and theta[run[0]] <= theta[runs[0][1]] for run in runs)
    return runs if restarts else [rows]


def parts(table: Table) -> list[Part]:
    numeric = [column for column in table.columns if not column.is_text]
    inner, outer = (find(table, *(name + end for name in _RADII for end in ends)) for ends in _EDGES)
    radius = find(table, *_RADII) or (inner if outer else None)
    named_values = find(table, *VALUE_NAMES)
    if not radius and len(numeric) >= 2 and (numeric[0].name == "col1" or table.meta.get("commented header")):
        radius = numeric[0]
    if not radius and named_values:
        radius = find(table, "angle", "ang", "x", "deg", "arcmin", "arcsec")
    if not radius or len(numeric) < 2 or find(table, "phi", "psi", "ra", "az", "y"):
        return []
    others = [column for column in numeric if column not in (radius, outer)]
    named = radius.key in _RADII or radius is inner
    values = [named_values] if named_values else [c for c in others if named and not NOT_VALUES.search(c.key)]
    values = values or others[:1]
    theta, *columns = read_whole(table, [radius.name, *(column.name for column in values)])
    if radius is inner and outer:
        theta = (theta + read_whole(table, [outer.name])[0]) / 2
    runs, profiles = _runs(theta), []
    for value, column in zip(values, columns, strict=True):
        for number, rows in enumerate(runs):
            name = ":".join([value.name] * (len(values) > 1) + [f"row{number}"] * (len(runs) > 1)) or table.name
            profiles.append(Part(name, "radial profile", partial(_load, radius, value, theta[rows], column[rows])))
    return profiles
