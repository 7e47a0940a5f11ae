"""Blank pixels of a map. Holes inside the data are interpolated, and the unobserved surround counts as zero."""

import numpy as np

from ..beam.fit import border_pixels
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array
from ..core.errors import InputError

_MAX_HOLE_PIXELS = 300_000
"""Bounds the time and memory of the sparse solve, which has one unknown for each pixel."""
_MIN_SURROUND_FRACTION = 0.005
"""Of the map's area. A judgement: a smaller blank at the edge is a few missed pixels, better filled than zeroed."""
_PADDING_TEST_PIXELS = 4096
"""Enough for a median, at a cost that does not grow with the map."""
_UNDERFLOW_LEVEL = 1e-9
"""A map whose median is under this fraction of its peak is a noiseless model. Measured maps are far noisier."""

# When the core is too incomplete to interpolate. These are judgements: stricter values refuse maps with a few
# flagged pixels, and looser ones let the interpolation set the beam's height and width.
_MAX_BLANK_CORE_FRACTION = 0.25
"""Of the pixels above half maximum."""
_MAX_BLANKS_AT_PEAK = 4
"""Of the 3 × 3 pixels at the peak, so that most of them are measured."""
_COARSE_CORE_PIXELS = 30
"""A core of fewer pixels (6 across the FWHM) is too coarse for its summit to be interpolated at all."""
_SUMMIT_HEIGHT = 0.85
"""The summit is the part above this fraction of the peak: within a quarter of a FWHM of the centre."""


def _has_data_on_both_sides(observed: Array, axis: int) -> Array:
    data_before = np.logical_or.accumulate(observed, axis)
    data_after = np.flip(np.logical_or.accumulate(np.flip(observed, axis), axis), axis)
    return data_before & data_after


def surround_mask(blank: Array) -> Array:
    """Mask of the large blank regions that touch the edge, such as the corners around a circular map.

    A dropped row touches the edge too, but it has data on both sides, and so counts as a hole.
    """
    from scipy.ndimage import binary_opening, label

    labels = label(blank)[0]
    thick_labels = np.unique(labels[binary_opening(blank, np.ones((3, 3)), border_value=1)])
    edge_labels = np.intersect1d(border_pixels(labels), thick_labels)
    is_large = np.bincount(labels.ravel())[edge_labels] > _MIN_SURROUND_FRACTION * blank.size
    enclosed = _has_data_on_both_sides(~blank, 0) | _has_data_on_both_sides(~blank, 1)
    return np.isin(labels, edge_labels[is_large & (edge_labels > 0)]) & ~enclosed


def footprint_inside_padding(values: Array) -> Array | None:
    """Mask of the data in a map that is padded with zeros; None if it is not, or is a model that underflows to zero."""
    if border_pixels(values).all():
        return None
    # An odd stride avoids sampling the same few columns of a map whose width is a power of two.
    stride = values.size // _PADDING_TEST_PIXELS | 1
    sample = np.abs(values.ravel()[::stride])
    if not sample.any() or np.median(sample[sample > 0]) < _UNDERFLOW_LEVEL * sample.max():
        return None
    padding = surround_mask(values == 0)
    return ~padding if padding.any() else None


def highest_at_boundary(values: Array, footprint: Array) -> float:
    """The highest value among the pixels of `footprint` that adjoin the surround, and at least 0."""
    from scipy.ndimage import binary_dilation

    return float(values[binary_dilation(~footprint) & footprint].max(initial=0))


def interpolate_holes(values: Array, holes: Array) -> Array:
    """A copy of the map with the pixels in the mask `holes` filled by biharmonic interpolation.

    The filled values minimise Σ (∇²map)² for the five-point Laplacian, so they continue both slope and curvature.
    """
    from scipy import sparse
    from scipy.ndimage import binary_dilation
    from scipy.sparse.linalg import spsolve

    hole_count = np.count_nonzero(holes)
    if hole_count > _MAX_HOLE_PIXELS:
        raise InputError(
            f"{hole_count:,} pixels inside the map are blank, and at most {_MAX_HOLE_PIXELS:,} can be "
            "interpolated. Bin the map more coarsely."
        )
    filled = np.where(holes, 0.0, values)
    # There is one equation for each pixel whose Laplacian involves a hole. Arrays are (stencil point, equation).
    row, column = np.nonzero(binary_dilation(holes))
    shifts = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    pixel = np.ravel_multi_index((row + shifts[:, :1], column + shifts[:, 1:]), values.shape, mode="clip")
    stencil = np.broadcast_to(np.array([-4.0, 1, 1, 1, 1])[:, None], pixel.shape)
    is_unknown = holes.ravel()[pixel]
    equation, unknown = np.nonzero(is_unknown)[1], np.searchsorted(np.flatnonzero(holes), pixel[is_unknown])
    design = sparse.csc_matrix((stencil[is_unknown], (equation, unknown)), (len(row), hole_count))
    known_terms = (stencil * filled.ravel()[pixel]).sum(axis=0)
    filled[holes] = spsolve((design.T @ design).tocsc(), -(design.T @ known_terms))
    return filled


def check_core(image: Image, blank: Array, footprint: Array, fit: Gaussian) -> None:
    """Refuse a map whose beam is blank at the peak, since interpolation would invent its height and width."""
    row, column = np.nonzero(blank)
    height_at_blanks = fit(*image.offsets(column, row)) / fit.peak
    core_pixels = np.pi / 4 * fit.major * fit.minor / image.pixel_area
    peak_column, peak_row = np.round(image.pixels(fit.x, fit.y))
    blanks_at_peak = np.count_nonzero((np.abs(column - peak_column) <= 1) & (np.abs(row - peak_row) <= 1))
    above_floor = image.values - float(np.median(image.values[footprint]))
    if (
        np.count_nonzero(height_at_blanks > 0.5) > _MAX_BLANK_CORE_FRACTION * core_pixels
        or blanks_at_peak > _MAX_BLANKS_AT_PEAK
        or (core_pixels < _COARSE_CORE_PIXELS and np.any(height_at_blanks > _SUMMIT_HEIGHT))
        or highest_at_boundary(above_floor, footprint) > above_floor.max() / 2
    ):
        raise InputError(
            "the beam's core is blank, and cannot be interpolated safely. "
            "Use a map in which the peak is neither saturated nor masked."
        )
