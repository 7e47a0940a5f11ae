"""How leakage that was measured on a planet enters the beam matrix, and the leakage beams of several such detectors.

The planet's maps say that a unit of T makes the polarisation P̃_± = Q̃ ± iŨ. A polarimeter with A_± = ρ e^(±2iγ) then
responds to T with Ĩ + (A_− P̃_+ + A_+ P̃_−)/2, from which the map maker recovers just that Q and U.
"""

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from .polarimeters import SPINS, Polarimeters, Projection


def with_measured_leakage(responses: Array, polarimeters: Polarimeters, k: Array, project: Projection) -> Array:
    """Add the measured leakage to the result of `sky_responses`, with shape (spin s, input field, basis beam, m, k).

    With a half-wave plate, demodulation keeps only the term ρ² P̃_±/2 in the map maker's sum of spin ±2.
    """
    polarisation = polarimeters.polarisation
    factors = np.ones(len(polarisation)), polarisation, polarisation.conj()
    for beam, leakage in polarimeters.leakages.items():
        modes = leakage(k)
        # As in `sky_responses`, there is room for the two further modes that the conversion to E and B brings.
        m_max = max(responses.shape[3] // 2, modes.shape[1] // 2 + 2)
        modes, responses = (
            azimuthal.resize_modes(modes, m_max, 1),
            np.array(azimuthal.resize_modes(responses, m_max, 3)),
        )
        for s in range(len(SPINS)):
            for part, (matching_spin, factor) in enumerate(((1, factors[2]), (2, factors[1]))):
                if s == matching_spin or not polarimeters.hwp:
                    by_group = polarimeters.sum_in_groups((polarimeters.beam == beam) * factors[s] * factor / 2)
                    responses[s, 0] += project(s, by_group[:, None])[:, :, None] * modes[part]
    return responses


def leakage_shares(polarimeters: Polarimeters, group_weights: Array, k: Array) -> dict[int, Array]:
    """Each measured leakage beam's share of the map's, by its index in `beams`: ζ ρ² b_0 / Σ ζ ρ² b_0, as (k,).

    ζ is a detector's weight, from the total `group_weights` of each group of samples, and b_0 its symmetric beam.
    """
    weights = polarimeters.scale * group_weights[polarimeters.group] * polarimeters.efficiency**2
    by_beam = np.bincount(polarimeters.beam, weights, len(polarimeters.beams))
    if len(by_beam) == 1:
        return {0: np.ones(len(k))}
    signals = [weight * beam(k)[0].real for weight, beam in zip(by_beam, polarimeters.intensity_beams, strict=True)]
    total = np.sum(signals, axis=0)
    return {beam: signals[beam] / np.where(total == 0, np.inf, total) for beam in polarimeters.leakages}
