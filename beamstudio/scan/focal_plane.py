"""A focal plane, and its detectors' own pointing from the boresight's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..core import frames
from ..core.arrays import Array
from ..core.errors import InputError
from .samples import SHARED, Samples, Source

MAX_SHARED_OFFSETS = 48


class Detector(NamedTuple):
    """Angles are in degrees, in the boresight's frame as the viewer sees it. What a file does not say is None.

    `turn` is that of the frame in which its beam is drawn. `model` is its beam, if the file gives a width.
    """

    name: str
    x: float | None = None
    y: float | None = None
    turn: float | None = None
    pol_angle: float | None = None
    pol_efficiency: float | None = None
    weight: float | None = None
    net: float | None = None
    time: float | None = None
    model: str | None = None


@dataclass(frozen=True)
class FocalPlane:
    """`axis` is "toast" if the offsets are TOAST's, whose x axis points down."""

    detectors: tuple[Detector, ...]
    hwp: bool = False
    axis: str = ""


class SharedOffset(NamedTuple):
    """Detectors that share one pointing, at (x, y) radians from the boresight.

    `members` are their names, case folded.
    """

    name: str
    x: float
    y: float
    members: tuple[str, ...]


def _clusters(places: Array, counts: Array, most: int, start: int = 0) -> Array:
    """Lloyd's k-means, from points that are each the furthest from those before."""
    centres, distance = [places[start]], np.abs(places - places[start])
    while len(centres) < most:
        centres.append(places[distance.argmax()])
        distance = np.minimum(distance, np.abs(places - centres[-1]))
    means = np.array(centres)
    for _ in range(30):
        nearest = np.abs(places[:, None] - means).argmin(axis=1)
        totals = np.bincount(nearest, counts, most)
        sums = np.bincount(nearest, counts * places.real, most) + 1j * np.bincount(nearest, counts * places.imag, most)
        means = np.where(totals > 0, sums / np.maximum(totals, 1), means)
    return nearest


def stand_ins(places: Array, start: int) -> Array:
    """For each place, the one that stands for it if only a quarter are kept. Each `start` keeps other ones."""
    labels, chosen = _clusters(places, np.ones(len(places)), -(-len(places) // 4), start), np.arange(len(places))
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        chosen[members] = members[np.abs(places[members] - places[members].mean()).argmin()]
    return chosen


def shared_offsets_of(
    detectors: Sequence[tuple[str, float, float]], *, apart: bool, most: int = MAX_SHARED_OFFSETS
) -> tuple[SharedOffset, ...]:
    """From names and offsets in degrees: one for each place, or for each detector if they are to be kept `apart`.

    Past `most`, neighbours share the pointing of their mean place.
    """
    names = np.array([name.casefold() for name, _, _ in detectors], object)
    places = np.radians([[x, y] for _, x, y in detectors]) @ [1, 1j]
    if apart and len(names) <= most:
        return tuple(
            SharedOffset(name, z.real, z.imag, (name.casefold(),))
            for (name, _, _), z in zip(detectors, places, strict=True)
        )
    distinct, which, counts = np.unique(places.round(10), return_inverse=True, return_counts=True)
    labels = _clusters(distinct, counts, most)[which] if len(distinct) > most else which
    means = {label: places[labels == label].mean() for label in np.unique(labels)}
    return tuple(
        SharedOffset(
            f"@{np.degrees(z.real):.6f},{np.degrees(z.imag):.6f}", z.real, z.imag, tuple(names[labels == label])
        )
        for label, z in means.items()
    )


def placed_by(quaternions: Array) -> tuple[Array, Array, Array]:
    """x, y and the turn of the x axis, in degrees, of rotations from a boresight frame whose x axis is up."""
    from scipy.spatial.transform import Rotation

    if not np.all(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 1e-3):
        raise InputError("a detector's quaternion is not of unit length. Write the focal plane again.")
    ahead = Rotation.from_quat(quaternions).apply([0, 0, 1])
    x, y = frames.HEALPIX.to_viewer(*frames.about_the_axis(ahead))
    # What is left of a rotation once its z axis is brought back along the great circle.
    twist = 2 * np.arctan2(quaternions[:, 2], quaternions[:, 3])
    return np.degrees(x).round(10), np.degrees(y).round(10), (frames.HEALPIX.hand * np.degrees(twist)).round(10) % 360


def axes_of(lon: Array, lat: Array, beta: Array) -> Array:
    """The viewer's right, up and ahead, as [axis, component, sample]."""
    cos, sin, flat, rise = np.cos(lon), np.sin(lon), np.cos(lat), np.sin(lat)
    east, north = np.array([-sin, cos, 0 * cos]), np.array([-rise * cos, -rise * sin, flat])
    cos, sin, ahead = np.cos(beta), np.sin(beta), np.array([flat * cos, flat * sin, rise])
    return np.array([north * sin - east * cos, north * cos + east * sin, ahead])


def pointing_of(ahead: Array, up: Array) -> tuple[Array, Array, Array]:
    """Longitude, latitude and β, from two unit vectors as [component, sample]."""
    beta = np.arctan2(up[1] * ahead[0] - up[0] * ahead[1], up[2])
    return np.arctan2(ahead[1], ahead[0]), np.arcsin(ahead[2].clip(-1, 1)), beta


def parallel_transport(x: float, y: float) -> Array:
    """Ahead and up at an offset, as sums of the boresight's axes. Up is carried along the great circle."""
    theta = np.hypot(x, y)
    ahead = np.array([x * np.sinc(theta / np.pi), y * np.sinc(theta / np.pi), np.cos(theta)])
    return np.array([ahead, np.array([0, 1, 0]) - ahead[1] * (ahead + np.array([0, 0, 1])) / (1 + ahead[2])])


@dataclass(frozen=True, eq=False)
class _Fanned(Samples):
    """The boresight's samples. Each station's are made only as they are wanted."""

    shared_offsets: tuple[SharedOffset, ...] = ()
    on_the_sky: bool = True

    def _weight(self, shared_offset: SharedOffset) -> Array:
        if self.usable is None:
            return self.weight
        usable = sum(
            self.usable[name] * self.gains.get(name, 1.0) for name in shared_offset.members if name in self.usable
        )
        return np.asarray(self.weight * usable / len(shared_offset.members))

    def by_detector(self) -> Iterator[tuple[str, Samples]]:
        assert self.lon is not None and self.lat is not None
        axes = axes_of(self.lon, self.lat, self.beta).reshape(3, -1) if self.on_the_sky else np.exp(1j * self.beta)
        for shared_offset in self.shared_offsets:
            if self.on_the_sky:
                lon, lat, beta = pointing_of(
                    *(parallel_transport(shared_offset.x, shared_offset.y) @ axes).reshape(2, 3, -1)
                )
            else:
                offset = complex(shared_offset.x, shared_offset.y) * axes
                lon, lat, beta = self.lon + offset.real, self.lat + offset.imag, self.beta
            placed = Samples(beta, weight := self._weight(shared_offset), lon, lat)
            if weight.any():
                yield shared_offset.name, placed if weight.all() else placed.take(weight > 0)


def fanned(samples: Samples, shared_offsets: tuple[SharedOffset, ...], frame: str | None) -> Samples:
    """Samples that name their detectors have their own pointing already."""
    if samples.detector is not None or samples.names != (SHARED,):
        return samples
    dropped = Counter({reason: count * len(shared_offsets) for reason, count in samples.dropped.items()})
    return _Fanned(**{**vars(samples), "dropped": dropped}, shared_offsets=shared_offsets, on_the_sky=frame != "flat")


@dataclass(frozen=True, eq=False)
class OffsetPointing:
    """A boresight's scan, as each station sees it. `turn` brings its β to the frame that the offsets are in."""

    source: Source
    shared_offsets: tuple[SharedOffset, ...]
    turn: float = 0.0
    members: dict[str, tuple[str, ...]] = field(init=False)

    def __post_init__(self) -> None:
        members = {
            name: (shared_offset.name,) for shared_offset in self.shared_offsets for name in shared_offset.members
        }
        object.__setattr__(self, "members", members)

    @property
    def is_idle(self) -> bool:
        """Whether it is an observation of none of these detectors."""
        plane = getattr(self.source, "plane", None)
        return plane is not None and self.members.keys().isdisjoint(d.name.casefold() for d in plane.detectors)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "source":
            raise AttributeError(name)
        return getattr(self.source, name)

    def read(self, row_range: Any) -> Samples:
        samples = self.source.read(row_range)
        return fanned(
            replace(samples, beta=samples.beta + self.turn) if self.turn else samples,
            self.shared_offsets,
            self.source.frame,
        )
