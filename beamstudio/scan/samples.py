"""Pointing samples, and the interface that every scan log, observation, schedule and scan strategy provides."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.arrays import Array
from ..core.notes import Note

ALL_DETECTORS = ""
"""The detector name of samples that name no detector, and so apply to all of them."""
UNSELECTED = "not selected"
"""The reason recorded for rows that the user's own selection leaves out. These bring no warning."""
_FINGERPRINT_SAMPLES = 512
"""Fewer could confuse scan logs that start alike; more could exceed the first row range. Stored summaries hold
fingerprints of this many."""


class HwpColumn(NamedTuple):
    """A scan log's column of the half-wave plate's angle, and whether its values show continuous rotation."""

    source: str
    name: str
    rotates: bool


@dataclass(frozen=True, eq=False)
class Samples:
    """A stretch of a scan, in time order. Each array has one entry for each sample.

    The last four attributes are keyed by the detector's case-folded name.

    Attributes
    ----------
    beta
        The beam's orientation in radians, counter-clockwise in the viewer's frame: the IAU position angle on the sky.
    weight
        The inverse noise variance, up to a constant: μ_t⁻² in Wu et al. (2001), eq. 4-11.
    lon, lat
        Longitude and latitude, or flat x and y, in radians. None if the scan has no positions.
    detector
        Each sample's detector, as an index into `names`. None if all belong to `names[0]`.
    names
        The detectors' names.
    dropped
        The number of rows that were left out, by reason.
    usable
        For boresight samples: a mask of those that are unflagged for each detector.
    gains
        For boresight samples: a factor on the weight of each detector in `usable`, by default 1.
    exposure
        For an observation: each detector's unflagged time.
    sensitivity
        For an observation: each detector's unflagged time divided by its NET².
    """

    beta: Array
    weight: Array
    lon: Array | None = None
    lat: Array | None = None
    detector: Array | None = None
    names: tuple[str, ...] = (ALL_DETECTORS,)
    dropped: Counter[str] = field(default_factory=Counter)
    usable: dict[str, Array] | None = None
    gains: dict[str, float] = field(default_factory=dict)
    exposure: dict[str, float] = field(default_factory=dict)
    sensitivity: dict[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.beta)

    def take(self, which: Array | slice) -> "Samples":
        """The samples that a mask, indices or a slice selects. Totals, such as `exposure`, are left as they are."""
        arrays = {name: getattr(self, name) for name in ("beta", "weight", "lon", "lat", "detector")}
        selected: dict[str, Any] = {name: array[which] for name, array in arrays.items() if array is not None}
        usable = self.usable and {name: flags[which] for name, flags in self.usable.items()}
        return replace(self, **selected, usable=usable)

    def fingerprint(self) -> str:
        """A hash of the first samples, which recognises the same pointing under another file name or format."""
        columns = [values for values in (self.beta, self.lon, self.lat) if values is not None]
        leading = [np.float32(values[:_FINGERPRINT_SAMPLES]) for values in columns]
        name = self.names[0 if self.detector is None or not len(self) else self.detector[0]]
        return hashlib.sha256(np.concatenate(leading).tobytes() + name.encode(errors="replace")).hexdigest()[:16]

    def by_detector(self) -> Iterator[tuple[str, "Samples"]]:
        """Yield each detector's name and its samples, still in time order."""
        if self.detector is None:
            if len(self):
                yield self.names[0], self
            return
        order = np.argsort(self.detector, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.detector[order])) + 1):
            if len(rows):
                yield self.names[self.detector[rows[0]]], self.take(rows)


class Source(Protocol):
    """A scan that can be read in independent row ranges. It must be picklable, so that a cluster can read it."""

    @property
    def name(self) -> str:
        """What messages call it: usually its path."""

    @property
    def frame(self) -> str | None:
        """The kind of its positions: "sky", "flat", or None if it has none."""

    @property
    def system(self) -> str:
        """Its coordinate system, as a key of `frames.SYSTEMS`. Empty if that is not known."""

    @property
    def is_schedule(self) -> bool:
        """Whether its samples are generated from a plan, and are not the instrument's real ones."""

    @property
    def weighting(self) -> str:
        """What its samples are weighted by, in words, such as "duration"."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """Warnings from opening it."""

    @property
    def assumed(self) -> tuple[str, ...]:
        """The conventions that had to be assumed because the file does not state them, in words."""

    def row_ranges(self) -> Sequence[Any]:
        """Keys for `read`, which together cover the scan once."""

    def read(self, row_range: Any) -> Samples:
        """The samples of one of its `row_ranges`."""

    def describe(self) -> dict[str, Any]:
        """How the scan is read, for `beamstudio info`."""
