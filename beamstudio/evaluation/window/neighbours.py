"""The stages that weight a map's cells and pair them, for the local window."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, about
from ...core.notes import Note, Remedy
from ...formalism import basis
from ...formalism.local import NeighbourSums, PairSums, WeightedMap, pair_within
from ...formalism.methods import Need
from ...formalism.mixture import WeightFractions, sample_beams
from ...formats.mask import mask_in_cells, mask_notes
from ...scan.cell_map import CellLayout, CellMoments, cells_of
from ...scan.focal_plane import stand_ins
from ...scan.summary import ScanSummary
from ...study.record import MAP_WEIGHTS, Study
from ..cache import File, current_files, slow_stage, stage
from ..inputs.detectors import Beams, Detectors

_INSTEAD = "so there is no local window, and the average stands in"
_BASIS_MULTIPOLES, _COARSER = 64, 3
Weighting = str | File
"""One of MAP_WEIGHTS, or a mask."""


@dataclass(frozen=True)
class MapComposition:
    """How a map is made of a summary's groups. `beams` are given where groups are too many to pair one by one."""

    summary: ScanSummary
    scales: tuple[float, ...]
    weighting: Weighting
    beams: tuple[Detectors, WeightFractions] | None

    def _basis(self, m_count: int) -> Array:
        if self.beams is None:
            return basis.identity(len(self.scales), m_count)
        detectors, weight_fractions = self.beams
        sampled = sample_beams(detectors.responses, np.linspace(0, detectors.reach, _BASIS_MULTIPOLES))
        return basis.spanning(weight_fractions.grouped(sampled.harmonics), weight_fractions.of_groups, m_count)

    def on(self, layout: CellLayout, *others: Weighting) -> list[WeightedMap]:
        """The map under its own weighting, and under `others`."""
        moments, scales = CellMoments(self.summary, layout), np.array(self.scales)
        basis_beams, hits = self._basis(moments.m_count), moments.hits(scales)
        weights = (cell_weights(layout, hits, each, self.summary.system) for each in (self.weighting, *others))
        return [WeightedMap(moments, scales, basis_beams, weight) for weight in weights]


def cell_weights(layout: CellLayout, hits: Array, weighting: Weighting, system: str) -> Array:
    """w_p. A pair of cells counts by their area too, which for hits is already in them."""
    if weighting == "hits":
        return hits
    evenly = (hits > 0) * np.sqrt(layout.areas)
    if isinstance(weighting, str):
        return evenly
    weight = evenly * mask_in_cells(Path(weighting.source), *layout.centres, layout.cell.size, layout.frame, system)
    if not (weight[layout.first] * weight[layout.second]).any():
        with about(weighting.source):
            raise InputError(
                "this mask leaves no two neighbouring cells of the scan. Check its coordinates.", "map_weight"
            )
    return weight


def weighting_of(study: Study) -> Weighting:
    chosen = study.map_weight or "hits"
    return chosen if chosen in MAP_WEIGHTS else current_files([chosen])[0]


@stage
def _relative_scales(weight_fractions: WeightFractions) -> tuple[float, ...]:
    """Only their ratios matter, so a change of weights on one shared log is no change."""
    return tuple((weight_fractions.of_groups / weight_fractions.of_groups.max()).tolist())


def mapping_of(
    study: Study, summary: ScanSummary, detectors: Detectors, weight_fractions: WeightFractions
) -> MapComposition:
    beams = (detectors, weight_fractions) if len(weight_fractions.groups) > basis.FEW_GROUPS else None
    return MapComposition(summary, _relative_scales(weight_fractions), weighting_of(study), beams)


@slow_stage
def layout_of(*summaries: ScanSummary) -> CellLayout:
    return CellLayout(summaries[0], cells_of(summaries))


@stage
def _shared_places(beams: Beams, weight_fractions: WeightFractions) -> tuple[tuple[int, complex], ...]:
    """Each station's group and mean place, if any station stands for more than one place."""
    places: dict[int, set[complex]] = defaultdict(set)
    for beam, groups, zeta in zip(beams, weight_fractions.membership, weight_fractions.zeta, strict=True):
        for group in groups:
            if zeta and weight_fractions.groups[group].startswith("@"):
                places[group].add(complex(*beam.place))
    shared = any(len(spots) > 1 for spots in places.values())
    return tuple((group, sum(spots) / len(spots)) for group, spots in places.items()) if shared else ()


def _with_fewer_places(
    mapping: MapComposition, weighted: WeightedMap, places: tuple[tuple[int, complex], ...]
) -> Iterator[PairSums]:
    groups, where = map(np.array, zip(*places, strict=True))
    for start in np.linspace(0, len(places), _COARSER, endpoint=False).astype(int):
        chosen = np.arange(len(weighted.scales))
        chosen[groups] = groups[stand_ins(where, start)]
        moments = CellMoments(mapping.summary, weighted.moments.layout, chosen)
        hits = moments.hits(weighted.scales)
        weight = hits if mapping.weighting == "hits" else weighted.weight * (hits > 0)
        yield pair_within([replace(weighted, moments=moments, weight=weight)]).pairs


@slow_stage
def _neighbours(
    groups: tuple[str, ...],
    mapping: MapComposition,
    with_uniform: bool,
    in_parts: bool,
    places: tuple[tuple[int, complex], ...],
) -> NeighbourSums:
    layout = layout_of(mapping.summary)
    maps = mapping.on(layout, *["uniform"] * with_uniform)
    neighbours = pair_within(maps, layout.eighths(mapping.summary.level) if in_parts else ())
    return replace(neighbours, coarser=tuple(_with_fewer_places(mapping, maps[0], places))) if places else neighbours


@slow_stage
def _notes_on_a_mask(mask: File, system: str) -> list[Note]:
    return mask_notes(Path(mask.source), system)


def _without(text: str, remedy: Remedy | None = None) -> tuple[None, list[Note]]:
    return None, [Note("no local window", text, remedy or Remedy(), size=0)]


def _paired(
    study: Study, mapping: MapComposition, weight_fractions: WeightFractions
) -> tuple[NeighbourSums | None, list[Note]]:
    summary = mapping.summary
    if summary.recipe.cell is None:
        return _without(f"the scan summary was made with no pixel or cell, {_INSTEAD}.")
    in_parts, places = bool(summary.level or study.polarised), _shared_places(study.beams, weight_fractions)
    neighbours = _neighbours.or_earlier(tuple(summary.totals), mapping, study.map_weight is None, in_parts, places)
    if neighbours.paired < 0.5:
        text = f"the log is too sparse to have neighbours among {summary.recipe.cell.describe()} cells, {_INSTEAD}."
        return _without(text, Remedy("A larger --cell would give one.", cell=...))
    text = f"the map is large, so the local window comes from an even sample of 1 in {2**summary.level} of its tiles."
    notes = _notes_on_a_mask(mapping.weighting, summary.system) if isinstance(mapping.weighting, File) else []
    return neighbours, [*notes, *[Note("sampled tiles", text, size=0)] * bool(summary.level)]


def neighbours_of(
    study: Study, summary: ScanSummary | None, detectors: Detectors, weight_fractions: WeightFractions
) -> tuple[NeighbourSums | None, list[Note]]:
    """The products for the local window, or the reason why there are none."""
    neighbours, notes = None, list[Note]()
    if summary and summary.frame and study.angles is None:
        neighbours, notes = _paired(study, mapping_of(study, summary, detectors, weight_fractions), weight_fractions)
    elif study.needs(Need.NEIGHBOURS):
        raise InputError(
            "the local window needs a log with orientations and positions, and no angles by hand. "
            "Give --scan, or another --method.",
            "method",
        )
    if summary and study.angles is None and not neighbours and study.map_weight not in (None, "hits"):
        text = "the map's weight has no effect without a local window, so samples count by their own weights."
        notes.append(Note("idle map weight", text, Remedy("Give a log with positions."), size=0))
    elif (
        neighbours
        and study.map_weight not in (None, "hits")
        and study.method.value
        and not study.needs(Need.NEIGHBOURS)
    ):
        text = f"the map's weight has no effect on {study.method.value.title}, in which samples count by their own."
        notes.append(Note("idle map weight", text, Remedy("Use --method local.", method="local"), size=0))
    return neighbours, notes
