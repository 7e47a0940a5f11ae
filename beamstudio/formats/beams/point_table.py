"""Tables of two offsets and a value, on a regular grid."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ...beam.fit import brightest
from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...beam.sphere import projected
from ...core import frames
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ..tables.table import Column, Table, find, read_whole
from .part import BeamOptions, Loaded, Part, direction_cosines

_AXES = [("x", "y"), ("u", "v"), ("az", "el"), ("xel", "el"), ("azimuth", "elevation"), ("xi", "eta"), ("ra", "dec")]
_FORMS = ("{}", "d{}", "{}off", "{}offset", "offset{}", "delta{}")
AXIS_NAMES = [tuple([form.format(axis) for form in _FORMS] for axis in pair) for pair in _AXES]
VALUE_NAMES = (
    "beam", "power", "response", "gain", "value", "values", "amplitude", "amp", "intensity", "signal", "flux",
    "profile", "psf", "b", "z", "i", "t", "p", "db", "data",
)  # fmt: skip
NOT_VALUES = re.compile(r"err|sig|unc|std|rms|var|weight|count|hits|npix|^d[a-z]?$|^col\d|index")


def _steps(values: Array, name: str) -> tuple[Array, float, float]:
    """Each value's index along a regular axis, and the axis's start and step."""
    gaps = np.diff(np.unique(values))
    if len(gaps) >= 4:
        row_range = float(np.ptp(values))
        step = row_range / round(row_range / np.median(gaps[gaps > 0.02 * gaps.max()]))
        position = (values - values.min()) / step
        if np.abs(position - np.rint(position)).max() < 0.05:
            return np.rint(position).astype(np.intp), float(values.min()), step
    raise InputError(f"the points are not on a regular grid in {name!r}. Bin them into a map first.")


def on_a_lattice(x: Array, y: Array, power: Array, columns: list[Column], options: BeamOptions) -> Loaded:
    """Points that fill a regular grid, in any order. `columns` name their two axes."""
    placed = (np.abs(x) < 1e30) & (np.abs(y) < 1e30)
    i, x0, dx = _steps(x[placed], columns[0].name)
    j, y0, dy = _steps(y[placed], columns[1].name)
    shape = int(j.max()) + 1, int(i.max()) + 1
    check_size(shape)
    if shape[0] * shape[1] > 2 * len(i) or np.bincount(j * shape[1] + i).max() > 1:
        raise InputError("the points do not cover a regular grid once each. Bin them into a map first.")
    grid, notes = np.full(shape, np.nan), []
    grid[j, i] = power[placed]
    matrix = np.diag([dx * options.radians(columns[0]), dy * options.radians(columns[1])])
    image = Image(grid, matrix, (-x0 / dx, -y0 / dy))
    if columns[0].key in ("az", "azimuth", "ra") and not y0 <= 0 <= y0 + dy * shape[0]:
        image = _about_the_peak(image, y0 * options.radians(columns[1]))
        text = (
            f"{columns[0].name!r} and {columns[1].name!r} are read as coordinates, so the first was scaled by the "
            "cosine of the second."
        )
        notes.append(Note("coordinates", text, Remedy("If they are offsets on the sky, name them x and y.")))
    elif image.margin(0, 0) <= 0:
        image = replace(image, origin=((shape[1] - 1) / 2, (shape[0] - 1) / 2))
    if columns[0].key == "u" and options.radians(columns[0]) == 1:
        image = projected(image, direction_cosines(image))
    frame = frames.CELESTIAL if columns[0].key in AXIS_NAMES[-1][0] else frames.VIEWER
    return Loaded(image, frame, notes, axes=(repr(columns[0].name), repr(columns[1].name)))


def _load(table: Table, columns: list[Column], options: BeamOptions) -> Loaded:
    x, y, values = read_whole(table, [column.name for column in columns])
    scale, notes = options.scale_of_values(columns[2].in_decibels), []
    if scale is None and columns[2].key in ("amplitude", "amp") and find(table, "phase"):
        values = values**2
        remedy = Remedy("If it is power, give --values power.", values="power")
        notes.append(Note("squared", "an amplitude beside a phase is a field, so it was squared.", remedy))
    loaded = on_a_lattice(x, y, as_power(values, scale), columns, options)
    return replace(loaded, notes=[*notes, *loaded.notes], assumed=(f"the beam is column {columns[2].name!r}",))


def _about_the_peak(image: Image, first_latitude: float) -> Image:
    """A grid in longitude and latitude, as true angles from its brightest point."""
    row, column = brightest(np.nan_to_num(image.values))
    across, upward = np.diag(image.matrix)
    latitude = first_latitude + row * upward
    if not abs(latitude) < np.pi / 2 - 1e-3:
        raise InputError("the beam lies at or past the pole of its coordinates. Give offsets named x and y.")

    def locate(i: Array, j: Array) -> tuple[Array, Array]:
        return frames.east_and_north((i - column) * across, latitude + (j - row) * upward, 0.0, latitude)

    return Image(image.values, np.diag([across * np.cos(latitude), upward]), (column, row), locate)


def _is_unnamed_grid(table: Table) -> bool:
    if len(table.columns) != 3 or table.columns[0].name != "col1" or not table.row_ranges():
        return False
    first = table.read(table.row_ranges()[0], ["col1"])[0]["col1"]
    return len(np.unique(first)) < len(first) / 4


def parts(table: Table) -> list[Part]:
    columns = list(table.columns) if _is_unnamed_grid(table) else []
    telling = 2 + sum(not NOT_VALUES.search(column.key) for column in table.columns[2:])
    for firsts, seconds in AXIS_NAMES:
        x, y = find(table, *firsts), find(table, *seconds)
        # In a wider table, a single letter is as likely a time or a coordinate as the beam.
        value = find(table, *(name for name in VALUE_NAMES if len(name) > 1 or telling == 3))
        if x and y and value and not columns:
            columns = [x, y, value]
    return [Part(table.name, "point table", partial(_load, table, columns))] if columns else []
