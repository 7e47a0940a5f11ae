"""A focal plane's detectors, each with its beam, as those of a study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError, listing
from ..formats import files
from ..formats.beams.part import BeamOptions
from ..formats.scans.recognise import own_reader
from ..scan.focal_plane import Detector, FocalPlane, joined
from .inputs import load_scan, with_unique_names
from .record import BeamInput, ScanInput, Study, is_file

_WEIGHTS = ("weight", "net", "time")


def plane_of_scans(scans: Sequence[ScanInput]) -> FocalPlane | None:
    """The focal plane that observations, moment maps or summaries carry."""

    def has_one(source: str) -> bool:
        try:
            return is_file(source) and own_reader(Path(source), files.container(Path(source))) is not None
        except InputError:
            return False

    return joined([getattr(load_scan(scan), "plane", None) for scan in scans if has_one(scan.source)])


def _as_placed(beam: BeamInput, detector: Detector) -> BeamInput:
    given: dict[str, Any] = {
        name: value for name, value in detector._asdict().items() if value is not None and name != "model"
    }
    cleared: dict[str, Any] = dict.fromkeys(_WEIGHTS) if given.keys() & set(_WEIGHTS) else {}
    return replace(beam, **cleared | given)


def _models(plane: FocalPlane) -> list[BeamInput]:
    if not all(detector.model for detector in plane.detectors):
        raise InputError(
            "the focal plane gives no widths, so it needs a beam. Give one file, or a model such as gauss:10arcmin, "
            "for all its detectors; or a file named after each."
        )
    return [_as_placed(BeamInput(str(own.model), own.name, options=BeamOptions()), own) for own in plane.detectors]


def with_plane(study: Study, plane: FocalPlane) -> Study:
    """Beams go to the detectors of their names.

    A lone beam of another name serves them all, and with none the widths do.
    """
    by_name = {detector.name.casefold(): detector for detector in plane.detectors}
    found = [by_name.get(beam.name.casefold()) or by_name.get((beam.hdu or "").casefold()) for beam in study.beams]
    if not study.beams:
        beams = _models(plane)
    elif len(found) == 1 and found[0] is None:
        beams = [_as_placed(study.beams[0], detector) for detector in plane.detectors]
    elif absent := [beam.name for beam, own in zip(study.beams, found, strict=True) if own is None]:
        raise InputError(
            f"the focal plane has no {listing(absent, 4)}; its detectors are "
            f"{listing([d.name for d in plane.detectors], 6)}. "
            "Name each beam's file or HDU after its detector, or give one beam for all."
        )
    else:
        beams = [_as_placed(beam, own) for beam, own in zip(study.beams, found, strict=True) if own]
    return replace(study, beams=with_unique_names(beams), hwp=study.hwp or plane.plate, boresight_axis=plane.axis)


def with_plane_of_its_scans(study: Study) -> Study:
    """Unless its detectors have their places already, or nothing is known of their beams yet."""
    placed = any(beam.x is not None for beam in study.beams)
    if not (plane := plane_of_scans(study.scans)):
        return study
    names = {detector.name.casefold() for detector in plane.detectors}
    if placed or (
        len(study.beams) > 1 and all(b.pol_angle is not None and b.name.casefold() in names for b in study.beams)
    ):
        return replace(study, hwp=study.hwp or plane.plate)
    return with_plane(study, plane) if study.beams or plane.detectors[0].model else study
