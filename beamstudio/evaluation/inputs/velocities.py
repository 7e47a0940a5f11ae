"""The stage that finds how a study's scans move the beam, for comparison with the settings of a time constant."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import errors_about
from ...formats.scans.log import ScanLog
from ...formats.scans.observations import Observation
from ...scan.offset_pointing import OffsetPointing
from ...scan.samples import Samples, Source
from ...scan.summary import ScanSummary
from ...scan.velocity import Velocities, grouped, velocities_of
from ..cache import slow_stage
from .scans import OpenedScans

_ROW_RANGES = 6
"""Row ranges that are read, spread evenly over all the scans. It is a time budget."""
_MAX_DETECTORS, _MIN_SAMPLES = 4, 8
"""In each, this many detectors are followed, if they have this many samples."""


def _tracks(source: Source, row_range: Any) -> Iterator[tuple[Samples, Array | None]]:
    """The samples of a few detectors in one row range, each with their times in seconds if those are known."""
    with errors_about(source.name):
        samples, seconds = (
            source.read_timed(row_range)
            if isinstance(source, ScanLog | Observation)
            else (source.read(row_range), None)
        )
    codes = np.zeros(len(samples), int) if samples.detector is None else samples.detector
    present = np.unique(codes)
    for code in present[:: len(present) // _MAX_DETECTORS + 1]:
        if len(rows := np.flatnonzero(codes == code)) >= _MIN_SAMPLES:
            yield replace(samples, usable=None).take(rows), None if seconds is None else seconds[rows]


def _boresight(scan: Source | ScanSummary) -> tuple[Source, float] | None:
    """The source of a scan's real samples, and the angle that is added to their β; or None if it has none."""
    if isinstance(scan, ScanSummary) or scan.is_schedule:
        return None
    source, rotation = (scan.source, scan.beta_shift) if isinstance(scan, OffsetPointing) else (scan, 0.0)
    if isinstance(source, ScanLog):
        source = source.with_undated_positions()
        return (source, rotation) if source.positions else None
    return (source, rotation) if source.frame else None


@slow_stage
def logged_velocities(opened: OpenedScans) -> Velocities | None:
    """The boresight's velocities in the beam's frame, from some of the rows; or None unless all scans show them."""
    boresights = [_boresight(scan) for scan in opened.scans if not getattr(scan, "is_idle", False)]
    if not all(boresights):
        return None
    ranges = [(*each, row_range) for each in boresights if each for row_range in each[0].row_ranges()]
    parts = []
    for index in np.unique(((np.arange(_ROW_RANGES) + 0.5) / _ROW_RANGES * len(ranges)).astype(int)):
        source, rotation, row_range = ranges[index]
        for samples, seconds in _tracks(source, row_range):
            if not (part := velocities_of(samples, seconds, source.frame or "sky")):
                return None
            parts.append(part._replace(angle=part.angle - rotation))
    return grouped(parts) if parts else None
