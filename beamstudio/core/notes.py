"""Notes: the warnings and remarks that the user is given about a result.

Code reads a note's typed fields, and only people read its words. A note whose `size` is not 0 becomes an entry of the
error budget (evaluation/budget/), and so counts towards the accuracy limit.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError, listing, printable

_MAX_OF_A_KIND = 8
"""More notes of one kind than this would fill the app's list, so only the worst is then told in full."""
_NAMES_SHOWN = 4
"""Detectors that a note names before it counts the rest."""


@dataclass(frozen=True, init=False)
class Remedy:
    """What the user can do about a note.

    `words` say it for the command line. Keywords are the changes to the study, by option, which the app can apply: a
    value of `...` is for the user to choose, and None clears the option. A remedy that lies outside the study, such as
    a better map, has words alone.
    """

    words: str
    changes: tuple[tuple[str, Any], ...]

    def __init__(self, words: str = "", **changes: Any) -> None:
        object.__setattr__(self, "words", words)
        object.__setattr__(self, "changes", tuple(changes.items()))

    @property
    def options(self) -> tuple[str, ...]:
        return tuple(option for option, _ in self.changes)

    @property
    def ready(self) -> dict[str, Any]:
        """The changes that need no choice from the user."""
        return {option: value for option, value in self.changes if value is not ...}


class Effect(Enum):
    """How a problem with an input enters C_ℓ, given the `size` and `ell` of its note."""

    STEP = auto()
    """C_ℓ is off by `size` at every multipole above `ell`."""
    SOLID_ANGLE = auto()
    """A step from a wrong beam integral. It only rescales the window, so normalising well above `ell` removes it."""
    EXCESS_POWER = auto()
    """A step that shows as B² > 1, which a beam that is nowhere negative cannot reach."""
    MAP_NOISE = auto()
    """A step of 2σ from a map's noise. The error budget takes the noise from the beam's error modes instead."""
    CENTRING = auto()
    """A wrong beam centre: the error grows as ℓ², and reaches `size` where B² = 0.1."""


@dataclass(frozen=True)
class ErrorSource:
    """One kind of problem with an input. The error budget lists it under `name`, which may follow "Limited by"."""

    name: str
    effect: Effect = Effect.STEP

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class ErrorCurves:
    """The fractional errors of B² that a problem may cause, as `errors` with shape (case, node) at the nodes `ell`.

    Calling it gives the largest in magnitude at any multipoles. They are constant beyond the last node.
    """

    ell: Array
    errors: Array

    def __call__(self, ell: Array, normalised_at: int = 0) -> Array:
        """For a normalised window the errors are relative to that multipole, and count only above it."""
        ratios = np.array([np.interp(np.r_[normalised_at, ell], self.ell, 1 + case) for case in self.errors])
        return np.where(ell >= normalised_at, np.abs(ratios[:, 1:] / ratios[:, :1] - 1).max(axis=0), 0)


@dataclass(frozen=True)
class Note:
    """One thing that the user should know.

    Attributes
    ----------
    kind
        What groups it with others: an ErrorSource if it puts C_ℓ at stake, and otherwise any short label.
    text, remedy
        What happened and how large it is, starting in lower case; and what to do.
    size, ell
        The fractional error in C_ℓ that is at stake, and the multipole from which it is. The size is 0 if there is
        none, and None if it is not known.
    file, detectors
        Its subject. With neither, it is about the whole study.
    others
        Further subjects that have a note of this kind, whose own figures are left out.
    minor
        Whether it is told only if its size exceeds the tolerance.
    curves
        The error at each multipole, if that has been computed. The budget then uses it in place of `size` and `ell`.
    normalise_from
        For an error without curves whose remedy is to normalise the window: the lowest multipole that is advised.
    """

    kind: str | ErrorSource
    text: str
    remedy: Remedy = Remedy()
    size: float | None = None
    ell: int = 0
    file: str = ""
    detectors: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    minor: bool = False
    curves: ErrorCurves | None = field(default=None, compare=False, repr=False)
    normalise_from: int = 0

    @property
    def effect(self) -> Effect:
        return self.kind.effect if isinstance(self.kind, ErrorSource) else Effect.STEP

    def __str__(self) -> str:
        subject = ", ".join(filter(None, (self.file, listing(self.detectors, _NAMES_SHOWN))))
        likewise = f"Likewise {listing(self.others, _NAMES_SHOWN)}, with their own figures." if self.others else ""
        return printable(" ".join(filter(None, (subject and f"{subject}:", self.text, self.remedy.words, likewise))))


def note_of(error: InputError) -> Note:
    """An error as a note. Its message already holds its remedy, so only the options that it names are added."""
    return Note("error", str(error), Remedy("", **dict.fromkeys(error.options, ...)))


def about_file(file: str, notes: Iterable[Note]) -> list[Note]:
    """The same notes, with this file as their subject."""
    return [replace(note, file=file) for note in notes]


def by_kind(notes: Iterable[Note]) -> list[list[Note]]:
    """The notes in groups of one kind, in the order in which each kind first appears."""
    groups: dict[str | ErrorSource, list[Note]] = {}
    for note in notes:
        groups.setdefault(note.kind, []).append(note)
    return list(groups.values())


def _merge_identical(notes: list[Note]) -> list[Note]:
    """Notes that say the same become one, about all their detectors, with the largest of their sizes."""
    groups: dict[tuple[str, Remedy, str], list[Note]] = {}
    for note in notes:
        groups.setdefault((note.text, note.remedy, note.file), []).append(note)
    merged = []
    for group in groups.values():
        detectors = tuple(name for note in group for name in note.detectors)
        merged.append(replace(max(group, key=lambda note: note.size or 0), detectors=detectors))
    return merged


def gathered(notes: Iterable[Note]) -> list[Note]:
    """Each note once. Where there are many of a kind, the worst represents the rest."""
    condensed = []
    for group in map(_merge_identical, by_kind(notes)):
        if len(group) > _MAX_OF_A_KIND:
            worst, *rest = sorted(group, key=lambda note: -(note.size or 0))
            others = tuple(name for note in rest for name in note.detectors or [note.file] if name)
            group = [replace(worst, others=others)]
        condensed += group
    return condensed


def by_importance(notes: Iterable[Note], tolerance: float) -> tuple[Note, ...]:
    """The notes to tell, largest first, with each kind kept together. An unknown size counts as the tolerance."""

    def size(note: Note) -> float:
        return tolerance if note.size is None else note.size

    told = [note for note in notes if not note.minor or size(note) > tolerance]
    groups = [sorted(group, key=size, reverse=True) for group in by_kind(told)]
    return tuple(note for group in sorted(groups, key=lambda group: -size(group[0])) for note in group)
