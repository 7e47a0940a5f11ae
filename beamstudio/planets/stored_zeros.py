"""Unobserved pixels that a map maker has stored as exact zeros, anywhere in a noisy map.

Zeros are read as data. If the map has a baseline, each is then a pit of that depth, which misleads the fits of the
baseline and the wing. core_defects.py sizes those in the main lobe, where the beam itself is missing.
"""

import numpy as np

from ..core.notes import ErrorCurves, Note, Remedy
from ..core.units import percent
from .error_sources import STORED_ZEROS, error_from_missing_flux, onset_multipole
from .preparation import PreparedMap

MIN_NOISE = 1e-6
"""The rms noise of a pixel over the beam's peak. A quieter map is taken as a model, which may really be zero."""
ZEROS_REMEDY = Remedy("If those pixels were not observed, set them to NaN, or give their weights with --weight-hdu.")
_SAMPLE, _MIN_DISTINCT = 4096, 0.5
"""If under this fraction of so many values are distinct, the map has been rounded, and its zeros are ordinary data."""


def stored_zero_notes(prepared: PreparedMap) -> list[Note]:
    """A warning, sized by the flux that the zeros lack: their number times the median of the other pixels."""
    image, fit = prepared.image, prepared.fit
    inside = image.values.ravel() if prepared.footprint is None else image.values[prepared.footprint]
    count = inside.size - np.count_nonzero(inside)
    if not (count and prepared.pixel_noise > MIN_NOISE * fit.peak):
        return []
    others = inside[inside != 0]
    sample = others[:: len(others) // _SAMPLE + 1]
    if len(np.unique(sample)) < _MIN_DISTINCT * len(sample):
        return []
    size = error_from_missing_flux(count * abs(np.median(others)) * image.pixel_area / (fit.peak * fit.solid_angle))
    onset = max(onset_multipole(image.margin(fit.x, fit.y)), 1)
    text = (
        f"{count:,} pixels are exactly 0, while the rest of the map has noise and a baseline. They are read as data, "
        f"which may bias B² by {percent(size)}."
    )
    curves = ErrorCurves(np.array([0, onset]), np.array([[0, size]]))
    return [Note(STORED_ZEROS, text, ZEROS_REMEDY, size, onset, minor=True, curves=curves)]
