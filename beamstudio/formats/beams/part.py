"""One beam of a file, and what the user must add when the file does not say it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...beam.image import Image, Locator
from ...beam.model import BeamData
from ...beam.polar import PolarBeam
from ...beam.sphere import BeamSamples, SphericalModes
from ...beam.stokes import SpinTables, Stokes, StokesMaps
from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError, Question, one_of
from ...core.frames import AXES, VIEWER, BeamFrame, axes_of
from ...core.notes import Note
from ...core.settings import Setting, parse_settings, setting
from ..tables.assigned import Assignment, parse_assignment
from ..tables.table import Column

VALUES = ("power", "db")
NORMALISATIONS = {"levels": ("LevelS", 1.0), "healpy": ("healpy.blm_gauss", -(2**0.5))}
"""Of the E and B of b_ℓm: its name, and the factor that brings it to LevelS's."""
ROLES = ("radius", "x", "y", "theta", "phi", "value")
UNITS = ("deg", "rad", "arcmin", "arcsec")


def _frame(text: str) -> BeamFrame:
    if frame := AXES.get(text.replace(" ", "")):
        return frame
    raise InputError(f"axes {text!r} should say where the first and the second point: one of {'; '.join(AXES)}.")


_assignment = partial(parse_assignment, roles=ROLES, example="radius=R:arcsec")


@dataclass(frozen=True)
class BeamOptions:
    scale: Setting[tuple[float, float]] | None = setting(partial(units.angle_pair, what="scale", separator="x"))
    unit: Setting[float] | None = setting(units.require_unit)
    values: str | None = None
    axes: Setting[BeamFrame] | None = setting(_frame)
    columns: tuple[Setting[Assignment], ...] = setting(_assignment, ())
    invert: bool = False
    weight_hdu: str | None = None
    normalisation: str | None = None

    def __post_init__(self) -> None:
        parse_settings(self)
        if self.values is not None:
            one_of("values", self.values, VALUES)
        if self.normalisation is not None:
            one_of("normalisation", self.normalisation, tuple(NORMALISATIONS))
        if self.invert and self.values == "db":
            raise InputError("a map in decibels cannot be inverted. Give --invert or --values db, not both.", "invert")

    def radians(self, column: Column) -> float:
        """Radians in a column's unit: its own, or else the user's."""
        if column.radians:
            return column.radians
        if self.unit:
            return self.unit.value
        raise Question(
            f"the angles in column {column.name!r} have no unit.",
            "Give it with --unit deg, rad, arcmin or arcsec.",
            "unit",
            UNITS,
        )

    def scale_of_values(self, in_decibels: bool = False) -> str | None:
        """For `as_power`, given what the file says."""
        return "negative" if self.invert else self.values or ("db" if in_decibels else None)


@dataclass(frozen=True)
class Loaded:
    """A beam along its file's own `axes`, and the `frame` that says how those lie. A reader does no turning."""

    shape: Image | BeamSamples | PolarBeam | SphericalModes
    frame: BeamFrame
    notes: Sequence[Note] = ()
    picture: Image | None = None
    axes: tuple[str, str] = ("φ = 0", "φ = 90°")
    assumed: tuple[str, ...] = ()

    def for_the_viewer(self, options: BeamOptions) -> "Loaded":
        frame, assumed = options.axes.value if options.axes else self.frame, self.assumed
        if not (isinstance(self.shape, PolarBeam) and self.shape.values.shape[1] == 1):
            first, second = axes_of(frame).split(",")
            assumed = (f"{self.axes[0]} points {first}, and {self.axes[1]} {second}", *assumed)
        if frame == VIEWER:
            return replace(self, frame=VIEWER, assumed=assumed)
        picture = self.picture.rotated(frame) if self.picture else None
        return Loaded(self.shape.rotated(frame), VIEWER, self.notes, picture, assumed=assumed)


@dataclass(frozen=True)
class LoadedStokes:
    """I + Q/2 and I + U/2, with the signs that bring Q and U to the viewer's; or else the tables of E and B."""

    first: Loaded
    second: Loaded
    signs: tuple[int, int] | None
    assumed: tuple[str, ...] = ()

    def for_the_viewer(self, options: BeamOptions) -> Stokes:
        first_frame = self.first.frame
        frame = options.axes.value if options.axes else first_frame
        first, second = (each.for_the_viewer(options) for each in (self.first, self.second))
        if self.signs is None:
            assert isinstance(first.shape, SphericalModes) and isinstance(second.shape, SphericalModes)
            return SpinTables(first.shape, SphericalModes(second.shape.b * frame.hand * first_frame.hand), self.assumed)
        quarter = (-1) ** ((frame.quarters - first_frame.quarters) % 2)
        q, u = (BeamData("Stokes", each.shape, "Stokes", picture=each.picture) for each in (first, second))
        return StokesMaps(
            (q, u), (self.signs[0] * quarter, self.signs[1] * quarter * frame.hand * first_frame.hand), self.assumed
        )


@dataclass(frozen=True)
class Part:
    """`--hdu` selects a part by its name or an alias.

    A `secondary` one is the Q or U of another, which has `stokes`.
    """

    name: str
    kind: str
    load: Callable[[BeamOptions], Loaded]
    aliases: tuple[str, ...] = field(default=())
    stokes: Callable[[BeamOptions], LoadedStokes | None] | None = None
    secondary: bool = False


def direction_cosines(image: Image) -> Locator:
    """Where the pixels of a (u, v) grid lie on the sphere."""

    def locate(column: Array, row: Array) -> tuple[Array, Array]:
        u, v = image.offsets(column, row)
        sine = np.maximum(np.hypot(u, v), 1e-300)
        stretch = np.arcsin(np.where(sine <= 1, sine, np.nan)) / sine
        return u * stretch, v * stretch

    return locate
