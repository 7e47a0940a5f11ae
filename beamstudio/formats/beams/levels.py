"""Planck LevelS grids, Cartesian and polar."""

from functools import partial

import numpy as np

from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...beam.polar import PolarBeam
from ...beam.sphere import projected
from ...core import frames
from ...core.errors import InputError
from ..tables.table import Column, Table, find, read_whole
from .part import BeamOptions, Loaded, Part, direction_cosines


def _keyword(table: Table, *names: str, default: float | None = None) -> float:
    value = next((table.meta[name] for name in names if name in table.meta), default)
    if not isinstance(value, int | float):
        raise InputError(f"this LevelS grid lacks the keyword {names[0].capitalize()}. Add it to the header.")
    return float(value)


def _load(table: Table, column: Column, options: BeamOptions) -> Loaded:
    polar = "ntheta" in table.meta
    shape = tuple(int(_keyword(table, key)) for key in (("ntheta", "nphi") if polar else ("ny", "nx")))
    if not polar:
        check_size(shape)
    (values,) = read_whole(table, [column.name])
    if len(values) != shape[0] * shape[1]:
        raise InputError(f"Beamdata has {len(values)} values for a grid of {shape[1]}×{shape[0]}. Write it again.")
    values = as_power(values.reshape(shape), options.scale_of_values(column.in_decibels))
    if polar:
        theta = np.linspace(_keyword(table, "mintheta", default=0), _keyword(table, "maxtheta"), shape[0])
        return Loaded(PolarBeam(theta, values), frames.LEVELS)
    steps = _keyword(table, "xdelta"), _keyword(table, "ydelta")
    if not all(0 < abs(step) < 1 for step in steps):
        raise InputError("Xdelta and Ydelta must be small angles in radians. Correct the header.")
    origin = []
    for axis, length in zip("xy", shape[::-1], strict=True):
        middle = (length - 1) / 2
        centre = _keyword(table, f"{axis}centre", f"{axis}center", default=middle)
        # LevelS counts pixels from 1 and QuickBeam from 0; both put the centre in the middle.
        origin.append(centre if centre <= middle else centre - 1)
    image = Image(values, np.diag(steps), (origin[0], origin[1]))
    return Loaded(projected(image, direction_cosines(image)), frames.LEVELS, axes=("x", "y"))


def parts(table: Table) -> list[Part]:
    column = find(table, "beamdata")
    return [Part(table.name, "LevelS grid", partial(_load, table, column))] if column else []
