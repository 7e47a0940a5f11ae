"""Many maps of one beam: each aligned on its own centre, scaled by its core, and weighted by its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.centre import choose_centre
from ..beam.corrections import CENTRES, Corrections
from ..beam.fit import fit_gaussian
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.model import BeamData
from ..core import limits, progress
from ..core.arrays import Array
from ..core.errors import InputError
from .noise import ErrorModes, NoiseMap
from .preparation import prepared

# Maps with less noise than this, over their peak, count alike.
_QUIETEST = 1e-7


@dataclass(frozen=True, eq=False)
class StackMember:
    """One map less its baseline, over its fitted peak, with its offsets about its own centre.

    `white` is a pixel's noise, `rough` that of the map at the beam's scale, and `removed` the baseline's integral.
    """

    name: str
    beam: BeamData
    image: Image
    weight: Array
    fit: Gaussian
    white: float
    rough: float
    removed: float
    noise_map: NoiseMap
    peak: float

    def errors(self, integral: float) -> ErrorModes:
        """Of this map alone, for a beam with this integral over its peak."""
        return self.noise_map.modes(self.peak * integral)


class StackedMaps(NamedTuple):
    """Each map's name; the map made ready, or why it could not be; and whether the user has dropped it."""

    names: tuple[str, ...]
    members: tuple[StackMember | str, ...]
    dropped: tuple[bool, ...]


def member(name: str, beam: BeamData, wanted: Corrections) -> StackMember | str:
    """The map made ready, or why no beam could be found in it."""
    if not isinstance(beam.shape, Image):
        raise InputError(f"only flat maps can be stacked, and this is a {beam.kind}. Give it as a detector of its own.")
    try:
        ready = prepared(beam.shape, wanted)
        image, fitted, removed = ready.image, None, 0.0
        if wanted.baseline != "none":
            fitted = ready.cleaning().fitted(image.values)
            image = replace(image, values=image.values - fitted.baseline)
            removed = float(np.sum(fitted.baseline * (ready.weight > 0))) * image.pixel_area
        fit = fit_gaussian(image) if fitted else ready.fit
        x, y = choose_centre(image, fit, wanted if wanted.centre in CENTRES else Corrections())
    except InputError as error:
        return str(error)
    noise = ready.noise_map(fitted)
    rough = np.sqrt(np.mean(noise.residual[noise.quiet] ** 2) * noise.image.pixel_area) / fit.peak
    column, row = image.pixels(x, y)
    centred = Image(image.values / fit.peak, image.matrix, (float(column), float(row)))
    # Holes were interpolated, and are no worse than their neighbours for that.
    weight = ready.weight if ready.seen is None else np.where(ready.weight > 0, ready.weight, 0.1) * ready.seen
    unit_fit = replace(fit, x=fit.x - x, y=fit.y - y, peak=1.0)
    return StackMember(
        name, beam, centred, weight, unit_fit, ready.noise / fit.peak, float(rough), removed / fit.peak, noise, fit.peak
    )


def _lattice(members: Sequence[StackMember]) -> Image:
    """The finest map's pixels, reaching as far on each side as half of the maps do."""
    matrix = min(members, key=lambda each: each.image.pixel_area).image.matrix
    extents = []
    for each in members:
        rows, columns = each.image.values.shape
        x, y = each.image.offsets(np.array([0, columns - 1]), np.array([[0], [rows - 1]]))
        corners = np.linalg.solve(matrix, np.array([x.ravel(), y.ravel()]))
        extents.append([-corners.min(axis=1), corners.max(axis=1)])
    before, after = np.floor(np.sort(extents, axis=0)[(len(members) - 1) // 2] + 1e-6).astype(int)
    columns, rows = before + after + 1
    if rows * columns * len(members) > limits.STACK_PIXELS:
        limit = limits.STACK_PIXELS
        raise InputError(f"the maps hold over {limit:.0e} pixels in all, the limit. Cut them closer to the source.")
    return Image(np.zeros((rows, columns)), matrix, (float(before[0]), float(before[1])))


def _resampled(each: StackMember, lattice: Image) -> tuple[Array, Array]:
    """By a quintic spline, which takes under 1e-3 from a beam of three pixels where B² is 0.1."""
    from scipy.ndimage import affine_transform

    matrix = np.linalg.solve(each.image.matrix, lattice.matrix)
    offset = np.array(each.image.origin) - matrix @ lattice.origin
    arguments = matrix[::-1, ::-1], offset[::-1], lattice.values.shape
    values = affine_transform(each.image.values, *arguments, order=5, mode="nearest")
    return values, affine_transform(each.weight, *arguments, order=1, mode="grid-constant")


@dataclass(frozen=True, eq=False)
class MapStack:
    """`values` and `weights` are [map, row, column] on one lattice. `dropped` maps have no weight in the mean."""

    members: tuple[StackMember, ...]
    lattice: Image
    values: Array
    weights: Array
    dropped: tuple[bool, ...]

    @cached_property
    def used(self) -> list[int]:
        return [at for at, dropped in enumerate(self.dropped) if not dropped]

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        counted = 1.0 - np.array(self.dropped)
        return np.einsum("i,ijk,ijk->jk", counted, self.weights, self.values), np.tensordot(counted, self.weights, 1)

    @cached_property
    def _central(self) -> Array:
        column, row = map(int, self.lattice.origin)
        near = self.weights[:, max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].sum(axis=(1, 2))
        return np.asarray(near / near[self.used].sum())

    @cached_property
    def weight_fractions(self) -> Array:
        """Each map's part of the weight at the centre."""
        return self._central * ~np.array(self.dropped)

    @cached_property
    def pixels(self) -> tuple[tuple[float, Array], ...]:
        """Each kind of pixel among the maps, with its share of the mean's integral."""
        fluxes = self.weight_fractions * [each.fit.solid_angle for each in self.members]
        kinds: dict[bytes, tuple[float, Array]] = {}
        for at in self.used:
            key = (matrix := self.members[at].image.matrix).tobytes()
            kinds[key] = kinds.get(key, (0.0,))[0] + float(fluxes[at] / fluxes.sum()), matrix
        return tuple(kinds.values())

    @property
    def nyquist(self) -> float:
        """Of the coarsest maps that count, whatever the lattice."""
        most = max(share for share, _ in self.pixels)
        return min(replace(self.lattice, matrix=matrix).nyquist for share, matrix in self.pixels if share > 0.1 * most)

    def pull(self, at: int) -> float:
        """`change_without`, over the map's difference from the others."""
        share = float(self._central[at])
        return share / (1 + share) if self.dropped[at] else -share

    def mean(self) -> Image:
        total, weight = self._sums
        image = replace(self.lattice, values=total / np.where(weight > 0, weight, np.inf))
        return image.weighted(np.where(weight > 0.02 * np.median(weight), weight, 0))

    def change_without(self, at: int) -> Array:
        """What dropping this map would add to the mean; or taking it back, if it is dropped."""
        total, weight = self._sums
        signed_weight = self.weights[at] * (1 if self.dropped[at] else -1)
        remains = weight + signed_weight > 1e-6 * weight
        mean = total / np.where(weight > 0, weight, np.inf)
        return np.asarray(
            signed_weight * (self.values[at] - mean) / np.where(remains & (weight > 0), weight + signed_weight, np.inf)
        )

    @property
    def white(self) -> float:
        """The mean's white noise per pixel. Resampling smooths it, so it cannot be measured from the mean."""
        area = self.lattice.pixel_area
        variances = [each.white**2 * each.image.pixel_area / area for each in self.members]
        return float(np.sqrt(self.weight_fractions**2 @ variances))


def stacked(members: Sequence[StackMember], dropped: Sequence[bool]) -> MapStack:
    lattice = _lattice([each for each, out in zip(members, dropped, strict=True) if not out])
    values, weights = (np.empty((len(members), *lattice.values.shape)) for _ in range(2))
    side = np.sqrt(lattice.pixel_area)
    for at, each in enumerate(progress.tracked("Aligning the maps", members)):
        values[at], weight = _resampled(each, lattice)
        weights[at] = weight / max(each.rough / side, _QUIETEST) ** 2
    return MapStack(tuple(members), lattice, values, weights, tuple(dropped))
