"""What a file holds and how it would be read, for `beamstudio info`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..beam.image import Image
from ..core.notes import by_importance
from ..core.units import ARCMIN, DEGREE
from ..evaluation.inputs.detectors import detectors
from ..formats import files
from ..formats.beams.part import BeamOptions
from ..formats.detector_table import read_detector_table
from ..formats.identify import identify
from ..formats.windows.published import parse_column, read_reference
from ..planets.measurement import MeasuredBeam
from ..planets.response_diagnostics import response_notes, trusted_to
from ..scan.reduce import reduce_scans
from ..scan.strategy import is_strategy
from ..scan.summary import ScanSummary, SummaryRecipe
from ..study import inputs
from ..study.build import focal_plane_from, log_options, with_options
from ..study.options import converted
from ..study.record import Study, is_file
from ..study.stacks import stack_of
from ..study.toml_file import read_study, to_toml


def beam_figures(measured: MeasuredBeam) -> dict[str, float]:
    fit = measured.fit
    return {
        "fwhm_major_arcmin": fit.major / ARCMIN,
        "fwhm_minor_arcmin": fit.minor / ARCMIN,
        "axis_ratio": fit.axis_ratio,
        "angle_deg": fit.angle / DEGREE,
        "centre_x_arcmin": measured.centre[0] / ARCMIN,
        "centre_y_arcmin": measured.centre[1] / ARCMIN,
        "solid_angle_sr": measured.solid_angle,
        "noise_over_peak": measured.noise,
    }


def _beams(source: str, values: Mapping[str, Any]) -> dict[str, Any]:
    entries = inputs.beam_inputs(source, [values.get("hdu") or "all"], BeamOptions(**converted("beam", values)))
    entries = [stack_of(entries, files.stem(source))] if values.get("stack") else entries
    loaded = detectors(with_options(Study(tuple(entries)), values))
    beams = []
    for entry, response in zip(entries, loaded.responses, strict=True):
        measured, described = response.measured, {"name": entry.name, "format": response.measured.beam.kind}
        more: dict[str, Any] = dict(beam_figures(measured))
        if isinstance(measured.beam.shape, Image):
            more["pixels"] = list(measured.image.values.shape[::-1])
            more["pixel_arcmin"] = float(np.sqrt(measured.image.pixel_area) / ARCMIN)
        if measured.changes:
            more["solid_angle_added_by"] = dict(measured.changes)
        trusted = trusted_to(response, Study.tolerance)
        more |= {
            "trusted_lmax": int(trusted + 1e-6) if np.isfinite(trusted) else None,
            "assumed": list(measured.beam.assumed),
            "warnings": list(map(str, by_importance(response_notes(response, loaded.lmax), Study.tolerance))),
        }
        beams.append(described | more)
    return {"beams": beams, "default_lmax": loaded.lmax}


def _scan(source: str, values: Mapping[str, Any]) -> dict[str, Any]:
    options = log_options(values)
    scan = inputs.load_scan(inputs.scan_input(source, options))
    if isinstance(scan, ScanSummary):
        summary, described = scan, {"format": "scan summary", "made_for": scan.recipe.describe()}
    else:
        summary, described = reduce_scans([scan], SummaryRecipe()), scan.describe()
    moments = sum(total.moments[:5] for total in summary.totals.values())
    return described | {
        "positions": summary.frame or "none",
        "samples": summary.samples,
        "dropped": dict(summary.dropped),
        "detectors": [name for name in summary.totals if name],
        "moments": {f"|f_{m}|": float(abs(moments[m] / moments[0])) for m in (1, 2, 4)},  # type: ignore[index]
        "warnings": list(map(str, summary.notes)),
    }


def describe(source: str, values: Mapping[str, Any]) -> dict[str, Any]:
    path = Path(source)
    kind = identify(path) if is_file(source) else "scan" if source == "example:scan" or is_strategy(source) else "beam"
    if values.get("column") and kind != "study":
        kind = "scan"
    if values.get("reference_column") and kind != "study":
        kind = "window"
    if kind == "table" or (kind == "window" and values.get("unit")) or (values.get("beam_column") and kind != "study"):
        kind = "beam"
    described: dict[str, Any] = {"file": source, "kind": kind}
    if kind == "study":
        return described | tomllib.loads(to_toml(read_study(path), None))
    if kind == "window":
        reference = read_reference(path, [parse_column(entry) for entry in values.get("reference_column") or ()])
        described |= {"lmin": int(reference.ell[0]), "lmax": int(reference.ell[-1]), "holds": reference.holds}
        return described | {"assumed": [reference.assumed], "warnings": list(map(str, reference.notes))}
    if kind == "focal plane":
        plane = focal_plane_from({**values, "focal_plane": source})
        rows = (
            {key: value for key, value in detector._asdict().items() if value is not None}
            for detector in plane.detectors
        )
        return described | {"detectors": {row.pop("name"): row for row in rows}}
    if kind == "detectors":
        return described | {"detectors": read_detector_table(path)}
    return described | (_scan if kind == "scan" else _beams)(source, values)
