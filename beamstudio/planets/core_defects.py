"""Defects of a map's main lobe: blank pixels that were interpolated, exact zeros, and a peak that was clipped flat.

Each is sized by doing the same damage to a Gaussian like the beam, and transforming the difference.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..beam.gaussian import Gaussian
from ..core.arrays import Array
from ..core.multipoles import multipole
from ..core.notes import ErrorCurves, Note, Remedy, by_kind
from ..core.units import percent
from .blanks import interpolate_holes
from .error_sources import CLIPPED_PEAK, INTERPOLATED_BLANKS, ZEROS
from .map_defects import box_around_centre
from .noise import last_wavenumber
from .preparation import PreparedMap
from .stored_zeros import MIN_NOISE, ZEROS_REMEDY, stored_zero_notes

_CORE_RADIUS = 2
"""In FWHM. A Gaussian has fallen to 1.5 × 10⁻⁵ there."""
_NODES, _DIRECTIONS = 36, 16
"""In k, and over half a turn. The damage lies within a FWHM or so of the centre, so its transform is smooth."""
_SHAPE_ALLOWANCE = 1.3
"""On the computed error. A judgement: the beam is not exactly Gaussian, and its fit has felt the damage too."""
_QUOTED_POWER = 0.1
"""A warning quotes the largest error at the multipoles where B² exceeds this."""
_NEGLIGIBLE_ERROR = 1e-5
_ZERO_SEARCH_LEVEL = 0.1
"""A fraction of the beam's peak, chosen by judgement. Below it, a true value may have been rounded to zero."""
_ZERO_SIGMA = 5
"""In a noisy map, a zero also counts as unobserved where the fitted beam exceeds this many times the pixel noise."""

_PLATEAU_SIGMA, _MIN_PLATEAU_DEPTH = 6, 1e-4
"""A plateau is the pixels within this many σ of the highest, the range of Gaussian noise; or within this fraction."""
_MIN_PLATEAU_PIXELS = 3
_MIN_MISSING_CURVATURE = 3
"""The flanks must imply a fall across the plateau of this many times its depth, and of `_MIN_CLIPPED_FRACTION`."""
_MIN_CLIPPED_FRACTION = 0.02
_FLANK_LEVEL = 0.3
"""Of the plateau. Above this, an aperture's main lobe is within a few percent of a Gaussian."""
_MIN_FLANK_PIXELS = 9
"""Half as many again as a Gaussian has parameters."""
_SHOULDER_DEPTH, _MIN_PLATEAU_AREA = 0.1, 1.3
"""A smooth flat top, which falls as θ⁴, has √(depth/0.1) of the area above 90% within any smaller depth of its peak.
A clipped one must have this many times more."""


def _window_errors(
    prepared: PreparedMap, fit: Gaussian, x: Array, y: Array, damage: Array
) -> tuple[ErrorCurves, float]:
    """The fractional error in B² of adding `damage` to the beam `fit` at offsets (x, y); and the size to quote."""
    k = np.linspace(0, last_wavenumber(fit, prepared.image), _NODES)
    relative = damage * prepared.image.pixel_area / (fit.peak * fit.solid_angle)
    true, damaged = np.zeros(_NODES), np.zeros(_NODES)
    for direction in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        along = (x - fit.x) * np.cos(direction) + (y - fit.y) * np.sin(direction)
        # `fit.angle` is that of the major axis from +y, and `direction` is from +x.
        variance = np.dot(
            np.square(fit.sigmas), [np.sin(direction - fit.angle) ** 2, np.cos(direction - fit.angle) ** 2]
        )
        beam = np.exp(-0.5 * k**2 * variance)
        true += beam**2 / _DIRECTIONS
        damaged += np.abs(beam + np.exp(-1j * np.outer(k, along)) @ relative) ** 2 / _DIRECTIONS
    errors = damaged / damaged[0] / true - 1
    # The ℓ at which the error crosses zero depends on the beam's shape, so the bound is its running maximum.
    bound = _SHAPE_ALLOWANCE * np.maximum.accumulate(np.abs(errors))
    return ErrorCurves(multipole(k), bound[None]), float(np.abs(errors[true > _QUOTED_POWER]).max())


def _blank_notes(prepared: PreparedMap, box: tuple[slice, slice], x: Array, y: Array) -> Iterator[Note]:
    if prepared.blank is None or prepared.footprint is None:
        return
    holes, fit = prepared.blank[box] & prepared.footprint[box], prepared.fit
    if not holes.any() or holes.all():
        return
    model = fit(x, y)
    curves, size = _window_errors(prepared, fit, x[holes], y[holes], (interpolate_holes(model, holes) - model)[holes])
    if size > _NEGLIGIBLE_ERROR:
        text = f"interpolating blank pixels in the main lobe changes B² by about {percent(size)}."
        remedy = Remedy("Use a map that covers the main lobe, or stack it with others that do.")
        yield Note(INTERPOLATED_BLANKS, text, remedy, size, minor=True, curves=curves)


def _zero_notes(prepared: PreparedMap, box: tuple[slice, slice], x: Array, y: Array) -> Iterator[Note]:
    """Exact zeros, which map makers often write for unobserved pixels. A noise-free model may really be zero."""
    fit, zeros = prepared.fit, prepared.image.values[box] == 0
    if not zeros.any():
        return
    model, is_noisy = fit(x, y), prepared.pixel_noise > MIN_NOISE * fit.peak
    zeros &= model > min(_ZERO_SEARCH_LEVEL * fit.peak, _ZERO_SIGMA * prepared.pixel_noise if is_noisy else np.inf)
    if not zeros.any():
        return
    text = f"the main lobe has exact zeros ({zeros.sum():,})."
    if not is_noisy:
        yield Note(ZEROS, text, ZEROS_REMEDY)
        return
    curves, size = _window_errors(prepared, fit, x[zeros], y[zeros], -model[zeros])
    is_minor = not np.any(model[zeros] > _ZERO_SEARCH_LEVEL * fit.peak)
    text += f" They change B² by about {percent(size)}."
    yield Note(ZEROS, text, ZEROS_REMEDY, size, minor=is_minor, curves=curves)


def _clipped_peak_notes(prepared: PreparedMap, box: tuple[slice, slice], x: Array, y: Array) -> Iterator[Note]:
    """A plateau at the peak, whose flanks rise steeply to its edge. A Gaussian through them gives what was lost."""
    fit, values = prepared.fit, prepared.image.values[box]
    # Most maps have no plateau whatever their background is, and finding the background is the slow part.
    largest_depth = max(_PLATEAU_SIGMA * prepared.pixel_noise, _MIN_PLATEAU_DEPTH * float(np.ptp(values)))
    if np.count_nonzero(values >= values.max() - largest_depth) < _MIN_PLATEAU_PIXELS:
        return
    model = fit(x, y)
    values = values - np.median(values[model <= np.median(model)])
    top = float(values.max())
    depth = max(_PLATEAU_SIGMA * prepared.pixel_noise, _MIN_PLATEAU_DEPTH * top)
    plateau, shoulder = values > top - depth, values > (1 - _SHOULDER_DEPTH) * top
    flank = ~plateau & (values > _FLANK_LEVEL * top)
    if plateau.sum() < _MIN_PLATEAU_PIXELS or flank.sum() < _MIN_FLANK_PIXELS:
        return
    if plateau.sum() < _MIN_PLATEAU_AREA * np.sqrt(depth / top / _SHOULDER_DEPTH) * shoulder.sum():
        return
    u, v = (x - fit.x) / fit.major, (y - fit.y) / fit.major
    terms = np.stack([np.ones(u.shape), u, v, u * u, u * v, v * v], axis=-1)
    weight = values[flank]
    coefficients = np.linalg.lstsq(terms[flank] * weight[:, None], np.log(values[flank]) * weight, rcond=None)[0]
    unclipped, level = np.exp(terms[plateau] @ coefficients), float(np.median(values[plateau]))
    if np.ptp(unclipped) < max(_MIN_MISSING_CURVATURE * depth, _MIN_CLIPPED_FRACTION * top):
        return
    peak = max(float(unclipped.max()), fit.peak)
    # The fit to the clipped map is too wide. With the lost flux restored, its solid angle follows from the true peak.
    lost = float(np.sum(unclipped - level)) * prepared.image.pixel_area
    narrowing = np.sqrt((fit.peak * fit.solid_angle + lost) / (peak * fit.solid_angle))
    restored = replace(fit, peak=peak, major=fit.major * narrowing, minor=fit.minor * narrowing)
    curves, size = _window_errors(prepared, restored, x[plateau], y[plateau], level - unclipped)
    text = (
        f"the peak is flat across {plateau.sum():,} pixels, at {percent(level / peak)} of the height that its flanks "
        f"imply. If the detector saturated, B² is wrong by about {percent(size)}."
    )
    yield Note(CLIPPED_PEAK, text, Remedy("Use a map of a fainter source."), size, minor=True, curves=curves)


def core_notes(prepared: PreparedMap) -> list[Note]:
    """Warnings of interpolated pixels, zeros and a clipped peak, each with its error at every multipole."""
    image = prepared.image
    box = box_around_centre(image, prepared.fit, _CORE_RADIUS * prepared.fit.major)
    rows, columns = (np.arange(length)[part] for length, part in zip(image.values.shape, box, strict=True))
    if not (len(rows) and len(columns)):
        return []
    x, y = np.broadcast_arrays(*image.offsets(columns, rows[:, None]))
    notes = [note for find in (_blank_notes, _zero_notes, _clipped_peak_notes) for note in find(prepared, box, x, y)]
    return notes + stored_zero_notes(prepared)


def stacked_core_notes(notes_by_map: Sequence[Sequence[Note]], weight_fractions: Array) -> list[Note]:
    """The `core_notes` of a stack, from those of its maps. Resampling hides these defects in the mean itself."""
    weighted = [
        replace(note, size=fraction * note.size, curves=ErrorCurves(note.curves.ell, fraction * note.curves.errors))
        for notes, fraction in zip(notes_by_map, weight_fractions, strict=True)
        for note in notes
        if fraction and note.size and note.curves
    ]
    combined = []
    for group in by_kind(weighted):
        curves, size = [note.curves for note in group if note.curves], sum(note.size or 0 for note in group)
        total = ErrorCurves(curves[0].ell, np.sum([each(curves[0].ell) for each in curves], axis=0)[None])
        text = f"{group[0].kind}, in {len(group)} of the stack's maps, may change B² by {percent(size)}."
        combined.append(replace(group[0], text=text, size=float(size), curves=total))
    return combined
