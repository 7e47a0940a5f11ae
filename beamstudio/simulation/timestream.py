"""Noise-free time streams, in which each sample sees the sky through its own beam, orientation and exact position.

This is the flat-sky form of Wu et al. (2001), eq. 2-17. Nothing here averages over orientations, so the simulation is
an independent test of the averaging in the window function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ducc0
import numpy as np

from ..beam import azimuthal
from ..core.arrays import THREADS, Array
from .patch import Patch
from .sky import FourierModes

_NUFFT_EPSILON = 1e-4
"""The time stream's relative accuracy: a hundredth of the default tolerance, and attainable in single precision."""
_DROPPED_POWER = 1e-5
"""The highest modes m are left out while they hold under this fraction of the beam's power. Each one costs time."""
_FAINT_POWER = 1e-2
"""Where B² is lower, the fraction is of this value instead, so that the beam's far tail does not set the cost."""

Harmonics = Callable[[Array], Array]
"""A beam's azimuthal modes b_m(k) at the given wavenumbers, with shape (m, k) for m = 0, 1, …."""
DetectorGroup = Sequence[tuple[Harmonics, float]]
"""The beam and weight of each detector that shares one set of samples. Their streams are averaged with these weights,
as a map maker would average them."""


def group_harmonics(group: DetectorGroup, k: Array) -> Array:
    """The weighted mean of the detectors' b_m(k), with shape (m, k)."""
    weighted = [weight * harmonics(k) for harmonics, weight in group]
    total = np.zeros((max(map(len, weighted)), len(k)), complex)
    for b in weighted:
        total[: len(b)] += b
    return total / sum(weight for _, weight in group)


def beam_on_modes(group: DetectorGroup, modes: FourierModes) -> Array:
    """b_m(|k|) e^(imφ) of the group's mean beam, with shape (m, k_y, k_x) for m ≥ 0.

    φ is the wavevector's angle, counter-clockwise from +x. The transform of the beam at orientation β is the sum of
    these times e^(−imβ), over both signs of m.
    """
    k, inverse = np.unique(np.where(modes.variance > 0, modes.k, 0), return_inverse=True)
    b = group_harmonics(group, k)
    b = b[: azimuthal.m_count_needed(b, _DROPPED_POWER, _FAINT_POWER)]
    phases = np.exp(1j * np.arange(len(b))[:, None, None] * np.arctan2(modes.ky, modes.kx))
    return (b[:, inverse.reshape(modes.kx.shape)] * phases).astype(np.complex64)


@dataclass(frozen=True, eq=False)
class _GroupTransform:
    """The non-uniform FFT of one group: its samples' indices, the factor on the sky, and the factor on the result."""

    samples: Array
    transfer: Array
    plan: "ducc0.nufft.plan"
    phase: Array | float


class Observer:
    """Turns skies into time streams, by one non-uniform FFT over (m, k_y, k_x) for each detector group.

    d_t = ∫ B_t(x′) T(x_t + x′) d²x′ = Re Σ_(m≥0) ε_m Σ_k a_k (b_m e^(imφ))* e^(i(k·x_t + mβ_t))

    Here ε_0 = 1, and otherwise ε_m = 2, which accounts for the negative m.

    Parameters
    ----------
    patch
        The samples.
    modes
        The sky's wavevectors.
    beams
        Each group's beam from `beam_on_modes`.
    """

    def __init__(self, patch: Patch, modes: FourierModes, beams: Sequence[Array]) -> None:
        self._sample_count = len(patch.x)
        self._transforms = []
        to_phase = 2 * np.pi / modes.side
        all_coordinates = np.stack([patch.beta, to_phase * patch.y, to_phase * patch.x], axis=1)
        for group, beam in enumerate(beams):
            samples = np.flatnonzero(patch.group == group)
            if not len(samples):
                continue
            transfer = beam.conj() * azimuthal.multiplicity(len(beam))[:, None, None].astype(np.float32)
            coord = all_coordinates[samples]
            if len(beam) == 1:  # A symmetric beam needs no β axis.
                transfer, coord = transfer[0], coord[:, 1:]
            coord = np.ascontiguousarray(coord % (2 * np.pi), np.float32)
            plan = ducc0.nufft.plan(
                nu2u=False, coord=coord, grid_shape=transfer.shape, epsilon=_NUFFT_EPSILON, nthreads=THREADS
            )
            # The transform takes the middle of its first axis for m = 0. This phase moves that to the start.
            phase = np.exp(1j * (len(beam) // 2) * patch.beta[samples])
            self._transforms.append(_GroupTransform(samples, transfer, plan, phase))

    def observe(self, sky: Array, rotation: float = 0.0) -> Array:
        """The time stream in µK, for the amplitudes a_k from `FourierModes.draw`.

        `rotation`, in radians, is added to every sample's β.
        """
        data, sky = np.empty(self._sample_count), sky.astype(np.complex64)
        for transform in self._transforms:
            grid = transform.transfer * sky
            if rotation and grid.ndim == 3:
                grid *= np.exp(1j * rotation * np.arange(len(grid)))[:, None, None].astype(np.complex64)
            data[transform.samples] = (transform.plan.u2nu(forward=False, grid=grid) * transform.phase).real
        return data
