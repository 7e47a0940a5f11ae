"""Systematic errors from the beams: their maps' defects and noise, the end of their resolution, and their size."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...beam.centre import centring_error
from ...core.arrays import Array
from ...core.notes import Effect, ErrorSource, Note, Remedy, by_kind
from ...formalism.mixture import WeightFractions
from ...formalism.relative_errors import compound, step_error
from ...planets.error_sources import ASSUMED_WING, UNKNOWN_NORMALISATION
from ...planets.response_diagnostics import LMAX_LIMITING_EFFECTS
from ..cache import stage
from ..inputs.detectors import Detectors, notes_by_response
from ..result import Result
from ..window.channel_pair import ChannelPair
from ..window.uncertainty import MAP_NOISE
from .input_errors import is_remark
from .normalised_warnings import remaining_noise_warnings, remaining_warnings, remedy_once_normalised
from .records import SIGMAS, Category, Evidence, SystematicError

_FULLY_DEVELOPED = 10
"""A defect at radius θ starts to bias the window at ℓ ≈ 0.5/θ. By ten times that, J₀(ℓθ) has fallen from 1 to an
oscillation about 0, so the bias is a constant factor, which normalising there removes."""
_CURVE_NODES = 200
"""Spaced by about 5% in ℓ, which is finer than the curves of the notes themselves."""
_ROUNDING = 1e-6
"""Keeps a limit that is a whole multipole from being rounded down to the one before."""


class _Defect(NamedTuple):
    """One kind of defect, over a channel's detectors: Σ_i ζ_i × its size, and the lowest ℓ at which it starts.

    `normalise_from` is the highest of its notes'.
    """

    source: ErrorSource
    size: float
    start: int
    normalise_from: int


def _source_of(note: Note) -> ErrorSource:
    return note.kind if isinstance(note.kind, ErrorSource) else ErrorSource(note.kind)


@stage
def _weighted_defects(detectors: Detectors, weight_fractions: WeightFractions) -> list[_Defect]:
    by_source: dict[ErrorSource, list[tuple[float, Note]]] = defaultdict(list)
    notes = notes_by_response(detectors)
    for response, zeta in zip(detectors.responses, weight_fractions.zeta, strict=True):
        for note in notes[response] if zeta else ():
            if note.size and not note.curves and note.effect is not Effect.MAP_NOISE:
                by_source[_source_of(note)].append((zeta * note.size, note))
    return [
        _Defect(
            source,
            sum(size for size, _ in entries),
            min(note.ell for _, note in entries),
            max(note.normalise_from for _, note in entries),
        )
        for source, entries in by_source.items()
    ]


@stage
def _detector_curves(detectors: Detectors, normalised_at: int) -> tuple[Array, dict[ErrorSource, Array]]:
    """Some multipoles, and the errors there, as (detector, ℓ), of each kind of defect whose notes give a curve."""
    nodes = np.unique(np.r_[0, normalised_at, np.rint(np.geomspace(1, detectors.ell_limit, _CURVE_NODES))])
    errors: dict[ErrorSource, Array] = defaultdict(lambda: np.zeros((len(detectors.responses), len(nodes))))
    for index, response in enumerate(detectors.responses):
        for note in response.measured.notes:
            if note.curves:
                errors[_source_of(note)][index] += note.curves(nodes, normalised_at)
    return nodes, dict(errors)


def _defect_sizes(pair: ChannelPair, result: Result, ell: Array) -> dict[ErrorSource, Array]:
    """Each kind of defect's bias in C_ℓ, at `ell`. Each channel of a cross-spectrum gives half of its own."""
    curves: dict[ErrorSource, list[Array]] = defaultdict(list)
    for defects in pair.each(lambda channel: _weighted_defects(channel.detectors, channel.weight_fractions)):
        for source, channel_size, start, normalise_from in defects:
            size = channel_size / len(pair.channels)
            is_normalised_above = result.normalised_at >= max(_FULLY_DEVELOPED * start, normalise_from) and start > 0
            if source.effect is Effect.CENTRING:
                curves[source].append(centring_error(size, ell, result.sigma))
            elif not (source.effect is Effect.SOLID_ANGLE and is_normalised_above):
                curves[source].append(step_error(ell, start, size))
    for channel in pair.channels:
        nodes, errors = _detector_curves(channel.detectors, result.normalised_at)
        for source, by_detector in errors.items():
            curves[source].append(
                np.interp(ell, nodes, channel.weight_fractions.zeta @ by_detector) / len(pair.channels)
            )
    return {source: compound(sizes, len(ell)) for source, sizes in curves.items()}


def _beam_warnings(pair: ChannelPair) -> list[Note]:
    is_normalised = bool(pair.first.study.normalise_at)
    warnings = [note for note in pair.beam_notes if not is_remark(note)]
    return [note for note in warnings if not (is_normalised and note.kind == UNKNOWN_NORMALISATION)]


def map_defects(evidence: Evidence) -> Iterator[SystematicError]:
    """What the diagnostics found in the beams' maps, such as a baseline or a second source, weighted by detector."""

    def size_of(source: ErrorSource, ell: Array) -> Array:
        return _defect_sizes(evidence.pair, evidence.result, ell).get(source, np.zeros(len(ell)))

    ell = evidence.result.ell
    sizes, no_bias = _defect_sizes(evidence.pair, evidence.result, ell), np.zeros(len(ell))
    defects = [note for note in _beam_warnings(evidence.pair) if note.effect is not Effect.MAP_NOISE]
    for notes in by_kind(defects):
        source = _source_of(notes[0])
        sized = tuple(note for note in notes if note.size is not None)
        unsized = tuple(note for note in notes if note.size is None and not note.minor)
        if sized:
            size = sizes.get(source, no_bias)
            remaining = remaining_warnings(sized, size, evidence.result)
            told = tuple(note for note in remaining if note.size is not None)
            unsized += tuple(note for note in remaining if note.size is None)
            advice = remedy_once_normalised(notes[0], evidence.result)
            yield SystematicError(source.name, Category.BEAM_DEFECT, size, advice, told, partial(size_of, source))
        if unsized:
            yield SystematicError(source.name, Category.BEAM_DEFECT, None, unsized[0].remedy, unsized)


def assumed_wing(evidence: Evidence) -> Array | None:
    """The bias in C_ℓ if the modelled wings had the worst of the other profiles that fit. None if there is none."""
    return _defect_sizes(evidence.pair, evidence.result, evidence.result.ell).get(ASSUMED_WING)


@stage
def _channel_resolution(detectors: Detectors, weight_fractions: WeightFractions) -> tuple[float, str]:
    responses = zip(detectors.responses, weight_fractions.zeta, strict=True)
    return min(response.signal_limit for response, zeta in responses if zeta)


def _resolution(pair: ChannelPair) -> tuple[int, str] | None:
    """The last ℓ that all the beams resolve, and what ends it; or None if that lies past ℓ_max."""
    ell, cause = min(pair.each(lambda channel: _channel_resolution(channel.detectors, channel.weight_fractions)))
    return (int(ell + _ROUNDING), cause) if ell + _ROUNDING < pair.first.detectors.lmax else None


def resolution_limit(evidence: Evidence) -> Iterator[SystematicError]:
    """Above the ℓ at which a beam's sampling, noise floor or planet's disc takes over, the error has no bound."""
    if limit := _resolution(evidence.pair):
        ell, cause = limit
        remedy = Remedy("Only a finer or deeper beam map, or a smaller source, reaches further.")
        source = f"the beam map's {cause}"
        size_at = partial(step_error, start=ell)
        yield SystematicError(source, Category.BEAM_DEFECT, size_at(evidence.result.ell), remedy, size_at=size_at)


def _counted(result: Result, error: Array) -> Array:
    """Normalising moves the solid angle's error to the multipoles below, which such a window is not meant for."""
    return np.where(result.ell >= result.normalised_at, error, 0)


def _random_error_at(result: Result, source: ErrorSource, ell: Array) -> Array:
    """From the error's own nodes, which follow its rise at low ℓ more closely than the app's multipoles do."""
    uncertainty = result.uncertainty
    if (modes := uncertainty.modes_by_source.get(source)) is None:
        return np.zeros(len(ell))
    sigma = np.interp(ell, uncertainty.nodes, np.linalg.norm(modes, axis=0))
    per_sigma = np.interp(ell, result.ell, result.as_fraction_of_cl(np.ones(len(result.ell))))
    return np.where(ell >= result.normalised_at, SIGMAS * sigma * per_sigma, 0)


def random_errors(evidence: Evidence) -> Iterator[SystematicError]:
    """The window's own error bars, source by source. The warnings about noisy maps belong to the first."""
    result = evidence.result
    noise_warnings = tuple(note for note in _beam_warnings(evidence.pair) if note.effect is Effect.MAP_NOISE)
    sigmas = result.uncertainty.sources
    if noise_warnings and MAP_NOISE not in sigmas:
        sigmas = {MAP_NOISE: np.zeros(len(result.ell)), **sigmas}
    for source, sigma in sigmas.items():
        size = SIGMAS * _counted(result, result.as_fraction_of_cl(sigma))
        warnings = noise_warnings if source == MAP_NOISE else ()
        remedy = warnings[0].remedy if warnings else Remedy()
        warnings, size_at = remaining_noise_warnings(warnings, result), partial(_random_error_at, result, source)
        yield SystematicError(f"{source.name} ({SIGMAS}σ)", Category.BEAM_UNCERTAINTY, size, remedy, warnings, size_at)


def size_error(evidence: Evidence) -> Iterator[SystematicError]:
    """The worse of a beam that is wider or narrower by ε: |B²_(1±ε)ℓ / B²_ℓ − 1| (Wu et al. 2001, eq. 7-5)."""
    result = evidence.result
    if result.epsilon:
        size = np.maximum(*(np.abs(result.after_normalising(column)) for column in ("dcl_plus", "dcl_minus")))
        source = f"the beam-size error (ε = {100 * result.epsilon:.3g}%)"
        remedy = Remedy("Measure the beam's size more precisely, and lower --epsilon.", epsilon=...)
        yield SystematicError(source, Category.BEAM_SIZE, _counted(result, size), remedy)


def beams_alone_limit(pair: ChannelPair, result: Result) -> int:
    """The `trusted_lmax` of an export: how far the beams alone are good, whatever the scan, the method and ε.

    It is the lowest of three multipoles: the end of the beams' resolution, where the defects of their maps together
    exceed the tolerance, and where their 1σ error does.
    """
    sizes = _defect_sizes(pair, result, result.ell)
    defects = [size for source, size in sizes.items() if source.effect in LMAX_LIMITING_EFFECTS]
    one_sigma = _counted(result, result.as_fraction_of_cl(result.uncertainty.measurement))
    limits = [result.last_within_tolerance(error) for error in (compound(defects, len(result.ell)), one_sigma)]
    if resolution := _resolution(pair):
        limits.append(resolution[0])
    return min((limit for limit in limits if limit is not None), default=result.lmax)
