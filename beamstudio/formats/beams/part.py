"""One beam of a file, and what the user must add when the file does not say it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...beam.image import Image, Locator
from ...beam.model import Shape
from ...core import units
from ...core.arrays import Array
from ...core.errors import Question, one_of
from ..tables.table import Column

VALUES = ("power", "db")
UNITS = ("deg", "rad", "arcmin", "arcsec")


@dataclass(frozen=True)
class BeamOptions:
    scale: str | None = None
    unit: str | None = None
    values: str | None = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            units.angle_pair(self.scale, "scale", "x")
        if self.unit is not None:
            units.require_unit(self.unit)
        if self.values is not None:
            one_of("values", self.values, VALUES)

    def radians(self, column: Column) -> float:
        """Radians in a column's unit: its own, or else the user's."""
        if column.radians:
            return column.radians
        if self.unit:
            return units.require_unit(self.unit)
        raise Question(
            f"the angles in column {column.name!r} have no unit. Give it with --unit deg, rad, arcmin or arcsec.",
            "unit",
            UNITS,
        )

    def scale_of_values(self, column: Column) -> str | None:
        return self.values or ("db" if column.in_decibels else None)


@dataclass(frozen=True)
class Loaded:
    shape: Shape
    notes: tuple[str, ...] = ()
    picture: Image | None = None


@dataclass(frozen=True)
class Part:
    """`--hdu` selects a part by its name or an alias."""

    name: str
    kind: str
    load: Callable[[BeamOptions], Loaded]
    aliases: tuple[str, ...] = field(default=())


def direction_cosines(image: Image) -> Locator:
    """Where the pixels of a (u, v) grid lie on the sphere."""

    def locate(column: Array, row: Array) -> tuple[Array, Array]:
        u, v = image.offsets(column, row)
        sine = np.maximum(np.hypot(u, v), 1e-300)
        stretch = np.arcsin(np.where(sine <= 1, sine, np.nan)) / sine
        return u * stretch, v * stretch

    return locate
