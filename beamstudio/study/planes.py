"""A focal plane's detectors, each with its beam, as those of a study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError, listing
from ..formats import files
from ..formats.scans.recognise import own_reader
from ..scan.focal_plane import Detector, FocalPlane
from ..scan.focal_plane_merge import joined
from .inputs import checked_plane, with_unique_names
from .record import BeamInput, ScanInput, Study, is_file

_WEIGHTS = ("weight", "net", "time")


def plane_of_scans(scans: Sequence[ScanInput]) -> FocalPlane | None:
    """The focal plane that observations, moment maps or summaries carry."""

    def has_one(source: str) -> bool:
        try:
            return is_file(source) and own_reader(Path(source), files.container(Path(source))) is not None
        except InputError:
            return False

    return joined([checked_plane(scan) for scan in scans if has_one(scan.source)])


def plane_of_beams(study: Study) -> FocalPlane | None:
    """The focal plane that a study's detectors stand in, if they all do."""
    if not study.beams or any(beam.x is None for beam in study.beams):
        return None
    return FocalPlane(tuple(beam.as_detector() for beam in study.beams), study.hwp, study.boresight_axis)


def _as_placed(beam: BeamInput, detector: Detector) -> BeamInput:
    """Nothing is left of an earlier focal plane."""
    given: dict[str, Any] = {
        name: value for name, value in detector._asdict().items() if value is not None and name != "model"
    }
    cleared: dict[str, Any] = dict.fromkeys(_WEIGHTS) if given.keys() & set(_WEIGHTS) else {}
    if beam.x is not None and detector.x is not None:
        cleared = dict.fromkeys(Detector._fields[1:-1])
    return replace(beam, **cleared | given)


def _models(plane: FocalPlane) -> list[BeamInput]:
    if not all(detector.model for detector in plane.detectors):
        raise InputError(
            "the focal plane gives no widths, so it needs a beam. Give one file, or a model such as gauss:10arcmin, "
            "for all its detectors; or a file named after each."
        )
    return [
        _as_placed(BeamInput(str(detector.model), detector.name, from_widths=True), detector)
        for detector in plane.detectors
    ]


def _as_before(beams: list[BeamInput], study: Study) -> list[BeamInput]:
    """Each keeps the corrections and the tick of the study's detector of its name.

    A new one is corrected as the first.
    """
    if not study.beams:
        return beams
    known, new = {beam.name.casefold(): beam for beam in study.beams}, replace(study.beams[0], enabled=True)
    before = (known.get(beam.name.casefold(), new) for beam in beams)
    return [
        replace(beam, corrections=earlier.corrections, enabled=earlier.enabled)
        for beam, earlier in zip(beams, before, strict=True)
    ]


def with_plane(study: Study, plane: FocalPlane) -> Study:
    """Beams go to the detectors of their names.

    A lone beam of another name serves them all, and with none the widths do.
    """
    by_name = {detector.name.casefold(): detector for detector in plane.detectors}
    matches = [by_name.get(beam.name.casefold()) or by_name.get((beam.hdu or "").casefold()) for beam in study.beams]
    placed = plane_of_beams(study) is not None
    if all(beam.from_widths for beam in study.beams) and (plane.detectors[0].model or not study.beams):
        beams = _as_before(_models(plane), study)
    elif placed and len(matches) > 1 and len({(beam.source, beam.hdu, beam.maps) for beam in study.beams}) == 1:
        beams = _as_before([_as_placed(study.beams[0], detector) for detector in plane.detectors], study)
    elif len(matches) == 1 and matches[0] is None:
        beams = [_as_placed(study.beams[0], detector) for detector in plane.detectors]
    elif absent := [beam.name for beam, detector in zip(study.beams, matches, strict=True) if detector is None]:
        raise InputError(
            f"the focal plane has no {listing(absent, 4)}; its detectors are "
            f"{listing([d.name for d in plane.detectors], 6)}. "
            "Name each beam's file or HDU after its detector, or give one beam for all."
        )
    else:
        beams = [_as_placed(beam, detector) for beam, detector in zip(study.beams, matches, strict=True) if detector]
    return replace(study, beams=with_unique_names(beams), hwp=study.hwp or plane.hwp, boresight_axis=plane.axis)


def with_plane_of_its_scans(study: Study) -> Study:
    """Unless its detectors have their places already, or nothing is known of their beams yet."""
    placed = any(beam.x is not None for beam in study.beams)
    if not (plane := plane_of_scans(study.scans)):
        return study
    names = {detector.name.casefold() for detector in plane.detectors}
    angled = len(study.beams) > 1 and all(b.pol_angle is not None and b.name.casefold() in names for b in study.beams)
    if placed or (angled and plane.detectors[0].x is None):
        return replace(study, hwp=study.hwp or plane.hwp)
    return with_plane(study, plane) if study.beams or plane.detectors[0].model else study


def without_outdated_nets(study: Study, earlier: Sequence[ScanInput]) -> Study:
    """NETs that came from the `earlier` observations no longer stand for them all, once one differs."""
    before, now = plane_of_scans(earlier), plane_of_scans(study.scans) if earlier else None
    if not (before and now) or now.detectors[0].net is not None:
        return study
    nets = {detector.name.casefold(): detector.net for detector in before.detectors}
    if any(beam.net != nets.get(beam.name.casefold()) or beam.time for beam in study.beams):
        return study
    return replace(study, beams=tuple(replace(beam, net=None) for beam in study.beams))
