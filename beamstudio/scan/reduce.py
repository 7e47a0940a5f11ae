"""Whole logs to one summary, on this machine's cores or on a Dask cluster."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from ..core import progress
from ..core.arrays import THREADS
from ..core.errors import InputError, about, listing
from ..core.notes import Note, Remedy, about_file
from ..core.parallel import Promise, in_order
from .focal_plane import FocalPlane
from .focal_plane_merge import differences, joined
from .samples import UNSELECTED, Source
from .strategy import summarised
from .summary import Merger, Origin, ScanSummary, SummaryRecipe, summarise

Submit = Callable[..., Promise[ScanSummary]]
_LOCAL_SPANS, _CLUSTER_SPANS = 1, 8


def _summarise(
    source: Source, row_ranges: Sequence[Any], frame: str | None, recipe: SummaryRecipe, level: int
) -> ScanSummary:
    with about(source.name):
        first = source.read(row_ranges[0])
        summary, origin = summarise(first, frame, recipe, level), Origin(source.name, first.fingerprint())
        if len(row_ranges) > 1:
            merger = Merger(recipe, frame)
            merger.add(summary)
            for row_range in row_ranges[1:]:
                merger.add(summarise(source.read(row_range), frame, recipe, level))
            summary = merger.result()
        return replace(summary, origins=(origin,))


def _common_frame(scans: Sequence[Source | ScanSummary]) -> tuple[str | None, list[Note]]:
    frames = {scan.frame for scan in scans}
    if len(frames) == 1 and len({scan.system for scan in scans} - {""}) < 2:
        return frames.pop(), []
    return None, [
        Note("mixed positions", "the logs do not all have positions of one kind, so their positions are not used.")
    ]


@dataclass
class _Tally:
    """What has been read of one log."""

    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    fingerprint: str = ""

    def add(self, part: ScanSummary) -> None:
        self.fingerprint = self.fingerprint if self.kept else part.origins[0].fingerprint
        self.kept += part.samples
        self.dropped.update(part.dropped)


def _reasons(dropped: Mapping[str, int]) -> str:
    return listing([f"{count:,} {reason}" for reason, count in sorted(dropped.items())])


def _dropped_note(name: str, tally: _Tally) -> list[Note]:
    if not tally.kept:
        with about(name):
            cause = f"every row was dropped ({_reasons(tally.dropped)})" if tally.dropped else "the table has no rows"
            raise InputError(f"{cause}. Check its flags, weights and angles, and any --select.", "select")
    unasked = {reason: count for reason, count in tally.dropped.items() if reason != UNSELECTED}
    total = sum(unasked.values())
    text = f"{total:,} of {tally.kept + total:,} rows were dropped: {_reasons(unasked)}."
    return [Note("dropped rows", text, size=0)] if total else []


def _repeats(inputs: Sequence[Sequence[Origin]]) -> list[Note]:
    """Logs that more than one input holds. They are still counted, since a simulation may repeat its pointing."""
    repeated, names, unmarked, marks = [], set[str](), set[str](), set[str]()
    for origins in inputs:
        for path, mark in origins:
            name = Path(path).name
            if mark in marks or name in unmarked or (not mark and name in names):
                repeated.append(name)
        names |= {Path(path).name for path, _ in origins}
        unmarked |= {Path(path).name for path, mark in origins if not mark}
        marks |= {mark for _, mark in origins if mark}
    text = f"the samples of {listing(repeated, 4)} are in more than one input, and are counted twice."
    return [Note("counted twice", text, Remedy("Give each log once: alone, or inside a summary."))] if repeated else []


def _included(scans: Sequence[Source | ScanSummary], merged: ScanSummary) -> dict[str, str]:
    """The angle that each moment map includes. It cannot be taken off a part of a group's samples."""
    samples: Counter[tuple[str, str]] = Counter()
    for scan in (scan for scan in scans if isinstance(scan, ScanSummary)):
        samples.update({entry: scan.totals[entry[0]].samples for entry in scan.included.items()})
    if mixed := {name for (name, _), count in samples.items() if count != merged.totals[name].samples}:
        raise InputError(
            f"{listing(sorted(mixed), 4)} has both moment maps and another kind of scan, whose angles are of another "
            "axis. Give one kind."
        )
    return dict(samples.keys())


def _unlike_planes(planes: Sequence[FocalPlane | None], first: FocalPlane | None) -> list[Note]:
    fields = ("x", "y", "turn", "pol_angle", "pol_efficiency", "model")
    unlike = next(filter(None, (differences(first, plane, fields) for plane in planes if first and plane)), "")
    text = f"the scans disagree on {unlike}. Each detector is taken from its first, with a plate only if all have one."
    return [Note("unlike planes", text, Remedy("Give each setup a study of its own."))] if unlike else []


def reduce_scans(
    scans: Sequence[Source | ScanSummary], recipe: SummaryRecipe, submit: Submit | None = None, workers: int = THREADS
) -> ScanSummary:
    """Summarise logs and merge them with ready summaries. `submit` is a cluster's; threads serve otherwise."""
    scans = [scan for scan in scans if not getattr(scan, "is_idle", False)]
    frame, notes = _common_frame(scans)
    merger, given = Merger(recipe, frame), scans
    scans = [summarised(scan, recipe) for scan in scans]
    sources = [scan for scan in scans if not isinstance(scan, ScanSummary)]
    size = _CLUSTER_SPANS if submit else _LOCAL_SPANS
    tasks, owners = [], []
    for number, source in enumerate(sources):
        row_ranges = source.row_ranges()
        for first in range(0, len(row_ranges), size):
            tasks.append((source, row_ranges[first : first + size]))
            owners.append(number)
    tallies = [_Tally() for _ in sources]
    with ThreadPoolExecutor(THREADS) as pool:
        # Each task takes the level that the merger has reached when its turn comes.
        submitted = ((submit or pool.submit)(_summarise, *task, frame, recipe, merger.level) for task in tasks)
        with closing(in_order(submitted, 2 * workers)) as results:
            for owner, part in zip(progress.tracked("Reading the scan", owners), results, strict=True):
                tallies[owner].add(part)
                with about(sources[owner].name):
                    merger.add(part)
    for scan in scans:
        if isinstance(scan, ScanSummary):
            merger.add(scan)
    inputs = [scan.origins for scan in scans if isinstance(scan, ScanSummary)]
    for source, tally in zip(sources, tallies, strict=True):
        notes += about_file(source.name, [*source.notes, *_dropped_note(source.name, tally)])
        inputs.append((Origin(source.name, f"{tally.fingerprint}:{tally.kept}"),))
    notes += _repeats(inputs)
    if len(kinds := sorted({source.weighting for source in sources})) > 1:
        text = f"the logs are weighted by {' and by '.join(kinds)}, which are not on one scale."
        notes.append(Note("mixed weights", text, Remedy("Give each one weights.")))
    summary = merger.result()
    assumed = tuple(dict.fromkeys(each for scan in scans for each in scan.assumed))
    system = max(scan.system for scan in scans)
    origins = tuple(chain.from_iterable(inputs))
    members: dict[str, tuple[str, ...]] = {}
    for scan in given:
        for name, groups in getattr(scan, "members", {}).items():
            members[name] = tuple(dict.fromkeys([*members.get(name, ()), *groups]))
    planes = [getattr(scan, "plane", None) for scan in given]
    notes = [*summary.notes, *notes, *_unlike_planes(planes, plane := joined(planes))]
    summary = replace(summary, plane=plane, members=members, included=_included(scans, summary))
    return replace(summary, notes=tuple(notes), origins=origins, assumed=assumed, system=system)


def shared_recipe(scans: Sequence[Source | ScanSummary], names: Sequence[str]) -> SummaryRecipe | None:
    """The recipe of the ready summaries among `scans`, which logs beside them must follow."""
    ready = [(name, scan.recipe) for name, scan in zip(names, scans, strict=True) if isinstance(scan, ScanSummary)]
    for name, recipe in ready[1:]:
        if recipe != ready[0][1]:
            with about(name):
                raise InputError(
                    f"this summary was made for {recipe.describe()}, and {ready[0][0]} for {ready[0][1].describe()}, "
                    "so they cannot be merged. Reduce their logs with the same options."
                )
    return ready[0][1] if ready else None
