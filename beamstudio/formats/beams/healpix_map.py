"""A beam as a HEALPix map in FITS, as healpy and the HEALPix tools write it.

The table has the keywords NSIDE and ORDERING. It covers the full sky, or lists its pixels in a column PIXEL. The beam
is the column named like I or T, or else the first that is not named like hits or errors. It is linear power with any
normalisation, or decibels if labelled so. Unseen pixels are blank: small holes are interpolated, and the rest count as
zero.

A beam that peaks within one FWHM of the north pole is in HEALPix's frame, with the pole as its line of sight. At the
south pole φ = 0 is up too, so φ = 90° is to the left. Any other beam is a source on the sky, with offsets east and
north from its peak. The beam is kept as samples on the sphere, and is regridded only for display and for fitting.

Q and U are in HEALPix's basis, along each pixel's meridian. Around a pole that basis turns with φ, so Q + iU of a
polarised beam winds as e^(∓2iφ), and the sense of that proves the sign of U. Elsewhere POLCCONV must give the sign.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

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
from ...core.reading import Relevance
from ..accounting import assume, leave_column, use_column
from ..tables.table import Column, Table, find_column, read_column
from . import polarisation
from .columns import AUXILIARY_COLUMN_NAME, may_be_a_beam
from .part import BeamOptions, BeamPart, LoadedBeam, LoadedStokes
from .polarisation import BLANK_VALUE, Unused, net_polarisation, stokes_parameter, unused_polarisation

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
_MIN_WINDING_CONTRAST = 3
"""The net polarisation in the right convention must be this many times that in any other. A judgement: for a beam on
the pole the others are 0, and they grow as it moves off."""

_SOUTH_POLE_FRAME = frames.BeamFrame(1, +1)
"""φ = 0 up and φ = 90° to the left: the sky around the south pole, seen from inside with longitude 0 as north."""
_KIND = "HEALPix map"
_INCOMPLETE = unused_polarisation("Q and U are used only together", "Name the two columns Q and U.")
_NO_SIGN = unused_polarisation(
    "neither the header nor the values give the sign of U", "Add the keyword POLCCONV = 'COSMO' or 'IAU'."
)
_OTHER_BASIS = unused_polarisation(
    "they are not a polarised beam's Q and U in HEALPix's basis, in which Q + iU winds twice around the pole",
    "If they are in Ludwig's third definition, multiply Q + iU by exp(−2iφ). Otherwise write the beam's column alone.",
)


class _LineOfSight(NamedTuple):
    """The longitude and latitude, in radians, about which offsets are measured. North from there is the viewer's up."""

    lon: float
    lat: float


_NORTH_POLE = _LineOfSight(np.pi, np.pi / 2)
"""Going north along the meridian of 180° leads over the pole to φ = 0."""
_SOUTH_POLE = _LineOfSight(0.0, -np.pi / 2)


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


def _pixelisation(nside: int, ordering: object) -> Any:
    ordering = str(ordering).strip().upper()[:4]
    is_valid = ordering == "RING" or (ordering == "NEST" and nside.bit_count() == 1)
    if not is_valid or not 1 <= nside <= limits.NSIDE:
        raise InputError("a HEALPix map needs NSIDE, and an ORDERING of RING or NESTED. Correct the header.")
    return ducc0.healpix.Healpix_Base(nside, ordering)


def _fwhm(base: Any, values: Array) -> float:
    """The diameter in radians of a disc with the same area as the pixels above half the peak."""
    return float(4 * np.sqrt(np.count_nonzero(values > values.max() / 2) / base.npix()))


def _line_of_sight(base: Any, index: Array, values: Array) -> _LineOfSight:
    """A pole, if the beam peaks within one FWHM of it, and otherwise the brightest pixel."""
    (theta, phi), fwhm = base.pix2ang(index[[values.argmax()]])[0], _fwhm(base, values)
    if theta < fwhm:
        return _NORTH_POLE
    return _SOUTH_POLE if np.pi - theta < fwhm else _LineOfSight(phi, np.pi / 2 - theta)


def from_pixels(
    nside: int,
    ordering: object,
    index: Array | None,
    values: Array,
    *,
    at_the_pole: bool = False,
    centre: _LineOfSight | None = None,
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
    centre
        The line of sight, if it is shared with another map.
    """
    base = _pixelisation(nside, ordering)
    index, values, hole_count = _fill_holes(base, *_valid_pixels(nside, index, values))
    pixel_size, fwhm = np.sqrt(4 * np.pi / base.npix()), _fwhm(base, values)
    peak_theta = base.pix2ang(index[[values.argmax()]])[0, 0]
    centre = _NORTH_POLE if at_the_pole else centre or _line_of_sight(base, index, values)

    significant = np.abs(values) > _NEGLIGIBLE_LEVEL * values.max()
    vectors, areas, samples = healpix_quadrature(base, index[significant], values[significant])
    if centre == _NORTH_POLE:
        frame, axes = frames.HEALPIX, ("φ = 0", "φ = 90°")
        x, y = frames.polar_offsets(vectors)
    elif centre == _SOUTH_POLE:
        frame, axes = _SOUTH_POLE_FRAME, ("φ = 0", "φ = 90°")
        x, y = frames.polar_offsets(vectors * [1, 1, -1])
    else:
        frame, axes = frames.CELESTIAL, ("east", "north")
        theta, phi = ducc0.healpix.vec2ang(vectors).T
        x, y = frames.east_and_north(phi, np.pi / 2 - theta, *centre)

    notes = [Note("blanks", f"{hole_count:,} blank pixels were interpolated.", size=0)] if hole_count else []
    if fwhm < _MIN_PIXELS_PER_FWHM * pixel_size:
        text = f"the map is undersampled, with under {_MIN_PIXELS_PER_FWHM} pixels across the FWHM."
        notes.append(Note("undersampled", text, Remedy("Use a higher nside.")))
    picture_radius = _PICTURE_RADIUS_IN_FWHM * fwhm + (peak_theta if at_the_pole else 0)
    picture = _picture(x, y, samples, min(picture_radius, _MAX_PICTURE_RADIUS))
    return LoadedBeam(BeamSamples(x, y, areas, samples, np.pi / pixel_size), frame, notes, picture, axes)


def _read_map(table: Table, column: Column, options: BeamOptions) -> tuple[Array | None, Array]:
    """The pixels' numbers, or None for a full-sky map, and their power."""
    nside, index_column = int(table.meta["nside"]), find_column(table, "pixel")
    if not index_column and 12 * nside**2 > limits.MAP_PIXELS:
        raise InputError(f"a full map at nside {nside} exceeds the limit of nside 2048. Write it as a partial map.")
    values = as_power(read_column(table, column), options.scale_of_values(column.in_decibels))
    if not index_column:
        return None, values
    use_column(table, index_column, "the pixel's number")
    return read_column(table, index_column), values


def _load(table: Table, column: Column, rivals: list[Column], options: BeamOptions) -> LoadedBeam:
    """The beam in one `column`. Any of the `rivals` that resembles it, or is named Q or U, brings a warning."""
    index, values = _read_map(table, column, options)
    use_column(table, column, "the beam")
    for rival in rivals:
        if stokes_parameter(rival.name) in ("Q", "U"):
            leave_column(table, rival, *_INCOMPLETE)
            continue
        with suppress(InputError):
            if may_be_a_beam(rival, read_column(table, rival), values):
                remedy = Remedy(f"Choose a column with --hdu NAME. --hdu {column.name!r} confirms this one.", hdu=...)
                leave_column(table, rival, "it may be another beam, or Q or U", Relevance.ALWAYS, remedy)
    return from_pixels(int(table.meta["nside"]), table.meta.get("ordering", ""), index, values)


class _PolarisedMap(NamedTuple):
    """I, and Q + iU in the viewer's convention, in these `pixels`; and how the sign of U was settled."""

    pixels: Array
    intensity: Array
    polarisation: Array
    centre: _LineOfSight
    assumed: str


def _polarised_map(table: Table, columns: list[Column], options: BeamOptions) -> _PolarisedMap | Unused:
    """The `columns` I, Q and U, with Q + iU parallel-transported to the line of sight; or why they cannot be used."""
    if options.scale_of_values(columns[0].in_decibels) == "db":
        return polarisation.IN_DECIBELS
    nside = int(table.meta["nside"])
    base, (all_pixels, power) = (
        _pixelisation(nside, table.meta.get("ordering", "")),
        _read_map(table, columns[0], options),
    )
    index, intensity = _valid_pixels(nside, all_pixels, power)
    stored = read_column(table, columns[1]) + 1j * read_column(table, columns[2])
    stored = np.where(np.abs(stored) < BLANK_VALUE, -stored if options.invert else stored, np.nan)
    rows = np.flatnonzero(np.isfinite(power))
    stored = stored[rows if all_pixels is None else rows[np.argsort(all_pixels[rows], kind="stable")]]

    centre, (theta, phi) = _line_of_sight(base, index, intensity), base.pix2ang(index).T
    transport = np.exp(2j * frames.parallel_transport_angle(phi, np.pi / 2 - theta, *np.array(centre)))
    candidates = {"IAU": stored * transport, "COSMO": stored.conj() * transport}
    net = {name: net_polarisation(intensity, values) for name, values in candidates.items()}
    in_fixed_basis = net_polarisation(intensity, stored)
    worst, best = sorted(net, key=net.__getitem__)
    if not max(net[best], in_fixed_basis) >= polarisation.MIN_RESPONSE and not table.meta.get("polresp"):
        return polarisation.LEAKAGE
    is_at_a_pole = centre in (_NORTH_POLE, _SOUTH_POLE)
    if net[best] > polarisation.MAX_EFFICIENCY or (is_at_a_pole and in_fixed_basis > net[best]):
        return _OTHER_BASIS
    if is_at_a_pole and net[best] > _MIN_WINDING_CONTRAST * net[worst]:
        convention, reason = best, "as their winding around the pole shows"
    elif stated := polarisation.stated_convention([table.meta]):
        convention, reason = stated[1], f"as {stated[0]} says"
    else:
        return _NO_SIGN
    assumed = f"Q and U are along each pixel's meridian, in the {convention} convention, {reason}"
    return _PolarisedMap(index, intensity, candidates[convention], centre, assumed)


def _has_stokes(table: Table, columns: list[Column], options: BeamOptions) -> bool:
    try:
        outcome = _polarised_map(table, columns, options)
    except InputError as error:
        outcome = unused_polarisation(*str(error).split(". ", 1))
    for name, column in zip("QU", columns[1:], strict=True):
        if isinstance(outcome, Unused):
            leave_column(table, column, *outcome)
        else:
            use_column(table, column, f"{name}, in a polarised study")
            assume(outcome.assumed)
    return not isinstance(outcome, Unused)


def _load_stokes(table: Table, columns: list[Column], options: BeamOptions) -> LoadedStokes | None:
    if isinstance(maps := _polarised_map(table, columns, options), Unused):
        return None
    load = partial(from_pixels, int(table.meta["nside"]), table.meta["ordering"], maps.pixels, centre=maps.centre)
    q, u = (load(maps.intensity + part / 2) for part in (maps.polarisation.real, maps.polarisation.imag))
    return LoadedStokes(q, u, (1, 1), (maps.assumed,))


def parts(table: Table) -> list[BeamPart]:
    """The table's beam if its keywords mark it as a HEALPix map. Among several columns, --hdu can name any."""
    is_map = isinstance(table.meta.get("nside"), int) and ("ordering" in table.meta or "pixtype" in table.meta)
    index_column = find_column(table, "pixel")
    columns = [column for column in table.columns if column != index_column and not column.is_text]
    if not (is_map and columns):
        return []
    stokes = {stokes_parameter(column.name): column for column in reversed(columns)}
    plain = (
        column
        for column in columns
        if not (stokes_parameter(column.name) or AUXILIARY_COLUMN_NAME.search(column.key.replace("signal", "")))
    )
    beam = stokes.get("I") or next(plain, columns[0])
    iqu = [beam, stokes["Q"], stokes["U"]] if {"Q", "U"} <= stokes.keys() else [beam]
    rivals = [column for column in columns if column not in (*iqu, stokes.get("V"))]
    first = BeamPart(table.name, _KIND, partial(_load, table, beam, rivals))
    if len(iqu) > 1:
        first = replace(first, stokes=partial(_load_stokes, table, iqu), has_stokes=partial(_has_stokes, table, iqu))
    by_name = [
        replace(
            first if column == beam else BeamPart("", _KIND, first.load),
            name=column.name,
            load=partial(_load, table, column, []),
            secondary=True,
        )
        for column in (columns if rivals else [])
        if column.name != table.name
    ]
    return [first, *by_name]
