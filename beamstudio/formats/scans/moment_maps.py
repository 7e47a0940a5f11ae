"""HEALPix maps of one detector's orientation moments Σ e^(imψ): QuickPol's polmoments and litebird_sim's h maps.

These files already hold sums over the samples in each pixel, so they are read straight into a `ScanSummary`.

**QuickPol polmoments.** `polmoments_NAME.fits` is a HEALPix table, in RING or NESTED order, whose columns are
Σ cos mψ and Σ sin mψ for m = 1, 2, … The hit counts are in `polmoments_NAME_hits.fits`. ψ is in HEALPix's convention
(β = 180° − ψ), and includes the detector's polarisation angle.

**litebird_sim h maps.** `h_maps_det_NAME.h5` has a group "n,m" for each map, with datasets `Re` and `Im` in RING order.
They are the means of e^(i(nψ + mχ)), where χ is the half-wave plate's angle, except that "0,0" holds the hit counts.
Only the maps with m = 0 are read, and their n is our azimuthal mode m. ψ is in litebird_sim's convention
(β = 90° − ψ). It includes the rotation of the detector's frame, but not its polarisation angle.
"""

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
from ...scan.all_pixels import keeps_all_pixels
from ...scan.cells import Cells
from ...scan.focal_plane import Detector, FocalPlane
from ...scan.moments import ORIENTATION_BINS, TOTAL_M_COUNT
from ...scan.pixel import Pixel
from ...scan.summary import Origin, ScanSummary, SummaryMerger, SummaryRecipe, Totals
from .. import files
from ..accounting import assume, leave_part, use_detail, use_part
from ..fitsfile import open_fits
from ..tables.names import best_match
from ..tables.stores import decode_attribute, open_hdf5

_PIXELS_AT_ONCE = 1 << 18
"""A memory budget: 4 MiB of complex numbers for each m."""
_MAX_MOMENT_OVER_HITS = 1.001
"""|Σ e^(imψ)| cannot exceed the number of hits. The margin is for rounding in single precision."""
_POLMOMENTS_HEADER_BYTES = 4 * 2880
"""Four FITS blocks: the empty primary header, and the start of the table's header with its column names."""
_EXPECTED_M_MAX = 4
"""h maps that lack any mode up to this one bring a warning. Ellipticity (m = 2) and polarisation (spin 2) sum to 4."""

MomentReader = Callable[[slice], Array]
"""Reads Σ e^(imψ) for a slice of the pixels, with shape (m, pixel). The row m = 0 holds the hit counts."""


def _orientation_histogram(moments: Array) -> Array:
    """An approximate histogram of β, for display, from its first few moments Σ e^(−imβ).

    The Fourier series is tapered with Fejér's weights 1 − m/M, for M moments, which stop it from ringing below zero.
    """
    fejer_weights = 1 - np.arange(len(moments)) / len(moments)
    return np.fft.irfft(moments * fejer_weights, ORIENTATION_BINS).clip(0)


def _summarise_moment_maps(
    path: Path, read: MomentReader, pixel_count: int, detector: Detector, *, nested: bool, convention: str
) -> ScanSummary:
    """Convert one detector's maps of Σ e^(imψ) to a summary, whose cells are the pixels that have hits.

    A summary holds Σ e^(−imβ). Both formats have β = β₀ − ψ, so Σ e^(−imβ) = e^(−imβ₀) Σ e^(imψ).

    Parameters
    ----------
    nested
        Whether the maps are in NESTED order.
    convention
        The key of `frames.CONVENTIONS` that gives β₀. Its ψ must run opposite to β.
    """
    nside = round(np.sqrt(pixel_count / 12))
    if 12 * nside**2 != pixel_count or not 1 <= nside <= limits.NSIDE:
        raise InputError(f"its maps have {pixel_count:,} pixels, which is not a full HEALPix map. Write them again.")
    nside_is_power_of_two = nside & (nside - 1) == 0
    healpix = ducc0.healpix.Healpix_Base(nside, "RING")
    m_count = len(read(slice(0, 1)))
    phases = np.exp(-1j * CONVENTIONS[convention].zero * np.arange(m_count))
    recipe = SummaryRecipe(Pixel.healpix(nside), m_count, all_pixels=keeps_all_pixels())
    merger = SummaryMerger(recipe, "sky")
    for start in progress.track("Reading the moments", range(0, pixel_count, _PIXELS_AT_ONCE)):
        psi_sums = read(slice(start, min(start + _PIXELS_AT_ONCE, pixel_count))).T
        observed = np.flatnonzero(psi_sums[:, 0].real > 0)
        beta_sums = psi_sums[observed] * phases
        hits = beta_sums[:, 0].real
        if not np.all(np.abs(beta_sums) <= _MAX_MOMENT_OVER_HITS * hits[:, None]):
            raise InputError(
                "its moments are larger than its hits, or not numbers. Check that the two belong together."
            )
        ring_pixels = healpix.nest2ring(start + observed) if nested else start + observed
        # A summary numbers its cells in NESTED order wherever that exists, and keeps them sorted.
        cell_index = healpix.ring2nest(ring_pixels) if nside_is_power_of_two else ring_pixels
        by_index = np.argsort(cell_index)
        cells = Cells(cell_index[by_index], beta_sums[by_index])

        moments = beta_sums.sum(axis=0)
        cos2_dec = float(hits @ np.sin(healpix.pix2ang(ring_pixels)[:, 0]) ** 2)
        padded_moments = np.pad(moments, (0, TOTAL_M_COUNT - m_count))
        totals = Totals(round(moments[0].real), padded_moments, _orientation_histogram(moments), cos2_dec)
        merger.add(ScanSummary(recipe, "sky", {detector.name: totals}, {detector.name: cells}))
    summary = merger.result()
    if not summary.totals[detector.name].weight:
        raise InputError("no pixel of it has any hits. Check that it was written in full.")
    return replace(summary, origins=(Origin(str(path), files.checksum(path)[:16]),), plane=FocalPlane((detector,)))


def is_polmoments(path: Path) -> bool:
    """Whether a FITS file has the first column of QuickPol's polmoments."""
    return "SUM_COS_1_PSI" in files.head_text(path, _POLMOMENTS_HEADER_BYTES).upper()


def is_polmoments_hits(path: Path) -> bool:
    """Whether a file is named as the hit counts of another in its folder, and so is not a scan by itself."""
    return "_hits." in path.name and path.with_name(path.name.replace("_hits.", ".")).is_file()


def _polmoments_detector(path: Path) -> Detector:
    return Detector(re.sub(r"^polmoments?_", "", files.stem(path)), pol_angle=0.0)


def _is_nested(hdus: Any) -> bool:
    return str(hdus[1].header.get("ORDERING", "RING")).upper().startswith("NEST")


def _moment_column_names(names: list[str]) -> list[str]:
    """The columns Σ cos mψ and Σ sin mψ for m = 1, 2, …, as far as the file has both, whatever their order in it."""
    ordered: list[str] = []
    for m in range(1, limits.CELL_M_COUNT):
        cos, sin = (best_match(names, [f"sum{function}{m}psi"]) for function in ("cos", "sin"))
        if cos is None or sin is None:
            break
        ordered += [names[cos], names[sin]]
        use_part(1, f"Σ cos {m}ψ", column=names[cos])
        use_part(1, f"Σ sin {m}ψ", column=names[sin])
    if not ordered:
        raise InputError("it lacks the column SUM_COS_1_PSI or SUM_SIN_1_PSI. Write it with both, for each m from 1.")
    return ordered


def read_polmoments(path: Path) -> ScanSummary:
    """Read QuickPol's polmoments, with the file of hit counts that belongs to them."""
    stem = files.stem(path)
    hits_path = path.with_name(path.name.replace(stem, f"{stem}_hits", 1))
    if not hits_path.is_file():
        raise InputError(f"its hits, {hits_path.name}, are not beside it. Put them there.")
    with open_fits(path) as hdus, open_fits(hits_path) as hits_hdus:
        table, header, hits = hdus[1].data, hdus[1].header, hits_hdus[1].data.field(0).reshape(-1)
        columns = [table.field(name).reshape(-1) for name in _moment_column_names(list(table.columns.names))]
        use_detail(f"the first column of {hits_path.name}", "hits")
        if "ORDERING" not in header:
            assume("its pixels are in RING order")
        if len(hits) != len(columns[0]) or _is_nested(hdus) != _is_nested(hits_hdus):
            raise InputError(f"it differs from {hits_path.name} in its nside or ordering. Write both in the same way.")

        def read(pixels: slice) -> Array:
            cosines_and_sines = zip(columns[::2], columns[1::2], strict=True)
            return np.array([hits[pixels], *(cos[pixels] + 1j * sin[pixels] for cos, sin in cosines_and_sines)])

        summary = _summarise_moment_maps(
            path, read, len(hits), _polmoments_detector(path), nested=_is_nested(hdus), convention="healpix"
        )
    assumption = (
        "the moments include each detector's polarisation angle γ; "
        "if no γ is given, the beam's up direction is taken to lie along its polarisation"
    )
    assume(f"ψ runs {CONVENTIONS['healpix'].runs}", assumption)
    # COORDSYS is C (celestial) or Q for equatorial coordinates.
    system = str(header.get("COORDSYS", "")).strip()[:1].upper().replace("Q", "C")
    notes = _missing_mode_notes(path, list(range(1, len(columns) // 2 + 1)))
    included = dict.fromkeys(summary.totals, "pol_angle")
    return replace(summary, assumed=(assumption,), system=system, notes=notes, included=included)


def is_h_map(path: Path) -> bool:
    """Whether an HDF5 file has the hit counts of litebird_sim's h maps."""
    with open_hdf5(path) as file:
        return "0,0/Re" in file


def _h_map_detector(path: Path, file: Any) -> Detector:
    return Detector(str(decode_attribute(file.attrs.get("det", files.stem(path).removeprefix("h_maps_det_")))))


def _missing_mode_notes(path: Path, modes: list[int]) -> tuple[Note, ...]:
    missing = [str(n) for n in range(1, max(*modes, _EXPECTED_M_MAX) + 1) if n not in modes]
    if not missing:
        return ()
    text = f"it has no map for n = {', '.join(missing)}. Each missing moment is set to 0, as if the scan cancelled it."
    remedy = Remedy(f"Write it with every n up to {_EXPECTED_M_MAX} or more.")
    return (Note("missing moments", text, remedy, file=str(path)),)


def _account_for_h_maps(file: Any, used_n: list[int]) -> None:
    for n in used_n:
        for part in ("Re", "Im"):
            if f"{n},0/{part}" not in file:
                raise InputError(f"its map for n = {n} and m = 0 has no dataset {part}. Write it again.")
            use_part(f"{n},0/{part}", f"the mean of e^({n}iψ)")
    use_part("0,0", "hits")
    assume(f"ψ runs {CONVENTIONS['litebird'].runs}", "its pixels are in RING order")
    for key in file:
        if (match := re.fullmatch(r"(-?\d+),(-?\d+)", key)) and key != "0,0":
            n, m = map(int, match.groups())
            if m:
                leave_part(key, "a moment of the half-wave plate's angle, which does not rotate the beam")
            elif n not in used_n:
                leave_part(key, "the conjugate of another map" if -n in used_n else "beyond the highest mode kept")


def read_h_map(path: Path) -> ScanSummary:
    """Read litebird_sim's h maps. A mode stored only as −n is conjugated, and an absent one is zero, with a warning."""
    with open_hdf5(path) as file:
        stored_n = sorted(int(match[1]) for key in file if (match := re.fullmatch(r"(-?\d+),0", key)))
        n_by_mode = {abs(n): n for n in stored_n if 0 < abs(n) < limits.CELL_M_COUNT}
        if 2 not in n_by_mode:
            raise InputError(
                "it has no map for n = 2 and m = 0, which any beam's ellipticity needs. Write it with one."
            )

        _account_for_h_maps(file, list(n_by_mode.values()))

        def read(pixels: slice) -> Array:
            hits = file["0,0/Re"][pixels]
            sums = np.zeros((max(n_by_mode) + 1, len(hits)), complex)
            sums[0] = hits
            for m, n in n_by_mode.items():
                sums[m] = hits * (file[f"{n},0/Re"][pixels] + 1j * np.sign(n) * file[f"{n},0/Im"][pixels])
            return sums

        summary = _summarise_moment_maps(
            path, read, len(file["0,0/Re"]), _h_map_detector(path, file), nested=False, convention="litebird"
        )
        system = {"Ecliptic": "E", "Galactic": "G"}.get(decode_attribute(file.attrs.get("coordinate_system")), "")
    notes = _missing_mode_notes(path, list(n_by_mode))
    return replace(summary, system=system, notes=notes, included=dict.fromkeys(summary.totals, "turn"))


def moment_map_focal_plane(path: Path) -> FocalPlane | None:
    """The one-detector focal plane of a moment map, without reading its pixels. Any other file gives None."""
    container = files.container_format(path)
    if container == "hdf5" and is_h_map(path):
        with open_hdf5(path) as file:
            return FocalPlane((_h_map_detector(path, file),))
    if container == "fits" and is_polmoments(path):
        return FocalPlane((_polmoments_detector(path),))
    return None
