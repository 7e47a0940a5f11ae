"""The scan summary: the sums over a scan's samples from which every window function can be computed.

Sums are kept for each *group* of samples: one detector, several detectors that share a focal-plane offset, or all
detectors together if the scan names none. Summaries of different parts of a survey can be merged.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core import limits
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.frames import parallel_transport_angle
from ..core.notes import Note
from ..core.reading import Reading
from . import cells, moments
from .all_pixels import check_moment_count
from .cells import Cells
from .focal_plane import FocalPlane
from .grids import Grid, grid_for
from .pixel import Pixel
from .samples import HwpColumn, Samples

_NEGLIGIBLE_ROTATION = 0.01
"""In radians. A rotation of north across a cell that is smaller than this is ignored. The error in a window is of
second order in the angle, so about 1e-4 or less."""
_MERGE_HEADROOM = 1.5
"""Cells are added up once they take this multiple of the memory budget. Nearer to 1, that would be done too often."""


@dataclass(frozen=True)
class SummaryRecipe:
    """What a summary keeps, besides the whole-map moments of β. Only summaries with equal recipes can be merged.

    Attributes
    ----------
    cell
        The grid for the local window, or None to keep no cells.
    m_count
        Each cell keeps m = 0 … m_count − 1.
    pixel
        The map's pixel, within which the samples' offsets are measured.
    offset_m_count
        The number of modes m in the offset moments: 0 for none, 1 for the pixel window, and more for the joint window.
    all_pixels
        Whether every cell is kept, however large the map. It does not prevent merging.
    """

    cell: Pixel | None = None
    m_count: int = 17
    pixel: Pixel | None = None
    offset_m_count: int = 0
    all_pixels: bool = field(default=False, compare=False)

    def describe(self) -> str:
        joint = ", joint" if self.offset_m_count > 1 else ""
        return f"pixel {self.pixel or 'none'} (cell {self.cell or 'none'}, m up to {self.m_count - 1}{joint})"


@dataclass(frozen=True, eq=False)
class Totals:
    """One group's sums over the whole map. They are never subsampled.

    Attributes
    ----------
    samples
        The number of samples.
    moments
        Σ w e^(−imβ) for m = 0 … 1024.
    orientation_histogram
        The weight in 5° bins of β, the first of which is centred on 0.
    cos2_dec
        Σ w cos²(dec), which gives the mean width of a CAR pixel.
    offsets
        Joint moments of β and the offset within the pixel, with shape (m, a, b): see `moments.offset_moments`.
    offset_histogram
        The weight in bins of that offset. Both are None unless the recipe asks for offsets.
    """

    samples: int
    moments: Array
    orientation_histogram: Array
    cos2_dec: float = 0.0
    offsets: Array | None = None
    offset_histogram: Array | None = None

    @property
    def weight(self) -> float:
        """The total weight, Σ w."""
        return float(self.moments[0].real)

    def __add__(self, other: "Totals") -> "Totals":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Totals(*(None if a is None or b is None else a + b for a, b in pairs))  # type: ignore[arg-type]


class Origin(NamedTuple):
    """A scan that went into a summary. `fingerprint` identifies its samples, and is empty if the file stored none."""

    name: str
    fingerprint: str


@dataclass(frozen=True, eq=False)
class ScanSummary:
    """Everything that the window functions need to know about a scan.

    Attributes
    ----------
    recipe
        What was kept.
    frame
        "sky" or "flat"; or None unless every sample has a position.
    totals, cells
        The sums over the whole map and in each cell, by the group's name.
    level
        The subsampling level: `cells` covers one tile in 2^level.
    dropped
        The number of rows that were left out, by reason.
    notes, origins, assumed
        Warnings from reading the scans, which scans they were, and the conventions that were assumed for them.
    system
        The coordinate system, as a key of `frames.SYSTEMS`. Empty if it is not known.
    plane
        The focal plane that the scans describe or were reduced with, if any.
    members
        The groups that hold each detector's samples, by its case-folded name.
    exposure, sensitivity
        As in `Samples`, summed over the observations.
    included
        For each group that was read as moment maps (maps of Σ w e^(−imβ), in place of samples): which of the detector's
        own angles its β contained as read. It is "pol_angle", the polarisation angle, or "turn", the rotation of the
        beam's frame in the focal plane. Both are fields of `Detector`. See `subtract_angles`.
    hwp_columns
        The scan logs' columns of the half-wave plate's angle.
    reading
        What was made of the file, if the summary was read from one.
    input_readings
        The readings of the files that were reduced to it. Their warnings are not among `notes`, but are stored with it.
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
    hwp_columns: tuple[HwpColumn, ...] = ()
    reading: Reading | None = None
    input_readings: tuple[Reading, ...] = ()

    @property
    def samples(self) -> int:
        """The number of samples in all groups."""
        return sum(total.samples for total in self.totals.values())

    @property
    def has_offsets(self) -> bool:
        """Whether every group has the moments of its samples' offsets within their pixels."""
        return all(total.offsets is not None for total in self.totals.values())


def _group_totals(samples: Samples, frame: str | None, recipe: SummaryRecipe) -> Totals:
    """One group's whole-map sums. Σ w cos²(dec) needs positions on the sky, and offsets need a pixel in the recipe."""
    beta, weight = samples.beta, samples.weight
    totals = Totals(len(beta), *moments.moments_and_histogram(beta, weight))
    if frame is None or samples.lon is None or samples.lat is None:
        return totals
    if frame == "sky":
        # Single precision is ample for a pixel's width, and many times faster.
        cosine = np.cos(samples.lat.astype(np.float32))
        totals = replace(totals, cos2_dec=float((weight * (cosine * cosine)).sum()))
    if recipe.pixel and recipe.offset_m_count:
        grid = grid_for(recipe.pixel, frame)
        u, v = (offset / grid.max_offset for offset in grid.offsets(samples.lon, samples.lat))
        offsets = moments.offset_moments(beta, weight, u, v, recipe.offset_m_count)
        totals = replace(totals, offsets=offsets, offset_histogram=moments.offset_histogram(weight, u, v))
    return totals


def _transport_to_centres(beta: Array, lon: Array, lat: Array, index: Array, cell: Pixel) -> Array:
    """Each β after parallel transport to its cell's centre, so that a cell's samples share one direction of north.

    North rotates by about (cell size) × tan(latitude) across a cell, so only samples near a pole are changed.
    """
    min_latitude = np.arctan(_NEGLIGIBLE_ROTATION / cell.size)
    if max(lat.max(), -lat.min()) < min_latitude:
        return beta
    polar = np.flatnonzero(np.abs(lat) > min_latitude)
    transported = beta.copy()
    transported[polar] += parallel_transport_angle(lon[polar], lat[polar], *grid_for(cell, "sky").centres(index[polar]))
    return transported


def _keep_tiles(grid: Grid, part: Cells, level: int) -> Cells:
    is_kept = cells.in_kept_tiles(grid, part.index, level)
    return part if is_kept.all() else part.take(is_kept)


def summarise(samples: Samples, frame: str | None, recipe: SummaryRecipe, level: int = 0) -> ScanSummary:
    """The summary of one stretch of samples.

    `frame` is "sky" or "flat", or None to ignore the positions. Cells are subsampled at `level`, or at a higher level
    if they would not otherwise fit in the memory budget.
    """
    totals: dict[str, Totals] = {}
    group_cells: dict[str, Cells] = {}
    moment_count = 0
    for name, group in samples.by_detector():
        totals[name] = _group_totals(group, frame, recipe)
        if not (recipe.cell and frame) or group.lon is None or group.lat is None:
            continue
        grid = grid_for(recipe.cell, frame)
        index, beta = grid.cells(group.lon, group.lat), group.beta
        if frame != "flat":
            beta = _transport_to_centres(beta, group.lon, group.lat, index, recipe.cell)
        group_cells[name] = cells.cell_moments(grid, index, beta, group.weight, recipe.m_count, level)
        moment_count += group_cells[name].sums.size
        while moment_count > cells.MAX_CELL_MOMENTS and not recipe.all_pixels:
            level += 1
            group_cells = {key: _keep_tiles(grid, part, level) for key, part in group_cells.items()}
            moment_count = sum(part.sums.size for part in group_cells.values())
    summary = ScanSummary(recipe, frame, totals, group_cells, level, samples.dropped)
    return replace(summary, exposure=samples.exposure, sensitivity=samples.sensitivity)


class SummaryMerger:
    """Adds up summaries in bounded memory. Apart from rounding, the result does not depend on their order.

    Only the sums, the dropped rows and the notes are merged: `reduce.reduce_scans` fills in the other fields. `level`
    is the subsampling level so far, which rises whenever the cells outgrow the memory budget. If the recipe keeps
    every pixel it stays 0, and a larger limit brings an error instead.
    """

    def __init__(self, recipe: SummaryRecipe, frame: str | None) -> None:
        self.recipe, self.frame = recipe, frame
        self.level = 0
        self._totals: dict[str, Totals] = {}
        self._parts: dict[str, list[Cells]] = defaultdict(list)
        self._dropped: Counter[str] = Counter()
        self._notes: dict[Note, None] = {}
        self._exposure: dict[str, float] = defaultdict(float)
        self._sensitivity: dict[str, float] = defaultdict(float)
        self._moment_count, self._budget = 0, cells.MAX_CELL_MOMENTS

    def add(self, summary: ScanSummary) -> None:
        """Include a summary that was made with the same recipe."""
        for name, total in summary.totals.items():
            self._totals[name] = self._totals[name] + total if name in self._totals else total
        if len(self._totals) > limits.DETECTORS:
            raise InputError(
                f"the scan logs name more than {limits.DETECTORS:,} detectors, which is the limit. "
                "Check which column is the detector, with --column detector=NAME.",
                "column",
            )
        self._dropped.update(summary.dropped)
        self._notes.update(dict.fromkeys(summary.notes))
        for name, exposure in summary.exposure.items():
            self._exposure[name] += exposure
            # One observation with no NET makes the sum NaN, and `result` then leaves that detector out.
            self._sensitivity[name] += summary.sensitivity.get(name, np.nan)
        if self.frame is None:
            return
        self.level = max(self.level, summary.level)
        for name, part in summary.cells.items():
            self._parts[name].append(self._subsample(part))
            self._moment_count += self._parts[name][-1].sums.size
        if self._moment_count > _MERGE_HEADROOM * self._budget:
            self._compact()

    def _subsample(self, part: Cells) -> Cells:
        assert self.recipe.cell and self.frame
        return _keep_tiles(grid_for(self.recipe.cell, self.frame), part, self.level)

    def _compact(self) -> None:
        """Raise the level until the distinct cells fit in the budget, and only then add up each group's parts."""
        if not self._parts:
            return
        without_moments = [
            cells.merge_cells([Cells(part.index, part.sums[:, :0]) for part in parts]) for parts in self._parts.values()
        ]
        if self.recipe.all_pixels:
            cell_count = sum(len(group.index) for group in without_moments)
            check_moment_count(cell_count, self.recipe.m_count)
            self._budget = max(self._budget, cell_count * self.recipe.m_count)
        max_cells = self._budget // self.recipe.m_count
        while sum(len(self._subsample(group).index) for group in without_moments) > max_cells:
            self.level += 1
        for parts in self._parts.values():
            # Replacing the parts one at a time frees each before the next is copied.
            for position, part in enumerate(parts):
                parts[position] = self._subsample(part)
            parts[:] = [cells.merge_cells(parts)]
        self._moment_count = sum(parts[0].sums.size for parts in self._parts.values())

    def result(self) -> ScanSummary:
        """The sum of everything added so far, with the groups sorted by name."""
        self._compact()
        return ScanSummary(
            self.recipe,
            self.frame,
            totals=dict(sorted(self._totals.items())),
            cells={name: self._parts[name][0] for name in sorted(self._parts)},
            level=self.level,
            dropped=self._dropped,
            notes=tuple(self._notes),
            exposure=dict(self._exposure),
            sensitivity={name: total for name, total in self._sensitivity.items() if not np.isnan(total)},
        )


def subsample_tiles(summary: ScanSummary, level: int) -> ScanSummary:
    """The summary with its cells subsampled to one tile in 2^level, unless it already has that few."""
    if level <= summary.level:
        return summary
    assert summary.recipe.cell and summary.frame
    grid = grid_for(summary.recipe.cell, summary.frame)
    group_cells = {name: _keep_tiles(grid, part, level) for name, part in summary.cells.items()}
    return replace(summary, cells=group_cells, level=level)


def subtract_angles(summary: ScanSummary, angles: Mapping[str, float]) -> ScanSummary:
    """The summary with β replaced by β − angle for each group named in `angles`, which are in radians.

    This is for scans that were read as moment maps: maps of Σ w e^(−imβ) in each pixel, made by another program.
    Their β may already contain a detector's own angle. The beam is rotated by that angle later, so it would count
    twice.

    Each moment is multiplied by e^(+im·angle), and the orientation histogram moves by the nearest whole number of
    bins. Offset moments are not changed, since moment maps have none.

    `included` is copied unchanged. It still names the angle that each group's β contained when it was read, although
    the result's β no longer does, so do not subtract it from the result again.
    """
    totals, group_cells = dict(summary.totals), dict(summary.cells)
    for name, angle in angles.items():
        total = totals[name]
        phases = np.exp(1j * angle * np.arange(moments.TOTAL_M_COUNT))
        histogram = np.roll(total.orientation_histogram, -round(angle / (2 * np.pi) * len(total.orientation_histogram)))
        totals[name] = replace(total, moments=total.moments * phases, orientation_histogram=histogram)
        if part := group_cells.get(name):
            group_cells[name] = Cells(part.index, part.sums * phases[: part.sums.shape[1]])
    return replace(summary, totals=totals, cells=group_cells)
