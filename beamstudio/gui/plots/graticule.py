"""Labels a sky map's graticule on the plot's axes, where the labels cannot cover the data."""

import numpy as np

from ...present.figures import Limits, Ticks
from ...scan.coverage import SkyCanvas

_EDGE_FRACTION = 0.04
"""A line that ends within this fraction of the visible map's edge meets it. Lines are sampled about that finely."""
_MIN_SEPARATION = (0.09, 0.07)
"""Between labels, as fractions of the view's width and height. Closer ones would overlap in a small plot."""


def graticule_ticks(sky: SkyCanvas, unit: float, view: tuple[Limits, Limits]) -> tuple[Ticks, Ticks]:
    """The ticks of the x axis, for the meridians, and of the y axis, for the parallels.

    A line is labelled where it meets the bottom or the left of the visible map. On the full sky, whose meridians meet
    at the poles, they are labelled at their x nearest the equator. `view` and the ticks are in `unit` radians.
    """
    low, high = np.transpose(view)
    lines = [(label, points / unit, is_parallel) for label, points, is_parallel in sky.graticule if label]
    lines = [(label, xy[np.all((xy >= low) & (xy <= high), axis=1)], is_parallel) for label, xy, is_parallel in lines]
    edge = np.maximum(low, -sky.half_extent / unit)
    margin = _EDGE_FRACTION * (np.minimum(high, sky.half_extent / unit) - edge)
    ticks: tuple[list[tuple[float, str]], ...] = [], []
    for label, points, is_parallel in lines:
        if not len(points):
            continue
        along, across = (1, 0) if is_parallel else (0, 1)
        point = points[(np.abs(points) if sky.is_full_sky else points)[:, across].argmin()]
        meets_edge = sky.is_full_sky or point[across] < edge[across] + margin[across]
        separation = _MIN_SEPARATION[along] * (high - low)[along]
        if meets_edge and all(abs(point[along] - other) > separation for other, _ in ticks[along]):
            ticks[along].append((float(point[along]), label))
    return ticks[0], ticks[1]
