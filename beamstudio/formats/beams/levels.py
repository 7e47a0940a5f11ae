"""Beam grids in the format of Planck's LevelS simulation package, which QuickBeam also uses.

The file is a FITS binary table whose column Beamdata holds the power, with any normalisation. Angles are in radians.

- A Cartesian grid has the keywords Nx, Ny, Xdelta and Ydelta, and perhaps Xcentre and Ycentre. x varies fastest. The
  axes are the direction cosines sin θ cos φ and sin θ sin φ.
- A polar grid has Ntheta, Nphi, Mintheta and Maxtheta. φ varies fastest, and covers the full circle.

The frame is right-handed about the line of sight (`frames.LEVELS`).
"""

from functools import partial

import numpy as np

from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...beam.polar import PolarBeam
from ...beam.sphere import with_projection
from ...core import frames
from ...core.arrays import Array
from ...core.errors import InputError
from ..tables.table import Column, Table, find_column, read_columns
from .columns import account_for_columns
from .part import BeamOptions, BeamPart, LoadedBeam, direction_cosines


def _keyword(table: Table, *names: str, default: float | None = None) -> float:
    value = next((table.meta[name] for name in names if name in table.meta), default)
    if not isinstance(value, int | float):
        raise InputError(f"this LevelS grid lacks the keyword {names[0].capitalize()}. Add it to the header.")
    return float(value)


def _read_power(table: Table, column: Column, shape: tuple[int, int], options: BeamOptions) -> Array:
    (values,) = read_columns(table, [column.name])
    if len(values) != shape[0] * shape[1]:
        raise InputError(f"Beamdata has {len(values)} values for a grid of {shape[1]}×{shape[0]}. Write it again.")
    account_for_columns(table, {"value": column})
    return as_power(values.reshape(shape), options.scale_of_values(column.in_decibels))


def _load_polar(table: Table, column: Column, options: BeamOptions) -> LoadedBeam:
    shape = int(_keyword(table, "ntheta")), int(_keyword(table, "nphi"))
    power = _read_power(table, column, shape, options)
    theta = np.linspace(_keyword(table, "mintheta", default=0), _keyword(table, "maxtheta"), shape[0])
    return LoadedBeam(PolarBeam(theta, power), frames.LEVELS)


def _centre_index(table: Table, axis: str, length: int) -> float:
    """The index of the grid's centre along the axis "x" or "y", counted from 0."""
    middle = (length - 1) / 2
    centre = _keyword(table, f"{axis}centre", f"{axis}center", default=middle)
    # LevelS counts pixels from 1 and QuickBeam from 0. Both put the centre in the middle, which tells them apart.
    return centre if centre <= middle else centre - 1


def _load_cartesian(table: Table, column: Column, options: BeamOptions) -> LoadedBeam:
    ny, nx = int(_keyword(table, "ny")), int(_keyword(table, "nx"))
    check_size((ny, nx))
    power = _read_power(table, column, (ny, nx), options)
    steps = _keyword(table, "xdelta"), _keyword(table, "ydelta")
    if not all(0 < abs(step) < 1 for step in steps):
        raise InputError("Xdelta and Ydelta must be small angles in radians. Correct the header.")
    image = Image(power, np.diag(steps), (_centre_index(table, "x", nx), _centre_index(table, "y", ny)))
    return LoadedBeam(with_projection(image, direction_cosines(image)), frames.LEVELS, axes=("x", "y"))


def parts(table: Table) -> list[BeamPart]:
    """The table's one beam if it has a Beamdata column, or else nothing."""
    if not (column := find_column(table, "beamdata")):
        return []
    load = _load_polar if "ntheta" in table.meta else _load_cartesian
    return [BeamPart(table.name, "LevelS grid", partial(load, table, column))]
