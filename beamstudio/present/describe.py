"""What `beamstudio info` says about a file: what it holds, and how it would be read.

A description is a nested dictionary. Its keys are those of `info --json`, and are a released interface. Its
"readings" are `Reading`s, and all else is plain data.
"""

import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..beam.image import Image
from ..core.errors import InputError
from ..core.notes import by_importance
from ..core.reading import Reading, merge_readings
from ..core.units import ARCMIN, DEGREE
from ..evaluation.cache import running
from ..evaluation.inputs.automatic import with_corrections_chosen, without_advice_taken
from ..evaluation.inputs.detectors import detectors
from ..formats import detector_table, files
from ..formats.beams.part import BeamOptions
from ..formats.identify import identify
from ..formats.mask import is_mask, mask_reading
from ..formats.passbands.reader import passband_names, read_passband
from ..formats.spectrum import read_spectrum
from ..formats.windows.published import parse_column, read_reference
from ..planets.measurement import MeasuredBeam
from ..planets.response import Response
from ..planets.response_diagnostics import first_inaccurate_multipole, response_notes
from ..scan.cross_linking import moment_amplitudes
from ..scan.reduce import reduce_scans
from ..scan.strategy import is_strategy
from ..scan.summary import ScanSummary, SummaryRecipe
from ..study import inputs
from ..study.build import focal_plane_from, scan_log_options, with_options
from ..study.options import convert_options
from ..study.record import BeamInput, Study, is_file
from ..study.stacks import stack_of
from ..study.toml_file import read_study, to_toml

Description = dict[str, Any]

_BEAM_LIMIT_MEANING = "the multipole where a beam's own sampling, noise or map defects take over"
"""The released key "trusted_lmax" is a limit of one input, and not the accuracy of a window."""
_MULTIPOLE_ROUNDING = 1e-6
"""Added before a multipole is truncated, so that a whole number that rounding has left just short is kept."""
_REPORTED_MODES = (1, 2, 4)
"""The moments of f(β) that are listed: those that act on a beam's offset, on its ellipticity, and on Q and U."""


def _with_readings(description: Description, readings: Iterable[Reading | None]) -> Description:
    """Add how the file was read, and the warnings about what was left, even if only polarisation needs it."""
    merged = merge_readings(readings)
    warnings = [str(note) for reading in merged for note in reading.warnings(polarised=False)]
    if_polarised = [str(note) for reading in merged for note in reading.warnings(polarised=True)]
    warnings += [f"in a polarised study, {text}" for text in if_polarised if text not in warnings]
    return description | {"readings": merged, "warnings": [*description.get("warnings", ()), *warnings]}


def _shape_description(measured: MeasuredBeam) -> Description:
    """The fitted Gaussian, the solid angle and the noise; and for a map, its size and what its corrections changed."""
    fit = measured.fit
    description: Description = {
        "fwhm_major_arcmin": fit.major / ARCMIN,
        "fwhm_minor_arcmin": fit.minor / ARCMIN,
        "axis_ratio": fit.axis_ratio,
        "angle_deg": fit.angle / DEGREE,
        "centre_x_arcmin": measured.centre[0] / ARCMIN,
        "centre_y_arcmin": measured.centre[1] / ARCMIN,
        "solid_angle_sr": measured.solid_angle,
        "noise_over_peak": measured.noise,
    }
    if isinstance(measured.beam.shape, Image):
        description["pixels"] = list(measured.image.values.shape[::-1])
        description["pixel_arcmin"] = float(np.sqrt(measured.image.pixel_area) / ARCMIN)
    if measured.solid_angle_changes:
        description["solid_angle_added_by"] = dict(measured.solid_angle_changes)
    if measured.wing_report:
        description["wing_fits"] = measured.wing_report.lines()
    return description


def _describe_beam(request: BeamInput, response: Response, lmax: int) -> Description:
    notes = without_advice_taken(response_notes(response, lmax), (request,))
    beam_limit = first_inaccurate_multipole(response, Study.tolerance)
    return {
        "name": request.name,
        "format": response.measured.beam.kind,
        **_shape_description(response.measured),
        "trusted_lmax": int(beam_limit + _MULTIPOLE_ROUNDING) if np.isfinite(beam_limit) else None,
        "assumed": list(response.measured.beam.assumed),
        "warnings": list(map(str, by_importance(notes, Study.tolerance))),
    }


def _describe_beams(source: str, options: Mapping[str, Any]) -> Description:
    entries = inputs.beam_inputs(source, [options.get("hdu") or "all"], BeamOptions(**convert_options("beam", options)))
    if options.get("stack"):
        entries = [stack_of(entries, files.stem(source))]
    with running():
        request = with_options(Study(tuple(entries)), options)
        study, choices = with_corrections_chosen(request)
        loaded = detectors(study)
    beams = [
        _describe_beam(entry, response, loaded.lmax)
        for entry, response in zip(request.beams, loaded.responses, strict=True)
    ]
    description = {"beams": beams, "trusted_lmax_is": _BEAM_LIMIT_MEANING, "default_lmax": loaded.lmax}
    if choices:
        description["corrections"] = list(map(str, choices))
    maps = [each.data for entry in entries for each in entry.map_inputs if each.data]
    return _with_readings(description, [reading for data in maps for reading in (data.reading, data.weights)])


def _describe_scan(source: str, options: Mapping[str, Any]) -> Description:
    """Unless the scan is already a summary, all its samples are read, to count them and to take their moments."""
    scan = inputs.load_scan(inputs.scan_input(source, scan_log_options(options)))
    if isinstance(scan, ScanSummary):
        summary, description = scan, {"format": "scan summary", "made_for": scan.recipe.describe()}
    else:
        summary, description = reduce_scans([scan], SummaryRecipe()), scan.describe()
    totals: Description = {
        "positions": summary.frame or "none",
        "samples": summary.samples,
        "dropped": dict(summary.dropped),
        "detectors": [name for name in summary.totals if name],
        "moments": {f"|f_{m}|": amplitude for m, amplitude in moment_amplitudes(summary, _REPORTED_MODES).items()},
        "warnings": list(map(str, summary.notes)),
    }
    return _with_readings(description | totals, [getattr(scan, "reading", None)])


def _describe_study(source: str, options: Mapping[str, Any]) -> Description:
    return tomllib.loads(to_toml(read_study(Path(source)), None))


def _describe_window(source: str, options: Mapping[str, Any]) -> Description:
    reference = read_reference(Path(source), [parse_column(entry) for entry in options.get("reference_column") or ()])
    description = {
        "lmin": int(reference.ell[0]),
        "lmax": int(reference.ell[-1]),
        "holds": reference.holds,
        "assumed": [reference.assumed],
        "warnings": list(map(str, reference.notes)),
    }
    return _with_readings(description, [reference.reading])


def _describe_spectrum(source: str) -> Description:
    spectra = read_spectrum(Path(source))
    description = {
        "lmin": int(spectra.ell[0]),
        "lmax": int(spectra.ell[-1]),
        "spectra": [kind.upper() for kind in spectra.power],
        "warnings": list(map(str, spectra.notes)),
    }
    return _with_readings(description, [spectra.reading])


def _describe_focal_plane(source: str, options: Mapping[str, Any]) -> Description:
    """The names of the fields of `Detector` become keys here."""
    fields_by_name, focal_plane = {}, focal_plane_from({**options, "focal_plane": source})
    for detector in focal_plane.detectors:
        fields = {key: value for key, value in detector._asdict().items() if key != "name" and value is not None}
        fields_by_name[detector.name] = fields
    return _with_readings({"detectors": fields_by_name}, [focal_plane.reading])


def _describe_detector_table(source: str, options: Mapping[str, Any]) -> Description:
    assigned = [detector_table.parse_column(entry) for entry in options.get("detector_column") or ()]
    table = detector_table.open_detector_table(Path(source), assigned, polarised=False)
    return _with_readings({"detectors": table.rows}, [table.reading])


def _describe_passbands(source: str, options: Mapping[str, Any]) -> Description:
    """Every band in the file. One that cannot be read becomes a warning, unless none can."""
    path, bands, errors = Path(source), [], []
    for name in passband_names(path):
        try:
            bands.append(read_passband(path, part=name, response=options.get("passband_response")))
        except InputError as error:
            errors.append((name, error))
    if not bands:
        raise errors[0][1]
    described = [
        {
            "name": band.name,
            "centre_ghz": band.centre,
            "width_ghz": band.width,
            "from_ghz": float(band.nu[0]),
            "to_ghz": float(band.nu[-1]),
            "response": band.convention,
        }
        for band in bands
    ]
    warnings = [f"band {name} was not read. {error}" for name, error in errors]
    return _with_readings({"passbands": described, "warnings": warnings}, [band.reading for band in bands])


def _describe_mask(source: str, options: Mapping[str, Any]) -> Description:
    use = "give it with --map-weight. To describe it as a beam, add --values power"
    return _with_readings({"use": use}, [mask_reading(Path(source))])


_DESCRIBERS: dict[str, Callable[[str, Mapping[str, Any]], Description]] = {
    "study": _describe_study,
    "beam": _describe_beams,
    "scan": _describe_scan,
    "window": _describe_window,
    "focal plane": _describe_focal_plane,
    "detectors": _describe_detector_table,
    "passband": _describe_passbands,
    "mask": _describe_mask,
}


def _kind_of_source(source: str, options: Mapping[str, Any]) -> str:
    """A key of `_DESCRIBERS`. An option that assigns columns says what the file is, unless it is a study."""
    if is_file(source):
        kind = identify(Path(source))
    else:
        kind = "scan" if source == "example:scan" or is_strategy(source) else "beam"
    if kind == "study":
        return kind
    if options.get("beam_column"):
        return "beam"
    if options.get("reference_column"):
        kind = "window"
    elif options.get("column"):
        kind = "scan"
    elif kind == "beam" and is_file(source) and not (options.get("values") or options.get("hdu")):
        kind = "mask" if is_mask(Path(source)) else kind
    # A radial profile with no header looks like a window, but only a profile needs a unit of angle.
    if kind == "table" or (kind == "window" and options.get("unit")):
        return "beam"
    return kind


def describe(source: str, options: Mapping[str, Any]) -> Description:
    """Describe an input without computing a window.

    Parameters
    ----------
    source
        A file's path, or a built-in input such as "gauss:10arcmin" or "satellite:planck".
    options
        The options of `beamstudio info`, by their Python names.
    """
    kind = _kind_of_source(source, options)
    try:
        return {"file": source, "kind": kind} | _DESCRIBERS[kind](source, options)
    except InputError as error:
        if kind != "window" or options.get("reference_column"):
            raise
        # Windows and sky spectra are both tables of ℓ, and only their values tell them apart.
        try:
            return {"file": source, "kind": "spectrum"} | _describe_spectrum(source)
        except InputError:
            raise error from None
