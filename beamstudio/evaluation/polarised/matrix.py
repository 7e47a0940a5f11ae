"""The stages from polarimeters and their scan to the beam matrix, at any multipoles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ...core.units import percent
from ...formalism import basis
from ...formalism.orientations import Orientations
from ...formalism.polarised import matrix
from ...formalism.polarised.differentials import Differentials, apply_differentials
from ...formalism.polarised.leakage import LEAKAGE_SPECTRA
from ...formalism.polarised.matrix import MAPS, SKIES, SWAPPED, MapMakerModel, MatrixPairSums, PolarisedMap
from ...formalism.polarised.polarimeters import Polarimeters, beam_sums, polarised_basis_beams, sky_responses
from ...scan.cell_map import CellLayout, CellMoments, cells_of
from ...scan.summary import ScanSummary, thinned
from ..cache import for_the_other_study, slow_stage, stage
from ..inputs.detectors import m_count_for_cells
from ..window.channel import Channel
from ..window.curves import Ells
from ..window.neighbours import Weighting, cell_weights, weighting_of
from .polarimeters import polarimeters_of

_MOST_SHAPES, _FEWEST_CELLS, _MOST_CELLS, _MOST_PRODUCTS = 48, 12_000, 1 << 17, 2e9
_SPANNED_ORDERS = 12_000
"""Over all groups together."""


@dataclass(frozen=True, eq=False)
class BasisBeams:
    """[s, group, shape]. With few groups, each is a shape of its own.

    `left_out` is the share of the beams' amplitude that they do not span.
    """

    values: Array
    left_out: float = 0.0

    def project(self, s: int, coefficients: Any) -> Array:
        return np.asarray((coefficients.T @ self.values[s].conj()).T)


@dataclass(frozen=True)
class Maker:
    """What fixes a map's products: not its beams, so that those can change live."""

    assumed: MapMakerModel
    basis_beams: BasisBeams
    weighting: Weighting

    def on(self, layout: CellLayout, summary: ScanSummary) -> PolarisedMap:
        weigh = partial(cell_weights, layout, weighting=self.weighting, system=summary.system)
        return PolarisedMap(CellMoments(summary, layout).combined, self.assumed, self.basis_beams.values, weigh)

    def whole(self, orientations: Orientations, m_count: int) -> PolarisedMap:
        return PolarisedMap(matrix.one_cell(orientations.moments(m_count + 5)), self.assumed, self.basis_beams.values)


@dataclass(frozen=True)
class Side:
    """One map of a spectrum. `sigma` is the width of its beams."""

    polarimeters: Polarimeters
    maker: Maker
    orientations: Orientations
    sigma: float


@dataclass(frozen=True)
class Instrument:
    """One map, or the two of a cross. Without `local` products, each map is one cell."""

    sides: tuple[Side, ...]
    local: MatrixPairSums | None


@stage
def _identity(groups: int) -> BasisBeams:
    return BasisBeams(basis.identity(groups, 3))


@slow_stage
def _spanning(polarimeters: Polarimeters, reach: int) -> BasisBeams:
    m_count = int(np.clip(_SPANNED_ORDERS // polarimeters.groups, 6, 32))
    sums = beam_sums(polarimeters, np.linspace(2.5, reach, 8), lambda _, coefficients: coefficients, m_count)
    return BasisBeams(*polarised_basis_beams(sums, _MOST_SHAPES))


@stage
def assumed_by(polarimeters: Polarimeters) -> MapMakerModel:
    polarisation = polarimeters.polarisation
    sums = (
        polarimeters.in_groups(values) for values in (1.0, polarisation, np.abs(polarisation) ** 2, polarisation**2)
    )
    return MapMakerModel(tuple(tuple(each.tolist()) for each in sums), polarimeters.hwp)


@stage
def _sigma(polarimeters: Polarimeters) -> float:
    return float(np.median([np.sqrt(np.prod(power.measured.fit.sigmas)) for power in polarimeters.powers]))


def side_of(plan: Channel) -> tuple[Side, list[Note]]:
    polarimeters, notes = polarimeters_of(plan.study.beams, plan.detectors, plan.weight_fractions, plan.study.hwp)
    few = polarimeters.groups <= basis.FEW_GROUPS
    basis_beams = _identity(polarimeters.groups) if few else _spanning(polarimeters, plan.detectors.lmax)
    maker = Maker(assumed_by(polarimeters), basis_beams, weighting_of(plan.study))
    return Side(polarimeters, maker, plan.survey.orientations, _sigma(polarimeters)), notes


@slow_stage
def _local(
    basis_beams: tuple[BasisBeams, ...], makers: tuple[Maker, ...], summaries: tuple[ScanSummary, ...], m_count: int
) -> MatrixPairSums | None:
    """On fewer tiles, if the cells are very many. Those in which Q and U cannot be told apart are left out."""
    features = 9 * max(basis.values.shape[2] for basis in basis_beams)
    most = np.clip(_MOST_PRODUCTS / features**2, _FEWEST_CELLS, _MOST_CELLS)
    level = max(summary.level for summary in summaries) + max(int(np.ceil(np.log2(len(cells_of(summaries)) / most))), 0)
    sampled = [thinned(summary, level) for summary in summaries]
    layout = CellLayout(sampled[0], cells_of(sampled))
    maps = [maker.on(layout, summary) for maker, summary in zip(makers, sampled, strict=True)]
    products = matrix.paired(maps[0], maps[-1], layout, m_count)
    return replace(products, level=level) if products else None


@stage
def _whole(sides: tuple[Side, ...], m_count: range) -> MatrixPairSums:
    maps = [side.maker.whole(side.orientations, m_count.stop) for side in sides]
    return matrix.whole_map(maps[0], maps[-1], m_count)


def _inseparable(plan: Channel) -> InputError:
    scan = "--scan with another orientation" if plan.summary else "--angles 0,60,120"
    return InputError(
        "these detectors and orientations cannot separate Q from U. Polarisation must be seen at three or more angles "
        f"that differ by other than 180°: add {scan}, detectors at 45° with --pol-angles, or a half-wave "
        "plate with --hwp.",
        *("angles", "pol_angles", "hwp"),
    )


def instrument_of(plan: Channel, *, local: bool) -> tuple[Instrument, list[Note]]:
    side, notes = side_of(plan)
    sides, plans, products = (side,), [plan], None
    if plan.other:
        with for_the_other_study():
            sides, plans = (side, side_of(plan.other)[0]), [plan, plan.other]  # type: ignore[assignment]
    if local:
        summaries = tuple(each_plan.summary for each_plan in plans if each_plan.summary)
        needed = int(np.count_nonzero(m_count_for_cells(plan.detectors)[1] > 1e-10))
        m_count = int(np.clip(needed + 4, 9, min(summary.recipe.m_count for summary in summaries) + 4))
        makers = tuple(side.maker for side in sides)
        products = _local.or_earlier(tuple(maker.basis_beams for maker in makers), makers, summaries, m_count)
    if (local and products is None) or _whole(sides, range(1)).left_out:
        raise _inseparable(plan)
    if products and products.left_out > 1e-3:
        text = f"{percent(products.left_out)} of the weight is in cells that cannot separate Q from U, and is left out."
        remedy = Remedy("Only more angles of polarisation in those cells would keep it.")
        notes = [*notes, Note("cells left out", text, remedy, None if products.left_out > 0.5 else 0)]
    return Instrument(sides, products), notes


@slow_stage
def _sums(polarimeters: Polarimeters, basis_beams: BasisBeams, ells: Ells) -> Array:
    return beam_sums(polarimeters, ells.k, basis_beams.project)


@slow_stage
def _departures(polarimeters: Polarimeters, basis_beams: BasisBeams, ells: Ells) -> Array:
    return beam_sums(polarimeters, ells.k, basis_beams.project, departures=True)


def _responses(side: Side, differentials: Differentials, ells: Ells) -> Array:
    polarimeters = side.polarimeters
    key = polarimeters, side.maker.basis_beams, ells
    departures = _departures(*key) if differentials.reshapes and polarimeters.departures else None
    return sky_responses(
        apply_differentials(_sums(*key), differentials, ells.k, polarimeters.outlines, departures), polarimeters.hwp
    )


def elements_at(instrument: Instrument, channel_differentials: Sequence[Differentials], ells: Ells) -> dict[str, Array]:
    """Each side has its own mismatch. The orders past those that were paired come from the whole map."""
    sides, local = instrument.sides, instrument.local
    first = second = _responses(sides[0], channel_differentials[0], ells)
    if len(sides) > 1:
        with for_the_other_study():
            second = _responses(sides[1], channel_differentials[1], ells)
    start, stop = local.m_count.stop if local else 0, min(first.shape[3], second.shape[3]) // 2 + 3
    pairs, alone = matrix.moments_of_the_map(local, first, second) if local else (0.0, 0.0)
    scatter = alone - pairs
    if stop > start:
        pairs = pairs + matrix.moments_of_the_map(_whole(sides, range(start, stop)), first, second)[0]
    assert isinstance(pairs, np.ndarray)
    spectra = (*MAPS, *SWAPPED * (len(sides) > 1))
    elements = {f"w_{sky}_{mapped}": matrix.element(pairs, sky, mapped) for sky in SKIES for mapped in spectra}
    elements |= {
        f"{parity_odd}_{parity_odd}": matrix.element(pairs, parity_odd, parity_odd) for parity_odd in ("tb", "eb")
    }
    if isinstance(scatter, np.ndarray):
        white = (*LEAKAGE_SPECTRA, *("be",) * (len(sides) > 1))
        elements |= {f"white_{sky}_{mapped}": matrix.element(scatter, sky, mapped) for sky in SKIES for mapped in white}
    return elements
