"""A beam as a HEALPix map in FITS, as healpy and the HEALPix tools write it.

The table has the keywords NSIDE and ORDERING. It covers the full sky, or lists its pixels in a column PIXEL. The first
other column is the beam, as linear power with any normalisation, or in decibels if labelled so. Unseen pixels are
blank: small holes are interpolated, and the rest count as zero.

A beam that peaks within one FWHM of the north pole is in HEALPix's frame, with the pole as its line of sight. Any other
is a source on the sky, with offsets east and north from its peak. The beam is kept as samples on the sphere, and is
regridded only for display and for fitting.
"""

from functools import partial
from typing import Any

import ducc0
import numpy as np

from ...beam.image import Image, square_grid
from ...beam.model import as_power
from ...beam.polar_cap import healpix_quadrature
from ...beam.sphere import BeamSamples
from ...core import frames, limits
from ...core.arrays import Array, look_up
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ..tables.table import Table, find_column, read_columns
from .part import BeamOptions, BeamPart, LoadedBeam

_NEGLIGIBLE_LEVEL = 1e-13
"""Of the peak. Fainter pixels are dropped for speed. Even 8192² of them sum to under 1e-5 of the brightest pixel."""
_MIN_PIXELS_PER_FWHM = 3
"""With 3, a Gaussian's transform at the Nyquist frequency is 3e-4 of its peak. With 2 it is 3%, which aliases."""

# Filling holes. These are judgements: larger holes could be filled, but by a spline that is ever less constrained.
_MIN_LEVEL_TO_FILL = 1e-5
"""Of the peak. Holes among fainter pixels are left as zeros."""
_FILL_PASSES = 4
"""Each pass works one pixel further into a hole."""
_MIN_KNOWN_NEIGHBOURS = 5
"""Of 8. A pixel just outside a straight edge of the map has about 3, so the map does not grow outwards."""
_SPLINE_RINGS = 4
"""Rings of pixels around a hole that the spline may use: 9² − 1 = 80 pixels."""
_SPLINE_POINTS = 48
"""The nearest pixels that it does use: three rings, 7² − 1, and well over the 6 that a quintic kernel needs."""
_CORE_LEVEL = 0.3
"""Of the peak. A blank next to a brighter pixel, if it cannot be filled, removes too much of the beam to ignore."""

# The picture. A finer or wider one takes longer to interpolate.
_PICTURE_SIDE = 161
"""In pixels. It is odd so that one pixel is central, and gives 23 pixels to a FWHM."""
_PICTURE_RADIUS_IN_FWHM = 3.5
"""A Gaussian has fallen to 2e-15 there, so the main lobe and the first sidelobes fit."""
_MAX_PICTURE_RADIUS = 2.0
"""In radians, which keeps the corners (2√2) short of the antipode (π)."""
_PICTURE_SAMPLE_RADIUS = 1.6
"""In half-widths of the picture. It is more than √2, so that samples surround the corners."""
_MAX_PICTURE_SAMPLES = 20_000
"""About as many as the picture has pixels. More would only slow the triangulation."""
_MIN_PICTURE_SAMPLES = 16
"""A patch of 4 × 4, as a cubic needs."""


def _valid_pixels(nside: int, index: Array | None, values: Array) -> tuple[Array, Array]:
    """The numbers and values of the pixels that are not blank, sorted by number."""
    pixel_count = 12 * nside**2
    if index is None:
        matches_nside = len(values) == pixel_count
        index = np.arange(len(values))
    else:
        matches_nside = len(index) == len(values) and bool(np.all((index >= 0) & (index < pixel_count)))
    if not matches_nside:
        raise InputError(f"the map's pixels do not match NSIDE = {nside}. Correct the header.")
    valid = np.flatnonzero(np.isfinite(values))
    valid = valid[np.argsort(index[valid], kind="stable")]
    return index[valid].astype(np.int64), values[valid]


def _find_holes(base: Any, index: Array, values: Array) -> Array:
    """The numbers of the blank pixels on the beam that are mostly surrounded by valid ones."""
    holes = np.zeros(0, np.int64)
    if len(index) >= base.npix():
        return holes
    bright = index[np.abs(values) > _MIN_LEVEL_TO_FILL * values.max()]
    for _ in range(_FILL_PASSES):
        known = np.union1d(index, holes)
        # HEALPix gives −1 where a pixel has only seven neighbours.
        adjacent_blanks = np.setdiff1d(base.neighbors(np.append(bright, holes)), np.append(known, -1))
        if not adjacent_blanks.size:
            break
        _, neighbour_is_known = look_up(known, base.neighbors(adjacent_blanks))
        holes = np.union1d(holes, adjacent_blanks[neighbour_is_known.sum(axis=1) >= _MIN_KNOWN_NEIGHBOURS])
    return holes


def _interpolate_holes(base: Any, index: Array, values: Array, holes: Array) -> Array:
    """Values for the holes, from a spline through nearby pixels. A mean of neighbours would flatten the beam's peak."""
    from scipy.interpolate import RBFInterpolator

    nearby = holes
    for _ in range(_SPLINE_RINGS):
        nearby = np.setdiff1d(base.neighbors(nearby), [-1])
    position, is_valid = look_up(index, nearby)
    peak_theta, peak_phi = base.pix2ang(index[[values.argmax()]])[0]

    def offsets_from_peak(pixels: Array) -> Array:
        """In units of about one pixel, with shape (pixel, 2)."""
        theta, phi = base.pix2ang(pixels).T
        offsets = frames.east_and_north(phi, np.pi / 2 - theta, peak_phi, np.pi / 2 - peak_theta)
        return base.nside() * np.transpose(offsets)

    known_offsets, known_values = offsets_from_peak(nearby[is_valid]), values[position[is_valid]]
    spline = RBFInterpolator(known_offsets, known_values, _SPLINE_POINTS, kernel="quintic")
    return np.asarray(spline(offsets_from_peak(holes)))


def _fill_holes(base: Any, index: Array, values: Array) -> tuple[Array, Array, int]:
    """The pixels' numbers and values with the holes included, and how many holes there were."""
    holes = _find_holes(base, index, values)
    if holes.size:
        positions, hole_values = np.searchsorted(index, holes), _interpolate_holes(base, index, values, holes)
        index, values = np.insert(index, positions, holes), np.insert(values, positions, hole_values)
    core = base.neighbors(index[values > _CORE_LEVEL * values.max()])
    if not np.isin(core[core >= 0], index).all():
        raise InputError("the beam's core is blank, or cut off. Use a map that covers all of the main lobe.")
    return index, values, len(holes)


def _picture(x: Array, y: Array, values: Array, radius: float) -> Image:
    """A square image of half-width `radius`, interpolated from samples at the offsets `x` and `y`, all in radians."""
    from scipy.interpolate import griddata

    nearby = np.flatnonzero(np.hypot(x, y) < _PICTURE_SAMPLE_RADIUS * radius)
    nearby = np.random.default_rng(0).permutation(nearby)[:_MAX_PICTURE_SAMPLES]
    if len(nearby) < _MIN_PICTURE_SAMPLES:
        raise InputError("the beam covers only a few pixels. Use a map of higher nside.")
    points = x[nearby] / radius, y[nearby] / radius
    image = griddata(points, values[nearby], square_grid(1, _PICTURE_SIDE), "cubic", 0.0)
    return Image.square(image, 2 * radius / (_PICTURE_SIDE - 1))


def from_pixels(
    nside: int, ordering: object, index: Array | None, values: Array, *, at_the_pole: bool = False
) -> LoadedBeam:
    """A beam from the pixels of a HEALPix map.

    Parameters
    ----------
    nside, ordering
        The values of the keywords NSIDE and ORDERING.
    index
        The pixels' numbers, or None for a full-sky map.
    values
        The linear power in each pixel, with NaN for blanks.
    at_the_pole
        Whether the line of sight is known to be the north pole, wherever the peak is.
    """
    ordering = str(ordering).strip().upper()[:4]
    if ordering not in ("RING", "NEST") or not 1 <= nside <= limits.NSIDE:
        raise InputError("a HEALPix map needs NSIDE, and an ORDERING of RING or NESTED. Correct the header.")
    base = ducc0.healpix.Healpix_Base(nside, ordering)
    index, values, hole_count = _fill_holes(base, *_valid_pixels(nside, index, values))
    pixel_area = 4 * np.pi / base.npix()
    pixel_size = np.sqrt(pixel_area)
    # The diameter of a disc with the same area as the pixels above half the peak.
    fwhm = 2 * np.sqrt(np.count_nonzero(values > values.max() / 2) * pixel_area / np.pi)
    peak_theta, peak_phi = base.pix2ang(index[[values.argmax()]])[0]

    significant = np.abs(values) > _NEGLIGIBLE_LEVEL * values.max()
    vectors, areas, samples = healpix_quadrature(base, index[significant], values[significant])
    if at_the_pole or peak_theta < fwhm:
        frame, axes = frames.HEALPIX, ("φ = 0", "φ = 90°")
        x, y = frames.polar_offsets(vectors)
    else:
        frame, axes = frames.CELESTIAL, ("east", "north")
        theta, phi = ducc0.healpix.vec2ang(vectors).T
        x, y = frames.east_and_north(phi, np.pi / 2 - theta, peak_phi, np.pi / 2 - peak_theta)

    notes = [Note("blanks", f"{hole_count:,} blank pixels were interpolated.", size=0)] if hole_count else []
    if fwhm < _MIN_PIXELS_PER_FWHM * pixel_size:
        text = f"the map is undersampled, with under {_MIN_PIXELS_PER_FWHM} pixels across the FWHM."
        notes.append(Note("undersampled", text, Remedy("Use a higher nside.")))
    picture_radius = _PICTURE_RADIUS_IN_FWHM * fwhm + (peak_theta if at_the_pole else 0)
    picture = _picture(x, y, samples, min(picture_radius, _MAX_PICTURE_RADIUS))
    return LoadedBeam(BeamSamples(x, y, areas, samples, np.pi / pixel_size), frame, notes, picture, axes)


def _load(table: Table, options: BeamOptions) -> LoadedBeam:
    nside, index_column = int(table.meta["nside"]), find_column(table, "pixel")
    if not index_column and 12 * nside**2 > limits.MAP_PIXELS:
        raise InputError(f"a full map at nside {nside} exceeds the limit of nside 2048. Write it as a partial map.")
    column = next(column for column in table.columns if column != index_column)
    values = as_power(read_columns(table, [column.name])[0], options.scale_of_values(column.in_decibels))
    index = read_columns(table, [index_column.name])[0] if index_column else None
    return from_pixels(nside, table.meta.get("ordering", ""), index, values)


def parts(table: Table) -> list[BeamPart]:
    """The table's one beam if its keywords mark it as a HEALPix map, or else nothing."""
    is_map = isinstance(table.meta.get("nside"), int) and ("ordering" in table.meta or "pixtype" in table.meta)
    return [BeamPart(table.name, "HEALPix map", partial(_load, table))] if is_map else []
