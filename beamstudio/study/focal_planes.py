"""Applying a focal plane to a study: matching beams to detectors, and copying their offsets, angles and weights.

docs/guides/focal-planes.md gives the rules as a user sees them.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError, listing
from ..formats import files
from ..formats.scans.readers import dedicated_reader
from ..scan.focal_plane import Detector, FocalPlane
from ..scan.focal_plane_merge import merge_focal_planes
from .channels import with_listed_channels
from .inputs import probe_scan, with_unique_names
from .record import BeamInput, ScanInput, Study, is_file
from .tracking import with_copied_file

_WEIGHT_FIELDS = ("weight", "net", "time")


def focal_plane_of_scans(scans: Sequence[ScanInput]) -> FocalPlane | None:
    """The merged focal plane stored in the scans' own files (observations, moment maps or summaries), if any."""

    def may_hold_focal_plane(source: str) -> bool:
        try:
            return is_file(source) and dedicated_reader(Path(source), files.container_format(Path(source))) is not None
        except InputError:
            return False

    return merge_focal_planes([probe_scan(scan) for scan in scans if may_hold_focal_plane(scan.source)])


def focal_plane_of_study(study: Study) -> FocalPlane | None:
    """The focal plane that a study's detectors form, or None unless every one has an offset."""
    if not study.beams or any(beam.x is None for beam in study.beams):
        return None
    return FocalPlane(tuple(beam.as_detector() for beam in study.beams), study.hwp, study.boresight_axis)


def _with_detector_values(beam: BeamInput, detector: Detector) -> BeamInput:
    """Give a beam the name and values of a focal-plane detector, clearing any that an earlier focal plane gave it."""
    given: dict[str, Any] = {
        name: value for name, value in detector._asdict().items() if value is not None and name != "model"
    }
    cleared: dict[str, Any] = dict.fromkeys(_WEIGHT_FIELDS) if given.keys() & set(_WEIGHT_FIELDS) else {}
    if beam.x is not None and detector.x is not None:
        cleared = dict.fromkeys(Detector._fields[1:-1])
    return replace(beam, **cleared | given)


def _gaussian_beams(focal_plane: FocalPlane) -> list[BeamInput]:
    if not all(detector.model for detector in focal_plane.detectors):
        raise InputError(
            "the focal plane gives no widths, so it needs a beam. Give one file, or a model such as gauss:10arcmin, "
            "for all its detectors; or a file named after each."
        )
    return [
        _with_detector_values(BeamInput(str(detector.model), detector.name, from_widths=True), detector)
        for detector in focal_plane.detectors
    ]


def _with_earlier_settings(beams: list[BeamInput], study: Study) -> list[BeamInput]:
    """Copy `corrections`, `band` and `enabled` from the study's detector of the same name.

    A detector that is new to the study is enabled, and gets the corrections of the study's first.
    """
    if not study.beams:
        return beams
    by_name, default = {beam.name.casefold(): beam for beam in study.beams}, replace(study.beams[0], enabled=True)
    counterparts = (by_name.get(beam.name.casefold(), default) for beam in beams)
    return [
        replace(beam, corrections=earlier.corrections, enabled=earlier.enabled, band=earlier.band)
        for beam, earlier in zip(beams, counterparts, strict=True)
    ]


def with_focal_plane(study: Study, focal_plane: FocalPlane) -> Study:
    """Give a study the detectors of a focal plane.

    With no beams, or only Gaussians from an earlier focal plane, each detector gets a Gaussian of its listed width.
    A single beam that matches no detector is used for all of them. Otherwise each beam is matched to a detector by its
    name or HDU, and detectors with no beam are left out.
    """
    by_name = {detector.name.casefold(): detector for detector in focal_plane.detectors}
    matches = [by_name.get(beam.name.casefold()) or by_name.get((beam.hdu or "").casefold()) for beam in study.beams]
    has_offsets = focal_plane_of_study(study) is not None
    share_one_beam = (
        has_offsets and len(matches) > 1 and len({(beam.source, beam.hdu, beam.maps) for beam in study.beams}) == 1
    )
    if all(beam.from_widths for beam in study.beams) and (focal_plane.detectors[0].model or not study.beams):
        beams = _with_earlier_settings(_gaussian_beams(focal_plane), study)
    elif share_one_beam:
        beams = _with_earlier_settings(
            [_with_detector_values(study.beams[0], detector) for detector in focal_plane.detectors], study
        )
    elif len(matches) == 1 and matches[0] is None:
        beams = [_with_detector_values(study.beams[0], detector) for detector in focal_plane.detectors]
    elif absent := [beam.name for beam, detector in zip(study.beams, matches, strict=True) if detector is None]:
        raise InputError(
            f"the focal plane has no {listing(absent, 4)}; its detectors are "
            f"{listing([d.name for d in focal_plane.detectors], 6)}. "
            "Name each beam's file or HDU after its detector, or give one beam for all."
        )
    else:
        beams = [
            _with_detector_values(beam, detector)
            for beam, detector in zip(study.beams, matches, strict=True)
            if detector
        ]
    study = replace(
        study, beams=with_unique_names(beams), hwp=study.hwp or focal_plane.hwp, boresight_axis=focal_plane.axis
    )
    study = with_listed_channels(study, focal_plane.bands, focal_plane.passbands)
    return with_copied_file(study, focal_plane.reading)


def _has_offsets_of(study: Study, focal_plane: FocalPlane) -> bool:
    """Whether every detector of the study has exactly the offset and frame that this focal plane gives it."""
    frames = {detector.name: (detector.x, detector.y, detector.turn) for detector in focal_plane.detectors}
    return all(beam.turn is not None and frames.get(beam.name) == (beam.x, beam.y, beam.turn) for beam in study.beams)


def with_focal_plane_from_scans(study: Study) -> Study:
    """Apply the focal plane that the study's scans hold, if any.

    If the detectors already have offsets, or already have the angles that are all it would add, only its HWP is taken,
    and the frame of its offsets if they are the study's own and the study does not record it.
    It is not applied if there are neither beams nor widths to make them from.
    """
    has_offsets = any(beam.x is not None for beam in study.beams)
    if not (focal_plane := focal_plane_of_scans(study.scans)):
        return study
    names = {detector.name.casefold() for detector in focal_plane.detectors}
    has_angles = len(study.beams) > 1 and all(
        b.pol_angle is not None and b.name.casefold() in names for b in study.beams
    )
    if has_offsets or (has_angles and focal_plane.detectors[0].x is None):
        axis = study.boresight_axis or (focal_plane.axis if _has_offsets_of(study, focal_plane) else "")
        if not any(beam.channel for beam in study.beams):
            study = with_listed_channels(study, focal_plane.bands, focal_plane.passbands)
        return replace(study, hwp=study.hwp or focal_plane.hwp, boresight_axis=axis)
    return with_focal_plane(study, focal_plane) if study.beams or focal_plane.detectors[0].model else study


def without_outdated_nets(study: Study, earlier: Sequence[ScanInput]) -> Study:
    """Clear NETs that were copied from the `earlier` observations, if newly added ones have different NETs.

    Each observation is then weighted by its own NETs. NETs or times that the user set are kept.
    """
    before = focal_plane_of_scans(earlier)
    now = focal_plane_of_scans(study.scans) if earlier else None
    # A merged focal plane has no NETs if its observations disagree on them.
    if not (before and now) or now.detectors[0].net is not None:
        return study
    nets = {detector.name.casefold(): detector.net for detector in before.detectors}
    if any(beam.net != nets.get(beam.name.casefold()) or beam.time for beam in study.beams):
        return study
    return replace(study, beams=tuple(replace(beam, net=None) for beam in study.beams))
