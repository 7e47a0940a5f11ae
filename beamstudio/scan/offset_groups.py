"""Grouping a focal plane's detectors, so that pointing is computed for a limited number of offsets.

Nearby detectors scan the sky almost alike, so they can share the pointing of their mean offset while each keeps its
own beam, angles and weight. The approximation is beamstudio's own: see docs/theory/local-window.md.

Within this module, an offset is the complex number x + iy, with x to the right and y up in the viewer's frame.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

MAX_SHARED_OFFSETS = 48
"""The default number of groups. Time grows in proportion, and docs/reference/validation.md gives the errors at 48 and
at 8.
"""
_KMEANS_ITERATIONS = 30
"""Fixed, so that the groups are reproducible. Stopping short of convergence only makes them a little less compact."""
_COARSENING = 4
"""The error from grouping is estimated with this many times fewer offsets, which doubles their spacing."""
_DECIMALS = 10
"""Offsets in radians are rounded to this (20 µas), so that rounding errors do not separate a pair of detectors."""


class SharedOffset(NamedTuple):
    """A group of detectors that share one pointing.

    Attributes
    ----------
    name
        The group's key in a scan summary: a detector's name, or "@x,y" with the offset in degrees.
    x, y
        The offset from the boresight, to the right and up, in radians.
    members
        The detectors' case-folded names.
    """

    name: str
    x: float
    y: float
    members: tuple[str, ...]


def initial_centres(offsets: Array, count: int, start: int = 0) -> Array:
    """`count` of the complex offsets: `offsets[start]`, and then each time the one furthest from those chosen."""
    centres = [offsets[start]]
    distance = np.abs(offsets - offsets[start])
    while len(centres) < count:
        centres.append(offsets[distance.argmax()])
        distance = np.minimum(distance, np.abs(offsets - centres[-1]))
    return np.array(centres)


def kmeans_labels(offsets: Array, detector_counts: Array, centres: Array) -> Array:
    """Each complex offset's cluster, by Lloyd's k-means from these centres, weighted by its number of detectors.

    `scipy.cluster.vq` gives the same clusters for irregular focal planes. On a lattice, many offsets are equally far
    from two centres, and it breaks those ties differently, which would change exported windows and the group names
    in stored summaries. tests/benchmarks/numerics_kmeans.py finds different groups in 6 of 30 lattice cases,
    and about the same speed.
    """
    count = len(centres)
    for _ in range(_KMEANS_ITERATIONS):
        labels = np.abs(offsets[:, None] - centres).argmin(axis=1)
        sizes = np.bincount(labels, detector_counts, count)
        sum_x = np.bincount(labels, detector_counts * offsets.real, count)
        sum_y = np.bincount(labels, detector_counts * offsets.imag, count)
        centres = np.where(sizes > 0, (sum_x + 1j * sum_y) / np.maximum(sizes, 1), centres)
    return labels


def representative_offsets(offsets: Array, start: int) -> Array:
    """Choose a quarter of the offsets to represent them all, in order to estimate the error from grouping.

    Parameters
    ----------
    offsets
        Complex offsets x + iy.
    start
        The index of the offset that the clustering starts from. Different values give different choices.

    Returns
    -------
    For each offset, the index of its representative: the member of its cluster that is nearest the cluster's mean.
    """
    centres = initial_centres(offsets, math.ceil(len(offsets) / _COARSENING), start)
    labels = kmeans_labels(offsets, np.ones(len(offsets)), centres)
    representatives = np.arange(len(offsets))
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        distances = np.abs(offsets[members] - offsets[members].mean())
        representatives[members] = members[distances.argmin()]
    return representatives


def group_by_offset(
    detectors: Sequence[tuple[str, float, float]], *, keep_separate: bool, max_groups: int = MAX_SHARED_OFFSETS
) -> tuple[SharedOffset, ...]:
    """Group detectors by their offset from the boresight.

    Parameters
    ----------
    detectors
        Each one's name, x and y, in degrees.
    keep_separate
        Give each detector a group of its own, even where offsets coincide, provided that there are few enough.
    max_groups
        The largest number of groups. If there are more distinct offsets, they are clustered by k-means.
    """
    names = np.array([name.casefold() for name, _, _ in detectors], object)
    offsets = np.radians([[x, y] for _, x, y in detectors]) @ [1, 1j]
    if keep_separate and len(names) <= max_groups:
        return tuple(
            SharedOffset(name, offset.real, offset.imag, (name.casefold(),))
            for (name, _, _), offset in zip(detectors, offsets, strict=True)
        )
    distinct, labels, detector_counts = np.unique(offsets.round(_DECIMALS), return_inverse=True, return_counts=True)
    if len(distinct) > max_groups:
        labels = kmeans_labels(distinct, detector_counts, initial_centres(distinct, max_groups))[labels]
    groups = []
    for label in np.unique(labels):
        is_member = labels == label
        mean = offsets[is_member].mean()
        name = f"@{np.degrees(mean.real):.6f},{np.degrees(mean.imag):.6f}"
        groups.append(SharedOffset(name, mean.real, mean.imag, tuple(names[is_member])))
    return tuple(groups)
