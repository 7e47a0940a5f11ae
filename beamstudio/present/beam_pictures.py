"""Pictures of a beam, as the Window page and the report show them."""

from dataclasses import dataclass, replace

from ..beam.image import Image
from ..core.arrays import Array
from ..evaluation.cache import stage
from ..evaluation.evaluate import Evaluation
from ..evaluation.window.average_beam import average_beam_image
from ..evaluation.window.channel import Survey
from ..planets import pictures
from ..planets.measurement import MeasuredBeam

LEVELS = (0.9, 0.5, 0.1, 0.01)
"""The contours, as fractions of the peak."""


@dataclass(frozen=True, eq=False)
class Picture:
    """A beam over its peak, on a square whose half-width is `radius` radians."""

    title: str
    values: Array
    radius: float

    def image(self) -> Image:
        return Image.square(self.values, 2 * self.radius / (len(self.values) - 1))


@stage
def detector_picture(measured: MeasuredBeam, name: str, radius: float) -> Picture:
    """One detector's beam, about its centre."""
    return Picture(name, pictures.centred_picture(measured, radius, pictures.PICTURE_SIZE), radius)


@stage
def _average_picture(survey: Survey) -> Picture:
    return Picture("Average beam", *average_beam_image(survey))


def average_picture(evaluation: Evaluation) -> Picture:
    """The weighted mean of the detectors' beams, as the scan rotates them."""
    # The sums over cells play no part, so a change of pixel keeps the same picture.
    return _average_picture(replace(evaluation.pair.first.survey, neighbours=None, shifts=None))
