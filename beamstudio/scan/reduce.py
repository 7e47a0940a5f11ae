"""Reducing scan logs to one summary, in parallel on this machine's cores or on a Dask cluster."""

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
from ..core.errors import InputError, errors_about, listing
from ..core.notes import Note, Remedy, about_file
from ..core.parallel import Promise, results_in_order
from ..core.reading import Reading
from .focal_plane import FocalPlane
from .focal_plane_merge import describe_differences, merge_focal_planes
from .samples import UNSELECTED, Source
from .strategy_summary import summarise_if_long_strategy
from .summary import Origin, ScanSummary, SummaryMerger, SummaryRecipe, summarise

Submit = Callable[..., Promise[ScanSummary]]
"""Starts a task, like `concurrent.futures.Executor.submit`."""

_RANGES_PER_THREAD_TASK = 1
"""A task costs a thread almost nothing to start, and small tasks use the least memory."""
_RANGES_PER_CLUSTER_TASK = 8
"""A cluster task sends its summary over the network. Larger tasks send less, but lose more when a worker dies."""
_TASKS_PER_WORKER = 2
"""One running and one waiting: workers stay busy, and few results are in memory at once."""
_COMPARED_FIELDS = ("x", "y", "turn", "pol_angle", "pol_efficiency", "model")
"""What the scans' focal planes should agree on. NETs are left out, because they may vary between observations."""


def reduce_scans(
    scans: Sequence[Source | ScanSummary], recipe: SummaryRecipe, submit: Submit | None = None, workers: int = THREADS
) -> ScanSummary:
    """Summarise scans and merge them into one summary, with warnings about any inconsistency between them.

    Parameters
    ----------
    scans
        Scans to read, and summaries that were made earlier with the same recipe.
    recipe
        What the summary keeps.
    submit
        Starts a task on a cluster. By default, tasks run in threads.
    workers
        How many tasks can run at once.
    """
    scans = [scan for scan in scans if not getattr(scan, "is_idle", False)]
    frame, notes = _common_frame(scans)
    prepared = [summarise_if_long_strategy(scan, recipe) for scan in scans]
    sources = [scan for scan in prepared if not isinstance(scan, ScanSummary)]
    summaries = [scan for scan in prepared if isinstance(scan, ScanSummary)]

    merger = SummaryMerger(recipe, frame)
    tallies = _read_into(merger, sources, submit, workers)
    for summary in summaries:
        merger.add(summary)

    origins_by_input = [summary.origins for summary in summaries]
    for source, tally in zip(sources, tallies, strict=True):
        _require_samples(source.name, tally)
        notes += about_file(source.name, [*source.notes, *_dropped_row_notes(tally)])
        origins_by_input.append((Origin(source.name, f"{tally.fingerprint}:{tally.kept}"),))
    focal_planes = [getattr(scan, "plane", None) for scan in scans]
    focal_plane = merge_focal_planes(focal_planes)
    notes += _duplicate_notes(origins_by_input)
    notes += _mixed_weight_notes(sources)
    notes += _focal_plane_notes(focal_planes, focal_plane)

    merged = merger.result()
    return replace(
        merged,
        notes=(*merged.notes, *notes),
        origins=tuple(chain.from_iterable(origins_by_input)),
        assumed=tuple(dict.fromkeys(assumption for scan in prepared for assumption in scan.assumed)),
        # An unknown system is the empty string, so this picks a known one if there is one.
        system=max(scan.system for scan in prepared),
        plane=focal_plane,
        members=_merge_members(scans),
        included=_included_angles(summaries, merged),
        hwp_columns=tuple(column for scan in scans for column in getattr(scan, "hwp_columns", ())),
        input_readings=readings_of(scans),
    )


def readings_of(scans: Sequence[Source | ScanSummary]) -> tuple[Reading, ...]:
    """The reading of each scan that came from a file."""
    return tuple(reading for scan in scans if (reading := getattr(scan, "reading", None)))


def shared_recipe(scans: Sequence[Source | ScanSummary], names: Sequence[str]) -> SummaryRecipe | None:
    """The recipe of the stored summaries among `scans`, or None if there are none.

    Scan logs that are merged with them must be reduced by the same recipe. If the summaries' recipes differ, this
    raises an InputError that uses their `names`.
    """
    recipes = [(name, scan.recipe) for name, scan in zip(names, scans, strict=True) if isinstance(scan, ScanSummary)]
    if not recipes:
        return None
    first_name, first_recipe = recipes[0]
    for name, recipe in recipes[1:]:
        if recipe != first_recipe:
            with errors_about(name):
                raise InputError(
                    f"this summary was made for {recipe.describe()}, and {first_name} for {first_recipe.describe()}, "
                    "so they cannot be merged. Reduce their scan logs with the same options."
                )
    if not any(recipe.all_pixels for _, recipe in recipes):
        return first_recipe
    require_whole(scans, names)
    return replace(first_recipe, all_pixels=True)


def require_whole(scans: Sequence[Source | ScanSummary], names: Sequence[str]) -> None:
    """Refuse a subsampled summary among scans whose merged summary is to keep every pixel."""
    for name, scan in zip(names, scans, strict=True):
        if isinstance(scan, ScanSummary) and scan.level:
            with errors_about(name):
                raise InputError(
                    f"this summary keeps only 1 in {2**scan.level} of its pixels, so it cannot be part of one that "
                    "keeps them all. Reduce its scan logs again with --all-pixels."
                )


@dataclass
class _RowTally:
    """The rows of one scan that have been kept and dropped so far, and the fingerprint of its first samples."""

    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    fingerprint: str = ""

    def add(self, part: ScanSummary) -> None:
        if not self.kept:
            self.fingerprint = part.origins[0].fingerprint
        self.kept += part.samples
        self.dropped.update(part.dropped)


def _summarise_rows(
    source: Source, row_ranges: Sequence[Any], frame: str | None, recipe: SummaryRecipe, level: int
) -> ScanSummary:
    """One task: the summary of some of a scan's row ranges."""
    with errors_about(source.name):
        first_samples = source.read(row_ranges[0])
        summary = summarise(first_samples, frame, recipe, level)
        if len(row_ranges) > 1:
            merger = SummaryMerger(recipe, frame)
            merger.add(summary)
            for row_range in row_ranges[1:]:
                merger.add(summarise(source.read(row_range), frame, recipe, level))
            summary = merger.result()
        return replace(summary, origins=(Origin(source.name, first_samples.fingerprint()),))


def _read_into(
    merger: SummaryMerger, sources: Sequence[Source], submit: Submit | None, workers: int
) -> list[_RowTally]:
    """Summarise the sources in parallel, add the results to `merger` in order, and count each source's rows."""
    ranges_per_task = _RANGES_PER_CLUSTER_TASK if submit else _RANGES_PER_THREAD_TASK
    tasks, source_numbers = [], []
    for number, source in enumerate(sources):
        row_ranges = source.row_ranges()
        for start in range(0, len(row_ranges), ranges_per_task):
            tasks.append((source, row_ranges[start : start + ranges_per_task]))
            source_numbers.append(number)
    tallies = [_RowTally() for _ in sources]
    with ThreadPoolExecutor(THREADS) as pool:
        # Tasks are submitted lazily, so each uses the merger's latest level and skips the tiles already discarded.
        promises = (
            (submit or pool.submit)(_summarise_rows, *task, merger.frame, merger.recipe, merger.level) for task in tasks
        )
        with closing(results_in_order(promises, _TASKS_PER_WORKER * workers)) as parts:
            for number, part in zip(progress.track("Reading the scan", source_numbers), parts, strict=True):
                tallies[number].add(part)
                with errors_about(sources[number].name):
                    merger.add(part)
    return tallies


def _common_frame(scans: Sequence[Source | ScanSummary]) -> tuple[str | None, list[Note]]:
    """The frame of all the scans' positions. If they differ in frame or coordinate system: None, and a warning."""
    frames = {scan.frame for scan in scans}
    known_systems = {scan.system for scan in scans} - {""}
    if len(frames) == 1 and len(known_systems) <= 1:
        return frames.pop(), []
    text = "the scan logs do not all have positions of one kind, so their positions are not used."
    return None, [Note("mixed positions", text)]


def _list_reasons(dropped: Mapping[str, int]) -> str:
    return listing([f"{count:,} {reason}" for reason, count in sorted(dropped.items())])


def _require_samples(name: str, tally: _RowTally) -> None:
    if tally.kept:
        return
    cause = f"every row was dropped ({_list_reasons(tally.dropped)})" if tally.dropped else "the table has no rows"
    with errors_about(name):
        raise InputError(f"{cause}. Check its flags, weights and angles, and any --select.", "select")


def _dropped_row_notes(tally: _RowTally) -> list[Note]:
    unexpected = {reason: count for reason, count in tally.dropped.items() if reason != UNSELECTED}
    total = sum(unexpected.values())
    if not total:
        return []
    text = f"{total:,} of {tally.kept + total:,} rows were dropped: {_list_reasons(unexpected)}."
    return [Note("dropped rows", text, size=0)]


def _duplicate_notes(origins_by_input: Sequence[Sequence[Origin]]) -> list[Note]:
    """Warn of scan logs that are in more than one input. They still count, since a simulation may repeat its pointing.

    Two scan logs are compared by fingerprint, or by file name if either has none.
    """
    duplicates = []
    fingerprints, names, names_without_fingerprint = set[str](), set[str](), set[str]()
    for origins in origins_by_input:
        for path, fingerprint in origins:
            name = Path(path).name
            if fingerprint in fingerprints or name in names_without_fingerprint or (not fingerprint and name in names):
                duplicates.append(name)
        names |= {Path(path).name for path, _ in origins}
        names_without_fingerprint |= {Path(path).name for path, fingerprint in origins if not fingerprint}
        fingerprints |= {fingerprint for _, fingerprint in origins if fingerprint}
    if not duplicates:
        return []
    text = f"the samples of {listing(duplicates, 4)} are in more than one input, and are counted twice."
    return [Note("counted twice", text, Remedy("Give each scan log once: alone, or inside a summary."))]


def _mixed_weight_notes(sources: Sequence[Source]) -> list[Note]:
    weightings = sorted({source.weighting for source in sources})
    if len(weightings) <= 1:
        return []
    text = f"the scan logs are weighted by {' and by '.join(weightings)}, which are not on one scale."
    return [Note("mixed weights", text, Remedy("Give each one weights."))]


def _focal_plane_notes(focal_planes: Sequence[FocalPlane | None], merged: FocalPlane | None) -> list[Note]:
    """Warn of the first focal plane that disagrees with the merged one."""
    for focal_plane in focal_planes:
        if merged and focal_plane and (disagreement := describe_differences(merged, focal_plane, _COMPARED_FIELDS)):
            text = (
                f"the scans disagree on {disagreement}. Each detector's values come from the first scan that has it. "
                "A half-wave plate is assumed only if every scan has one."
            )
            return [Note("inconsistent focal planes", text, Remedy("Give each setup a study of its own."))]
    return []


def _merge_members(scans: Sequence[Source | ScanSummary]) -> dict[str, tuple[str, ...]]:
    """For each detector, the groups that it belongs to in any of the scans."""
    members: dict[str, tuple[str, ...]] = {}
    for scan in scans:
        for name, groups in getattr(scan, "members", {}).items():
            members[name] = tuple(dict.fromkeys([*members.get(name, ()), *groups]))
    return members


def _included_angles(summaries: Sequence[ScanSummary], merged: ScanSummary) -> dict[str, str]:
    """For each group that comes from moment maps, the detector angle that its β includes.

    That angle is later subtracted from the whole group, so it is an error if only some of its samples include it.
    """
    sample_counts: Counter[tuple[str, str]] = Counter()
    for summary in summaries:
        for group, angle in summary.included.items():
            sample_counts[group, angle] += summary.totals[group].samples
    if mixed := {group for (group, _), count in sample_counts.items() if count != merged.totals[group].samples}:
        raise InputError(
            f"{listing(sorted(mixed), 4)} has both moment maps and another kind of scan. The two give the orientations "
            "of different axes of the detector, so they cannot be merged. Give one kind."
        )
    return dict(sample_counts.keys())
