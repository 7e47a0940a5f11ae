"""Results of stages, kept so that a changed setting recomputes only the stages after it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
_KEPT = 2


class Pending(Exception):
    """A slow stage is needed, and the caller would not wait."""


@dataclass
class Cache:
    """Stores are single assignments, so the window may read while its worker writes."""

    recent: dict[str, list[tuple[Any, Any]]] = field(default_factory=dict)
    items: dict[str, tuple[dict[Any, Any], dict[Any, Any]]] = field(default_factory=dict)

    def copy(self) -> "Cache":
        """For side jobs, whose results should not push out those on display."""
        return Cache(dict(self.recent), dict(self.items))


@dataclass
class Run:
    """One evaluation. If it will not `wait`, slow stages are taken from the cache or not at all."""

    cache: Cache = field(default_factory=Cache)
    wait: bool = True
    provisional: bool = False

    def quick(self, stage: str, key: tuple[Any, ...], make: Callable[[], T]) -> T:
        # Keys are compared and not hashed: a tuple of 1,000 unchanged detectors is equal at a glance.
        recent = self.cache.recent.get(stage, [])
        for known, value in recent:
            if known == key:
                if known is not recent[0][0] or any(a is not b for a, b in zip(known, key, strict=True)):
                    self.cache.recent[stage] = [(key, value), *(entry for entry in recent if entry[0] is not known)]
                return value
        value = make()
        self.cache.recent[stage] = [(key, value), *self.cache.recent.get(stage, [])][:_KEPT]
        return value

    def slow(self, stage: str, key: tuple[Any, ...], make: Callable[[], T]) -> T:
        def guarded() -> T:
            if not self.wait:
                raise Pending(stage)
            return make()

        return self.quick(stage, key, guarded)

    def latest(self, stage: str, matches: Callable[[tuple[Any, ...]], bool]) -> Any:
        """An older result to show until the right one is ready."""
        for key, value in self.cache.recent.get(stage, []):
            if matches(key):
                self.provisional = True
                return value
        raise Pending(stage)

    def each(self, stage: str, keys: Sequence[Hashable], make: Callable[[list[int]], Sequence[T]]) -> tuple[T, ...]:
        """A slow result for each key. `make` is given the positions of those not yet known."""
        current, previous = self.cache.items.get(stage, ({}, {}))
        known = previous | current
        if missing := list({key: at for at, key in enumerate(keys) if key not in known}.values()):
            if not self.wait:
                raise Pending(stage)
            known.update(zip((keys[at] for at in missing), make(missing), strict=True))
            self.cache.items[stage] = {key: known[key] for key in keys}, current
        return tuple(known[key] for key in keys)
