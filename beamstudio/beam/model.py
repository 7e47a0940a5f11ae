"""A beam as the user gave it, before any correction: its record, `gauss:` models, and checks on a map's values."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..core import limits, units
from ..core.arrays import Array
from ..core.errors import InputError, Question
from ..core.notes import Note
from ..core.reading import Reading
from .gaussian import Gaussian
from .image import Image, square_grid
from .polar import PolarBeam
from .provenance import Provenance
from .sphere import BeamSamples, SphericalModes

BeamShape = Gaussian | Image | BeamSamples | PolarBeam | SphericalModes
"""The representations in which a beam can be given."""

_MODEL_MAP_RADIUS_IN_FWHM = 2.6
"""The half-width of the map of a Gaussian model. The Gaussian has fallen to 7e-9 of its peak there."""
_MODEL_MAP_SIZE = 193
"""Odd, so that a pixel lies on the peak. It gives 37 pixels to the major FWHM."""
_LARGEST_AXIS_RATIO = 100
"""The number of azimuthal modes grows in proportion to the ratio. A larger one is most likely a mistyped width."""
_FEWEST_PIXELS_PER_AXIS = 5
"""The smallest map that holds a peak, its neighbours and a border from which to take the background."""
_BLANK_MAGNITUDE = 1e29
"""Values this large mark missing data, as HEALPix's −1.6375e30 does."""
_SUBSAMPLE_SIZE = 4096
"""About this many pixels are used for a map's statistics, which gives its median to 2% of its rms."""
_DIP_OVER_PEAK = 2.5
"""A negative source must be this many times as deep as the highest peak is high. Noise alone gives a ratio near 1, and
the negative residuals of a filter give less."""
_DIP_OVER_SPREAD = 5
"""It must also be this many times the 16–84% range of the map, which is 10σ for Gaussian noise. The wide spread of a
map in decibels keeps its nulls from passing."""
_DIP_BLOCK_RATIO = 2
"""The 3×3 block around it must sum to this many times its depth. A lone glitch gives 1, and a Gaussian with two pixels
per FWHM gives 4."""
_DECIBEL_LEVEL = -0.2
"""A map with most pixels below this multiple of its peak is suspected to be in decibels. A value nearer zero would
query linear maps that merely have a negative baseline."""


@dataclass(frozen=True, eq=False, repr=False)
class BeamData:
    """One detector's beam, with a record of where it came from.

    Attributes
    ----------
    name
        The detector's name.
    shape
        The beam itself, in the viewer's frame.
    kind
        What sort of input it was, in words for the user, such as "Gaussian model".
    notes
        Warnings from reading it.
    picture
        A map of the beam. Only `BeamSamples` need one, since the other representations can make their own.
    source, part
        The path or the text of the model, and the part of the file, such as an HDU, if it has several.
    sha256
        The checksum of the input.
    stamp
        The state of the file when it was read, by which a later change is noticed. None if the beam is not to be
        reloaded from a file.
    assumed
        A phrase for each convention that the file left open, saying what was assumed.
    reading
        What was made of the whole file. All the beams that were read together share it. None if there is no file.
    is_source
        Whether this is the T of a planet's map whose file also holds its Q and U, which measure the leakage.
    weights, weights_sha256
        If the map's weights came from a second file: what was made of that file, and its checksum.
    channel
        The channel that the file gives for it, by name or by frequency, such as "f090".
    frequency
        The one frequency, in GHz, at which it was computed or measured, if the file states one.
    has_passband
        Whether its file also holds the passband of its channel, as a SACC file does.
    beam_index
        The α with which it narrows, as b(ℓ (ν/ν₀)^(−α/2)), if its file gives the beam across the band.
    provenance
        What its file says of the source and the sampling of a map.
    """

    name: str
    shape: BeamShape
    kind: str
    notes: tuple[Note, ...] = ()
    picture: Image | None = None
    source: str = ""
    part: str | None = None
    sha256: str | None = None
    stamp: object = None
    assumed: tuple[str, ...] = ()
    reading: Reading | None = None
    is_source: bool = False
    weights: Reading | None = None
    weights_sha256: str | None = None
    channel: str | None = None
    frequency: float | None = None
    has_passband: bool = False
    beam_index: float | None = None
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        return f"<Beam {self.name!r}: {self.kind}>"

    def image(self) -> Image:
        """The beam as a flat map, for fitting and display, whatever its representation."""
        if isinstance(self.shape, Image):
            return self.shape
        if isinstance(self.shape, Gaussian):
            radius = _MODEL_MAP_RADIUS_IN_FWHM * self.shape.major
            return Image.square(self.shape(*square_grid(radius, _MODEL_MAP_SIZE)), radius / (_MODEL_MAP_SIZE // 2))
        if isinstance(self.shape, BeamSamples):
            assert self.picture is not None
            return self.picture
        return self.shape.picture()


def is_model(source: str) -> bool:
    """Whether a beam's source is the text of a `gauss:` model, and not a path."""
    return source.lower().startswith("gauss:")


def model_beam(text: str) -> BeamData:
    """A Gaussian beam from text such as `gauss:10arcmin` or `gauss:20x5arcmin@30deg`.

    The widths are FWHMs. The angle is the direction of the first width, counter-clockwise from +y.
    """
    widths_text, has_angle, angle_text = text[len("gauss:") :].partition("@")
    try:
        major, minor = units.angle_pair(re.sub("[X×]", "x", widths_text), "the FWHM", "x")
        angle = units.angle(angle_text, "the angle", positive=False) if has_angle else 0.0
    except InputError as error:
        raise InputError(f"{error} Write a model as gauss:10arcmin or gauss:20x5arcmin@30deg.") from None
    if minor > major:
        major, minor, angle = minor, major, angle + np.pi / 2
    if major > _LARGEST_AXIS_RATIO * minor:
        raise InputError(f"the axis ratio is above the limit of {_LARGEST_AXIS_RATIO}. Check the two widths.")
    return BeamData("gauss", Gaussian(major, minor, angle % np.pi), "Gaussian model", source=text)


def model_text(fwhm: float, unit: str, ratio: float, degrees: float) -> str:
    """The text of a `gauss:` model with the solid angle of a circular beam of this `fwhm`, which is in `unit`.

    Its widths are fwhm × √ratio and fwhm / √ratio. The first lies `degrees` counter-clockwise from +y.
    """
    widths = f"{fwhm:.7g}" if ratio == 1 else f"{fwhm * ratio**0.5:.7g}x{fwhm / ratio**0.5:.7g}"
    angle = f"@{degrees:g}deg" if degrees else ""
    return f"gauss:{widths}{unit}{angle}"


def check_size(shape: tuple[int, ...]) -> None:
    """Raise an InputError if an array of this shape cannot be a beam map. Call it before reading the values."""
    if len(shape) != 2 or min(shape) < _FEWEST_PIXELS_PER_AXIS:
        raise InputError(
            f"a beam map needs two axes of {_FEWEST_PIXELS_PER_AXIS} or more pixels, and this has shape {shape}."
        )
    if shape[0] * shape[1] > limits.MAP_PIXELS:
        raise InputError(f"the map has {shape[1]}×{shape[0]} pixels, and the limit is 8192×8192. Cut out the beam.")


def _has_negative_source(values: Array, subsample: Array, highest: float) -> bool:
    """Whether a 2-D map is flat but for a deep dip of several pixels, as when the source has the wrong sign.

    `subsample` is a 1-D selection of its values, and `highest` is its maximum.
    """
    if values.ndim != 2 or not np.isfinite(subsample).any():
        return False
    low, median, high = np.quantile(subsample[np.isfinite(subsample)], [0.16, 0.5, 0.84])
    depth = median - np.nanmin(values)
    if not depth > max(_DIP_OVER_PEAK * (highest - median), _DIP_OVER_SPREAD * (high - low)):
        return False
    row, column = np.unravel_index(np.nanargmin(values), values.shape)
    block = values[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    return bool(np.nansum(median - block) > _DIP_BLOCK_RATIO * depth)


def _check_is_linear_power(values: Array, highest: float) -> None:
    """Raise a `Question` if values with the maximum `highest` look like a negative source, or like decibels."""
    # An odd stride does not fall on the same few columns of a map whose width is a power of two.
    subsample = values.ravel()[:: values.size // _SUBSAMPLE_SIZE | 1]
    if _has_negative_source(values, subsample, highest):
        cause = "the source seems to be negative: the map's deepest dip is far larger than its highest peak."
        raise Question(cause, "Give --invert; or --values db or power, if it is not.", "invert", ("invert",))
    if highest <= 0 or np.count_nonzero(subsample < _DECIBEL_LEVEL * highest) > np.isfinite(subsample).sum() / 2:
        raise Question(
            "most values are far below zero, as if they were decibels, but the file does not say so.",
            "Give --values db, or --values power (with --baseline) if they are linear.",
            "values",
            ("db", "power"),
        )


def as_power(values: Array, scale: str | None) -> Array:
    """Convert a beam's values, as a file stores them, to linear power.

    Parameters
    ----------
    values
        An array of any shape.
    scale
        "db" for decibels, which become 10^(value/10); "negative" for a source of the wrong sign; or "power". If it is
        None, the values are taken as power, but a `Question` is raised if they do not look like it.

    Returns
    -------
    A new array of floats with the same shape, and with NaN for every blank, infinite or sentinel value.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(values, float)
        if scale == "db":
            values = 10 ** (values / 10)
        elif scale == "negative":
            values = -values
    # Most maps have no blanks, and their extremes show that without building a mask.
    if not (values.size and values.min() > -_BLANK_MAGNITUDE and (highest := values.max()) < _BLANK_MAGNITUDE):
        blank = ~(np.abs(values) < _BLANK_MAGNITUDE)
        if blank.all():
            raise InputError("every value of the beam is blank (NaN). Check the file, or choose another --hdu.")
        values[blank] = np.nan
        highest = np.nanmax(values)
    if highest == 0 and np.nanmin(values) == 0:
        raise InputError("every value of the beam is zero. Check the file, or choose another --hdu.")
    if scale is None:
        _check_is_linear_power(values, float(highest))
    return values
