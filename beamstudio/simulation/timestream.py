"""Each sample is the sky seen through its own beam, at its own angle and true position.

Nothing here averages over orientations, so that the simulation can judge the window's averaging.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ducc0
import numpy as np

from ..beam import azimuthal
from ..core.arrays import THREADS, Array
from .patch import Patch
from .sky import FourierModes

Harmonics = Callable[[Array], Array]
Crew = Sequence[tuple[Harmonics, float]]
"""Detectors that share samples, each with its weight. Their streams are added, as a map maker would."""


def group_harmonics(crew: Crew, k: Array) -> Array:
    parts = [weight * harmonics(k) for harmonics, weight in crew]
    total = np.zeros((max(map(len, parts)), len(k)), complex)
    for part in parts:
        total[: len(part)] += part
    return total / sum(weight for _, weight in crew)


def beam_on_modes(crew: Crew, modes: FourierModes) -> Array:
    """b_m(|k|) e^(imφ_k) as [m, k_y, k_x], so that a beam turned by β is Σ_m of this times e^(−imβ)."""
    k, where = np.unique(np.where(modes.variance > 0, modes.k, 0), return_inverse=True)
    b = group_harmonics(crew, k)
    b = b[: azimuthal.m_count_needed(b, 1e-5, 1e-2)]
    turn = np.exp(1j * np.arange(len(b))[:, None, None] * np.arctan2(modes.ky, modes.kx))
    return (b[:, where.reshape(modes.kx.shape)] * turn).astype(np.complex64)


@dataclass(frozen=True, eq=False)
class _Stream:
    rows: Array
    transfer: Array
    plan: "ducc0.nufft.plan"
    phase: Array | float


class Observer:
    """d_t = ∫ B_β(x′) T(x_t + x′) d²x′ = Re Σ_m Σ_k a_k (b_m e^(imφ))* e^(i(k·x_t + mβ_t)): one non-uniform FFT."""

    def __init__(self, patch: Patch, modes: FourierModes, beams: Sequence[Array]) -> None:
        self._count, self._streams = len(patch.x), []
        for group, beam in enumerate(beams):
            rows = np.flatnonzero(patch.group == group)
            if not len(rows):
                continue
            transfer = beam.conj() * azimuthal.multiplicity(len(beam))[:, None, None].astype(np.float32)
            coord = np.stack([patch.beta, *(2 * np.pi / modes.side * v for v in (patch.y, patch.x))], axis=1)[rows]
            if len(beam) == 1:
                transfer, coord = transfer[0], coord[:, 1:]
            coord = np.ascontiguousarray(coord % (2 * np.pi), np.float32)
            plan = ducc0.nufft.plan(nu2u=False, coord=coord, grid_shape=transfer.shape, epsilon=1e-4, nthreads=THREADS)
            # The transform counts m from the middle of its axis.
            self._streams.append(_Stream(rows, transfer, plan, np.exp(1j * (len(beam) // 2) * patch.beta[rows])))

    def observe(self, sky: Array, turn: float = 0.0) -> Array:
        """With every beam turned by a further `turn`."""
        data, sky = np.empty(self._count), sky.astype(np.complex64)
        for stream in self._streams:
            grid = stream.transfer * sky
            if turn and grid.ndim == 3:
                grid *= np.exp(1j * turn * np.arange(len(grid)))[:, None, None].astype(np.complex64)
            data[stream.rows] = (stream.plan.u2nu(forward=False, grid=grid) * stream.phase).real
        return data
