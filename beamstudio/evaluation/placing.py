"""Scans as a focal plane's detectors see them, and the cells that they can be summed in."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from ..core import limits
from ..core.errors import InputError, about, listing
from ..core.notes import Note, Remedy, gathered
from ..formats.scans.log import Log
from ..scan.focal_plane import MOST_STATIONS, Placed, stations_of
from ..scan.joining import SAME_PLACE
from ..scan.law import Law, law_cell
from ..scan.pixel import Pixel
from ..scan.samples import SHARED, Source
from ..scan.schedule import SCHEDULE_CELL
from ..scan.summary import ScanSummary
from ..study.record import ScanInput

_NARROW, _FEW_SAMPLES = 0.5, 4_000_000
Scans = Sequence[Source | ScanSummary]
Places = tuple[tuple[str, float, float], ...]
"""Each detector's name, and its offset in degrees."""


def _moved(scans: Scans, entries: Sequence[ScanInput], places: Places) -> Iterator[Note]:
    now = {name.casefold(): complex(x, y) for name, x, y in places}
    for scan, entry in zip(scans, entries, strict=True):
        then = scan.plane.detectors if isinstance(scan, ScanSummary) and scan.plane else ()
        was = {station.name: complex(station.x, station.y or 0) for station in then if station.x is not None}
        if moved := [name for name, place in was.items() if abs(now.get(name.casefold(), place) - place) > SAME_PLACE]:
            text = (
                f"this summary was made with {listing(moved, 4)} elsewhere in the focal plane, and keeps that pointing."
            )
            yield Note("other places", text, Remedy("Reduce its logs again with this focal plane."), file=entry.source)


def _affordable(scans: Scans, wanted: int) -> int:
    """All the stations that are `wanted`, if the logs are short."""
    if not MOST_STATIONS < wanted <= limits.PLACES:
        return MOST_STATIONS
    samples = 0
    for scan in (scan for scan in scans if not isinstance(scan, ScanSummary)):
        for span in scan.spans():
            with about(scan.name):
                samples += wanted * len(scan.read(span))
            if samples > _FEW_SAMPLES:
                return MOST_STATIONS
    return wanted


def _check_names(made: Sequence[Any], entry: ScanInput, places: Places) -> None:
    if all(getattr(scan, "is_idle", False) for scan in made):
        ours, theirs = [name for name, _, _ in places], [detector.name for detector in made[0].plane.detectors]
        with about(entry.source):
            raise InputError(
                f"its detectors are {listing(theirs, 4)}, and the study's are {listing(ours, 4)}. Open it in a new "
                "study, or give a focal plane with its names."
            )


def placed(
    scans: Scans, entries: Sequence[ScanInput], places: Places, axis: str, most: int | None
) -> tuple[Scans, list[Note]]:
    offset = any(x or y for _, x, y in places)
    apart = any(getattr(scan, "keeps_detectors_apart", False) for scan in scans)
    if not (places and (offset or apart)):
        return scans, list(_moved(scans, entries, places))
    distinct = len({(x, y) for _, x, y in places})
    most = most or _affordable(scans, len(places) if apart else distinct)
    stations, made, unplaced = stations_of(places, apart=apart, most=most), list[Any](), []
    nowhere, widest = list[str](), max(np.hypot(x, y) for _, x, y in places)
    for scan, entry in zip(scans, entries, strict=True):
        scan = scan.for_a_focal_plane() if isinstance(scan, Log) else scan
        if isinstance(scan, ScanSummary) or not (scan.frame or getattr(scan, "positions", None)):
            made.append(scan)
            unplaced += [entry.source] * (
                isinstance(scan, ScanSummary) and bool(scan.frame) and SHARED in scan.totals and offset
            )
            nowhere += [entry.source] * (not scan.frame and widest > _NARROW and not getattr(scan, "members", None))
        else:
            half_turn = (
                axis == "toast"
                and entry.options.convention in ("toast", "healpix", "cosmo")
                and hasattr(scan, "method")
            )
            made.append(cast(Source, Placed(scan, stations, np.pi * half_turn)))
    _check_names(made, entries[0], places)
    idle = [entry.source for scan, entry in zip(made, entries, strict=True) if getattr(scan, "is_idle", False)]
    text = "this summary holds the boresight alone, so every detector is taken to point there."
    notes = [
        Note("boresight only", text, Remedy("Reduce its logs with --focal-plane."), file=source) for source in unplaced
    ]
    text = "it has no positions, so detectors away from the boresight are given the boresight's orientation."
    notes += [Note("no places", text, Remedy("Give a log with ra and dec, or az and el."), file=f) for f in nowhere]
    notes += [
        Note("other detectors", "it has none of the study's detectors, and is not used.", size=0, file=f) for f in idle
    ]
    if distinct > len(stations) and any(isinstance(scan, Placed) for scan in made):
        text = (
            f"neighbours in the focal plane share the pointing of {len(stations)} places. Each keeps its own "
            "beam and angles."
        )
        notes.append(Note("shared pointing", text, size=0))
    return made, [*gathered(notes), *_moved(scans, entries, places)]


def forced_cell(scans: Scans, wanted: Pixel | None) -> Pixel | None:
    """Schedules and scan laws have no true samples, so the map's own pixel is no cell for them."""
    if any(isinstance(scan.source if isinstance(scan, Placed) else scan, Law) for scan in scans):
        return law_cell(wanted)
    return wanted or (SCHEDULE_CELL if any(getattr(scan, "is_schedule", False) for scan in scans) else None)
