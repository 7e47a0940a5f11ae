"""A mask, as a HEALPix map or as an image with a WCS, such as a CAR map. Only the values asked for are kept."""

from pathlib import Path
from typing import Any

import ducc0
import numpy as np

from ..core import frames, limits, progress, units
from ..core.arrays import Array
from ..core.errors import InputError, about, listing
from ..core.notes import Note, Remedy, about_file
from . import files
from .fitsfile import is_table, open_fits
from .tables.fits import fits_table
from .tables.table import Table, find

_LETTERS = {"Q": "C", "EQU": "C", "CEL": "C", "ICR": "C", "RA": "C", "GAL": "G", "GLON": "G", "ECL": "E", "ELON": "E"}


def _system(name: object) -> str:
    text = str(name or "").strip().upper()
    return text if text in frames.SYSTEMS else _LETTERS.get(text, _LETTERS.get(text[:3], ""))


class _HealpixMask:
    def __init__(self, table: Table) -> None:
        nside, ordering = table.meta.get("nside"), str(table.meta.get("ordering", "")).strip().upper()[:4]
        if ordering not in ("RING", "NEST") or not (isinstance(nside, int) and 1 <= nside <= limits.NSIDE):
            raise InputError("a HEALPix mask needs NSIDE, and an ORDERING of RING or NESTED. Correct the header.")
        self._table, self._base = table, ducc0.healpix.Healpix_Base(nside, ordering)
        self.frame, self.system, self.pixel = "sky", _system(table.meta.get("coordsys")), np.sqrt(np.pi / 3) / nside
        self.maps = [column.name for column in table.columns if column != find(table, "pixel")]

    def at(self, lon: Array, lat: Array) -> Array:
        pixels = self._base.ang2pix(np.stack([np.pi / 2 - lat, lon % (2 * np.pi)], axis=1))
        wanted, back = np.unique(pixels, return_inverse=True)
        explicit, values, start = find(self._table, "pixel"), np.zeros(len(wanted)), 0
        names = [self.maps[0], *([explicit.name] if explicit else [])]
        for row_range in progress.tracked("Reading the mask", self._table.row_ranges()):
            block = self._table.read(row_range, names)[0]
            chunk = block[names[0]]
            if explicit:
                _, ours, theirs = np.intersect1d(wanted, block[explicit.name].astype(np.int64), return_indices=True)
                values[ours] = chunk[theirs]
            else:
                low, high = np.searchsorted(wanted, [start, start + len(chunk)])
                values[low:high] = chunk[wanted[low:high] - start]
            start += len(chunk)
        if not explicit and start != self._base.npix():
            raise InputError("the mask's pixels do not match its NSIDE. Correct the header.")
        return values[back]


class _ImageMask:
    """On the sky; or, with linear axes that have a unit of angle, in a log's x and y."""

    def __init__(self, hdu: Any) -> None:
        from astropy.wcs import WCS

        self._hdu, self._wcs = hdu, WCS(hdu.header, naxis=2)
        self.frame = "sky" if self._wcs.has_celestial else "flat"
        self.system = _system(self._wcs.wcs.lngtyp)
        self.maps = [f"plane {at + 1}" for at in range(int(np.prod(hdu.shape[:-2])))]
        unit = units.DEGREE if self.frame == "sky" else units.angle_unit(hdu.header.get("CUNIT1"))
        if not unit:
            raise InputError("this image has no WCS to say where it lies. Give a HEALPix or a CAR mask.")
        self._unit, self.pixel = unit, unit * np.sqrt(abs(np.linalg.det(self._wcs.pixel_scale_matrix)))

    def at(self, lon: Array, lat: Array) -> Array:
        data = self._hdu.data[(0,) * (len(self._hdu.shape) - 2)]
        world = np.stack([lat, lon] if self._wcs.wcs.lng == 1 else [lon, lat], axis=1) / self._unit
        column, row = np.nan_to_num(self._wcs.wcs_world2pix(world, 0), nan=-9).T
        if self._wcs.wcs.ctype[0].endswith("CAR"):
            # A CAR map may reach more than half way round from its reference point.
            column = (column + 0.5) % (360 / abs(self._wcs.pixel_scale_matrix[0, 0])) - 0.5
        column, row = np.floor(column + 0.5).astype(np.intp), np.floor(row + 0.5).astype(np.intp)
        inside = (column >= 0) & (column < data.shape[1]) & (row >= 0) & (row < data.shape[0])
        values = np.zeros(len(lon))
        values[inside] = data[row[inside], column[inside]]
        return values


def _open(path: Path, hdus: Any) -> _HealpixMask | _ImageMask:
    for at, hdu in enumerate(hdus):
        if is_table(hdu) and "NSIDE" in hdu.header:
            return _HealpixMask(fits_table(path, hdus, at))
        if hdu.is_image and len(hdu.shape) >= 2:
            return _ImageMask(hdu)
    raise InputError("it holds neither a HEALPix map nor an image. Give a mask as one of those, in FITS.")


def check_mask(path: Path) -> None:
    with about(path):
        if files.container(path) != "fits":
            raise InputError("a mask must be a HEALPix or a CAR map in FITS. Write it as one.")
        with open_fits(path, maps=False) as hdus:
            _open(path, hdus)


def mask_notes(path: Path, system: str) -> list[Note]:
    """What must be guessed to lay it on a scan in this `system`."""
    with about(path), open_fits(path, maps=False) as hdus:
        mask, notes = _open(path, hdus), []
    if len(mask.maps) > 1:
        text = f"it holds {listing(mask.maps, 4)}, and the first is used."
        notes.append(Note("several masks", text, Remedy("Save the one that you want as a file of its own.")))
    if system and not mask.system:
        text = f"it names no coordinates, and is taken to be {frames.SYSTEMS[system]}, as the scan is."
        notes.append(Note("mask's coordinates", text, Remedy("Set its COORDSYS to C, G or E.")))
    elif mask.system and not system:
        text = f"the scan names no coordinates, and is taken to be {frames.SYSTEMS[mask.system]}, as this mask is."
        words = "Name a log's columns ra and dec, glon and glat, or elon and elat; or set a moment map's COORDSYS."
        notes.append(Note("scan's coordinates", text, Remedy(words)))
    return about_file(str(path), notes)


def mask_in_cells(path: Path, lon: Array, lat: Array, size: float, frame: str, system: str) -> Array:
    """The mask in cells of this size about these centres: its rms, where it is finer. Blanks are 0."""
    check_mask(path)
    with about(path), open_fits(path, maps=False) as hdus:
        mask = _open(path, hdus)
        if mask.frame != frame:
            kinds = {"sky": "on the sky", "flat": "in x and y"}
            raise InputError(f"this mask is {kinds[mask.frame]}, and the log {kinds[frame]}. Give both alike.")
        steps = size * (np.array([-0.3, -0.1, 0.1, 0.3]) if mask.pixel < size / 2 else np.zeros(1))
        across, up = (axis.reshape(-1, 1) for axis in np.meshgrid(steps, steps))
        lon, lat = lon + across / (np.maximum(np.cos(lat), size) if frame == "sky" else 1), lat + up
        lon, lat = lon.ravel(), lat.ravel().clip(-np.pi / 2, np.pi / 2) if frame == "sky" else lat.ravel()
        if system and mask.system and system != mask.system:
            lon, lat = frames.in_system(lon, lat, system, mask.system)
        values = mask.at(lon, lat)
        values[~(np.abs(values) < 1e29)] = 0
        if values.min(initial=0) < -1e-3 * values.max(initial=0):
            raise InputError("it has negative values, so it is a map and no mask. Give the weights of your estimator.")
        return np.sqrt((values.reshape(len(up), -1) ** 2).mean(axis=0))
