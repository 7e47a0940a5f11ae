"""The Study: every input and setting, frozen. Undo, the saved file and an export's provenance are all this."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..beam.corrections import Corrections
from ..beam.model import BeamData, is_model
from ..core import limits, units
from ..core.errors import InputError, one_of
from ..core.settings import Setting, parse_settings, setting, value_of
from ..formalism.methods import AUTO, Method, Need, parse_method
from ..formalism.noise import ColouredNoise
from ..formalism.polarised.differentials import Differentials, Directed
from ..formats.beams.part import BeamOptions
from ..formats.scans.options import ScanOptions
from ..formats.tables.assigned import Assignment
from ..formats.windows import published
from ..scan.focal_plane import Detector
from ..scan.pixel import Pixel, parse_pixel
from ..scan.strategy import is_strategy

PIXEL_WINDOWS = ("tophat", "hits", "off")
BEAM_FRAMES = ("focal-plane", "polarisation")
MAP_WEIGHTS = ("hits", "uniform")
PATH_FIELDS = ("map_weight", "cross", "spectrum")
"""The settings that may name a file."""
LARGEST_EPSILON = 0.5
LARGEST_MISMATCH = 0.2
STACK = "stack:"
"""The source of a detector that has several maps."""


def is_file(source: str) -> bool:
    return not (is_model(source) or is_strategy(source) or source.startswith(("example:", "array:", STACK)))


@dataclass(frozen=True)
class BeamInput:
    """`source` is an absolute path, a model, or a part of the example. `data` is the beam, if already read.

    `sha256` is the checksum that the file had when the study was saved. A stack's corrections serve all its `maps`.
    `pol_angle`, the offsets `x` and `y` from the boresight, and the `turn` of the beam's own frame are in degrees.
    A beam `from_widths` is the model that a focal plane gave, which a new focal plane replaces.
    """

    source: str
    name: str
    hdu: str | None = None
    options: BeamOptions = field(default_factory=BeamOptions)
    corrections: Corrections = field(default_factory=Corrections)
    enabled: bool = True
    weight: float | None = None
    net: float | None = None
    time: float | None = None
    sha256: str | None = None
    data: BeamData | None = field(default=None, compare=False, repr=False)
    maps: tuple["BeamInput", ...] = ()
    pol_angle: float | None = None
    pol_efficiency: float | None = None
    x: float | None = None
    y: float | None = None
    turn: float | None = None
    from_widths: bool = False

    def __post_init__(self) -> None:
        for what, value in (("weight", self.weight), ("time", self.time), ("NET", self.net)):
            if value is not None and not (1e-100 < value < 1e100 or (value == 0 and what != "NET")):
                raise InputError(f"the {what} of {self.name!r} is {value:g}. Give a positive number.")
        if self.pol_efficiency is not None and not 0 <= self.pol_efficiency <= 1.05:
            cause = f"the polarisation efficiency of {self.name!r} is {self.pol_efficiency:g}."
            raise InputError(f"{cause} Give a fraction from 0 to 1.", "pol_efficiency")
        if not (math.hypot(*self.place) <= 90 and abs(self.turn or 0) <= 720):
            raise InputError(f"{self.name!r} lies over 90° from the boresight, or has no sound turn. Give degrees.")
        if self.pol_angle is not None and not abs(self.pol_angle) <= 720:
            raise InputError(
                f"the polarisation angle of {self.name!r} is {self.pol_angle:g}. Give degrees.", "pol_angles"
            )
        if self.weight is not None and (self.net, self.time) != (None, None):
            raise InputError(f"{self.name!r} has both a weight and a NET or time. Give one or the other.")

    @property
    def place(self) -> tuple[float, float]:
        return self.x or 0.0, self.y or 0.0

    @property
    def read(self) -> tuple["BeamInput", ...]:
        """What is read for this detector: its maps, or itself."""
        return self.maps or (self,)

    def with_each_map(self, change: Callable[["BeamInput"], "BeamInput"]) -> "BeamInput":
        return replace(self, maps=tuple(map(change, self.maps))) if self.maps else change(self)

    def as_detector(self) -> Detector:
        return Detector(*(getattr(self, name) for name in Detector._fields[:-1]))

    def rotation_in(self, frame: str) -> float:
        """From the way that its beam is drawn to the focal plane's frame, in radians.

        A focal plane that gives both a frame and an ellipse in it leaves no choice.
        """
        along = frame == "polarisation" and not (self.from_widths and self.turn is not None)
        return math.radians((self.pol_angle if along else self.turn) or 0.0)

    @property
    def given_weight(self) -> float | None:
        """The weight, or time/NET²."""
        if (self.net, self.time) == (None, None):
            return self.weight
        return (1.0 if self.time is None else self.time) / (self.net or 1.0) ** 2


@dataclass(frozen=True)
class ScanInput:
    source: str
    options: ScanOptions = field(default_factory=ScanOptions)
    sha256: str | None = None


@dataclass(frozen=True)
class ReferenceInput:
    source: str
    columns: tuple[Setting[Assignment], ...] = setting(published.parse_column, ())

    def __post_init__(self) -> None:
        parse_settings(self)


def _rectangle(text: str) -> tuple[float, float] | None:
    """A footprint's width and height, unless it is the log's."""
    return None if text == "log" else units.angle_pair(re.sub("[X×]", "x", text), "footprint", "x")


def _direction(text: str, default: float) -> float:
    return units.angle(text.partition("@")[2], "the direction", positive=False) if "@" in text else default


def _ellipticity(text: str) -> Directed:
    size = units.fraction(text.partition("@")[0], "diff ellipticity")
    return Directed(size, _direction(text, Differentials.ellipticity.angle))


def _pointing(text: str) -> Directed:
    return Directed(units.angle(text.partition("@")[0], "diff pointing", positive=False), _direction(text, 0.0))


@dataclass(frozen=True)
class Study:
    """`angles` are in degrees, and take the place of the logs' orientations. A `map_weight` of None is not chosen.

    `boresight_axis` is "toast" if the detectors' offsets came from TOAST, whose own ψ is 180° from theirs.
    """

    beams: tuple[BeamInput, ...] = ()
    scans: tuple[ScanInput, ...] = ()
    angles: tuple[float, ...] | str | None = None
    angle_weights: tuple[float, ...] | None = None
    pixel: Setting[Pixel | None] = setting(parse_pixel, "none")
    pixel_window: str = "tophat"
    epsilon: float = 0.0
    lmax: int | None = None
    method: Setting[Method | None] = setting(parse_method, AUTO)
    tolerance: float = 0.01
    cell: Setting[Pixel | None] | None = setting(parse_pixel)
    places: int | None = None
    footprint: Setting[tuple[float, float] | None] | None = setting(_rectangle)
    scan_speed: Setting[float] | None = setting(partial(units.speed, what="scan speed"))
    f_knee: Setting[float] | None = setting(partial(units.frequency, what="knee frequency"))
    f_cutoff: Setting[float] | None = setting(partial(units.frequency, what="cut-off frequency"))
    bands: tuple[tuple[int, int], ...] = ()
    normalise_at: int = 0
    references: tuple[ReferenceInput, ...] = ()
    map_weight: str | None = None
    cross: str | None = None
    errors: bool = False
    polarised: bool = False
    hwp: bool = False
    diff_gain: float = 0.0
    diff_width: float = 0.0
    diff_ellipticity: Setting[Directed] | None = setting(_ellipticity)
    diff_pointing: Setting[Directed] | None = setting(_pointing)
    angle_error: Setting[float] | None = setting(partial(units.angle, what="angle error", positive=False))
    spectrum: str | None = None
    r_range: tuple[tuple[int, int], ...] = ((20, 200),)
    r_target: float = 0.001
    beam_frame: str = "focal-plane"
    boresight_axis: str = ""

    def __post_init__(self) -> None:
        parse_settings(self)
        one_of("beam frame", self.beam_frame, BEAM_FRAMES)
        one_of("pixel window", self.pixel_window, PIXEL_WINDOWS)
        if self.f_knee and self.f_cutoff and self.f_knee.value >= self.f_cutoff.value:
            raise InputError(f"the knee, {self.f_knee}, must lie below the cut-off, {self.f_cutoff}. Check the two.")
        self._check_angles()
        self._check_polarisation()
        if len(self.beams) > limits.DETECTORS:
            raise InputError(
                f"there are {len(self.beams):,} detectors, and the limit is {limits.DETECTORS:,}. Split them."
            )
        if not 0 <= self.epsilon <= LARGEST_EPSILON:
            raise InputError(
                f"epsilon {self.epsilon:g} is out of range. Give a fraction from 0 to 0.5, as in 0.05 or 5%."
            )
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance {self.tolerance:g} is out of range. Give a fraction, as in 0.01 or 1%.")
        if self.lmax is not None and not 2 <= self.lmax <= limits.LMAX:
            raise InputError(
                f"lmax {self.lmax} is out of range. Give a whole number from 2 to the limit of {limits.LMAX:,}."
            )
        if self.places is not None and not 8 <= self.places <= limits.PLACES:
            raise InputError(f"{self.places} places is out of range. Give from 8 to {limits.PLACES:,}.", "places")
        if self.normalise_at < 0 or any(not 0 <= low <= high for low, high in self.bands):
            raise InputError(
                "a band, or the ℓ to normalise at, is negative or reversed. Write bands as 36-110,111-185."
            )

    def _check_polarisation(self) -> None:
        differentials = self.differentials
        if not all(
            abs(size) <= LARGEST_MISMATCH
            for size in (differentials.gain, differentials.width, differentials.ellipticity.size)
        ):
            raise InputError(
                f"a mismatch within a pair is past the limit of {LARGEST_MISMATCH:.0%}. Write it as 0.01 or 1%."
            )
        if len(self.r_range) != 1 or not 2 <= self.r_range[0][0] < self.r_range[0][1] <= 1000:
            raise InputError("the range for r must be one range of ℓ within 2 to 1000, as in 20-200.", "r_range")
        if not 0 < self.r_target <= 1:
            raise InputError(f"the target r, {self.r_target:g}, is out of range. Give one such as 0.001.", "r_target")

    @property
    def differentials(self) -> Differentials:
        ellipticity = value_of(self.diff_ellipticity) or Differentials.ellipticity
        pointing = value_of(self.diff_pointing) or Differentials.pointing
        return Differentials(self.diff_gain, self.diff_width, ellipticity, pointing, value_of(self.angle_error) or 0.0)

    def _check_angles(self) -> None:
        weights = self.angle_weights
        if not isinstance(self.angles, tuple):
            if weights is not None:
                raise InputError("angle weights need angles. Give --angles as well.", "angles")
            return
        if not self.angles or not all(map(math.isfinite, self.angles)):
            raise InputError("the angles must be one or more numbers of degrees, as in 0,90.")
        if weights is not None and len(weights) != len(self.angles):
            raise InputError(
                f"there are {len(self.angles)} angles and {len(weights)} angle weights. Give one for each."
            )
        if weights is not None and not (min(weights) >= 0 and 0 < sum(weights) < math.inf):
            raise InputError("angle weights cannot be negative, or all zero. Give at least one positive weight.")

    def needs(self, need: Need) -> bool:
        """Whether the user's choice of method does."""
        return self.method.value is not None and self.method.value.needs is need

    def coloured_noise(self) -> ColouredNoise | None:
        speed, knee, cutoff = (value_of(given) for given in (self.scan_speed, self.f_knee, self.f_cutoff))
        return ColouredNoise(speed, knee, cutoff) if speed and knee and cutoff else None

    def with_beam(self, index: int, **changes: Any) -> "Study":
        return replace(
            self, beams=(*self.beams[:index], replace(self.beams[index], **changes), *self.beams[index + 1 :])
        )

    def read(self) -> list[BeamInput]:
        return [each for beam in self.beams for each in beam.read]

    def with_each_map(self, change: Callable[[BeamInput], BeamInput]) -> "Study":
        return replace(self, beams=tuple(beam.with_each_map(change) for beam in self.beams))

    def with_weight(self, index: int, key: str, value: float | None, shares: Sequence[float] | None) -> "Study":
        """Set one detector's weight, net or time, keeping every detector on one footing.

        The first weight gives the others their present `shares`, scaled to a mean of 1. The first NET or time is
        copied to all, and clearing one clears it for all.
        """
        changes: dict[str, Any] = {"net": None, "time": None} if key == "weight" else {"weight": None}
        fields: dict[str, Any] = changes | {key: value}
        live = [share for share in shares or () if share]
        beams = []
        for at, beam in enumerate(self.beams):
            if value is None:
                beam = replace(beam, **{key: None})  # type: ignore[arg-type]
            elif at == index or (key != "weight" and getattr(beam, key) is None):
                beam = replace(beam, **fields)
            elif getattr(beam, key) is None:
                relative = shares[at] * len(live) if shares and shares[at] else 1
                beam = replace(beam, **changes, weight=float(f"{relative:.6g}"))
            beams.append(beam)
        return replace(self, beams=tuple(beams))

    def files(self) -> list[str]:
        """Every file that the study reads, once each."""
        sources = [entry.source for entries in (self.read(), self.scans, self.references) for entry in entries]
        return [source for source in dict.fromkeys([*sources, *self.paths().values()]) if is_file(source)]

    def paths(self) -> dict[str, str]:
        """The settings that do name a file."""
        return {name: path for name in PATH_FIELDS if (path := getattr(self, name)) and path not in MAP_WEIGHTS}
