"""A study's plan together with that of the study that it is crossed with."""

from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError, about
from ...core.notes import Note, Remedy
from ...core.units import percent
from ...formalism.local import PairSums, pair_between
from ...formalism.methods import AUTO, Need
from ...scan.summary import ScanSummary
from ...study.record import Study
from ...study.toml_file import read_study
from ..cache import File, Run, current_files, for_the_other_study, slow_stage, stage
from ..inputs.scans import ready_cell
from .channel import Channel, make_channel
from .neighbours import MapComposition, layout_of, mapping_of


@slow_stage
def _saved(file: File) -> Study:
    return read_study(Path(file.source))


@stage
def _as_partner(saved: Study, study: Study, lmax: int) -> Study:
    """The other map, on our multipoles. It keeps its own pixel and weighting, and has ours where it has none."""
    pixel = saved.pixel if saved.pixel.value and study.pixel.value else study.pixel
    source = (
        "off" if study.pixel_window == "off" else "hits" if saved.pixel_window == "hits" and pixel.value else "tophat"
    )
    changes = {"method": AUTO, "cross": None, "footprint": None, "references": (), "epsilon": study.epsilon}
    changes["polarised"] = study.polarised
    weight = saved.map_weight or study.map_weight or "hits"
    return replace(saved, lmax=lmax, pixel=pixel, pixel_window=source, map_weight=weight, **changes)  # type: ignore[arg-type]


@slow_stage
def _between(groups: tuple[tuple[str, ...], ...], ours: MapComposition, theirs: MapComposition) -> PairSums:
    layout = layout_of(ours.summary, theirs.summary)
    return pair_between(ours.on(layout)[0], theirs.on(layout)[0])


def _obstacle(ours: ScanSummary, theirs: ScanSummary) -> str:
    if ours.frame != theirs.frame or len({ours.system, theirs.system} - {""}) > 1:
        return "the two maps' positions are not of one kind"
    return "" if ours.recipe.cell == theirs.recipe.cell else "the two maps' summaries have different cells"


def _pairs(plan: Channel, other: Channel, *, stale: bool) -> tuple[PairSums | None, list[Note]]:
    ours, theirs = plan.summary, other.summary
    if not (ours and theirs and plan.survey.neighbours and other.survey.neighbours):
        if plan.study.needs(Need.NEIGHBOURS):
            raise InputError(
                "the local window of a cross needs positions in both studies. Use another --method.", "method"
            )
        return None, []
    if obstacle := _obstacle(ours, theirs):
        text = f"{obstacle}, so the cross is that of their average beams."
        return None, [Note("no local cross", text, Remedy("Give both logs alike, or reduce them alike."), size=0)]
    mappings = [
        mapping_of(side.study, summary, side.detectors, side.weight_fractions)
        for side, summary in ((plan, ours), (other, theirs))
    ]
    products = _between.or_earlier((tuple(ours.totals), tuple(theirs.totals)), *mappings)
    if not (stale or products.total(plan.weight_fractions.of_groups, other.weight_fractions.of_groups) > 0):
        raise InputError("the two maps do not overlap, so they have no cross-spectrum. Check their logs.", "cross")
    return products, []


def crossed_plan(study: Study, run: Run, *, live: bool) -> Channel:
    if not study.cross:
        return make_channel(study, run, live=live)
    if study.method.value and not study.method.value.crosses:
        raise InputError(f"{study.method.value.title} is not defined for a cross. Use another --method.", "method")
    saved = _saved(current_files([study.cross])[0])
    with about(study.cross), for_the_other_study():
        their_cell = ready_cell(saved)
    plan = make_channel(study, run, live=live, cell=their_cell)
    our_cell = plan.summary.recipe.cell if plan.summary else None
    with about(study.cross), for_the_other_study() as other_run:
        other = make_channel(_as_partner(saved, study, plan.detectors.lmax), other_run, live=live, cell=our_cell)
    between, notes = _pairs(plan, other, stale=run.provisional)
    place = Path(study.cross).name
    # Their remedies are for the other study, and cannot be applied to this one.
    notes += [replace(note, file=place, remedy=Remedy(note.remedy.words)) for note in other.notes]
    if saved.epsilon > study.epsilon:
        text = f"its size error of {percent(saved.epsilon)} is not counted: this study's ε scales both beams."
        remedy = Remedy(f"Give --epsilon {saved.epsilon:g}.", epsilon=saved.epsilon)
        notes.append(Note("their size error", text, remedy, file=place))
    survey = replace(plan.survey, crossed=other.survey, between=between)
    return replace(plan, survey=survey, notes=(*plan.notes, *notes), other=other)
