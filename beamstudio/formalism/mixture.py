"""Combining the beams of several detectors by their weights, before the scan's orientations are applied."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..beam import azimuthal
from ..core import progress
from ..core.arrays import Array
from ..core.errors import errors_about
from ..core.parallel import one_blas_thread
from ..planets.response import Response
from . import bounds


@dataclass(frozen=True, eq=False)
class SampledBeams:
    """Every detector's beam at a common set of multipoles. Equation numbers are those of Wu et al. (2001).

    Attributes
    ----------
    harmonics
        Each detector's azimuthal modes b_m(ℓ), with shape (m, ℓ). The number of modes differs between detectors.
    b0
        The circularly symmetric part b_0(ℓ), with shape (detector, ℓ). Its square is eq. 3-3.
    b2
        The power Σ_m |b_m|² (eq. 3-2), with shape (detector, ℓ).
    ioa
        The index of asymmetry ϖ_ℓ (eq. 3-4), with shape (detector, ℓ).
    """

    harmonics: list[Array]
    b0: Array
    b2: Array
    ioa: Array

    @property
    def m_count(self) -> int:
        """The largest number of modes m = 0, 1, … that any detector has."""
        return max(len(modes) for modes in self.harmonics)


@one_blas_thread
def sample_beams(responses: Sequence[Response], k: Array) -> SampledBeams:
    """Evaluate each detector's beam at the wavenumbers `k`, in rad⁻¹. A beam that several share is evaluated once."""
    beam_index = {response: index for index, response in enumerate(dict.fromkeys(responses))}
    beam_modes = []
    for response in progress.track("Sampling the beams", list(beam_index)):
        with errors_about(response.measured.beam.name):
            beam_modes.append(response(k))
    b0 = np.array([modes[0] for modes in beam_modes])
    asymmetric_power = np.array([2 * azimuthal.sum_of_squares(modes[1:]) for modes in beam_modes])
    b2 = b0.real**2 + b0.imag**2 + asymmetric_power
    ioa = np.sqrt(bounds.safe_ratio(asymmetric_power, b2))
    rows = [beam_index[response] for response in responses]
    return SampledBeams([beam_modes[row] for row in rows], b0.real[rows], b2[rows], ioa[rows])


@dataclass(frozen=True, eq=False)
class WeightFractions:
    """How the map's weight is divided among the detectors, and which groups of samples each detector observes with.

    A group is a set of time samples whose pointing is summarised together. Several detectors may share one group, and
    one detector may have several.

    Attributes
    ----------
    zeta
        Each detector's fraction ζ_i of the total weight, with shape (detector,). They sum to 1. Wu et al. (2001),
        eq. 3-8.
    scales
        The factor on the weights of each detector's samples that makes them sum to ζ_i (eq. 4-13), with shape
        (detector,).
    groups
        The names of the groups.
    membership
        For each detector, the indices of its groups.
    """

    zeta: Array
    scales: Array
    groups: tuple[str, ...]
    membership: tuple[tuple[int, ...], ...]

    @cached_property
    def scale_per_group(self) -> Array:
        """The factor on each group's sample weights: Σ scale_i over its detectors, with shape (group,)."""
        return self.sum_by_group([np.ones((1, 1))] * len(self.scales))[:, 0, 0].real

    def group_scales(self) -> dict[str, float]:
        """`scale_per_group`, by the name of the group."""
        return dict(zip(self.groups, self.scale_per_group.tolist(), strict=True))

    def sum_by_group(self, detector_modes: Sequence[Array]) -> Array:
        """The beam of each group, b_g,m = Σ scale_i b_i,m over its detectors i, with shape (group, m, ℓ).

        `detector_modes` has one array of shape (m, ℓ) for each detector. Those with fewer modes are padded with zeros.
        """
        # Thousands of detectors may share one array, so their scales are added up before it is multiplied.
        modes_by_id = {id(modes): modes for modes in detector_modes}
        summed_scales: dict[tuple[int, int], float] = defaultdict(float)
        for modes, scale, groups in zip(detector_modes, self.scales.tolist(), self.membership, strict=True):
            for group in groups:
                summed_scales[group, id(modes)] += scale
        sums = np.zeros((len(self.groups), max(map(len, detector_modes)), detector_modes[0].shape[1]), complex)
        for (group, modes_id), scale in summed_scales.items():
            modes = modes_by_id[modes_id]
            sums[group, : len(modes)] += scale * modes
        return sums


@dataclass(frozen=True, eq=False)
class Mixture:
    """All that depends on the detectors' beams and weights but not on their orientations.

    Attributes
    ----------
    weight_fractions
        The detectors' weights and groups.
    group_modes
        The beam of each group of samples, b_g,m(ℓ) = Σ scale_i b_i,m(ℓ), with shape (group, m, ℓ).
    b2_sm, b2_ms
        The lower and upper bounds on the window, with shape (ℓ,). Wu et al. (2001), eqs. 3-6 and 3-7.
    b2_apart
        Σ_i ζ_i B²_i, the window if no two detectors observe the same pixel, with shape (ℓ,).
    ioca
        The index of combined asymmetry W_ℓ (eq. 3-5), with shape (ℓ,).
    """

    weight_fractions: WeightFractions
    group_modes: Array
    b2_sm: Array
    b2_ms: Array
    b2_apart: Array
    ioca: Array


def combine_detectors(detectors: SampledBeams, weight_fractions: WeightFractions) -> Mixture:
    """Weight the detectors' beams, to get the beam of each group of samples and the bounds on the window."""
    b2_sm = bounds.square_of_mean(detectors.b0, weight_fractions.zeta)
    b2_ms = bounds.mean_of_square(np.sqrt(detectors.b2), weight_fractions.zeta)
    group_modes = weight_fractions.sum_by_group(detectors.harmonics)
    b2_apart = bounds.disjoint_detectors_window(detectors.b2, weight_fractions.zeta)
    return Mixture(weight_fractions, group_modes, b2_sm, b2_ms, b2_apart, bounds.combined_asymmetry(b2_sm, b2_ms))
