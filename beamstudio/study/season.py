"""A synthetic season of planet maps, with wings, stripes and one bad night."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..beam.image import Image, square_grid
from ..core.arrays import Array
from ..core.units import ARCMIN

Recipe = Mapping[str, Any]


@lru_cache(maxsize=1)
def _aperture(edge_db: float) -> Any:
    """The power pattern of a round aperture with Gaussian illumination, against the radius in FWHMs."""
    from scipy.interpolate import CubicSpline
    from scipy.special import j0, roots_legendre

    nodes, weights = roots_legendre(160)
    radius, angle = (nodes + 1) / 2, np.linspace(0, 180, 3600)
    field = j0(np.outer(angle, radius)) @ (weights * radius * 10 ** (-edge_db / 20 * radius**2))
    power = (field / field[0]) ** 2
    return CubicSpline(angle / (2 * np.interp(0.5, power[50::-1], angle[50::-1])), power)


def pattern(recipe: Recipe, detector: str, x: Array, y: Array) -> Array:
    """The true beam, at offsets in arcminutes."""
    model = recipe["detectors"][detector]
    along = (x + 1j * y) * np.exp(-1j * np.radians(model["angle"] + 90))
    radius = np.hypot(along.real / model["ratio"] ** 0.5, along.imag * model["ratio"] ** 0.5)
    return np.asarray(_aperture(recipe["edge_db"])(radius / model["fwhm"]))


def map_names(recipe: Recipe) -> dict[str, list[str]]:
    return {name: [f"{name}_night{n}" for n in range(1, recipe["nights"] + 1)] for name in recipe["detectors"]}


def night_map(recipe: Recipe, name: str) -> Image:
    from scipy.ndimage import gaussian_filter

    detector, night = name.split("_night")
    size, pixel, number = recipe["size"], recipe["pixel"], list(recipe["detectors"]).index(detector)
    # The old generator's stream is fixed for good, and saved studies refer to these maps by name.
    random = np.random.RandomState(100 * number + int(night))
    x, y = square_grid(pixel * (size - 1) / 2, size)
    values = pattern(recipe, detector, x - random.uniform(-0.5, 0.5), y - random.uniform(-0.5, 0.5))
    if (number, int(night)) == (0, recipe["bad_night"]):
        values = gaussian_filter(values, recipe["blur"] / pixel)
    noise = recipe["white"] * random.normal(size=x.shape) + recipe["stripes"] * random.normal(size=(size, 1))
    return Image.square(random.uniform(0.8, 1.2) * values + random.uniform(0.8, 1.3) * noise, pixel * ARCMIN)
