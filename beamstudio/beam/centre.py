"""The point of a beam that the scan turns about."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.notes import Effect, ErrorSource, Note, Remedy
from ..core.units import percent, show_angle
from .corrections import Corrections
from .fit import brightest
from .gaussian import Gaussian
from .image import Image

OFF_CENTRE = ErrorSource("the choice of the beam's centre", Effect.CENTRING)
TWO_CENTRES = ErrorSource("a beam with two candidate centres", Effect.CENTRING)


def cost_by_multipole(size: float, ell: Array, sigma: float) -> Array:
    """From the `size` of such a note, for a beam of this σ."""
    return np.asarray(np.expm1(np.minimum(-np.log1p(-min(size, 0.999999)) * (ell * sigma) ** 2 / np.log(10), 20)))


def choose_centre(image: Image, fit: Gaussian, wanted: Corrections) -> tuple[float, float]:
    point = wanted.centre.value
    x: Array | float
    y: Array | float
    if point:
        x, y = image.offsets(point.x - 1, point.y - 1) if point.in_pixels else (point.x, point.y)
    elif wanted.centre == "centroid":
        x, y = ((axis * image.values).sum() / image.values.sum() for axis in image.grid())
    elif wanted.centre == "peak":
        x, y = image.offsets(*brightest(image.values)[::-1])
    elif wanted.centre == "header":
        x, y = image.offsets(*(image.reference or image.origin))
    else:
        x, y = fit.x, fit.y
    if not image.margin(float(x), float(y)) > 0:
        if wanted.centre == "fit":
            raise InputError("the beam's fitted centre lies outside the map. Check that it is a map of the main lobe.")
        raise InputError(f"the centre {wanted.centre!r} lies outside the map. Use --centre fit.", "centre")
    return float(x), float(y)


def _cost_of_offset(offset: float, fit: Gaussian) -> float:
    """What turning about a point so far from the beam's middle takes from B², where that is 0.1."""
    return float(-np.expm1(-np.log(10) * offset**2 / (2 * np.prod(fit.sigmas))))


def rival_centre(image: Image, fit: Gaussian, noise: float) -> list[Note]:
    """The fit follows one lobe. The centroid of all the bright pixels, which noise hardly moves, may lie elsewhere."""
    row, column = np.divmod(np.flatnonzero(image.values > max(0.1, 6 * noise) * fit.peak), image.values.shape[1])
    if len(row) < 9:
        return []
    # Heights over the threshold, so that it does not matter which pixels just pass it.
    height = image.values[row, column] - max(0.1, 6 * noise) * fit.peak
    x, y = image.offsets(np.average(column, weights=height), np.average(row, weights=height))
    offset = float(np.hypot(x - fit.x, y - fit.y))
    size = _cost_of_offset(offset, fit)
    text = (
        f"the fitted centre is {show_angle(offset)} from the centroid, as for a beam with two lobes. "
        f"Which of them the scan turns about changes B² by up to {percent(size)}."
    )
    remedy = Remedy("If your pointing follows the centroid, use --centre centroid.", centre="centroid")
    return [Note(TWO_CENTRES, text, remedy, size, minor=True)] if size > 1e-3 else []


def off_centre(centre: tuple[float, float], fit: Gaussian, wanted: Corrections) -> list[Note]:
    """A centroid is the beam's own centre too, unless something far away has dragged it off the lobe."""
    offset = float(np.hypot(centre[0] - fit.x, centre[1] - fit.y))
    size, far = _cost_of_offset(offset, fit), offset > fit.minor / 2
    if size < 1e-3 or (wanted.centre == "centroid" and not far):
        return []
    text = (
        f"the centre is {show_angle(offset)} from the beam's own, and that offset counts as asymmetry. It can take "
        f"{percent(size)} from B², where that is 0.1."
    )
    remedy = Remedy("Unless it is a real pointing error, use --centre fit.", centre="fit")
    return [Note(OFF_CENTRE, text, remedy, size, minor=not far)]
