"""Caching of the stages of an evaluation, so that changing a setting recomputes only what depends on it.

A stage is a function whose arguments are its cache key, so no dependency can be left out of the key. Arguments are
compared, not hashed: Python tests identity first, so comparing 1,000 unchanged detectors is nearly free. A file is
passed as a `File`, which compares unequal once the file changes on disk.

The app must redraw at once, so it first evaluates with `Run(wait=False)`. A slow stage that is not cached then raises
`Pending`, or is replaced by a placeholder, and a background thread repeats the evaluation in full.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial, update_wrapper
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

from ..core import progress
from ..core.errors import InputError, errors_about
from ..core.parallel import one_blas_thread
from ..formats import files
from ..study.record import is_file

P = ParamSpec("P")
T = TypeVar("T")
Key = tuple[Any, ...]
_RESULTS_PER_STAGE = 2
"""With two, undoing a change or toggling a setting needs no recomputation. More would cost memory, since one result
can be a whole scan summary."""


class Pending(Exception):
    """Raised when a run with `wait=False` needs a slow result that is not in the cache."""


class File(NamedTuple):
    """An input's name and its present state on disk. `stamp` is None for a model, or for a file that is missing.

    The stamp of a beam map is followed by that of its weight file, if it has one.
    """

    source: str
    stamp: tuple[int, ...] | None


@dataclass
class Cache:
    """The stored results of stages.

    Every store is a single assignment, so the app's main thread may read while its worker thread writes.

    Attributes
    ----------
    recent
        For each stage, its latest (arguments, result) pairs, newest first.
    items
        For each computation of `in_one_batch`, the results of the current and the previous batch, by key.
    files
        The last known state of each input file.
    asides
        The separate caches that `aside` made, by name.
    parent
        A cache in which to look for results that this one lacks.
    """

    recent: dict[object, list[tuple[Key, Any]]] = field(default_factory=dict)
    items: dict[object, tuple[dict[Key, Any], dict[Key, Any]]] = field(default_factory=dict)
    files: dict[str, File] = field(default_factory=dict)
    asides: dict[str, "Cache"] = field(default_factory=dict)
    parent: "Cache | None" = None

    def lineage(self) -> Iterator["Cache"]:
        """This cache, its parent, and so on."""
        yield self
        yield from self.parent.lineage() if self.parent else ()

    def copy(self) -> "Cache":
        """A shallow copy for a secondary job, whose results should not evict those on display."""
        asides = {name: cache.copy() for name, cache in dict(self.asides).items()}
        return Cache(dict(self.recent), dict(self.items), dict(self.files), asides)


@dataclass
class Run:
    """One evaluation, and the cache that it uses.

    Attributes
    ----------
    wait
        If false, slow stages are only looked up in the cache, and the disk is not touched.
    defers
        If true, each `last_stage` is only looked up, so that a first result can be shown sooner.
    placeholders
        How many times an outdated result, or None, has been returned in place of a slow stage's result.
    """

    cache: Cache = field(default_factory=Cache)
    wait: bool = True
    defers: bool = False
    placeholders: int = 0

    @property
    def provisional(self) -> bool:
        """Whether the result used a placeholder, and so must be computed again with `wait=True`."""
        return self.placeholders > 0


_run: ContextVar[Run] = ContextVar("run")


@contextmanager
def running(run: Run | None = None) -> Iterator[Run]:
    """Make the stages within this block use the cache of `run`. With no run, they use a temporary cache."""
    run = run or Run()
    token = _run.set(run)
    try:
        yield run
    finally:
        _run.reset(token)


def _current_run() -> Run:
    return _run.get(None) or Run()


@contextmanager
def aside(name: str, *, inherits: bool = False) -> Iterator[Run]:
    """Stages within this block have a cache of their own, so that they do not push the study's results out.

    With `inherits`, they also find the results that are cached outside the block.
    """
    run = _current_run()
    cache = run.cache.asides.setdefault(name, Cache())
    cache.files, cache.parent = run.cache.files, run.cache if inherits else None
    with running(Run(cache, run.wait, run.defers)) as other:
        try:
            yield other
        finally:
            run.placeholders += other.placeholders


def mark_provisional() -> None:
    """Record that the current run went on without something that was `Pending`."""
    _current_run().placeholders += 1


def file_now(source: str, required: bool = False) -> File:
    """Look up a file's state on disk. A missing file raises InputError only if it is `required`."""
    try:
        return File(source, files.stamp(source) if is_file(source) else None)
    except InputError:
        if required:
            raise
        return File(source, None)


def current_files(sources: Sequence[str], *, required: bool = True) -> tuple[File, ...]:
    """The state of each input, for use as a stage's argument. A run that does not wait gets the last known states."""
    run = _current_run()
    states = run.cache.files
    if run.wait:
        for source in dict.fromkeys(sources):
            state = file_now(source, required)
            if states.get(source) != state:
                states[source] = state
    try:
        return tuple([states[source] for source in sources])
    except KeyError:
        raise Pending from None


class Stage(Generic[P, T]):
    """A function whose latest results are kept in the current run's cache. Make one with `stage` or `slow_stage`."""

    def __init__(self, compute: Callable[P, T], *, slow: bool, is_last: bool = False) -> None:
        self._compute: Callable[..., T] = compute
        self._slow, self._is_last = slow, is_last
        update_wrapper(self, compute)

    def __call__(self, *key: P.args, **keywords: P.kwargs) -> T:
        assert not keywords, "a stage takes its arguments by position"
        return self._cached(key)

    def _cached(self, key: Key) -> T:
        run = _current_run()
        recent = run.cache.recent.get(self, [])
        for cached_key, value in recent:
            if cached_key == key:
                # Store the caller's copy of the key: the next comparison can then succeed by identity, which is fast.
                run.cache.recent[self] = [(key, value), *(entry for entry in recent if entry[0] is not cached_key)]
                return value
        for cache in run.cache.lineage():
            for cached_key, value in cache.recent.get(self, []) if cache is not run.cache else ():
                if cached_key == key:
                    return value
        if (self._slow and not run.wait) or (self._is_last and run.defers):
            raise Pending
        placeholders_before = run.placeholders
        value = self._compute(*key)
        # A result that was built on a placeholder must not be cached.
        if run.placeholders == placeholders_before:
            run.cache.recent[self] = [(key, value), *run.cache.recent.get(self, [])][:_RESULTS_PER_STAGE]
        return value

    def or_none(self, *key: P.args, **keywords: P.kwargs) -> T | None:
        """Call the stage. If the result is `Pending`, return None and mark the run as provisional."""
        try:
            return self(*key, **keywords)
        except Pending:
            mark_provisional()
            return None

    def or_later(self, *key: P.args, **keywords: P.kwargs) -> T | None:
        """Call the stage; but only look it up if the run does not wait and is already provisional.

        Such a run will be repeated in full, so work that only refines it can be left until then. The result is None.
        """
        run = _current_run()
        is_cached = any(old == key for cache in run.cache.lineage() for old, _ in cache.recent.get(self, []))
        if run.provisional and not (run.wait or is_cached):
            mark_provisional()
            return None
        return self(*key, **keywords)

    def or_earlier(self, *key: P.args, **keywords: P.kwargs) -> T:
        """Call the stage. If the result is `Pending`, fall back on an older one with the same first argument.

        The run is then marked as provisional.
        """
        try:
            return self(*key, **keywords)
        except Pending:
            run = _current_run()
            for cached_key, value in run.cache.recent.get(self, []):
                if cached_key[0] == key[0]:
                    run.placeholders += 1
                    return value
            raise


def stage(compute: Callable[P, T]) -> Stage[P, T]:
    """Cache a function that is quick enough to run while the user drags a control."""
    return Stage(compute, slow=False)


def slow_stage(compute: Callable[P, T]) -> Stage[P, T]:
    """Cache a function that is too slow for the app's main thread. Without `wait`, a cache miss raises `Pending`."""
    return Stage(compute, slow=True)


def last_stage(compute: Callable[P, T]) -> Stage[P, T]:
    """A slow stage that only refines a result. The app shows the result without it first. Call it by `or_none`."""
    return Stage(compute, slow=True, is_last=True)


def in_one_batch(
    compute: Callable[[list[Any]], Sequence[T]], keys: Sequence[Any], name: object = None
) -> tuple[T, ...]:
    """A slow stage over many keys, such as one for each detector, with each key's result cached separately.

    Parameters
    ----------
    compute
        Takes the list of keys that are not cached, and returns their results in the same order.
    keys
        The hashable keys. They may repeat.
    name
        Identifies the computation in the cache. The default is `compute` itself.
    """
    run, name = _current_run(), name or compute
    current = run.cache.items.get(name, ({}, {}))[0]
    results: dict[Key, Any] = {}
    for cache in run.cache.lineage():
        newer, older = cache.items.get(name, ({}, {}))
        results = older | newer | results
    if missing := list(dict.fromkeys(key for key in keys if key not in results)):
        if not run.wait:
            raise Pending
        results.update(zip(missing, compute(missing), strict=True))
        run.cache.items[name] = {key: results[key] for key in keys}, current
    return tuple(results[key] for key in keys)


@one_blas_thread
def _one_by_one(compute: Callable[..., T], label: str, subjects: dict[Key, str], keys: list[Key]) -> list[T]:
    results = []
    for key in progress.track(label, keys):
        with errors_about(subjects[key]):
            results.append(compute(*key))
    return results


def for_each(label: str, compute: Callable[..., T], keys: Sequence[Key], subjects: Sequence[str]) -> tuple[T, ...]:
    """`compute(*key)` for each key, as a slow stage whose results are cached separately.

    `label` is shown with the progress bar, and identifies the computation in the cache. `subjects` gives each key's
    file or detector name, with which an error message is prefixed.
    """
    return in_one_batch(partial(_one_by_one, compute, label, dict(zip(keys, subjects, strict=True))), keys, label)
