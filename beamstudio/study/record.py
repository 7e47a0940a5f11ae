"""The `Study`: an immutable record of every input and setting.

The app's undo history, a saved study file and the provenance in an export are all copies of this record. The names of
its fields are the keys of the TOML file, so they cannot change. A field of type `Setting` keeps the text that the
user wrote, with the parsed quantity (in radians and seconds) as its `value`.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..beam.band_settings import BandSettings
from ..beam.corrections import Corrections
from ..beam.model import BeamData, is_model
from ..beam.source_spectra import COMPONENTS
from ..core import limits, units
from ..core.errors import InputError, require_one_of
from ..core.notes import Note
from ..core.reading import Reading
from ..core.settings import Setting, parse_settings, setting, value_of
from ..formalism.methods import AUTO, Method, Need, parse_method
from ..formalism.noise import ColouredNoise
from ..formalism.polarised.deprojection import parse_modes
from ..formalism.polarised.differentials import BY_NAME, PARAMETERS, Differentials, Directed
from ..formats.beams.part import BeamOptions
from ..formats.scans.options import ScanOptions
from ..formats.tables.assignments import Assignment
from ..formats.windows import published
from ..scan.focal_plane import MAX_POL_ANGLE_DEGREES, MAX_POL_EFFICIENCY, Detector
from ..scan.pixel import Pixel, parse_pixel
from ..scan.strategy import is_strategy
from .forecast_settings import check_forecast_settings, parse_noise_level

PIXEL_WINDOWS = ("tophat", "hits", "off")
BEAM_FRAMES = ("focal-plane", "polarisation")
MAP_WEIGHTS = ("hits", "uniform")
PATH_FIELDS = ("map_weight", "cross", "spectrum")
"""The settings that may name a file."""
ALL_CHANNELS = "all"
"""The value of --channel that exports every pair."""
STACK = "stack:"
"""The `source` of a detector whose beam is co-added from several maps."""

# The limits below are judgements. Each admits any plausible value, and catches a slip such as 5 for 5%.
MAX_EPSILON = 0.5
"""The beam-size error. The beams are transformed to (1 + ε) ℓ_max, so it also bounds that cost."""
_MAX_OFFSET_DEGREES = 90
"""A detector must lie in the boresight's hemisphere."""
_MAX_WEIGHT = 1e100
"""With weights, times and NETs between the reciprocal of this and this, time/NET² fits in a float64."""
_MIN_SHARED_OFFSETS = 8
"""The error of shared pointing is estimated with a quarter as many offsets, which this keeps at two or more."""
MAX_ELL_FOR_R = 1000
"""Primordial B modes are negligible beside lensing well before this multipole."""


def is_file(source: str) -> bool:
    """Whether a source is a path, as opposed to a beam model, scan strategy, built-in example, array or stack."""
    return not (is_model(source) or is_strategy(source) or source.startswith(("example:", "array:", STACK)))


@dataclass(frozen=True)
class BeamInput:
    """One detector: where its beam comes from, how it is corrected, and its weight and position.

    Attributes
    ----------
    source
        An absolute path, a model such as "gauss:10arcmin", "example:NAME", "array:NXxNY" or `STACK`.
    name
        The detector's name, which labels its columns and is matched to scan logs and focal planes.
    hdu
        The part of the file to read.
    options, corrections
        How to read the file, and the corrections to apply. A stack's corrections apply to all its maps, except where a
        map has its own disc or filter.
    enabled
        Whether the detector, or the map within a stack, is used.
    weight, net, time
        Its relative weight in the map; or else its NET and observing time. See `given_weight`.
    sha256
        The checksum that the file had when the study was saved.
    data
        The beam, if it has already been read. It is not saved or compared.
    maps
        For a stack, the individual maps.
    pol_angle, pol_efficiency
        The polarisation angle γ, in degrees counter-clockwise from +y, and the polarisation efficiency ρ.
    x, y
        The focal-plane offset from the boresight, in degrees.
    turn
        The rotation of the beam map's frame relative to the focal plane's, in degrees.
    from_widths
        Whether the beam is a Gaussian made from a focal plane's widths. Loading another focal plane replaces it.
    channel
        The name of the map that it helps to make.
    band
        Its passband, and how its beam changes across that.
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
    channel: str | None = None
    band: BandSettings = field(default_factory=BandSettings)

    def __post_init__(self) -> None:
        if self.channel is not None and (self.channel in ("", ALL_CHANNELS) or re.search("[,=]", self.channel)):
            cause = f"the channel of {self.name!r} cannot be called {self.channel!r}."
            raise InputError(f"{cause} Give a name such as f150, with no comma or equals sign.", "channel")
        for what, value in (("weight", self.weight), ("time", self.time), ("NET", self.net)):
            if value is not None and not (1 / _MAX_WEIGHT < value < _MAX_WEIGHT or (value == 0 and what != "NET")):
                raise InputError(f"the {what} of {self.name!r} is {value:g}. Give a positive number.")
        if self.pol_efficiency is not None and not 0 <= self.pol_efficiency <= MAX_POL_EFFICIENCY:
            cause = f"the polarisation efficiency of {self.name!r} is {self.pol_efficiency:g}."
            raise InputError(f"{cause} Give a fraction from 0 to 1.", "pol_efficiency")
        if not (math.hypot(*self.offset) <= _MAX_OFFSET_DEGREES and abs(self.turn or 0) <= MAX_POL_ANGLE_DEGREES):
            raise InputError(
                f"{self.name!r} lies over {_MAX_OFFSET_DEGREES}° from the boresight, or its frame is rotated by more "
                f"than {MAX_POL_ANGLE_DEGREES}°. Give its offset and rotation in degrees."
            )
        if self.pol_angle is not None and not abs(self.pol_angle) <= MAX_POL_ANGLE_DEGREES:
            raise InputError(
                f"the polarisation angle of {self.name!r} is {self.pol_angle:g}. Give degrees.", "pol_angles"
            )
        if self.weight is not None and (self.net, self.time) != (None, None):
            raise InputError(f"{self.name!r} has both a weight and a NET or time. Give one or the other.")

    @property
    def offset(self) -> tuple[float, float]:
        """The focal-plane offset (x, y) in degrees, which is (0, 0) if none is given."""
        return self.x or 0.0, self.y or 0.0

    @property
    def map_inputs(self) -> tuple["BeamInput", ...]:
        """The inputs that are read for this detector: the maps of a stack, or else the detector itself."""
        return self.maps or (self,)

    def with_each_map(self, change: Callable[["BeamInput"], "BeamInput"]) -> "BeamInput":
        """Apply `change` to each map of a stack, or else to the detector itself."""
        return replace(self, maps=tuple(map(change, self.maps))) if self.maps else change(self)

    def with_corrections(self, **changes: Any) -> "BeamInput":
        """A copy with these fields of `Corrections` set. "auto" first clears those that it is to choose again."""
        start = self.corrections.to_be_chosen() if changes.get("corrections") == "auto" else self.corrections
        return replace(self, corrections=start.with_changes(**changes))

    def corrections_of(self, map_input: "BeamInput") -> Corrections:
        """The corrections of one map of this stack: the detector's, with any disc and filter of the map's own."""
        return replace(self.corrections, **own) if (own := map_input.corrections.per_map()) else self.corrections

    def as_detector(self) -> Detector:
        """The detector as a row of a focal plane, with no beam model."""
        return Detector(*(getattr(self, name) for name in Detector._fields[:-1]))

    def rotation_in(self, frame: str, boresight_axis: str) -> float:
        """The angle, in radians, that rotates the beam map into the focal plane's frame.

        It is γ if `frame` is "polarisation", and otherwise `turn`. A Gaussian whose focal plane gave both its ellipse
        and that ellipse's frame, as Planck's does, always uses `turn`.

        TOAST measures γ from its boresight's x axis, which points down. A polarisation does not notice that half turn,
        but a beam that is drawn along it does.
        """
        if frame != "polarisation" or (self.from_widths and self.turn is not None):
            return math.radians(self.turn or 0.0)
        return math.radians((self.pol_angle or 0.0) + (180 if boresight_axis == "toast" else 0))

    @property
    def given_weight(self) -> float | None:
        """The unnormalised weight that the user gave, if any: `weight`, or time/NET² (Wu et al. 2001, eq. 3-8).

        If only one of NET and time is given, the other counts as 1 here. The scan may supply it later.
        """
        if (self.net, self.time) == (None, None):
            return self.weight
        return (1.0 if self.time is None else self.time) / (self.net or 1.0) ** 2


@dataclass(frozen=True)
class ScanInput:
    """One source of pointing: a path or a scan strategy, how to read it, and its checksum when the study was saved."""

    source: str
    options: ScanOptions = field(default_factory=ScanOptions)
    sha256: str | None = None
    folder_notes: tuple[Note, ...] = field(default=(), compare=False)
    """Warnings from the search of the folder in which it was found. They are not saved."""


@dataclass(frozen=True)
class ReferenceInput:
    """A published window to compare with, and any roles that the user assigned to its columns."""

    source: str
    columns: tuple[Setting[Assignment], ...] = setting(published.parse_column, ())

    def __post_init__(self) -> None:
        parse_settings(self)


@dataclass(frozen=True)
class TrackedFile:
    """An input other than a beam or a scan, with the checksum by which a change to it is noticed.

    The values of a focal plane or a detector table are copied into the study's detectors, so that they can be edited.
    Its `reading` is kept with the checksum, since the file is not read again. Any other file is read at each
    evaluation; it has no `reading` here, and `sha256` is what it had when the study was saved.
    """

    source: str
    sha256: str
    reading: Reading | None = None


def _parse_footprint(text: str) -> tuple[float, float] | None:
    """The footprint's width and height in radians, or None for "log", the area that the scan log covers."""
    return None if text == "log" else units.angle_pair(re.sub("[X×]", "x", text), "footprint", "x")


@dataclass(frozen=True)
class Study:
    """Everything that determines a window function.

    Most fields are the options of the same name, which study/options.py and `effective_window` describe. The
    constructor raises InputError for a value that is out of range.

    Attributes
    ----------
    beams, scans, references
        The detectors, the sources of pointing, and the published windows to compare with.
    angles, angle_weights
        An orientation distribution f(β) that overrides the scans': angles in degrees with their weights, or "uniform".
    places
        The largest number of focal-plane offsets whose pointing is computed separately.
    map_weight
        "hits", "uniform" or the path of a mask. None means that the user has not chosen: hits are used, with a
        warning if the choice matters.
    cross
        The path of the other study in a cross-spectrum.
    channel
        The channel whose window is wanted, or two with a comma for their cross-spectrum. None uses every detector.
    boresight_axis
        The program whose frame the focal-plane offsets are in, such as "toast": see scan/spin_axis.py.
    tracked
        The focal plane and the detector table that were copied, and the saved checksums of the files that settings
        name.
    study_file
        The saved study that this one was opened from. It is an input too, but it is not saved or compared.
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
    footprint: Setting[tuple[float, float] | None] | None = setting(_parse_footprint)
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
    diff_ellipticity: Setting[Directed] | None = setting(BY_NAME["ellipticity"].parse)
    diff_pointing: Setting[Directed] | None = setting(BY_NAME["pointing"].parse)
    angle_error: Setting[Directed] | None = setting(BY_NAME["angle"].parse)
    deproject: Setting[tuple[str, ...]] | None = setting(parse_modes)
    spectrum: str | None = None
    r_range: tuple[tuple[int, int], ...] = ((20, 200),)
    r_target: float = 0.001
    fsky: float = 0.4
    noise_level: Setting[float] = setting(parse_noise_level, "10uK-arcmin")
    ell_range: tuple[tuple[int, int], ...] = ((30, 3000),)
    beam_frame: str = "focal-plane"
    channel: str | None = None
    component: str = "cmb"
    boresight_axis: str = ""
    tracked: tuple[TrackedFile, ...] = ()
    study_file: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        parse_settings(self)
        require_one_of("beam frame", self.beam_frame, BEAM_FRAMES)
        require_one_of("component", self.component, tuple(COMPONENTS))
        if self.channel is not None and not re.fullmatch("[^,]+(,[^,]+)?", self.channel):
            cause = f"channel {self.channel!r} is not one channel or two."
            raise InputError(f"{cause} Write f150, or f090,f150 for a cross-spectrum, or all.", "channel")
        require_one_of("pixel window", self.pixel_window, PIXEL_WINDOWS)
        if self.f_knee and self.f_cutoff and self.f_knee.value >= self.f_cutoff.value:
            raise InputError(f"the knee, {self.f_knee}, must lie below the cut-off, {self.f_cutoff}. Check the two.")
        self._check_angles()
        self._check_polarisation()
        check_forecast_settings(self.fsky, self.ell_range)
        if len(self.beams) > limits.DETECTORS:
            raise InputError(
                f"there are {len(self.beams):,} detectors, and the limit is {limits.DETECTORS:,}. Split them."
            )
        if not 0 <= self.epsilon <= MAX_EPSILON:
            raise InputError(
                f"epsilon {self.epsilon:g} is out of range. Give a fraction from 0 to 0.5, as in 0.05 or 5%."
            )
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance {self.tolerance:g} is out of range. Give a fraction, as in 0.01 or 1%.")
        if self.lmax is not None and not 2 <= self.lmax <= limits.LMAX:
            raise InputError(
                f"lmax {self.lmax} is out of range. Give a whole number from 2 to the limit of {limits.LMAX:,}."
            )
        if self.places is not None and not _MIN_SHARED_OFFSETS <= self.places <= limits.FOCAL_PLANE_OFFSETS:
            cause = f"the number of focal-plane offsets, {self.places}, is out of range."
            raise InputError(f"{cause} Give from {_MIN_SHARED_OFFSETS} to {limits.FOCAL_PLANE_OFFSETS:,}.", "places")
        if self.normalise_at < 0 or any(not 0 <= low <= high for low, high in self.bands):
            raise InputError(
                "a band, or the ℓ to normalise at, is negative or reversed. Write bands as 36-110,111-185."
            )

    def _check_polarisation(self) -> None:
        self.differentials.check_limits()
        if len(self.r_range) != 1 or not 2 <= self.r_range[0][0] < self.r_range[0][1] <= MAX_ELL_FOR_R:
            raise InputError(
                f"the range for r must be one range of ℓ within 2 to {MAX_ELL_FOR_R}, as in 20-200.", "r_range"
            )
        if not 0 < self.r_target <= 1:
            raise InputError(f"the target r, {self.r_target:g}, is out of range. Give one such as 0.001.", "r_target")

    @property
    def differentials(self) -> Differentials:
        """The differential parameters, as fractions and radians. Those not set are zero."""
        return Differentials(tuple(parameter.value_from(getattr(self, parameter.option)) for parameter in PARAMETERS))

    @property
    def deprojected_modes(self) -> tuple[str, ...]:
        """The modes that are to be removed from each pair's difference."""
        return value_of(self.deproject) or ()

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
        """Whether the method that the user chose has this requirement. It is always false for "auto"."""
        return self.method.value is not None and self.method.value.needs is need

    def coloured_noise(self) -> ColouredNoise | None:
        """The model of correlated noise, or None unless the scan speed, knee and cut-off frequency are all set."""
        speed, knee, cutoff = (value_of(given) for given in (self.scan_speed, self.f_knee, self.f_cutoff))
        return ColouredNoise(speed, knee, cutoff) if speed and knee and cutoff else None

    def with_beam(self, index: int, **changes: Any) -> "Study":
        """A copy with these fields of one detector changed."""
        return replace(
            self, beams=(*self.beams[:index], replace(self.beams[index], **changes), *self.beams[index + 1 :])
        )

    def map_inputs(self) -> list[BeamInput]:
        """Every beam input that is read, with each stack replaced by its maps."""
        return [map_input for beam in self.beams for map_input in beam.map_inputs]

    def with_each_map(self, change: Callable[[BeamInput], BeamInput]) -> "Study":
        """A copy with `change` applied to every beam input that is read."""
        return replace(self, beams=tuple(beam.with_each_map(change) for beam in self.beams))

    def with_weight(self, index: int, key: str, value: float | None, fractions: Sequence[float] | None) -> "Study":
        """Set one detector's weight, NET or time, and keep the weights of all detectors of the same kind.

        Parameters
        ----------
        index
            The detector.
        key
            "weight", "net" or "time". A NET or time is also copied to every detector that has none.
        value
            The new value. None clears `key` for every detector.
        fractions
            The present weight fractions ζ. When a weight is set, each detector without one gets its ζ, scaled so that
            the non-zero ones have a mean of 1.
        """
        other_kind: dict[str, Any] = {"net": None, "time": None} if key == "weight" else {"weight": None}
        changes: dict[str, Any] = other_kind | {key: value}
        weighted_count = sum(1 for fraction in fractions or () if fraction)
        beams = []
        for position, beam in enumerate(self.beams):
            if value is None:
                beam = replace(beam, **{key: None})  # type: ignore[arg-type]
            elif position == index or (key != "weight" and getattr(beam, key) is None):
                beam = replace(beam, **changes)
            elif getattr(beam, key) is None:
                relative = fractions[position] * weighted_count if fractions and fractions[position] else 1
                beam = replace(beam, **other_kind, weight=float(f"{relative:.6g}"))
            beams.append(beam)
        return replace(self, beams=tuple(beams))

    def files(self) -> list[str]:
        """Every file that is read to evaluate the study, once each."""
        sources = [entry.source for entries in (self.map_inputs(), self.scans, self.references) for entry in entries]
        sources += [*self.paths().values(), *self.weight_files(), *self.passband_files()]
        return [source for source in dict.fromkeys(sources) if is_file(source)]

    def weight_files(self) -> list[str]:
        """The files that hold the weights of the beam maps."""
        return [path for beam in self.map_inputs() if (path := beam.options.weight_path) and is_file(beam.source)]

    def passband_files(self) -> list[str]:
        """The files that hold the detectors' passbands, once each."""
        return list(dict.fromkeys(filter(None, (band.file for band in dict.fromkeys(b.band for b in self.beams)))))

    @property
    def copied_files(self) -> list[TrackedFile]:
        """The focal plane and detector table whose values the detectors hold. The study works without them."""
        return [entry for entry in self.tracked if entry.reading]

    def setting_files(self) -> list[str]:
        """Any mask, spectrum, other study of a cross-spectrum, references, weight files and passbands."""
        references = (reference.source for reference in self.references)
        return [*self.paths().values(), *references, *self.weight_files(), *self.passband_files()]

    def paths(self) -> dict[str, str]:
        """The settings among PATH_FIELDS that name a file in this study, with their paths."""
        return {name: path for name in PATH_FIELDS if (path := getattr(self, name)) and path not in MAP_WEIGHTS}
