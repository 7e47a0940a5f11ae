"""Turning boresight pointing into the pointing of each detector, from its focal-plane offset.

Computing every detector's pointing is slow for a large focal plane, so nearby detectors may share one offset. This is
the project's own approximation; see docs/theory/local-window.md.
"""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from ...core import limits
from ...core.errors import InputError, errors_about, listing
from ...core.notes import Note, Remedy, about_file, gathered
from ...formats.scans.log import ScanLog
from ...scan.focal_plane import MAX_SHARED_OFFSETS, OffsetPointing, SharedOffset, group_by_offset
from ...scan.focal_plane_merge import NEGLIGIBLE_ANGLE_DEG
from ...scan.pixel import Pixel
from ...scan.samples import ALL_DETECTORS, Source
from ...scan.schedule import SCHEDULE_CELL
from ...scan.spin_axis import spin_axis_angle
from ...scan.strategy import TOWARDS_SPIN_AXIS, ScanStrategy, strategy_cell, strategy_cell_notes
from ...scan.summary import ScanSummary
from ...study.record import ScanInput

_NEGLIGIBLE_OFFSET_DEGREES = 0.5
"""Within this offset, giving a detector the boresight's orientation brings no warning. The error in β is up to about
offset × tan(dec), so under 1° for |dec| < 60°."""
_MAX_UNSHARED_SAMPLES = 4_000_000
"""Every offset gets its own pointing if offsets × samples is within this. It is a time budget: 10⁷ samples take about
1.5 s to summarise (docs/reference/performance.md)."""
Scans = Sequence[Source | ScanSummary]
DetectorOffsets = tuple[tuple[str, float, float], ...]
"""Each detector's name, and its offset in degrees."""


def _outdated_summary_notes(scans: Scans, entries: Sequence[ScanInput], offsets: DetectorOffsets) -> Iterator[Note]:
    """Warn of each scan summary that was reduced with other offsets than the study's, or with them rotated."""
    study_offsets = {name.casefold(): complex(x, y) for name, x, y in offsets}
    for scan, entry in zip(scans, entries, strict=True):
        detectors = scan.plane.detectors if isinstance(scan, ScanSummary) and scan.plane else ()
        summary_offsets = {
            detector.name: complex(detector.x, detector.y or 0) for detector in detectors if detector.x is not None
        }
        moved = [
            name
            for name, offset in summary_offsets.items()
            if abs(study_offsets.get(name.casefold(), offset) - offset) > NEGLIGIBLE_ANGLE_DEG
        ]
        if moved:
            text = (
                f"this scan summary was made with {listing(moved, 4)} elsewhere in the focal plane. "
                "Its pointing is used as it is."
            )
            remedy = Remedy("Reduce its scan logs again with this focal plane.")
            yield Note("summary with other offsets", text, remedy, file=entry.source)
        if isinstance(scan, ScanSummary) and _has_rotated_focal_plane(scan):
            text = (
                "this scan summary was made by release 2.0, which rotated a TOAST focal plane by 180° under a scan "
                "strategy. Detectors away from the boresight have the wrong distance from the spin axis."
            )
            yield Note("rotated focal plane", text, Remedy("Reduce the scan strategy again."), file=entry.source)


def _has_rotated_focal_plane(summary: ScanSummary) -> bool:
    plane = summary.plane
    if not (plane and plane.axis == "toast" and TOWARDS_SPIN_AXIS in summary.assumed):
        return False
    return any(detector.x or detector.y for detector in plane.detectors)


def _with_spin_axis(scans: Scans, axis: str) -> Scans:
    """Turn each scan strategy so that its spin axis lies where the focal plane's own program has it."""
    if not any(isinstance(scan, ScanStrategy) for scan in scans) or not (angle := spin_axis_angle(axis)):
        return scans
    return [scan.with_spin_axis_at(angle) if isinstance(scan, ScanStrategy) else scan for scan in scans]


def _affordable_offset_count(scans: Scans, needed: int) -> int:
    """How many offsets get their own pointing by default: all that are `needed`, if the scan logs are short enough."""
    if not MAX_SHARED_OFFSETS < needed <= limits.FOCAL_PLANE_OFFSETS:
        return MAX_SHARED_OFFSETS
    samples = 0
    for scan in (scan for scan in scans if not isinstance(scan, ScanSummary)):
        for row_range in scan.row_ranges():
            with errors_about(scan.name):
                samples += needed * len(scan.read(row_range))
            if samples > _MAX_UNSHARED_SAMPLES:
                return MAX_SHARED_OFFSETS
    return needed


def _offset_pointing(
    scan: Source | ScanSummary, entry: ScanInput, shared_offsets: tuple[SharedOffset, ...], axis: str
) -> Source | ScanSummary:
    """The scan as seen from each shared offset. A scan summary, or a scan log with no positions, cannot be offset."""
    if isinstance(scan, ScanSummary):
        return scan
    if not isinstance(scan, ScanLog):
        return cast(Source, OffsetPointing(scan, shared_offsets))
    conventions = {"toast": ("toast", "healpix", "cosmo"), "litebird": ("toast",)}.get(axis, ())
    is_flipped = entry.options.convention in conventions
    log = scan.with_undated_positions()
    if not log.positions:
        return log
    # TOAST's x axis points down, so its ψ differs by 180° from the frame of the offsets.
    return cast(Source, OffsetPointing(log, shared_offsets, np.pi if is_flipped else 0.0))


def _check_some_detector_matches(scans: Scans, entry: ScanInput, offsets: DetectorOffsets) -> None:
    if isinstance(first := scans[0], OffsetPointing) and all(getattr(scan, "is_idle", False) for scan in scans):
        study_names, scan_names = (
            [name for name, _, _ in offsets],
            [detector.name for detector in first.plane.detectors],
        )
        with errors_about(entry.source):
            raise InputError(
                f"its detectors are {listing(scan_names, 4)}, and the study's are {listing(study_names, 4)}. "
                "Open it in a new study, or give a focal plane with its names."
            )


def _unapplied_offset_notes(scan: Source | ScanSummary, largest_offset: float) -> Iterator[Note]:
    """Warn if the detectors' offsets could not be applied to a scan. `largest_offset` is in degrees."""
    if getattr(scan, "is_idle", False):
        yield Note("other detectors", "it has none of the study's detectors, and is not used.", size=0)
    elif isinstance(scan, ScanSummary) and scan.frame and ALL_DETECTORS in scan.totals and largest_offset:
        text = "this scan summary holds the boresight alone, so every detector is given the boresight's pointing."
        yield Note("boresight only", text, Remedy("Reduce its scan logs with --focal-plane."))
    elif not (scan.frame or getattr(scan, "members", None)) and largest_offset > _NEGLIGIBLE_OFFSET_DEGREES:
        text = "it has no positions, so detectors away from the boresight are given the boresight's orientation."
        yield Note("offsets without positions", text, Remedy("Give a scan log with ra and dec, or az and el."))


def apply_offsets(
    scans: Scans, entries: Sequence[ScanInput], offsets: DetectorOffsets, axis: str, max_offsets: int | None
) -> tuple[Scans, list[Note]]:
    """Replace each scan's boresight pointing with the pointing of the focal plane's detectors.

    Parameters
    ----------
    scans, entries
        The opened scans, and the study's entry for each.
    offsets
        Each detector's name and focal-plane offset (x, y), in degrees.
    axis
        The program whose frame the offsets are in; see scan/spin_axis.py.
    max_offsets
        The largest number of offsets that get their own pointing. None chooses it from the length of the scans.

    Returns
    -------
    The new scans, and warnings. If there is nothing to apply, `scans` itself is returned.
    """
    scans = _with_spin_axis(scans, axis)
    largest_offset = max((float(np.hypot(x, y)) for _, x, y in offsets), default=0.0)
    per_detector = any(getattr(scan, "keeps_detectors_apart", False) for scan in scans)
    if not (offsets and (largest_offset or per_detector)):
        return scans, list(_outdated_summary_notes(scans, entries, offsets))
    distinct_count = len({(x, y) for _, x, y in offsets})
    max_offsets = max_offsets or _affordable_offset_count(scans, len(offsets) if per_detector else distinct_count)
    shared_offsets = group_by_offset(offsets, keep_separate=per_detector, max_groups=max_offsets)
    offset_scans = [
        _offset_pointing(scan, entry, shared_offsets, axis) for scan, entry in zip(scans, entries, strict=True)
    ]
    _check_some_detector_matches(offset_scans, entries[0], offsets)
    notes = gathered(
        note
        for scan, entry in zip(offset_scans, entries, strict=True)
        for note in about_file(entry.source, _unapplied_offset_notes(scan, largest_offset))
    )
    if distinct_count > len(shared_offsets) and any(isinstance(scan, OffsetPointing) for scan in offset_scans):
        text = (
            f"neighbouring detectors share the pointing of {len(shared_offsets)} focal-plane offsets. Each keeps its "
            "own beam and angles."
        )
        notes.append(Note("shared pointing", text, size=0))
    return offset_scans, [*notes, *_outdated_summary_notes(scans, entries, offsets)]


def has_strategy(scans: Scans) -> bool:
    """Whether any of the scans is a satellite's scan strategy."""
    return any(isinstance(scan.source if isinstance(scan, OffsetPointing) else scan, ScanStrategy) for scan in scans)


def forced_cell_notes(scans: Scans, requested: Pixel | None) -> list[Note]:
    """A note if `forced_cell` is not the cell that the user requested."""
    return strategy_cell_notes(requested) if has_strategy(scans) else []


def forced_cell(scans: Scans, requested: Pixel | None) -> Pixel | None:
    """The local window's cell, given the one that the user `requested`. None leaves it to default to the map's pixel.

    Schedules and scan strategies have no real samples to fill the map's pixels, so they have coarser default cells.
    """
    if has_strategy(scans):
        return strategy_cell(requested)
    return requested or (SCHEDULE_CELL if any(getattr(scan, "is_schedule", False) for scan in scans) else None)
