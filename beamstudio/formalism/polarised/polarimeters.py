"""Polarised detectors, and the sums of their beams that a map maker forms.

A map maker multiplies each sample by A_s: 1 for s = 0, and ρ e^(±2iα) for s = ±2. Its beam has the parts Ĩ and Q̃ ± iŨ.
Both kinds of index run in the order of SPINS. Harmonics have m = −M … M, with φ counted from +y.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...beam import azimuthal
from ...beam.stokes import spin_wavenumber
from ...core import progress
from ...core.arrays import Array
from ...planets.polarised_response import PolarisedResponse
from ...planets.response import Response
from ..basis import FAINTEST_AMPLITUDE
from .differentials import SIDES, Outline, Outlines

SPINS = (0, 2, -2)
_OF_A_MISMATCH, _ALIKE = 0.03, 1e-4
_VALUES_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Polarimeters:
    """One entry for each polarimeter in each group of samples, with the factor `scale` on that group's weights.

    `angle` γ and `efficiency` ρ are what the map maker assumes. `side` is +1 for the first of a pair, −1 for the
    second, and 0 for one with no partner. `beam` indexes `beams`. `unbalanced` is the share of each sample's
    weight, in power, whose temperature no partner cancels.
    """

    beams: Sequence[Response | PolarisedResponse]
    groups: int
    group: Array
    beam: Array
    scale: Array
    angle: Array
    efficiency: Array
    side: Array
    hwp: bool
    unbalanced: float = 0.0

    @cached_property
    def polarisation(self) -> Array:
        return np.asarray(self.efficiency * np.exp(2j * self.angle))

    @cached_property
    def powers(self) -> list[Response]:
        return [beam.power if isinstance(beam, PolarisedResponse) else beam for beam in self.beams]

    @cached_property
    def own_outlines(self) -> tuple[Array, Array]:
        """Each one's variance and stretch."""
        major, minor = np.transpose([power.measured.fit.sigmas for power in self.powers])[:, self.beam] ** 2
        angle = np.array([power.measured.fit.angle + power.turn for power in self.powers])[self.beam]
        return (major + minor) / 2, (major - minor) / 2 * np.exp(2j * angle)

    @cached_property
    def outlines(self) -> Outlines:
        variance, stretch = self.own_outlines
        on = {side: (self.side == side) | np.all(self.side != side) for side in SIDES}
        return {side: Outline(variance[members].mean(), stretch[members].mean()) for side, members in on.items()}

    @cached_property
    def departures(self) -> list[tuple[int, Array]]:
        """Each one's outline less each side's, as `apply_differentials` orders them; or none, if the beams are alike."""
        variance, stretch = self.own_outlines
        terms = [
            (side, part(stretch - self.outlines[side].stretch) if part else variance - self.outlines[side].variance)
            for part in (None, np.real, np.imag)
            for side in SIDES
        ]
        largest = max(np.abs(weights[self.side != -side]).max(initial=0) for side, weights in terms)
        return terms if largest > _ALIKE * variance.mean() else []

    def in_groups(self, values: Array | float) -> Array:
        weighted = self.scale * values + 0j
        return np.bincount(self.group, weighted.real, self.groups) + 1j * np.bincount(
            self.group, weighted.imag, self.groups
        )

    def coefficients(self, side: int, spin: int, part: int, weights: Array | float = 1.0) -> Any:
        """The sparse matrix [group, beam] that sums one part of the beams. One with no partner is half on each side."""
        from scipy.sparse import csc_array

        factors: dict[int, Any] = {0: 1.0, 2: self.polarisation, -2: self.polarisation.conj()}
        copolar = np.array([isinstance(beam, Response) for beam in self.beams])[self.beam]
        # A plate mirrors the polarisation's angle.
        values = self.scale * factors[-spin if self.hwp else spin] * np.where(copolar, factors[part], 1)
        shape = self.groups, len(self.beams)
        return csc_array((weights * values * (1 + side * self.side) / 2 + 0j, (self.group, self.beam)), shape=shape)


def parts_of(beam: Response | PolarisedResponse, k: Array) -> list[Array]:
    """Ĩ and Q̃ ± iŨ. For a beam that is known only as power, the last two still lack their ρ e^(±2iγ)."""
    if isinstance(beam, PolarisedResponse):
        return [azimuthal.from_up(beam.power(k)), *beam(k)]
    both = azimuthal.from_up(beam(np.r_[k, spin_wavenumber(k)]))
    return [both[:, : len(k)], *[both[:, len(k) :]] * 2]


Projection = Callable[[int, Any], Any]
"""From a spin's place in SPINS and a matrix [group, beam], to one of [shape, beam]."""


def beam_sums(
    polarimeters: Polarimeters, k: Array, project: Projection, most: int = 1 << 20, *, departures: bool = False
) -> Array:
    """Σ scale · A_s · part, as [side, s, part, shape, m, k], for |m| up to `most`; or the same for its `departures`."""
    terms = polarimeters.departures if departures else [(side, np.ones(1)) for side in SIDES]
    matrices = {
        (term, s, c): project(s, polarimeters.coefficients(side, spin, part, weights))
        for term, (side, weights) in enumerate(terms)
        for s, spin in enumerate(SPINS)
        for c, part in enumerate(SPINS)
    }
    sums = np.zeros((len(terms), 3, 3, matrices[0, 0, 0].shape[0], 1, len(k)), complex)
    count = _VALUES_AT_ONCE // len(k) + 1
    for first in progress.tracked("Summing the polarised beams", range(0, len(polarimeters.beams), count)):
        parts = [parts_of(beam, k) for beam in polarimeters.beams[first : first + count]]
        last = min(max(sums.shape[4], *(len(part) for by_order in parts for part in by_order)) // 2, most)
        sums, stacked = azimuthal.padded(sums, last, 4), np.zeros((3, len(parts), 2 * last + 1, len(k)), complex)
        for at, by_order in enumerate(parts):
            for c, part in enumerate(by_order):
                half = min(len(part) // 2, last)
                stacked[c, at, last - half : last + half + 1] = azimuthal.padded(part, half)
        for (term, s, c), matrix in matrices.items():
            sums[term, s, c] += (matrix[:, first : first + count] @ stacked[c].reshape(len(parts), -1)).reshape(
                sums.shape[3:]
            )
    return sums


def polarised_basis_beams(sums: Array, most: int) -> tuple[Array, float]:
    """Orthonormal shapes as [s, group, shape] that span sums whose shapes are the groups themselves.

    With them is the rms share of the beams' amplitude that `most` shapes leave out. The round part must be kept before
    all else, since the map maker cancels it to leave the leakage. Only a mismatch sees the difference of the sides.
    """
    both = np.array([sums[0] + sums[1], _OF_A_MISMATCH * (sums[0] - sums[1])])
    amplitude = np.sqrt((np.abs(both[0, 0, 0]) ** 2).sum(axis=(0, 1)))
    both /= np.maximum(amplitude, FAINTEST_AMPLITUDE * amplitude[0])
    bases, left_out = [], 0.0
    for half in (both[:, 0], both[:, 1]):
        columns = np.moveaxis(half, 2, 0).reshape(half.shape[2], -1)
        vectors, values, _ = np.linalg.svd(columns[:, np.abs(columns).max(axis=0) > 1e-11], full_matrices=False)
        bases.append(vectors[:, values > 1e-8])
        left_out = max(left_out, float(np.linalg.norm(values[most:]) / np.sqrt(len(amplitude))))
    basis_beams = np.zeros((3, sums.shape[3], min(max(1, *(basis.shape[1] for basis in bases)), most)), complex)
    for s, basis in enumerate([*bases, bases[1].conj()]):
        basis_beams[s, :, : basis.shape[1]] = basis[:, :most]
    return basis_beams, left_out


def sky_responses(sums: Array, hwp: bool) -> Array:
    """From [s, part, shape, m, k] to the responses to T, E and B, as [s, sky, shape, m, k]."""
    sums = azimuthal.padded(sums, sums.shape[3] // 2 + 2, 3)
    intensity, plus, minus = sums[:, 0], sums[:, 1], sums[:, 2]
    if not hwp:
        # E ∓ iB = (Q̃ ± iŨ) e^(∓2iφ).
        plus, minus = np.roll(plus, -2, axis=2), np.roll(minus, 2, axis=2)
        return np.stack([intensity, (plus + minus) / 2, 0.5j * (plus - minus)], axis=1)
    # Demodulation keeps, for each spin, only the part of the beam that turns with it.
    responses = np.zeros_like(sums)
    responses[0, 0] = intensity[0]
    responses[1, 1], responses[2, 1] = np.roll(plus[1], 2, axis=1) / 2, np.roll(minus[2], -2, axis=1) / 2
    responses[1, 2], responses[2, 2] = -1j * responses[1, 1], 1j * responses[2, 1]
    return responses
