"""What each correction that acts on a beam's transform does to its B²_ℓ."""

from dataclasses import replace

import numpy as np

from ...beam import azimuthal
from ...beam.corrections import Corrections
from ...core.multipoles import wavenumber
from ...planets.response import Response

_TRANSFORM_CORRECTIONS = ("subtract_noise", "disc", "remove_map_pixel", "jitter", "time_constant")


def power_changes(response: Response, ell: int) -> dict[str, float]:
    """B²(with)/B²(without) − 1 at `ell` for each correction in use, with the others kept. B² is Σ_m |b_m|².

    The keys are fields of `Corrections`, and "passband" for the conversion to another spectrum. The corrections that
    edit the map are not here: see `MeasuredBeam.solid_angle_changes`. Nor is one without which no power is left.
    """
    corrections = response.corrections
    without = {
        name: replace(response, corrections=replace(corrections, **{name: getattr(Corrections(), name)}))
        for name in _TRANSFORM_CORRECTIONS
        if getattr(corrections, name)
    }
    if response.chromaticity and response.chromaticity.changes_the_beam:
        without["passband"] = replace(response, chromaticity=None)

    def power(of: Response) -> float:
        return float(azimuthal.power(of(wavenumber(np.array([0.0, ell]))))[-1])

    powers = {name: power(other) for name, other in without.items()}
    return {name: power(response) / other - 1 for name, other in powers.items() if other > 0}
