"""What a scan's files say of its detectors, beside what the study says."""

from dataclasses import replace

import numpy as np

from ...core.errors import listing
from ...core.notes import Note, Remedy
from ...core.units import DEGREE
from ...scan.focal_plane import Detector, FocalPlane
from ...scan.focal_plane_merge import differences
from ...scan.summary import ScanSummary, rotated_back
from ...study.record import BeamInput
from ..cache import slow_stage, stage
from .detectors import Beams

_TWISTED = 10 * DEGREE


@stage
def overruled_plane(beams: Beams, hwp: bool, plane: FocalPlane) -> list[Note]:
    """A saved study keeps its detectors when it is given another observation."""
    ours = (beam.as_detector()._replace(model=beam.source if beam.from_widths else None) for beam in beams)
    of_the_beams, others = ("x", "y", "turn", "model"), ("pol_angle", "pol_efficiency", "net")
    stated = FocalPlane(tuple(ours), plane.hwp)
    unlike = differences(replace(stated, hwp=hwp), plane, (*of_the_beams, *others))
    size = None if differences(stated, plane, of_the_beams) else 0
    text = f"the study and its scan's own focal plane disagree on {unlike}. The study's values are used."
    return [Note("overruled plane", text, Remedy("For the scan's, start a new study."), size)] if unlike else []


@stage
def overruled_nets(beams: Beams | tuple[Detector, ...], summary: ScanSummary) -> list[Note]:
    varying = summary.sensitivity and summary.plane and summary.plane.detectors[0].net is None
    text = "the observations' NETs vary, but each detector's share comes from the one NET that is stated for it."
    stated = any(beam.net is not None for beam in beams)
    return [Note("overruled NETs", text, Remedy("For theirs, state none.", net=...), size=0)] * bool(varying and stated)


@stage
def _of_each_group(beams: Beams, included: tuple[tuple[str, str], ...]) -> list[tuple[str, str, BeamInput]]:
    by_name = {beam.hdu.casefold(): beam for beam in beams if beam.hdu} | {beam.name.casefold(): beam for beam in beams}
    return [(group, field, by_name[group.casefold()]) for group, field in included if group.casefold() in by_name]


@slow_stage
def _turned_back(summary: ScanSummary, angles: tuple[tuple[str, float], ...]) -> ScanSummary:
    return rotated_back(summary, dict(angles))


@slow_stage
def _twisted(summary: ScanSummary, groups: tuple[str, ...]) -> list[str]:
    """Those whose angles stand off from the first's, in the cells that they share."""

    def twist(group: str) -> float:
        first, other = summary.cells[groups[0]], summary.cells[group]
        _, ours, theirs = np.intersect1d(first.index, other.index, assume_unique=True, return_indices=True)
        a, b = first.sums[ours, 2], other.sums[theirs, 2]
        # Detectors that scan unlike each other say nothing of their frames.
        alike = abs(product := np.vdot(a, b)) > 0.5 * np.linalg.norm(a) * np.linalg.norm(b)
        return abs(float(np.angle(product))) / 2 * alike

    return [group for group in groups[1:] if twist(group) > _TWISTED]


def _unknown_frames(summary: ScanSummary, groups: list[tuple[str, str, BeamInput]]) -> list[Note]:
    along = [beam for _, field, beam in groups if field == "pol_angle"]
    if any(beam.corrections.has_lag for beam in along) and not any(beam.pol_angle for beam in along):
        text = "polmoments do not hold the direction of the sweep, so each detector is smeared along its polarisation."
        return [
            Note("unknown sweep", text, Remedy("State each γ, with --pol-angles or --focal-plane.", pol_angles=...))
        ]
    unturned = tuple(
        group
        for group, field, beam in groups
        if field == "turn" and beam.turn is None and (beam.pol_angle is not None or beam.corrections.has_lag)
    )
    if len(unturned) > 1 and summary.cells and (twisted := _twisted(summary, unturned)):
        text = (
            f"the h maps of {listing(twisted, 4)} are turned from those of {unturned[0]}. They hold the turn of each "
            "detector's own frame, and its γ, beam and sweep are taken from that frame."
        )
        return [Note("own frames", text, Remedy("Save a study of one observation, and give it these maps as --scan."))]
    return []


def in_the_focal_planes_frame(beams: Beams, summary: ScanSummary) -> tuple[ScanSummary, list[Note]]:
    """Moment maps are turned back by the angle that they include, where the study states it."""
    if not summary.included:
        return summary, []
    groups = _of_each_group(beams, tuple(summary.included.items()))
    angles = tuple((group, angle * DEGREE) for group, field, beam in groups if (angle := getattr(beam, field)))
    return _turned_back(summary, angles) if angles else summary, _unknown_frames(summary, groups)
