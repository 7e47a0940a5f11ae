"""The warning for an asymmetric beam behind an HWP that is so wide that the sphere's curvature matters.

An HWP reverses the spin that the polarised beam sees. The curvature then enters that beam's asymmetric modes only to
leading order in its width (see formalism/exact/curvature.py). Temperature, and a symmetric beam, stay exact.
"""

import numpy as np

from ...core.multipoles import wavenumber
from ...core.notes import Note, Remedy
from ...core.units import FWHM_PER_SIGMA, percent, show_angle
from ...formalism.polarised.polarimeters import Polarimeters, stokes_modes
from ...planets.polarised_response import PolarisedResponse
from ...planets.response import Response
from ..cache import stage

_ERROR_COEFFICIENT = 1.3
"""The largest error of the Q and U maps, over their peak, is this times the asymmetry times the FWHM² in rad².
Against `ducc0.totalconvolve` it is 0.8 to 1.3, for elliptical and lopsided beams of 10° to 20°.
tests/evaluation/simulate/test_simulate.py checks one."""
_OF_THE_TOLERANCE = 0.1
"""An error above this fraction of the tolerance is reported. A judgement: it is small because the error can move E
into the much fainter B."""


def _asymmetry(beam: Response | PolarisedResponse, intensity: Response) -> float:
    """The root of the fraction of the polarised beam's power that is in m ≠ 0, at kσ = 1."""
    k = max(min(FWHM_PER_SIGMA / intensity.measured.fit.fwhm, intensity.kmax), float(wavenumber(np.array(2))))
    power = np.abs(stokes_modes(beam, np.array([k]))[1][:, 0]) ** 2
    return float(np.sqrt(1 - power[len(power) // 2] / power.sum())) if power.any() else 0.0


@stage
def wide_beam_notes(polarimeters: Polarimeters, tolerance: float) -> list[Note]:
    """A warning for the worst of the beams, if there is an HWP and that beam's error could matter."""
    threshold, errors = _OF_THE_TOLERANCE * tolerance, []
    for beam, intensity in zip(polarimeters.beams, polarimeters.intensity_beams, strict=True):
        fwhm = intensity.measured.fit.fwhm
        if polarimeters.hwp and (largest_possible := _ERROR_COEFFICIENT * fwhm**2) > threshold:
            errors.append((largest_possible * _asymmetry(beam, intensity), fwhm))
    error, fwhm = max(errors, default=(0.0, 0.0))
    if error <= threshold:
        return []
    text = (
        f"behind an HWP, the sky's curvature is only approximate for an asymmetric beam as wide as {show_angle(fwhm)}. "
        f"Q and U can be off by about {percent(error)} of their peak, and the polarised windows and leakage spectra "
        "inherit that. Temperature is not affected."
    )
    words = "To avoid it, replace the HWP by four detectors with polarised beams at 0°, 45°, 90° and 135°."
    return [Note("wide beam behind an HWP", text, Remedy(words), size=0)]
