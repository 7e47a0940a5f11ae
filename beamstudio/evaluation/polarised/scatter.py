"""The power that the beam matrix's scatter from cell to cell spreads over multipoles, and the context that it needs."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...formalism.pixel_window import PixelWindow
from ...formalism.polarised import leakage
from ...formalism.polarised.leakage import MatrixElements, Scatter
from ...formats.spectrum import Spectra
from ..cache import stage
from ..window.channel import Channel
from ..window.curves import Multipoles
from .matrix import Instrument

MIN_PIXEL_WINDOW = 1e-3
"""Π²_ℓ is taken as at least this when it is divided out. It is lower only far beyond the map's Nyquist limit."""
_SUMMED_MULTIPOLES = 300
"""Points in the sum of scattered power over ℓ: at least a few for each acoustic peak under any beam."""
_WHITE_MULTIPOLES = 1000
"""Scattered power is smooth in ℓ, so it is found at no more than this many multipoles and interpolated."""
_WHITE_CELL_SIGMAS = 1.5
"""With no pixel given, cells smaller than this many beam σ are taken to be the pixels. The default cell, of half a FWHM
or 1.18σ, is one."""


@dataclass(frozen=True)
class LeakageContext:
    """All that the leakage spectra need besides the beam matrix.

    Attributes
    ----------
    sky
        The input spectra.
    scatter
        How the matrix's scatter from cell to cell spreads power in ℓ. None if the map is one cell.
    pixel_window
        The map's Π²_ℓ, whether or not the export includes it.
    lmax
        The window's highest multipole.
    r_range
        The lowest and highest ℓ over which r is fitted: the user's, cut to what the sky and the window cover.
    """

    sky: Spectra
    scatter: Scatter | None
    pixel_window: PixelWindow
    lmax: int
    r_range: tuple[int, int]

    @property
    def r_multipoles(self) -> Array:
        return np.arange(self.r_range[0], self.r_range[1] + 1)

    @property
    def summed_multipoles(self) -> Array:
        """The evenly spaced ℓ over which scattered power is added up."""
        last = int(min(self.lmax, self.sky.ell[-1]))
        return np.arange(0, last + 1, max(last // _SUMMED_MULTIPOLES, 1))


@stage
def _scattering_kernels(scatter: Scatter, source: Multipoles, target: Multipoles) -> dict[int, Array]:
    """For each spin, the matrix of shape (source ℓ, target ℓ) that spreads scattered power."""
    return {spin: scatter.spread(target.ell, source.ell, np.eye(len(source.ell)), spin) for spin in (0, 2, 4)}


@stage
def _pixel_windows(window: PixelWindow, source: Multipoles, target: Multipoles) -> tuple[Array, Array]:
    return window(source.k), np.maximum(window(target.k), MIN_PIXEL_WINDOW)


def scattered_power(summed_matrix: MatrixElements, ell: Array, context: LeakageContext) -> Array | None:
    """What the matrix's scatter between cells adds to each leakage spectrum, over Π²_ℓ: µK², with shape (spectrum, ℓ).

    `summed_matrix` is the matrix at the context's `summed_multipoles`.
    """
    if not (context.scatter and "white_tt_bb" in summed_matrix):
        return None
    source, target = Multipoles.of(context.summed_multipoles), Multipoles.of(ell[:: len(ell) // _WHITE_MULTIPOLES + 1])
    source_pixel2, target_pixel2 = _pixel_windows(context.pixel_window, source, target)
    kernels = _scattering_kernels(context.scatter, source, target)
    power = leakage.power_to_scatter(summed_matrix, source.ell, context.sky.at) * source_pixel2
    spread = leakage.redistribute_power(power, lambda part, spin: part @ kernels[spin]) / target_pixel2
    return np.array([np.interp(ell, target.ell, spectrum) for spectrum in spread])


def cell_scatter(channel: Channel, instrument: Instrument) -> Scatter | None:
    """How a channel's cells scatter power; or None if its map is one cell."""
    cell, pixel = channel.cell, channel.study.pixel.value
    if not (instrument.local and cell):
        return None
    cells_are_pixels = cell == pixel if pixel else cell.size < _WHITE_CELL_SIGMAS * instrument.sigma
    return Scatter(cell.size**2, cells_are_pixels)
