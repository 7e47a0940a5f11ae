"""The difference between a narrow beam's azimuthal modes on a flat sky and on the sphere, at the lowest multipoles.

To leading order in the beam's size, a flat-sky mode n grows as k^|n|. On the sphere each power of k is one step of the
ladder operator, from the index μ to μ ± 1, and brings √(ℓ(ℓ+1) − μ(μ ± 1)). So an ellipticity leaks a third less power
at ℓ = 2 than a flat sky says, and 2% less at ℓ = 10.
"""

import numpy as np

from ...beam.polar import PolarBeam
from ...beam.sphere import BeamSamples, SphericalModes
from ...beam.stokes import SpinTables, spin_wavenumber
from ...core.arrays import Array
from ...planets.polarised_response import PolarisedResponse
from ...planets.response import Response
from ..polarised.polarimeters import SPINS, stokes_modes

_SMALLEST_FACTOR = 1e-100
"""A smaller factor is not divided by. It belongs to a mode with m close to ℓ, of hundreds."""


def sphere_over_flat(m_max: int, k: Array, start: int = 0) -> Array:
    """The factor on flat-sky modes n = −`m_max` … `m_max` that lead from the index `start` to `start` + n.

    It has shape (n, k), and is 0 where that index would exceed ℓ. `start` is 0 for intensity, and ∓2 for Q̃ ± iŨ.
    """
    flat_squared = np.maximum((spin_wavenumber(k) if start else k) ** 2, _SMALLEST_FACTOR)
    sides = []
    for direction in (-1, 1):
        index = (start + direction * np.arange(m_max))[:, None]
        sides.append(np.cumprod(np.sqrt(np.maximum(k**2 - index * (index + direction), 0) / flat_squared), axis=0))
    return np.vstack([sides[0][::-1], np.ones(len(k)), sides[1]])


def _to_flat(modes: Array, k: Array, start: int) -> Array:
    factor = sphere_over_flat(len(modes) // 2, k, start)
    return np.asarray(modes / np.where(factor > _SMALLEST_FACTOR, factor, np.inf))


def is_on_sphere(beam: Response) -> bool:
    """Whether a beam's modes come from a spherical transform."""
    return isinstance(beam.measured.shape, SphericalModes | BeamSamples | PolarBeam)


def flat_equivalent_modes(beam: Response | PolarisedResponse, k: Array) -> list[Array]:
    """As `stokes_modes`, but with the sphere's factors divided out of a beam that was transformed on the sphere.

    The differential parameters can then be applied as on a flat sky, and `sphere_over_flat` applied to every beam
    alike.
    """
    modes, intensity = stokes_modes(beam, k), beam.intensity if isinstance(beam, PolarisedResponse) else beam
    if not is_on_sphere(intensity):
        return modes
    if isinstance(beam, PolarisedResponse) and isinstance(beam.stokes, SpinTables):
        return [_to_flat(part, k, -spin) for part, spin in zip(modes, SPINS, strict=True)]
    # These polarised parts are scalar transforms, read at the spin-2 wavenumber.
    return [_to_flat(part, spin_wavenumber(k) if spin else k, 0) for part, spin in zip(modes, SPINS, strict=True)]


def polarised_parts_on_sphere(sums: Array, k: Array, hwp: bool) -> Array:
    """Sums of beams with shape (spin s, component, basis beam, m, k), with their Q̃ ± iŨ brought to the sphere."""
    m_max, sign = sums.shape[3] // 2, 1 if hwp else -1
    factors = [sphere_over_flat(m_max, k, sign * spin) if spin else np.ones(sums.shape[3:]) for spin in SPINS]
    return np.asarray(sums * np.array(factors)[:, None])


def temperature_on_sphere(responses: Array, k: Array) -> Array:
    """Responses with shape (spin s, input field, basis beam, m, k), with those to T brought to the sphere."""
    factors = np.ones((3, 1, *responses.shape[3:]))
    factors[0] = sphere_over_flat(responses.shape[3] // 2, k)
    return np.asarray(responses * factors)
