"""What the Beam and Scan pages show, as plain arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..beam import azimuthal
from ..beam.image import Image
from ..core import progress
from ..core.arrays import Array
from ..core.frames import SYSTEMS
from ..evaluation.evaluate import Evaluation
from ..evaluation.window.channel import Channel
from ..evaluation.window.neighbours import cell_weights, weighting_of
from ..formalism.orientations import UNIFORM
from ..planets import pictures
from ..planets.measurement import MeasuredBeam
from ..scan import moments
from ..scan.cell_map import CellLayout, CellMoments, cells_of
from ..scan.coverage import Canvas, canvas_of
from ..scan.grids import grid_for
from ..scan.moments import ORIENTATION_BINS

_MOST_PIXELS, _WIDTHS_SHOWN = 640, 30


@dataclass(frozen=True, eq=False)
class BeamViews:
    """`data`, `model` and their difference share one lattice, and are over the data's peak."""

    data: Image
    model: Array
    profile: tuple[Array, Array, Array]
    model_profile: Array
    wing_profile: Array | None


def _shown_part(measured: MeasuredBeam) -> Image:
    image = measured.image
    reach = int(_WIDTHS_SHOWN / 2 * measured.fit.major / np.sqrt(image.pixel_area))
    if max(image.values.shape) <= _MOST_PIXELS:
        reach = _MOST_PIXELS
    column, row = (int(at) for at in image.pixels(*measured.centre))
    top, left = max(row - reach, 0), max(column - reach, 0)
    part = image.values[top : row + reach, left : column + reach]
    stride = -(-max(part.shape) // _MOST_PIXELS)
    origin = (image.origin[0] - left) / stride, (image.origin[1] - top) / stride
    return Image(part[::stride, ::stride] / image.values.max(), image.matrix * stride, origin)


def beam_views(measured: MeasuredBeam, other: MeasuredBeam | None) -> BeamViews:
    """The model is the fitted Gaussian; or `other`, moved onto the same centre."""
    data = _shown_part(measured)
    x, y = data.grid()
    fit = replace(measured.fit, peak=measured.fit.peak / measured.image.values.max())
    if other is None:
        model = fit(x, y)
    else:
        shift = np.subtract(other.centre, measured.centre)
        model = other.image.sample(x + shift[0], y + shift[1]) / other.image.values.max()
    profile = pictures.radial_profile(measured)
    phi = np.linspace(0, np.pi, 32, endpoint=False)[:, None]
    gaussian = fit(fit.x + profile[0] * np.cos(phi), fit.y + profile[0] * np.sin(phi)).mean(axis=0)
    if not (wing := measured.wing):
        return BeamViews(data, model, profile, gaussian, None)
    radii = np.where(profile[0] > wing.ring[0] / 2, profile[0], np.nan)
    return BeamViews(
        data, model, profile, gaussian, wing.height * (wing.ring[0] / radii) ** 3 / measured.image.values.max()
    )


def gallery(plan: Channel, shown: Sequence[int], radius: float, columns: int) -> Array:
    """Each detector's picture as one tile of a mosaic, in rows from the top, with a blank line between tiles."""
    responses = [plan.detectors.responses[at] for at in shown]
    size, rows = (96 if len(responses) <= 64 else 32), -(-len(responses) // columns)
    mosaic = np.full((rows, size, columns, size), np.nan)
    for at, response in enumerate(progress.tracked("Drawing the beams", responses)):
        mosaic[rows - 1 - at // columns, 1:-1, at % columns, 1:-1] = pictures.centred(
            response.measured, radius, size - 2
        )
    return mosaic.reshape(rows * size, columns * size)


def power_fractions_by_m(evaluation: Evaluation, detector: int, m_count: int) -> Array:
    """The share of a detector's power in each |m| from 1, as [m, ℓ]."""
    assert evaluation.stack
    power = azimuthal.power_by_m(evaluation.stack.harmonics[detector][:, : len(evaluation.result.ell)])
    total = power.sum(axis=0)
    weight_fractions = np.where(total > 1e-8, power[1 : m_count + 1] / np.maximum(total, 1e-8), np.nan)
    return np.pad(weight_fractions, ((0, m_count - len(weight_fractions)), (0, 0)), constant_values=np.nan)


def rose(plan: Channel, detector: int | None = None) -> Array:
    """f(β) in bins of 5°, summing to 1: of the whole study, or of one detector."""
    study, summary = plan.study, plan.summary
    if given := plan.survey.orientations.by_hand():
        weights = moments.rose(*given)
    elif study.angles == UNIFORM:
        weights = np.ones(ORIENTATION_BINS)
    elif summary is None:
        return np.zeros(ORIENTATION_BINS)
    else:
        roses = np.array([total.rose for total in summary.totals.values()])
        weights = (
            plan.weight_fractions.of_groups @ roses
            if detector is None
            else roses[list(plan.weight_fractions.membership[detector])].sum(axis=0)
        )
    return weights / (weights.sum() or 1)


@dataclass(frozen=True, eq=False)
class CellViews:
    """Pictures of a summary's cells, by name. `system` names the sky's coordinates."""

    canvas: Canvas
    pictures: dict[str, Image]
    system: str


def _cell_views(plan: Channel, quantities: Callable[[CellLayout], dict[str, tuple[Array, Array]]]) -> CellViews | None:
    """Each quantity is a value and a weight for every cell."""
    summary = plan.summary
    if not (summary and summary.frame and any(len(part.index) for part in summary.cells.values())):
        return None
    layout = CellLayout(summary, cells_of([summary]))
    canvas, pictures = canvas_of(layout, summary.level), {}
    for name, quantity in quantities(layout).items():
        values, step, (x, y) = canvas.paint(*quantity)
        pictures[name] = Image(values, step * np.eye(2), (-x / step, -y / step))
    return CellViews(canvas, pictures, SYSTEMS.get(summary.system, ""))


def qu_conditioning_view(evaluation: Evaluation) -> CellViews | None:
    """How well each cell separates Q from U."""
    summary, polarisation = evaluation.plan.summary, evaluation.polarisation
    if not (summary and polarisation and polarisation.instrument.local):
        return None

    def quantities(layout: CellLayout) -> dict[str, tuple[Array, Array]]:
        cells = polarisation.instrument.sides[0].maker.on(layout, summary)
        return {"separation": (cells.qu_conditioning, cells.hits)}

    return _cell_views(evaluation.plan, quantities)


@dataclass(frozen=True, eq=False)
class ScanViews:
    """`offsets` is the weight across a pixel over its mean, on a square that reaches `reach`."""

    cells: CellViews | None
    offsets: Array | None
    reach: float


def scan_views(plan: Channel) -> ScanViews:
    summary, scales = plan.summary, plan.scan_weight_fractions.group_scales()
    if summary is None:
        return ScanViews(None, None, 0.0)

    def quantities(layout: CellLayout) -> dict[str, tuple[Array, Array]]:
        moments, factors = CellMoments(summary, layout), plan.scan_weight_fractions.of_groups
        hits = moments.hits(factors)
        linking, seen = (
            1 - np.abs(moments.combined(2, factors[:, None])[:, 0]) / np.where(hits > 0, hits, 1),
            1.0 * (hits > 0),
        )
        weights = cell_weights(layout, hits, weighting_of(plan.study), summary.system)
        weights = weights if plan.study.map_weight in (None, "hits") else weights / np.sqrt(layout.areas)
        return {"hits": (hits, seen), "map weight": (weights, seen), "cross-linking": (linking, hits)}

    cells = _cell_views(plan, quantities)
    if not (summary.has_offsets and summary.recipe.pixel and summary.frame):
        return ScanViews(cells, None, 0.0)
    totals = summary.totals.items()
    offsets = np.sum(
        [scales[name] * t.offset_histogram for name, t in totals if t.offset_histogram is not None], axis=0
    )
    even = np.where(offsets > 0, offsets / offsets[offsets > 0].mean(), np.nan)
    return ScanViews(cells, even, grid_for(summary.recipe.pixel, summary.frame).reach)
