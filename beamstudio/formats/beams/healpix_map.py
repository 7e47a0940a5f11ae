"""A beam as a HEALPix map, full or partial, at the pole or anywhere else."""

from functools import partial
from typing import Any

import ducc0
import numpy as np

from ...beam.image import Image, square_grid
from ...beam.model import as_power
from ...beam.polar_cap import quadrature
from ...beam.sphere import BeamSamples
from ...core import frames, limits
from ...core.arrays import Array, look_up
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ..tables.table import Table, find, read_whole
from .part import BeamOptions, Loaded, Part

_PICTURE = 161


def _seen(nside: int, index: Array | None, values: Array) -> tuple[Array, Array]:
    """The numbers and values of the pixels that were seen, in rising order."""
    whole = index is None and len(values) == 12 * nside**2
    if not (
        whole or (index is not None and len(index) == len(values) and np.all((index >= 0) & (index < 12 * nside**2)))
    ):
        raise InputError(f"the map's pixels do not match NSIDE = {nside}. Correct the header.")
    index = np.arange(len(values)) if index is None else index
    seen = np.flatnonzero(np.isfinite(values))
    seen = seen[np.argsort(index[seen], kind="stable")]
    return index[seen].astype(np.int64), values[seen]


def _holes(base: Any, index: Array, values: Array) -> Array:
    """The unseen pixels on the beam that seen ones enclose."""
    holes, bright = np.zeros(0, np.int64), index[np.abs(values) > 1e-5 * values.max()]
    for _ in range(4 if len(index) < base.npix() else 0):
        known = np.union1d(index, holes)
        beside = np.setdiff1d(base.neighbors(np.append(bright, holes)), np.append(known, -1))
        if not beside.size:
            break
        holes = np.union1d(holes, beside[look_up(known, base.neighbors(beside))[1].sum(axis=1) >= 5])
    return holes


def _interpolated(base: Any, index: Array, values: Array, holes: Array) -> Array:
    """By a spline through the pixels around each hole. Their mean would flatten the beam's curvature."""
    from scipy.interpolate import RBFInterpolator

    near = holes
    for _ in range(4):
        near = np.setdiff1d(base.neighbors(near), [-1])
    at, seen = look_up(index, near)
    theta0, phi0 = base.pix2ang(index[[values.argmax()]])[0]

    def flat(pixels: Array) -> Array:
        theta, phi = base.pix2ang(pixels).T
        return base.nside() * np.transpose(frames.east_and_north(phi, np.pi / 2 - theta, phi0, np.pi / 2 - theta0))

    return np.asarray(RBFInterpolator(flat(near[seen]), values[at[seen]], 48, kernel="quintic")(flat(holes)))


def _filled(base: Any, index: Array, values: Array) -> tuple[Array, Array, int]:
    holes = _holes(base, index, values)
    if holes.size:
        where = np.searchsorted(index, holes)
        index, values = (
            np.insert(index, where, holes),
            np.insert(values, where, _interpolated(base, index, values, holes)),
        )
    core = base.neighbors(index[values > 0.3 * values.max()])
    if not np.isin(core[core >= 0], index).all():
        raise InputError("the beam's core is blank, or cut off. Use a map in which all of the main lobe is seen.")
    return index, values, len(holes)


def _picture(x: Array, y: Array, values: Array, radius: float) -> Image:
    from scipy.interpolate import griddata

    near = np.flatnonzero(np.hypot(x, y) < 1.6 * radius)
    near = np.random.default_rng(0).permutation(near)[:20_000]
    if len(near) < 16:
        raise InputError("the beam covers only a few pixels. Use a map of higher nside.")
    image = griddata((x[near] / radius, y[near] / radius), values[near], square_grid(1, _PICTURE), "cubic", 0.0)
    return Image.square(image, 2 * radius / (_PICTURE - 1))


def from_pixels(
    nside: int, ordering: object, index: Array | None, values: Array, *, at_the_pole: bool = False
) -> Loaded:
    """A beam `at_the_pole` has the map's own axis for its line of sight, wherever its peak is."""
    ordering = str(ordering).strip().upper()[:4]
    if ordering not in ("RING", "NEST") or not 1 <= nside <= limits.NSIDE:
        raise InputError("a HEALPix map needs NSIDE, and an ORDERING of RING or NESTED. Correct the header.")
    base = ducc0.healpix.Healpix_Base(nside, ordering)
    index, values, filled = _filled(base, *_seen(nside, index, values))
    area = 4 * np.pi / base.npix()
    fwhm = 2 * np.sqrt(np.count_nonzero(values > values.max() / 2) * area / np.pi)
    theta0, phi0 = base.pix2ang(index[[values.argmax()]])[0]
    matters = np.abs(values) > 1e-13 * values.max()
    vectors, areas, samples = quadrature(base, index[matters], values[matters])
    axes = "φ = 0", "φ = 90°"
    if at_the_pole or theta0 < fwhm:
        frame, (x, y) = frames.HEALPIX, frames.about_the_axis(vectors)
    else:
        axes = "east", "north"
        theta, phi = ducc0.healpix.vec2ang(vectors).T
        frame, (x, y) = frames.CELESTIAL, frames.east_and_north(phi, np.pi / 2 - theta, phi0, np.pi / 2 - theta0)
    points = BeamSamples(x, y, areas, samples, np.pi / np.sqrt(area))
    notes = [Note("blanks", f"{filled:,} blank pixels were interpolated.", size=0)] if filled else []
    if fwhm < 3 * np.sqrt(area):
        text = "the map is undersampled, with under 3 pixels across the FWHM."
        notes.append(Note("undersampled", text, Remedy("Use a higher nside.")))
    return Loaded(points, frame, notes, _picture(x, y, samples, min(3.5 * fwhm + at_the_pole * theta0, 2.0)), axes)


def _load(table: Table, options: BeamOptions) -> Loaded:
    nside, explicit = int(table.meta["nside"]), find(table, "pixel")
    if not explicit and 12 * nside**2 > limits.MAP_PIXELS:
        raise InputError(f"a full map at nside {nside} is past the limit of 2048. Write it as a partial map.")
    column = next(column for column in table.columns if column != explicit)
    values = as_power(read_whole(table, [column.name])[0], options.scale_of_values(column.in_decibels))
    index = read_whole(table, [explicit.name])[0] if explicit else None
    return from_pixels(nside, table.meta.get("ordering", ""), index, values)


def parts(table: Table) -> list[Part]:
    is_map = isinstance(table.meta.get("nside"), int) and ("ordering" in table.meta or "pixtype" in table.meta)
    return [Part(table.name, "HEALPix map", partial(_load, table))] if is_map else []
