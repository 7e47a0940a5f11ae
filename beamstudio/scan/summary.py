"""The small, mergeable summary of a scan, from which every window follows."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core import limits
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.frames import turn_of_north
from ..core.notes import Note
from . import cells, moments
from .cells import Cells
from .focal_plane import FocalPlane
from .grids import grid_for
from .pixel import Pixel
from .samples import Samples

_SMALLEST_TURN = 0.01


@dataclass(frozen=True)
class SummaryRecipe:
    """What a summary keeps: `m_count` moments for each `cell`, and `offset_m_count` of offsets in each `pixel`."""

    cell: Pixel | None = None
    m_count: int = 17
    pixel: Pixel | None = None
    offset_m_count: int = 0

    def describe(self) -> str:
        joint = ", joint" if self.offset_m_count > 1 else ""
        return f"pixel {self.pixel or 'none'} (cell {self.cell or 'none'}, m up to {self.m_count - 1}{joint})"


@dataclass(frozen=True, eq=False)
class Totals:
    """One detector's sums over all its samples. `cos2_dec` is Σ w cos²(dec)."""

    samples: int
    moments: Array
    rose: Array
    cos2_dec: float = 0.0
    offsets: Array | None = None
    offset_histogram: Array | None = None

    @property
    def weight(self) -> float:
        return float(self.moments[0].real)

    def __add__(self, other: "Totals") -> "Totals":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Totals(*(None if a is None or b is None else a + b for a, b in pairs))  # type: ignore[arg-type]


class Origin(NamedTuple):
    """A log that a summary holds. Early summaries kept no `fingerprint` of its samples."""

    name: str
    fingerprint: str


@dataclass(frozen=True, eq=False)
class ScanSummary:
    """`cells` covers one tile in 2^level. `frame` is None unless every sample has a position.

    `system` is a letter of `frames.SYSTEMS`, if the positions' is known.

    `totals` and `cells` are by group of samples. `members` has the groups of a focal `plane`'s detectors, and
    `exposure` and `sensitivity` are an observation's, as in `Samples`; all by case-folded name.

    The angles of a moment map include one of its detector's. `included` names that field, by group.
    """

    recipe: SummaryRecipe
    frame: str | None
    totals: dict[str, Totals]
    cells: dict[str, Cells] = field(default_factory=dict)
    level: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    notes: tuple[Note, ...] = ()
    origins: tuple[Origin, ...] = ()
    assumed: tuple[str, ...] = ()
    system: str = ""
    plane: FocalPlane | None = None
    members: dict[str, tuple[str, ...]] = field(default_factory=dict)
    exposure: dict[str, float] = field(default_factory=dict)
    sensitivity: dict[str, float] = field(default_factory=dict)
    included: dict[str, str] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return sum(total.samples for total in self.totals.values())

    @property
    def has_offsets(self) -> bool:
        return all(total.offsets is not None for total in self.totals.values())


def _totals(samples: Samples, frame: str | None, recipe: SummaryRecipe) -> Totals:
    beta, weight = samples.beta, samples.weight
    totals = Totals(len(beta), moments.angle_moments(beta, weight), moments.rose(beta, weight))
    if frame is None or samples.lon is None or samples.lat is None:
        return totals
    if frame == "sky":
        # Single precision is ample for a pixel's width, and many times faster.
        cosine = np.cos(samples.lat.astype(np.float32))
        totals = replace(totals, cos2_dec=float((weight * (cosine * cosine)).sum()))
    if recipe.pixel and recipe.offset_m_count:
        grid = grid_for(recipe.pixel, frame)
        u, v = (offset / grid.reach for offset in grid.offsets(samples.lon, samples.lat))
        offsets = moments.offset_moments(beta, weight, u, v, recipe.offset_m_count)
        totals = replace(totals, offsets=offsets, offset_histogram=moments.offset_histogram(weight, u, v))
    return totals


def _from_the_cells_north(beta: Array, lon: Array, lat: Array, index: Array, cell: Pixel) -> Array:
    """Towards a pole, north turns within a cell. Further away, that changes no window by 1e-4."""
    limit = np.arctan(_SMALLEST_TURN / cell.size)
    if max(lat.max(), -lat.min()) < limit:
        return beta
    near, carried = np.flatnonzero(np.abs(lat) > limit), beta.copy()
    carried[near] += turn_of_north(lon[near], lat[near], *grid_for(cell, "sky").centres(index[near]))
    return carried


def summarise(samples: Samples, frame: str | None, recipe: SummaryRecipe, level: int = 0) -> ScanSummary:
    """The summary of one run of samples, keeping cells at `level`."""
    totals, sampled_cells, held = {}, dict[str, Cells](), 0
    for name, its_samples in samples.by_detector():
        totals[name] = _totals(its_samples, frame, recipe)
        if recipe.cell and frame and its_samples.lon is not None and its_samples.lat is not None:
            grid = grid_for(recipe.cell, frame)
            index = grid.cells(its_samples.lon, its_samples.lat)
            beta = (
                its_samples.beta
                if frame == "flat"
                else _from_the_cells_north(its_samples.beta, its_samples.lon, its_samples.lat, index, recipe.cell)
            )
            sampled_cells[name] = cells.cell_moments(grid, index, beta, its_samples.weight, recipe.m_count, level)
            held += sampled_cells[name].sums.size
            while held > cells.NUMBERS_KEPT:
                level += 1
                sampled_cells = {
                    each: part.take(cells.sampled(grid, part.index, level)) for each, part in sampled_cells.items()
                }
                held = sum(part.sums.size for part in sampled_cells.values())
    summary = ScanSummary(recipe, frame, totals, sampled_cells, level, samples.dropped)
    return replace(summary, exposure=samples.exposure, sensitivity=samples.sensitivity)


class Merger:
    """Adds summaries up in bounded memory. The result does not depend on their order, but for rounding."""

    def __init__(self, recipe: SummaryRecipe, frame: str | None) -> None:
        self.recipe, self.frame = recipe, frame
        self.level = 0
        self._totals: dict[str, Totals] = {}
        self._parts: dict[str, list[Cells]] = defaultdict(list)
        self._dropped: Counter[str] = Counter()
        self._notes: dict[Note, None] = {}
        self._exposure: dict[str, float] = defaultdict(float)
        self._sensitivity: dict[str, float] = defaultdict(float)
        self._held = 0

    def add(self, summary: ScanSummary) -> None:
        for name, total in summary.totals.items():
            self._totals[name] = self._totals[name] + total if name in self._totals else total
        if len(self._totals) > limits.DETECTORS:
            raise InputError(
                f"the logs name more than {limits.DETECTORS:,} detectors, which is the limit. "
                "Check which column is the detector, with --column detector=NAME.",
                "column",
            )
        self._dropped.update(summary.dropped)
        self._notes.update(dict.fromkeys(summary.notes))
        for name, weight in summary.exposure.items():
            self._exposure[name] += weight
            self._sensitivity[name] += summary.sensitivity.get(name, np.nan)
        if self.frame is None:
            return
        self.level = max(self.level, summary.level)
        for name, part in summary.cells.items():
            self._parts[name].append(self._thinned(part))
            self._held += self._parts[name][-1].sums.size
        if self._held > 1.5 * cells.NUMBERS_KEPT:
            self._settle()

    def _thinned(self, part: Cells) -> Cells:
        assert self.recipe.cell and self.frame
        in_sample = cells.sampled(grid_for(self.recipe.cell, self.frame), part.index, self.level)
        return part if in_sample.all() else part.take(in_sample)

    def _settle(self) -> None:
        """Raise the level until the distinct cells fit, and only then add their moments up."""
        if not self._parts:
            return
        bare = [cells.merged([Cells(p.index, p.sums[:, :0]) for p in parts]) for parts in self._parts.values()]
        while sum(len(self._thinned(b).index) for b in bare) * self.recipe.m_count > cells.NUMBERS_KEPT:
            self.level += 1
        for parts in self._parts.values():
            for at, part in enumerate(parts):
                parts[at] = self._thinned(part)
            parts[:] = [cells.merged(parts)]
        self._held = sum(parts[0].sums.size for parts in self._parts.values())

    def result(self) -> ScanSummary:
        self._settle()
        merged = {name: self._parts[name][0] for name in sorted(self._parts)}
        totals = dict(sorted(self._totals.items()))
        return ScanSummary(
            self.recipe,
            self.frame,
            totals,
            merged,
            self.level,
            self._dropped,
            tuple(self._notes),
            exposure=dict(self._exposure),
            sensitivity={name: total for name, total in self._sensitivity.items() if not np.isnan(total)},
        )


def thinned(summary: ScanSummary, level: int) -> ScanSummary:
    """With only one tile in 2^level."""
    if level <= summary.level:
        return summary
    assert summary.recipe.cell and summary.frame
    grid = grid_for(summary.recipe.cell, summary.frame)
    sampled = {name: part.take(cells.sampled(grid, part.index, level)) for name, part in summary.cells.items()}
    return replace(summary, cells=sampled, level=level)


def rotated_back(summary: ScanSummary, angles: Mapping[str, float]) -> ScanSummary:
    """With each group's angle taken off its β. These groups have no offsets."""
    totals, turned = dict(summary.totals), dict(summary.cells)
    for name, angle in angles.items():
        turns, total = np.exp(1j * angle * np.arange(moments.ORDERS)), totals[name]
        rose = np.roll(total.rose, -round(angle / (2 * np.pi) * len(total.rose)))
        totals[name] = replace(total, moments=total.moments * turns, rose=rose)
        if part := turned.get(name):
            turned[name] = Cells(part.index, part.sums * turns[: part.sums.shape[1]])
    return replace(summary, totals=totals, cells=turned)
