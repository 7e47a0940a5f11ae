"""The samples that the simulation observes: a square cut out of the user's scan, or rasters at given orientations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.errors import errors_about
from ..core.frames import tangent_offsets
from ..scan.samples import Samples, Source

MAX_PATCH_SAMPLES = 400_000
"""The budget of samples in a patch. The time for each sky grows in proportion; this leaves 77 in each pixel of the
largest patch."""
_SUBSAMPLING_STEP = 0.8
"""A patch over the budget is subsampled by this factor until it fits, so it keeps about 80% of the budget or more."""
_MAX_SAMPLES_ACROSS_PIXEL = 4
"""In a raster. Four points give the top-hat pixel's amplitude to 2.6% at the Nyquist wavenumber and 0.6% at half of
it, and the cost grows as the square."""
_DRAWN_CELLS = 20_000
"""Cells that represent the map in the search for its centre. Their count in a tenth of it scatters by 2%."""
_CANDIDATE_CENTRES = 400
"""How many of those are tried as the centre. Each costs one pass over all of them."""
_NORTHWARD_STEP = 1e-7
"""In radians, for the direction of north by finite differences. Truncation and rounding errors are both about 1e-7 or
less."""

Raster = tuple[int, float, float]
"""One pass over the whole patch: its detector group, its orientation β in radians, and its weight."""


@dataclass(frozen=True, eq=False)
class Patch:
    """Samples on a flat, square map. Each array has one entry for each sample, in time order within each group.

    Attributes
    ----------
    size, step
        The number of pixels along a side, and the side of a pixel in radians.
    x, y
        Positions to the right and up, in radians from the centre of the lower left pixel.
    beta
        The beam's orientation in radians, counter-clockwise from +y.
    weight
        The inverse noise variance, up to a constant.
    group
        The number of the detector group that took the sample.
    description
        Where the samples come from, in words for the user.
    """

    size: int
    step: float
    x: Array
    y: Array
    beta: Array
    weight: Array
    group: Array
    description: str

    @cached_property
    def _observed_pixels(self) -> tuple[Array, Array]:
        """The observed pixels, as row × size + column; and the position of each sample's pixel among them."""
        row, column = (
            np.clip(np.floor(axis / self.step + 0.5), 0, self.size - 1).astype(np.intp) for axis in (self.y, self.x)
        )
        observed, sample_pixels = np.unique(row * self.size + column, return_inverse=True)
        return observed, sample_pixels

    @property
    def pixel(self) -> Array:
        """Each sample's pixel. Only observed pixels are numbered, and a map is a vector over them."""
        return self._observed_pixels[1]

    @property
    def count(self) -> int:
        """The number of observed pixels."""
        return len(self._observed_pixels[0])

    @property
    def rows_and_columns(self) -> tuple[Array, Array]:
        """The row (along y) and column (along x) of each observed pixel."""
        return np.divmod(self._observed_pixels[0], self.size)

    def offsets(self) -> tuple[Array, Array]:
        """Each sample's x and y relative to its pixel's centre, in radians."""
        row, column = self.rows_and_columns
        return self.x - self.step * column[self.pixel], self.y - self.step * row[self.pixel]

    def image(self, values: Array) -> Array:
        """A map as an image with shape (y, x), with NaN in the unobserved pixels."""
        image = np.full((self.size, self.size), np.nan)
        image[self.rows_and_columns] = values
        return image


def grid_patch(size: int, step: float, rasters: Sequence[Raster], *, spread: bool, description: str) -> Patch:
    """A patch of `size` × `size` pixels of side `step` radians, which each raster covers once, back and forth.

    Without `spread`, a raster has one sample at each pixel's centre. With it, it has n × n spread evenly over the
    pixel, where n is the largest number up to 4 that keeps all rasters within `MAX_PATCH_SAMPLES`, and at least 1.

    The first raster sweeps along y, the second along x, and so on, whatever their β. Every sample has its raster's
    full weight, so a pixel's total weight is n² times the sum over the rasters.
    """
    per_pixel = 1
    if spread:
        per_pixel = int(np.clip(np.sqrt(MAX_PATCH_SAMPLES / len(rasters)) / size, 1, _MAX_SAMPLES_ACROSS_PIXEL))
    axis = ((np.arange(size * per_pixel) + 0.5) / per_pixel - 0.5) * step
    along_sweep, across_sweep = np.meshgrid(axis, axis)
    along_sweep[1::2] = along_sweep[1::2, ::-1]
    fast, slow = along_sweep.ravel(), across_sweep.ravel()
    # Rasters sweep along y and along x alternately, so that a map with correlated noise is cross-linked.
    x = np.concatenate([fast if number % 2 else slow for number in range(len(rasters))])
    y = np.concatenate([slow if number % 2 else fast for number in range(len(rasters))])
    group, beta, weight = (np.repeat(column, fast.size) for column in zip(*rasters, strict=True))
    return Patch(size, step, x, y, beta, weight, group, description)


def binned_rasters(group: Array, beta: Array, weight: Array, bin_count: int = 36) -> list[Raster]:
    """Rasters that approximate each group's orientation distribution, from each sample's group, β and weight.

    β is binned, by default about multiples of 10°. Each bin with any weight gives a raster at its weighted circular
    mean.

    That mean is arg Σ w e^(iβ), in radians like `beta`, and the raster's weight is the bin's Σ w.
    """
    bins = np.floor(beta * bin_count / (2 * np.pi) + 0.5).astype(np.intp) % bin_count + group * bin_count
    resultants = np.bincount(bins, weight * np.cos(beta)) + 1j * np.bincount(bins, weight * np.sin(beta))
    totals = np.bincount(bins, weight)
    return [(int(i) // bin_count, float(np.angle(resultants[i])), float(totals[i])) for i in np.flatnonzero(totals > 0)]


def _project(frame: str, lon: Array, lat: Array, centre: tuple[float, float]) -> tuple[Array, Array]:
    """Offsets from `centre`, to the right and up. On the sky that is west and north."""
    return tangent_offsets(lon, lat, *centre) if frame == "sky" else (lon - centre[0], lat - centre[1])


def best_centre(lon: Array, lat: Array, weight: Array, frame: str, width: float) -> tuple[float, float]:
    """The position of a cell in the region that contributes most to the map's spectrum.

    A cell contributes as its weight squared. This maximises Σ w² exp(−(distance/width)²) over a seeded random sample
    of the cells. `lon`, `lat` and `weight` are by cell, and all angles are in radians.
    """
    drawn = np.random.default_rng(0).choice(len(lon), _DRAWN_CELLS, p=weight**2 / (weight**2).sum())
    lon, lat = lon[drawn], lat[drawn]
    scores = []
    for centre in zip(lon[:_CANDIDATE_CENTRES], lat[:_CANDIDATE_CENTRES], strict=True):
        distance = np.hypot(*_project(frame, lon, lat, centre))
        scores.append(np.exp(-((distance / width) ** 2)).sum())
    best = int(np.argmax(scores))
    return float(lon[best]), float(lat[best])


def describe_region(centre: tuple[float, float]) -> str:
    """Words for the part of the scan around this position, which is in radians."""
    return "a part of your scan, around " + ", ".join(f"{np.degrees(angle):.2f}°" for angle in centre)


def _samples_inside(samples: Samples, frame: str, centre: tuple[float, float], size: int, step: float) -> list[Array]:
    """x, y, β and weight of the samples that fall in the patch, in the patch's own coordinates.

    All but the weight are in radians. `centre` falls on the centre of the pixel in row and column `size` // 2.
    """
    assert samples.lon is not None and samples.lat is not None
    right, up = _project(frame, samples.lon, samples.lat, centre)
    x, y = right + size // 2 * step, up + size // 2 * step
    inside = (np.minimum(x, y) >= -step / 2) & (np.maximum(x, y) < (size - 0.5) * step)
    # β is measured from each sample's own north, which is not the patch's +y away from the centre.
    north_right, north_up = _project(frame, samples.lon[inside], samples.lat[inside] + _NORTHWARD_STEP, centre)
    angle_of_north = np.arctan2(right[inside] - north_right, north_up - up[inside])
    return [x[inside], y[inside], samples.beta[inside] + angle_of_north, samples.weight[inside]]


def scan_patch(
    sources: Sequence[Source],
    frame: str,
    centre: tuple[float, float],
    groups: Mapping[str, tuple[int, float]],
    size: int,
    step: float,
) -> Patch:
    """Cut a patch out of real scans. If it has too many samples, a seeded random subset is kept.

    Each β is rotated so that it counts from the patch's own +y. The weights are not rescaled after thinning, since only
    their ratios matter. The patch has no samples if the scans miss it.

    Parameters
    ----------
    sources, frame
        The scans, and whether their positions are "flat" or on the "sky".
    centre
        The position of the patch's middle pixel, in radians. In the flat frame it moves to the nearest multiple of
        `step`, so that the patch's pixels are the map's.
    groups
        For each of the scans' group names: its number in the patch, and a factor on its weights. Groups that are
        missing or have a factor of 0 are left out.
    size, step
        The number of pixels along a side, and the side of a pixel in radians.
    """
    if frame == "flat":
        centre = (step * round(centre[0] / step), step * round(centre[1] / step))
    generator, kept_fraction = np.random.default_rng(0), 1.0
    # The rows are x, y, β, weight, group, and a uniform random number that must stay below `kept_fraction`.
    kept = np.zeros((6, 0))
    reads = [(source, row_range) for source in sources for row_range in source.row_ranges()]
    for source, row_range in progress.track("Cutting out the patch", reads):
        with errors_about(source.name):
            samples = source.read(row_range)
        for name, group_samples in samples.by_detector():
            number, scale = groups.get(name, (0, 0.0))
            if scale > 0:
                x, y, beta, weight = _samples_inside(group_samples, frame, centre, size, step)
                draws = generator.random(len(x))
                rows = np.array([x, y, beta, weight * scale, np.full(len(x), number), draws])
                kept = np.hstack([kept, rows[:, draws < kept_fraction]])
        while kept.shape[1] > MAX_PATCH_SAMPLES:
            kept_fraction *= _SUBSAMPLING_STEP
            kept = kept[:, kept[-1] < kept_fraction]
    x, y, beta, weight, group, _ = kept[:, np.argsort(kept[4], kind="stable")]
    description = f"{describe_region(centre)}, with {len(x):,} samples"
    if kept_fraction < 1:
        description += f" (a random {kept_fraction:.1%} of those there)"
    return Patch(size, step, x, y, beta, weight, group.astype(np.intp), description)
