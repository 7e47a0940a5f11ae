"""A synthetic season of planet maps, with diffraction wings, striping and one defocused night.

A `Recipe` is the [season] table of resources/example.toml. Saved studies refer to these maps by name, so no number
here may change.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..beam.image import Image, square_grid
from ..core.arrays import Array
from ..core.units import ARCMIN

Recipe = Mapping[str, Any]

_APERTURE_NODES = 160
"""Gauss–Legendre nodes across the aperture. J₀(ur) has 57 zeros there at the largest u, so this resolves it."""
_MAX_U = 180
"""The pattern is tabulated in u = 2π (aperture radius/λ) θ, to about 50 FWHM: beyond the corners of the maps."""
_U_SAMPLES = 3600
"""Steps of 0.05 in u, or about 60 to a sidelobe."""
_MAIN_LOBE_SAMPLES = 50
"""Out to u = 2.5 the pattern falls monotonically and passes half power, so it can be inverted for the FWHM."""
# Night-to-night variations, chosen only to give the stacking something to correct.
_MAX_POINTING_ERROR_ARCMIN = 0.5
_BRIGHTNESS_RANGE = (0.8, 1.2)
_NOISE_LEVEL_RANGE = (0.8, 1.3)


@lru_cache(maxsize=1)
def aperture_pattern(edge_db: float) -> Any:
    """The power pattern of a circular aperture with Gaussian illumination, as a spline in θ/FWHM with a peak of 1.

    The far field is the Hankel transform E(u) = ∫₀¹ g(r) J₀(ur) r dr, with g(r) = 10^(−edge_db r²/20).
    """
    from scipy.interpolate import CubicSpline
    from scipy.special import j0, roots_legendre

    nodes, weights = roots_legendre(_APERTURE_NODES)
    radius, u = (nodes + 1) / 2, np.linspace(0, _MAX_U, _U_SAMPLES)
    illumination = 10 ** (-edge_db / 20 * radius**2)
    field = j0(np.outer(u, radius)) @ (weights * radius * illumination)
    power = (field / field[0]) ** 2
    half_power_u = np.interp(0.5, power[_MAIN_LOBE_SAMPLES::-1], u[_MAIN_LOBE_SAMPLES::-1])
    return CubicSpline(u / (2 * half_power_u), power)


def true_beam(recipe: Recipe, detector: str, x: Array, y: Array) -> Array:
    """A detector's true, noise-free beam at offsets (x, y) in arcminutes: the aperture pattern, made elliptical."""
    model = recipe["detectors"][detector]
    rotated = (x + 1j * y) * np.exp(-1j * np.radians(model["angle"] + 90))
    radius = np.hypot(rotated.real / model["ratio"] ** 0.5, rotated.imag * model["ratio"] ** 0.5)
    return np.asarray(aperture_pattern(recipe["edge_db"])(radius / model["fwhm"]))


def map_names(recipe: Recipe) -> dict[str, list[str]]:
    """For each detector, the names of its maps, such as "f150_night1"."""
    return {name: [f"{name}_night{n}" for n in range(1, recipe["nights"] + 1)] for name in recipe["detectors"]}


def night_map(recipe: Recipe, name: str) -> Image:
    """One night's map: the true beam with a pointing error, a random brightness, white noise and row offsets."""
    from scipy.ndimage import gaussian_filter

    detector, night = name.split("_night")
    size, pixel, detector_index = recipe["size"], recipe["pixel"], list(recipe["detectors"]).index(detector)
    # Unlike Generator, RandomState is guaranteed to give the same numbers in every version of NumPy.
    random = np.random.RandomState(100 * detector_index + int(night))
    x, y = square_grid(pixel * (size - 1) / 2, size)
    x_error, y_error = random.uniform(-_MAX_POINTING_ERROR_ARCMIN, _MAX_POINTING_ERROR_ARCMIN, 2)
    values = true_beam(recipe, detector, x - x_error, y - y_error)
    if (detector_index, int(night)) == (0, recipe["bad_night"]):
        values = gaussian_filter(values, recipe["blur"] / pixel)
    noise = recipe["white"] * random.normal(size=x.shape) + recipe["stripes"] * random.normal(size=(size, 1))
    brightness, noise_level = random.uniform(*_BRIGHTNESS_RANGE), random.uniform(*_NOISE_LEVEL_RANGE)
    return Image.square(brightness * values + noise_level * noise, pixel * ARCMIN)
