"""The response to polarisation, Q̃ ± iŨ, of a detector whose file gives Q and U beams, or E and B multipoles.

Positive Q is along +y, and positive U is 45° counter-clockwise from it. See docs/theory/conventions.md.
"""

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
from .error_sources import OTHER_PROFILES, OUTER_PROFILE, TRUNCATED_BEAM, UNSEEN_WINGS
from .measurement import MeasuredBeam, measure
from .response import Harmonics, Response, beam_harmonics

Q_U_MAP_DEFECTS = ErrorSource("defects of the Q and U maps", Effect.STEP)

_SPIN = 2
"""Of Q ± iU. It is also the lowest multipole that polarisation has."""
_MIN_POLARISATION = 0.1
"""The least polarisation efficiency at which Q and U are diagnosed. A judgement: against a weaker signal, every defect
would look large."""


def _pad_to_common_m(a: Array, b: Array, extra_modes: int = 0) -> tuple[Array, Array]:
    m_max = max(len(a), len(b)) // 2 + extra_modes
    return azimuthal.resize_modes(a, m_max), azimuthal.resize_modes(b, m_max)


@dataclass(frozen=True, eq=False)
class PolarisedResponse:
    """A detector's polarised beams, which share the centre, the normalisation and the corrections of its I beam.

    Calling it with wavenumbers gives the azimuthal modes of Q̃ + iŨ and Q̃ − iŨ, with shape (2, m, k). Here m runs from
    −M to M, and azimuth is counted from +y.

    Attributes
    ----------
    intensity
        The detector's response to I.
    stokes
        The polarised parts, as they were read.
    """

    intensity: Response
    stokes: Stokes

    @cached_property
    def _measured_sums(self) -> list[MeasuredBeam]:
        """The maps I + Q/2 and I + U/2. Unlike Q and U they are positive, so they can be measured like any beam."""
        if not isinstance(self.stokes, StokesMaps):
            return []
        centre = Setting[Point | None]("shared", Point(*self.intensity.measured.centre, False))
        corrections = replace(self.intensity.corrections.map_corrections(), centre=centre)
        return [measure(beam, corrections) for beam in self.stokes.plus]

    def _harmonics_from_sum(self, measured: MeasuredBeam, sign: int) -> Harmonics:
        """The modes of Q = 2 [(I + Q/2) − I], or likewise of U, divided by the integral of I."""
        sum_modes, scale = (
            beam_harmonics(measured, self.intensity.kmax),
            measured.integral / self.intensity.measured.integral,
        )
        return lambda k: 2 * sign * azimuthal.add_modes(scale * sum_modes(k), -self.intensity.harmonics(k))

    @cached_property
    def _q_and_u_harmonics(self) -> list[Harmonics]:
        assert isinstance(self.stokes, StokesMaps)
        pairs = zip(self._measured_sums, self.stokes.signs, strict=True)
        return [self._harmonics_from_sum(measured, sign) for measured, sign in pairs]

    @cached_property
    def notes(self) -> list[Note]:
        """Warnings of defects that the Q or U map has and the I map does not, sized against the polarised signal."""
        measured_i, efficiency = self.intensity.measured, abs(self.polarisation)
        already_reported = {note.kind for note in measured_i.notes if not note.minor}
        # The outer beam is common to I, Q and U, and has been counted in I.
        already_reported |= {OUTER_PROFILE, OTHER_PROFILES, UNSEEN_WINGS}
        if not efficiency > _MIN_POLARISATION or TRUNCATED_BEAM in already_reported:
            return []
        # The maps hold half of Q or U.
        signal, notes = efficiency * measured_i.integral / 2, []
        for name, measured in zip("QU", self._measured_sums, strict=False):
            if not (measured.noise_map and measured.approximate_errors):
                continue
            signal_error = measured.approximate_errors.solid_angle_error * measured.integral / signal
            for note in Diagnosis(measured.noise_map, signal).notes(signal_error, maps_differ=None):
                if note.size and note.kind not in already_reported:
                    text = (
                        f"the map of {name} has a defect ({note.kind}) that may bias the polarised windows by "
                        f"{percent(note.size)}."
                    )
                    notes.append(replace(note, kind=Q_U_MAP_DEFECTS, text=text, minor=True))
        return notes

    def _from_maps(self, k: Array) -> Array:
        """The modes of (Q̃ ± iŨ) e^(±2iψ) from the measured Q and U maps, for a detector rotated by ψ.

        The shape is (sign, m, k), with m = −M … M and φ counted from +y. `k` is in rad⁻¹.
        """
        q, u = (
            azimuthal.modes_from_y_axis(self.intensity.apply_linear_corrections(modes, spin_wavenumber(k)))
            for modes in self._q_and_u_harmonics
        )
        q, u = _pad_to_common_m(q, u)
        # Rotating a detector rotates its direction of polarisation, as well as its beam pattern.
        phases = np.exp(1j * _SPIN * self.intensity.rotation * np.array([1, -1]))
        return np.array([q + 1j * u, q - 1j * u]) * phases[:, None, None]

    def _corrected_multipoles(self, multipoles: SphericalModes, k: Array) -> Array:
        def about_centre(k: Array) -> Array:
            return azimuthal.recentre_modes(multipoles(k), k, *self.intensity.measured.centre)

        return azimuthal.modes_from_y_axis(self.intensity.apply_linear_corrections(about_centre, k))

    def __call__(self, k: Array) -> Array:
        if isinstance(self.stokes, StokesMaps):
            return self._from_maps(k)
        e, b = (self._corrected_multipoles(multipoles, k) for multipoles in (self.stokes.e, self.stokes.b))
        e, b = _pad_to_common_m(e, b, _SPIN)
        # Q̃ ± iŨ = (Ẽ ∓ iB̃) e^(±2iφ), and that factor shifts m by ±2.
        return np.array([np.roll(e - 1j * b, _SPIN, axis=0), np.roll(e + 1j * b, -_SPIN, axis=0)])

    @cached_property
    def polarisation(self) -> complex:
        """ρ e^(2iγ), with the polarisation efficiency ρ and angle γ of the whole beam: (Q̃ + iŨ)/Ĩ at ℓ = 2, m = 0."""
        k = wavenumber(np.array([float(_SPIN)]))
        q_plus_iu = self(k)[0]
        return complex(q_plus_iu[len(q_plus_iu) // 2, 0] / self.intensity(spin_wavenumber(k))[0, 0].real)
