"""Figures of each detector's own beam, with one value for each detector, and a test for those that stand out."""

import numpy as np

from ...core.arrays import Array
from ...core.units import DEGREE
from ...planets.response_diagnostics import input_error_steps
from ..cache import stage
from .detectors import Detectors

_OUTLIER_SIGMAS = 4.0
"""A Gaussian population of 1,000 detectors has one this far out in only 6% of cases."""
_SMALLEST_SCATTER = 1e-3
"""As a fraction of the median. Model beams have no scatter at all, and rounding must not make outliers of them."""


@stage
def fitted_figures(detectors: Detectors) -> dict[str, Array]:
    """The fitted "fwhm" in radians, axis "ratio" and "angle" in degrees; and the "solid_angle" in steradians."""
    beams = (response.measured for response in detectors.responses)
    rows = [(beam.fit.fwhm, beam.fit.axis_ratio, beam.fit.angle / DEGREE, beam.solid_angle) for beam in beams]
    return dict(zip(("fwhm", "ratio", "angle", "solid_angle"), np.transpose(rows), strict=True))


@stage
def _error_steps(detectors: Detectors) -> Array:
    """Rows of a detector's index, the ℓ at which one of its errors starts, and that error's size in C_ℓ."""
    responses = enumerate(detectors.responses)
    return np.array([(index, *step) for index, response in responses for step in input_error_steps(response)])


def measured_to(detectors: Detectors, tolerance: float) -> Array:
    """The ℓ at which each beam's own sampling, noise or map defects first exceed the tolerance; infinite if never."""
    index, start, size = _error_steps(detectors).T
    limits = np.full(len(detectors.responses), np.inf)
    np.minimum.at(limits, index[size > tolerance].astype(int), start[size > tolerance])
    return limits


def outliers(values: Array) -> Array:
    """Which values lie over 4σ from their median, with σ estimated from the median absolute deviation."""
    from astropy.stats import mad_std

    median = np.median(values)
    sigma = max(mad_std(values), _SMALLEST_SCATTER * abs(median))
    return np.asarray(np.abs(values - median) > _OUTLIER_SIGMAS * sigma)
