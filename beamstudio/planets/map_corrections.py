"""The corrections that act on a map, as one linear operator.

Being linear, it has a transpose, and that carries the map's noise to the curves.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.corrections import LINES, Corrections, Disc, Radii, taper
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.settings import value_of
from . import wing

_FEWEST = 12


def default_ring(reach: float) -> Radii:
    return 0.8 * reach, reach


@dataclass(frozen=True)
class Regions:
    """Where each correction acts. A wing takes the place of a taper, and lends its ring to a baseline that has none."""

    baseline: str = "none"
    ring: Radii | None = None
    taper: Radii | None = None
    wing: Radii | None = None
    discs: tuple[Disc, ...] = ()

    @classmethod
    def of(cls, wanted: Corrections, reach: float) -> "Regions":
        ring, fade, wings = wanted.ring_radii(), wanted.taper_radii(), value_of(wanted.wing)
        if wanted.baseline == "none":
            ring = None
        elif not (ring or wings):
            ring = default_ring(reach)
            if wanted.baseline in LINES and fade:
                ring = min(ring[0], fade[1]), reach
        return cls(wanted.baseline, ring, None if wings else fade, wings, tuple(d.value for d in wanted.exclude))

    @property
    def outermost(self) -> float:
        """The radius past which nothing is kept, or infinity."""
        if not (self.taper or self.wing):
            return np.inf
        return max(radii[1] for radii in (self.ring, self.taper, self.wing) if radii)

    def gate(self, radius: Array) -> Array:
        """The share of the data that is kept."""
        if self.wing:
            return wing.kept(radius, self.wing)
        return taper(radius, *self.taper) if self.taper else np.ones(radius.shape)

    def fit_weight(self, radius: Array) -> Array:
        """Lines are fitted all the way out."""
        weight, to_the_edge = np.zeros(radius.shape), self.baseline in LINES
        if self.wing:
            weight = wing.fit_weight(np.minimum(radius, sum(self.wing) / 2) if to_the_edge else radius, self.wing)
        if self.ring:
            weight = np.maximum(weight, (radius >= self.ring[0]) & (to_the_edge | (radius <= self.ring[1])))
        return weight

    def excluded(self, x: Array, y: Array) -> Array:
        inside = np.zeros(np.broadcast(x, y).shape, bool)
        for disc in self.discs:
            inside |= np.hypot(x - disc.x, y - disc.y) <= disc.radius
        return inside


class _Lines:
    """The weighted fit of an offset and a slope to each row or column. Arrays end in [row, column]."""

    def __init__(self, weight: Array, kind: str) -> None:
        self._weight, self._axis = weight, -1 if kind == "rows" else -2
        length = weight.shape[self._axis]
        along = np.linspace(-1, 1, length).reshape((-1,) if kind == "rows" else (-1, 1))
        total = self._sum(weight)
        self.fitted = total > 1e-3 * total.max()
        level = self.fitted / np.sqrt(np.where(self.fitted, total, 1))
        slope = along - level**2 * self._sum(weight * along)
        spread = level**2 * self._sum(weight * slope**2)
        # A slope from one short stretch would be wild at the line's other end.
        sloped = (spread > 0.05) & (self._sum(weight > 0) >= 6)
        self._basis = level, slope * sloped * level / np.sqrt(np.where(sloped, spread, 1))

    def _sum(self, values: Array) -> Array:
        return np.asarray(values.sum(axis=self._axis, keepdims=True))

    def _spread(self, values: Array) -> Array:
        level, slope = self._basis
        return np.asarray(level**2 * self._sum(values) + slope * self._sum(slope * values))

    def __call__(self, values: Array) -> Array:
        return self._spread(self._weight * values)

    def transposed(self, values: Array) -> Array:
        return np.asarray(self._weight * self._spread(values))

    def spared(self, inliers: Array) -> Array:
        """A line that would lose much to clipping is itself offset, and keeps all."""
        used = self._weight > 0
        return np.asarray(inliers | (self._sum(inliers & used) < 0.7 * self._sum(used)))


class RingMeans:
    """The weighted mean of each ring, one `step` wide."""

    def __init__(self, radius: Array, weight: Array, step: float) -> None:
        self.index, self._weight = (radius / step).astype(np.intp), weight
        self.totals = np.bincount(self.index.ravel(), weight.ravel())

    def _over_totals(self, values: Array) -> Array:
        sums = np.bincount(self.index.ravel(), values.ravel(), len(self.totals))
        return np.asarray(sums / np.where(self.totals > 0, self.totals, np.inf))

    def means(self, values: Array) -> Array:
        return self._over_totals(self._weight * values)

    def __call__(self, values: Array) -> Array:
        return self.means(values)[self.index]

    def transposed(self, values: Array) -> Array:
        return np.asarray(self._weight * self._over_totals(values)[self.index])


class Fitted(NamedTuple):
    """`terms` multiply 1, x and y, as far as the baseline has them. `height` is the wing's."""

    baseline: Array
    terms: Array
    height: float


@dataclass(frozen=True, eq=False)
class Cleaning:
    """Samples lie at (x, y) from the beam's centre, `step` apart. `weight` is 0 where there are no data to fit.

    `seen` is where the map counts, holes included. `clipped` samples are left out of the fits.
    """

    regions: Regions
    x: Array
    y: Array
    step: float
    weight: Array
    seen: Array | bool = True
    clipped: Array | bool = False

    @cached_property
    def radius(self) -> Array:
        return np.asarray(np.sqrt(self.x * self.x + self.y * self.y))

    @cached_property
    def excluded(self) -> Array:
        return self.regions.excluded(self.x, self.y)

    @cached_property
    def gate(self) -> Array:
        return self.regions.gate(self.radius) * self.seen

    @cached_property
    def _ring_weight(self) -> Array:
        return np.asarray(self.regions.fit_weight(self.radius) * self.weight * ~self.excluded)

    @cached_property
    def _fit_weight(self) -> Array:
        return self._ring_weight * np.logical_not(self.clipped)

    @cached_property
    def _lines(self) -> _Lines | None:
        return _Lines(self._fit_weight, self.regions.baseline) if self.regions.baseline in LINES else None

    @cached_property
    def _fill(self) -> RingMeans:
        return RingMeans(self.radius, self.weight * ~self.excluded, self.step)

    @cached_property
    def _templates(self) -> list[Array]:
        """What is fitted to the whole ring. The wing comes last, less what the lines take of it."""
        count = {"constant": 1, "plane": 3}.get(self.regions.baseline, 0)
        templates = [np.ones(self.radius.shape), self.x, self.y][:count] if count else []
        if self.regions.wing:
            model = wing.profile(self.radius, self.regions.wing)
            templates.append(model - self._lines(model) if self._lines else model)
        return templates

    @cached_property
    def _used(self) -> Array:
        return np.flatnonzero(self._fit_weight)

    @cached_property
    def _estimators(self) -> Array:
        """Each template's coefficient is its row of this, times the samples that are used."""
        weight = self._fit_weight.ravel()[self._used]
        design = np.reshape(
            [template.ravel()[self._used] for template in self._templates], (len(self._templates), len(weight))
        )
        sizes = np.sqrt(design**2 @ weight)[:, None] + 1e-300
        scaled = design / sizes
        return np.asarray(np.linalg.pinv(scaled * weight @ scaled.T, 1e-10) @ (scaled * weight) / sizes)

    @cached_property
    def _removed(self) -> list[Array | float]:
        """What each coefficient adds to the baseline.

        A wing is no baseline, so lines give back what they took of it.
        """
        removed: list[Array | float] = list(self._templates)
        if self.regions.wing:
            removed[-1] = self._templates[-1] - wing.profile(self.radius, self.regions.wing) if self._lines else 0.0
        return removed

    def check(self) -> None:
        regions = self.regions
        if regions.wing and np.count_nonzero(wing.fit_weight(self.radius, regions.wing) * self._ring_weight) < _FEWEST:
            raise InputError(f"the wing's ring holds under {_FEWEST} pixels. Move it onto the map with --wing.", "wing")
        if regions.ring and len(self._used) < _FEWEST:
            cause = f"the baseline ring holds under {_FEWEST} pixels."
            raise InputError(f"{cause} Move it onto the map with --baseline-ring.", "baseline_ring")
        if self._lines and np.any(~self._lines.fitted & (self.gate > 0.5) & (self.radius < 3 * self.step)):
            raise InputError(
                f"the {regions.baseline} through the source have no pixels outside the ring's inner radius. "
                "Move it inwards with --baseline-ring.",
                "baseline_ring",
            )

    def fitted(self, values: Array) -> Fitted:
        terms = self._estimators @ values.ravel()[self._used] if self._templates else np.zeros(0)
        baseline = self._lines(values) if self._lines else np.zeros(values.shape)
        for term, removed in zip(terms, self._removed, strict=True):
            baseline += term * removed
        return Fitted(baseline, terms[:-1], float(terms[-1])) if self.regions.wing else Fitted(baseline, terms, 0.0)

    def without_sources(self, values: Array) -> "Cleaning":
        """With sources and spikes clipped from the fits at 4σ. A wing's rings and spokes are no sources."""
        ring, cleaning = self._ring_weight > 0, self
        if not ring.any():
            return self
        root = np.sqrt(self.weight[ring])
        model = wing.profile(self.radius[ring], self.regions.wing) if self.regions.wing else 0.0
        for _ in range(3):
            fitted = cleaning.fitted(values)
            residual = (values[ring] - fitted.baseline[ring] - fitted.height * model) * root
            deviation = np.abs(residual - np.median(residual))
            inliers = np.ones(ring.shape, bool)
            inliers[ring] = deviation <= 4 * 1.4826 * np.median(deviation) + 30 * abs(fitted.height) * model * root
            clipped = ~(self._lines.spared(inliers) if self._lines else inliers)
            if np.all(clipped == cleaning.clipped):
                break
            cleaning = replace(self, clipped=clipped)
            vars(cleaning).update(radius=self.radius, excluded=self.excluded, _ring_weight=self._ring_weight)
        return cleaning

    def filled(self, values: Array) -> Array:
        """An excluded disc takes the beam's mean at each radius."""
        return np.where(self.excluded, self._fill(values), values) if self.regions.discs else values

    def height_kernel(self) -> Array:
        """a, such that Σ a · values is the wing's height."""
        kernel = np.zeros(self.radius.shape)
        kernel.ravel()[self._used] = self._estimators[-1]
        return kernel

    def kernels(self, k: Array, area: float) -> Array:
        """a[k, …], such that Σ a · values is the round part of the cleaned map's transform, in samples of this area."""
        from scipy.special import j0

        kernels = j0(k[:, None, None] * self.radius) * self.gate if k.any() else np.tile(self.gate, (len(k), 1, 1))
        if self.regions.discs:
            kernels = np.array(
                [kernel * ~self.excluded + self._fill.transposed(kernel * self.excluded) for kernel in kernels]
            )
        pulls = np.array([-np.sum(kernels * removed, axis=(1, 2)) for removed in self._removed])
        if self.regions.wing:
            pulls[-1] += wing.transform(k, self.regions.wing) / area
        if self._lines:
            kernels -= self._lines.transposed(kernels)
        if self._templates:
            kernels.reshape(len(k), -1)[:, self._used] += pulls.T @ self._estimators
        return np.asarray(kernels)
