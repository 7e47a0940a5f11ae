"""The samples that a verification observes: a patch of the study's own scan, or else a grid seen at its angles."""

import numpy as np

from ...core.errors import InputError
from ...formalism.orientations import UNIFORM
from ...scan.cell_map import CellLayout, CellMoments, observed_cell_index
from ...scan.moments import ORIENTATION_BINS
from ...scan.pixel import Pixel
from ...scan.samples import Samples
from ...scan.summary import ScanSummary, SummaryRecipe, summarise
from ...simulation import patch as patches
from ...simulation.patch import Patch
from ..cache import Run, running
from ..inputs.scans import opened_scans
from ..window.channel import Channel
from ..window.neighbours import cell_weights, map_weight_of

Passes = list[tuple[int, float, float]]
"""Rasters over the whole patch, each as its group of detectors, its orientation β in radians, and its weight."""

_MAX_EXACT_ANGLES = 36
"""Each angle costs one raster, so more than one for every 10° are binned."""
_UNIFORM_ANGLES = 35
"""Evenly spaced angles cancel every azimuthal mode but the multiples of their number. An odd number also keeps a
symmetric beam's even modes from surviving below m = 70."""
_MIN_FILLING = 0.25
"""A patch of the real scan is used only if it hits this fraction of its pixels, or else it constrains too few modes."""
_MAX_GRID_SAMPLES = 4 * patches.MAX_PATCH_SAMPLES
"""Bounds the memory and time of a grid, which cannot be thinned as a scan log can."""


def summarise_patch(patch: Patch, groups: int, m_count: int) -> ScanSummary:
    """The scan summary of a patch's samples, with its pixels as cells. A group's name is its number."""
    names = tuple(f"{group:05}" for group in range(groups))
    samples = Samples(patch.beta, patch.weight, patch.x, patch.y, patch.group, names)
    return summarise(samples, "flat", SummaryRecipe(Pixel("square", patch.step), m_count))


def _whole_map_passes(channel: Channel) -> tuple[Passes, str]:
    """Rasters with the channel's orientation distribution, and where that came from."""
    study, summary = channel.study, channel.summary
    if given := channel.survey.orientations.listed_angles():
        beta, weights = given
        if len(beta) > _MAX_EXACT_ANGLES:
            return patches.binned_rasters(np.zeros(len(beta), int), beta, weights), "the angles given"
        return [(0, angle, weight) for angle, weight in zip(beta, weights, strict=True) if weight], "the angles given"
    if study.angles == UNIFORM:
        passes = [(0, 2 * np.pi * step / _UNIFORM_ANGLES, 1.0) for step in range(_UNIFORM_ANGLES)]
        return passes, f"{_UNIFORM_ANGLES} evenly spaced angles"
    if summary is None:
        return [(0, 0.0, 1.0)], "a single angle, since none is given"
    scales = channel.weight_fractions.group_scales()
    histograms = np.array([scale * summary.totals[name].orientation_histogram for name, scale in scales.items()])
    group, bins = np.indices(histograms.shape).reshape(2, -1)
    beta = bins * 2 * np.pi / ORIENTATION_BINS
    return patches.binned_rasters(group, beta, histograms.ravel()), "the whole scan's angles"


def _deepest_region(channel: Channel, summary: ScanSummary, half_width: float) -> tuple[float, float] | None:
    """The centre of the part of the map that has the most weight in its spectrum."""
    if not (summary.recipe.cell and any(len(cells.index) for cells in summary.cells.values())):
        return None
    layout = CellLayout(summary, observed_cell_index([summary]))
    hits = CellMoments(summary, layout).hits(channel.weight_fractions.scale_per_group)
    weight = cell_weights(layout, hits, map_weight_of(channel.study), summary.system)
    return patches.best_centre(*layout.centres, weight, layout.frame, half_width) if weight.any() else None


def choose_patch(run: Run, channel: Channel, size: int, pixel_size: float) -> Patch:
    """A patch of `size` × `size` square pixels of `pixel_size` radians.

    It has the scan log's own samples where the map is deepest, if they fill it. Otherwise it is a grid that is rastered
    at the angles of that region, or of the whole map.
    """
    summary = channel.summary
    passes, origin = _whole_map_passes(channel)
    if summary and summary.frame and channel.study.angles is None:
        with running(run):
            opened = opened_scans(channel.study)
        logs = [scan for scan in opened.scans if not isinstance(scan, ScanSummary)]
        centre = _deepest_region(channel, summary, size * pixel_size / 2)
        if centre and len(logs) == len(opened.scans):
            scales = channel.weight_fractions.group_scales()
            groups = {name: (number, scale) for number, (name, scale) in enumerate(scales.items())}
            real = patches.scan_patch(logs, summary.frame, centre, groups, size, pixel_size)
            if real.count >= _MIN_FILLING * size**2 and not opened.has_schedule:
                return real
            if len(real.x):
                passes = patches.binned_rasters(real.group, real.beta, real.weight)
                origin = f"the angles in {patches.describe_region(centre)}, whose own samples are too sparse to map"
    if len(passes) * size**2 > _MAX_GRID_SAMPLES:
        largest = int(np.sqrt(_MAX_GRID_SAMPLES / len(passes)))
        cause = f"{len(passes)} rasters of this patch are too many samples."
        raise InputError(f"{cause} Give --patch {largest}, or fewer detectors.", "patch")
    has_pixel = channel.pixel_window.pixel is not None
    return patches.grid_patch(size, pixel_size, passes, spread=has_pixel, description=f"a grid made from {origin}")
