"""A map's noise weights from a second file: the one that --weight-file names, or that the map maker wrote beside it.

The weights have the map's pixels. There is one plane for all the Stokes maps; one for each of T, Q and U; or the
(3, 3) inverse covariance of each pixel, of which only the upper triangle is read, since sotodlib leaves the rest zero.
"""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.reading import Reading
from .. import files
from ..accounting import accounting, assume, leave_part, use_part
from ..fitsfile import guard_parser, open_fits
from ..tables.fits import hdu_name
from .fits_image import AUXILIARY_MAP_NAME
from .weights import as_inverse_variance, missing_weights_error

FITS_SUFFIX = re.compile(r"\.(fits?|fts)(\.gz)?$", re.IGNORECASE)
MAP_FOLDER, _WEIGHT_FOLDER = "map", "weight"
"""The sister folders of the Simons Observatory's small telescopes."""
_WEIGHT_ENDINGS = {"_solved": "_weights", "_stack": "_stack_ivar"}
"""How the names of a map and of its weights end, for its large telescope."""
_GRID_KEYWORDS = ("CRPIX1", "CRPIX2", "CDELT1", "CDELT2")
_GRID_TOLERANCE = 1e-5
"""Fractional. It allows for a header that was written in single precision."""
_SINGULAR_DETERMINANT = 1e-6
"""Of the product of a pixel's diagonal weights. Below this, the determinant is the rounding of single precision."""
_ADVICE = "Give the right file with --weight-file, or go without by --weight-file none."


class FileWeights(NamedTuple):
    """The inverse variances of T, Q and U, each with shape (row, column); and what was made of their file."""

    planes: tuple[Array, Array, Array]
    reading: Reading


def find_weight_file(source: str) -> str | None:
    """The absolute path of the weights that a Simons Observatory map maker wrote for this map, if they exist."""
    path = Path(os.path.abspath(source))
    if not (suffix := FITS_SUFFIX.search(path.name)):
        return None
    stem = path.name[: suffix.start()]
    stems = [path.parent / (stem.removesuffix(old) + new) for old, new in _WEIGHT_ENDINGS.items() if stem.endswith(old)]
    if path.parent.name == MAP_FOLDER:
        stems.append(path.parent.parent / _WEIGHT_FOLDER / stem)
    candidates = (f"{each}{ending}" for each in stems for ending in (suffix[0], ".fits", ".fits.gz"))
    return next(filter(os.path.isfile, candidates), None)


def _marginal_weights(matrix: Array) -> list[Array]:
    """1/(W⁻¹)_ii for T, Q and U, from the upper triangle of each pixel's inverse covariance W, as (3, 3, row, column).

    Where W is singular, T keeps its diagonal weight and Q and U have none.
    """
    tt, tq, tu, qq, qu, uu = (np.asarray(matrix[index], float) for index in zip(*np.triu_indices(3), strict=True))
    cofactors = qq * uu - qu**2, tt * uu - tu**2, tt * qq - tq**2
    determinant = tt * cofactors[0] - tq * (tq * uu - qu * tu) + tu * (tq * qu - qq * tu)
    is_regular = determinant > _SINGULAR_DETERMINANT * tt * qq * uu
    with np.errstate(divide="ignore", invalid="ignore"):
        t, q, u = (np.where(is_regular, determinant / cofactor, 0.0) for cofactor in cofactors)
    return [np.where(is_regular, t, tt), q, u]


def _check_grid(header: Any, map_path: Path) -> None:
    if files.container_format(map_path) != "fits":
        return
    with open_fits(map_path) as hdus:
        grids = [hdu.header for hdu in hdus if hdu.is_image and hdu.shape]
    for key in _GRID_KEYWORDS:
        stated = [grid[key] for grid in grids if isinstance(grid.get(key), int | float)]
        is_comparable = stated and isinstance(header.get(key), int | float)
        if is_comparable and not np.isclose(stated, header[key], rtol=_GRID_TOLERANCE, atol=0).any():
            cause = f"its {key} is {header[key]:g}, and that of the map {map_path.name} is {stated[0]:g}."
            raise InputError(f"{cause} {_ADVICE}", "weight_file")


def _stored_values(path: Path, map_path: Path, hdu: str | None) -> tuple[str, Array]:
    """The name and values of the HDU `hdu`; or by default of the first that is named like weights, or of the first."""
    if (kind := files.container_format(path)) == "npy":
        use_part("", "the weights")
        with guard_parser("NumPy"):
            return "", np.load(files.unpacked_path(path))
    if kind != "fits":
        raise InputError(f"a weight file must be a FITS image or a NumPy array. {_ADVICE}", "weight_file")
    with open_fits(path) as hdus:
        names = {index: hdu_name(hdus, index) for index, each in enumerate(hdus) if each.is_image and each.shape}
        if not names:
            raise InputError(f"it holds no image, and so no weights. {_ADVICE}", "weight_file")
        if hdu:
            matches = [index for index, name in names.items() if hdu.casefold() in (name.casefold(), str(index))]
        else:
            matches = [index for index, name in names.items() if AUXILIARY_MAP_NAME.fullmatch(name)] or list(names)
        if not matches:
            raise missing_weights_error(str(hdu), list(names.values()))
        use_part(matches[0], "the weights")
        leave_part("", "not chosen by --weight-hdu")
        _check_grid(hdus[matches[0]].header, map_path)
        return names[matches[0]], np.array(hdus[matches[0]].data)


def read_weight_file(path: Path, map_path: Path, shape: tuple[int, ...], hdu: str | None = None) -> FileWeights:
    """Read the weights of the map in `map_path`, which has this `shape` (row, column).

    Errors and variances are told by the name of the HDU, or else by the last word of the file's name.
    """
    with accounting(path, "weight map") as account:
        if path.exists() and path.samefile(map_path):
            raise InputError("this is the map itself. Name the part with its weights by --weight-hdu.", "weight_file")
        name, values = _stored_values(path, map_path, hdu)
        values = values.squeeze()
        if values.shape not in (shape, (3, *shape), (3, 3, *shape)) or values.dtype.kind not in "fiub":
            cause = f"the weights have shape {values.shape}, and the map {map_path.name} has {shape} pixels."
            raise InputError(f"{cause} {_ADVICE}", "weight_file")
        if values.ndim == 4:
            planes, meaning = _marginal_weights(values), "the upper triangle of each pixel's inverse covariance"
        else:
            labels = (name, re.split(r"[_ .-]", files.stem(path))[-1].upper())
            weights, meaning = as_inverse_variance(next(filter(AUXILIARY_MAP_NAME.fullmatch, labels), ""), values)
            planes = list(np.broadcast_to(weights, (3, *shape)))
        if np.any((values[0, 0] if values.ndim == 4 else values) < 0) or not np.any(planes[0] > 0):
            raise InputError(f"it is negative or all zero, so it holds no weights. {_ADVICE}", "weight_file")
        assume(f"it holds {meaning}" + (", for T, Q and U" if values.ndim > 2 else ""))
        t, q, u = (plane if np.any(plane > 0) else planes[0] for plane in planes)
        return FileWeights((t, q, u), account.reading())
