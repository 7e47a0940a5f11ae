"""The Q and U maps of one observation of an unpolarised planet, reduced to azimuthal modes and their noise.

The centre, the peak and the kind of baseline or filter come from the T map. No wing is fitted to Q or U. Positive Q is
along +y, and positive U is 45° counter-clockwise from it, as in the IAU convention. See docs/theory/measured-beams.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..beam.flat import mode_sampler
from ..beam.gaussian import Gaussian
from ..beam.image import Image, square_grid
from ..core.arrays import Array
from ..core.errors import InputError
from . import blanks
from .map_corrections import CorrectionOperator
from .noise import NoiseMap
from .preparation import PreparedMap
from .radial_tables import at_radii
from .regions import CorrectionRegions, default_ring

M_COUNT = 9
"""Azimuthal modes of Q and U that are kept. A judgement: differential gain, pointing and ellipticity need m ≤ 2, and
cross-polar patterns m ≤ 4; the highest modes of a measured map hold little but noise."""
_PICTURE_SIZE = 97
"""Odd, so that one pixel is at the centre. It gives 16 pixels to the FWHM across the usual picture."""
_CROP_MARGIN = 2
"""A map is cropped to this many times the outer radius of its corrections. A judgement: that leaves each scan line as
many pixels outside them as inside, and the rest of a large map would cost most of the time."""
_MIN_CROP_RADIUS = 15
"""In FWHM. Leakage is sought at least this far out, however tight the taper: as far as T's wing is ever fitted."""
_SHALLOW_WEIGHT = 0.1
"""Of the median. A judgement: the ragged rim of a map, over three times as noisy as the rest, would swamp the sums."""
_LOBE_RADIUS = 3
"""In FWHM. Within it every pixel counts in full, however shallow. A Gaussian's second derivatives are 10⁻⁹ there."""


@dataclass(frozen=True, eq=False)
class TemperatureFit:
    """What a map's Q and U take from its T. Offsets are those of the map as it was read.

    Attributes
    ----------
    fit, centre
        The fitted Gaussian, and the offset (x, y) about which the beam is transformed.
    regions
        T's corrections.
    peak
        What the map is divided by, in its own units.
    """

    fit: Gaussian
    centre: tuple[float, float]
    regions: CorrectionRegions
    peak: float


@dataclass(frozen=True, eq=False)
class ReducedMap:
    """All that is kept of one map's Q and U, once divided by the `peak` of its T.

    Attributes
    ----------
    modes
        b_m(k) of Q and of U in steradians, with shape (2, m, k), as beam/azimuthal.py defines them.
    pictures
        Q and U less their baselines, on a square about the centre, with shape (2, row, column).
    noise_maps, peak
        The binned Q and U in their original units, and T's peak in those units.
    noise_depth
        The rms of the noise of Q and U on the beam's scale, times the side of the area averaged: radians.
    """

    modes: Array
    pictures: Array
    noise_maps: tuple[NoiseMap, ...]
    peak: float
    noise_depth: float

    def covariances(self, k: Array) -> Array:
        """The noise covariance of the E and of the B of `symmetric_e_and_b`, with shape (2, k, k), in sr².

        Any correlation between Q and U is ignored. It enters with cos 2φ sin 2φ, whose mean around a ring is zero.
        """
        total = np.zeros((2, len(k), len(k)))
        for is_u, noise_map in enumerate(self.noise_maps):
            if not noise_map.image.values.any():
                continue
            operator, area = noise_map.operator, noise_map.image.pixel_area / self.peak
            # J₂ is slow, and is needed only within the aperture: about a fifth of the cropped map.
            aperture = _aperture(operator, noise_map.fit) * area
            radial = at_radii(bessel_j2, k, operator.radius, aperture != 0) * aperture
            phase = radial_phase(operator.x, operator.y) * (1j if is_u else 1)
            for field, pattern in enumerate((phase.real, phase.imag)):
                total[field] += noise_map.covariance(through_baseline(operator, radial * pattern))
        return total


def bessel_j2(x: Array) -> Array:
    """J₂(x) = 2 J₁(x)/x − J₀(x) for x ≥ 0, to an absolute error of 1e-15. scipy.special.jv is several times slower."""
    from scipy.special import j0, j1

    return np.asarray(np.divide(2 * j1(x), x, out=np.ones_like(x), where=x > 0) - j0(x))


def radial_phase(x: Array, y: Array) -> Array:
    """e^(−2i PA), for the position angle PA counter-clockwise from +y. It takes Q + iU to Q_r + iU_r."""
    return np.exp(-2j * np.arctan2(-x, y))


def radial_stokes(pictures: Array) -> Array:
    """Q_r and U_r from square pictures of Q and U about the centre; both with shape (2, row, column).

    Q_r > 0 is radial polarisation, and U_r > 0 is 45° counter-clockwise from it. Both are 0 at the centre itself.
    """
    x, y = square_grid(1.0, pictures.shape[-1])
    radial = (pictures[0] + 1j * pictures[1]) * radial_phase(x, y) * (np.hypot(x, y) > 0)
    return np.array([radial.real, radial.imag])


def symmetric_e_and_b(modes: Array) -> Array:
    """The circularly symmetric part of the E and B of a source, from the `modes` (…, 2, m, k) of its Q and U.

        E + iB = −∫ (Q − iU) e^(2i PA) J₂(kθ) d²θ

    This is the usual sum over a HEALPix map's Q + iU, whose U has the other sign. The result has shape (…, 2, k).
    """
    # ∫ Q e^(2i PA) J₂ d²θ is the conjugate of b_2, since PA = φ − 90° and b_2 = −∫ Q e^(−2iφ) J₂ d²θ.
    e_plus_ib = -(modes[..., 0, 2, :].conj() - 1j * modes[..., 1, 2, :].conj())
    return np.stack([e_plus_ib.real, e_plus_ib.imag], axis=-2)


def polarised_regions(regions: CorrectionRegions, map_radius: float) -> CorrectionRegions:
    """The corrections of Q and U, from those of T.

    Where T has a wing, its annulus serves both for the baseline and for a taper. A map whose T is not apodised is
    tapered over its outer fifth. Sidelobes that T keeps are kept.
    """
    annuli = [radii for radii in (regions.ring, regions.wing) if radii and regions.baseline != "none"]
    ring = (min(inner for inner, _ in annuli), max(outer for _, outer in annuli)) if annuli else None
    return replace(regions, ring=ring, taper=regions.wing or regions.taper or default_ring(map_radius), wing=None)


def usable_fraction(operator: CorrectionOperator, fit: Gaussian) -> Array:
    """The aperture that a map would have with no apodisation."""
    depth = np.where(operator.radius < _LOBE_RADIUS * fit.major, 1, np.minimum(operator.weight / _SHALLOW_WEIGHT, 1))
    return np.asarray(~operator.excluded * depth)


def _aperture(operator: CorrectionOperator, fit: Gaussian) -> Array:
    """What a map is multiplied by: its apodisation, without excluded discs, and fading where it is very shallow."""
    return np.asarray(operator.apodisation * usable_fraction(operator, fit))


def through_baseline(operator: CorrectionOperator, tests: Array) -> Array:
    """The kernels for which Σ kernel × map = Σ test × (map − baseline). Both have shape (test, row, column)."""
    if operator.line_fit:
        return np.asarray(tests - operator.line_fit.transpose(tests))
    return tests if operator.regions.baseline == "none" else operator.residual_kernels(tests)


def _cropped(image: Image, fit: Gaussian, radius: float) -> Image:
    """The rows and columns that come within `radius` of the beam. Offsets are unchanged."""
    centre = np.array(image.pixels(fit.x, fit.y))
    half_width = radius * np.hypot(*np.linalg.inv(image.matrix).T)
    start = np.maximum(centre - half_width, 0).astype(int)
    stop = np.minimum(centre + half_width + 1, image.values.shape[::-1]).astype(int)
    box, origin = np.s_[start[1] : stop[1], start[0] : stop[0]], np.subtract(image.origin, start)
    weights = None if image.weights is None else image.weights[box]
    return Image(image.values[box], image.matrix, (float(origin[0]), float(origin[1])), weights=weights)


def _prepared(image: Image, fit: Gaussian, regions: CorrectionRegions) -> PreparedMap:
    """Q or U with its blanks filled. Holes in the main lobe are interpolated; the rest have no weight, and are 0."""
    no_source = replace(fit, peak=0.0)
    if not (blank := np.isnan(image.values)).any():
        return PreparedMap(image, None, None, no_source, regions)
    x, y = image.grid()
    distance = np.hypot(x - fit.x, y - fit.y)
    if np.mean(blank[distance < fit.major]) > 0.5:
        raise InputError("most of the main lobe is blank in Q or U, so it gives no leakage. Leave this map out.")
    footprint = ~blanks.surround_mask(blank)
    values = np.where(blank, np.nanmedian(image.values), image.values)
    if (holes := blank & footprint & (distance < _LOBE_RADIUS * fit.major)).any():
        values = blanks.interpolate_holes(values, holes)
    return PreparedMap(replace(image, values=values), blank, footprint, no_source, regions)


def reduce_map(q_and_u: tuple[Image, Image], temperature: TemperatureFit, k: Array, view_radius: float) -> ReducedMap:
    """Correct and transform one map's Q and U on their own grid.

    Parameters
    ----------
    q_and_u
        The maps, with NaN where they were not observed, and with their own weights if those are known.
    temperature
        The fit to the same observation's T. Its `regions` are already those of `polarised_regions`.
    k
        Wavenumbers in rad⁻¹, rising from 0.
    view_radius
        The half-width of the pictures, in radians.
    """
    fit, (x, y), peak = temperature.fit, temperature.centre, temperature.peak
    radius = max(_CROP_MARGIN * max(temperature.regions.outer_radius, view_radius), _MIN_CROP_RADIUS * fit.major)
    images = [_cropped(image, fit, radius) for image in q_and_u]
    transform = mode_sampler(images[0], x, y, k, M_COUNT)
    picture_x, picture_y = square_grid(view_radius, _PICTURE_SIZE)
    modes, pictures, noise_maps, variances = [], [], [], []
    for image in images:
        prepared = _prepared(image, fit, temperature.regions)
        operator = prepared.operator()
        background = operator.fit_background(prepared.image.values)
        values = (prepared.image.values - background.baseline) * operator.footprint / peak
        modes.append(transform(values * _aperture(operator, fit)) * image.pixel_area)
        pictures.append(replace(image, values=values).sample(picture_x + x, picture_y + y))

        coarse = prepared.noise_map(background)
        in_lobe = (coarse.operator.radius < _LOBE_RADIUS * fit.major) & (coarse.weight > 0)
        variances.append(coarse.noise_variance * coarse.image.pixel_area * np.mean(1 / coarse.weight[in_lobe]))
        # A copy has none of the cached arrays, which would fill the memory for a season of maps.
        noise_maps.append(replace(coarse))
    depth = float(np.sqrt(np.mean(variances))) / peak
    return ReducedMap(np.array(modes), np.array(pictures), tuple(noise_maps), peak, depth)
