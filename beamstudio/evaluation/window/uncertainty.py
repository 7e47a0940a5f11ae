"""The error bars and error modes of the exported window.

They come from the beam maps' noise, the wing model, the stated errors of the corrections, and the beam-size error ε.
All but ε are smooth in ℓ, so they are computed at a few multipoles, the nodes, and then interpolated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...beam import azimuthal
from ...beam.corrections import CORRECTIONS_WITH_ERRORS
from ...beam.published import PublishedBeam
from ...core.arrays import Array
from ...core.notes import Effect, ErrorSource
from ...formalism import bounds, error_modes, methods
from ...formalism.effective import signed_root
from ...formalism.error_modes import BeamUncertainty
from ...formalism.methods import Method
from ...formalism.mixture import WeightFractions
from ...planets.error_sources import PUBLISHED_ERRORS
from ...planets.measurement import MeasuredBeam
from ...planets.response import Response
from ..cache import aside, for_each, slow_stage, stage
from ..inputs.detectors import Detectors
from .channel import Channel
from .channel_pair import ChannelPair
from .curves import Multipoles, channel_curves
from .method import EffectiveWindow

MAP_NOISE = ErrorSource("noise in the beam maps", Effect.MAP_NOISE)
WING_MODEL = ErrorSource("a wing that does not fall as 1/θ³")
STATED_ERRORS = {
    correction: ErrorSource(f"the uncertainty of {title}")
    for correction, title in zip(
        CORRECTIONS_WITH_ERRORS, ("the jitter", "the planet's disc", "the time constant"), strict=True
    )
}
BAND_ERRORS = {
    "index": ErrorSource("the uncertainty of the beam's dependence on frequency"),
    "centre": ErrorSource("the uncertainty of the band's centre"),
}
_SHARED_BY_CHANNELS = (WING_MODEL, *STATED_ERRORS.values())
"""These move every channel together. The wing's power law is one model, and so is that of the detectors' lag."""
_OF_EACH_BEAM = (MAP_NOISE, PUBLISHED_ERRORS)
"""The sources that are independent between beams from different files."""

_NEGLIGIBLE_NOISE = 1e-6
"""As a fraction of the beam's integral. Below this, what looks like noise is a model map's single-precision rounding.
"""
_EXPORT_NODES, _DISPLAY_NODES = (200, 64), (32, 28)
"""Evenly and logarithmically spaced nodes. An error rises from 0 over the first few ℓ that a map resolves, which the
logarithmic ones follow, and is smooth from there on. Error modes need more of both than an error bar does."""
MODES_MIN_POWER = 5e-4
"""The modes keep their variance wherever B² exceeds 1e-3. Half of that leaves room for the spacing of the nodes."""
MAX_POWER_RATIO = 1e4
"""Caps the pair's power over one channel's, which diverges at a null of that channel's window."""

ModesBySource = dict[ErrorSource, Array]
"""For each source, its error modes of B_ℓ, with shape (mode, node)."""


@dataclass(frozen=True, eq=False)
class _MapErrorModes:
    """How an error δm of a beam map changes B_ℓ = FT[m]/∫m: δB = `direct` − `rescaling`, each with shape (mode, node).

    `direct` is FT[δm]/∫m, and `rescaling` is B_ℓ ∫δm/∫m, from normalising the map to its integral.
    """

    direct: Array
    rescaling: Array


def noise_identity(measured: MeasuredBeam) -> object:
    """A key that is equal for detectors with the same errors: from one map, or published with joint error modes."""
    beam, shape = measured.beam, measured.shape
    if isinstance(shape, PublishedBeam) and shape.joint_with and shape.errors is not None:
        return shape.joint_with, len(shape.errors)
    return (beam.sha256, beam.part, measured.regions) if beam.sha256 else measured


@stage
def _nodes(last_ell: int, normalise_at: int, for_modes: bool) -> Multipoles:
    even, logarithmic = _EXPORT_NODES if for_modes else _DISPLAY_NODES
    ell = np.r_[np.linspace(0, last_ell, even), np.geomspace(1, last_ell, logarithmic), min(normalise_at, last_ell)]
    return Multipoles.of(np.unique(np.rint(ell)))


def _detector_modes(response: Response, nodes: Multipoles, full: bool) -> dict[ErrorSource, _MapErrorModes]:
    measured, k = response.measured, nodes.k
    own_errors = measured.errors if full else measured.approximate_errors
    by_source = {measured.error_source or MAP_NOISE: own_errors, WING_MODEL: measured.wing_errors}
    transforms = {
        source: modes(k)
        for source, modes in by_source.items()
        # Published modes may be normalised already, and so be zero at ℓ = 0.
        if modes and (source is PUBLISHED_ERRORS or modes.solid_angle_error > _NEGLIGIBLE_NOISE)
    }
    if not transforms:
        return {}
    transfer, amplitude = response.transfer(k), np.sqrt(azimuthal.power(response(k)))
    # The first node is ℓ = 0, where a mode's transform is its integral.
    return {source: _MapErrorModes(transfer * modes, modes[:, :1] * amplitude) for source, modes in transforms.items()}


@slow_stage
def _modes_by_detector(
    detectors: Detectors, nodes: Multipoles, full: bool
) -> tuple[dict[ErrorSource, _MapErrorModes], ...]:
    jobs = [(response, nodes, full) for response in detectors.responses]
    names = [response.measured.beam.name for response in detectors.responses]
    return for_each("Finding the errors", _detector_modes, jobs, names)


@stage
def _weighted_map_modes(
    detectors: Detectors, by_detector: tuple[dict[ErrorSource, _MapErrorModes], ...], weight_fractions: WeightFractions
) -> dict[ErrorSource, _MapErrorModes]:
    """The modes of Σ_i ζ_i B_i.

    Modes that are fully correlated are added, and independent ones are listed side by side. Each map has its own noise,
    whereas the wing's power law is one model that moves all detectors together.
    """
    independent_sets: dict[ErrorSource, dict[object, Array]] = {}
    for response, by_source, zeta in zip(detectors.responses, by_detector, weight_fractions.zeta, strict=True):
        for source, modes in by_source.items() if zeta else ():
            sets = independent_sets.setdefault(source, {})
            key = noise_identity(response.measured) if source in _OF_EACH_BEAM else None
            sets[key] = sets.get(key, 0) + zeta * np.hstack([modes.direct, modes.rescaling])
    return {
        source: _MapErrorModes(*np.hsplit(error_modes.compress_modes(np.vstack(list(sets.values()))), 2))
        for source, sets in independent_sets.items()
    }


@stage
def _shifted_by_stated_errors(detectors: Detectors) -> dict[str, Detectors]:
    """For each correction or property of the band that has a stated error, the detectors with it larger by 1σ."""
    shifted = {}
    for name in CORRECTIONS_WITH_ERRORS:
        if any(getattr(response.corrections, f"{name}_error") for response in detectors.responses):
            responses = tuple(
                replace(response, corrections=response.corrections.plus_one_sigma(name))
                for response in detectors.responses
            )
            shifted[name] = replace(detectors, responses=responses)
    for name in BAND_ERRORS:
        bands = {response.chromaticity for response in detectors.responses if response.chromaticity}
        raised = {band: band.plus_one_sigma(name) for band in bands if getattr(band, f"{name}_error")}
        if any(band.changes_the_beam for band in raised):
            responses = tuple(
                replace(response, chromaticity=raised[band])
                if (band := response.chromaticity) in raised and band
                else response
                for response in detectors.responses
            )
            shifted[name] = replace(detectors, responses=responses)
    return shifted


def _stated_error_modes(channel: Channel, method: Method, nodes: Multipoles, amplitude: Array) -> ModesBySource:
    """One mode for each stated error. The window is evaluated again, since a time constant smears in one direction."""

    def window(name: str, detectors: Detectors) -> Array:
        with aside(f"error of {name}"):
            powers = channel_curves(replace(channel.survey, detectors=detectors), nodes).powers
        curves = methods.with_derived_curves(powers)
        return curves[methods.choose_method(method, curves, oriented=True).column]

    modes = {}
    for name, shifted in _shifted_by_stated_errors(channel.detectors).items():
        power_ratio = bounds.safe_ratio(window(name, shifted), window("none", channel.detectors))
        modes[(STATED_ERRORS | BAND_ERRORS)[name]] = (amplitude * (np.sqrt(power_ratio) - 1))[None]
    return modes


def _channel_modes(
    channel: Channel, method: Method, nodes: Multipoles, full: bool, window: Array, upper_bound: Array
) -> ModesBySource:
    """The modes of one channel's own amplitude. `window` and `upper_bound` are its B² and B²_ms at the nodes."""
    by_detector = _modes_by_detector(channel.detectors, nodes, full)
    map_modes = _weighted_map_modes(channel.detectors, by_detector, channel.weight_fractions)
    # The scan averages away part of each beam's amplitude, and the same part of a rescaling of the beam.
    surviving = np.sqrt(bounds.safe_ratio(window, upper_bound).clip(0, 1))
    modes = {source: errors.direct - surviving * errors.rescaling for source, errors in map_modes.items()}
    return modes | _stated_error_modes(channel, method, nodes, np.sqrt(window))


def _maps_of(channel: Channel) -> set[object]:
    used = zip(channel.detectors.responses, channel.weight_fractions.zeta, strict=True)
    return {noise_identity(response.measured) for response, zeta in used if zeta}


def are_independent(source: ErrorSource, first: Channel, second: Channel) -> bool:
    """Whether this error is a separate random variable in each of two channels. If not, it is one and the same."""
    if source in _SHARED_BY_CHANNELS:
        return False
    if source in BAND_ERRORS.values():
        first_bands, second_bands = (
            {b.band.passband for b in each.study.beams if b.enabled} for each in (first, second)
        )
        return first.label != second.label or first_bands.isdisjoint(second_bands)
    return _maps_of(first).isdisjoint(_maps_of(second))


def _combine_channels(pair: ChannelPair, by_channel: Sequence[ModesBySource]) -> ModesBySource:
    """Add up the channels' contributions to the pair's modes."""
    if pair.is_auto:
        return by_channel[0]
    first, second = by_channel
    combined = second | first
    for source in first.keys() & second.keys():
        if are_independent(source, *pair.channels):
            combined[source] = np.vstack([first[source], second[source]])
        elif len(first[source]) == len(second[source]) and (len(first[source]) == 1 or source is PUBLISHED_ERRORS):
            combined[source] = first[source] + second[source]
        else:
            first_sigma, second_sigma = (np.linalg.norm(modes[source], axis=0) for modes in by_channel)
            combined[source] = first[source] * (1 + bounds.safe_ratio(second_sigma, first_sigma))
    return combined


def _pair_modes(pair: ChannelPair, effective: EffectiveWindow, ell: Array, nodes: Multipoles) -> ModesBySource:
    """The modes of the pair's amplitude B = √(B^a B^b), for which δB/B is the mean of δB^a/B^a and δB^b/B^b."""
    method, pair_window = effective.method, np.abs(np.interp(nodes.ell, ell, effective.columns["b2_eff"]))

    def contribution(channel: Channel, curves: dict[str, Array]) -> ModesBySource:
        window = pair_window if pair.is_auto else np.abs(np.interp(nodes.ell, ell, curves[method.column]))
        upper_bound = np.interp(nodes.ell, ell, curves["b2_ms"])
        modes = _channel_modes(channel, method, nodes, pair.first.study.errors, window, upper_bound)
        scale = np.sqrt(bounds.safe_ratio(pair_window, window).clip(0, MAX_POWER_RATIO)) / len(pair.channels)
        return {source: scale * source_modes for source, source_modes in modes.items()}

    return _combine_channels(pair, pair.each(contribution, effective.channel_curves))


def modes_at_every_multipole(at_nodes: Array, nodes: Array, ell: Array, normalise_at: int) -> Array:
    """Error modes with shape (mode, node), interpolated to `ell`."""
    from scipy.interpolate import make_interp_spline

    if not len(at_nodes):
        return np.zeros((0, len(ell)))
    modes = make_interp_spline(nodes, at_nodes, k=min(3, len(nodes) - 1), axis=1)(ell)
    modes[:, ell == normalise_at] = 0
    return np.asarray(modes)


def beam_uncertainty(
    pair: ChannelPair, effective: EffectiveWindow, ell: Array, size_error: Array, *, with_modes: bool
) -> BeamUncertainty:
    """The 1σ errors of the pair's amplitude √|B²_eff|, after any normalisation.

    Parameters
    ----------
    pair, effective
        The channels, and their window at the multipoles `ell`.
    size_error
        ΔC_ℓ/C_ℓ of a beam that is wider by ε. It is known at the first of the multipoles only, and so is the result.
    with_modes
        Whether to compute the error modes as well.
    """
    study, shown = pair.first.study, ell[: len(size_error)]
    b2 = effective.columns["b2_eff"][: len(shown)]
    nodes = _nodes(int(shown[-1]), study.normalise_at, study.errors)
    by_source = _pair_modes(pair, effective, ell, nodes)
    amplitude = signed_root(np.interp(nodes.ell, shown, b2))
    if study.normalise_at:
        index = min(int(np.searchsorted(nodes.ell, study.normalise_at)), len(amplitude) - 1)
        by_source = {
            source: error_modes.normalised_modes(modes, amplitude, index) for source, modes in by_source.items()
        }
    sigmas = {source: np.interp(shown, nodes.ell, np.linalg.norm(modes, axis=0)) for source, modes in by_source.items()}
    size_mode = error_modes.size_error_mode(b2, size_error, float(np.interp(study.normalise_at, shown, size_error)))
    uncertainty = BeamUncertainty(np.abs(size_mode), sigmas, nodes.ell, by_source)
    if not with_modes:
        return uncertainty
    every_mode = np.vstack([np.zeros((0, len(amplitude))), *by_source.values()])
    leading = error_modes.principal_modes(every_mode, amplitude, amplitude**2 > MODES_MIN_POWER)
    modes = modes_at_every_multipole(leading, nodes.ell, shown, study.normalise_at)
    return replace(uncertainty, modes=np.vstack([size_mode, modes]) if study.epsilon else modes)
