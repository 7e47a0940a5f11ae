"""Truly polarised beams, and their responses Q̃ ± iŨ. Q is along +y, and U 45° counter-clockwise from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..beam import azimuthal
from ..beam.corrections import Point
from ..beam.sphere import SphericalModes
from ..beam.stokes import Stokes, StokesMaps, spin_wavenumber
from ..core.arrays import Array
from ..core.multipoles import wavenumber
from ..core.notes import Effect, ErrorSource, Note
from ..core.settings import Setting
from ..core.units import percent
from .diagnostics import Diagnosis
from .measurement import MeasuredBeam, measure
from .response import Response, transform

IN_Q_OR_U = ErrorSource("defects of the Q and U maps", Effect.STEP)


def _same_length(first: Array, second: Array, more: int = 0) -> tuple[Array, Array]:
    last = max(len(first), len(second)) // 2 + more
    return azimuthal.padded(first, last), azimuthal.padded(second, last)


@dataclass(frozen=True, eq=False)
class PolarisedResponse:
    """Q̃ + iŨ and Q̃ − iŨ as [sign, m, k], with m = −M … M and φ from +y. They share the corrections of `power`."""

    power: Response
    stokes: Stokes

    @cached_property
    def _measured(self) -> list[MeasuredBeam]:
        if not isinstance(self.stokes, StokesMaps):
            return []
        centre = Setting[Point | None]("shared", Point(*self.power.measured.centre, False))
        return [measure(plus, replace(self.power.corrections.on_the_map(), centre=centre)) for plus in self.stokes.plus]

    @cached_property
    def _maps(self) -> list[Callable[[Array], Array]]:
        assert isinstance(self.stokes, StokesMaps)

        def difference(measured: MeasuredBeam, sign: int) -> Callable[[Array], Array]:
            harmonics, share = transform(measured, self.power.kmax), measured.integral / self.power.measured.integral
            return lambda k: 2 * sign * azimuthal.added(share * harmonics(k), -self.power.harmonics(k))

        return [difference(*each) for each in zip(self._measured, self.stokes.signs, strict=True)]

    @cached_property
    def notes(self) -> list[Note]:
        """Faults of the maps of Q and U that I lacks. Each is sized against the polarised signal, not against I."""
        whole, notes = self.power.measured, []
        known, signal = (
            {note.kind for note in whole.notes if not note.minor},
            abs(self.polarisation) * whole.integral / 2,
        )
        for name, stokes in zip("QU", self._measured, strict=False):
            if stokes.noise_map and stokes.quick_errors and signal > 0.05 * whole.integral and "cut off" not in known:
                error = stokes.quick_errors.of_the_integral * stokes.integral / signal
                for note in Diagnosis(stokes.noise_map, signal).notes(error, of_a_stack=False):
                    if note.size and note.kind not in known:
                        text = (
                            f"the map of {name} has a fault ({note.kind}) that may put the polarised windows off by "
                            f"{percent(note.size)}."
                        )
                        notes.append(replace(note, kind=IN_Q_OR_U, text=text, minor=True))
        return notes

    def _table(self, table: SphericalModes, k: Array) -> Array:
        return azimuthal.from_up(
            self.power.linear(lambda k: azimuthal.recentred(table(k), k, *self.power.measured.centre), k)
        )

    def __call__(self, k: Array) -> Array:
        if isinstance(self.stokes, StokesMaps):
            q, u = (azimuthal.from_up(self.power.linear(stokes, spin_wavenumber(k))) for stokes in self._maps)
            q, u = _same_length(q, u)
            # Turning a beam turns its polarisation with it.
            return self._turned(np.array([q + 1j * u, q - 1j * u]))
        e, b = _same_length(self._table(self.stokes.e, k), self._table(self.stokes.b, k), 2)
        return np.array([np.roll(e - 1j * b, 2, axis=0), np.roll(e + 1j * b, -2, axis=0)])

    def _turned(self, both: Array) -> Array:
        return both * np.exp(2j * self.power.turn * np.array([1, -1]))[:, None, None]

    @cached_property
    def polarisation(self) -> complex:
        """ρ e^(2iγ) of the whole beam."""
        k = wavenumber(np.array([2.0]))
        plus = self(k)[0]
        return complex(plus[len(plus) // 2, 0] / self.power(spin_wavenumber(k))[0, 0].real)
