"""What the Beam and Scan pages show, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ..beam import pictures, ring
from ..beam.image import Image
from ..beam.measured import MeasuredBeam
from ..core import progress
from ..core.arrays import Array
from ..evaluation.evaluate import Evaluation
from ..evaluation.pairing import cell_weights, weighting_of
from ..evaluation.plan import Plan
from ..formalism.orientations import UNIFORM
from ..scan import moments
from ..scan.cell_map import Layout
from ..scan.coverage import Coverage, coverage
from ..scan.grids import grid_for
from ..scan.moments import ROSE_BINS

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


def gallery(plan: Plan, radius: float, columns: int) -> Array:
    """Every detector's picture as one tile of a mosaic, in rows from the top, with a blank line between tiles."""
    responses = plan.detectors.responses
    size, rows = (96 if len(responses) <= 64 else 32), -(-len(responses) // columns)
    mosaic = np.full((rows, size, columns, size), np.nan)
    for at, response in enumerate(progress.tracked("Drawing the beams", responses)):
        mosaic[rows - 1 - at // columns, 1:-1, at % columns, 1:-1] = pictures.centred(
            response.measured, radius, size - 2
        )
    return mosaic.reshape(rows * size, columns * size)


def order_shares(evaluation: Evaluation, detector: int, orders: int) -> Array:
    """The share of a detector's power in each |m| from 1, as [m, ℓ]."""
    assert evaluation.stack
    power = ring.power_by_order(evaluation.stack.harmonics[detector][:, : len(evaluation.result.ell)])
    total = power.sum(axis=0)
    shares = np.where(total > 1e-8, power[1 : orders + 1] / np.maximum(total, 1e-8), np.nan)
    return np.pad(shares, ((0, orders - len(shares)), (0, 0)), constant_values=np.nan)


def rose(plan: Plan, detector: int | None = None) -> Array:
    """f(β) in bins of 5°, summing to 1: of the whole study, or of one detector."""
    study, summary = plan.study, plan.summary
    if given := plan.survey.orientations.by_hand():
        weights = moments.rose(*given)
    elif study.angles == UNIFORM:
        weights = np.ones(ROSE_BINS)
    elif summary is None:
        return np.zeros(ROSE_BINS)
    else:
        roses = np.array([total.rose for total in summary.totals.values()])
        weights = (
            plan.shares.of_groups @ roses
            if detector is None
            else roses[list(plan.shares.membership[detector])].sum(axis=0)
        )
    return weights / (weights.sum() or 1)


@dataclass(frozen=True, eq=False)
class ScanViews:
    """`offsets` is the weight across a pixel over its mean, on a square that reaches `reach`."""

    coverage: Coverage | None
    offsets: Array | None
    reach: float


def scan_views(plan: Plan) -> ScanViews:
    summary, scales = plan.summary, plan.log_shares.group_scales()
    if summary is None:
        return ScanViews(None, None, 0.0)

    def weigh(index: Array, hits: Array) -> Array:
        layout = Layout(summary, index)
        return cell_weights(layout, hits, weighting_of(plan.study), summary.system) / np.sqrt(layout.areas)

    seen = coverage(summary, scales, 300, None if plan.study.map_weight in (None, "hits") else weigh)
    if not (summary.has_offsets and summary.recipe.pixel and summary.frame):
        return ScanViews(seen, None, 0.0)
    offsets = np.sum(
        [scales[name] * t.offset_histogram for name, t in summary.totals.items() if t.offset_histogram is not None],
        axis=0,
    )
    return ScanViews(
        seen,
        np.where(offsets > 0, offsets / offsets[offsets > 0].mean(), np.nan),
        grid_for(summary.recipe.pixel, summary.frame).reach,
    )
