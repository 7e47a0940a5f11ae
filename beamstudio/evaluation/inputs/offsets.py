"""Scans as a focal plane's detectors see them, and the cells that they can be summed in."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from ...core import limits
from ...core.errors import InputError, about, listing
from ...core.notes import Note, Remedy, about_file, gathered
from ...formats.scans.log import Log
from ...scan.focal_plane import MAX_SHARED_OFFSETS, OffsetPointing, SharedOffset, shared_offsets_of
from ...scan.focal_plane_merge import SAME_PLACE
from ...scan.pixel import Pixel
from ...scan.samples import SHARED, Source
from ...scan.schedule import SCHEDULE_CELL
from ...scan.strategy import ScanStrategy, strategy_cell
from ...scan.summary import ScanSummary
from ...study.record import ScanInput

_NARROW, _FEW_SAMPLES = 0.5, 4_000_000
Scans = Sequence[Source | ScanSummary]
Places = tuple[tuple[str, float, float], ...]
"""Each detector's name, and its offset in degrees."""


def _moved(scans: Scans, entries: Sequence[ScanInput], places: Places) -> Iterator[Note]:
    now = {name.casefold(): complex(x, y) for name, x, y in places}
    for scan, entry in zip(scans, entries, strict=True):
        then = scan.plane.detectors if isinstance(scan, ScanSummary) and scan.plane else ()
        was = {
            shared_offset.name: complex(shared_offset.x, shared_offset.y or 0)
            for shared_offset in then
            if shared_offset.x is not None
        }
        if moved := [name for name, place in was.items() if abs(now.get(name.casefold(), place) - place) > SAME_PLACE]:
            text = (
                f"this summary was made with {listing(moved, 4)} elsewhere in the focal plane, and keeps that pointing."
            )
            yield Note("other places", text, Remedy("Reduce its logs again with this focal plane."), file=entry.source)


def _affordable(scans: Scans, wanted: int) -> int:
    """All the stations that are `wanted`, if the logs are short."""
    if not MAX_SHARED_OFFSETS < wanted <= limits.PLACES:
        return MAX_SHARED_OFFSETS
    samples = 0
    for scan in (scan for scan in scans if not isinstance(scan, ScanSummary)):
        for row_range in scan.row_ranges():
            with about(scan.name):
                samples += wanted * len(scan.read(row_range))
            if samples > _FEW_SAMPLES:
                return MAX_SHARED_OFFSETS
    return wanted


def _as_stations_see_it(
    scan: Source | ScanSummary, entry: ScanInput, shared_offsets: tuple[SharedOffset, ...], axis: str
) -> Source | ScanSummary:
    """A summary, or a log with no positions, stays as it is."""
    if isinstance(scan, ScanSummary):
        return scan
    if not isinstance(scan, Log):
        return cast(Source, OffsetPointing(scan, shared_offsets))
    half_turn = axis == "toast" and entry.options.convention in ("toast", "healpix", "cosmo")
    log = scan.for_a_focal_plane()
    return cast(Source, OffsetPointing(log, shared_offsets, np.pi * half_turn)) if log.positions else log


def _check_names(scans: Scans, entry: ScanInput, places: Places) -> None:
    if isinstance(first := scans[0], OffsetPointing) and all(getattr(scan, "is_idle", False) for scan in scans):
        ours, theirs = [name for name, _, _ in places], [detector.name for detector in first.plane.detectors]
        with about(entry.source):
            raise InputError(
                f"its detectors are {listing(theirs, 4)}, and the study's are {listing(ours, 4)}. Open it in a new "
                "study, or give a focal plane with its names."
            )


def _not_placed(scan: Source | ScanSummary, widest: float) -> Iterator[Note]:
    """`widest` is the largest offset, in degrees."""
    if getattr(scan, "is_idle", False):
        yield Note("other detectors", "it has none of the study's detectors, and is not used.", size=0)
    elif isinstance(scan, ScanSummary) and scan.frame and SHARED in scan.totals and widest:
        text = "this summary holds the boresight alone, so every detector is taken to point there."
        yield Note("boresight only", text, Remedy("Reduce its logs with --focal-plane."))
    elif not (scan.frame or getattr(scan, "members", None)) and widest > _NARROW:
        text = "it has no positions, so detectors away from the boresight are given the boresight's orientation."
        yield Note("no places", text, Remedy("Give a log with ra and dec, or az and el."))


def placed(
    scans: Scans, entries: Sequence[ScanInput], places: Places, axis: str, most: int | None
) -> tuple[Scans, list[Note]]:
    widest = max((float(np.hypot(x, y)) for _, x, y in places), default=0.0)
    apart = any(getattr(scan, "keeps_detectors_apart", False) for scan in scans)
    if not (places and (widest or apart)):
        return scans, list(_moved(scans, entries, places))
    distinct = len({(x, y) for _, x, y in places})
    shared_offsets = shared_offsets_of(
        places, apart=apart, most=most or _affordable(scans, len(places) if apart else distinct)
    )
    made = [_as_stations_see_it(scan, entry, shared_offsets, axis) for scan, entry in zip(scans, entries, strict=True)]
    _check_names(made, entries[0], places)
    notes = gathered(
        note
        for scan, entry in zip(made, entries, strict=True)
        for note in about_file(entry.source, _not_placed(scan, widest))
    )
    if distinct > len(shared_offsets) and any(isinstance(scan, OffsetPointing) for scan in made):
        text = (
            f"neighbours in the focal plane share the pointing of {len(shared_offsets)} places. Each keeps its own "
            "beam and angles."
        )
        notes.append(Note("shared pointing", text, size=0))
    return made, [*notes, *_moved(scans, entries, places)]


def forced_cell(scans: Scans, wanted: Pixel | None) -> Pixel | None:
    """Schedules and scan laws have no true samples, so the map's own pixel is no cell for them."""
    if any(isinstance(scan.source if isinstance(scan, OffsetPointing) else scan, ScanStrategy) for scan in scans):
        return strategy_cell(wanted)
    return wanted or (SCHEDULE_CELL if any(getattr(scan, "is_schedule", False) for scan in scans) else None)
