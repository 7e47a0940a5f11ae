"""The Python interface. Keywords mirror the command line's options, and angles may be astropy quantities."""

import hashlib
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from .beam import model
from .beam.image import Image
from .core import units
from .core.arrays import Array
from .core.errors import InputError, about, listing
from .core.frames import VIEWER
from .evaluation.evaluate import Evaluation, evaluate
from .formats.beams.part import BeamOptions, Loaded
from .formats.beams.weights import weighted
from .formats.scans.options import FOR_LOGS, ScanOptions
from .formats.windows.text import astropy_table
from .present import export
from .present.advice import advice
from .present.polarised import leakage_lines
from .present.summary import verdict
from .study import inputs, options
from .study.build import build_study, scan_fields, with_options
from .study.planes import with_plane_of_its_scans
from .study.record import BeamInput, ScanInput, Study
from .study.stacks import stack_of, with_stacked


@dataclass(frozen=True, repr=False)
class Beam:
    """A beam to hand to `effective_window`."""

    _input: BeamInput

    @property
    def name(self) -> str:
        return self._input.name

    def __repr__(self) -> str:
        return f"<Beam {self.name!r} from {self._input.source}>"


@dataclass(frozen=True, repr=False)
class Scan:
    """A scan log, schedule or summary to hand to `effective_window`, which reads its rows."""

    _inputs: tuple[ScanInput, ...]

    def __repr__(self) -> str:
        return f"<Scan from {listing([entry.source for entry in self._inputs], 3)}>"


class Curves:
    """Each column is an attribute: a read-only array with one value for each ℓ from 0 to ℓ_max."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._export = export.as_export(evaluation)
        self._columns = self._export.curves()
        for values in self._columns.values():
            values.flags.writeable = False

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(f"these curves have no column {name!r}")
        return self._columns[name]

    def __dir__(self) -> list[str]:
        return [*self._columns, "method", "warnings", "advice", "verdict", "table", "write"]

    def __repr__(self) -> str:
        return f"<Curves to ℓ = {self._export.lmax}, method {self.method}, pixel window {self._export.pixel_window}>"

    @property
    def method(self) -> str:
        """Which curve became b2_eff."""
        return self._export.method

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._export.notes

    @property
    def advice(self) -> tuple[str, ...]:
        return tuple(map(str, advice(self._evaluation.result)))

    @property
    def verdict(self) -> str:
        """How far the window holds; and, if it is polarised, the false r and the tolerances."""
        evaluation = self._evaluation
        return " ".join([verdict(evaluation.result, evaluation.risks), *leakage_lines(evaluation)])

    def table(self) -> Any:
        """An astropy Table of every column, with the provenance in its `meta`."""
        return astropy_table(self._export)

    def write(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write the file that `beamstudio export` would."""
        export.write(self._evaluation, Path(path), format)


_READING = ("hdu", *(option.name for option in options.owned_by("beam")))


def _check(keywords: Iterable[str], *owners: str, also: tuple[str, ...] = ()) -> None:
    known = [option.name for owner in owners for option in options.owned_by(owner)]
    options.check_known(keywords, [*known, *also], TypeError)


def _corrected(entry: BeamInput, name: str | None, keywords: dict[str, Any]) -> Beam:
    """The object holds the data that were read, whatever becomes of their file."""
    assert entry.data
    detached = replace(entry, name=name or entry.name, data=replace(entry.data, stamp=None))
    return Beam(with_options(Study((detached,)), keywords).beams[0])


def read_beam(
    path: Any, *, hdu: str | int | None = None, name: str | None = None, stack: bool = False, **keywords: Any
) -> Any:
    """Read a beam file, or a model such as "gauss:10arcmin". With hdu="all", return a list of its beams.

    With stack=True, the file's parts, or a list of files or beams, are maps of one beam.
    Takes the options for reading (`scale`, `invert`, …) and the corrections (`centre`, `baseline`, …).
    Blank pixels are interpolated, with a warning from `effective_window`.
    """
    _check(keywords, "beam", "corrections")
    reading = BeamOptions(**options.converted("beam", keywords))
    if stack:
        maps = [
            each
            for given in _listed(path)
            for each in _listed(
                given if isinstance(given, Beam) else read_beam(given, hdu="all" if hdu is None else hdu, **keywords)
            )
        ]
        return Beam(with_options(Study((stack_of([each._input for each in maps], name),)), keywords).beams[0])
    entries = inputs.beam_inputs(os.fspath(path), [None if hdu is None else str(hdu)], reading)
    beams = [_corrected(entry, name, keywords) for entry in entries]
    return beams if hdu == "all" else beams[0]


def beam_from_array(
    image: Any,
    scale: Any,
    *,
    name: str = "beam",
    values: str | None = None,
    invert: bool = False,
    weights: Any = None,
    **keywords: Any,
) -> Beam:
    """A beam from image[y, x], with y up and x to the right. NaN and masked pixels are blank.

    `weights` are the pixels' inverse variances, or hits.
    """
    _check(keywords, "corrections")
    values = values or ("db" if str(getattr(image, "unit", "")).startswith("dB") else None)
    reading = BeamOptions(**options.converted("beam", {"scale": scale, "values": values, "invert": invert}))
    with about(f"the array {name!r}"):
        if np.iscomplexobj(image):
            raise InputError("it is complex, like a field. Give the power, abs(image)**2.")
        model.check_size(np.shape(image))
        power = model.as_power(
            np.ma.filled(np.ma.asarray(getattr(image, "value", image), float), np.nan), reading.scale_of_values()
        )
    if not reading.scale:
        raise InputError("an array needs the size of its pixel. Give a scale, as in 1.2arcsec.")
    placed = replace(Image.square(power, 1.0), matrix=np.diag(reading.scale.value))
    if weights is not None:
        with about(f"the array {name!r}"):
            placed = cast(Image, weighted(Loaded(placed, VIEWER), "weights", np.asarray(weights, float)).shape)
    digest = hashlib.sha256(np.ascontiguousarray(power).data).hexdigest()
    beam = model.BeamData(name, placed, "array", source=f"array:{power.shape[1]}x{power.shape[0]}", sha256=digest)
    return _corrected(inputs.as_input(beam, reading), name, keywords)


def gaussian_beam(
    fwhm: Any, fwhm_minor: Any = None, angle: Any = "0deg", *, name: str | None = None, **keywords: Any
) -> Beam:
    """An elliptical Gaussian. `angle` turns the first axis counter-clockwise from +y."""
    widths = "x".join(units.as_text(width) for width in (fwhm, fwhm_minor) if width is not None)
    units.angle(units.as_text(fwhm), "FWHM")
    return read_beam(f"gauss:{widths}@{units.as_text(angle)}", name=name, **keywords)


def read_scan(path: str | os.PathLike[str], *, hdu: str | int | None = None, unit: Any = None, **keywords: Any) -> Scan:
    """Open a log, schedule, observation or summary, a folder or pattern of them, or a scan law.

    Rows that are flagged or hold NaN are dropped, with a warning.

    Takes `column` and `select` (dicts, or "role=name" strings), `convention`, `orientation`, `site`,
    `boresight_sign` and `duration`.
    """
    options.check_known(keywords, FOR_LOGS, TypeError)
    reading = ScanOptions(**scan_fields({**keywords, "scan_hdu": hdu, "unit": unit}))
    entries = tuple(inputs.scan_input(source, reading) for source in inputs.scan_sources([os.fspath(path)]))
    for entry in entries:
        inputs.checked_plane(entry)
    return Scan(entries)


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return [value] if isinstance(value, str | os.PathLike | Beam | Scan) else list(value)


def _taken(keywords: dict[str, Any], names: Iterable[str], has_paths: bool) -> dict[str, Any]:
    """Remove and return the keywords that say how to read a path. What is already read cannot use them."""
    return {name: keywords.pop(name) for name in names if has_paths and name in keywords}


def effective_window(beams: Any = None, *, scan: Any = None, **keywords: Any) -> Curves:
    """The curves of one or more beams; or of a saved study, given its path.

    Bad input raises ValueError. Whatever the command line would warn of is issued as a UserWarning.
    """
    beams, logs, study = _listed(beams), _listed(scan), Study()
    unit = keywords.get("unit")
    _taken(keywords, ["unit"], bool(keywords.get("focal_plane")) and all(isinstance(b, Beam) for b in beams))
    reading = _taken(keywords, _READING, any(not isinstance(b, Beam) for b in beams))
    log_reading = _taken(keywords, FOR_LOGS, any(not isinstance(log, Scan) for log in logs))
    _check(
        keywords,
        "study",
        "opening",
        "detectors",
        "polarimeters",
        "corrections",
        also=("detector_table", "detector_column", "polarized"),
    )
    inputs.check_count(len(beams))
    if stack := options.converted("opening", keywords).get("stack"):
        reading.setdefault("hdu", "all")
    for beam in beams:
        if not isinstance(beam, Beam | str | os.PathLike):
            raise TypeError(f"a {type(beam).__name__} is not a beam. Use read_beam, beam_from_array or gaussian_beam.")
        if not isinstance(beam, Beam):
            study = build_study([os.fspath(beam)], reading, study)
        else:
            study = replace(study, beams=(*study.beams, beam._input))
    scans = tuple(
        source for log in logs for source in (log if isinstance(log, Scan) else read_scan(log, **log_reading))._inputs
    )
    study = replace(study, beams=inputs.with_unique_names(study.beams), scans=scans or study.scans)
    study = with_stacked(study, range(len(study.beams))) if stack else study
    study = with_plane_of_its_scans(study) if scans and not keywords.get("focal_plane") else study
    curves = Curves(evaluate(with_options(study, keywords | {"unit": unit})))
    for note in curves.warnings:
        warnings.warn(note, stacklevel=2)
    return curves
