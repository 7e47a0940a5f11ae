"""Detectors' harmonics side by side, and their weighted sums."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..beam import azimuthal
from ..core import progress
from ..core.arrays import Array
from ..core.errors import about
from ..core.parallel import one_blas_thread
from ..planets.response import Response
from . import bounds


@dataclass(frozen=True, eq=False)
class SampledBeams:
    """Each detector's b[m, ℓ], and its b_0, B² and ϖ as [detector, ℓ]."""

    harmonics: list[Array]
    b0: Array
    b2: Array
    ioa: Array

    @property
    def m_count(self) -> int:
        return max(len(b) for b in self.harmonics)


@one_blas_thread
def sample_beams(responses: Sequence[Response], k: Array) -> SampledBeams:
    """One beam may serve many detectors."""
    distinct, harmonics = {response: at for at, response in enumerate(dict.fromkeys(responses))}, []
    for response in progress.tracked("Sampling the beams", list(distinct)):
        with about(response.measured.beam.name):
            harmonics.append(response(k))
    which = [distinct[response] for response in responses]
    first, rest = np.array([b[0] for b in harmonics]), np.array([2 * azimuthal.squares(b[1:]) for b in harmonics])
    b2 = first.real**2 + first.imag**2 + rest
    return SampledBeams(
        [harmonics[at] for at in which], first.real[which], b2[which], np.sqrt(bounds.safe_ratio(rest, b2))[which]
    )


@dataclass(frozen=True, eq=False)
class WeightFractions:
    """ζ of each detector, and the groups of samples that each one has.

    Detector i's samples in the groups `membership[i]` have their weights multiplied by `scales[i]`, so that they
    sum to ζ_i.
    """

    zeta: Array
    scales: Array
    groups: tuple[str, ...]
    membership: tuple[tuple[int, ...], ...]

    @cached_property
    def of_groups(self) -> Array:
        """The factor on each group's weights, summed over the detectors that share it."""
        return self.grouped([np.ones((1, 1))] * len(self.scales))[:, 0, 0].real

    def group_scales(self) -> dict[str, float]:
        return dict(zip(self.groups, self.of_groups.tolist(), strict=True))

    def grouped(self, arrays: Sequence[Array]) -> Array:
        """Σ scale_i · array_i over the detectors of each group, as [group, m, …]."""
        sums = np.zeros((len(self.groups), max(map(len, arrays)), arrays[0].shape[1]), complex)
        by_identity, scales = {id(array): array for array in arrays}, defaultdict[tuple[int, int], float](float)
        for array, scale, groups in zip(arrays, self.scales.tolist(), self.membership, strict=True):
            for group in groups:
                scales[group, id(array)] += scale
        for (group, identity), scale in scales.items():
            sums[group, : len(by_identity[identity])] += scale * by_identity[identity]
        return sums


@dataclass(frozen=True, eq=False)
class Mixture:
    """All that depends on the detectors' weights and not on their orientations. `grouped` is b[group, m, ℓ]."""

    weight_fractions: WeightFractions
    grouped: Array
    b2_sm: Array
    b2_ms: Array
    b2_apart: Array
    ioca: Array


def mix(detectors: SampledBeams, weight_fractions: WeightFractions) -> Mixture:
    b2_sm = bounds.square_of_mean(detectors.b0, weight_fractions.zeta)
    b2_ms = bounds.mean_of_square(np.sqrt(detectors.b2), weight_fractions.zeta)
    grouped = weight_fractions.grouped(detectors.harmonics)
    b2_apart = bounds.apart(detectors.b2, weight_fractions.zeta)
    return Mixture(weight_fractions, grouped, b2_sm, b2_ms, b2_apart, bounds.combined_asymmetry(b2_sm, b2_ms))
