"""A map's white noise, and the defects that show in single pixels: glitches, zeros, truncation and undersampling."""

import numpy as np

from ..beam.corrections import Disc, disc_text, radii_text
from ..beam.fit import MIN_PEDESTAL, border_pixels
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.polar import PolarBeam
from ..core.arrays import Array
from ..core.notes import Note, Remedy
from ..core.units import percent, show_angle
from .blanks import highest_at_boundary
from .coarse_map import pixel_size
from .error_sources import BASELINE, HOT_PIXEL, TRUNCATED_BEAM, error_from_extra_flux
from .robust import sigma_about_zero

_CORE_RADIUS = 2
"""In FWHM. A Gaussian has fallen to 1.5 × 10⁻⁵ there, so its slope cannot be mistaken for noise or for a glitch."""
_MAX_CORE_FRACTION = 0.6
"""Of the largest radius. A judgement: a small map keeps its outer part for the noise, though the beam is in it."""
_NOISE_SAMPLE_SIDE = 256
"""Larger maps are subsampled. That leaves at least 128² differences, which give the noise to about 1%."""
_MIN_NOISE_SAMPLES = 16
"""With fewer, the noise would be uncertain by over 30%, and is taken as zero."""

_MIN_HOT_PIXEL_FRACTION = 1e-3
"""Of the integral. A judgement: a fainter pixel changes C_ℓ by under 0.2%."""
_HOT_PIXEL_SIGMA = 10
"""A judgement: well above the 5σ that noise reaches in a million pixels, since depth varies across a map."""
_MAX_NEIGHBOUR_LEVEL = 0.1
"""Of the hot pixel. A real source that is sampled by 2 or more pixels per FWHM has neighbours above 0.25."""
_HOT_PIXEL_MASK_RADIUS = 1.6
"""In pixels. It covers the eight neighbours, of which the furthest are √2 away."""
_HOT_PIXEL_ONSET_PHASE = 1
"""ℓθ from which a hot pixel at radius θ counts. A quarter of its effect has appeared by then: J₀(1) = 0.77."""
_MIN_PIXELS_PER_FWHM = 3
"""This puts the Nyquist limit at kσ = 4, where a Gaussian's transform is 3 × 10⁻⁴."""

# The strips along the edges, which give the background's level and scatter. These are judgements: deeper strips have
# more pixels, but more of the beam.
_STRIP_DIVISOR = 8
"""A strip's depth is the map's shorter side over this."""
_MIN_STRIP_DEPTH = 2
_MAX_STRIP_DEPTH = 16
_MIN_STRIP_PIXELS = 100
"""With fewer observed pixels in the strips, the scatter is uncertain by over 15%, and an outer annulus is used."""
_OUTER_ANNULUS_START = 0.8
"""Of the largest radius with data, as for the default baseline ring."""
_ONE_SIGMA_BELOW = 0.16
"""The quantile of a normal distribution at −1σ."""

_MAX_FIT_AT_EDGE = 1e-3
"""Of the peak. At most this fraction of a Gaussian's flux then lies off the map, which is 0.2% in C_ℓ."""
_MAX_DATA_AT_EDGE = 0.02
"""Of the peak. A judgement: it is just above a uniform aperture's first sidelobe, at 1.75%."""
_EDGE_NOISE_SIGMA = 5
"""Taken off the brightest edge pixel. Noise among a few thousand pixels reaches about 3.5σ."""
_ADVISED_MAP_RADIUS = 3
"""In FWHM. A judgement: it leaves room for a baseline ring outside the main lobe."""
_PEDESTAL_RADIUS = 1.8
"""In FWHM. A Gaussian has fallen to 10⁻⁴ there, so what lies beyond is the baseline."""
_MIN_PEDESTAL_PIXELS = 12
"""As many as a baseline ring needs."""
_MAX_POLAR_RESIDUAL = 2e-3
"""Of the peak, for a polar grid's last azimuthal mode and last radius. A judgement: a few times it is 1% in B²."""
_WHOLE_SPHERE_THETA = 3
"""In radians. A grid that extends this near to π covers the sphere, and cannot cut the beam off."""


def pixel_noise(image: Image, blank: Array | None, fit: Gaussian) -> float:
    """The rms of the white noise in one pixel, in the map's units; with weights, in a pixel of weight 1.

    It is measured away from the core, from the difference (a − b − c + d)/2 across each 2 × 2 group of pixels. That has
    the variance of one pixel, and cancels gradients, stripes and most of any smooth sidelobe.
    """
    values = image.values if blank is None else np.where(blank, np.nan, image.values)
    stride = 2 * max(1, min(values.shape) // _NOISE_SAMPLE_SIDE)
    corners = [np.s_[j : j - 1 or None : stride, i : i - 1 or None : stride] for j in (0, 1) for i in (0, 1)]
    a, b, c, d = (values[corner] for corner in corners)
    differences = (a - b - c + d) / 2
    if image.weights is not None:
        variance = 1 / np.where(image.weights > 0, image.weights, np.nan)
        differences /= np.sqrt(sum(variance[corner] for corner in corners) / 4)
    x, y = image.offsets(stride * np.arange(a.shape[1]), stride * np.arange(a.shape[0])[:, None])
    radius_squared = (x - fit.x) ** 2 + (y - fit.y) ** 2
    core_radius_squared = min((_CORE_RADIUS * fit.major) ** 2, _MAX_CORE_FRACTION**2 * radius_squared.max())
    differences = differences[radius_squared > core_radius_squared]
    # Exact zeros are padding, which would hide the noise of the rest.
    differences = differences[np.isfinite(differences) & (differences != 0)]
    return sigma_about_zero(differences) if len(differences) >= _MIN_NOISE_SAMPLES else 0.0


def box_around_centre(image: Image, fit: Gaussian, radius: float) -> tuple[slice, slice]:
    """The rows and columns of a box that contains every pixel within `radius` of the fitted centre."""
    half_side = int(radius / np.hypot(*image.matrix).min()) + 2
    columns, rows = (
        slice(max(int(centre) - half_side, 0), max(int(centre) + half_side, 0)) for centre in image.pixels(fit.x, fit.y)
    )
    return rows, columns


def _hot_pixel_notes(image: Image, fit: Gaussian, noise: float) -> list[Note]:
    """The strongest pixel away from the main lobe, if it is isolated and has enough flux to matter."""
    amplitude = np.abs(image.values)
    amplitude[box_around_centre(image, fit, _CORE_RADIUS * fit.major)] = 0
    row, column = (int(index) for index in np.unravel_index(amplitude.argmax(), amplitude.shape))
    peak, neighbours = amplitude[row, column], amplitude[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    fraction = peak / abs(image.values.sum())
    if (
        fraction < _MIN_HOT_PIXEL_FRACTION
        or peak < _HOT_PIXEL_SIGMA * noise
        or np.median(neighbours) > _MAX_NEIGHBOUR_LEVEL * peak
    ):
        return []
    text = f"the lone pixel at {column + 1},{row + 1} holds {percent(fraction)} of the map's integral."
    x, y = image.offsets(column, row)
    mask = Disc(float(x - fit.x), float(y - fit.y), _HOT_PIXEL_MASK_RADIUS * pixel_size(image))
    disc = disc_text(mask, 4)
    remedy = Remedy(f"If it is a glitch, set it to NaN, or mask it with --exclude {disc}.", exclude=disc)
    onset = int(_HOT_PIXEL_ONSET_PHASE / np.hypot(mask.x, mask.y))
    return [Note(HOT_PIXEL, text, remedy, error_from_extra_flux(fraction), onset)]


def pixel_notes(image: Image, fit: Gaussian, noise: float) -> list[Note]:
    """Warnings of a hot pixel and of undersampling. `noise` is the rms of a pixel."""
    notes = _hot_pixel_notes(image, fit, noise)
    pixels_per_fwhm = fit.minor * image.nyquist / np.pi
    if pixels_per_fwhm < _MIN_PIXELS_PER_FWHM:
        text = f"the map is undersampled, with {pixels_per_fwhm:.1f} pixels across the FWHM."
        notes.append(Note("undersampled", text, Remedy("Remake it with pixels under a third of the FWHM.")))
    return notes


def _background_values(image: Image, fit: Gaussian, footprint: Array | None) -> Array:
    """The values in a strip along each edge; or in an outer annulus, if the data stop short of the strips."""
    depth = int(np.clip(min(image.values.shape) // _STRIP_DIVISOR, _MIN_STRIP_DEPTH, _MAX_STRIP_DEPTH))
    strips = (np.s_[:depth], np.s_[-depth:], np.s_[:, :depth], np.s_[:, -depth:])
    if footprint is None:
        return np.concatenate([image.values[strip].ravel() for strip in strips])
    values = np.concatenate([image.values[strip][footprint[strip]] for strip in strips])
    if len(values) >= _MIN_STRIP_PIXELS:
        return values
    x, y = image.grid()
    radius = np.hypot(x - fit.x, y - fit.y)
    return image.values[footprint & (radius > _OUTER_ANNULUS_START * radius[footprint].max())]


def _fit_at_edge(image: Image, fit: Gaussian) -> float:
    """The fitted Gaussian's highest value in the map's outermost pixels, as a fraction of its peak."""
    rows, columns = image.values.shape
    every_column, every_row = np.arange(columns), np.arange(rows)
    edges: list[tuple[Array | int, Array | int]]
    edges = [(every_column, 0), (every_column, rows - 1), (0, every_row), (columns - 1, every_row)]
    return max(float(fit(*image.offsets(*edge)).max()) for edge in edges) / fit.peak


def _pedestal_notes(image: Image, fit: Gaussian, footprint: Array | None) -> list[Note]:
    """A warning if the pixels clear of the main lobe sit on a high baseline, with a ring that holds all of them."""
    x, y = image.grid()
    radius, inner_radius = np.hypot(x - fit.x, y - fit.y), _PEDESTAL_RADIUS * fit.major
    observed = np.ones(radius.shape, bool) if footprint is None else footprint
    is_clear = observed & (radius > inner_radius)
    if np.count_nonzero(is_clear) < _MIN_PEDESTAL_PIXELS:
        return []
    if (level := float(np.median(image.values[is_clear]))) < MIN_PEDESTAL * fit.peak:
        return []
    fraction = level * np.count_nonzero(observed) / abs(image.values.sum())
    text = (
        f"the map seems to sit on a baseline of {percent(level / fit.peak)} of its peak, which makes up "
        f"{percent(fraction)} of its integral."
    )
    # Half a pixel more keeps rounding from moving the ring onto the flank, or leaving out the furthest pixel.
    margin = pixel_size(image) / 2
    ring = radii_text(inner_radius + margin, float(radius[is_clear].max()) + margin)
    advice = f"Remove it with --baseline constant --baseline-ring {ring}."
    remedy = Remedy(advice, baseline="constant", baseline_ring=ring)
    return [Note(BASELINE, text, remedy, error_from_extra_flux(fraction))]


def truncation_notes(image: Image, fit: Gaussian, noise: float, footprint: Array | None) -> list[Note]:
    """A warning if the fitted Gaussian, or the data, are still well above the background where the map ends.

    Such a map has no outskirts to diagnose, so a high baseline is reported here too.
    """
    background = _background_values(image, fit, footprint)
    low, level = np.quantile(background, [_ONE_SIGMA_BELOW, 0.5]) if len(background) else (0.0, 0.0)
    # Stripes and atmosphere scatter both ways, but the beam only adds. So the scatter is taken from the low side.
    scatter = max(noise, level - low)
    highest = float(border_pixels(image.values).max())
    if footprint is not None:
        highest = max(highest, highest_at_boundary(image.values, footprint))
    data_at_edge, fit_at_edge = (highest - level - _EDGE_NOISE_SIGMA * scatter) / fit.peak, _fit_at_edge(image, fit)
    if not (fit_at_edge > _MAX_FIT_AT_EDGE or data_at_edge > _MAX_DATA_AT_EDGE):
        return []
    text = f"the map cuts the beam off, at {percent(max(fit_at_edge, data_at_edge))} of its peak."
    radius = show_angle(_ADVISED_MAP_RADIUS * fit.major, 2)
    remedy = Remedy(f"Use one that reaches {radius} or more from the centre.")
    return [*_pedestal_notes(image, fit, footprint), Note(TRUNCATED_BEAM, text, remedy)]


def polar_grid_notes(shape: PolarBeam) -> list[Note]:
    """Warnings for a beam on a (θ, φ) grid that has too few cuts in φ, or ends too soon in θ."""
    notes = []
    if shape.values.shape[1] > 1 and shape.highest_mode_amplitude > _MAX_POLAR_RESIDUAL:
        text = (
            "too few directions are sampled for this beam. Its highest azimuthal mode is "
            f"{percent(shape.highest_mode_amplitude)} of its peak, and B² may be biased by several times that."
        )
        notes.append(Note("too few cuts", text, Remedy("Use more cuts, with the beam on their axis.")))
    edge_level = shape.values[-1].max() / shape.values.max()
    if edge_level > _MAX_POLAR_RESIDUAL and shape.theta[-1] < _WHOLE_SPHERE_THETA:
        text = f"the file cuts the beam off, at {percent(edge_level)} of its peak."
        notes.append(Note(TRUNCATED_BEAM, text, Remedy("Use one that reaches further.")))
    return notes
