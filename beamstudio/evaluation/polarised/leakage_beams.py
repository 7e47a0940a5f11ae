"""The leakage beams γ_TE and γ_TB of a polarised study, with their errors. See docs/theory/measured-beams.md."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...formalism.error_modes import compress_modes, principal_modes
from ...formalism.polarised.measured_leakage import leakage_shares
from ...formats.windows.polarised import leakage_gamma
from ...planets.leakage import LeakageResponse
from .leakage import PolarisedResult

FIELDS = ("e", "b")
_MODE_MULTIPOLES = 600
"""The error modes are chosen on about this many multipoles: a few for each node of their tables."""


@dataclass(frozen=True, eq=False)
class LeakageBeam:
    """γ_ℓ for one field, with shape (ℓ,); and independent 1σ `errors` from a planet's maps, with shape (mode, ℓ)."""

    gamma: Array
    errors: Array

    @property
    def sigma(self) -> Array:
        return np.asarray(np.linalg.norm(self.errors, axis=0))

    def error_modes(self) -> Array:
        """The fewest modes that keep 99% of the variance at every ℓ, with shape (mode, ℓ), the largest first."""
        ell_count = len(self.gamma)
        sampled = np.arange(ell_count) % (ell_count // _MODE_MULTIPOLES + 1) == 0
        return principal_modes(compress_modes(self.errors), self.sigma, sampled)


def measured_leakages(polarisation: PolarisedResult) -> dict[int, LeakageResponse]:
    """Those of the map that gives E and B, which is the second of a cross-spectrum."""
    return dict(polarisation.instrument.channels[-1].polarimeters.leakages)


def leakage_beams(polarisation: PolarisedResult, ell: Array | None = None) -> dict[str, LeakageBeam]:
    """γ from T to each of `FIELDS`, at the multipoles `ell` or by default the result's own. It is 0 below ℓ = 2.

    It is the sum of two parts. One is W^(TT→TE)/W^(TE→TE) for the beams and differential parameters. The other is the
    circularly symmetric part of any leakage that was measured on a planet, which does not depend on the scan.
    """
    ell = polarisation.ell if ell is None else ell
    matrix, channel, k = dict(polarisation.matrix), polarisation.instrument.channels[-1], wavenumber(ell)
    matrix |= {f"w_tt_t{field}": matrix[f"modelled_t{field}"] for field in FIELDS if f"modelled_t{field}" in matrix}
    gamma = np.array([np.interp(ell, polarisation.ell, leakage_gamma(matrix, field)) for field in FIELDS])
    errors = [np.zeros((0, len(ell))) for _ in FIELDS]
    if leakages := measured_leakages(polarisation):
        shares = leakage_shares(channel.polarimeters, channel.orientations.moments(1)[:, 0].real, k)
        # Detectors that were measured on the same maps share their errors.
        shared: dict[object, list[Array]] = {}
        for beam, leakage in leakages.items():
            gamma += shares[beam] * leakage.gamma(k)
            earlier = shared.get(leakage.measured, [0, 0])
            shared[leakage.measured] = [
                total + shares[beam] * modes for total, modes in zip(earlier, leakage.gamma_errors(k), strict=True)
            ]
        errors = [np.vstack(modes) for modes in zip(*shared.values(), strict=True)]
    exists = ell >= 2
    return {
        field: LeakageBeam(np.where(exists, values, 0), np.where(exists, modes, 0))
        for field, values, modes in zip(FIELDS, gamma, errors, strict=True)
    }
