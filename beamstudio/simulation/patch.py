"""The samples that the simulation observes: a part of the user's scan, or a grid made from angles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.errors import about
from ..core.frames import tangent_offsets
from ..scan.samples import Source

MOST_SAMPLES = 400_000


@dataclass(frozen=True, eq=False)
class Patch:
    """`size` × `size` pixels of side `step`, whose first centre is at x = y = 0. Samples are in time order.

    `group` says whose samples they are; `weight` is the inverse of the noise's variance, up to a constant.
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
    def _pixels(self) -> tuple[Array, Array]:
        row, column = (
            np.clip(np.floor(v / self.step + 0.5), 0, self.size - 1).astype(np.intp) for v in (self.y, self.x)
        )
        seen, which = np.unique(row * self.size + column, return_inverse=True)
        return seen, which

    @property
    def pixel(self) -> Array:
        """Each sample's number among the pixels that were seen."""
        return self._pixels[1]

    @property
    def count(self) -> int:
        return len(self._pixels[0])

    @property
    def rows_and_columns(self) -> tuple[Array, Array]:
        return np.divmod(self._pixels[0], self.size)

    def offsets(self) -> tuple[Array, Array]:
        row, column = self.rows_and_columns
        return self.x - self.step * column[self.pixel], self.y - self.step * row[self.pixel]

    def image(self, values: Array) -> Array:
        image = np.full((self.size, self.size), np.nan)
        image[self.rows_and_columns] = values
        return image


def grid_patch(
    size: int, step: float, passes: Sequence[tuple[int, float, float]], *, spread: bool, description: str
) -> Patch:
    """One raster for each (group, β, weight). With `spread`, the hits fill their pixels evenly."""
    across = int(np.clip(np.sqrt(MOST_SAMPLES / len(passes)) / size, 1, 4)) if spread else 1
    axis = ((np.arange(size * across) + 0.5) / across - 0.5) * step
    fast, slow = np.meshgrid(axis, axis)
    fast[1::2] = fast[1::2, ::-1]
    # Alternate passes run along y, so that coloured noise meets cross-linking.
    rasters = [(fast.ravel(), slow.ravel())[:: 1 if at % 2 else -1] for at in range(len(passes))]
    x, y = (np.concatenate(axes) for axes in zip(*rasters, strict=True))
    group, beta, weight = (np.repeat(column, fast.size) for column in zip(*passes, strict=True))
    return Patch(size, step, x, y, beta, weight, group, description)


def binned_passes(group: Array, beta: Array, weight: Array, most: int = 36) -> list[tuple[int, float, float]]:
    """At most `most` angles for each group, each the weighted mean of those that it stands for."""
    bins = np.floor(beta * most / (2 * np.pi) + 0.5).astype(np.intp) % most + group * most
    sums = np.bincount(bins, weight * np.cos(beta)) + 1j * np.bincount(bins, weight * np.sin(beta))
    totals = np.bincount(bins, weight)
    return [(int(at) // most, float(np.angle(sums[at])), float(totals[at])) for at in np.flatnonzero(totals > 0)]


def _offsets(frame: str, lon: Array, lat: Array, centre: tuple[float, float]) -> tuple[Array, Array]:
    return tangent_offsets(lon, lat, *centre) if frame == "sky" else (lon - centre[0], lat - centre[1])


def best_centre(lon: Array, lat: Array, weight: Array, frame: str, width: float) -> tuple[float, float]:
    """The cell with the most of the spectrum's weight, w², around it; among equals, the one nearest the middle."""
    drawn = np.random.default_rng(0).choice(len(lon), 20_000, p=weight**2 / (weight**2).sum())
    lon, lat = lon[drawn], lat[drawn]
    scores = []
    for centre in zip(lon[:400], lat[:400], strict=True):
        distance = np.hypot(*_offsets(frame, lon, lat, centre))
        scores.append(np.exp(-((distance / width) ** 2)).sum())
    best = int(np.argmax(scores))
    return float(lon[best]), float(lat[best])


def place(centre: tuple[float, float]) -> str:
    return "a part of your scan, around " + ", ".join(f"{np.degrees(angle):.2f}°" for angle in centre)


def scan_patch(
    sources: Sequence[Source],
    frame: str,
    centre: tuple[float, float],
    groups: Mapping[str, tuple[int, float]],
    size: int,
    step: float,
) -> Patch:
    """The samples around `centre`. `groups` gives each detector name its number and the scale of its weights."""
    if frame == "flat":
        centre = (step * round(centre[0] / step), step * round(centre[1] / step))
    generator, share = np.random.default_rng(0), 1.0
    chosen = np.zeros((6, 0))
    for source, row_range in progress.tracked(
        "Cutting out the patch", [(s, row_range) for s in sources for row_range in s.row_ranges()]
    ):
        with about(source.name):
            samples = source.read(row_range)
        for name, part in samples.by_detector():
            group, scale = groups.get(name, (0, 0.0))
            assert part.lon is not None and part.lat is not None
            x, y = (axis + size // 2 * step for axis in _offsets(frame, part.lon, part.lat, centre))
            inside = (np.minimum(x, y) >= -step / 2) & (np.maximum(x, y) < (size - 0.5) * step) & (scale > 0)
            lon, lat, x, y = part.lon[inside], part.lat[inside], x[inside], y[inside]
            # β is counted from each sample's own north, which leans across the patch.
            here, ahead = _offsets(frame, lon, lat, centre), _offsets(frame, lon, lat + 1e-7, centre)
            beta = part.beta[inside] + np.arctan2(here[0] - ahead[0], ahead[1] - here[1])
            rows = np.array([x, y, beta, part.weight[inside] * scale, np.full(len(x), group), generator.random(len(x))])
            chosen = np.hstack([chosen, rows[:, rows[5] < share]])
        while chosen.shape[1] > MOST_SAMPLES:
            share *= 0.8
            chosen = chosen[:, chosen[5] < share]
    chosen = chosen[:, np.argsort(chosen[4], kind="stable")]
    thinned = f", thinned at random to {share:.1%}" if share < 1 else ""
    description = f"{place(centre)}, with {chosen.shape[1]:,} samples{thinned}"
    return Patch(size, step, chosen[0], chosen[1], chosen[2], chosen[3], chosen[4].astype(np.intp), description)
