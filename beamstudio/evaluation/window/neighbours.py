"""The cached stages behind the local window: they weight the map's cells and sum over neighbouring pairs of them.

The mathematics is in formalism/local.py. This module decides whether a study can have a local window, and says why not.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, errors_about
from ...core.notes import Note, Remedy
from ...formalism import basis
from ...formalism.local import NeighbourSums, PairSums, WeightedMap, auto_pair_sums
from ...formalism.methods import Need
from ...formalism.mixture import WeightFractions, sample_beams
from ...formats.mask import mask_in_cells, mask_notes
from ...scan.cell_map import CellLayout, CellMoments, observed_cell_index
from ...scan.focal_plane import representative_offsets
from ...scan.summary import ScanSummary
from ...study.record import MAP_WEIGHTS, Study
from ..cache import File, current_files, slow_stage, stage
from ..inputs.detectors import Beams, Detectors

_BASIS_MULTIPOLES = 64
"""The number of multipoles at which the beams are sampled for their SVD. More cost time for every beam, and too few
would miss structure between them. tests/formalism/test_local.py holds the resulting window to 1e-5."""
_FEWER_OFFSET_TRIALS = 3
"""Trials behind the error from shared focal-plane offsets. Each repeats the whole sum over cells.
docs/reference/validation.md says how well three of them cover the true error.
"""
_MIN_PAIRED_FRACTION = 0.5
"""The local window describes only cells that have an observed neighbour, so those must hold most of the hits."""

MapWeight = str | File
"""How the power-spectrum estimator weights the map's cells: "hits", "uniform", or the file of a mask."""
_GroupOffsets = tuple[tuple[int, complex], ...]
"""The indices of groups of samples, each with its focal-plane offset as x + iy in degrees."""


@dataclass(frozen=True)
class MapComposition:
    """How a temperature map is made from a scan. It is the cache key of the sums over neighbouring cells.

    Attributes
    ----------
    summary
        The scan's summary.
    scales
        The relative factor on the sample weights of each of the summary's groups.
    cell_weighting
        How the estimator weights the map's cells.
    beams_for_svd
        The detectors and their weights, if there are so many groups that their beams need an SVD basis. Otherwise
        None, so that editing a beam does not repeat the sums.
    """

    summary: ScanSummary
    scales: tuple[float, ...]
    cell_weighting: MapWeight
    beams_for_svd: tuple[Detectors, WeightFractions] | None

    def _basis(self, m_count: int) -> Array:
        if self.beams_for_svd is None:
            return basis.identity(len(self.scales), m_count)
        detectors, weight_fractions = self.beams_for_svd
        beams = sample_beams(detectors.responses, np.linspace(0, detectors.ell_limit, _BASIS_MULTIPOLES))
        group_modes = weight_fractions.sum_by_group(beams.harmonics)
        return basis.temperature_basis(group_modes, weight_fractions.scale_per_group, m_count)

    def weighted_maps(self, layout: CellLayout, *alternatives: MapWeight) -> list[WeightedMap]:
        """The map on the cells of `layout`: first with its own cell weights, then with each of the `alternatives`."""
        moments, scales = CellMoments(self.summary, layout), np.array(self.scales)
        basis_beams, hits = self._basis(moments.m_count), moments.hits(scales)
        return [
            WeightedMap(moments, scales, basis_beams, cell_weights(layout, hits, choice, self.summary.system))
            for choice in (self.cell_weighting, *alternatives)
        ]


def cell_weights(layout: CellLayout, hits: Array, map_weight: MapWeight, system: str) -> Array:
    """The weight w_p that the power-spectrum estimator gives each cell, with shape (cell,) and any normalisation.

    For "hits", w_p is the hits. For "uniform" it is √area in every observed cell, so that a pair's weight w_p w_p′ is
    proportional to the area that it covers (only CAR cells differ in area). A mask multiplies the uniform weights.

    Parameters
    ----------
    layout
        The map's cells.
    hits
        The summed sample weight in each cell, with shape (cell,).
    map_weight
        "hits", "uniform", or the file of a mask.
    system
        The scan's coordinate system, into which a mask is rotated, or "" if it is not known.
    """
    if map_weight == "hits":
        return hits
    uniform = np.where(hits > 0, np.sqrt(layout.areas), 0)
    if isinstance(map_weight, str):
        return uniform
    weight = uniform * mask_in_cells(Path(map_weight.source), *layout.centres, layout.cell.size, layout.frame, system)
    if not (weight[layout.first] * weight[layout.second]).any():
        with errors_about(map_weight.source):
            raise InputError(
                "this mask leaves no two neighbouring cells of the scan. Check its coordinates.", "map_weight"
            )
    return weight


def map_weight_of(study: Study) -> MapWeight:
    """The study's `--map-weight`, which is "hits" if none was chosen. A mask comes with its file's current stamp."""
    choice = study.map_weight or "hits"
    return choice if choice in MAP_WEIGHTS else current_files([choice])[0]


@stage
def relative_scales(weight_fractions: WeightFractions) -> tuple[float, ...]:
    """The groups' weight factors over the largest, so that reweighting detectors on one scan log keeps the cache."""
    scales = weight_fractions.scale_per_group
    return tuple((scales / scales.max()).tolist())


def map_composition_of(
    study: Study, summary: ScanSummary, detectors: Detectors, weight_fractions: WeightFractions
) -> MapComposition:
    """Collect those parts of a study on which its sums over neighbouring cells depend."""
    needs_svd = len(weight_fractions.groups) > basis.MAX_GROUPS_WITHOUT_SVD
    beams_for_svd = (detectors, weight_fractions) if needs_svd else None
    return MapComposition(summary, relative_scales(weight_fractions), map_weight_of(study), beams_for_svd)


@slow_stage
def layout_of(*summaries: ScanSummary) -> CellLayout:
    """The cells that any of the scans observed, and which of them share an edge. The scans must use the same grid."""
    return CellLayout(summaries[0], observed_cell_index(summaries))


@stage
def _shared_offsets(beams: Beams, weight_fractions: WeightFractions) -> _GroupOffsets:
    """The mean focal-plane offset of each group whose pointing was computed for an offset (its name starts with "@").

    The result is empty if no group serves detectors at different offsets, since the pointing is then exact.
    """
    offsets_by_group: dict[int, set[complex]] = defaultdict(set)
    for beam, groups, zeta in zip(beams, weight_fractions.membership, weight_fractions.zeta, strict=True):
        for group in groups:
            if zeta and weight_fractions.groups[group].startswith("@"):
                offsets_by_group[group].add(complex(*beam.offset))
    if all(len(offsets) == 1 for offsets in offsets_by_group.values()):
        return ()
    return tuple((group, sum(offsets) / len(offsets)) for group, offsets in offsets_by_group.items())


def _sums_with_fewer_offsets(
    composition: MapComposition, sky_map: WeightedMap, group_offsets: _GroupOffsets
) -> Iterator[PairSums]:
    """Repeat the pair sums with the pointing of only a quarter of the offsets, a different quarter in each trial."""
    groups, offsets = map(np.array, zip(*group_offsets, strict=True))
    for start in np.linspace(0, len(group_offsets), _FEWER_OFFSET_TRIALS, endpoint=False).astype(int):
        pointing_group = np.arange(len(sky_map.scales))
        pointing_group[groups] = groups[representative_offsets(offsets, start)]
        moments = CellMoments(composition.summary, sky_map.moments.layout, pointing_group)
        hits = moments.hits(sky_map.scales)
        weight = hits if composition.cell_weighting == "hits" else np.where(hits > 0, sky_map.weight, 0)
        yield auto_pair_sums([replace(sky_map, moments=moments, weight=weight)]).pairs


@slow_stage
def _neighbour_sums(
    group_names: tuple[str, ...],
    composition: MapComposition,
    also_uniform: bool,
    in_tile_subsets: bool,
    group_offsets: _GroupOffsets,
) -> NeighbourSums:
    """The sums over neighbouring cells, with the variants that the last three arguments ask for.

    `group_names` is only a cache key: while new sums are computed, the app may show older ones for the same groups.
    """
    layout = layout_of(composition.summary)
    maps = composition.weighted_maps(layout, "uniform") if also_uniform else composition.weighted_maps(layout)
    subsets = layout.tile_subsamples(composition.summary.level) if in_tile_subsets else []
    neighbours = auto_pair_sums(maps, subsets)
    if not group_offsets:
        return neighbours
    return replace(neighbours, fewer_offsets=tuple(_sums_with_fewer_offsets(composition, maps[0], group_offsets)))


@slow_stage
def _cached_mask_notes(mask: File, system: str) -> list[Note]:
    return mask_notes(Path(mask.source), system)


def _no_local_window_note(cause: str, remedy: Remedy) -> Note:
    text = f"{cause}, so there is no local window. The average window is used instead."
    return Note("no local window", text, remedy, size=0)


def _sums_if_possible(
    study: Study, composition: MapComposition, weight_fractions: WeightFractions
) -> tuple[NeighbourSums | None, list[Note]]:
    """The sums for a scan that has positions, unless its summary has no cells or too few of them are neighbours."""
    summary = composition.summary
    if summary.recipe.cell is None:
        return None, [_no_local_window_note("the scan summary was made with no pixel or cell size", Remedy())]
    # The beam matrix may use a subsample of the tiles even where the summary has them all.
    in_tile_subsets = bool(summary.level or study.polarised)
    group_offsets = _shared_offsets(study.beams, weight_fractions)
    neighbours = _neighbour_sums.or_earlier(
        tuple(summary.totals), composition, study.map_weight is None, in_tile_subsets, group_offsets
    )
    if neighbours.paired_fraction < _MIN_PAIRED_FRACTION:
        cause = f"the pointing is too sparse to fill neighbouring {summary.recipe.cell.describe()} cells"
        return None, [_no_local_window_note(cause, Remedy("Give a larger --cell to get a local window.", cell=...))]

    notes = []
    if isinstance(composition.cell_weighting, File):
        notes += _cached_mask_notes(composition.cell_weighting, summary.system)
    if summary.level:
        text = (
            f"the map is large, so the local window comes from an even sample of 1 in {2**summary.level} of its tiles."
        )
        notes.append(Note("sampled tiles", text, size=0))
    return neighbours, notes


def _unused_map_weight_notes(study: Study, summary: ScanSummary | None, has_local_window: bool) -> list[Note]:
    """Say so if uniform weights or a mask were chosen for a window that is not the local one, which alone uses them."""
    if study.map_weight in (None, "hits"):
        return []
    consequence = "Each sample counts by its own weight."
    if summary and study.angles is None and not has_local_window:
        text = f"the map weight has no effect without a local window. {consequence}"
        return [Note("unused map weight", text, Remedy("Give a scan log with positions."), size=0)]
    if has_local_window and study.method.value and not study.needs(Need.NEIGHBOURS):
        text = f"the map weight has no effect on {study.method.value.title}. {consequence}"
        return [Note("unused map weight", text, Remedy("Use --method local.", method="local"), size=0)]
    return []


def neighbours_of(
    study: Study, summary: ScanSummary | None, detectors: Detectors, weight_fractions: WeightFractions
) -> tuple[NeighbourSums | None, list[Note]]:
    """The sums from which a study's local window is computed, or None if it cannot have one, and notes for the user.

    A scan without positions, or a list of angles that overrides it, is an error only if `--method local` was chosen.
    """
    neighbours, notes = None, list[Note]()
    if summary and summary.frame and study.angles is None:
        composition = map_composition_of(study, summary, detectors, weight_fractions)
        neighbours, notes = _sums_if_possible(study, composition, weight_fractions)
    elif study.needs(Need.NEIGHBOURS):
        raise InputError(
            "the local window needs a scan log with orientations and positions, and cannot use --angles. "
            "Give --scan, or another --method.",
            "method",
        )
    return neighbours, [*notes, *_unused_map_weight_notes(study, summary, neighbours is not None)]
