"""Systematic errors from the map's pixels: of the model of Π², of its product with B², and of the power that they add.

If the export leaves out the pixel window, only the cross term with the beam is its error. The others are then given no
size, but keep their warnings, since the pipeline's own pixel window has the same faults.

The sizes are cached stages, apart from the warnings, so that a change of ε or of the tolerance does not recompute them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import percent
from ...formalism import added_power
from ...formalism.added_power import AliasKernel, CentroidCorrelation
from ...formalism.pixel_shapes import DIRECTIONS, PixelShapes
from ...formalism.pixel_window import PixelWindow
from ...formalism.relative_errors import UNBOUNDED, worst_case_error
from ...formats.spectrum import default_spectra
from ..cache import stage
from ..inputs.scans import opened_scans
from ..result import TINY, VISIBLE_POWER, Result
from ..window.channel import Channel, per_channel
from ..window.channel_pair import ChannelPair
from ..window.pixel_smoothing import BEAM_EXTENT, Anisotropy, PixelSmoothing, anisotropy, pixel_smoothing
from ..window.pixel_window import has_offsets_in
from ..window.weighted_pixels import if_ready, true_samples
from .records import Category, Evidence, SystematicError

PIXEL_SHAPES = ErrorSource("the shapes of the pixels in this field")
UNEVEN_FILLING = ErrorSource("the samples' uneven filling of the pixels")
CROSS_TERM = ErrorSource("the beam's and the pixels' joint asymmetry")
CENTROID_SCATTER = ErrorSource("power from samples that are off centre in their pixels")
ALIASING = ErrorSource("the pixels' aliasing of the sky")

_WHITE_ABOVE = 3500
"""The sky is the lensed CMB up to here, where point sources are about as bright. Above, its C_ℓ stays constant."""
_NODES = 192
"""Multipoles in the sums for the added power. They are spaced quadratically, to resolve the acoustic peaks."""
_HALF_POWER = 0.5
"""Added power passes any tolerance once the beam has removed enough of the sky, however good the map. So it is always
counted, but brings a warning only if it does so while B² is above this."""


def _error(result: Result, source: ErrorSource, size: Array, remedy: Remedy, cause: str) -> SystematicError:
    """An error of the window, with a warning that starts with `cause` if it matters where there is signal."""
    is_counted = result.includes_pixel or source is CROSS_TERM
    notable, warnings = np.where(result.has_signal, size, 0), []
    if cause and (start := result.last_within_tolerance(notable)) is not None:
        largest = float(notable.max())
        text = f"{cause} by more than the tolerance above ℓ = {start}, and by up to {percent(largest)}."
        warnings.append(_note(source, text, remedy, largest if is_counted else 0, start))
    return SystematicError(source.name, Category.SCAN, size if is_counted else 0 * size, remedy, tuple(warnings))


def _note(source: ErrorSource, text: str, remedy: Remedy, size: float, start: int) -> Note:
    if not size:
        text += " The export has no pixel window, so its accuracy limit does not count that."
    return Note(source, text, remedy, size, start)


def _of_pair(curves: Sequence[Array]) -> Array:
    """Π^a Π^b, from each channel's Π²."""
    return np.asarray(np.sqrt(np.abs(curves[0] * curves[-1])))


def _has_offsets(channel: Channel) -> bool:
    """Whether the samples' offsets in the map's pixels are at hand, or could be read."""
    return bool(true_samples(channel.study)) or has_offsets_in(channel.summary, channel.pixel_window.pixel)


def _use_hits(pair: ChannelPair, result: Result) -> Remedy:
    if result.method.includes_pixel_window or result.pixel_source in ("hits", "footprint"):
        if not true_samples(pair.first.study):
            return Remedy("Give the scan logs themselves, and --map-weight.")
        return Remedy("Give the estimator's weights as a map, with --map-weight MASK.", map_weight=...)
    summary = pair.first.summary
    if summary and summary.recipe.pixel and summary.has_offsets and not _has_offsets(pair.first):
        return Remedy("Reduce the scan logs again for this pixel, and use --pixel-window hits.")
    words = "Use --pixel-window hits" + (", in both studies." if pair.second.name else ".")
    if not result.includes_pixel:
        words += " Then do not apply your pipeline's own pixel window."
    return Remedy(words, pixel_window="hits")


class _ModelErrors(NamedTuple):
    """The pair's true Π², and the errors of the exported one that come from the pixels' shapes and their filling."""

    true_pixel2: Array
    of_shapes: Array
    of_filling: Array


@stage
def _model_sizes(windows: tuple[tuple[PixelWindow, ...], ...], step: int, count: int) -> _ModelErrors:
    """The exported Π² against the footprint's top hat, and that against the true one.

    The two are not allowed to cancel, since a scan log may be only a thinned copy of the map's samples. `windows` has
    those three for each channel. They are compared at `count` multipoles that are `step` apart.
    """
    k = wavenumber(step * np.arange(count))
    curves = {window: window(k) for window in {window for by_channel in windows for window in by_channel}}
    used, even, true = (_of_pair([curves[window] for window in by_channel]) for by_channel in windows)
    return _ModelErrors(true, worst_case_error(used, even), worst_case_error(even, true))


def _model_errors(evidence: Evidence, sizes: _ModelErrors) -> Iterator[SystematicError]:
    pair, result = evidence.pair, evidence.result
    remedy = _use_hits(pair, result)
    subject = "the pixel window" if result.includes_pixel else "the standard pixel window"
    if result.pixel and result.pixel.nside:
        cause = "HEALPix pixels vary in shape, and those of this field, in the scan's coordinates, are not average."
    else:
        cause = "CAR pixels narrow with declination, and the one that is used does not represent this field."
    yield _error(result, PIXEL_SHAPES, sizes.of_shapes, remedy, f"{cause} So {subject} is off")
    cause = f"the samples do not fill the pixels as {subject} assumes. It is off"
    yield _error(result, UNEVEN_FILLING, sizes.of_filling, remedy, cause)


@stage
def _cross_terms(anisotropies: tuple[Anisotropy, ...], is_joint: bool, step: int, count: int) -> tuple[Array, ...]:
    """The pair's true cross term, the one that the joint window includes, and the error of the export."""
    ell = step * np.arange(count)
    by_channel = [each.at(np.column_stack([each.local, each.average]), ell) for each in anisotropies]
    true, joint = _of_pair(by_channel).T
    return true, joint, worst_case_error(joint if is_joint else np.ones_like(true), true)


def _cross_term(evidence: Evidence, anisotropies: tuple[Anisotropy, ...]) -> SystematicError:
    """B² and Π² are each averaged over direction, but the map is smoothed by the average of their product."""
    pair, result, channel = evidence.pair, evidence.result, evidence.pair.first
    is_joint = result.method.includes_pixel_window
    true, joint, size = _cross_terms(anisotropies, is_joint, int(result.ell[1]), len(result.ell))
    summary, study = channel.summary, channel.study
    can_be_joint = pair.is_auto and not (is_joint or study.polarised)
    remedy = Remedy("Smaller or squarer pixels reduce it.", pixel=...)
    if not pair.has_orientations:
        return _error(result, CROSS_TERM, size, Remedy("Give --scan or --angles.", angles=...), "")
    if can_be_joint and study.angles is None and summary and summary.frame and true_samples(study):
        # The joint window is that of the average beam, so it may lose more than it gains.
        local, average = (result.pair_curves.get(name, result.columns["b2_eff"]) for name in ("b2_local", "b2_average"))
        left = np.minimum(worst_case_error(average * joint, local * true), 1)[result.has_signal].sum()
        if len(summary.totals) <= limits.JOINT_DETECTORS and left < size[result.has_signal].sum():
            remedy = Remedy("Use --method joint.", method="joint")
            if not result.includes_pixel:
                remedy = Remedy("Use --method joint, with its pixel window.", method="joint", pixel_window="hits")
    elif can_be_joint:
        remedy = Remedy("Give a scan log with positions and use --method joint, or use smaller pixels.")
    cause = "both the beam and the pixels are asymmetric, so their windows do not simply multiply. The product is off"
    return _error(result, CROSS_TERM, size, remedy, cause)


def _nodes(last_ell: float) -> Array:
    return last_ell * np.linspace(0, 1, _NODES) ** 2


def _sky(ell: Array) -> Array:
    return default_spectra().at("tt", np.minimum(ell, _WHITE_ABOVE))


@stage
def _alias_kernel(shapes: PixelShapes, last_ell: float) -> AliasKernel:
    return added_power.alias_kernel(shapes, wavenumber(_nodes(last_ell)))


@stage
def _centroid_kernel(centroids: CentroidCorrelation, last_ell: float) -> Array:
    return added_power.centroid_kernel(centroids, wavenumber(_nodes(last_ell)))


def _added_error(result: Result, source: ErrorSource, size: Array, remedy: Remedy, cause: str) -> SystematicError:
    warnings, start = [], result.last_within_tolerance(size)
    if start is not None and result.at("b2_ms", start) > _HALF_POWER:
        text = f"{cause} Above ℓ = {start} that adds more than the tolerance to the CMB's spectrum."
        largest = max(float(size[result.columns["b2_ms"] > _HALF_POWER].max()), result.tolerance)
        warnings.append(_note(source, text, remedy, largest if result.includes_pixel else 0, start))
    return SystematicError(source.name, Category.SCAN, size * result.includes_pixel, remedy, tuple(warnings))


@stage
def _windows_at_nodes(true: PixelWindow, even: PixelWindow, last_ell: float) -> tuple[Array, Array]:
    k = wavenumber(_nodes(last_ell))
    even_pixel2 = even(k)
    return even_pixel2 if true == even else true(k), even_pixel2


@dataclass(frozen=True, eq=False)
class _Window:
    """B² and the true Π² at `ell`, and the beam's Gaussian σ in radians. As a cache key, it compares by value."""

    ell: Array
    b2: Array
    pixel2: Array
    sigma: float

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Window) and all(map(np.array_equal, vars(self).values(), vars(other).values()))


@stage
def _added_fractions(
    smoothing: PixelSmoothing, directions: Anisotropy | None, last_ell: float, window: _Window
) -> tuple[Array, Array | None]:
    """The power that is aliased, and that the samples' centroids add if they are known, over the smoothed sky's.

    Beyond the multipoles that were computed, the beam is continued as its Gaussian, up to `last_ell`.
    """
    b2, ell = np.maximum(np.abs(window.b2), TINY), _nodes(last_ell)
    beyond = np.maximum(ell**2 - float(window.ell[-1]) ** 2, 0) * window.sigma**2
    smoothed = _sky(ell) * np.exp(np.interp(ell, window.ell, np.log(b2)) - beyond)
    signal = _sky(window.ell) * b2 * window.pixel2
    true, even = _windows_at_nodes(smoothing.window, smoothing.evenly_filled, last_ell)

    def fraction(power: Array) -> Array:
        power = np.exp(np.interp(window.ell, ell, np.log(np.maximum(power, TINY**1.5))))
        has_sky = (signal > TINY) & (window.ell <= last_ell)
        return np.asarray(np.minimum(np.divide(power, signal, out=np.zeros(len(power)), where=has_sky), UNBOUNDED))

    by_direction = np.maximum(directions.at(directions.beam, ell), 0) if directions else np.ones(len(DIRECTIONS))
    sources = (smoothed * true / np.maximum(even, TINY))[:, None] * by_direction
    aliased = fraction(_alias_kernel(smoothing.shapes, last_ell)(sources))
    if not smoothing.centroids:
        return aliased, None
    # With the factor Π, the first order in the offsets gives the sky's whole variance in a pixel, ∝ 1 − Π².
    return aliased, fraction(_centroid_kernel(smoothing.centroids, last_ell) @ (smoothed * np.sqrt(even)))


def _share_a_scan(pair: ChannelPair) -> bool:
    """Whether the maps have pointing in common, under any file name. If not, their centroids do not correlate."""

    def marks(channel: Channel) -> set[str]:
        origins = channel.summary.origins if channel.summary else ()
        # The count of samples that follows the colon depends on the focal plane.
        fingerprints = {origin.fingerprint.partition(":")[0] or origin.name for origin in origins}
        return fingerprints | {scan.source for scan in channel.study.scans}

    return pair.is_auto or bool(marks(pair.first) & marks(pair.second))


def _shares_pointing(channel: Channel) -> bool:
    return any(note.kind == "shared pointing" for note in channel.scan_notes)


def _added_power(
    evidence: Evidence, smoothing: PixelSmoothing, directions: Anisotropy | None, pixel2: Array
) -> Iterator[SystematicError]:
    pair, result = evidence.pair, evidence.result
    extent = max(BEAM_EXTENT / result.sigma, result.ell[result.columns["b2_ms"] > VISIBLE_POWER].max(initial=0))
    # A power of two keeps the kernels in the cache while the beam is edited.
    last_ell = float(2 ** np.ceil(np.log2(extent)))
    window = _Window(result.ell, result.columns["b2_eff"], pixel2, result.sigma)
    aliased, added = _added_fractions(smoothing, directions, last_ell, window)
    cause = "the pixels are too large for this beam, so they alias the sky."
    yield _added_error(result, ALIASING, aliased, Remedy("Use smaller pixels.", pixel=...), cause)

    if added is not None and _share_a_scan(pair):
        cause = "the samples are off centre by a different amount in each pixel, so the sky's gradient becomes noise."
        remedy = Remedy("Use smaller pixels or more samples. If the scan log is thinned, give all of it.", pixel=...)
        if _shares_pointing(pair.first):
            remedy = Remedy("Use smaller pixels. Shared pointing overstates it, so also raise --places.", pixel=...)
        yield _added_error(result, CENTROID_SCATTER, added, remedy, cause)


def pixel_errors(evidence: Evidence) -> Iterator[SystematicError]:
    """Every error that comes from binning the samples into pixels. There are none if the study has no pixel.

    While the app is still reducing the scan for a new pixel, they are left to the evaluation that follows.
    """
    pair, result = evidence.pair, evidence.result
    if not all(result.pixels):
        return
    smoothings = per_channel(pixel_smoothing, pair.channels)
    used = tuple(channel.pixel_window.switched_on for channel in pair.channels)
    if shifts := pair.first.survey.shifts:
        used = (shifts.weighted,)
    is_from_hits = result.method.includes_pixel_window or result.pixel_source == "hits"
    even = used if is_from_hits else tuple(each.evenly_filled for each in smoothings)
    windows = used, even, tuple(each.window for each in smoothings)
    if not (sizes := _model_sizes.or_later(windows, int(result.ell[1]), len(result.ell))):
        return
    if any(each.pixels for each in smoothings):
        yield from _model_errors(evidence, sizes)

    def directions_of(channel: Channel, each: PixelSmoothing) -> Anisotropy | None:
        return if_ready(anisotropy, channel.survey, each.pixels, each.shapes, each.window)

    anisotropies = tuple(each for each in per_channel(directions_of, pair.channels, smoothings) if each)
    if anisotropies:
        yield _cross_term(evidence, anisotropies)
    if result.pixels[0] == result.pixels[-1]:
        smoothing = max(smoothings, key=lambda each: (each.is_surveyed, bool(each.centroids)))
        yield from _added_power(evidence, smoothing, anisotropies[0] if anisotropies else None, sizes.true_pixel2)


def pixel_assumptions(evidence: Evidence) -> tuple[str, ...]:
    """Sentences for the accuracy summary, wherever a scan has real samples whose places in the pixels were not read."""
    pair, result = evidence.pair, evidence.result
    if not all(result.pixels):
        return ()
    if not result.includes_pixel:
        return ("The pixel window's errors, and the power that the pixels add, are not counted.",)

    def assumption(channel: Channel) -> str:
        if not channel.summary or all(getattr(s, "is_schedule", False) for s in opened_scans(channel.study).scans):
            return ""
        smoothing = pixel_smoothing(channel)
        if not smoothing.centroids and smoothing.window.source != "hits":
            return "Uneven filling of the pixels, and power from off-centre samples, are not checked."
        if not smoothing.centroids or result.pixels[0] != result.pixels[-1]:
            return "Power from samples that are off centre in their pixels is not checked."
        if not _share_a_scan(pair):
            return "The two maps' samples are assumed to fall independently in their pixels."
        if not smoothing.is_surveyed:
            return "A summary's samples are assumed to have equal weights and random places in their pixels."
        return "The filling of the pixels is checked only at the shared offsets." if _shares_pointing(channel) else ""

    return tuple(dict.fromkeys(filter(None, pair.each(assumption))))
