"""The velocity with which a scan moves the beam across the sky, in the beam's own frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.frames import tangent_offsets
from .samples import Samples

_MAX_STEP = 0.1
"""In radians. Samples that are further apart do not show the direction of motion."""
_MAX_CHANGE = 0.3
"""A step is part of a sweep if it differs from the next by less than this fraction. Jumps between sweeps do not."""
_MIN_SWEEPING = 0.5
"""The fraction of the steps that must be in sweeps. With fewer, the rows are not one detector's in time order."""
_DIRECTION_BINS, _SPEED_BINS = 24, 4
"""Velocities are grouped by 15° of direction and by quartile of speed. Each group keeps its own mean."""


class Velocities(NamedTuple):
    """A distribution of velocities. Each array has one entry for each.

    Attributes
    ----------
    angle
        The direction of motion in radians, counter-clockwise from the beam's +y.
    speed
        The speed on the sky in rad/s, or NaN if the scan has no times.
    weight
        The weight of the samples that move so.
    """

    angle: Array
    speed: Array
    weight: Array

    def moment(self, m: int) -> complex:
        """⟨e^(im·angle)⟩. Its size for m = 1 is 1 in a one-way scan, and for m = 2 in any scan along one axis."""
        return complex(np.average(np.exp(1j * m * self.angle), weights=self.weight))

    @property
    def rms_speed(self) -> float:
        return float(np.sqrt(np.average(self.speed**2, weights=self.weight)))


def velocities_of(samples: Samples, seconds: Array | None, frame: str) -> Velocities | None:
    """The velocity of each sample that is in a sweep; or None if the samples do not follow one another.

    The samples are one detector's, in time order. `seconds` gives their times, if those are known.
    """
    lon, lat = samples.lon, samples.lat
    assert lon is not None and lat is not None
    x, y = (np.diff(lon), np.diff(lat)) if frame == "flat" else tangent_offsets(lon[1:], lat[1:], lon[:-1], lat[:-1])
    # The argument of y − ix counts counter-clockwise from up.
    step = (y - 1j * x) * np.exp(-1j * samples.beta[:-1])
    length = np.abs(step)
    in_sweep = (np.abs(np.diff(step)) < _MAX_CHANGE * length[:-1]) & (length[:-1] < _MAX_STEP)
    if np.count_nonzero(in_sweep) <= _MIN_SWEEPING * np.count_nonzero(length[:-1]):
        return None
    rows = np.flatnonzero(in_sweep)
    speed = np.full(len(rows), np.nan)
    if seconds is not None:
        intervals = np.diff(seconds)[rows]
        if np.mean(intervals < 0) > _MIN_SWEEPING:
            return None
        # Times may be rounded, so the interval is a mean over all the steps but those that span a gap.
        is_regular = (intervals >= 0) & (intervals <= 2 * np.nanpercentile(np.append(intervals, 0), 95))
        if is_regular.any() and (interval := intervals[is_regular].mean()) > 0:
            speed = length[rows] / interval
    return Velocities(np.angle(step[rows]), speed, samples.weight[rows])


def grouped(parts: Sequence[Velocities]) -> Velocities:
    """All these velocities as a few groups, with weights that sum to 1. The speeds are known only if all are."""
    angle, speed, weight = map(np.concatenate, zip(*parts, strict=True))
    labels = np.rint(angle / (2 * np.pi) * _DIRECTION_BINS).astype(int) % _DIRECTION_BINS
    if np.isnan(speed).any():
        speed = np.full(len(speed), np.nan)
    else:
        edges = np.quantile(speed, np.arange(1, _SPEED_BINS) / _SPEED_BINS)
        labels = labels * _SPEED_BINS + np.searchsorted(edges, speed)
    labels = np.unique(labels, return_inverse=True)[1]
    total, sine, cosine, square = (
        np.bincount(labels, weight * value) for value in (1, np.sin(angle), np.cos(angle), speed**2)
    )
    return Velocities(np.arctan2(sine, cosine), np.sqrt(square / total), total / total.sum())
