"""What the user should know about a result. Code reads a note's fields, and only people read its words."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from .errors import InputError, listing

_MOST_OF_A_KIND = 8


@dataclass(frozen=True, init=False)
class Remedy:
    """A change to the study, by option. A value of `...` is for the user to choose, and None clears the option.

    `words` say it for the command line. A remedy that lies outside the study, such as a better map, has words alone.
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
        """The changes that need no choice."""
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
    """A wrong beam centre: the error grows as ℓ², and reaches `size` on the scale of the beam."""


@dataclass(frozen=True)
class ErrorSource:
    """One kind of problem with an input, which the error budget lists under `name`."""

    name: str
    effect: Effect = Effect.STEP

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Note:
    """`size` is the error in C_ℓ that is at stake from `ell` on: 0 if there is none, and None if it is not known.

    The subject is a `file`, some `detectors`, or else the whole study. `others` are further subjects of the same kind
    of note, whose figures are left out. A `minor` note is told only if its size is past the tolerance.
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

    @property
    def effect(self) -> Effect:
        return self.kind.effect if isinstance(self.kind, ErrorSource) else Effect.STEP

    def __str__(self) -> str:
        subject = ", ".join(filter(None, (self.file, listing(self.detectors, 4))))
        likewise = f"Likewise {listing(self.others, 4)}, with their own figures." if self.others else ""
        return " ".join(filter(None, (subject and f"{subject}:", self.text, self.remedy.words, likewise)))


def note_of(error: InputError) -> Note:
    """An error's message already holds its remedy."""
    return Note("error", str(error), Remedy("", **dict.fromkeys(error.options, ...)))


def about_file(file: str, notes: Iterable[Note]) -> list[Note]:
    return [replace(note, file=file) for note in notes]


def _by_kind(notes: Iterable[Note]) -> list[list[Note]]:
    kinds: dict[str | ErrorSource, list[Note]] = {}
    for note in notes:
        kinds.setdefault(note.kind, []).append(note)
    return list(kinds.values())


def _each_once(notes: list[Note]) -> list[Note]:
    """Notes that say the same become one, about all their detectors, with the largest of their sizes."""
    alike: dict[tuple[str, Remedy, str], list[Note]] = {}
    for note in notes:
        alike.setdefault((note.text, note.remedy, note.file), []).append(note)
    return [
        replace(max(same, key=lambda note: note.size or 0), detectors=tuple(d for note in same for d in note.detectors))
        for same in alike.values()
    ]


def gathered(notes: Iterable[Note]) -> list[Note]:
    """Each note once. Where a kind has many, the worst stands for the rest."""
    merged = []
    for kind in map(_each_once, _by_kind(notes)):
        worst, *rest = sorted(kind, key=lambda note: -(note.size or 0))
        if len(kind) > _MOST_OF_A_KIND:
            others = tuple(name for note in rest for name in note.detectors or [note.file] if name)
            kind = [replace(worst, others=others)]
        merged += kind
    return merged


def by_importance(notes: Iterable[Note], tolerance: float) -> tuple[Note, ...]:
    """Largest first, with each kind kept together. One of unknown size counts as being at the tolerance."""

    def rank(note: Note) -> float:
        return -(tolerance if note.size is None else note.size)

    told = [note for note in notes if not note.minor or -rank(note) > tolerance]
    kinds = sorted((sorted(kind, key=rank) for kind in _by_kind(told)), key=lambda kind: rank(kind[0]))
    return tuple(note for kind in kinds for note in kind)
