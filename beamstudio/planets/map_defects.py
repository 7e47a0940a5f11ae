"""A map's white noise, and the faults of its pixels and its main lobe."""

import numpy as np

from ..beam.corrections import Disc, disc_text
from ..beam.fit import border
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array, median, quantiles
from ..core.notes import Note, Remedy
from ..core.units import percent, show_angle
from .blanks import shore
from .diagnostics import cost_of_excess


def _outskirts(image: Image, fit: Gaussian, seen: Array | None) -> Array:
    """The values in a map's four outer strips; or, if its data stop short of those, in their outer fifth."""
    depth = int(np.clip(min(image.values.shape) // 8, 2, 16))
    strips = (np.s_[:depth], np.s_[-depth:], np.s_[:, :depth], np.s_[:, -depth:])
    outer = np.concatenate([image.values[s].ravel() if seen is None else image.values[s][seen[s]] for s in strips])
    if seen is None or len(outer) >= 100:
        return outer
    x, y = image.grid()
    radius = np.hypot(x - fit.x, y - fit.y)
    return image.values[seen & (radius > 0.8 * radius[seen].max())]


def pixel_noise(image: Image, blank: Array | None, fit: Gaussian) -> float:
    """The rms of white noise per pixel, from mixed differences away from the core, which cancel sidelobes.

    With weights, it is that of a pixel whose weight is 1.
    """
    values = image.values if blank is None else np.where(blank, np.nan, image.values)
    stride = 2 * max(1, min(values.shape) // 256)
    corners = [np.s_[j : j - 1 or None : stride, i : i - 1 or None : stride] for j in (0, 1) for i in (0, 1)]
    a, b, c, d = (values[corner] for corner in corners)
    x, y = image.offsets(stride * np.arange(a.shape[1]), stride * np.arange(a.shape[0])[:, None])
    squared = (x - fit.x) ** 2 + (y - fit.y) ** 2
    mixed = (a - b - c + d) / 2
    if image.weights is not None:
        variance = 1 / np.where(image.weights > 0, image.weights, np.nan)
        mixed /= np.sqrt(sum(variance[corner] for corner in corners) / 4)
    mixed = mixed[squared > min(4 * fit.major**2, 0.36 * squared.max())]
    # Exact zeros are padding, which would hide the noise of the rest.
    mixed = mixed[np.isfinite(mixed) & (mixed != 0)]
    return 1.4826 * median(np.abs(mixed)) if len(mixed) >= 16 else 0.0


def _around(image: Image, fit: Gaussian, radius: float) -> tuple[slice, slice]:
    """The rows and columns within a radius of the fit's centre."""
    reach = int(radius / np.hypot(*image.matrix).min()) + 2
    columns, rows = (slice(max(int(at) - reach, 0), max(int(at) + reach, 0)) for at in image.pixels(fit.x, fit.y))
    return rows, columns


def _spike(image: Image, fit: Gaussian, noise: float) -> list[Note]:
    """The strongest pixel away from the main lobe, if it stands alone and holds enough to matter."""
    far = np.abs(image.values)
    far[_around(image, fit, 2 * fit.major)] = 0
    row, column = (int(at) for at in np.unravel_index(far.argmax(), far.shape))
    top, around = far[row, column], far[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    share = top / abs(image.values.sum())
    if share < 1e-3 or top < 10 * noise or np.median(around) > 0.1 * top:
        return []
    text = f"the lone pixel at {column + 1},{row + 1} holds {percent(share)} of the map's integral."
    x, y = image.offsets(column, row)
    disc = disc_text(Disc(float(x - fit.x), float(y - fit.y), 1.6 * float(np.hypot(*image.matrix).max())), 4)
    remedy = Remedy(f"If it is a glitch, set it to NaN, or leave it out with --exclude {disc}.", exclude=disc)
    return [Note("lone pixel", text, remedy, cost_of_excess(share), int(1 / np.hypot(x - fit.x, y - fit.y)))]


def _zeros(image: Image, fit: Gaussian) -> list[Note]:
    rows, columns = _around(image, fit, fit.major)
    row, column = np.nonzero(image.values[rows, columns] == 0)
    count = np.count_nonzero(fit(*image.offsets(column + columns.start, row + rows.start)) > 0.1 * fit.peak)
    remedy = Remedy("If those pixels were not observed, set them to NaN.")
    return [Note("zeros", f"the main lobe has exact zeros ({count:,}).", remedy)] if count else []


def cut_off(image: Image, fit: Gaussian, noise: float, seen: Array | None) -> list[Note]:
    outer = _outskirts(image, fit, seen)
    low, level = quantiles(outer, 0.16, 0.5) if len(outer) else (0.0, 0.0)
    rows, columns = image.values.shape
    across, upward = np.arange(columns), np.arange(rows)
    edges: list[tuple[Array | int, Array | int]] = [(across, 0), (across, rows - 1), (0, upward), (columns - 1, upward)]
    at_edge = max(float(fit(*image.offsets(*edge)).max()) for edge in edges) / fit.peak
    highest = max(float(border(image.values).max()), -np.inf if seen is None else shore(image.values, seen))
    # Stripes and atmosphere raise some part of the edge too, but they lower another as much.
    scatter = max(noise, level - low)
    rim = (highest - level - 5 * scatter) / fit.peak
    if not (at_edge > 1e-3 or rim > 0.02):
        return []
    text = f"the map cuts the beam off, at {percent(max(at_edge, rim))} of its peak."
    return [
        Note("cut off", text, Remedy(f"Use one that reaches {show_angle(3 * fit.major, 2)} or more from the centre."))
    ]


def faults(image: Image, fit: Gaussian, noise: float) -> list[Note]:
    notes = _spike(image, fit, noise) + _zeros(image, fit)
    samples = fit.minor * image.nyquist / np.pi
    if samples < 3:
        text = f"the map is undersampled, with {samples:.1f} pixels across the FWHM."
        notes.append(Note("undersampled", text, Remedy("Remake it with pixels under a third of the FWHM.")))
    return notes
