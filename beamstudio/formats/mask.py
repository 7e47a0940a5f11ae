"""Sky masks in FITS: HEALPix maps, as healpy writes them, or images with a WCS, such as pixell's CAR maps.

A mask's values are the weights that the power-spectrum estimator gives to the map, and are not rescaled. A HEALPix mask
is the first column of its table, full-sky or with a PIXEL column, in the coordinates that COORDSYS names. An image is
the first plane of its HDU. It lies on the sky if its WCS is celestial, and otherwise in the x and y of a flat scan log.
Blank, missing and outside pixels count as 0.

The mask is only sampled at the positions asked for, so a large one is never loaded whole.
"""

from pathlib import Path
from typing import Any

import ducc0
import numpy as np

from ..core import frames, limits, progress, units
from ..core.arrays import Array
from ..core.errors import InputError, errors_about
from ..core.notes import Note, Remedy, about_file
from ..core.reading import Reading, Relevance
from . import files
from .accounting import accounting, assume, leave_column, leave_detail, leave_part, use_column, use_detail, use_part
from .fitsfile import is_table, open_fits
from .tables.fits import fits_table
from .tables.table import Table, find_column

_SYSTEM_OF_LABEL = {
    **dict.fromkeys(("Q", "EQU", "CEL", "ICR", "RA"), "C"),
    **dict.fromkeys(("GAL", "GLON"), "G"),
    **dict.fromkeys(("ECL", "ELON"), "E"),
}
_SUBSAMPLE_OFFSETS = np.array([-0.3, -0.1, 0.1, 0.3])
"""Where a fine mask is sampled along each side of a cell, in cell sizes. More points follow an edge better but cost
more, and points further out could fall in the next cell, since cells need not be square."""
BLANK_ABOVE = 1e29
"""Larger magnitudes mark missing data, as HEALPix's −1.6375e30 does."""
_MAX_NEGATIVE_FRACTION = 1e-3
"""Of the peak. Smoothing leaves a mask with slight negative ringing, while a sky map is as negative as positive."""
_MIN_PLATEAU_AREA = 10 * units.DEGREE**2
_MIN_PLATEAU_FRACTION = 0.2
"""A map is recognised as a mask if it is 1 over this solid angle, and that plateau holds this much of its integral.
Both are judgements: no CMB beam is flat over so wide an area, and a Gaussian's plateau holds a thousandth."""
_SURVEY_NSIDE, _SURVEY_SIDE = 64, 300
"""To recognise a mask, it is sampled at this resolution, or at about this many points along each side of an image."""
_OUTSIDE_THE_IMAGE = -9
"""A pixel index for positions that the projection cannot reach."""
_OTHER_MASK = "it may be another mask, and the first is used"
_SAVE_IT_ALONE = Remedy("Save the one that you want as a file of its own.")


def coordinate_system(label: object) -> str:
    """HEALPix's letter (C, G or E) for a COORDSYS value or a WCS longitude type, or "" if it is not known."""
    text = str(label or "").strip().upper()
    return text if text in frames.SYSTEMS else _SYSTEM_OF_LABEL.get(text, _SYSTEM_OF_LABEL.get(text[:3], ""))


class _HealpixMask:
    def __init__(self, table: Table) -> None:
        nside, ordering = table.meta.get("nside"), str(table.meta.get("ordering", "")).strip().upper()[:4]
        if ordering not in ("RING", "NEST") or not (isinstance(nside, int) and 1 <= nside <= limits.NSIDE):
            raise InputError("a HEALPix mask needs NSIDE, and an ORDERING of RING or NESTED. Correct the header.")
        self._table, self._base = table, ducc0.healpix.Healpix_Base(nside, ordering)
        self.frame, self.system = "sky", coordinate_system(table.meta.get("coordsys"))
        self.pixel_size = np.sqrt(np.pi / 3) / nside
        self._index_column = find_column(table, "pixel")
        self._maps = [column for column in table.columns if column != self._index_column and not column.is_text]
        if not self._maps:
            raise InputError("its HEALPix table has no column of weights. Check that it was written in full.")

    def account(self) -> None:
        use_column(self._table, self._maps[0], "the mask")
        if self._index_column:
            use_column(self._table, self._index_column, "the HEALPix pixel")
            assume("pixels that are not listed have no weight")
        for column in self._maps[1:]:
            leave_column(self._table, column, _OTHER_MASK, Relevance.ALWAYS, _SAVE_IT_ALONE)

    def survey(self) -> tuple[Array, float]:
        """Values from all over the sky, and the solid angle that each stands for."""
        grid = ducc0.healpix.Healpix_Base(_SURVEY_NSIDE, "RING")
        theta, phi = grid.pix2ang(np.arange(grid.npix())).T
        return self.sample(phi, np.pi / 2 - theta), 4 * np.pi / grid.npix()

    def sample(self, lon: Array, lat: Array) -> Array:
        pixels = self._base.ang2pix(np.stack([np.pi / 2 - lat, lon % (2 * np.pi)], axis=1))
        needed_pixels, inverse = np.unique(pixels, return_inverse=True)
        values, first_pixel = np.zeros(len(needed_pixels)), 0
        index_column = self._index_column
        names = [self._maps[0].name, *([index_column.name] if index_column else [])]
        for row_range in progress.track("Reading the mask", self._table.row_ranges()):
            block = self._table.read(row_range, names)[0]
            chunk = block[names[0]]
            if index_column:
                chunk_pixels = block[index_column.name].astype(np.int64)
                _, in_needed, in_chunk = np.intersect1d(needed_pixels, chunk_pixels, return_indices=True)
                values[in_needed] = chunk[in_chunk]
            else:
                low, high = np.searchsorted(needed_pixels, [first_pixel, first_pixel + len(chunk)])
                values[low:high] = chunk[needed_pixels[low:high] - first_pixel]
            first_pixel += len(chunk)
        if not index_column and first_pixel != self._base.npix():
            raise InputError("the mask's pixels do not match its NSIDE. Correct the header.")
        return values[inverse]


class _ImageMask:
    """An image with a celestial WCS, or with linear axes in a unit of angle. It is sampled at the nearest pixel."""

    def __init__(self, hdu: Any, hdu_number: int) -> None:
        from astropy.wcs import WCS

        self._hdu, self._hdu_number, self._wcs = hdu, hdu_number, WCS(hdu.header, naxis=2)
        self.frame = "sky" if self._wcs.has_celestial else "flat"
        self.system = coordinate_system(self._wcs.wcs.lngtyp)
        unit = units.DEGREE if self.frame == "sky" else units.angle_unit(hdu.header.get("CUNIT1"))
        if not unit:
            raise InputError("this image has no WCS to say where it lies. Give a HEALPix or a CAR mask.")
        self._unit, self.pixel_size = unit, unit * np.sqrt(abs(np.linalg.det(self._wcs.pixel_scale_matrix)))

    def account(self) -> None:
        use_part(self._hdu_number, "the mask")
        assume("positions outside the image have no weight")
        if (plane_count := int(np.prod(self._hdu.shape[:-2]))) > 1:
            use_detail("plane 1", "the mask")
            others = "plane 2" if plane_count == 2 else f"planes 2 to {plane_count}"
            leave_detail(others, _OTHER_MASK, Relevance.ALWAYS, _SAVE_IT_ALONE)

    def survey(self) -> tuple[Array, float]:
        """Values from all over the image, and the solid angle that each stands for at its reference point."""
        data = self._hdu.data[(0,) * (len(self._hdu.shape) - 2)]
        row_step, column_step = (max(length // _SURVEY_SIDE, 1) for length in data.shape)
        return np.array(data[::row_step, ::column_step], float), row_step * column_step * self.pixel_size**2

    def sample(self, lon: Array, lat: Array) -> Array:
        data = self._hdu.data[(0,) * (len(self._hdu.shape) - 2)]
        world = np.stack([lat, lon] if self._wcs.wcs.lng == 1 else [lon, lat], axis=1) / self._unit
        column, row = np.nan_to_num(self._wcs.wcs_world2pix(world, 0), nan=_OUTSIDE_THE_IMAGE).T
        if self._wcs.wcs.ctype[0].endswith("CAR"):
            # A CAR map may extend more than 180° from its reference point, so longitudes must wrap.
            column = (column + 0.5) % (360 / abs(self._wcs.pixel_scale_matrix[0, 0])) - 0.5
        column, row = np.floor(column + 0.5).astype(np.intp), np.floor(row + 0.5).astype(np.intp)
        inside = (column >= 0) & (column < data.shape[1]) & (row >= 0) & (row < data.shape[0])
        values = np.zeros(len(lon))
        values[inside] = data[row[inside], column[inside]]
        return values


def _holds_map(hdu: Any) -> bool:
    return "NSIDE" in hdu.header if is_table(hdu) else bool(hdu.is_image and len(hdu.shape) >= 2)


def _find_mask(path: Path, hdus: Any) -> _HealpixMask | _ImageMask:
    for at, hdu in enumerate(hdus):
        if _holds_map(hdu):
            return _HealpixMask(fits_table(path, hdus, at)) if is_table(hdu) else _ImageMask(hdu, at)
    raise InputError("it holds neither a HEALPix map nor an image. Give a mask as one of those, in FITS.")


def check_mask(path: Path) -> None:
    """Raise `InputError` unless the file can be read as a mask."""
    with errors_about(path):
        if files.container_format(path) != "fits":
            raise InputError("a mask must be a HEALPix or a CAR map in FITS. Write it as one.")
        with open_fits(path, maps=False) as hdus:
            _find_mask(path, hdus)


def is_mask(path: Path) -> bool:
    """Whether a map's values are those of a sky mask, and not of a beam: from 0 to 1, with a wide plateau at 1."""
    try:
        check_mask(path)
        with errors_about(path), open_fits(path, maps=False) as hdus:
            values, area = _find_mask(path, hdus).survey()
    except InputError:
        return False
    values, ringing = values[np.abs(values) < BLANK_ABOVE], _MAX_NEGATIVE_FRACTION
    plateau = np.count_nonzero(values > 1 - ringing)
    is_in_range = np.all((values > -ringing) & (values < 1 + ringing))
    return bool(is_in_range and plateau * area > _MIN_PLATEAU_AREA and plateau > _MIN_PLATEAU_FRACTION * values.sum())


def mask_reading(path: Path) -> Reading:
    """Which map of the file is the mask, and which others it holds. Only headers are read."""
    check_mask(path)
    with accounting(path, "mask") as account, open_fits(path, maps=False) as hdus:
        _find_mask(path, hdus).account()
        assume("the values are the weights of the map, not their squares, and blank pixels have no weight")
        for at, hdu in enumerate(hdus):
            if _holds_map(hdu):
                leave_part(at, _OTHER_MASK, Relevance.ALWAYS, _SAVE_IT_ALONE)
            else:
                leave_part(at, "not a map")
        return account.reading()


def mask_notes(path: Path, system: str) -> list[Note]:
    """Warnings about the coordinates of this mask and of a scan in `system` ("C", "G", "E", or "" if unknown)."""
    with errors_about(path), open_fits(path, maps=False) as hdus:
        mask, notes = _find_mask(path, hdus), []
    if system and not mask.system:
        text = f"it names no coordinate system, and is taken to be {frames.SYSTEMS[system]}, like the scan."
        notes.append(Note("mask's coordinates", text, Remedy("Set its COORDSYS to C, G or E.")))
    elif mask.system and not system:
        text = f"the scan names no coordinate system, and is taken to be {frames.SYSTEMS[mask.system]}, like this mask."
        words = (
            "Name the scan log's columns ra and dec, glon and glat, or elon and elat; or set a moment map's COORDSYS."
        )
        notes.append(Note("scan's coordinates", text, Remedy(words)))
    return about_file(str(path), notes)


def mask_in_cells(path: Path, lon: Array, lat: Array, size: float, frame: str, system: str) -> Array:
    """The mask's weight in each cell of a scan summary.

    A mask whose pixels are under half a cell wide gives its rms over 4 × 4 points in the cell, because power is
    weighted by the square of the mask. A coarser mask gives its value at the cell's centre.

    Parameters
    ----------
    lon, lat
        The centres of the cells in radians, with shape (cell,). In a flat frame they are x and y.
    size
        The width of a cell, in radians.
    frame
        "sky" or "flat". The mask must be of the same kind.
    system
        The coordinates of `lon` and `lat`: "C", "G", "E", or "" if unknown. They are rotated to the mask's.

    Returns
    -------
    The weights, with shape (cell,).
    """
    check_mask(path)
    with errors_about(path), open_fits(path, maps=False) as hdus:
        mask = _find_mask(path, hdus)
        if mask.frame != frame:
            where = {"sky": "on the sky", "flat": "in x and y"}
            raise InputError(
                f"this mask is {where[mask.frame]}, but the scan log is {where[frame]}. "
                "Give both in the same kind of coordinates."
            )
        steps = size * _SUBSAMPLE_OFFSETS if mask.pixel_size < size / 2 else np.zeros(1)
        dx, dy = (axis.reshape(-1, 1) for axis in np.meshgrid(steps, steps))
        if frame == "sky":
            lon = (lon + dx / np.maximum(np.cos(lat), size)).ravel()
            lat = (lat + dy).ravel().clip(-np.pi / 2, np.pi / 2)
        else:
            lon, lat = (lon + dx).ravel(), (lat + dy).ravel()
        if system and mask.system and system != mask.system:
            lon, lat = frames.convert_coordinates(lon, lat, system, mask.system)
        values = mask.sample(lon, lat)
        values[~(np.abs(values) < BLANK_ABOVE)] = 0
        if values.min(initial=0) < -_MAX_NEGATIVE_FRACTION * values.max(initial=0):
            raise InputError(
                "it has negative values, so it seems to be a sky map and not a mask. "
                "Give the weights that your power-spectrum estimator uses."
            )
        return np.sqrt((values.reshape(len(dy), -1) ** 2).mean(axis=0))
