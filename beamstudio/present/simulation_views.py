"""The app's pictures of a simulated map: Mollweide images, and plots of its spectra."""

from functools import cache

import ducc0
import numpy as np

from ..beam.image import Image
from ..core.arrays import Array
from ..evaluation.simulate.simulation import Simulation
from ..formats.sky_map import microkelvin_per_unit
from .panels import Line, Panel

HALF_HEIGHT = np.sqrt(2)
"""Of Mollweide's ellipse, for a sphere of unit radius. It is twice as wide."""
_ROWS = 400
"""Of an image, which then fills an enlarged plot on a laptop."""
_SHOWN_PERCENTILE = 99
"""The colours span this much of the pixels, so that the Galactic plane does not hide the rest."""
_COLOURS = {"tt": "main", "ee": "second", "bb": "reference"}


@cache
def _mollweide() -> tuple[Array, Array]:
    """Which image pixels are on the sky, and their θ and φ. Longitude 0 is at the centre, and east is to the left."""
    x, y = np.meshgrid(*((2 * np.arange(count) + 1) / count - 1 for count in (2 * _ROWS, _ROWS)))
    is_on_sky = x**2 + y**2 < 1
    angle = np.arcsin(y[is_on_sky])
    theta = np.arccos((2 * angle + np.sin(2 * angle)) / np.pi)
    return is_on_sky, np.column_stack([theta, -np.pi * x[is_on_sky] / np.cos(angle) % (2 * np.pi)])


def map_images(simulation: Simulation) -> list[tuple[Image, float] | None]:
    """Each observed map and then each residual, with the half-range of its colours; or None if it is all blank."""
    is_on_sky, directions = _mollweide()
    pixels = ducc0.healpix.Healpix_Base(simulation.nside, "RING").ang2pix(directions)
    positions = np.full(12 * simulation.nside**2, -1)
    positions[simulation.pixels] = np.arange(len(simulation.pixels))
    shown, images = positions[pixels], list[tuple[Image, float] | None]()
    for values in (*simulation.observed, *simulation.residual):
        picture = np.full(is_on_sky.shape, np.nan)
        picture[is_on_sky] = np.where(shown >= 0, values[shown], np.nan)
        step = 2 * HALF_HEIGHT / _ROWS
        image = Image(picture, np.eye(2) * step, (_ROWS - 0.5, (_ROWS - 1) / 2))
        span = float(f"{np.percentile(np.abs(values), _SHOWN_PERCENTILE):.2g}") or 1.0
        images.append(None if np.isnan(values[0]) else (image, span))
    return images


def spectrum_panels(simulation: Simulation) -> tuple[Array, list[Panel]]:
    """The multipoles, and D_ℓ of the observed and of the residual map. Kelvins are shown as µK."""
    scale, unit = display_unit_of(simulation)
    ell, panels = np.arange(2, len(simulation.spectra.spectra[0]["tt"])), []
    names = _COLOURS if simulation.is_polarised else ["tt"]
    for title, spectra in zip(("Observed", "Residual"), simulation.spectra.spectra, strict=True):
        power = {name: spectra[name][ell] * ell * (ell + 1) / (2 * np.pi) * scale**2 for name in names}
        lines = [Line(name.upper(), np.where(dl > 0, dl, np.nan), _COLOURS[name]) for name, dl in power.items()]
        panels.append(Panel(f"{title} spectra D_ℓ" + (f", in ({unit})²" if unit else ""), lines))
    return ell, panels


def display_unit_of(simulation: Simulation) -> tuple[float, str]:
    """The factor from the sky's unit to the one that is shown, and its symbol."""
    scale = microkelvin_per_unit(simulation.unit)
    return (scale, "µK") if scale else (1.0, simulation.unit)
