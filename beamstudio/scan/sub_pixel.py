"""A second reading of a scan's samples, for what its summary cannot hold: where they lie in each pixel of the map."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.errors import errors_about
from .moments import offset_moments
from .samples import Samples, Source

_BINS = 128
"""Offsets are gathered at their centroids in this many bins along each axis, which loses 1/128² of their variance."""
_CENTRES_PER_BLOCK = 16
"""Their pairs then stay in the processor's cache. A judgement that affects only the speed."""
_MIN_STRETCH = 2**18
"""Samples, at all focal-plane offsets together, that are placed at once. A judgement of speed against memory."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Positions(NamedTuple):
    """Samples' longitudes and latitudes (or x and y) in radians, and their weights in the map."""

    lon: Array
    lat: Array
    weight: Array


def _group_positions(samples: Samples, scales: Mapping[str, float]) -> Iterator[Positions]:
    """Each group's own pointing, exactly as the scan's summary took it."""
    for name, group in samples.by_detector():
        if scales.get(name) and group.lon is not None and group.lat is not None:
            is_used = group.weight > 0
            yield Positions(group.lon[is_used], group.lat[is_used], group.weight[is_used] * scales[name])


def weighted_positions(sources: Sequence[Source], scales: Mapping[str, float]) -> Iterator[Positions]:
    """The samples of all groups, a stretch of time at once, with weights times the group's entry in `scales`.

    The row ranges come in an order that spreads any number of the first ones evenly over the scans. A boresight's range
    is cut into stretches, so that each holds every focal-plane offset and is still of bounded size.
    """
    ranges = [(source, row_range) for source in sources for row_range in source.row_ranges()]
    order = np.argsort((np.arange(len(ranges)) + 1) * _GOLDEN_RATIO % 1)
    for number in progress.track("Placing the samples in their pixels", order.tolist()):
        source, row_range = ranges[number]
        with errors_about(source.name):
            samples = source.read(row_range)
        offset_count = len(getattr(samples, "shared_offsets", ())) or 1
        step = max(max(len(samples), _MIN_STRETCH) // offset_count, 1)
        for start in range(0, len(samples), step):
            if groups := list(_group_positions(samples.take(slice(start, start + step)), scales)):
                yield Positions(*map(np.concatenate, zip(*groups, strict=True)))


def small_offsets(lon: Array, lat: Array, lon0: Array, lat0: Array, frame: str) -> tuple[Array, Array]:
    """The offsets (x, y), to the right and up, of points from centres (lon0, lat0) a few pixels away; in radians.

    On the sky this is the orthographic projection. The differences are taken first, so single precision is ample for
    the rest, and several times faster.
    """
    along, up = lon - lon0, lat - lat0
    if frame == "flat":
        return along, up
    along -= 2 * np.pi * np.rint(along / (2 * np.pi))
    along, up, lat, lat0 = (angle.astype(np.float32) for angle in (along, up, lat, lat0))
    cosine = np.cos(lat)
    north = np.sin(up) + 2 * cosine * np.sin(lat0) * np.sin(along / 2) ** 2
    return (-cosine * np.sin(along)).astype(float), north.astype(float)


def distinct_cells(cells: Array) -> tuple[Array, Array]:
    """As np.unique with `return_inverse`. A scan stays in a cell for several samples, so only those runs are sorted."""
    starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    index, owner = np.unique(cells[starts], return_inverse=True)
    return index, np.repeat(owner, np.diff(starts, append=len(cells)))


def stacked_moments(u: Array, v: Array, weight: Array) -> Array:
    """`moments.offset_moments` for m = 0, from binned offsets, which is much quicker. The shape is (1, a, b)."""
    column, row = (np.clip((offset + 1) * (_BINS / 2), 0, _BINS - 1).astype(np.intp) for offset in (u, v))
    bins = row * _BINS + column
    total, sum_u, sum_v = (np.bincount(bins, values) for values in (weight, weight * u, weight * v))
    is_used = total > 0
    total = total[is_used]
    return offset_moments(total, total, sum_u[is_used] / total, sum_v[is_used] / total, 1)


def pairs_within(
    lon: Array, lat: Array, centres: Array, radius: float, frame: str
) -> Iterator[tuple[Array, Array, Array]]:
    """Every point within `radius` radians of each of the points numbered `centres`, including that point itself.

    Yields, for a few centres at a time, the numbers of each pair's centre and other point, and the offset between them
    as x + iy in radians.
    """
    by_latitude = np.argsort(lat)
    sorted_lon, sorted_lat = lon[by_latitude], lat[by_latitude]

    def near(centre: int) -> Array:
        band = slice(sorted_lat.searchsorted(lat[centre] - radius), sorted_lat.searchsorted(lat[centre] + radius))
        across = np.abs(sorted_lon[band] - lon[centre])
        if frame == "sky":
            across = (np.pi - np.abs(across - np.pi)) * np.cos(min(abs(lat[centre]) + radius, np.pi / 2))
        return np.asarray(by_latitude[band][across < radius])

    for block in np.array_split(centres, 1 + len(centres) // _CENTRES_PER_BLOCK):
        nearby = [near(centre) for centre in block]
        first, second = np.repeat(block, [len(points) for points in nearby]), np.concatenate(nearby)
        x, y = small_offsets(lon[second], lat[second], lon[first], lat[first], frame)
        within = np.flatnonzero(x * x + y * y < radius**2)
        yield first[within], second[within], x[within] + 1j * y[within]
