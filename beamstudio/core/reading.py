"""A reading: what a reader made of one file. It says what was used and as what, what was assumed, and what was left.

Every file that enters a result has one. `beamstudio info`, the app and each export show it. formats/accounting.py is
how a reader makes it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any, NamedTuple

from .errors import listing, printable
from .notes import ErrorSource, Note, Remedy

UNUSED_INPUT = ErrorSource("parts of an input file that were not used")

_ITEMS_NAMED = 8
"""Items that a line or a warning names before it counts the rest. `info --json` lists them all."""


class Relevance(StrEnum):
    """When something that was left unused could have changed the result."""

    NEVER = auto()
    IF_POLARISED = auto()
    ALWAYS = auto()


class UsedItem(NamedTuple):
    """A column, HDU, dataset or plane, with the `role` that it was given and the `unit` that it was read in."""

    item: str
    role: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.item} as {self.role}" + (f" ({self.unit})" if self.unit else "")


class UnusedItem(NamedTuple):
    """Something in the file that was not used. `reason` says why that is harmless, or else what it may be."""

    item: str
    reason: str
    relevance: Relevance = Relevance.NEVER
    remedy: Remedy = Remedy()


@dataclass(frozen=True)
class Reading:
    """What a reader made of one file.

    Attributes
    ----------
    source
        The file's absolute path.
    purpose
        What it was read as: "beam", "weight map", "scan", "focal plane", "detector table", "reference", "spectrum",
        "mask", "sky" or "passband".
    used, unused
        Together, everything that the file holds.
    assumed
        Each convention that the file left open, or that was decided from its values, as a phrase.
    """

    source: str
    purpose: str
    used: tuple[UsedItem, ...] = ()
    assumed: tuple[str, ...] = ()
    unused: tuple[UnusedItem, ...] = ()

    def warnings(self, *, polarised: bool) -> list[Note]:
        """One warning for each reason why something unused could change the result."""
        relevant = {Relevance.ALWAYS, Relevance.IF_POLARISED} if polarised else {Relevance.ALWAYS}
        groups: dict[tuple[str, Remedy], list[str]] = {}
        for entry in self.unused:
            if entry.relevance in relevant:
                groups.setdefault((entry.reason, entry.remedy), []).append(entry.item)
        # A reference is only drawn beside the result, so nothing in it puts C_ℓ at stake.
        size = 0 if self.purpose == "reference" else None
        return [
            Note(UNUSED_INPUT, f"not used: {listing(items, _ITEMS_NAMED)} ({reason}).", remedy, size, file=self.source)
            for (reason, remedy), items in groups.items()
        ]

    def as_dict(self) -> dict[str, Any]:
        """The whole reading as plain data, with the keys of `info --json` and of an ECSV export's metadata."""
        return {
            "source": printable(self.source),
            "read_as": self.purpose,
            "used": [entry._asdict() for entry in self.used],
            "assumed": list(self.assumed),
            "unused": [{"item": item, "reason": reason, "matters": str(when)} for item, reason, when, _ in self.unused],
        }

    def lines(self) -> list[str]:
        """The reading in words, without the file's name."""
        by_reason: dict[str, list[str]] = {}
        for entry in self.unused:
            by_reason.setdefault(entry.reason, []).append(entry.item)
        used = [str(entry) for entry in self.used]
        more = f"; and {len(used) - 3 * _ITEMS_NAMED} more" if len(used) > 3 * _ITEMS_NAMED else ""
        return [
            *([f"used: {'; '.join(used[: 3 * _ITEMS_NAMED])}{more}"] if used else []),
            *(f"assumed: {assumption}" for assumption in self.assumed),
            *(f"unused: {listing(items, _ITEMS_NAMED)} ({reason})" for reason, items in by_reason.items()),
        ]


def merge_readings(readings: Iterable[Reading | None]) -> tuple[Reading, ...]:
    """One reading for each file and purpose. What any reading of a file used is not unused."""
    groups: dict[tuple[str, str], list[Reading]] = {}
    # The beams of one file share one reading, which is long, so they are told apart by identity first.
    for reading in {id(reading): reading for reading in readings if reading}.values():
        groups.setdefault((reading.source, reading.purpose), []).append(reading)
    merged = []
    for first, *others in groups.values():
        if others:
            same_file = [first, *others]
            used = tuple(dict.fromkeys(entry for reading in same_file for entry in reading.used))
            used_items = {entry.item for entry in used}
            unused = (entry for reading in same_file for entry in reading.unused if entry.item not in used_items)
            assumed = tuple(dict.fromkeys(text for reading in same_file for text in reading.assumed))
            first = replace(first, used=used, assumed=assumed, unused=tuple(dict.fromkeys(unused)))
        merged.append(first)
    return tuple(merged)


def grouped_readings(readings: Iterable[Reading]) -> list[tuple[str, list[str]]]:
    """A heading and the lines of each reading. Files that were read alike, such as a season's maps, share one."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for reading in readings:
        groups.setdefault((reading.purpose, *reading.lines()), []).append(printable(reading.source))
    grouped = []
    for (purpose, *lines), (first, *others) in groups.items():
        more = f" and {len(others):,} more" if others else ""
        grouped.append((f"{first}{more}, read as a {purpose}", lines))
    return grouped
