"""Diagnostics for the negative residuals that a map maker's filter leaves around a bright source.

A filter on each scan line leaves a negative band along the lines through the source, which destriping can undo. A
two-dimensional high-pass filter leaves a negative ring, which cannot be undone from the map alone. Both lower the solid
angle, and so raise B². See docs/guides/planet-maps.md.
"""

from dataclasses import replace

import numpy as np

from ..beam.corrections import DESTRIPING_BASELINES
from ..core.notes import Note, Remedy
from ..core.units import percent, show_angle
from .error_sources import (
    RADIAL_FILTER_RESIDUALS,
    SCAN_FILTER_RESIDUALS,
    SMALLEST_FLUX_FRACTION,
    error_from_missing_flux,
    onset_multipole,
)
from .extended_flux import automatic_remedy
from .outskirts import Outskirts
from .projections import LINE_AXIS, RingMeans
from .regions import default_ring

_DETECTION_SIGMA = 5
"""A judgement: these tests use errors that one map knows only to about 30%, and a clean map must bring no warning."""
_ON_SOURCE_LEVEL = 0.1
"""Lines on which the beam passes this fraction of its peak carry 97% of a Gaussian's flux, and so of the residual."""
_OFF_SOURCE_LEVEL = 0.01
"""Lines with under this fraction of the central line's flux have a negligible residual, and serve as controls."""
_MIN_CONTROL_WEIGHT = 0.3
"""Of the heaviest line's. A judgement: shorter lines at the rim would understate the scatter of the controls."""
_MIN_CONTROL_LINES = 8
"""With fewer, the scatter of the controls is uncertain by more than 25%."""

_PEAK_SEARCH_FRACTION = 0.7
"""The enclosed flux must peak within this fraction of the map's radius. A judgement: it leaves room to see a fall."""
_MIN_RING_FLUX_FRACTION = 2 * SMALLEST_FLUX_FRACTION
"""A judgement: twice the usual, since choosing the peak of a noisy curve biases its later fall upwards."""
_MIN_RING_DEPTH = 3
"""In units of the correlated noise's rms. A judgement: a shallower dip could be atmosphere."""
_UNFILTERED_PHASE = 4.5
"""ℓθ above which a negative ring that is deepest at θ is taken to have dropped out of the transform.

A judgement: it is past the first zero of a disc's transform, at 3.8. tests/planets/test_planet_maps.py checks that
normalising there recovers the shape of the window to 2%.
"""


def _two_figures(ell: float) -> int:
    return max(int(float(f"{ell:.2g}")), 1)


def _band_depth(outskirts: Outskirts, lines: str) -> tuple[float, float] | None:
    """The depth of a significant negative band along the `lines`, and the fraction of the integral that it removes.

    A filter subtracts from each line an amount proportional to the source's flux on it. That template is fitted outside
    the main lobe. Its error is the scatter of the same fit when it is moved to lines that miss the source.
    """
    coarse, lobe, axis = outskirts.coarse, outskirts.main_lobe, LINE_AXIS[lines]
    template = lobe.sum(axis=axis) / lobe.sum(axis=axis).max()
    weight = coarse.weight * coarse.outside_lobe
    line_weight = weight.sum(axis=axis)
    controls = (template < _OFF_SOURCE_LEVEL) & (line_weight > _MIN_CONTROL_WEIGHT * line_weight.max())
    norm = template**2 @ line_weight
    if np.count_nonzero(controls) < _MIN_CONTROL_LINES or not norm:
        return None

    bright = lobe > _ON_SOURCE_LEVEL * outskirts.fit.peak
    on_source_lines = bright.any(axis=1, keepdims=True) | bright.any(axis=0, keepdims=True)
    values = coarse.baseline_subtracted - outskirts.edge_level
    off_source_mean = RingMeans(outskirts.radius, weight * ~on_source_lines, coarse.block_size)(values)
    line_sums = np.sum(weight * values, axis=axis)
    line_contrasts = np.sum(weight * (values - off_source_mean), axis=axis)
    # The band must lie below both the map's edge and the other lines at the same radius: take the shallower.
    depth = -max(template @ line_contrasts, template @ line_sums) / norm
    control_fits = np.convolve(line_contrasts * controls, template[template > _OFF_SOURCE_LEVEL], "same") / norm
    error = np.sqrt(np.mean(control_fits[controls] ** 2))
    missing = depth * float(np.sum(coarse.integral_kernel * np.expand_dims(template, axis))) / outskirts.total_flux
    return (depth, missing) if depth > _DETECTION_SIGMA * error and abs(missing) > SMALLEST_FLUX_FRACTION else None


def _band_note(outskirts: Outskirts, lines: str) -> Note | None:
    if not (band := _band_depth(outskirts, lines)):
        return None
    (depth, missing), regions = band, outskirts.regions
    ell = _two_figures(1 / outskirts.fit.major) if regions.destripes else 0
    if regions.destripes:
        remedy = Remedy(
            "If the map maker removed a polynomial from each line, give its order with --filter-order. Otherwise use "
            f"only ℓ over {ell}, and --normalise-at it.",
            filter_order=...,
            normalise_at=...,
        )
    else:
        ring = regions.ring or (None if regions.wing else default_ring(outskirts.map_radius))
        missing = outskirts.flux_change(replace(regions, baseline=lines, ring=ring)).value
        automatic = automatic_remedy(regions)
        remedy = Remedy(
            f"State the map maker's filter with --filter-order. {automatic.words[:-1]} if it is not known.",
            **automatic.ready,
        )
    size = error_from_missing_flux(missing)
    text = (
        f"negative filter residuals run along the {lines} through the source. Their depth is "
        f"{depth / outskirts.fit.peak:.1e} of the peak, which biases B² by {percent(size)} or more."
    )
    return Note(SCAN_FILTER_RESIDUALS, text, remedy, size, onset_multipole(outskirts.map_radius), normalise_from=ell)


def scan_filter_residuals(outskirts: Outskirts) -> tuple[str, Note] | None:
    """The lines, "rows" or "columns", that have the worse negative band through the source; and the warning of it."""
    found = [(lines, note) for lines in DESTRIPING_BASELINES if (note := _band_note(outskirts, lines))]
    return max(found, key=lambda entry: entry[1].size or 0, default=None)


def radial_filter_note(outskirts: Outskirts) -> Note | None:
    """A warning of a negative ring around the source.

    The enclosed flux of a beam that is nowhere negative can only grow with radius, so the sign is a significant fall.
    The size counts that fall, and the same depth continued under the main lobe.
    """
    coarse, block_size = outskirts.coarse, outskirts.coarse.block_size
    values, annulus = coarse.baseline_subtracted - outskirts.edge_level, coarse.ring_means.index
    apodisation = coarse.operator.apodisation * ~coarse.operator.excluded
    enclosed_flux = np.cumsum(np.bincount(annulus.ravel(), (values * apodisation).ravel()))
    peak_annulus = int(enclosed_flux[: int(_PEAK_SEARCH_FRACTION * outskirts.map_radius / block_size) + 1].argmax())
    fall = enclosed_flux[peak_annulus] - enclosed_flux[-1]
    if not fall > _MIN_RING_FLUX_FRACTION * abs(outskirts.total_flux):
        return None

    beyond_peak = apodisation * (annulus > peak_annulus)
    relative_to_edge = beyond_peak - outskirts.edge * beyond_peak.sum() / outskirts.edge.sum()
    if fall < _DETECTION_SIGMA * outskirts.estimate(relative_to_edge).error:
        return None
    profile = RingMeans(outskirts.radius, coarse.weight, block_size).profile(values)
    deepest = peak_annulus + int(profile[peak_annulus : int(outskirts.map_radius / block_size) + 2].argmin())
    depth, radius = -profile[deepest], (deepest + 0.5) * block_size
    if depth < _MIN_RING_DEPTH * coarse.correlated_rms:
        return None

    under_the_lobe = depth * np.count_nonzero(annulus <= peak_annulus)
    size = error_from_missing_flux((fall + under_the_lobe) / outskirts.total_flux)
    ell = _two_figures(_UNFILTERED_PHASE / radius)
    text = (
        f"negative residuals surround the source, as from a high-pass filter, and are deepest at "
        f"{show_angle(radius, 2)}. B² is too high by {percent(size)} or more. The map alone cannot correct that."
    )
    advice = f"Divide out the filter's transfer function; or use --normalise-at {ell}, and only the ℓ above that."
    onset = onset_multipole(outskirts.map_radius)
    return Note(RADIAL_FILTER_RESIDUALS, text, Remedy(advice, normalise_at=ell), size, onset, normalise_from=ell)
