"""The stages from a pair of polarised channels to their beam matrix W_ℓ^(XY→X′Y′), at any multipoles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import percent
from ...formalism import basis
from ...formalism.exact import curvature
from ...formalism.orientations import Orientations
from ...formalism.polarised import matrix
from ...formalism.polarised.differentials import SIDES, Differentials, apply_differentials
from ...formalism.polarised.leakage import LEAKAGE_SPECTRA
from ...formalism.polarised.matrix import (
    INPUT_SPECTRA,
    OBSERVED_SPECTRA,
    SWAPPED_SPECTRA,
    MapMakerModel,
    MatrixPairSums,
    PolarisedMap,
)
from ...formalism.polarised.measured_leakage import with_measured_leakage
from ...formalism.polarised.polarimeters import (
    ModesOf,
    Polarimeters,
    beam_sums,
    interpolated_at_width,
    polarised_basis_beams,
    sky_responses,
    stokes_modes,
)
from ...scan.cell_map import CellLayout, CellMoments, observed_cell_index
from ...scan.summary import ScanSummary, subsample_tiles
from ..cache import slow_stage, stage
from ..inputs.detectors import m_count_for_cells
from ..window.channel import Channel, per_channel
from ..window.channel_pair import ChannelPair
from ..window.curves import Multipoles
from ..window.neighbours import MapWeight, cell_weights, map_weight_of
from .deprojection import PairRegression, add_to_intensity, deprojection_remarks, fit_on_each_side, pair_regression
from .interpolation import matrix_nodes
from .polarimeters import polarimeters_of
from .wide_beams import wide_beam_notes

DROPPED_CELLS = ErrorSource("the cells that cannot separate Q from U")

MAX_BASIS_BEAMS = 48
"""The sums over neighbouring cells cost the square of this. It keeps 72 very unlike beams to 1e-4 in the window (see
tests/evaluation/budget/test_approximations.py), and the error budget counts what it leaves out."""
MIN_CELLS, MAX_CELLS, _MAX_PRODUCTS = 12_000, 1 << 17, 2e9
"""A large map is sampled, so that each azimuthal mode costs about 2e9 complex products: a second or so. The error
budget counts the sampling error."""
_SVD_ROWS, _SVD_M_RANGE, _SVD_MULTIPOLES = 12_000, (6, 32), 8
"""The SVD sees the beams at a few multipoles, with as many azimuthal modes as keep groups × modes near the first
number. It always sees m ≤ 6, through which T leaks."""
_SPIN_SHIFT = 4
"""Solving for Q ± iU involves the scan's moments up to 4 modes beyond a beam's own: 2 from the sky, and 2 from the map.
"""
_MIN_M_COUNT = 5 + _SPIN_SHIFT
"""Even a symmetric beam needs m ≤ 4, since a differential parameter may add those modes later."""
_NEGLIGIBLE_MODE_POWER = 1e-10
"""Modes with less than this fraction of the beams' power are averaged over the whole map, and not paired by cell."""
_MAX_BEAMS_RESCALED_AT_ONCE = 8
"""Up to this many distinct beams are summed afresh for each differential width while a slider moves, which takes a few
milliseconds each. More are summed in the background."""
_REPORTED_LOSS, _UNREPRESENTATIVE_LOSS = 1e-3, 0.5
"""Fractions of the weight in cells that are left out. A map maker drops such cells too, so there is no error until most
of the map has gone."""


@dataclass(frozen=True, eq=False)
class BasisBeams:
    """A few combinations of the groups' beams that span them all. With few groups, each is a basis beam of its own.

    Attributes
    ----------
    values
        Orthonormal coefficients, with shape (spin, group, basis beam).
    left_out
        The rms fraction of the beams' amplitude that they do not span.
    """

    values: Array
    left_out: float = 0.0

    def project(self, spin_index: int, coefficients: Any) -> Array:
        """From a matrix of shape (group, beam) to one of shape (basis beam, beam)."""
        return np.asarray((coefficients.T @ self.values[spin_index].conj()).T)


@dataclass(frozen=True)
class PolarisedMapMaker:
    """How a channel's samples become a T, Q, U map: the assumed polarisations, the basis beams and the map's weights.

    This fixes the slow sums over cells. The beams themselves are not part of it, so that a slider can change them.
    """

    model: MapMakerModel
    basis_beams: BasisBeams
    weighting: MapWeight

    def on(self, layout: CellLayout, summary: ScanSummary) -> PolarisedMap:
        """The map of a scan, cell by cell."""
        weigh = partial(cell_weights, layout, map_weight=self.weighting, system=summary.system)
        return PolarisedMap(CellMoments(summary, layout).sum_over_groups, self.model, self.basis_beams.values, weigh)

    def as_one_cell(self, orientations: Orientations, m_count: int) -> PolarisedMap:
        """The map as a single cell that is seen at all these orientations."""
        moments = orientations.moments(m_count + _SPIN_SHIFT + 1)
        return PolarisedMap(matrix.single_cell_moments(moments), self.model, self.basis_beams.values)


@dataclass(frozen=True)
class PolarisedChannel:
    """One polarised map: its detectors, its map maker, its scan's orientations, and its beams' median σ in radians.

    If its pairs are deprojected, `regression` is their fit.
    """

    polarimeters: Polarimeters
    map_maker: PolarisedMapMaker
    orientations: Orientations
    sigma: float
    regression: PairRegression | None = None


@dataclass(frozen=True)
class Instrument:
    """The distinct channels of a spectrum, and their sums over neighbouring cells. With no sums, each is one cell."""

    channels: tuple[PolarisedChannel, ...]
    local: MatrixPairSums | None

    @property
    def sigma(self) -> float:
        """The first channel's beam σ in radians, which sets the scale of differential pointing."""
        return self.channels[0].sigma

    @property
    def has_pairs(self) -> bool:
        """Whether any two of the first channel's detectors form an orthogonal pair."""
        return bool(self.channels[0].polarimeters.side.any())


@stage
def _identity_basis(groups: int) -> BasisBeams:
    return BasisBeams(basis.identity(groups, 3))


@slow_stage
def _svd_basis(polarimeters: Polarimeters, lmax: int, regression: PairRegression | None) -> BasisBeams:
    max_m = int(np.clip(_SVD_ROWS // polarimeters.groups, *_SVD_M_RANGE))
    k = np.linspace(2.5, lmax, _SVD_MULTIPOLES)  # From just above ℓ = 2, where polarisation starts.
    sums = beam_sums(polarimeters, k, lambda _, coefficients: coefficients, max_m)
    if regression:
        # The basis must span the little that deprojection leaves, and not what it removes.
        fit = fit_on_each_side(regression, Differentials(), k, lambda _, coefficients: coefficients, is_flat=False)
        sums = add_to_intensity(sums, fit)
    return BasisBeams(*polarised_basis_beams(sums, MAX_BASIS_BEAMS))


@stage
def map_maker_model(polarimeters: Polarimeters) -> MapMakerModel:
    """Each group's weighted sums of 1, ρ e^(2iγ), ρ² and ρ² e^(4iγ), from which its normal matrix is built."""
    polarisation = polarimeters.polarisation
    terms = (1.0, polarisation, np.abs(polarisation) ** 2, polarisation**2)
    return MapMakerModel(tuple(tuple(polarimeters.sum_in_groups(term).tolist()) for term in terms), polarimeters.hwp)


@stage
def _median_sigma(polarimeters: Polarimeters) -> float:
    return float(
        np.median([np.sqrt(np.prod(response.measured.fit.sigmas)) for response in polarimeters.intensity_beams])
    )


def polarised_channel(channel: Channel) -> tuple[PolarisedChannel, list[Note]]:
    """A channel's detectors as polarimeters, with its map maker; and the warnings from reading their Q and U beams."""
    study = channel.study
    polarimeters, notes = polarimeters_of(study.beams, channel.detectors, channel.weight_fractions, study.hwp)
    regression = pair_regression(study, polarimeters, channel.detectors.lmax)
    if polarimeters.groups <= basis.MAX_GROUPS_WITHOUT_SVD:
        basis_beams = _identity_basis(polarimeters.groups)
    else:
        basis_beams = _svd_basis(polarimeters, channel.detectors.lmax, regression)
    map_maker = PolarisedMapMaker(map_maker_model(polarimeters), basis_beams, map_weight_of(study))
    orientations, sigma = channel.survey.orientations, _median_sigma(polarimeters)
    polarised = PolarisedChannel(polarimeters, map_maker, orientations, sigma, regression)
    remarks = [*deprojection_remarks(study, polarimeters), *wide_beam_notes(polarimeters, study.tolerance)]
    return polarised, channel.as_its_own([*notes, *remarks])


@slow_stage
def _neighbour_sums(
    bases: tuple[BasisBeams, ...],
    map_makers: tuple[PolarisedMapMaker, ...],
    summaries: tuple[ScanSummary, ...],
    m_count: int,
) -> MatrixPairSums | None:
    """The sums over neighbouring cells, on a sample of the map's tiles if the cells are very many.

    None if no two neighbouring cells can separate Q from U.
    """
    # Each basis beam enters through each of the 3 × 3 elements of a cell's inverse normal matrix.
    terms = 9 * max(basis_beams.values.shape[2] for basis_beams in bases)
    affordable_cells = np.clip(_MAX_PRODUCTS / terms**2, MIN_CELLS, MAX_CELLS)
    halvings = max(int(np.ceil(np.log2(len(observed_cell_index(summaries)) / affordable_cells))), 0)
    level = max(summary.level for summary in summaries) + halvings
    sampled = [subsample_tiles(summary, level) for summary in summaries]
    layout = CellLayout(sampled[0], observed_cell_index(sampled))
    maps = [map_maker.on(layout, summary) for map_maker, summary in zip(map_makers, sampled, strict=True)]
    sums = matrix.polarised_pair_sums(maps[0], maps[-1], layout, m_count)
    return replace(sums, level=level) if sums else None


@stage
def _one_cell_sums(channels: tuple[PolarisedChannel, ...], modes: range) -> MatrixPairSums:
    maps = [channel.map_maker.as_one_cell(channel.orientations, modes.stop) for channel in channels]
    return matrix.single_cell_sums(maps[0], maps[-1], modes)


class CannotSeparate(InputError):
    """The map maker's normal matrix is singular, so there is no polarised map and no beam matrix."""


def _cannot_separate(channel: Channel) -> CannotSeparate:
    scan = "--scan with another orientation" if channel.summary else "--angles 0,60,120"
    return CannotSeparate(
        "these detectors and orientations cannot separate Q from U. Polarisation must be seen at three or more angles "
        f"that differ by other than 180°: add {scan}, detectors at 45° with --pol-angles, or a half-wave "
        "plate with --hwp.",
        *("angles", "pol_angles", "hwp"),
    )


def make_instrument(pair: ChannelPair, *, local: bool) -> tuple[Instrument, list[Note]]:
    """Prepare a pair's beam matrix: between neighbouring cells if `local`, and otherwise for the whole map's angles."""
    prepared = pair.each(polarised_channel)
    channels = tuple(channel for channel, _ in prepared)
    notes, sums = [note for _, channel_notes in prepared for note in channel_notes], None
    if local:
        summaries = tuple(channel.summary for channel in pair.channels if channel.summary)
        needed = int(np.count_nonzero(m_count_for_cells(pair.first.detectors)[1] > _NEGLIGIBLE_MODE_POWER))
        stored = min(summary.recipe.m_count for summary in summaries)
        m_count = int(np.clip(needed + _SPIN_SHIFT, _MIN_M_COUNT, stored + _SPIN_SHIFT))
        map_makers = tuple(channel.map_maker for channel in channels)
        bases = tuple(map_maker.basis_beams for map_maker in map_makers)
        sums = _neighbour_sums.or_earlier(bases, map_makers, summaries, m_count)
    if (local and sums is None) or _one_cell_sums(channels, range(1)).excluded_fraction:
        raise _cannot_separate(pair.first)
    if sums and sums.excluded_fraction > _REPORTED_LOSS:
        fraction = percent(sums.excluded_fraction)
        text = f"{fraction} of the weight is in cells that cannot separate Q from U, and is left out."
        remedy = Remedy("Only more polarisation angles in those cells would keep it.")
        notes.append(Note(DROPPED_CELLS, text, remedy, None if sums.excluded_fraction > _UNREPRESENTATIVE_LOSS else 0))
    return Instrument(channels, sums), notes


@slow_stage
def _beam_sums(polarimeters: Polarimeters, basis_beams: BasisBeams, multipoles: Multipoles, modes_of: ModesOf) -> Array:
    return beam_sums(polarimeters, multipoles.k, basis_beams.project, modes_of=modes_of)


@slow_stage
def _departure_sums(
    polarimeters: Polarimeters, basis_beams: BasisBeams, multipoles: Multipoles, modes_of: ModesOf
) -> Array:
    return beam_sums(polarimeters, multipoles.k, basis_beams.project, departures=True, modes_of=modes_of)


def _sums_at_widths(
    polarimeters: Polarimeters,
    basis_beams: BasisBeams,
    multipoles: Multipoles,
    modes_of: ModesOf,
    widths: tuple[float, ...],
    departures: bool,
) -> dict[float, Array]:
    """For each factor on the beams' size, the sums of both sides at that factor times k."""
    k = np.outer(widths, multipoles.k).ravel()
    sums = beam_sums(polarimeters, k, basis_beams.project, departures=departures, modes_of=modes_of)
    return dict(zip(widths, np.split(sums, len(widths), axis=-1), strict=True))


_few_sums_at_widths, _many_sums_at_widths = stage(_sums_at_widths), slow_stage(_sums_at_widths)


def _rescaled_sums(
    key: tuple[Polarimeters, BasisBeams, Multipoles, ModesOf], differentials: Differentials, *, departures: bool
) -> Array:
    """`beam_sums`, with each side's beams rescaled by its part of the differential width.

    The beams are evaluated at the rescaled wavenumbers, since no interpolation would follow a far sidelobe. Until that
    has been done for many beams, the app shows a provisional result that is interpolated between its nodes.
    """
    polarimeters, _, multipoles, _ = key
    unscaled_sums = _departure_sums if departures else _beam_sums
    widths = [differentials.distortion(side).width for side in SIDES]
    if widths[0] == widths[1] or not polarimeters.side.any():
        return unscaled_sums(*key)
    summed = _few_sums_at_widths if len(polarimeters.beams) <= _MAX_BEAMS_RESCALED_AT_ONCE else _many_sums_at_widths
    # The app's next step may need these, and a run that does not wait cannot compute them.
    unscaled = unscaled_sums(*key)
    if by_width := summed.or_none(*key, tuple(sorted(widths)), departures):
        return np.array([by_width[width][index] for index, width in enumerate(widths)])
    return np.array([interpolated_at_width(unscaled[i], multipoles.k, width) for i, width in enumerate(widths)])


def _distorted_sums(
    multipoles: Multipoles, channel: PolarisedChannel, differentials: Differentials, modes_of: ModesOf = stokes_modes
) -> Array:
    """The map maker's sums of the beams with these parameters, after any deprojection.

    They have shape (spin, Stokes part, basis beam, m, ℓ).
    """
    polarimeters = channel.polarimeters
    key = polarimeters, channel.map_maker.basis_beams, multipoles, modes_of
    sums, departures = _rescaled_sums(key, differentials, departures=False), None
    if differentials["ellipticity"].size and polarimeters.departures:
        departures = _rescaled_sums(key, differentials, departures=True)
    sums = apply_differentials(sums, differentials, multipoles.k, polarimeters.variances, departures)
    if not channel.regression:
        return sums
    project, is_flat = channel.map_maker.basis_beams.project, modes_of is not stokes_modes
    fit = fit_on_each_side(channel.regression, differentials, multipoles.k, project, is_flat=is_flat)
    return add_to_intensity(sums, fit.sum(axis=0))


def _channel_responses(multipoles: Multipoles, channel: PolarisedChannel, differentials: Differentials) -> Array:
    """The channel's responses to T, E and B, with shape (spin, sky field, basis beam, m, ℓ)."""
    return sky_responses(_distorted_sums(multipoles, channel, differentials), channel.polarimeters.hwp)


def responses_on_sphere(multipoles: Multipoles, channel: PolarisedChannel, differentials: Differentials) -> Array:
    """As the beam matrix's responses, with any measured leakage, but for a curved sky at the lowest multipoles."""
    hwp, k = channel.polarimeters.hwp, multipoles.k
    is_spherical = any(map(curvature.is_on_sphere, channel.polarimeters.intensity_beams))
    sums = _distorted_sums(
        multipoles, channel, differentials, curvature.flat_equivalent_modes if is_spherical else stokes_modes
    )
    responses = sky_responses(curvature.polarised_parts_on_sphere(sums, k, hwp), hwp)
    return curvature.temperature_on_sphere(_with_leakage(multipoles, channel, responses), k)


def _with_leakage(multipoles: Multipoles, channel: PolarisedChannel, responses: Array) -> Array:
    return with_measured_leakage(responses, channel.polarimeters, multipoles.k, channel.map_maker.basis_beams.project)


def _products(instrument: Instrument, responses: Sequence[Array]) -> tuple[Array, Array | None]:
    """The products of the channels' responses between neighbouring cells, and their scatter if there are cells."""
    first, second, local = responses[0], responses[-1], instrument.local
    # The lowest azimuthal modes are paired cell by cell. The rest come from the whole map's orientations.
    paired_modes = local.harmonics.stop if local else 0
    all_modes = min(first.shape[3], second.shape[3]) // 2 + 3
    moments, scatter = np.zeros(()), None
    if local:
        moments, same_cell = matrix.response_products(local, first, second)
        scatter = same_cell - moments
    if all_modes > paired_modes:
        higher_modes = _one_cell_sums(instrument.channels, range(paired_modes, all_modes))
        moments = moments + matrix.response_products(higher_modes, first, second)[0]
    return moments, scatter


def matrix_elements(
    instrument: Instrument, channel_differentials: Sequence[Differentials], multipoles: Multipoles
) -> dict[str, Array]:
    """The beam matrix, for which C_ℓ^observed = Σ_input w_<input>_<observed> C_ℓ^input. It has no pixel window.

    Parameters
    ----------
    instrument
        The channels, and their sums over cells.
    channel_differentials
        The differential parameters of each distinct channel.
    multipoles
        Where to evaluate it.

    Returns
    -------
    Dimensionless curves by name. "w_tt_bb" and the like are the elements. "tb_tb" and "eb_eb" are the windows of those
    two spectra. With sums over cells, "white_tt_bb" and the like are the elements' scatter from cell to cell.
    With leakage that was measured on a planet, "modelled_te" and "modelled_tb" are TT→TE and TT→TB without it.
    """
    channels = instrument.channels
    responses = per_channel(partial(_channel_responses, multipoles), channels, channel_differentials)
    moments, scatter = _products(instrument, responses)
    modelled = {}
    if any(channel.polarimeters.leakages for channel in channels):
        modelled = {f"modelled_{seen}": matrix.matrix_element(moments, "tt", seen) for seen in ("te", "tb")}
        moments, scatter = _products(instrument, per_channel(partial(_with_leakage, multipoles), channels, responses))

    # ET, BT and BE differ from TE, TB and EB only between different maps.
    swapped = SWAPPED_SPECTRA if len(channels) > 1 else ()
    elements = {
        f"w_{sky}_{seen}": matrix.matrix_element(moments, sky, seen)
        for sky in INPUT_SPECTRA
        for seen in (*OBSERVED_SPECTRA, *swapped)
    }
    elements |= {f"{name}_{name}": matrix.matrix_element(moments, name, name) for name in ("tb", "eb")}
    if scatter is not None:
        scattered = (*LEAKAGE_SPECTRA, *swapped[-1:])
        elements |= {
            f"white_{sky}_{seen}": matrix.matrix_element(scatter, sky, seen)
            for sky in INPUT_SPECTRA
            for seen in scattered
        }
    return elements | modelled


@stage
def matrix_at_nodes(
    instrument: Instrument, channel_differentials: tuple[Differentials, ...], highest_ell: int
) -> dict[str, Array]:
    """`matrix_elements` at the nodes from which it is interpolated."""
    return matrix_elements(instrument, channel_differentials, matrix_nodes(highest_ell))
