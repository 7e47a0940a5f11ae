"""Whole logs to one summary, on this machine's cores or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any

from ..core import progress
from ..core.arrays import THREADS
from ..core.errors import InputError, about, listing
from ..core.notes import Note, Remedy, about_file
from .samples import Source
from .summary import Merger, Recipe, ScanSummary, summarise

Submit = Callable[..., "Future[ScanSummary]"]
_LOCAL_SPANS, _CLUSTER_SPANS = 1, 8


def _summarise(source: Source, spans: Sequence[Any], frame: str | None, recipe: Recipe, level: int) -> ScanSummary:
    with about(source.name):
        parts = (summarise(source.read(span), frame, recipe, level) for span in spans)
        if len(spans) == 1:
            return next(parts)
        merger = Merger(recipe, frame)
        for part in parts:
            merger.add(part)
        return merger.result()


def _results(submit: Submit, tasks: Sequence[tuple[Any, ...]], merger: Merger, ahead: int) -> Iterator[ScanSummary]:
    """The tasks' results in order, with only `ahead` of them in flight."""
    waiting: deque[Future[ScanSummary]] = deque()
    try:
        for task in tasks:
            waiting.append(submit(_summarise, *task, merger.frame, merger.recipe, merger.level))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def _common_frame(scans: Sequence[Source | ScanSummary]) -> tuple[str | None, list[Note]]:
    frames = {scan.frame for scan in scans}
    if len(frames) == 1:
        return frames.pop(), []
    return None, [
        Note("mixed positions", "the logs do not all have positions of one kind, so their positions are not used.")
    ]


def _dropped_note(name: str, summaries: list[tuple[int, Any]]) -> list[Note]:
    kept = sum(count for count, _ in summaries)
    dropped = sum((reasons for _, reasons in summaries[1:]), summaries[0][1]) if summaries else {}
    why = listing([f"{count:,} {reason}" for reason, count in sorted(dropped.items())])
    if not kept:
        with about(name):
            cause = f"every row was dropped ({why})" if dropped else "the table has no rows"
            raise InputError(f"{cause}. Check its flags, weights and angles, and any --select.", "select")
    total = sum(dropped.values())
    return [Note("dropped rows", f"{total:,} of {kept + total:,} rows were dropped: {why}.")] if total else []


def reduce_scans(
    scans: Sequence[Source | ScanSummary], recipe: Recipe, submit: Submit | None = None, workers: int = THREADS
) -> ScanSummary:
    """Summarise logs and merge them with ready summaries. `submit` is a cluster's; threads serve otherwise."""
    frame, notes = _common_frame(scans)
    merger = Merger(recipe, frame)
    sources = [scan for scan in scans if not isinstance(scan, ScanSummary)]
    size = _CLUSTER_SPANS if submit else _LOCAL_SPANS
    tasks, owners = [], []
    for number, source in enumerate(sources):
        spans = source.spans()
        for first in range(0, len(spans), size):
            tasks.append((source, spans[first : first + size]))
            owners.append(number)
    counts: list[list[tuple[int, Any]]] = [[] for _ in sources]
    with ThreadPoolExecutor(THREADS) as pool:
        results = _results(submit or pool.submit, tasks, merger, 2 * workers)
        with closing(results):  # type: ignore[type-var]
            for owner, part in zip(progress.tracked("Reading the scan", owners), results, strict=True):
                counts[owner].append((part.samples, part.dropped))
                with about(sources[owner].name):
                    merger.add(part)
    for scan in scans:
        if isinstance(scan, ScanSummary):
            merger.add(scan)
    for source, count in zip(sources, counts, strict=True):
        notes += about_file(source.name, [*source.notes, *_dropped_note(source.name, count)])
    if len(kinds := sorted({source.weighting for source in sources})) > 1:
        text = f"the logs are weighted by {' and by '.join(kinds)}, which are not on one scale."
        notes.append(Note("mixed weights", text, Remedy("Give each one weights.")))
    summary = merger.result()
    return replace(summary, notes=(*summary.notes, *notes))


def shared_recipe(scans: Sequence[Source | ScanSummary], names: Sequence[str]) -> Recipe | None:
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
