"""The pictures and curves on the app's Beam, Detectors, Scan and Polarisation pages, as plain arrays.

This module only crops, arranges and names them. The quantities are computed in the layers below.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..beam.image import Image
from ..beam.mode_fractions import asymmetric_power_fractions
from ..core import progress
from ..core.arrays import Array
from ..core.frames import SYSTEMS
from ..core.units import show_angle
from ..evaluation.evaluate import Evaluation
from ..evaluation.window.channel import Channel
from ..evaluation.window.scan_statistics import binned_orientation_distribution, cell_statistics
from ..planets import model_profiles, pictures
from ..planets.measurement import MeasuredBeam
from ..planets.wing_report import KeptFeature
from ..scan.cell_map import CellLayout, observed_cell_index
from ..scan.coverage import Canvas, canvas_of
from ..scan.grids import grid_for
from ..scan.offset_density import offset_density
from ..scan.summary import ScanSummary

_MAX_IMAGE_PIXELS = 640
"""The longest side of a beam map as it is drawn: about a plot's size on a screen. More would only slow redrawing."""
_CROP_WIDTH_IN_FWHM = 30
"""A larger map is first cropped to this many major FWHM. A judgement: more shows further wings, but a coarser core."""
_MAX_LARGE_TILES = 64
"""A mosaic of up to 8 × 8 beams has large tiles. Beyond that, each is too small on a screen to need them."""
_LARGE_TILE_PIXELS = 96
"""The side of a tile, such that eight of them about fill a plot."""
_SMALL_TILE_PIXELS = 32
"""The side of a tile in a larger mosaic. A judgement: it still shows ellipticity, at a ninth of the cost."""
_FEATURE_COLOURS = ("#12b886", "#e64980", "#1c9ed6", "#94b81e")
"""For the brightest kept features. Each shows on the dark map, and on a profile in either theme."""
_OTHER_FEATURES_COLOUR = "#909aa6"
"""Fainter features share this colour and one legend entry, since more entries would crowd the plots."""


class FeatureView(NamedTuple):
    """A sidelobe that the wing model keeps. Angles are in radians.

    Attributes
    ----------
    label
        Its legend entry, with its fraction of the solid angle. It is empty if an earlier entry covers it.
    radii
        Its nearest and furthest distance from the beam's centre.
    circles
        Its outline, as (x, y, radius) in the map's offsets: two circles for a ring, and one for a compact feature.
    """

    label: str
    colour: str
    radii: tuple[float, float]
    circles: list[tuple[float, float, float]]


def _outline(feature: KeptFeature, x: float, y: float) -> list[tuple[float, float, float]]:
    """The circles that bound a feature of a beam whose fitted centre is at (x, y)."""
    if feature.is_ring:
        return [(x, y, radius) for radius in feature.radii]
    return [(x + part.x, y + part.y, part.half_width + part.edge) for part in feature.parts]


def _place(feature: KeptFeature) -> str:
    """Where a feature is, in few enough characters for a legend."""
    (inner, outer), first = feature.radii, feature.parts[0]
    if not feature.is_ring:
        return f"spot at {show_angle(math.hypot(first.x, first.y), 2)}"
    if len(feature.parts) == 1 and first.is_peak:
        return f"ring at {show_angle(first.radius, 2)}"
    return f"{show_angle(inner, 2)} to {show_angle(outer, 2)}"


def feature_views(measured: MeasuredBeam) -> list[FeatureView]:
    """The features that a beam's wing model keeps, brightest first."""
    features, views = measured.wing_report.features if measured.wing_report else (), []
    others = features[len(_FEATURE_COLOURS) :]
    for index, feature in enumerate(features):
        if index < len(_FEATURE_COLOURS):
            label, colour = f"{_place(feature)}: {feature.flux_fraction:+.2%}", _FEATURE_COLOURS[index]
        else:
            total = sum(other.flux_fraction for other in others)
            label, colour = f"{len(others)} more: {total:+.2%}" if feature is others[0] else "", _OTHER_FEATURES_COLOUR
        circles = _outline(feature, measured.fit.x, measured.fit.y)
        views.append(FeatureView(label.replace("-", "−"), colour, feature.radii, circles))
    return views


@dataclass(frozen=True, eq=False)
class BeamViews:
    """What the Beam page shows of one beam. Values are relative to the map's peak, and angles are in radians.

    Attributes
    ----------
    data
        The beam map, cropped and thinned for the screen.
    model
        The fitted Gaussian, or the beam that it is compared with, on the pixels of `data`.
    profile
        Radii, with the mean and the standard deviation in azimuth of the map at each.
    model_profile
        The azimuthal mean of the fitted Gaussian at those radii.
    wing_profile
        The fitted 1/θ³ wing at those radii, if there is one.
    features, feature_extent
        The sidelobes that the wing model keeps, and the radius that they extend to. `data` and `profile` cover them.
    """

    data: Image
    model: Array
    profile: tuple[Array, Array, Array]
    model_profile: Array
    wing_profile: Array | None
    features: list[FeatureView]
    feature_extent: float


def _crop_for_display(measured: MeasuredBeam, min_extent: float) -> Image:
    """The map out to at least `min_extent`, divided by its peak, with at most `_MAX_IMAGE_PIXELS` on a side."""
    image = measured.image
    if max(image.values.shape) <= _MAX_IMAGE_PIXELS:
        half_width = _MAX_IMAGE_PIXELS
    else:
        half_width = int(max(_CROP_WIDTH_IN_FWHM / 2 * measured.fit.major, min_extent) / np.sqrt(image.pixel_area))
    column, row = (int(coordinate) for coordinate in image.pixels(*measured.centre))
    first_row, first_column = max(row - half_width, 0), max(column - half_width, 0)
    cropped = image.values[first_row : row + half_width, first_column : column + half_width]
    stride = math.ceil(max(cropped.shape) / _MAX_IMAGE_PIXELS)
    origin = (image.origin[0] - first_column) / stride, (image.origin[1] - first_row) / stride
    return Image(cropped[::stride, ::stride] / image.values.max(), image.matrix * stride, origin)


def beam_views(measured: MeasuredBeam, other: MeasuredBeam | None) -> BeamViews:
    """The views of a beam. Its `model` is the fitted Gaussian or, if given, the `other` beam at the same centre."""
    features = feature_views(measured)
    extent = max((feature.radii[1] for feature in features), default=0.0)
    data = _crop_for_display(measured, extent)
    x, y = data.grid()
    if other is None:
        model = model_profiles.normalised_fit(measured)(x, y)
    else:
        model = model_profiles.recentred_beam(other, measured.centre, x, y)
    profile = pictures.radial_profile(measured, extent)
    radii = profile[0]
    gaussian, wing = model_profiles.gaussian_profile(measured, radii), model_profiles.wing_profile(measured, radii)
    return BeamViews(data, model, profile, gaussian, wing, features, extent)


def beam_mosaic(channel: Channel, detectors: Sequence[int], radius: float, columns: int) -> Array:
    """A mosaic of beams, each divided by its peak, in a tile with a border of NaN.

    Parameters
    ----------
    detectors
        The indices of the detectors to show, in reading order.
    radius
        Half the width of each beam's picture, in radians.
    columns
        The number of tiles in a row.

    Returns
    -------
    An image with axes (y, x). Its first row is at the bottom.
    """
    responses = [channel.detectors.responses[index] for index in detectors]
    tile_size = _LARGE_TILE_PIXELS if len(responses) <= _MAX_LARGE_TILES else _SMALL_TILE_PIXELS
    rows = math.ceil(len(responses) / columns)
    mosaic = np.full((rows, tile_size, columns, tile_size), np.nan)
    for index, response in enumerate(progress.track("Drawing the beams", responses)):
        row_from_top, column = divmod(index, columns)
        mosaic[rows - 1 - row_from_top, 1:-1, column, 1:-1] = pictures.centred_picture(
            response.measured, radius, tile_size - 2
        )
    return mosaic.reshape(rows * tile_size, columns * tile_size)


def power_fractions_by_m(evaluation: Evaluation, detector: int, m_max: int) -> Array:
    """The fraction of one detector's power in the modes ±m, for m = 1 to `m_max`, with shape (m, ℓ)."""
    assert evaluation.sampled_beams
    beam_modes = evaluation.sampled_beams.harmonics[detector][:, : len(evaluation.result.ell)]
    return asymmetric_power_fractions(beam_modes, m_max)


def orientation_distribution_view(channel: Channel, detector: int | None = None) -> Array:
    """The orientation distribution f(β) in bins of 5°, summing to 1: of the whole channel, or of one detector."""
    return binned_orientation_distribution(channel, detector)


@dataclass(frozen=True, eq=False)
class CellViews:
    """Maps of quantities in a scan's cells.

    Attributes
    ----------
    canvas
        The projection that they share.
    pictures
        Each map, by the name that the app asks for.
    system
        The name of the coordinate system, such as "galactic". It is empty if unknown.
    """

    canvas: Canvas
    pictures: dict[str, Image]
    system: str


def _cell_layout(summary: ScanSummary) -> CellLayout | None:
    """The cells that a scan covers, or None if it has no positions or no cells."""
    if not (summary.frame and any(len(cells.index) for cells in summary.cells.values())):
        return None
    return CellLayout(summary, observed_cell_index([summary]))


def _paint_cells(summary: ScanSummary, layout: CellLayout, quantities: dict[str, tuple[Array, Array]]) -> CellViews:
    """Each quantity is a value and a weight for every cell. A picture's pixel is the weighted mean of its cells."""
    canvas, images = canvas_of(layout, summary.level), {}
    for name, (values, weights) in quantities.items():
        picture, step, (x, y) = canvas.paint(values, weights)
        images[name] = Image(picture, step * np.eye(2), (-x / step, -y / step))
    return CellViews(canvas, images, SYSTEMS.get(summary.system, ""))


def qu_conditioning_view(evaluation: Evaluation) -> CellViews | None:
    """A map of the Q/U conditioning, or None unless the study is polarised and is evaluated cell by cell."""
    from ..evaluation.polarised.conditioning import qu_conditioning_by_cell

    summary, polarisation = evaluation.channel.summary, evaluation.polarisation
    if not (summary and polarisation and polarisation.instrument.local and (layout := _cell_layout(summary))):
        return None
    return _paint_cells(summary, layout, {"separation": qu_conditioning_by_cell(polarisation, summary, layout)})


@dataclass(frozen=True, eq=False)
class ScanViews:
    """The maps on the Scan page. Each is None if the scan lacks what it needs.

    Attributes
    ----------
    cells
        The maps "hits", "map weight" and "cross-linking".
    offsets
        The samples' weight against their offset within a pixel, relative to its mean, as a square image.
    offset_half_width
        Half the width of that image, in radians.
    """

    cells: CellViews | None
    offsets: Array | None
    offset_half_width: float


def _coverage_views(channel: Channel, summary: ScanSummary) -> CellViews | None:
    if not (layout := _cell_layout(summary)):
        return None
    statistics = cell_statistics(channel, layout)
    is_observed = (statistics.hits > 0).astype(float)
    quantities = {
        "hits": (statistics.hits, is_observed),
        "map weight": (statistics.map_weight, is_observed),
        "cross-linking": (statistics.cross_linking, statistics.hits),
    }
    return _paint_cells(summary, layout, quantities)


def scan_views(channel: Channel) -> ScanViews:
    """The maps of a channel's scan: its coverage of the sky, and of the inside of a pixel."""
    summary = channel.summary
    if summary is None:
        return ScanViews(None, None, 0.0)
    cells = _coverage_views(channel, summary)
    if not (summary.has_offsets and summary.recipe.pixel and summary.frame):
        return ScanViews(cells, None, 0.0)
    density = offset_density(summary, channel.scan_weight_fractions.group_scales())
    return ScanViews(cells, density, grid_for(summary.recipe.pixel, summary.frame).max_offset)
