"""The asymmetry that a stack averages away, if the beam is rotated differently in each of its maps.

That happens to an alt-az telescope's maps in right ascension and declination. A Gaussian of mean variance σ² and
ellipticity e = (σ_a² − σ_b²)/(σ_a² + σ_b²) has the bounds B²_ms = exp(−k²σ²) I₀(k²σ²e) and B²_sm =
exp(−k²σ²) I₀²(k²σ²e/2). Of the power between them, the stack keeps the fraction |⟨e⟩|²/⟨|e|²⟩, with e taken as complex.
"""

import numpy as np

from ..core.multipoles import multipole
from ..core.notes import ErrorCurves, Note, Remedy
from ..core.units import percent
from .error_sources import ROTATED_MAPS
from .stacks import MapStack

_NOISE_ALLOWANCE = 4
"""A judgement: the ellipticities must scatter by twice what their noise explains, so this many times in variance."""
_SMALLEST_SCATTER = 1e-4
"""In e². Less changes B² by about 0.1% wherever it is above 10⁻³."""
_QUOTED_PHASE, _LAST_PHASE, _NODES = np.log(10), 9.2, 24
"""k²σ² where B² is 0.1, at which the error is quoted; and where it is 10⁻⁴, up to which the error is tabulated."""


def rotation_notes(stack: MapStack) -> list[Note]:
    """A warning if the maps' ellipses differ by more than their noise, with the error for a beam that never rotates."""
    from scipy.special import i0

    members, weights = [stack.members[index] for index in stack.used], stack.weight_fractions[stack.used]
    major, minor = np.array([each.fit.sigmas for each in members]).T ** 2
    ellipticity = (major - minor) / (major + minor) * np.exp(2j * np.array([each.fit.angle for each in members]))
    # Each of its two components has the variance 4/SNR², where SNR² is half the solid angle over the depth squared.
    noise = weights @ [16 * each.noise_depth**2 / each.fit.solid_angle for each in members]
    mean = abs(weights @ ellipticity)
    scatter = weights @ np.abs(ellipticity) ** 2 - mean**2
    if not scatter > max(_NOISE_ALLOWANCE * noise, _SMALLEST_SCATTER):
        return []
    phase = np.r_[np.linspace(0, _LAST_PHASE, _NODES), _QUOTED_PHASE]
    rms = np.sqrt(mean**2 + scatter - noise)
    upper, lower = i0(phase * rms), i0(phase * rms / 2) ** 2
    *errors, size = upper / (lower + (upper - lower) * (mean / rms) ** 2) - 1
    curves = ErrorCurves(multipole(np.sqrt(phase[:-1] / (weights @ (major + minor) / 2))), np.array([errors]))
    text = (
        "the beam's ellipse differs from map to map, so the stack is rounder than the beam. If the survey has little "
        f"cross-linking, B² is too low by about {percent(size)} where it has fallen to 0.1."
    )
    remedy = Remedy("If the sky rotated between the maps, remake them in the telescope's frame.")
    return [Note(ROTATED_MAPS, text, remedy, float(size), minor=True, curves=curves)]
