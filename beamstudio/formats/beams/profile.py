"""Radial profiles of circularly symmetric beams, in any table, such as the text files that ACT publishes.

One column holds the radius, or two hold the edges of radial bins. Radii may be uneven, need not start at 0, and take
their unit from the column or from --unit. Values are linear power with any normalisation, or decibels if labelled so.
A file may hold several profiles, side by side or one after another, and each is a part. A cut through the centre, with
negative radii, is averaged over its two sides.
"""

from functools import partial

import numpy as np

from ...beam.model import as_power
from ...beam.polar import PolarBeam
from ...core import frames
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note
from ..accounting import leave_detail, use_column
from ..tables.table import Column, Table, data_columns, find_column, read_columns
from .columns import AUXILIARY_COLUMN_NAME, account_for_columns, decibels_of_power, name_in_file
from .part import UNITS, BeamOptions, BeamPart, LoadedBeam
from .point_table import BLANK_COORDINATE, VALUE_NAMES

RADIUS_NAMES = (
    "theta",
    "radius",
    "radii",
    "r",
    "rad",
    "rho",
    "offset",
    "separation",
    "distance",
    "angularradius",
)
_INNER_EDGE_SUFFIXES = ("min", "lo", "low", "in", "inner")
_OUTER_EDGE_SUFFIXES = ("max", "hi", "high", "out", "outer")

_MIN_ROWS_FOR_PATTERN = 9
"""A judgement: in fewer rows, radii of 0, 1, 2, … could be chance, and two sides would be too short to interpolate."""
_MIN_PROFILE_ROWS = 4
"""A cubic interpolation needs this many. Shorter increasing stretches mean that the rows are merely unsorted."""


def _average_both_sides(theta: Array, power: Array) -> tuple[Array, Array]:
    """Fold a cut through the centre into a profile, over the radii that both sides cover."""
    from scipy.interpolate import CubicSpline

    if np.any(np.diff(theta) <= 0):
        raise InputError("a radius occurs twice. Keep one row for each.")
    # The factor keeps the last point of a symmetric cut despite rounding.
    on_both_sides = (theta >= 0) & (theta <= -theta[0] * (1 + 1e-9))
    opposite_power = CubicSpline(theta, power)(-theta[on_both_sides])
    return theta[on_both_sides], (power[on_both_sides] + opposite_power) / 2


def _load(radius_column: Column, value_column: Column, radii: Array, values: Array, options: BeamOptions) -> LoadedBeam:
    counts_from_zero = len(radii) >= _MIN_ROWS_FOR_PATTERN and np.array_equal(radii, np.arange(len(radii)))
    if counts_from_zero and not radius_column.radians and not options.unit:
        raise Question(
            "its first column counts 0, 1, 2, …, so this looks like a window function B_ℓ and not a beam.",
            f"Compare with it by --reference, or take it as the beam with --beam-column ell={radius_column.name}; or, "
            "if it is a radial profile, give its unit with --unit.",
            "unit",
            UNITS,
        )
    power = as_power(values, options.scale_of_values(value_column.in_decibels))
    valid = (np.abs(radii) < BLANK_COORDINATE) & np.isfinite(power)
    notes = []
    # Blanks at either end are only padding.
    if blank_count := np.count_nonzero(np.trim_zeros(valid) == 0):
        notes.append(Note("blanks", f"{blank_count:,} blank values were interpolated.", size=0))
    order = np.argsort(radii[valid])
    theta, power = radii[valid][order] * options.radians(radius_column), power[valid][order]
    if len(theta) >= _MIN_ROWS_FOR_PATTERN and theta[0] < 0 < theta[-1]:
        theta, power = _average_both_sides(theta, power)
        notes.append(Note("two sides", "the profile has two sides, which were averaged into a symmetric beam."))
    assumed = f"the radius is column {radius_column.name!r}, and the beam {value_column.name!r}"
    return LoadedBeam(PolarBeam(theta, power[:, None]), frames.VIEWER, notes, assumed=(assumed,))


def _load_column(
    table: Table, radius: list[Column], value: Column, siblings: list[Column], rows: Array, options: BeamOptions
) -> LoadedBeam:
    """The profile in some `rows`. `radius` is one column, or the two edges of bins. `siblings` are all the profiles."""
    *edges, values = read_columns(table, [column.name for column in (*radius, value)])
    account_for_columns(table, {"radius": radius[0], "value": value}, [*radius, *siblings])
    for column in radius[1:]:
        use_column(table, column, "the outer edge of each bin")
    radii = np.mean(edges, axis=0)
    if lost := np.count_nonzero(np.isfinite(values) & (values != 0) & ~np.isfinite(radii)):
        leave_detail(f"{lost:,} of the rows", "they have no radius")
    return _load(radius[0], value, radii[rows], decibels_of_power(values, name_in_file(table, value))[rows], options)


def _rows_of_each_profile(radii: Array) -> list[Array]:
    """Split the rows wherever the radius starts again from the centre."""
    rows = np.flatnonzero(np.isfinite(radii))
    runs = np.split(rows, np.flatnonzero(np.diff(radii[rows]) < 0) + 1)
    are_profiles = all(len(run) >= _MIN_PROFILE_ROWS and radii[run[0]] <= radii[runs[0][1]] for run in runs)
    return runs if are_profiles else [rows]


def _edge_column(table: Table, suffixes: tuple[str, ...]) -> Column | None:
    return find_column(table, *(name + suffix for name in RADIUS_NAMES for suffix in suffixes))


def parts(table: Table) -> list[BeamPart]:
    """Each profile in the table, or nothing if it has no radius or has a second coordinate."""
    numeric = [column for column in data_columns(table) if not column.is_text]
    if len(numeric) < 2 or find_column(table, "phi", "psi", "ra", "az", "y"):
        return []
    inner, outer = _edge_column(table, _INNER_EDGE_SUFFIXES), _edge_column(table, _OUTER_EDGE_SUFFIXES)
    named_value = find_column(table, *VALUE_NAMES)
    radius = find_column(table, *RADIUS_NAMES) or (inner if outer else None)
    if not radius and (numeric[0].name == "col1" or table.meta.get("commented header")):
        radius = numeric[0]
    if not radius and named_value:
        radius = find_column(table, "angle", "ang", "x", "deg", "arcmin", "arcsec")
    if not radius:
        return []

    other_columns = [column for column in numeric if column not in (radius, outer)]
    value_columns = []
    if named_value:
        value_columns = [named_value]
    elif radius.key in RADIUS_NAMES or radius is inner:
        value_columns = [column for column in other_columns if not AUXILIARY_COLUMN_NAME.search(column.key)]
    value_columns = value_columns or other_columns[:1]

    edges = [radius, outer] if radius is inner and outer else [radius]
    runs, profiles = _rows_of_each_profile(np.mean(read_columns(table, [edge.name for edge in edges]), axis=0)), []
    for column in value_columns:
        for number, rows in enumerate(runs):
            labels = [column.name] if len(value_columns) > 1 else []
            if len(runs) > 1:
                labels.append(f"row{number}")
            load = partial(_load_column, table, edges, column, value_columns, rows)
            profiles.append(BeamPart(":".join(labels) or table.name, "radial profile", load))
    return profiles
