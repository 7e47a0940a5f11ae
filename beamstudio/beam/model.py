"""A beam as it was given, before any correction."""

import re
from dataclasses import dataclass

import numpy as np

from ..core import limits, units
from ..core.arrays import quantiles
from ..core.errors import InputError, Question
from ..core.notes import Note
from .gaussian import Gaussian
from .image import Image, square_grid
from .polar import PolarBeam
from .sphere import BeamSamples, SphericalModes

Shape = Gaussian | Image | BeamSamples | PolarBeam | SphericalModes


@dataclass(frozen=True, eq=False, repr=False)
class BeamData:
    """One detector's beam. Scattered points bring a `picture`; the other shapes draw their own.

    `stamp` is the state of the file when it was read. A beam with none does not follow its file.
    `assumed` is what the file could not settle, and was taken.
    """

    name: str
    shape: Shape
    kind: str
    notes: tuple[Note, ...] = ()
    picture: Image | None = None
    source: str = ""
    part: str | None = None
    sha256: str | None = None
    stamp: object = None
    assumed: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Beam {self.name!r}: {self.kind}>"

    def image(self) -> Image:
        if isinstance(self.shape, Image):
            return self.shape
        if isinstance(self.shape, Gaussian):
            radius = 2.6 * self.shape.major
            return Image.square(self.shape(*square_grid(radius, 193)), radius / 96)
        if isinstance(self.shape, BeamSamples):
            assert self.picture is not None
            return self.picture
        return self.shape.picture()


def is_model(source: str) -> bool:
    return source.lower().startswith("gauss:")


def model_beam(text: str) -> BeamData:
    """A beam from `gauss:10arcmin` or `gauss:20x5arcmin@30deg`. The angle is that of the first width."""
    widths, at, turn = text[len("gauss:") :].partition("@")
    try:
        first, second = units.angle_pair(re.sub("[X×]", "x", widths), "the FWHM", "x")
        angle = units.angle(turn, "the angle", positive=False) if at else 0.0
    except InputError as error:
        raise InputError(f"{error} A model reads gauss:10arcmin or gauss:20x5arcmin@30deg.") from None
    if second > first:
        first, second, angle = second, first, angle + np.pi / 2
    if first > 100 * second:
        raise InputError("the axis ratio is past the limit of 100. Check the two widths.")
    return BeamData("gauss", Gaussian(first, second, angle % np.pi), "Gaussian model", source=text)


def model_text(fwhm: float, unit: str, ratio: float, degrees: float) -> str:
    """The model with this axis ratio, and with the solid angle of a round beam of this FWHM."""
    widths = f"{fwhm:.7g}" if ratio == 1 else f"{fwhm * ratio**0.5:.7g}x{fwhm / ratio**0.5:.7g}"
    return f"gauss:{widths}{unit}" + (f"@{degrees:g}deg" if degrees else "")


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse a map by its dimensions, before it is read."""
    if len(shape) != 2 or min(shape) < 5:
        raise InputError(f"a beam map needs two axes of 5 or more pixels, and this has shape {shape}.")
    if shape[0] * shape[1] > limits.MAP_PIXELS:
        raise InputError(f"the map has {shape[1]}×{shape[0]} pixels, and the limit is 8192×8192. Cut out the beam.")


def _is_a_dip(values: np.ndarray, some: np.ndarray, top: float) -> bool:
    """A compact hollow in a level map. A lone glitch is none, and nor is a null in decibels."""
    if values.ndim != 2 or not np.isfinite(some).any():
        return False
    low, level, high = quantiles(some[np.isfinite(some)], 0.16, 0.5, 0.84)
    if not (depth := level - np.nanmin(values)) > max(2.5 * (top - level), 5 * (high - low)):
        return False
    row, column = np.unravel_index(np.nanargmin(values), values.shape)
    return bool(np.nansum(level - values[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]) > 2 * depth)


def as_power(values: np.ndarray, scale: str | None) -> np.ndarray:
    """Linear power, with NaN for blanks. `scale` is "db", "power", "negative", or None if nothing says which."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(values, float)
        if scale == "db":
            values = 10 ** (values / 10)
        elif scale == "negative":
            values = -values
    if not (values.size and values.min() > -1e29 and (top := values.max()) < 1e29):
        blank = ~(np.abs(values) < 1e29)
        if blank.all():
            raise InputError("every value of the beam is blank (NaN). Check the file, or choose another --hdu.")
        values[blank] = np.nan
        top = np.nanmax(values)
    if top == 0 and np.nanmin(values) == 0:
        raise InputError("every value of the beam is zero. Check the file, or choose another --hdu.")
    some = values.ravel()[:: values.size // 4096 | 1]
    if scale is None and _is_a_dip(values, some, float(top)):
        cause = "the source seems to be negative: the map's deepest dip is far larger than its highest peak."
        raise Question(cause, "Give --invert; or --values db or power, if it is not.", "invert", ("invert",))
    if scale is None and (top <= 0 or np.count_nonzero(some < -0.2 * top) > np.isfinite(some).sum() / 2):
        raise Question(
            "most values are far below zero, as if they were decibels, but the file does not say so.",
            "Give --values db, or --values power (with --baseline) if they are linear.",
            "values",
            ("db", "power"),
        )
    return values
