"""A beam as a HEALPix map, full or partial, at the pole or anywhere else."""

from functools import partial
from typing import Any

import ducc0
import numpy as np

from ...beam.image import Image, square_grid
from ...beam.model import as_power
from ...beam.polar_cap import quadrature
from ...beam.sphere import Points
from ...core import frames, limits
from ...core.arrays import Array, look_up
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ..tables.table import Table, find, read_whole
from .part import BeamOptions, Loaded, Part

_PICTURE = 161


def _pixels(table: Table, nside: int, options: BeamOptions) -> tuple[Array, Array]:
    """The numbers and values of the pixels that were seen, in rising order."""
    explicit = find(table, "pixel")
    if not explicit and 12 * nside**2 > limits.MAP_PIXELS:
        raise InputError(f"a full map at nside {nside} is past the limit of 2048. Write it as a partial map.")
    column = next(column for column in table.columns if column is not explicit)
    values = as_power(read_whole(table, [column.name])[0], options.scale_of_values(column))
    index = read_whole(table, [explicit.name])[0] if explicit else np.arange(len(values))
    if not (np.all((index >= 0) & (index < 12 * nside**2)) and (explicit or len(values) == 12 * nside**2)):
        raise InputError(f"the map's pixels do not match NSIDE = {nside}. Correct the header.")
    seen = np.flatnonzero(np.isfinite(values))
    seen = seen[np.argsort(index[seen], kind="stable")]
    return index[seen].astype(np.int64), values[seen]


def _filled(base: Any, index: Array, values: Array) -> tuple[Array, Array, int]:
    """With small holes on the beam filled from their neighbours."""
    before = len(index)
    for _ in range(4 if before < base.npix() else 0):
        holes = np.setdiff1d(base.neighbors(index[np.abs(values) > 1e-5 * values.max()]), np.append(index, -1))
        if not holes.size:
            break
        at, seen = look_up(index, base.neighbors(holes))
        enclosed = seen.sum(axis=1) >= 6
        means = (values[at] * seen).sum(axis=1)[enclosed] / seen.sum(axis=1)[enclosed]
        where = np.searchsorted(index, holes[enclosed])
        index, values = np.insert(index, where, holes[enclosed]), np.insert(values, where, means)
    core = base.neighbors(index[values > 0.3 * values.max()])
    if not np.isin(core[core >= 0], index).all():
        raise InputError("the beam's core is blank, or cut off. Use a map in which all of the main lobe is seen.")
    return index, values, len(index) - before


def _picture(x: Array, y: Array, values: Array, radius: float) -> Image:
    from scipy.interpolate import griddata

    near = np.flatnonzero(np.hypot(x, y) < 1.6 * radius)
    near = np.random.default_rng(0).permutation(near)[:20_000]
    if len(near) < 16:
        raise InputError("the beam covers only a few pixels. Use a map of higher nside.")
    image = griddata((x[near] / radius, y[near] / radius), values[near], square_grid(1, _PICTURE), "cubic", 0.0)
    return Image.square(image, 2 * radius / (_PICTURE - 1))


def _load(table: Table, options: BeamOptions) -> Loaded:
    nside, ordering = int(table.meta["nside"]), str(table.meta.get("ordering", "")).strip().upper()[:4]
    if ordering not in ("RING", "NEST") or not 1 <= nside <= limits.NSIDE:
        raise InputError("a HEALPix map needs NSIDE, and an ORDERING of RING or NESTED. Correct the header.")
    base = ducc0.healpix.Healpix_Base(nside, ordering)
    index, values, filled = _filled(base, *_pixels(table, nside, options))
    area = 4 * np.pi / base.npix()
    fwhm = 2 * np.sqrt(np.count_nonzero(values > values.max() / 2) * area / np.pi)
    theta0, phi0 = base.pix2ang(index[[values.argmax()]])[0]
    matters = np.abs(values) > 1e-13 * values.max()
    vectors, areas, samples = quadrature(base, index[matters], values[matters])
    if theta0 < fwhm:
        frame, (x, y) = frames.HEALPIX, frames.about_the_axis(vectors)
    else:
        theta, phi = ducc0.healpix.vec2ang(vectors).T
        frame, (x, y) = frames.CELESTIAL, frames.east_and_north(phi, np.pi / 2 - theta, phi0, np.pi / 2 - theta0)
    points = Points(x, y, areas, samples, np.pi / np.sqrt(area))
    notes = [Note("blanks", f"{filled:,} blank pixels were interpolated.")] if filled else []
    if fwhm < 3 * np.sqrt(area):
        text = "the map is undersampled, with under 3 pixels across the FWHM."
        notes.append(Note("undersampled", text, Remedy("Use a higher nside.")))
    return Loaded(points, frame, notes, _picture(x, y, samples, min(3.5 * fwhm, 2.0)))


def parts(table: Table) -> list[Part]:
    is_map = isinstance(table.meta.get("nside"), int) and ("ordering" in table.meta or "pixtype" in table.meta)
    return [Part(table.name, "HEALPix map", partial(_load, table))] if is_map else []
