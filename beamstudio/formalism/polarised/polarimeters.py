"""Polarised detectors, and the weighted sums of their beams that enter the beam matrix (docs/theory/beam-matrix.md).

A map maker forms three sums of the samples, with spins s = 0, +2 and −2: it multiplies each sample by 1, ρ e^(+2iα) or
ρ e^(−2iα). A detector's beam also has three components, the transforms Ĩ, Q̃ + iŨ and Q̃ − iŨ of its Stokes beams. Both
kinds of axis are in the order of `SPINS`.

In this module, azimuthal modes have both signs, m = −M … M, and the direction φ is measured from +y.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...beam import azimuthal
from ...beam.stokes import spin_wavenumber
from ...core import progress
from ...core.arrays import Array
from ...planets.leakage import LeakageResponse
from ...planets.polarised_response import PolarisedResponse
from ...planets.response import Response
from ..basis import relative_to_amplitude, svd_basis
from .differentials import SIDES, Variances

SPINS = (0, 2, -2)
_PAIR_DIFFERENCE_WEIGHT = 0.03
"""The weight in the SVD of the difference between the two sides of the pairs, relative to their sum. The difference
enters only multiplied by a differential parameter, so this is a judgement of a large value for one."""
_SAME_VARIANCE_TOLERANCE = 1e-4
"""Beams whose fitted variances agree to this fraction count as identical, which saves two more sums over the beams.
The correction that is skipped is of this order relative to the leakage."""
_MIN_SINGULAR_VALUE = 1e-8
"""The relative amplitude below which a basis beam is dropped. It is far below that for temperature, since leakage is
what is left once much larger terms cancel. Its square is at the rounding error of float64."""
_NEGLIGIBLE_SAMPLE = 1e-11
"""Beam samples that are below this in every group are omitted to speed up the SVD. It would take about a million of
them to reach the smallest singular value that is kept."""
_SPLINE_DEGREE = 5
"""That of the spline through the beam matrix's nodes, which are spaced for it."""
_VALUES_PER_BATCH = 50_000
"""Beams × wavenumbers evaluated at once, which takes 2.4 MB for each azimuthal mode."""


@dataclass(frozen=True, eq=False)
class Polarimeters:
    """The polarised detectors of one map. Each array has one entry for each detector in each of its groups of samples.

    Attributes
    ----------
    beams
        The distinct beams. A `Response` has an intensity beam only, and is taken to be purely co-polar.
    groups
        The number of groups of samples.
    group, beam
        The index of each entry's group, and of its beam in `beams`.
    scale
        The factor on the weights of its group's samples.
    angle, efficiency
        The polarisation angle γ in radians, and the efficiency ρ, that the map maker assumes.
    side
        +1 for the first detector of an orthogonal pair, −1 for the second, and 0 for one with no partner.
    pair, pair_names
        The index of its pair, or −1 with no partner; and the names of each pair's first and second detectors.
    hwp
        Whether an ideal, fast-rotating half-wave plate modulates the polarisation.
    unbalanced
        The fraction of the temperature power that detectors at the same focal-plane offset fail to cancel, sample by
        sample. It is 0 for matched pairs, and 1 for single detectors with ρ = 1.
    leakages
        The leakage of T into Q and U that was measured on a planet, for those indices of `beams` that have any.
    paired_detectors
        The indices in the study of each pair's first and second detectors.
    """

    beams: Sequence[Response | PolarisedResponse]
    groups: int
    group: Array
    beam: Array
    scale: Array
    angle: Array
    efficiency: Array
    side: Array
    pair: Array
    pair_names: Sequence[tuple[str, str]]
    hwp: bool
    unbalanced: float = 0.0
    leakages: Mapping[int, LeakageResponse] = field(default_factory=dict)
    paired_detectors: Sequence[tuple[int, int]] = ()

    @cached_property
    def polarisation(self) -> Array:
        """ρ e^(2iγ) of each entry."""
        return np.asarray(self.efficiency * np.exp(2j * self.angle))

    @cached_property
    def intensity_beams(self) -> list[Response]:
        """The intensity beam of each of `beams`."""
        return [beam.intensity if isinstance(beam, PolarisedResponse) else beam for beam in self.beams]

    @cached_property
    def detector_variances(self) -> Array:
        """(σ_a² + σ_b²)/2 of the elliptical Gaussian fitted to each entry's beam, in rad²."""
        sigmas = [intensity.measured.fit.sigmas for intensity in self.intensity_beams]
        return np.asarray(np.square(sigmas).mean(axis=1)[self.beam])

    @cached_property
    def variances(self) -> Variances:
        """The mean of `detector_variances` on each side of the pairs, or over all detectors if that side has none."""
        members = {side: self.side == side if np.any(self.side == side) else slice(None) for side in SIDES}
        return {side: float(self.detector_variances[members[side]].mean()) for side in SIDES}

    @cached_property
    def departures(self) -> list[tuple[int, Array]]:
        """Each side, with every entry's variance less that side's mean, in rad². It is empty if all are alike.

        `apply_differentials` uses these to change each beam's ellipticity according to its own size, to first order.
        """
        terms = [(side, self.detector_variances - self.variances[side]) for side in SIDES]
        largest = max(np.abs(differences[self.side != -side]).max(initial=0) for side, differences in terms)
        return terms if largest > _SAME_VARIANCE_TOLERANCE * self.detector_variances.mean() else []

    def sum_in_groups(self, values: Array | float) -> Array:
        """Σ scale × value over the entries of each group, as a complex array of shape (group,)."""
        weighted = self.scale * values + 0j
        real_part = np.bincount(self.group, weighted.real, self.groups)
        imaginary_part = np.bincount(self.group, weighted.imag, self.groups)
        return real_part + 1j * imaginary_part

    def summing_matrix(self, side: int, spin: int, component: int, weights: Array | float = 1.0) -> Any:
        """The sparse matrix of shape (group, beam) that sums one component of the beams for one side of the pairs.

        Each entry contributes weight × scale × A_s, where A_0 = 1 and A_±2 = ρ e^(±2iγ). A detector with no partner
        counts half on each side. A beam known only in intensity has Q̃ ± iŨ = A_±2 Ĩ, and gets that factor here too.

        Parameters
        ----------
        side
            +1 or −1, for the first or second detectors of the pairs.
        spin
            The spin s of the map maker's sum: 0, +2 or −2.
        component
            0 for Ĩ, or ±2 for Q̃ ± iŨ.
        weights
            A further factor for each entry.
        """
        from scipy.sparse import csc_array

        spin_factors: dict[int, Any] = {0: 1.0, 2: self.polarisation, -2: self.polarisation.conj()}
        # A half-wave plate reflects the polarisation angle: γ → −γ.
        map_maker_factor = spin_factors[-spin if self.hwp else spin]
        is_intensity_only = np.array([isinstance(beam, Response) for beam in self.beams])[self.beam]
        copolar_factor = np.where(is_intensity_only, spin_factors[component], 1)
        fraction_on_side = (1 + side * self.side) / 2
        values = weights * self.scale * map_maker_factor * copolar_factor * fraction_on_side
        return csc_array((values + 0j, (self.group, self.beam)), shape=(self.groups, len(self.beams)))


def stokes_modes(beam: Response | PolarisedResponse, k: Array) -> list[Array]:
    """The azimuthal modes of Ĩ, Q̃ + iŨ and Q̃ − iŨ, each with shape (m, k) and m = −M … M, at `k` in rad⁻¹.

    For a beam known only in intensity, the last two are Ĩ at the spin-2 wavenumber √(ℓ(ℓ+1) − 4). The caller must
    still multiply them by the detector's ρ e^(±2iγ).
    """
    if isinstance(beam, PolarisedResponse):
        return [azimuthal.modes_from_y_axis(beam.intensity(k)), *beam(k)]
    modes = azimuthal.modes_from_y_axis(beam(np.concatenate([k, spin_wavenumber(k)])))
    intensity, copolar = modes[:, : len(k)], modes[:, len(k) :]
    return [intensity, copolar, copolar]


def _stack_modes(modes_by_beam: Sequence[list[Array]], m_max: int) -> Array:
    """Stack several beams' `stokes_modes` as (component, beam, m, k), cut or padded with zeros to |m| ≤ `m_max`."""
    k_count = modes_by_beam[0][0].shape[1]
    stacked = np.zeros((3, len(modes_by_beam), 2 * m_max + 1, k_count), complex)
    for beam, components in enumerate(modes_by_beam):
        for component, modes in enumerate(components):
            own_m_max = min(len(modes) // 2, m_max)
            stacked[component, beam, m_max - own_m_max : m_max + own_m_max + 1] = azimuthal.resize_modes(
                modes, own_m_max
            )
    return stacked


ModesOf = Callable[[Response | PolarisedResponse, Array], list[Array]]
"""`stokes_modes`, or a function like it."""
Projection = Callable[[int, Any], Any]
"""Takes the index of a spin in `SPINS` and a matrix of shape (group, beam) to one of shape (basis beam, beam)."""


def beam_sums(
    polarimeters: Polarimeters,
    k: Array,
    project: Projection,
    m_limit: int | None = None,
    *,
    departures: bool = False,
    modes_of: ModesOf = stokes_modes,
) -> Array:
    """Sum the detectors' beams as the map maker weights them: Σ_i scale_i A_s,i C_i,m(k), for each side of the pairs.

    A_0 = 1 and A_±2 = ρ e^(±2iγ) are the map maker's factors in the beam's frame. C is Ĩ, Q̃ + iŨ or Q̃ − iŨ.

    Parameters
    ----------
    polarimeters
        The detectors i.
    k
        Wavenumbers in rad⁻¹, with shape (k,).
    project
        Converts sums by group into sums by basis beam. If it returns its matrix unchanged, they stay by group.
    m_limit
        The largest |m| to keep, or None for all that the beams have.
    departures
        If true, weight each side's sum by its `Polarimeters.departures`.
    modes_of
        Gives each beam's three components.

    Returns
    -------
    The sums, with shape (side, spin s, component, basis beam, m, k) and m = −M … M.
    """
    terms = polarimeters.departures if departures else [(side, np.ones(1)) for side in SIDES]
    matrices = {
        (term, s, c): project(s, polarimeters.summing_matrix(side, spin, component, weights))
        for term, (side, weights) in enumerate(terms)
        for s, spin in enumerate(SPINS)
        for c, component in enumerate(SPINS)
    }
    basis_size = matrices[0, 0, 0].shape[0]
    # The m axis starts with m = 0 alone, and grows whenever a batch of beams has more modes.
    sums = np.zeros((len(terms), 3, 3, basis_size, 1, len(k)), complex)
    batch_size = _VALUES_PER_BATCH // len(k) + 1
    for start in progress.track("Summing the polarised beams", range(0, len(polarimeters.beams), batch_size)):
        batch = slice(start, start + batch_size)
        modes_by_beam = [modes_of(beam, k) for beam in polarimeters.beams[batch]]
        m_max = max(sums.shape[4], *(len(modes) for components in modes_by_beam for modes in components)) // 2
        if m_limit is not None:
            m_max = min(m_max, m_limit)
        sums = azimuthal.resize_modes(sums, m_max, 4)
        stacked = _stack_modes(modes_by_beam, m_max).reshape(3, len(modes_by_beam), -1)
        for (term, s, c), matrix in matrices.items():
            sums[term, s, c] += (matrix[:, batch] @ stacked[c]).reshape(sums.shape[3:])
    return sums


@lru_cache(maxsize=2)
def _cardinal_spline(nodes: bytes) -> Callable[[Array], Array]:
    from scipy.interpolate import make_interp_spline

    k = np.frombuffer(nodes)
    spline: Callable[[Array], Array] = make_interp_spline(k, np.eye(len(k)), k=min(_SPLINE_DEGREE, len(k) - 1))
    return spline


def width_weights(k: Array, width: float) -> Array:
    """The matrix of shape (width × k, k) that interpolates from increasing wavenumbers, by a spline through them."""
    return _cardinal_spline(np.asarray(k, float).tobytes())(width * k)


def interpolated_at_width(values: Array, k: Array, width: float) -> Array:
    """From a transform with shape (…, k) at increasing wavenumbers, that at `width` × k."""
    if width == 1:
        return values
    return np.asarray(values.reshape(-1, len(k)) @ width_weights(k, width).T).reshape(values.shape)


def polarised_basis_beams(sums: Array, max_size: int) -> tuple[Array, float]:
    """An orthonormal basis U_s across the groups for each spin s of the map maker's sums, from an SVD.

    Unlike `temperature_basis`, one basis serves all the azimuthal modes, and the modes keep their true relative sizes.
    The symmetric part of the beams is therefore represented first. That matters because the map maker cancels it, and
    any error in it would appear as leakage. See docs/theory/local-window.md.

    Parameters
    ----------
    sums
        `beam_sums` by group at a few wavenumbers, the first near ℓ = 2, with shape (side, s, component, group, m, k).
    max_size
        The largest number of basis beams.

    Returns
    -------
    basis
        U, with shape (spin s, group, basis beam).
    truncation_error
        The fraction of the beams' amplitude that `max_size` cuts off, as an rms over k, for the worse spin.
    """
    samples = np.array([sums[0] + sums[1], _PAIR_DIFFERENCE_WEIGHT * (sums[0] - sums[1])])
    total_intensity = samples[0, 0, 0]  # (group, m, k)
    amplitude = np.sqrt((np.abs(total_intensity) ** 2).sum(axis=(0, 1)))
    samples = relative_to_amplitude(samples, amplitude, amplitude[0])
    blocks = []
    for s in (0, 1):
        block = np.moveaxis(samples[:, s], 2, 0).reshape(sums.shape[3], -1)  # (group, everything else)
        blocks.append(block[:, np.abs(block).max(axis=0) > _NEGLIGIBLE_SAMPLE])
    (spin0_basis, spin2_basis), truncated_norm = svd_basis(blocks, _MIN_SINGULAR_VALUE, max_size)
    # The sums of spin −2 are the conjugates of those of spin +2, up to signs and the order of their columns.
    basis = np.array([spin0_basis, spin2_basis, spin2_basis.conj()])
    return basis, float(truncated_norm / np.sqrt(len(amplitude)))


def sky_responses(sums: Array, hwp: bool) -> Array:
    """Convert sums of Stokes beams into responses G to unit plane waves of T, E and B.

    For a wave vector at the angle φ from +y, G^T = Ĩ and G^E ∓ iG^B = (Q̃ ± iŨ) e^(∓2iφ).

    With a half-wave plate, demodulation keeps only the component that is modulated with each sum. The sum of spin 0
    then responds only to T. Those of spin ±2 have G^E = ½ (Q̃ ± iŨ) e^(±2iφ) and G^B = ∓i G^E.

    Parameters
    ----------
    sums
        `beam_sums` with the two sides added, with shape (spin s, component, basis beam, m, k) and m = −M … M.
    hwp
        Whether there is an ideal, fast-rotating half-wave plate.

    Returns
    -------
    G, with shape (spin s, input field, basis beam, m, k) and m = −M − 2 … M + 2.
    """
    # Multiplying by e^(±2iφ) shifts m by ±2. The padding leaves room for that, so np.roll wraps only zeros.
    sums = azimuthal.resize_modes(sums, sums.shape[3] // 2 + 2, 3)
    intensity, q_plus_iu, q_minus_iu = sums[:, 0], sums[:, 1], sums[:, 2]
    if not hwp:
        e_minus_ib = np.roll(q_plus_iu, -2, axis=2)
        e_plus_ib = np.roll(q_minus_iu, 2, axis=2)
        return np.stack([intensity, (e_minus_ib + e_plus_ib) / 2, 0.5j * (e_minus_ib - e_plus_ib)], axis=1)
    responses = np.zeros_like(sums)
    responses[0, 0] = intensity[0]
    responses[1, 1] = np.roll(q_plus_iu[1], 2, axis=1) / 2
    responses[2, 1] = np.roll(q_minus_iu[2], -2, axis=1) / 2
    responses[1, 2] = -1j * responses[1, 1]
    responses[2, 2] = 1j * responses[2, 1]
    return responses
