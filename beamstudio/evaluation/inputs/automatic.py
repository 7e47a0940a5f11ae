"""`--corrections auto`: replacing that request with explicit corrections, and saying what was chosen and why."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ...beam.corrections import Corrections
from ...beam.image import Image
from ...beam.model import BeamData
from ...core.errors import listing
from ...core.notes import Note, Remedy
from ...core.processes import worker_pool
from ...core.units import percent
from ...planets.automatic import Candidate
from ...planets.diagnostics import Diagnosis
from ...planets.measurement import MeasuredBeam, mean_of_maps
from ...planets.preparation import prepare_map
from ...planets.stacks import StackInputs
from ...study.record import BeamInput, Study
from ...study.stacks import with_maps_dropped
from ..cache import File, slow_stage, stage
from .detectors import Beams, beam_files, for_each_source, measured_beams

_OUTLIER_ROUNDS = 3
"""One bad map can hide a lesser one, so the search is repeated without it."""
_MAX_DROPPED_FRACTION = 0.34
"""Of a stack's maps. If more stand out, there is no majority to trust, and they are left for the user to judge."""

_BASELINE_PHRASES = {
    "constant": "subtracted a constant",
    "plane": "subtracted a plane",
    "rows": "destriped along the rows",
    "columns": "destriped along the columns",
}


class Choice(NamedTuple):
    """What was chosen for one detector, as phrases that each give a choice and its effect."""

    detector: str
    phrases: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.detector}: {'; '.join(self.phrases)}."


def _choose(source: BeamData | StackInputs, stated: Corrections) -> Candidate | None:
    """The corrections with the smallest expected error in the solid angle of a map, or of a stack's mean.

    They include those that the user has `stated`. None for a beam that is not a map, or that needs no more correction.
    """
    corrections = stated
    if isinstance(source, StackInputs):
        source, corrections, _ = mean_of_maps(source, stated)
    if not isinstance(source.shape, Image):
        return None
    prepared, _ = prepare_map(source.shape, corrections)
    background = prepared.operator().fit_background(prepared.image.values) if prepared.regions.destripes else None
    # The map's own integral is not yet to be trusted, so effects are sized against that of its Gaussian.
    diagnosis = Diagnosis(prepared.noise_map(background), prepared.fit.peak * prepared.fit.solid_angle)
    # Undoing a filter, or a baseline that the user has asked for, needs radii even on a map with no other fault.
    return diagnosis.chooser(stated).best if corrections.subtracts_background else diagnosis.better_corrections(stated)


def _with_candidate(beam: BeamInput, candidate: Candidate | None) -> BeamInput:
    return beam.with_corrections(corrections="none", **candidate.settings() if candidate else {})


def _outliers(beam: BeamInput, measured: MeasuredBeam, already_dropped: int) -> dict[str, str]:
    """The maps to leave out, by name: how many σ each is from the others, and how much it changes the stack's B²."""
    if not (jackknife := measured.jackknife):
        return {}
    if len(jackknife.outliers) + already_dropped > _MAX_DROPPED_FRACTION * len(beam.maps):
        return {}
    members, scores, changes = jackknife.stack.members, jackknife.scores, jackknife.b2_changes
    return {members[i].name: f"{scores[i]:.0f}σ, {percent(changes[i])} in B²" for i in jackknife.outliers}


def _phrases(
    beam: BeamInput, measured: MeasuredBeam, candidate: Candidate | None, dropped: dict[str, str]
) -> list[str]:
    corrections, changes = beam.corrections, dict(measured.solid_angle_changes)

    def with_effect(phrase: str, name: str) -> str:
        return f"{phrase} ({changes[name]:+.2%} in solid angle)" if name in changes else phrase

    phrases = []
    if corrections.filter_order is not None or any(each.corrections.filter_order is not None for each in beam.maps):
        phrases.append(with_effect("undid the stated filter", "baseline"))
    elif candidate:
        phrases.append(with_effect(_BASELINE_PHRASES[corrections.baseline], "baseline"))
    if candidate and corrections.wing:
        phrases.append(with_effect(f"fitted a 1/θ³ wing over {corrections.wing}", "wing"))
        if candidate.outer_profile:
            phrases.append(f"the map is better fitted by {candidate.outer_profile}, but no wing would be worse")
        phrases += measured.wing_report.lines() if measured.wing_report else []
    elif candidate:
        if corrections.taper:
            phrases.append(with_effect(f"tapered the map over {corrections.taper}", "taper"))
        phrases.append(
            f"fitted no wing, since the map shows {candidate.outer_profile}, and not 1/θ³"
            if candidate.outer_profile
            else "fitted no wing, since the map is too small or too noisy to measure one, and a typical wing would "
            f"make B² too high by {percent(2 * candidate.bias)}"
        )
    if dropped:
        phrases.append(f"left out {listing([f'{name} ({why})' for name, why in dropped.items()])}")
    if not phrases:
        return ["left as it is, since no correction is expected to lower its error"]
    if measured.approximate_errors and (error := measured.approximate_errors.solid_angle_error):
        phrases.append(f"noise now leaves B² uncertain by {percent(2 * error)}")
    return phrases


@slow_stage
@worker_pool()
def _chosen(beams: Beams, files: tuple[File, ...]) -> tuple[Beams, tuple[Choice, ...]]:
    asked = [index for index, beam in enumerate(beams) if beam.corrections.corrections == "auto"]
    found = for_each_source("Choosing the corrections", _choose, beams, files, asked)
    candidates, dropped = dict(zip(asked, found, strict=True)), {index: dict[str, str]() for index in asked}
    chosen = [
        _with_candidate(beam, candidates[index]) if index in candidates else beam for index, beam in enumerate(beams)
    ]

    measured = measured_beams(tuple(chosen), files)
    for _ in range(_OUTLIER_ROUNDS):
        outliers = {index: _outliers(chosen[index], measured[index], len(dropped[index])) for index in asked}
        if not any(outliers.values()):
            break
        for index, names in outliers.items():
            chosen[index], dropped[index] = with_maps_dropped(chosen[index], names), dropped[index] | names
        measured = measured_beams(tuple(chosen), files)

    # Detectors that share a beam, as those of a focal plane may, are reported together.
    names_by_phrases: dict[tuple[str, ...], list[str]] = {}
    for index in asked:
        phrases = _phrases(chosen[index], measured[index], candidates[index], dropped[index])
        names_by_phrases.setdefault(tuple(phrases), []).append(beams[index].name)
    return tuple(chosen), tuple(Choice(listing(names, 3), phrases) for phrases, names in names_by_phrases.items())


@stage
def any_automatic(beams: Beams) -> bool:
    """Whether any detector's corrections are still to be chosen."""
    return any(beam.corrections.corrections == "auto" for beam in beams)


def without_advice_taken(notes: Iterable[Note], request: Beams) -> list[Note]:
    """The notes, none of which recommends `--corrections auto` for detectors whose `request` left every choice to it.

    A corrected map has another estimate of its noise, by which other radii may seem better than those just chosen.
    A note that names no detector is about them all.
    """

    def is_taken(note: Note) -> bool:
        names = {*note.detectors, *note.others}
        asked = [beam.corrections for beam in request if beam.name in names or not names]
        return bool(asked) and all(each == each.to_be_chosen() for each in asked)

    def reworded(note: Note) -> Note:
        if "--filter-order" in note.remedy.words:
            return replace(note, remedy=Remedy("State the map maker's filter with --filter-order.", filter_order=...))
        return replace(note, remedy=Remedy("No other correction is expected to help. Use wider or deeper maps."))

    return [reworded(note) if "corrections" in note.remedy.ready and is_taken(note) else note for note in notes]


def with_corrections_chosen(study: Study) -> tuple[Study, tuple[Choice, ...]]:
    """The study with explicit corrections wherever it asked for automatic ones, and what they are."""
    if not any_automatic(study.beams):
        return study, ()
    beams, choices = _chosen(study.beams, beam_files(study.beams))
    return replace(study, beams=beams), choices
