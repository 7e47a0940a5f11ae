"""Blank pixels: holes are interpolated, and the blank surround of a map counts as zero."""

import numpy as np

from ..beam.fit import border
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array
from ..core.errors import InputError

_MOST_HOLES = 300_000


def _between(seen: Array, axis: int) -> Array:
    backwards = np.flip(np.logical_or.accumulate(np.flip(seen, axis), axis), axis)
    return np.logical_or.accumulate(seen, axis) & backwards


def surround(blank: Array) -> Array:
    """Large blank regions that reach the edge, such as the corners of a round map.

    A dropped row reaches the edge too, but has data on both sides, and is a hole.
    """
    from scipy.ndimage import binary_opening, label

    regions = label(blank)[0]
    wide = np.unique(regions[binary_opening(blank, np.ones((3, 3)), border_value=1)])
    outer = np.intersect1d(border(regions), wide)
    large = np.bincount(regions.ravel())[outer] > 0.005 * blank.size
    return np.isin(regions, outer[large & (outer > 0)]) & ~(_between(~blank, 0) | _between(~blank, 1))


def within_padding(values: Array) -> Array | None:
    """The mask of a map's data, if it is padded with zeros. A model that only underflows to zero is not."""
    if border(values).all():
        return None
    some = np.abs(values.ravel()[:: values.size // 4096 | 1])
    if not some.any() or np.median(some[some > 0]) < 1e-9 * some.max():
        return None
    outside = surround(values == 0)
    return ~outside if outside.any() else None


def shore(values: Array, seen: Array) -> float:
    """The highest value beside the blank surround."""
    from scipy.ndimage import binary_dilation

    return float(values[binary_dilation(~seen) & seen].max(initial=0))


def interpolated(values: Array, holes: Array) -> Array:
    """`values` with `holes` filled so that the Laplacian is least, which follows slope and curvature."""
    from scipy import sparse
    from scipy.ndimage import binary_dilation
    from scipy.sparse.linalg import spsolve

    if np.count_nonzero(holes) > _MOST_HOLES:
        raise InputError(
            f"{np.count_nonzero(holes):,} pixels inside the map are blank, and at most {_MOST_HOLES:,} can be "
            "interpolated. Bin the map more coarsely."
        )
    filled = np.where(holes, 0.0, values)
    row, column = np.nonzero(binary_dilation(holes))
    steps = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    at = np.ravel_multi_index((row + steps[:, :1], column + steps[:, 1:]), values.shape, mode="clip")
    stencil = np.broadcast_to(np.array([-4.0, 1, 1, 1, 1])[:, None], at.shape)
    unknown = holes.ravel()[at]
    which = np.searchsorted(np.flatnonzero(holes), at[unknown])
    matrix = sparse.csc_matrix((stencil[unknown], (np.nonzero(unknown)[1], which)), (len(row), holes.sum()))
    known = (stencil * filled.ravel()[at]).sum(axis=0)
    filled[holes] = spsolve((matrix.T @ matrix).tocsc(), -(matrix.T @ known))
    return filled


def check_core(image: Image, blank: Array, seen: Array, fit: Gaussian) -> None:
    """Refuse a beam whose top is blank, since its height and width would be invented."""
    row, column = np.nonzero(blank)
    height = fit(*image.offsets(column, row)) / fit.peak
    in_lobe = np.pi / 4 * fit.major * fit.minor / image.pixel_area
    peak_column, peak_row = np.round(image.pixels(fit.x, fit.y))
    at_peak = np.count_nonzero((np.abs(column - peak_column) <= 1) & (np.abs(row - peak_row) <= 1))
    hollow = np.count_nonzero(height > 0.5) > 0.25 * in_lobe or at_peak >= 5 or (in_lobe < 30 and np.any(height > 0.85))
    floor = float(np.median(image.values[seen]))
    if hollow or shore(image.values - floor, seen) > 0.5 * (image.values.max() - floor):
        raise InputError(
            "the beam's core is blank, and cannot be interpolated safely. "
            "Use a map in which the peak is neither saturated nor masked."
        )
