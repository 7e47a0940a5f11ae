"""Beam maps as tables with one row for each point: two coordinates and a value. No one program defines this format.

The points must lie on a regular grid, and may come in any order. Angles take their unit from the column or from --unit.
Values are linear power with any normalisation, or decibels if labelled so. An amplitude that comes with a phase is a
field, and is squared.

The first coordinate points right and the second up, except that right ascension increases to the left. u and v in
radians are direction cosines. Azimuth and elevation, or RA and dec, are absolute coordinates rather than offsets if the
second does not pass through 0.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...beam.fit import peak_pixel
from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...beam.sphere import with_projection
from ...core import frames
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ..accounting import use_column
from ..tables.table import Column, Table, data_columns, find_column, read_columns
from .columns import AUXILIARY_COLUMN_NAME, account_for_columns, decibels_of_power, name_in_file
from .part import BeamOptions, BeamPart, LoadedBeam, direction_cosines

_AXIS_PAIRS = [
    ("x", "y"),
    ("u", "v"),
    ("az", "el"),
    ("xel", "el"),
    ("azimuth", "elevation"),
    ("xi", "eta"),
    ("ra", "dec"),
]
_OFFSET_SPELLINGS = ("{}", "d{}", "{}off", "{}offset", "offset{}", "delta{}")
AXIS_NAMES = [tuple([form.format(axis) for form in _OFFSET_SPELLINGS] for axis in pair) for pair in _AXIS_PAIRS]
"""For each pair of coordinates, the column keys of the first and those of the second. RA and dec come last."""
VALUE_NAMES = (
    "beam", "power", "response", "gain", "value", "values", "amplitude", "amp", "intensity", "signal", "flux",
    "profile", "psf", "b", "z", "i", "t", "p", "db", "data",
)  # fmt: skip
"""The keys of columns that may hold the beam."""

BLANK_COORDINATE = 1e30
"""Larger magnitudes mark a missing coordinate, as HEALPix's −1.6375e30 does."""
_MIN_DISTINCT_VALUES = 5
"""Along each axis. A smaller grid could not hold a resolved main lobe with a border."""
_ROUNDING_GAP = 0.02
"""Of the largest gap between coordinates. Smaller gaps are one grid line, printed with different rounding."""
_MAX_OFF_GRID = 0.05
"""In pixels. More would accept coordinates printed with fewer digits, but would displace points by as much."""
_MIN_FILLED_FRACTION = 0.5
"""Of the grid's pixels. A disc fills π/4 of its square, while sparser points are more likely a scan than a map."""
_POLE_MARGIN = 1e-3
"""In radians. Nearer a pole, steps in longitude shrink over 1000-fold and no longer form a usable grid."""
_MIN_REPEATS = 4
"""In an unnamed table, the first column of a grid repeats each value more often than this. A profile's does not."""


def _grid_indices(values: Array, name: str) -> tuple[Array, float, float]:
    """Each coordinate's index along a regular axis, and that axis's first value and step."""
    distinct = np.unique(values)
    if len(distinct) >= _MIN_DISTINCT_VALUES:
        gaps, extent = np.diff(distinct), float(np.ptp(values))
        typical_gap = np.median(gaps[gaps > _ROUNDING_GAP * gaps.max()])
        step = extent / round(extent / typical_gap)
        position = (values - values.min()) / step
        if np.abs(position - np.rint(position)).max() < _MAX_OFF_GRID:
            return np.rint(position).astype(np.intp), float(values.min()), step
    raise InputError(f"the points are not on a regular grid in {name!r}. Bin them into a map first.")


def image_from_points(x: Array, y: Array, power: Array, columns: list[Column], options: BeamOptions) -> LoadedBeam:
    """Arrange points of a regular grid, given in any order, as an image. Pixels with no point are blank.

    Parameters
    ----------
    x, y
        The coordinates in the file's own units, with shape (point,).
    power
        The linear power, with shape (point,).
    columns
        The columns of `x` and `y`, whose names and units say what the coordinates are.
    """
    has_position = (np.abs(x) < BLANK_COORDINATE) & (np.abs(y) < BLANK_COORDINATE)
    i, x0, dx = _grid_indices(x[has_position], columns[0].name)
    j, y0, dy = _grid_indices(y[has_position], columns[1].name)
    shape = int(j.max()) + 1, int(i.max()) + 1
    check_size(shape)
    if len(i) < _MIN_FILLED_FRACTION * shape[0] * shape[1] or np.bincount(j * shape[1] + i).max() > 1:
        raise InputError("the points do not cover a regular grid once each. Bin them into a map first.")
    grid, notes = np.full(shape, np.nan), []
    grid[j, i] = power[has_position]
    matrix = np.diag([dx * options.radians(columns[0]), dy * options.radians(columns[1])])
    image = Image(grid, matrix, (-x0 / dx, -y0 / dy))
    if columns[0].key in ("az", "azimuth", "ra") and not y0 <= 0 <= y0 + dy * shape[0]:
        image = _project_about_peak(image, y0 * options.radians(columns[1]))
        text = (
            f"{columns[0].name!r} and {columns[1].name!r} are read as absolute coordinates, so the first was scaled "
            "by the cosine of the second."
        )
        notes.append(Note("coordinates", text, Remedy("If they are offsets on the sky, name them x and y.")))
    elif image.margin(0, 0) <= 0:
        # The coordinates' zero lies outside the map, so offsets are measured from its middle.
        image = replace(image, origin=((shape[1] - 1) / 2, (shape[0] - 1) / 2))
    if columns[0].key == "u" and options.radians(columns[0]) == 1:
        image = with_projection(image, direction_cosines(image))
    frame = frames.CELESTIAL if columns[0].key in AXIS_NAMES[-1][0] else frames.VIEWER
    return LoadedBeam(image, frame, notes, axes=(repr(columns[0].name), repr(columns[1].name)))


def _load(table: Table, columns: list[Column], options: BeamOptions) -> LoadedBeam:
    x, y, values = read_columns(table, [column.name for column in columns])
    account_for_columns(table, dict(zip(("x", "y", "value"), columns, strict=True)))
    values = decibels_of_power(values, name_in_file(table, columns[2]))
    scale, notes = options.scale_of_values(columns[2].in_decibels), []
    if scale is None and columns[2].key in ("amplitude", "amp") and (phase := find_column(table, "phase")):
        use_column(table, phase, "a sign that the amplitude is a field")
        values = values**2
        remedy = Remedy("If it is power, give --values power.", values="power")
        notes.append(
            Note("squared", "the amplitude comes with a phase, so it was taken for a field and squared.", remedy)
        )
    loaded = image_from_points(x, y, as_power(values, scale), columns, options)
    return replace(loaded, notes=[*notes, *loaded.notes], assumed=(f"the beam is column {columns[2].name!r}",))


def _project_about_peak(image: Image, first_row_latitude: float) -> Image:
    """Convert a grid in longitude and latitude to angular offsets from its brightest pixel."""
    row, column = peak_pixel(np.nan_to_num(image.values))
    lon_step, lat_step = np.diag(image.matrix)
    latitude = first_row_latitude + row * lat_step
    if not abs(latitude) < np.pi / 2 - _POLE_MARGIN:
        raise InputError("the beam lies at or past the pole of its coordinates. Give offsets named x and y.")

    def locate(i: Array, j: Array) -> tuple[Array, Array]:
        return frames.east_and_north((i - column) * lon_step, latitude + (j - row) * lat_step, 0.0, latitude)

    return Image(image.values, np.diag([lon_step * np.cos(latitude), lat_step]), (column, row), locate)


def _is_unnamed_grid(table: Table) -> bool:
    if len(table.columns) != 3 or table.columns[0].name != "col1" or not table.row_ranges():
        return False
    x = table.read(table.row_ranges()[0], ["col1"])[0]["col1"]
    return len(np.unique(x)) < len(x) / _MIN_REPEATS


def _find_columns(table: Table) -> list[Column]:
    """The columns of the two coordinates and the value, or an empty list."""
    if _is_unnamed_grid(table):
        return list(table.columns)
    # A name of one letter is accepted only where nothing else could be the beam. Otherwise t may be a time, say.
    has_one_candidate = sum(not AUXILIARY_COLUMN_NAME.search(column.key) for column in data_columns(table)[2:]) == 1
    value = find_column(table, *(name for name in VALUE_NAMES if len(name) > 1 or has_one_candidate))
    for x_names, y_names in AXIS_NAMES:
        x, y = find_column(table, *x_names), find_column(table, *y_names)
        if x and y and value:
            return [x, y, value]
    return []


def parts(table: Table) -> list[BeamPart]:
    """The table's one beam if it has two coordinates and a value, or else nothing."""
    columns = _find_columns(table)
    return [BeamPart(table.name, "point table", partial(_load, table, columns))] if columns else []
