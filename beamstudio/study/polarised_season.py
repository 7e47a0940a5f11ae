"""A synthetic season of a planet's T, Q and U maps in two channels, written with their passbands.

Its recipe is the [polarised_season] table of resources/example.toml. The beams narrow across each band, and the planet
has the spectrum of Uranus.
"""

from pathlib import Path

import numpy as np

from ..beam.image import square_grid
from ..beam.passband import Passband
from ..beam.source_spectra import BeamSource, parse_beam_source
from ..core.arrays import Array
from ..core.units import FWHM_PER_SIGMA
from ..formats.output import atomic_write
from .build import build_study
from .example import recipe, write_map
from .record import Study
from .season import Recipe, aperture_pattern

_PLANET = "uranus"
_BAND_SAMPLES = 61
_EDGES_KEPT = 5
"""The passband is tabulated this many roll-off widths past each end, where it has fallen below 1%."""
_MAX_POINTING_ERROR_ARCMIN = 0.5


def passband(channel: Recipe) -> Passband:
    """A band with smooth edges."""
    (low, high), edge = channel["band"], channel["edge"]
    nu = np.linspace(low - _EDGES_KEPT * edge, high + _EDGES_KEPT * edge, _BAND_SAMPLES)
    return Passband("synthetic", nu, 1 / (1 + np.exp((low - nu) / edge)) / (1 + np.exp((nu - high) / edge)), "")


def true_profile(channel: Recipe, source: BeamSource, radius: Array) -> Array:
    """The beam for this source at each radius in arcminutes, with a peak near 1."""
    band, pattern = passband(channel), aperture_pattern(recipe()["season"]["edge_db"])
    widths = (band.nu / band.centre) ** (-recipe()["polarised_season"]["beam_index"] / 2)
    # At each frequency the beam has the same integral.
    return np.asarray(
        pattern(np.divide.outer(radius, widths * channel["fwhm"])) @ (band.shares(source.intensity) / widths**2)
    )


def _night(season: Recipe, channel: Recipe, random: np.random.RandomState) -> Array:
    """T, Q and U in the COSMO convention, with shape (3, y, x)."""
    size = season["size"]
    x, y = square_grid(channel["pixel"] * (size - 1) / 2, size)
    x_error, y_error = random.uniform(-_MAX_POINTING_ERROR_ARCMIN, _MAX_POINTING_ERROR_ARCMIN, 2)
    x, y = x - x_error, y - y_error
    half_r2 = (x**2 + y**2) / (channel["fwhm"] / FWHM_PER_SIGMA) ** 2 / 2
    polarisation = -complex(*channel["leakage"]) * half_r2 * np.exp(-half_r2 - 2j * np.arctan2(-x, y))
    temperature = true_profile(channel, parse_beam_source(_PLANET), np.hypot(x, y))
    maps = np.array([temperature, polarisation.real, polarisation.imag])
    maps += season["white"] * random.normal(size=maps.shape)
    # The atmosphere that makes the stripes is not polarised.
    maps[0] += season["stripes"] * random.normal(size=(size, 1))
    return maps


def write_polarised_season(folder: Path) -> Study:
    """Write a folder of maps and a passband for each channel, and return the study of them."""
    season, folder = recipe()["polarised_season"], folder.absolute()
    for index, (name, channel) in enumerate(season["channels"].items()):
        (folder / name).mkdir()
        random = np.random.RandomState(index)
        for night in range(1, season["nights"] + 1):
            path = folder / name / f"{_PLANET}{night}_{name}.fits"
            write_map(path, _night(season, channel, random).astype(np.float32), channel["pixel"])
        band = passband(channel)
        with atomic_write(folder / f"passband_{name}.txt") as scratch:
            np.savetxt(scratch, np.c_[band.nu, band.response], "%.6f", header="synthetic\nnu_GHz passband")
    values = {
        "stack": True,
        "polarised": True,
        "angles": "uniform",
        "passband": {name: folder / f"passband_{name}.txt" for name in season["channels"]},
        "measured_on": _PLANET,
        "beam_index": season["beam_index"],
    }
    return build_study([str(folder / name) for name in season["channels"]], values)
