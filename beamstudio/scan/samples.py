"""A run of samples from a scan, in radians, and the protocol of whatever supplies them."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Array
from ..core.notes import Note

SHARED = ""
"""The detector name of samples that apply to every beam."""
UNSELECTED = "not selected"
"""Why rows are dropped when the user chose to drop them."""


@dataclass(frozen=True, eq=False)
class Samples:
    """`lon` and `lat` are RA and dec, or flat x and y. `detector` indexes `names`.

    A boresight's samples may say which of them are `usable` for each detector, by its case-folded name, and
    give each detector a factor on their weight in `gains`. An observation's `exposure` is each detector's usable time,
    and its `sensitivity` is that over NET².
    """

    beta: Array
    weight: Array
    lon: Array | None = None
    lat: Array | None = None
    detector: Array | None = None
    names: tuple[str, ...] = (SHARED,)
    dropped: Counter[str] = field(default_factory=Counter)
    usable: dict[str, Array] | None = None
    gains: dict[str, float] = field(default_factory=dict)
    exposure: dict[str, float] = field(default_factory=dict)
    sensitivity: dict[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.beta)

    def take(self, which: Array | slice) -> "Samples":
        arrays = {name: getattr(self, name) for name in ("beta", "weight", "lon", "lat", "detector")}
        taken: dict[str, Any] = {name: array[which] for name, array in arrays.items() if array is not None}
        usable = self.usable and {name: flags[which] for name, flags in self.usable.items()}
        return replace(self, **taken, usable=usable)

    def fingerprint(self) -> str:
        """Of the first samples: the same for the same pointing, in whatever file."""
        first = [np.float32(values[:512]) for values in (self.beta, self.lon, self.lat) if values is not None]
        name = self.names[0 if self.detector is None or not len(self) else self.detector[0]]
        return hashlib.sha256(np.concatenate(first).tobytes() + name.encode(errors="replace")).hexdigest()[:16]

    def by_detector(self) -> Iterator[tuple[str, "Samples"]]:
        """Each detector's samples, still in time order."""
        if self.detector is None:
            if len(self):
                yield self.names[0], self
            return
        order = np.argsort(self.detector, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.detector[order])) + 1):
            if len(rows):
                yield self.names[self.detector[rows[0]]], self.take(rows)


class Source(Protocol):
    """A scan that can be read in independent spans. It is pickled to reach other machines."""

    @property
    def name(self) -> str: ...

    @property
    def frame(self) -> str | None:
        """ "sky", "flat", or None with no positions."""

    @property
    def system(self) -> str:
        """A letter of `frames.SYSTEMS`, if it is known."""

    @property
    def is_schedule(self) -> bool: ...

    @property
    def weighting(self) -> str:
        """What its samples' weights come from, in words."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    @property
    def assumed(self) -> tuple[str, ...]:
        """What the file could not settle, and was taken."""

    def row_ranges(self) -> Sequence[Any]: ...

    def read(self, row_range: Any) -> Samples: ...

    def describe(self) -> dict[str, Any]:
        """How the scan is read, for `beamstudio info`."""
