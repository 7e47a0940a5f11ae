"""A scan summary in FITS, as `beamstudio reduce` writes it."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...core.errors import InputError
from ...core.notes import Note
from ...scan.cells import Cells
from ...scan.focal_plane import Detector, FocalPlane
from ...scan.pixel import parse_pixel
from ...scan.summary import Origin, ScanSummary, SummaryRecipe, Totals
from .. import files
from ..fitsfile import open_fits

FORMAT = 1
_KIND = "scan summary"


def is_summary(path: Path) -> bool:
    return f"CONTENT = '{_KIND}'" in files.head_text(path, 2880)


def _as_image(name: str, values: Any) -> Any:
    from astropy.io import fits

    array = np.asarray(values)
    return fits.ImageHDU(np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array, name=name)


def write_summary(path: Path, summary: ScanSummary, inputs: list[str]) -> None:
    from astropy.io import fits

    recipe, totals = summary.recipe, summary.totals.values()
    primary = fits.PrimaryHDU()
    primary.header.update(CONTENT=_KIND, FORMAT=FORMAT, CREATOR=f"beamstudio {__version__}")
    primary.header.update(
        PIXEL=str(recipe.pixel or "none"), CELL=str(recipe.cell or "none"), FRAME=summary.frame or "none"
    )
    primary.header.update(ORDERS=recipe.m_count, OFFORDER=recipe.offset_m_count, LEVEL=summary.level)
    notes = list(map(str, summary.notes))
    about: dict[str, Any] = {
        "detectors": list(summary.totals),
        "dropped": summary.dropped,
        "notes": notes,
        "inputs": inputs,
    }
    about |= {"origins": summary.origins, "assumed": summary.assumed, "system": summary.system}
    if summary.plane:
        about["plane"] = {
            "detectors": summary.plane.detectors,
            "plate": summary.plane.hwp,
            "axis": summary.plane.axis,
        }
    about |= {"members": summary.members, "exposure": summary.exposure}
    about |= {"sensitivity": summary.sensitivity, "included": summary.included}
    about["note_sizes"] = [note.size for note in summary.notes]
    arrays: dict[str, Any] = {"ABOUT": np.frombuffer(json.dumps(about).encode(), np.uint8)}
    for name in ("samples", "moments", "rose", "cos2_dec", *(("offsets", "offset_histogram") * summary.has_offsets)):
        arrays[name.upper()] = [getattr(total, name) for total in totals]
    if summary.cells:
        cells = [summary.cells[name] for name in summary.totals]
        arrays["CELL_COUNTS"] = [len(part.index) for part in cells]
        arrays["CELL_INDEX"] = np.concatenate([part.index for part in cells])
        arrays["CELL_SUMS"] = np.concatenate([part.sums for part in cells])
    with files.replacing(path) as scratch:
        fits.HDUList([primary, *(_as_image(*item) for item in arrays.items())]).writeto(scratch, checksum=True)


def read_summary(path: Path) -> ScanSummary:
    with open_fits(path, maps=False) as hdus:
        header = hdus[0].header
        if header["FORMAT"] > FORMAT:
            raise InputError(
                f"this summary has format {header['FORMAT']}, from a newer beamstudio. Upgrade to read it."
            )
        if any(hdu.verify_datasum() == 0 for hdu in hdus):
            raise InputError("the summary's data do not match their checksum. Copy it, or reduce the logs, again.")

        def array(name: str, kind: Any = float) -> Any:
            data = hdus[name].data
            return data.astype(float).view(complex)[..., 0] if kind is complex else data.astype(kind)

        about = json.loads(hdus["ABOUT"].data.tobytes())
        names, frame = about["detectors"], None if header["FRAME"] == "none" else header["FRAME"]
        recipe = SummaryRecipe(
            parse_pixel(header["CELL"]), header["ORDERS"], parse_pixel(header["PIXEL"]), header["OFFORDER"]
        )
        columns = [array("SAMPLES", int).tolist(), array("MOMENTS", complex), array("ROSE"), array("COS2_DEC")]
        if frame and recipe.pixel and recipe.offset_m_count:
            columns += [array("OFFSETS", complex), array("OFFSET_HISTOGRAM")]
        totals = {name: Totals(*row) for name, *row in zip(names, *columns, strict=True)}
        cells = {}
        if frame and recipe.cell:
            ends = np.cumsum(array("CELL_COUNTS", int))[:-1]
            parts = map(
                Cells, np.split(array("CELL_INDEX", np.int64), ends), np.split(array("CELL_SUMS", complex), ends)
            )
            cells = dict(zip(names, parts, strict=True))
        # No study can change how the logs were read, so a stored note is its words alone, and a kind of its own.
        sizes = about.get("note_sizes", [None] * len(about["notes"]))
        notes = tuple(Note(words, words, size=size) for words, size in zip(about["notes"], sizes, strict=True))
        origins = tuple(Origin(*entry) for entry in about.get("origins", [(name, "") for name in about["inputs"]]))
        dropped, assumed = Counter(about["dropped"]), tuple(about.get("assumed", ()))
        system = about.get("system", "")
        summary = ScanSummary(recipe, frame, totals, cells, header["LEVEL"], dropped, notes, origins, assumed, system)
        if plane := about.get("plane"):
            plane = FocalPlane(tuple(Detector(*row) for row in plane["detectors"]), plane["plate"], plane["axis"])
        members = {name: tuple(groups) for name, groups in about.get("members", {}).items()}
        summary = replace(summary, sensitivity=about.get("sensitivity", {}), included=about.get("included", {}))
        return replace(summary, plane=plane, members=members, exposure=about.get("exposure", {}))
