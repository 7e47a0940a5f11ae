"""Figures of each detector's own beam, with one value for each detector, and a test for those that stand out."""

import numpy as np

from ...core.arrays import Array
from ...core.units import DEGREE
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
def resolved_to(detectors: Detectors) -> Array:
    """The ℓ at which each beam's sampling, noise floor or source's disc takes over.

    It is infinite if that lies past ℓ_max, since the noise is not examined there.
    """
    limits = np.array([response.signal_limit.ell for response in detectors.responses])
    return np.where(limits < detectors.lmax, limits, np.inf)


def outliers(values: Array) -> Array:
    """Which values lie over 4σ from their median, with σ estimated from the median absolute deviation."""
    from astropy.stats import mad_std

    median = np.median(values)
    sigma = max(mad_std(values), _SMALLEST_SCATTER * abs(median))
    return np.asarray(np.abs(values - median) > _OUTLIER_SIGMAS * sigma)
