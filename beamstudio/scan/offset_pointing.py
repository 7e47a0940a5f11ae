"""The pointing of detectors away from the boresight, computed from the boresight's own pointing.

A pointing has three unit vectors: *right* and *up*, which are the x and y axes of the viewer's frame, and *ahead*, the
line of sight. The viewer is inside the sphere, so this triad is left-handed: up × right = ahead. Angles are in radians.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from ..core.arrays import Array
from .offset_groups import SharedOffset
from .samples import ALL_DETECTORS, Samples, Source


def pointing_axes(lon: Array, lat: Array, beta: Array) -> Array:
    """The unit vectors right, up and ahead of each pointing, with shape (axis, Cartesian component, sample).

    up = north cos β + east sin β
    right = north sin β − east cos β

    `lon`, `lat` and `beta` are in radians, with shape (sample,).
    """
    cos_lon, sin_lon, cos_lat, sin_lat = np.cos(lon), np.sin(lon), np.cos(lat), np.sin(lat)
    east = np.array([-sin_lon, cos_lon, np.zeros_like(cos_lon)])
    north = np.array([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat])
    ahead = np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    cos_beta, sin_beta = np.cos(beta), np.sin(beta)
    return np.array([north * sin_beta - east * cos_beta, north * cos_beta + east * sin_beta, ahead])


def pointing_from_vectors(ahead: Array, up: Array) -> tuple[Array, Array, Array]:
    """Longitude, latitude and β, from the line of sight and the beam's +y axis.

    Both are unit vectors, with shape (Cartesian component, sample). β is the position angle of `up`, from north
    through east. It and the longitude run from −π to π.
    """
    beta = np.arctan2(up[1] * ahead[0] - up[0] * ahead[1], up[2])
    return np.arctan2(ahead[1], ahead[0]), np.arcsin(ahead[2].clip(-1, 1)), beta


def parallel_transport(x: float, y: float) -> Array:
    """The vectors ahead and up of a detector that is offset by x to the right and y up from the boresight.

    Its line of sight is θ = hypot(x, y) from the boresight's. Its up vector is the boresight's, parallel transported
    along the great circle between them.

    Returns
    -------
    Shape (2, 3): ahead and then up, as components along the boresight's right, up and ahead.
    """
    theta = np.hypot(x, y)
    sinc = np.sinc(theta / np.pi)
    ahead = np.array([x * sinc, y * sinc, np.cos(theta)])
    boresight_up, boresight_ahead = np.array([0, 1, 0]), np.array([0, 0, 1])
    up = boresight_up - ahead[1] * (ahead + boresight_ahead) / (1 + ahead[2])
    return np.array([ahead, up])


@dataclass(frozen=True, eq=False)
class _OffsetSamples(Samples):
    """Boresight samples whose `by_detector` yields each offset's samples, one offset at a time to save memory."""

    shared_offsets: tuple[SharedOffset, ...] = ()
    on_sky: bool = True

    def by_detector(self) -> Iterator[tuple[str, Samples]]:
        pointings = self._sky_pointings() if self.on_sky else self._flat_pointings()
        for offset, (lon, lat, beta) in zip(self.shared_offsets, pointings, strict=True):
            weight = self._mean_weight(offset)
            if weight.any():
                samples = Samples(beta, weight, lon, lat)
                yield offset.name, samples if weight.all() else samples.take(weight > 0)

    def _sky_pointings(self) -> Iterator[tuple[Array, Array, Array]]:
        assert self.lon is not None and self.lat is not None
        boresight_axes = pointing_axes(self.lon, self.lat, self.beta).reshape(3, -1)
        for offset in self.shared_offsets:
            ahead, up = (parallel_transport(offset.x, offset.y) @ boresight_axes).reshape(2, 3, -1)
            yield pointing_from_vectors(ahead, up)

    def _flat_pointings(self) -> Iterator[tuple[Array, Array, Array]]:
        """The focal plane rotates counter-clockwise by β about the boresight."""
        assert self.lon is not None and self.lat is not None
        rotation = np.exp(1j * self.beta)
        for offset in self.shared_offsets:
            shift = complex(offset.x, offset.y) * rotation
            yield self.lon + shift.real, self.lat + shift.imag, self.beta

    def _mean_weight(self, offset: SharedOffset) -> Array:
        """Each sample's weight, averaged over the detectors at this offset. A flagged detector contributes zero."""
        if self.usable is None:
            return self.weight
        total = sum(self.usable[name] * self.gains.get(name, 1.0) for name in offset.members if name in self.usable)
        return np.asarray(self.weight * total / len(offset.members))


def _dropped_at_offsets(samples: Samples, shared_offsets: tuple[SharedOffset, ...]) -> Counter[str]:
    """The rows dropped, where a row is one sample at one offset, as it is for the rows that are kept.

    Besides the boresight's, they are those that are flagged for every detector at an offset. An offset none of whose
    detectors were observing has no rows.
    """
    dropped: Counter[str] = Counter()
    for offset in shared_offsets:
        if samples.usable is None:
            dropped.update(samples.dropped)
        elif masks := [samples.usable[name] for name in offset.members if name in samples.usable]:
            dropped.update(samples.dropped)
            dropped["flagged"] += len(samples) - int(np.count_nonzero(reduce(np.logical_or, masks)))
    return +dropped


def samples_at_offsets(samples: Samples, shared_offsets: tuple[SharedOffset, ...], frame: str | None) -> Samples:
    """Boresight samples, wrapped so that `by_detector` gives the pointing at each offset.

    Samples that name their detectors already have their own pointing, and are returned as they are.
    """
    if samples.detector is not None or samples.names != (ALL_DETECTORS,):
        return samples
    fields: dict[str, Any] = vars(samples) | {"dropped": _dropped_at_offsets(samples, shared_offsets)}
    return _OffsetSamples(**fields, shared_offsets=shared_offsets, on_sky=frame != "flat")


@dataclass(frozen=True, eq=False)
class OffsetPointing:
    """A `Source` that gives a boresight's scan at each focal-plane offset. Its other attributes are the scan's.

    Attributes
    ----------
    source
        The boresight's scan.
    shared_offsets
        The groups of detectors.
    beta_shift
        Added to the boresight's β, in radians, so that β refers to the +y axis of the offsets' frame.
    members
        The name of each detector's group, by the detector's case-folded name.
    """

    source: Source
    shared_offsets: tuple[SharedOffset, ...]
    beta_shift: float = 0.0
    members: dict[str, tuple[str, ...]] = field(init=False)

    def __post_init__(self) -> None:
        members = {name: (offset.name,) for offset in self.shared_offsets for name in offset.members}
        object.__setattr__(self, "members", members)

    @property
    def is_idle(self) -> bool:
        """Whether the scan has a focal plane of its own that includes none of these detectors."""
        focal_plane = getattr(self.source, "plane", None)
        if focal_plane is None:
            return False
        return self.members.keys().isdisjoint(detector.name.casefold() for detector in focal_plane.detectors)

    def __getattr__(self, name: str) -> Any:
        # Unpickling looks up attributes before `source` is set, which would otherwise recurse.
        if name.startswith("_") or name == "source":
            raise AttributeError(name)
        return getattr(self.source, name)

    def read(self, row_range: Any) -> Samples:
        samples = self.source.read(row_range)
        if self.beta_shift:
            samples = replace(samples, beta=samples.beta + self.beta_shift)
        return samples_at_offsets(samples, self.shared_offsets, self.source.frame)
