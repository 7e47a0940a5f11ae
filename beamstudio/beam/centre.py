"""The beam's centre: the point that the pointing refers to, and about which the scan rotates the beam.

The centre matters because a circularly symmetric beam that is off centre behaves as an asymmetric one. Averaged over
all orientations, an offset d multiplies B² by J₀²(kd) ≈ exp(−k²d²/2). The notes here use that estimate, and quote it at
the multipole where B² has fallen to 0.1. Wu et al. (2001) take the centre as known; see docs/theory/window.md.
"""

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.notes import Effect, ErrorSource, Note, Remedy
from ..core.settings import value_of
from ..core.units import percent, show_angle
from .corrections import Corrections
from .fit import peak_pixel
from .gaussian import Gaussian
from .image import Image

OFF_CENTRE = ErrorSource("the offset of the chosen beam centre", Effect.CENTRING)
AMBIGUOUS_CENTRE = ErrorSource("an ambiguous beam centre", Effect.CENTRING)

_QUOTED_K2_SIGMA2 = np.log(10)
"""k²σ² at which a centring error is quoted: a Gaussian beam's B² = exp(−k²σ²) is 0.1 there."""
_SMALLEST_REPORTED_LOSS = 1e-3
"""A tenth of the default tolerance of 1%. A lower value would attach a note to almost every measured beam."""
_LARGEST_LOSS = 0.999999
"""Keeps ln(1 − loss) finite for a centre that is far outside the beam."""
_LARGEST_EXPONENT = 20
"""Prevents overflow at high ℓ. An error of e²⁰ is already far beyond any tolerance."""
_CENTROID_THRESHOLD = 0.1
"""Pixels below this fraction of the peak stay out of the centroid. A lower value lets sidelobes and the baseline move
it; a higher one misses a faint second lobe."""
_CENTROID_NOISE_SIGMAS = 6
"""Gaussian noise passes 6σ in one pixel in 10⁹, so in no pixel of even the largest map."""
_FEWEST_CENTROID_PIXELS = 9
"""With less than a 3×3 block, the centroid says more about the pixel grid than about the beam."""


def centring_error(loss: float, ell: Array, sigma: float) -> Array:
    """The fractional error in C_ℓ at each multipole from a wrong beam centre.

    For an offset d it is exp(ℓ²d²/2) − 1. In terms of the quoted loss, that is (1 − loss)^(−ℓ²σ²/ln 10) − 1.

    Parameters
    ----------
    loss
        The fraction of B² lost where B² = 0.1, which is the `size` of a note from this module.
    ell
        The multipoles. The result has the same shape.
    sigma
        The beam's Gaussian σ, in radians.
    """
    exponent_where_quoted = -np.log1p(-min(loss, _LARGEST_LOSS))
    exponent = exponent_where_quoted * (ell * sigma) ** 2 / _QUOTED_K2_SIGMA2
    return np.asarray(np.expm1(np.minimum(exponent, _LARGEST_EXPONENT)))


def choose_centre(image: Image, fit: Gaussian, corrections: Corrections) -> tuple[float, float]:
    """The offset (x, y), in radians, of the centre that `corrections.centre` selects. It must lie on the map.

    That is a point given by the user, the centroid of the whole map, the brightest pixel, the file's reference pixel,
    or the centre of the Gaussian `fit`.
    """
    point = value_of(corrections.centre)
    x: Array | float
    y: Array | float
    if point:
        x, y = image.offsets(point.x - 1, point.y - 1) if point.in_pixels else (point.x, point.y)
    elif corrections.centre == "centroid":
        x, y = ((offsets * image.values).sum() / image.values.sum() for offsets in image.grid())
    elif corrections.centre == "peak":
        row, column = peak_pixel(image.values)
        x, y = image.offsets(column, row)
    elif corrections.centre == "header":
        x, y = image.offsets(*(image.reference or image.origin))
    else:
        x, y = fit.x, fit.y
    if not image.margin(float(x), float(y)) > 0:
        if corrections.centres_on_fit:
            raise InputError("the beam's fitted centre lies outside the map. Check that it is a map of the main lobe.")
        raise InputError(f"the centre {corrections.centre!r} lies outside the map. Use --centre fit.", "centre")
    return float(x), float(y)


def _power_loss(offset: float, fit: Gaussian) -> float:
    """The fraction of B² lost, where B² = 0.1, by rotating the beam about a point `offset` radians from its middle.

    It is 1 − exp(−k²d²/2), with d the offset and k² = ln 10 / (σ_major σ_minor).
    """
    return float(-np.expm1(-_QUOTED_K2_SIGMA2 * offset**2 / (2 * np.prod(fit.sigmas))))


def check_centroid(image: Image, fit: Gaussian, noise: float) -> list[Note]:
    """A note if the fitted centre and the centroid of the bright pixels differ enough to change the window.

    The Gaussian fit follows one lobe, whereas the centroid includes them all. Only the user knows which of the two the
    pointing refers to. `noise` is the map's rms per pixel, as a fraction of the peak.
    """
    threshold = max(_CENTROID_THRESHOLD, _CENTROID_NOISE_SIGMAS * noise) * fit.peak
    rows, columns = np.divmod(np.flatnonzero(image.values > threshold), image.values.shape[1])
    if len(rows) < _FEWEST_CENTROID_PIXELS:
        return []
    # Weighting by the excess means that it hardly matters which pixels just pass the threshold.
    excess = image.values[rows, columns] - threshold
    x, y = image.offsets(np.average(columns, weights=excess), np.average(rows, weights=excess))
    offset = float(np.hypot(x - fit.x, y - fit.y))
    loss = _power_loss(offset, fit)
    text = (
        f"the fitted centre is {show_angle(offset)} from the centroid, as happens for a beam with two lobes. "
        f"The choice between these centres changes B² by up to {percent(loss)}."
    )
    remedy = Remedy("If your pointing follows the centroid, use --centre centroid.", centre="centroid")
    return [Note(AMBIGUOUS_CENTRE, text, remedy, loss, minor=True)] if loss > _SMALLEST_REPORTED_LOSS else []


def check_chosen_centre(centre: tuple[float, float], fit: Gaussian, corrections: Corrections) -> list[Note]:
    """A note if the chosen `centre` (x, y), in radians, is far enough from the fitted one to change the window.

    The centroid is as valid a centre as the fit's, so it gets a note only if something distant in the map has pulled it
    more than half a FWHM away.
    """
    offset = float(np.hypot(centre[0] - fit.x, centre[1] - fit.y))
    loss = _power_loss(offset, fit)
    outside_main_lobe = offset > fit.minor / 2
    if loss < _SMALLEST_REPORTED_LOSS or (corrections.centre == "centroid" and not outside_main_lobe):
        return []
    text = (
        f"the chosen centre is {show_angle(offset)} from the fitted centre, and that offset counts as asymmetry. "
        f"It can lower B² by {percent(loss)} at the multipole where B² = 0.1."
    )
    remedy = Remedy("Unless it is a real pointing error, use --centre fit.", centre="fit")
    return [Note(OFF_CENTRE, text, remedy, loss, minor=not outside_main_lobe)]
