"""Reconciling a study's detectors with what its scan files say about them.

Observation files hold a focal plane of their own, which may disagree with the study's. Moment maps (QuickPol's
polmoments and litebird_sim's h maps) hold sums of e^(imβ) whose angles include a rotation for each detector, which has
to be removed.
"""

import re

import numpy as np

from ...core.errors import listing
from ...core.notes import Note, Remedy
from ...core.units import DEGREE
from ...scan.focal_plane import Detector, FocalPlane
from ...scan.focal_plane_merge import describe_differences
from ...scan.summary import ScanSummary, subtract_angles
from ...study.record import BeamInput
from ..cache import slow_stage, stage
from .detectors import Beams

_MAX_FRAME_ROTATION = 10 * DEGREE
"""Detectors whose mean orientations differ by more are taken to have different frames. A judgement: it lies above the
few degrees that offsets across a focal plane give, and below the 45° or 90° between typical detector frames."""
_MIN_SCAN_CORRELATION = 0.5
"""Two detectors' m = 2 moments must be this well correlated for their relative phase to mean a rotation. A judgement:
lower values warn of detectors that merely scan differently, and higher ones miss real rotations."""
_PLANCK_NAME = re.compile(r"(LFI|HFI)?[-_ ]?(\d{2}[MS]|\d{3}[-_]\d[ab]?)", re.IGNORECASE)
"""Planck's detectors, such as LFI27M and 143-1a."""


@stage
def unknown_spin_axis_notes(beams: Beams, axis: str) -> list[Note]:
    """For a study with a scan strategy: warn if its focal plane may be litebird_sim's, saved by release 2.0.

    That release did not record the origin of such a focal plane. It gave every detector an offset, a rotated frame and
    a polarisation efficiency, which it otherwise did only for Planck's.
    """
    has_own_frames = all(None not in (beam.x, beam.turn, beam.pol_efficiency) for beam in beams)
    if axis or not has_own_frames or not any(beam.x or beam.y for beam in beams):
        return []
    if any(_PLANCK_NAME.fullmatch(beam.name) for beam in beams):
        return []
    text = (
        "the study does not record where its focal plane came from, so the spin axis is taken to be towards +y. "
        "If it came from a litebird_sim observation, that is wrong by 180°."
    )
    remedy = Remedy(
        "Give that observation as --focal-plane. If the spin axis is towards +y, "
        'put boresight_axis = "up" at the top of the study file.',
        focal_plane=...,
    )
    return [Note("unknown spin axis", text, remedy)]


@stage
def overridden_focal_plane_notes(beams: Beams, hwp: bool, focal_plane: FocalPlane) -> list[Note]:
    """Warn if the study and its scan's focal plane disagree, as when a saved study is given another observation.

    A difference in the beams' geometry is an error of unknown size. Any other is only reported.
    """
    detectors = tuple(beam.as_detector()._replace(model=beam.source if beam.from_widths else None) for beam in beams)
    geometry_fields = ("x", "y", "turn", "model")
    all_fields = (*geometry_fields, "pol_angle", "pol_efficiency", "net")
    disagreements = describe_differences(FocalPlane(detectors, hwp), focal_plane, all_fields)
    if not disagreements:
        return []
    size = None if describe_differences(FocalPlane(detectors, focal_plane.hwp), focal_plane, geometry_fields) else 0
    text = f"the study and its scan's own focal plane disagree on {disagreements}. The study's values are used."
    return [Note("overridden focal plane", text, Remedy("To use the scan's values, start a new study."), size)]


@stage
def overridden_net_notes(beams: Beams | tuple[Detector, ...], summary: ScanSummary) -> list[Note]:
    """Warn if a single NET for each detector overrides NETs that vary between the observations."""
    nets_vary = summary.sensitivity and summary.plane and summary.plane.detectors[0].net is None
    if not (nets_vary and any(beam.net is not None for beam in beams)):
        return []
    text = "the observations' NETs vary, but each detector's weight fraction comes from the one NET given for it."
    return [Note("overridden NETs", text, Remedy("To use the observations' own NETs, give none.", net=...), size=0)]


@stage
def _beams_of_groups(beams: Beams, included: tuple[tuple[str, str], ...]) -> list[tuple[str, str, BeamInput]]:
    """For each detector's moment maps: their name, the `BeamInput` field whose angle they include, and the beam."""
    by_name = {beam.hdu.casefold(): beam for beam in beams if beam.hdu} | {beam.name.casefold(): beam for beam in beams}
    return [(group, field, by_name[group.casefold()]) for group, field in included if group.casefold() in by_name]


@slow_stage
def _derotated_summary(summary: ScanSummary, angles: tuple[tuple[str, float], ...]) -> ScanSummary:
    return subtract_angles(summary, dict(angles))


@slow_stage
def _rotated_groups(summary: ScanSummary, groups: tuple[str, ...]) -> list[str]:
    """The groups whose orientations are rotated from the first group's, in the cells that both observe.

    A rotation by α multiplies each cell's m = 2 moment by a phase of 2α. So |α| is half the phase of the two groups'
    inner product over cells.
    """

    def rotation(group: str) -> float:
        reference, other = summary.cells[groups[0]], summary.cells[group]
        _, reference_rows, rows = np.intersect1d(reference.index, other.index, assume_unique=True, return_indices=True)
        reference_moments, moments = reference.sums[reference_rows, 2], other.sums[rows, 2]
        product = np.vdot(reference_moments, moments)
        if abs(product) > _MIN_SCAN_CORRELATION * np.linalg.norm(reference_moments) * np.linalg.norm(moments):
            return abs(float(np.angle(product))) / 2
        return 0.0

    return [group for group in groups[1:] if rotation(group) > _MAX_FRAME_ROTATION]


def _unknown_frame_notes(summary: ScanSummary, groups: list[tuple[str, str, BeamInput]]) -> list[Note]:
    """Warn where moment maps include an angle that the study does not give, and the result depends on it."""
    polmoment_beams = [beam for _, field, beam in groups if field == "pol_angle"]
    if any(beam.corrections.has_time_constant for beam in polmoment_beams) and not any(
        beam.pol_angle for beam in polmoment_beams
    ):
        text = (
            "polmoments files do not record the scan direction. "
            "Each detector's time constant is applied along its polarisation direction instead."
        )
        return [
            Note(
                "unknown scan direction",
                text,
                Remedy("Give each polarisation angle γ, with --pol-angles or --focal-plane.", pol_angles=...),
            )
        ]
    frameless_groups = tuple(
        group
        for group, field, beam in groups
        if field == "turn" and beam.turn is None and (beam.pol_angle is not None or beam.corrections.has_time_constant)
    )
    if len(frameless_groups) > 1 and summary.cells and (rotated_groups := _rotated_groups(summary, frameless_groups)):
        text = (
            f"the h maps of {listing(rotated_groups, 4)} are rotated from those of {frameless_groups[0]}. "
            "Their angles include the rotation of each detector's own frame. "
            "Its polarisation angle γ, beam and scan direction are taken relative to that frame."
        )
        return [
            Note(
                "unknown detector frames",
                text,
                Remedy("Save a study of one observation, and give it these maps as --scan."),
            )
        ]
    return []


def rotate_to_focal_plane_frame(beams: Beams, summary: ScanSummary) -> tuple[ScanSummary, list[Note]]:
    """Remove from each detector's moment maps the angle that they include, where the study gives that angle.

    That is γ for polmoments, and the rotation of the detector's frame for h maps. Other summaries are unchanged.
    """
    if not summary.included:
        return summary, []
    groups = _beams_of_groups(beams, tuple(summary.included.items()))
    angles = tuple((group, angle * DEGREE) for group, field, beam in groups if (angle := getattr(beam, field)))
    return _derotated_summary(summary, angles) if angles else summary, _unknown_frame_notes(summary, groups)
