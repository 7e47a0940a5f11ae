"""Maps of one detector's moments: QuickPol's polmoments, and litebird_sim's h maps."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import ducc0
import numpy as np

from ...core import limits, progress
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.frames import CONVENTIONS
from ...core.notes import Note, Remedy
from ...scan.cells import Cells
from ...scan.focal_plane import Detector, FocalPlane
from ...scan.moments import ORDERS, ORIENTATION_BINS
from ...scan.pixel import Pixel
from ...scan.summary import Merger, Origin, ScanSummary, SummaryRecipe, Totals
from .. import files
from ..fitsfile import foreign, open_fits
from ..tables.stores import attribute, h5py

_AT_ONCE = 1 << 18
Read = Callable[[slice], Array]
"""Σ e^(imψ) as [m, pixel], from m = 0."""


def _summary(path: Path, read: Read, count: int, nested: bool, convention: str, detector: Detector) -> ScanSummary:
    nside = round(np.sqrt(count / 12))
    if 12 * nside**2 != count or not 1 <= nside <= limits.NSIDE:
        raise InputError(f"its maps have {count:,} pixels, which is no whole HEALPix map. Write them again.")
    m_count, angles = len(read(slice(0, 1))), CONVENTIONS[convention]
    recipe, rings = SummaryRecipe(Pixel.healpix(nside), m_count), ducc0.healpix.Healpix_Base(nside, "RING")
    merger, turns = Merger(recipe, "sky"), np.exp(-1j * angles.zero * np.arange(m_count))
    for first in progress.tracked("Reading the moments", range(0, count, _AT_ONCE)):
        sums = read(slice(first, min(first + _AT_ONCE, count))).T
        seen = np.flatnonzero(sums[:, 0].real > 0)
        sums, pixels = sums[seen] * turns, rings.nest2ring(first + seen) if nested else first + seen
        if not np.all(np.abs(sums) <= 1.001 * sums[:, :1].real):
            raise InputError(
                "its moments are larger than its hits, or not numbers. Check that the two belong together."
            )
        index = rings.ring2nest(pixels) if nside & (nside - 1) == 0 else pixels
        moments, order = np.pad(sums.sum(axis=0), (0, ORDERS - m_count)), np.argsort(index)
        # Fejér's weights keep a rose from so few moments positive.
        rose = np.fft.irfft(moments[:m_count] * (1 - np.arange(m_count) / m_count), ORIENTATION_BINS).clip(0)
        cos2 = float(sums[:, 0].real @ np.sin(rings.pix2ang(pixels)[:, 0]) ** 2)
        totals = {detector.name: Totals(round(moments[0].real), moments, rose, cos2)}
        merger.add(ScanSummary(recipe, "sky", totals, {detector.name: Cells(index[order], sums[order])}))
    summary = merger.result()
    if not summary.totals[detector.name].weight:
        raise InputError("no pixel of it has any hits. Check that it was written in full.")
    return replace(summary, origins=(Origin(str(path), files.checksum(path)[:16]),), plane=FocalPlane((detector,)))


def is_polmoments(path: Path) -> bool:
    return "SUM_COS_1_PSI" in files.head_text(path, 4 * 2880).upper()


def is_hits_of_moments(path: Path) -> bool:
    return "_hits." in path.name and path.with_name(path.name.replace("_hits.", ".")).is_file()


def _of_polmoments(path: Path) -> Detector:
    return Detector(re.sub(r"^polmoments?_", "", files.stem(path)), pol_angle=0.0)


def _of_an_h_map(path: Path, file: Any) -> Detector:
    return Detector(str(attribute(file.attrs.get("det", files.stem(path).removeprefix("h_maps_det_")))))


def plane_of(path: Path) -> FocalPlane | None:
    """Of a moment map, without reading its pixels. Any other file gives None."""
    kind = files.container(path)
    if kind == "hdf5" and is_h_map(path):
        with foreign("HDF5"), h5py().File(files.plain(path), "r") as file:
            return FocalPlane((_of_an_h_map(path, file),))
    return FocalPlane((_of_polmoments(path),)) if kind == "fits" and is_polmoments(path) else None


def read_polmoments(path: Path) -> ScanSummary:
    """They are sums, and their ψ is that of the polarisation."""
    stem = files.stem(path)
    if not (beside := path.with_name(path.name.replace(stem, f"{stem}_hits", 1))).is_file():
        raise InputError(f"its hits, {beside.name}, are not beside it. Put them there.")
    with open_fits(path) as hdus, open_fits(beside) as others:
        table, hits, header = hdus[1].data, others[1].data.field(0).reshape(-1), hdus[1].header
        columns = [table.field(at).reshape(-1) for at in range(len(table.columns) // 2 * 2)]
        nested = [str(file[1].header.get("ORDERING", "RING")).upper().startswith("NEST") for file in (hdus, others)]
        if len(hits) != len(columns[0]) or nested[0] != nested[1]:
            raise InputError(f"it differs from {beside.name} in its pixels. Write the two alike.")

        def read(row_range: slice) -> Array:
            return np.array(
                [
                    hits[row_range],
                    *(c[row_range] + 1j * s[row_range] for c, s in zip(columns[::2], columns[1::2], strict=True)),
                ]
            )

        summary = _summary(path, read, len(hits), nested[0], "healpix", _of_polmoments(path))
    assumed = ("the moments' angles include each detector's γ; with none stated, its beam's up is along that",)
    system = str(header.get("COORDSYS", "")).strip()[:1].upper().replace("Q", "C")
    return replace(summary, assumed=assumed, system=system, included=dict.fromkeys(summary.totals, "pol_angle"))


def is_h_map(path: Path) -> bool:
    with foreign("HDF5"), h5py().File(files.plain(path), "r") as file:
        return "0,0/Re" in file


def read_h_map(path: Path) -> ScanSummary:
    """They are means, of the angle of the detector's own frame. Those that hold the plate's angle are not needed."""
    with foreign("HDF5"), h5py().File(files.plain(path), "r") as file:
        signed = [int(match[1]) for key in file if (match := re.fullmatch(r"(-?\d+),0", key))]
        keys = {abs(n): n for n in sorted(signed) if 0 < abs(n) < limits.CELL_M_COUNT}
        if 2 not in keys:
            raise InputError(
                "it has no map for n = 2 and m = 0, which any beam's ellipticity needs. Write it with one."
            )

        def read(row_range: slice) -> Array:
            hits = file["0,0/Re"][row_range]
            sums = np.zeros((max(keys) + 1, len(hits)), complex)
            sums[0] = hits
            for order, n in keys.items():
                sums[order] = hits * (file[f"{n},0/Re"][row_range] + 1j * np.sign(n) * file[f"{n},0/Im"][row_range])
            return sums

        summary = _summary(path, read, len(file["0,0/Re"]), False, "litebird", _of_an_h_map(path, file))
        system = {"Ecliptic": "E", "Galactic": "G"}.get(attribute(file.attrs.get("coordinate_system")), "")
    lacking = [str(n) for n in range(1, max(*keys, 4) + 1) if n not in keys]
    text = f"it has no map for n = {', '.join(lacking)}, which is taken as 0, as if the scan cancelled it."
    note = Note("moments lacking", text, Remedy("Write it with every n up to 4 or more."), file=str(path))
    included = dict.fromkeys(summary.totals, "turn")
    return replace(summary, system=system, notes=(note,) * bool(lacking), included=included)
