"""What beam readers take and return: the user's options, the parts of a file, and a loaded beam."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...beam.image import Image, Locator
from ...beam.model import BeamData
from ...beam.polar import PolarBeam
from ...beam.provenance import Provenance
from ...beam.published import PublishedBeam
from ...beam.sphere import BeamSamples, SphericalModes
from ...beam.stokes import SpinTables, Stokes, StokesMaps
from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError, Question, require_one_of
from ...core.frames import AXES, VIEWER, BeamFrame, axes_of
from ...core.notes import Note
from ...core.settings import Setting, parse_settings, setting
from ..accounting import Part
from ..tables.assignments import Assignment, parse_assignment
from ..tables.table import Column, Table
from ..windows.published import ROLES as WINDOW_ROLES
from .polarisation import Unused

VALUES = ("power", "db")
"""The choices of --values."""
STOKES = ("source", "response")
"""The choices of --stokes. polarisation.py says what they mean."""
NO_WEIGHT_FILE = "none"
"""The value of --weight-file that turns off the search for one."""
NORMALISATIONS = {"levels": ("LevelS", 1.0), "healpy": ("healpy.blm_gauss", -(2**0.5))}
"""The conventions for the E and B tables of a b_ℓm file: a name to show, and the factor that converts to LevelS's.

For a symmetric beam polarised along φ = 0, E_ℓ2 / T_ℓ0 is −1/2 in LevelS and +1/(2√2) in `healpy.blm_gauss`.
"""
ROLES = ("radius", "x", "y", "theta", "phi", "value")
"""What --beam-column can assign to a column. It also takes the roles of --reference-column, for a published window."""
UNITS = ("deg", "rad", "arcmin", "arcsec")
"""The units of angle offered when a file gives none."""


def _parse_axes(text: str) -> BeamFrame:
    if frame := AXES.get(text.replace(" ", "")):
        return frame
    raise InputError(f"axes {text!r} should say where the first and second axes point. Use one of {'; '.join(AXES)}.")


_parse_column = partial(parse_assignment, roles=(*ROLES, *WINDOW_ROLES), example="radius=R:arcsec")


@dataclass(frozen=True)
class BeamOptions:
    """What the user says about a beam file, where the file does not say it. The fields are also keys of a study file.

    Attributes
    ----------
    scale
        The width and height of a pixel, in radians.
    unit
        The size in radians of the unit of unlabelled angles.
    values
        "power" or "db".
    axes
        Where the file's two axes point. It overrides the format's own convention.
    columns
        The roles of a table's columns.
    invert
        Whether the source is negative in the map.
    weight_hdu
        The part of the file that holds the map's weights.
    normalisation
        The convention of the E and B tables of a b_ℓm file: a key of `NORMALISATIONS`.
    weight_file
        The absolute path of a second file that holds the map's weights, or `NO_WEIGHT_FILE`.
    stokes
        What three Stokes maps are: one of `STOKES`. By default their values decide.
    """

    scale: Setting[tuple[float, float]] | None = setting(partial(units.angle_pair, what="scale", separator="x"))
    unit: Setting[float] | None = setting(units.require_unit)
    values: str | None = None
    axes: Setting[BeamFrame] | None = setting(_parse_axes)
    columns: tuple[Setting[Assignment], ...] = setting(_parse_column, ())
    invert: bool = False
    weight_hdu: str | None = None
    normalisation: str | None = None
    weight_file: str | None = None
    stokes: str | None = None

    def __post_init__(self) -> None:
        parse_settings(self)
        if self.values is not None:
            require_one_of("values", self.values, VALUES)
        if self.normalisation is not None:
            require_one_of("normalisation", self.normalisation, tuple(NORMALISATIONS))
        if self.stokes is not None:
            require_one_of("stokes", self.stokes, STOKES)
        if self.invert and self.values == "db":
            raise InputError("a map in decibels cannot be inverted. Give --invert or --values db, not both.", "invert")

    @property
    def weight_path(self) -> str | None:
        """The file of weights, if there is one."""
        return None if self.weight_file == NO_WEIGHT_FILE else self.weight_file

    def radians(self, column: Column) -> float:
        """The size in radians of a column's unit: the column's own if it has one, or else that of --unit."""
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
        """The `scale` for `as_power`: "negative", "db", "power", or None if unknown. The user overrides the file."""
        return "negative" if self.invert else self.values or ("db" if in_decibels else None)


@dataclass(frozen=True)
class LoadedBeam:
    """What a reader returns: one beam, still along its file's own axes.

    Attributes
    ----------
    shape
        The beam, with angles in radians and values in linear power.
    frame
        Where the file's two axes point in the viewer's frame, which looks along the line of sight with x to the right
        and y up.
    notes
        Warnings for the user.
    picture
        An image to display. Only `BeamSamples` need one, since the other shapes can draw themselves.
    axes
        The names of the file's two axes, used to tell the user where each was taken to point.
    assumed
        Each choice made where the file was silent, as a phrase for the user.
    beam_index
        As in `BeamData`.
    """

    shape: Image | BeamSamples | PolarBeam | SphericalModes
    frame: BeamFrame
    notes: Sequence[Note] = ()
    picture: Image | None = None
    axes: tuple[str, str] = ("φ = 0", "φ = 90°")
    assumed: tuple[str, ...] = ()
    beam_index: float | None = None

    def in_viewer_frame(self, options: BeamOptions) -> "LoadedBeam":
        """The beam rotated or mirrored into the viewer's frame, with the directions of its axes added to `assumed`."""
        if isinstance(self.shape, PublishedBeam):
            return self
        frame = options.axes.value if options.axes else self.frame
        assumed = self.assumed
        is_radial_profile = isinstance(self.shape, PolarBeam) and self.shape.values.shape[1] == 1
        if not is_radial_profile:
            first, second = axes_of(frame).split(",")
            assumed = (f"{self.axes[0]} points {first}, and {self.axes[1]} {second}", *assumed)
        if frame == VIEWER:
            return replace(self, frame=VIEWER, assumed=assumed)
        picture = self.picture.to_viewer_frame(frame) if self.picture else None
        return LoadedBeam(self.shape.to_viewer_frame(frame), VIEWER, self.notes, picture, assumed=assumed)


@dataclass(frozen=True)
class LoadedStokes:
    """The polarised response of one beam, still along its file's own axes.

    Attributes
    ----------
    q_or_e, u_or_b
        The maps I + Q/2 and I + U/2, which are positive and so can be processed like any other beam. For a b_ℓm file,
        they are its E and B tables.
    signs
        For maps, the signs that convert Q and U to the viewer's convention, in which Q is along +y and U is 45°
        counter-clockwise from it. None for E and B.
    assumed
        Each choice made where the file was silent, as a phrase for the user.
    """

    q_or_e: LoadedBeam
    u_or_b: LoadedBeam
    signs: tuple[int, int] | None
    assumed: tuple[str, ...] = ()

    def in_viewer_frame(self, options: BeamOptions) -> Stokes:
        """The response in the viewer's frame.

        If --axes overrides the file's frame, each extra rotation by 90° reverses both Q and U, and an extra reflection
        reverses U, or B.
        """
        file_frame = self.q_or_e.frame
        frame = options.axes.value if options.axes else file_frame
        reflection_sign = frame.handedness * file_frame.handedness
        q_or_e, u_or_b = self.q_or_e.in_viewer_frame(options), self.u_or_b.in_viewer_frame(options)
        if self.signs is None:
            assert isinstance(q_or_e.shape, SphericalModes) and isinstance(u_or_b.shape, SphericalModes)
            return SpinTables(q_or_e.shape, SphericalModes(u_or_b.shape.b * reflection_sign), self.assumed)
        rotation_sign = (-1) ** ((frame.quarter_turns - file_frame.quarter_turns) % 2)
        q, u = (BeamData("Stokes", beam.shape, "Stokes", picture=beam.picture) for beam in (q_or_e, u_or_b))
        signs = self.signs[0] * rotation_sign, self.signs[1] * rotation_sign * reflection_sign
        return StokesMaps((q, u), signs, self.assumed)


@dataclass(frozen=True)
class BeamPart:
    """One beam in a file, listed but not yet loaded.

    Attributes
    ----------
    name
        The name by which --hdu selects it.
    kind
        The name of the format, such as "FITS image", which `beamstudio info` shows.
    load
        Reads the beam. It can be called only while the file is open.
    aliases
        Other names that --hdu accepts, such as the HDU's number.
    stokes
        Reads the polarised response, if the file has one.
    secondary
        Whether this accompanies another part, as its Q, U or V map does. It is then read as a beam only if asked for by
        name.
    has_stokes
        Accounts for the polarised response, and says whether it can be used. Without it, any `stokes` can be.
    stored_in
        The table, HDU or array that holds it, perhaps with other parts. "" is the whole file.
    may_be_stokes
        For the first plane of a cube with no labels: what the next planes are, if their values could be Q and U.
    next_planes
        The names of those planes.
    labelled_as
        For such a plane: the part that it becomes once the next two are known to be Q and U, of a source if the
        argument is true, and otherwise of a response.
    is_source
        Whether its `stokes` are the leakage in a planet's map, and not a detector's response.
    frequency, channel, has_passband, provenance
        As in `BeamData`. A part with a frequency need not name its channel.
    """

    name: str
    kind: str
    load: Callable[[BeamOptions], LoadedBeam]
    aliases: tuple[str, ...] = field(default=())
    stokes: Callable[[BeamOptions], LoadedStokes | None] | None = None
    secondary: bool = False
    has_stokes: Callable[[BeamOptions], bool] | None = None
    stored_in: Table | Part = ""
    may_be_stokes: Callable[[], Unused | None] | None = None
    next_planes: tuple[str, ...] = ()
    labelled_as: "Callable[[BeamPart, bool], BeamPart] | None" = None
    is_source: Callable[[BeamOptions], bool] | None = None
    frequency: float | None = None
    channel: str | None = None
    has_passband: bool = False
    provenance: Provenance = field(default_factory=Provenance)

    def offers_stokes(self, options: BeamOptions) -> bool:
        """Whether a polarised study can take Q and U from the file."""
        return self.stokes is not None and (self.has_stokes is None or self.has_stokes(options))


def direction_cosines(image: Image) -> Locator:
    """A function from pixels to (θ cos φ, θ sin φ), for an image whose axes are u = sin θ cos φ and v = sin θ sin φ.

    It gives NaN where u² + v² > 1.
    """

    def locate(column: Array, row: Array) -> tuple[Array, Array]:
        u, v = image.offsets(column, row)
        sin_theta = np.maximum(np.hypot(u, v), 1e-300)
        theta_over_sine = np.arcsin(np.where(sin_theta <= 1, sin_theta, np.nan)) / sin_theta
        return u * theta_over_sine, v * theta_over_sine

    return locate
