"""A stage is a function whose arguments are its cache key, so that no dependency can be forgotten.

Arguments are compared and not hashed: a tuple of 1,000 unchanged detectors is equal at a glance. A file enters as a
`File`, so one that changes on disk is a different argument.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial, update_wrapper
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

from ..core import progress
from ..core.errors import InputError, about
from ..core.parallel import one_blas_thread
from ..formats import files
from ..study.record import is_file

P = ParamSpec("P")
T = TypeVar("T")
Key = tuple[Any, ...]
_KEPT = 2


class Pending(Exception):
    """A slow stage is needed, and the caller would not wait."""


class File(NamedTuple):
    """A source as it is now. A model, or a file that has gone, has no `stamp`."""

    source: str
    stamp: files.Stamp | None


@dataclass
class Cache:
    """Stores are single assignments, so the app may read while its worker writes."""

    recent: dict[object, list[tuple[Key, Any]]] = field(default_factory=dict)
    items: dict[object, tuple[dict[Key, Any], dict[Key, Any]]] = field(default_factory=dict)
    files: dict[str, File] = field(default_factory=dict)
    asides: dict[str, "Cache"] = field(default_factory=dict)

    def copy(self) -> "Cache":
        """For side jobs, whose results should not push out those on display."""
        asides = {name: cache.copy() for name, cache in dict(self.asides).items()}
        return Cache(dict(self.recent), dict(self.items), dict(self.files), asides)


@dataclass
class Run:
    """One evaluation. If it will not `wait`, slow stages come from the cache or not at all, and no disk is touched."""

    cache: Cache = field(default_factory=Cache)
    wait: bool = True
    stand_ins: int = 0

    @property
    def provisional(self) -> bool:
        return self.stand_ins > 0


_run: ContextVar[Run] = ContextVar("run")


@contextmanager
def running(run: Run | None = None) -> Iterator[Run]:
    """Stages within this block use the cache of `run`; or, with none, a cache that is thrown away."""
    run = run or Run()
    token = _run.set(run)
    try:
        yield run
    finally:
        _run.reset(token)


def _current() -> Run:
    return _run.get(None) or Run()


@contextmanager
def aside(name: str) -> Iterator[Run]:
    """Stages within this block have a cache of their own, so that they do not push the study's results out."""
    run = _current()
    cache = run.cache.asides.setdefault(name, Cache())
    cache.files = run.cache.files
    with running(Run(cache, run.wait)) as other:
        try:
            yield other
        finally:
            run.stand_ins += other.stand_ins


for_the_other_study = partial(aside, "crossed study")


def file_now(source: str, required: bool = False) -> File:
    try:
        return File(source, files.stamp(source) if is_file(source) else None)
    except InputError:
        if required:
            raise
        return File(source, None)


def current_files(sources: Sequence[str], *, required: bool = True) -> tuple[File, ...]:
    run = _current()
    known = run.cache.files
    if run.wait:
        for source in dict.fromkeys(sources):
            now = file_now(source, required)
            if known.get(source) != now:
                known[source] = now
    try:
        return tuple([known[source] for source in sources])
    except KeyError:
        raise Pending from None


class Stage(Generic[P, T]):
    def __init__(self, compute: Callable[P, T], *, slow: bool) -> None:
        self._compute: Callable[..., T] = compute
        self._slow = slow
        update_wrapper(self, compute)

    def __call__(self, *key: P.args, **keywords: P.kwargs) -> T:
        assert not keywords, "a stage takes its arguments by position"
        return self._cached(key)

    def _cached(self, key: Key) -> T:
        run = _current()
        recent = run.cache.recent.get(self, [])
        for known, value in recent:
            if known == key:
                # The newest copy of an equal key is the one that will be equal at a glance next time.
                run.cache.recent[self] = [(key, value), *(entry for entry in recent if entry[0] is not known)]
                return value
        if self._slow and not run.wait:
            raise Pending
        stand_ins = run.stand_ins
        value = self._compute(*key)
        if run.stand_ins == stand_ins:
            run.cache.recent[self] = [(key, value), *run.cache.recent.get(self, [])][:_KEPT]
        return value

    def or_none(self, *key: P.args, **keywords: P.kwargs) -> T | None:
        """None, in a run that will not wait for it."""
        try:
            return self(*key, **keywords)
        except Pending:
            _current().stand_ins += 1
            return None

    def or_earlier(self, *key: P.args, **keywords: P.kwargs) -> T:
        """In a run that will not wait, an older result with the same first argument."""
        try:
            return self(*key, **keywords)
        except Pending:
            run = _current()
            for known, value in run.cache.recent.get(self, []):
                if known[0] == key[0]:
                    run.stand_ins += 1
                    return value
            raise


def stage(compute: Callable[P, T]) -> Stage[P, T]:
    return Stage(compute, slow=False)


def slow_stage(compute: Callable[P, T]) -> Stage[P, T]:
    return Stage(compute, slow=True)


def in_one_batch(
    compute: Callable[[list[Any]], Sequence[T]], keys: Sequence[Any], name: object = None
) -> tuple[T, ...]:
    """A slow result for each key, kept singly. `compute` is given all the keys that are not yet known."""
    run, name = _current(), name or compute
    current, previous = run.cache.items.get(name, ({}, {}))
    known = previous | current
    if missing := list(dict.fromkeys(key for key in keys if key not in known)):
        if not run.wait:
            raise Pending
        known.update(zip(missing, compute(missing), strict=True))
        run.cache.items[name] = {key: known[key] for key in keys}, current
    return tuple(known[key] for key in keys)


@one_blas_thread
def _one_by_one(compute: Callable[..., T], label: str, places: dict[Key, str], keys: list[Key]) -> list[T]:
    results = []
    for key in progress.tracked(label, keys):
        with about(places[key]):
            results.append(compute(*key))
    return results


def for_each(label: str, compute: Callable[..., T], keys: Sequence[Key], places: Sequence[str]) -> tuple[T, ...]:
    """`compute(*key)` for each key, as a slow stage. An error names the key's place."""
    return in_one_batch(partial(_one_by_one, compute, label, dict(zip(keys, places, strict=True))), keys, label)
