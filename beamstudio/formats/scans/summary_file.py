"""The FITS file in which `beamstudio reduce` stores a `ScanSummary`.

The names of the keywords, HDUs and JSON keys are a released format, and stay fixed when the code's names change.
β is the IAU position angle, and w is a sample's weight. A *group* is a set of samples that is summed separately: those
of one detector, of one focal-plane offset, or of the boresight.

The primary header has CONTENT = 'scan summary', FORMAT and CREATOR, and says what was summed:

=========  =====================================================================================
PIXEL      the map's pixel, or "none"
CELL       the cell in which moments are summed, or "none"
FRAME      "sky", "flat", or "none" if the samples have no positions
ORDERS     the number of azimuthal modes m kept in each cell
OFFORDER   the number of modes m kept jointly with the samples' offsets in their pixels
LEVEL      cells are kept for only one tile of the map in 2^LEVEL
ALLPIX     optional: true if every cell is to be kept when it is read or merged; earlier releases ignore it
=========  =====================================================================================

Each further HDU is an image. Shapes are numpy's, and a complex array has a last axis of its real and imaginary parts.

================  ====================  =====================================================================
ABOUT             (byte,)               JSON: the groups' names, the inputs, the warnings and the focal plane
SAMPLES           (group,)              the number of samples
MOMENTS           (group, m, 2)         Σ w e^(−imβ)
ROSE              (group, bin)          Σ w in bins of β: the orientation distribution
COS2_DEC          (group,)              Σ w cos²(dec)
OFFSETS           (group, m, a, b, 2)   optional: Σ w e^(−imβ) T_a(u) T_b(v), with Chebyshev's polynomials T
OFFSET_HISTOGRAM  (group, v, u)         optional: Σ w in bins of the offset (u, v) within a pixel
CELL_COUNTS       (group,)              optional: how many of the following cells belong to each group
CELL_INDEX        (cell,)               optional: each cell's number
CELL_SUMS         (cell, m, 2)          optional: Σ w e^(−imβ) in each cell
================  ====================  =====================================================================

Format 2 adds two keys to ABOUT, for warnings that only a polarised study is given: "unused_if_polarised" and
"hwp_columns". Its focal plane may also have "channels" and "passbands". A summary that has neither warning, and at most
one channel, is written as format 1, so that earlier releases can read it.
"""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ...core.reading import Relevance
from ...scan.cells import Cells
from ...scan.focal_plane import Detector, FocalPlane
from ...scan.pixel import parse_pixel
from ...scan.samples import HwpColumn
from ...scan.summary import Origin, ScanSummary, SummaryRecipe, Totals
from .. import files
from ..accounting import assume, leave_detail, use_part
from ..fitsfile import open_fits
from ..output import atomic_write
from .old_summaries import REDUCED_BY_1_0, release_1_0_notes

FORMAT = 2
"""The latest version of the layout. A file with a higher number is refused."""
_CONTENT = "scan summary"
_FITS_BLOCK_BYTES = 2880
_HDUS = (
    *("ABOUT", "SAMPLES", "MOMENTS", "ROSE", "COS2_DEC"),
    *("OFFSETS", "OFFSET_HISTOGRAM", "CELL_COUNTS", "CELL_INDEX", "CELL_SUMS"),
)


def is_summary(path: Path) -> bool:
    """Whether a FITS file's primary header says that it is a scan summary."""
    return f"CONTENT = '{_CONTENT}'" in files.head_text(path, _FITS_BLOCK_BYTES)


def _notes_to_store(summary: ScanSummary) -> list[Note]:
    """The summary's warnings, and those of its inputs' readings. The one about 1.0 is made afresh on each reading."""
    unused = [note for reading in summary.input_readings for note in reading.warnings(polarised=False)]
    return [note for note in dict.fromkeys([*summary.notes, *unused]) if note.kind != REDUCED_BY_1_0]


def _polarised_metadata(summary: ScanSummary) -> dict[str, Any]:
    """The keys of format 2, or nothing if both would be empty."""
    unused = [
        (f"{entry.item} in {Path(reading.source).name}", entry.reason, entry.remedy.words)
        for reading in summary.input_readings
        for entry in reading.unused
        if entry.relevance is Relevance.IF_POLARISED
    ]
    return {"unused_if_polarised": unused, "hwp_columns": summary.hwp_columns} if unused or summary.hwp_columns else {}


def _primary_keywords(summary: ScanSummary) -> dict[str, Any]:
    recipe, channels = summary.recipe, set(summary.plane.bands.values() if summary.plane else ())
    return {
        "CONTENT": _CONTENT,
        "FORMAT": FORMAT if _polarised_metadata(summary) or len(channels) > 1 else 1,
        "CREATOR": f"beamstudio {__version__}",
        "PIXEL": str(recipe.pixel or "none"),
        "CELL": str(recipe.cell or "none"),
        "FRAME": summary.frame or "none",
        "ORDERS": recipe.m_count,
        "OFFORDER": recipe.offset_m_count,
        "LEVEL": summary.level,
        **({"ALLPIX": True} if recipe.all_pixels else {}),
    }


def _metadata(summary: ScanSummary, inputs: list[str]) -> dict[str, Any]:
    """The contents of ABOUT. Each `Origin` and `Detector` is stored as a list, so their fields' order is fixed too."""
    notes = _notes_to_store(summary)
    metadata: dict[str, Any] = {
        "detectors": list(summary.totals),
        "dropped": summary.dropped,
        "notes": list(map(str, notes)),
        "inputs": inputs,
        "origins": summary.origins,
        "assumed": summary.assumed,
        "system": summary.system,
    }
    if focal_plane := summary.plane:
        metadata["plane"] = {"detectors": focal_plane.detectors, "plate": focal_plane.hwp, "axis": focal_plane.axis}
        listed = {"channels": focal_plane.bands, "passbands": focal_plane.passbands}
        metadata["plane"] |= {key: dict(by_name) for key, by_name in listed.items() if by_name}
    return metadata | {
        "members": summary.members,
        "exposure": summary.exposure,
        "sensitivity": summary.sensitivity,
        "included": summary.included,
        "note_sizes": [note.size for note in notes],
        **_polarised_metadata(summary),
    }


def _arrays_by_hdu(summary: ScanSummary) -> dict[str, Any]:
    totals = summary.totals.values()
    arrays: dict[str, Any] = {
        "SAMPLES": [total.samples for total in totals],
        "MOMENTS": [total.moments for total in totals],
        "ROSE": [total.orientation_histogram for total in totals],
        "COS2_DEC": [total.cos2_dec for total in totals],
    }
    if summary.has_offsets:
        arrays["OFFSETS"] = [total.offsets for total in totals]
        arrays["OFFSET_HISTOGRAM"] = [total.offset_histogram for total in totals]
    if summary.cells:
        group_cells = [summary.cells[name] for name in summary.totals]
        arrays["CELL_COUNTS"] = [len(cells.index) for cells in group_cells]
        arrays["CELL_INDEX"] = np.concatenate([cells.index for cells in group_cells])
        arrays["CELL_SUMS"] = np.concatenate([cells.sums for cells in group_cells])
    return arrays


def _image_hdu(name: str, values: Any) -> Any:
    from astropy.io import fits

    array = np.asarray(values)
    return fits.ImageHDU(np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array, name=name)


def write_summary(path: Path, summary: ScanSummary, inputs: list[str]) -> None:
    """Write a summary with FITS checksums. `inputs` describe the files that it was made from."""
    from astropy.io import fits

    primary = fits.PrimaryHDU()
    primary.header.update(_primary_keywords(summary))
    json_bytes = np.frombuffer(json.dumps(_metadata(summary, inputs)).encode(), np.uint8)
    arrays = {"ABOUT": json_bytes, **_arrays_by_hdu(summary)}
    with atomic_write(path) as scratch:
        images = [_image_hdu(name, values) for name, values in arrays.items()]
        fits.HDUList([primary, *images]).writeto(scratch, checksum=True)


def _read_array(hdus: Any, name: str, dtype: Any = float) -> Array:
    data: Array = hdus[name].data
    return data.astype(float).view(complex)[..., 0] if dtype is complex else data.astype(dtype)


def _read_totals(hdus: Any, groups: list[str], has_offsets: bool) -> dict[str, Totals]:
    fields = [
        _read_array(hdus, "SAMPLES", int).tolist(),
        _read_array(hdus, "MOMENTS", complex),
        _read_array(hdus, "ROSE"),
        _read_array(hdus, "COS2_DEC"),
    ]
    if has_offsets:
        fields += [_read_array(hdus, "OFFSETS", complex), _read_array(hdus, "OFFSET_HISTOGRAM")]
    return {group: Totals(*values) for group, *values in zip(groups, *fields, strict=True)}


def _read_cells(hdus: Any, groups: list[str]) -> dict[str, Cells]:
    boundaries = np.cumsum(_read_array(hdus, "CELL_COUNTS", int))[:-1]
    indices = np.split(_read_array(hdus, "CELL_INDEX", np.int64), boundaries)
    sums = np.split(_read_array(hdus, "CELL_SUMS", complex), boundaries)
    return dict(zip(groups, map(Cells, indices, sums), strict=True))


def _stored_notes(metadata: dict[str, Any]) -> tuple[Note, ...]:
    """Warnings from the time of the reduction. No option can change them now, so they have text but no remedy.

    Each is its own kind, so that none is merged with another.
    """
    sizes = metadata.get("note_sizes", [None] * len(metadata["notes"]))
    return tuple(Note(text, text, size=size) for text, size in zip(metadata["notes"], sizes, strict=True))


def _stored_focal_plane(metadata: dict[str, Any]) -> FocalPlane | None:
    if not (stored := metadata.get("plane")):
        return None
    detectors = tuple(Detector(*fields) for fields in stored["detectors"])
    return FocalPlane(
        detectors, stored["plate"], stored["axis"], None, stored.get("channels", {}), stored.get("passbands", {})
    )


def read_summary(path: Path) -> ScanSummary:
    """Read a summary and verify its checksums. JSON keys that files from earlier releases lack are optional."""
    with open_fits(path, maps=False) as hdus:
        header = hdus[0].header
        if header["FORMAT"] > FORMAT:
            raise InputError(
                f"this summary has format {header['FORMAT']}, from a newer beamstudio. Upgrade to read it."
            )
        if any(hdu.verify_datasum() == 0 for hdu in hdus):
            raise InputError("the summary's data do not match their checksum. Copy it, or reduce the logs, again.")
        metadata = json.loads(hdus["ABOUT"].data.tobytes())
        groups = metadata["detectors"]
        frame = None if header["FRAME"] == "none" else header["FRAME"]
        recipe = SummaryRecipe(
            parse_pixel(header["CELL"]),
            header["ORDERS"],
            parse_pixel(header["PIXEL"]),
            header["OFFORDER"],
            bool(header.get("ALLPIX")),
        )
        origins = metadata.get("origins", [(name, "") for name in metadata["inputs"]])
        summary = ScanSummary(
            recipe,
            frame,
            totals=_read_totals(hdus, groups, has_offsets=bool(frame and recipe.pixel and recipe.offset_m_count)),
            cells=_read_cells(hdus, groups) if frame and recipe.cell else {},
            level=header["LEVEL"],
            dropped=Counter(metadata["dropped"]),
            notes=_stored_notes(metadata),
            origins=tuple(Origin(*fields) for fields in origins),
            assumed=tuple(metadata.get("assumed", ())),
            system=metadata.get("system", ""),
            plane=_stored_focal_plane(metadata),
            members={name: tuple(its_groups) for name, its_groups in metadata.get("members", {}).items()},
            exposure=metadata.get("exposure", {}),
            sensitivity=metadata.get("sensitivity", {}),
            included=metadata.get("included", {}),
            hwp_columns=tuple(HwpColumn(*fields) for fields in metadata.get("hwp_columns", ())),
        )
        for index, hdu in enumerate(hdus):
            if hdu.name in _HDUS:
                use_part(index, "part of a scan summary")
    assume(*summary.assumed)
    for item, reason, remedy in metadata.get("unused_if_polarised", ()):
        leave_detail(item, reason, Relevance.IF_POLARISED, Remedy(remedy))
    return replace(summary, notes=summary.notes + release_1_0_notes(path, summary))
