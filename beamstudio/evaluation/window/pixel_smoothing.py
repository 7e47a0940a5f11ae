"""The best that is known of how a channel's pixels smooth the sky, for the error budget to compare the export with."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array, look_up
from ...core.multipoles import lagrange_interpolate, wavenumber
from ...core.units import FWHM_PER_SIGMA
from ...formalism import bounds
from ...formalism.added_power import CentroidCorrelation
from ...formalism.mixture import WeightFractions, sample_beams
from ...formalism.pixel_shapes import DIRECTIONS, PixelShapes, whole_sphere
from ...formalism.pixel_window import PixelWindow
from ...scan.pixel import Pixel
from ..cache import slow_stage, stage
from ..inputs.detectors import Detectors
from .channel import Channel, Survey
from .pixel_window import has_offsets_in, hits_pixel_window
from .summary_centroids import summary_centroids
from .weighted_pixels import MIN_PIXELS, WeightedPixels, if_ready, survey_offsets, true_samples, weighted_pixels

BEAM_EXTENT = 5
"""In units of 1/σ: the multipole at which a Gaussian's B² is 1e-11."""
_NODES, _STENCIL = 24, 4
"""The cross term grows smoothly, as ℓ⁴ at first, so cubics through this many multipoles follow it."""
_MAX_M_COUNT = 13
"""Beam modes in the cross term. With these, the beam's power has harmonics to 24, half of what `DIRECTIONS` allow."""


@dataclass(frozen=True)
class PixelSmoothing:
    """A channel's pixels as they really are.

    Attributes
    ----------
    pixels, shapes
        The weighted pixels, if the scan has positions; and their shapes, or else those that the export assumes.
    evenly_filled, window
        Π² of these pixels as top hats, and with the samples' true offsets as far as they are known.
    centroids
        The scatter of the samples' centroids, if it is known.
    is_surveyed
        Whether that comes from the samples themselves, and not from a summary's hits.
    """

    pixels: WeightedPixels | None
    shapes: PixelShapes
    evenly_filled: PixelWindow
    window: PixelWindow
    centroids: CentroidCorrelation | None = None
    is_surveyed: bool = False


@lru_cache(maxsize=8)
def _assumed_shapes(pixel: Pixel, cos_dec: float) -> PixelShapes:
    return whole_sphere(pixel) if pixel.nside else PixelShapes.rectangle(pixel.size, cos_dec)


def pixel_smoothing(channel: Channel) -> PixelSmoothing:
    """The channel must have a pixel."""
    study, summary, exported = channel.study, channel.summary, channel.pixel_window
    assert exported.pixel
    is_sparse = channel.survey.neighbours is None and study.angles is None
    pixels = weighted_pixels(study, summary, channel.scan_weight_fractions, is_sparse=is_sparse)
    own_shapes = pixels.shapes if pixels else None
    shapes = own_shapes or _assumed_shapes(exported.pixel, exported.cos_dec)
    even = PixelWindow(exported.pixel, "footprint", exported.cos_dec, shapes=own_shapes)
    window = exported if exported.source == "hits" else even
    if channel.survey.shifts:
        window = channel.survey.shifts.weighted
    # In x and y, offsets are measured in squares, whatever the pixel.
    has_true_grid = pixels and (pixels.shapes_vary or (shapes.variance == 1 / 6).all())
    if not (pixels and summary and has_true_grid):
        return PixelSmoothing(pixels, shapes, even, window)
    # A cell that is coarser than the pixels may hold many of them, though no more than it has samples.
    pixels_per_cell = max(pixels.layout.cell.size / exported.pixel.size, 1) ** 2
    if min(len(pixels.hits) * pixels_per_cell, pixels.samples) < MIN_PIXELS:
        return PixelSmoothing(pixels, shapes, even, window)

    sources = true_samples(study)
    survey = if_ready(survey_offsets.or_earlier, sources, pixels) if sources else None
    is_stored = has_offsets_in(summary, exported.pixel)
    if survey and (survey.is_complete or not is_stored):
        window = replace(even, source="hits", offsets=survey.offsets, stacked_shapes=survey.shapes)
    elif is_stored and exported.source != "hits":
        window = if_ready(hits_pixel_window, study, summary, channel.scan_weight_fractions, pixels, even, False) or even
    if survey:
        return PixelSmoothing(pixels, shapes, even, window, survey.centroids, is_surveyed=True)
    centroids = summary_centroids.or_none(pixels, shapes) if is_stored and not sources else None
    return PixelSmoothing(pixels, shapes, even, window, centroids)


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """How a channel's beam and its pixels depend on the direction φ of the wave vector, at a few multipoles.

    Attributes
    ----------
    ell
        Evenly spaced multipoles from 0.
    beam
        The beam's power in the `DIRECTIONS`, over its mean, with shape (ℓ, φ).
    local, average
        The cross term ⟨B² Π²⟩/(⟨B²⟩⟨Π²⟩), with means over φ and the map; and the same for the average beam and pixel,
        which is what the joint window includes.
    """

    ell: Array
    beam: Array
    local: Array
    average: Array

    def at(self, values: Array, ell: Array) -> Array:
        """One of the attributes, interpolated to other multipoles. It is held constant beyond the last."""
        return lagrange_interpolate(values, np.minimum(ell, self.ell[-1]) / self.ell[1], _STENCIL)


@slow_stage
def _beams_at_nodes(detectors: Detectors) -> tuple[Array, list[Array]]:
    sigma = min(response.measured.fit.minor for response in detectors.responses) / FWHM_PER_SIGMA
    ell = np.linspace(0, min(detectors.ell_limit, BEAM_EXTENT / sigma), _NODES)
    harmonics = sample_beams(detectors.responses, wavenumber(ell)).harmonics
    low_modes = {id(modes): modes[:_MAX_M_COUNT] for modes in harmonics}
    return ell, [low_modes[id(modes)] for modes in harmonics]


@stage
def _cell_moments(pixels: WeightedPixels, m_count: int) -> Array:
    """S_g,m(p)/hits(p) in the sampled cells, with shape (m, group, cell). Modes that the cells lack are 0."""
    rows, groups = pixels.sampled_cells, list(pixels.summary.totals)
    moments = np.zeros((m_count, len(groups), len(rows)), complex)
    for number, name in enumerate(groups):
        if len((cells := pixels.summary.cells[name]).index):
            positions, is_observed = look_up(cells.index, pixels.layout.index[rows])
            sums = cells.sums[positions, :m_count].T * is_observed
            moments[: len(sums), number] = sums
    return np.asarray(moments / pixels.hits[rows])


def _power_on_rings(modes: Array) -> Array:
    """|B̃(k, φ)|² in the `DIRECTIONS`. Takes modes of shape (m, ℓ, beam), and returns (ℓ, φ, beam)."""
    both_signs = azimuthal.with_negative_m(modes.reshape(len(modes), -1))
    rings = np.exp(1j * np.outer(DIRECTIONS, np.arange(1 - len(modes), len(modes)))) @ both_signs
    return np.asarray((rings.real**2 + rings.imag**2).reshape(-1, *modes.shape[1:]).swapaxes(0, 1))


@stage
def _pixel_power(shapes: PixelShapes, window: PixelWindow, last_ell: float) -> Array:
    """Π² in the `DIRECTIONS`, with shape (ℓ, φ, pixel): each top hat's, plus the change that the true offsets make."""
    k = wavenumber(np.linspace(0, last_ell, _NODES))
    power = shapes.on_rings(k) ** 2
    if window.offsets:
        harmonics = window.offsets(k)[:, 0]
        order = np.arange(harmonics.shape[1]) - harmonics.shape[1] // 2
        stacked = np.abs(harmonics @ np.exp(1j * np.outer(order, DIRECTIONS))) ** 2
        change = stacked - (window.stacked_shapes or shapes).on_rings(k).mean(axis=2) ** 2
        power += np.where(k[:, None] <= window.offsets.max_wavenumber, change, 0)[..., None]
    return np.asarray(np.maximum(power, 0))


def _cross_term(beam: Array, pixel: Array) -> Array:
    apart = beam.mean(axis=(1, 2)) * pixel.mean(axis=(1, 2))
    return np.asarray(np.divide((beam * pixel).mean(axis=(1, 2)), apart, out=np.ones(len(apart)), where=apart > 0))


@stage
def _group_modes(detectors: Detectors, weight_fractions: WeightFractions) -> Array:
    return weight_fractions.sum_by_group(_beams_at_nodes(detectors)[1])


@stage
def anisotropy(survey: Survey, pixels: WeightedPixels | None, shapes: PixelShapes, window: PixelWindow) -> Anisotropy:
    """With a local window, each sampled cell has its own beam and its own pixel. Otherwise the average beam is used.

    If the orientations are not known, `local` is for the fixed orientation that makes it furthest from 1.
    """
    ell, group_modes = _beams_at_nodes(survey.detectors)[0], _group_modes(survey.detectors, survey.weight_fractions)
    m_count, pixel = group_modes.shape[1], _pixel_power(shapes, window, float(ell[-1]))
    beam = average = _power_on_rings(bounds.average_beam(group_modes, survey.orientations.moments(m_count))[..., None])
    if pixels and survey.neighbours and pixels.summary is survey.orientations.summary:
        beam = _power_on_rings(group_modes.transpose(1, 2, 0) @ _cell_moments(pixels, m_count))
    local = _cross_term(beam, pixel)
    if not survey.orientations.known:
        mean_pixel = pixel.mean(axis=2, keepdims=True)
        rotated = np.array([_cross_term(np.roll(beam, step, axis=1), mean_pixel) for step in range(len(DIRECTIONS))])
        local = rotated[np.abs(rotated[:, _NODES // 2] - 1).argmax()]
    by_direction = beam.mean(axis=2)
    mean = by_direction.mean(axis=1, keepdims=True)
    relative = np.divide(by_direction, mean, out=np.ones_like(by_direction), where=mean > 0)
    return Anisotropy(ell, relative, local, _cross_term(average, pixel))
