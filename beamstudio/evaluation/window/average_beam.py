"""A channel's average beam in real space, for drawing.

B̄(x) = Σ_i ζ_i ∫ f(β) B_i(R_β⁻¹ x) dβ (Wu et al. 2001, eq. 4-10).
"""

import numpy as np

from ...core.arrays import Array
from ...formalism import bounds
from ...formalism.mixture import WeightFractions
from ...planets import pictures
from ..cache import for_each, stage
from ..inputs.detectors import Detectors
from .channel import Survey

_MAX_DRAWN_BEAMS = 300
"""A mean of more beams than this looks no different, so neighbours in the list then share one picture."""
_NARROWER_VIEW = 0.6
"""Changing the view's radius redraws every beam. So disabling the widest detector narrows it only by this much or more.
"""


@stage
def _grouped_angular_modes(detectors: Detectors, weight_fractions: WeightFractions) -> tuple[float, Array]:
    """The view's radius in radians, and each group's weighted beam in real space, with shape (group, m, radius)."""
    beams = [response.measured for response in detectors.responses]
    radii = np.array([pictures.view_radius(beam) for beam in beams])
    widest_used = radii[weight_fractions.zeta > 0].max()
    # Two digits keep the view still, and the cached pictures valid, while one beam is being corrected.
    radius = float(f"{widest_used if widest_used < _NARROWER_VIEW * radii.max() else radii.max():.1e}")

    stride = len(set(beams)) // _MAX_DRAWN_BEAMS + 1
    drawn = [beams[index - index % stride] for index in range(len(beams))]
    jobs, names = [(beam, radius) for beam in drawn], [beam.beam.name for beam in drawn]
    unrotated = for_each("Drawing the beams", pictures.angular_series, jobs, names)

    # Detectors that share a beam and a rotation share one array, which `grouped` then adds only once.
    rotated: dict[tuple[int, float], Array] = {}
    by_detector = []
    for modes, response in zip(unrotated, detectors.responses, strict=True):
        if (key := (id(modes), response.rotation)) not in rotated:
            rotated[key] = modes * np.exp(-1j * response.rotation * np.arange(len(modes)))[:, None]
        by_detector.append(rotated[key])
    return radius, weight_fractions.sum_by_group(by_detector)


def average_beam_image(survey: Survey) -> tuple[Array, float]:
    """The average beam over its peak, as a square image; and the image's half-width in radians."""
    radius, grouped = _grouped_angular_modes(survey.detectors, survey.weight_fractions)
    average = bounds.average_beam(grouped, survey.orientations.moments(grouped.shape[1]))
    return pictures.picture_from_series(average), radius
