"""Remembers what "Correct automatically" chose, for as long as the study holds those corrections."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...beam.corrections import AUTOMATIC_CORRECTIONS
from ...core.errors import InputError
from ...evaluation.cache import Run, running
from ...evaluation.inputs.automatic import Choice, with_corrections_chosen
from ...study.record import BeamInput, Study
from ...study.stacks import with_maps_dropped


def asks_for_choice(beam: BeamInput) -> bool:
    """Whether a detector's corrections are still to be chosen."""
    return beam.corrections.corrections == "auto"


def choose(study: Study, run: Run) -> tuple[Study, tuple[Choice, ...]]:
    """The study with explicit corrections in place of "auto", and what they are. This is slow."""
    with running(run):
        return with_corrections_chosen(study)


def _map_settings(beam: BeamInput) -> tuple[object, ...]:
    """Everything about a detector that the choice of its corrections sets, or depends on."""
    maps = tuple((each.source, each.hdu, each.options, each.enabled, each.corrections) for each in beam.maps)
    return beam.source, beam.hdu, beam.options, beam.corrections.map_corrections(), maps


class _Entry(NamedTuple):
    """A choice, with its detectors by name: as they asked for it, and their `_map_settings` once it was made."""

    choice: Choice
    requests: dict[str, BeamInput]
    settings: dict[str, tuple[object, ...]]


class ChoiceLog:
    """Every choice made since the study was opened. Undo and redo hide and show them, by changing the study."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []

    def record(self, request: Study, chosen: Study, choices: Sequence[Choice], current: Study) -> None:
        """Remember the `choices` that turned `request` into `chosen`, which is about to replace `current`."""
        requests = {beam.name: beam for beam in request.beams if asks_for_choice(beam)}
        settings = {beam.name: _map_settings(beam) for beam in chosen.beams if beam.name in requests}
        # A choice that several detectors share does not list them all, so it depends on all that have no line alone.
        grouped = requests.keys() - {choice.detector for choice in choices}
        in_force = [entry.settings for entry in self._in_force(current)]
        for choice in choices:
            names = {choice.detector} if choice.detector in requests else grouped
            entry = _Entry(choice, {name: requests[name] for name in names}, {name: settings[name] for name in names})
            # Choosing again must not replace the first account, which alone says why maps were left out.
            if entry.settings not in in_force:
                self._entries.append(entry)

    def _in_force(self, study: Study) -> list[_Entry]:
        """The latest entry for each detector, of those whose corrections the study still holds."""
        beams = {beam.name: beam for beam in study.beams} if self._entries else {}
        entries: list[_Entry] = []
        for entry in self._entries:
            if all(name in beams and _map_settings(beams[name]) == then for name, then in entry.settings.items()):
                entries = [
                    earlier
                    for earlier in entries
                    if earlier.settings.keys().isdisjoint(entry.settings) or _are_siblings(earlier, entry)
                ]
                entries.append(entry)
        return entries

    def choices(self, study: Study) -> list[Choice]:
        """The choices whose corrections the study still holds."""
        return [entry.choice for entry in self._in_force(study)]

    def request_for(self, study: Study) -> Study:
        """The study as it would be had the choices in force not yet been made."""
        requests = {name: beam for entry in self._in_force(study) for name, beam in entry.requests.items()}

        def as_requested(beam: BeamInput, request: BeamInput) -> BeamInput:
            stated = {name: getattr(request.corrections, name) for name in AUTOMATIC_CORRECTIONS}
            beam = with_maps_dropped(beam, [each.name for each in request.maps if each.enabled], dropped=False)
            return beam.with_corrections(corrections="auto", **stated)

        beams = (as_requested(beam, requests[beam.name]) if beam.name in requests else beam for beam in study.beams)
        return replace(study, beams=tuple(beams))


def _are_siblings(first: _Entry, second: _Entry) -> bool:
    """Whether two entries are lines for different groups of the same detectors."""
    return first.settings.keys() == second.settings.keys() and first.choice.detector != second.choice.detector


def study_to_export(study: Study, request: Study, run: Run) -> Study:
    """`request` if its corrections come out exactly as those of `study`, so that the files say what was chosen.

    Otherwise `study`, since an export must hold the corrections that are on the screen.
    """
    try:
        return request if choose(request, run)[0] == study else study
    except InputError:
        return study
