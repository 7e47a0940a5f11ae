"""The stages from a pair of channels to their B²_ℓ by every method, and their indices of asymmetry.

The app and an export run the same stages: the app on a few hundred multipoles, and an export on every one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from ...beam import azimuthal
from ...beam.published import PublishedBeam
from ...core import progress
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...formalism import bounds
from ...formalism.cross_spectrum import cross_windows
from ...formalism.local import spreads
from ...formalism.methods import ObservedBeams, curves_from_beams
from ...formalism.mixture import SampledBeams, combine_detectors, sample_beams
from ...formalism.refinement import CurveTable, at_every_multipole
from ..cache import running, slow_stage, stage
from ..inputs.detectors import Detectors
from .channel import Survey, per_channel
from .channel_pair import ChannelPair

T = TypeVar("T")

# Variants of the local window that the error budget compares with it. No export holds them.
LOCAL_UNIFORM = "local_uniform"
"""The local window of a uniformly weighted map, when the user has not said how the map is weighted."""
LOCAL_PLUS_TILE_ERROR = "local_plus_tile_error"
"""The local window plus its standard error from using a subsample of the map's tiles."""
LOCAL_PLUS_OFFSET_ERROR = "local_plus_offset_error"
"""The local window plus its rms change when the detectors share fewer focal-plane offsets."""

_VALUES_PER_BLOCK = 20_000_000
"""Complex values of b_m(ℓ) to hold at once: 320 MB."""
_PROBED_DETECTORS, _SPARE_MODES, _SPARE_MODES_IF_MANY, _MANY_DETECTORS = 8, 32, 8, 1000
"""A block's size is planned from the azimuthal modes of the first few detectors, plus a margin for the others. The
margin is smaller for a large focal plane, whose beams are models or alike. These affect memory, and no result."""


@dataclass(frozen=True)
class Multipoles:
    """A set of ℓ, in a form that can be a stage's cache key."""

    packed: bytes

    @classmethod
    def of(cls, ell: Array) -> "Multipoles":
        return cls(ell.astype(np.int64).tobytes())

    @property
    def ell(self) -> Array:
        return np.frombuffer(self.packed, np.int64)

    @property
    def k(self) -> Array:
        """The flat-sky wavenumbers √(ℓ(ℓ+1)), in inverse radians."""
        return wavenumber(self.ell)


@dataclass(frozen=True, eq=False)
class ChannelCurves:
    """One channel's curves, with one value for each ℓ. All are dimensionless.

    Attributes
    ----------
    powers
        B²_ℓ by each method, under its column's name.
    average_ioa, ioca
        The index of asymmetry ϖ_ℓ of the average beam, and the index of combined asymmetry W_ℓ (Wu et al. 2001,
        eqs. 3-4 and 3-5).
    symmetric_amplitude
        b̄_0(ℓ), the m = 0 part of the average beam, with its sign.
    sampled, observed
        Each detector's azimuthal modes, and their weighted and rotated sums.
    """

    powers: dict[str, Array]
    average_ioa: Array
    ioca: Array
    symmetric_amplitude: Array
    sampled: SampledBeams
    observed: ObservedBeams


@dataclass(frozen=True, eq=False)
class WindowCurves:
    """A pair of channels' curves, with one value for each ℓ. All are dimensionless.

    Attributes
    ----------
    powers
        For each distinct channel, its own B²_ℓ by each method.
    cross
        The windows between two different channels; empty for an auto-spectrum.
    diagnostics
        The first channel's "ioa" (ϖ_ℓ), "ioca" (W_ℓ) and signed amplitude "b0".
    detector_b2, detector_ioa
        B²_ℓ and ϖ_ℓ of each of the first channel's detectors, with shape (detector, ℓ).
    sampled
        Those detectors' azimuthal modes. Interpolated curves have none.
    """

    powers: tuple[dict[str, Array], ...]
    cross: dict[str, Array]
    diagnostics: dict[str, Array]
    detector_b2: Array
    detector_ioa: Array
    sampled: SampledBeams | None = None


@slow_stage
def _sampled_beams(detectors: Detectors, multipoles: Multipoles) -> SampledBeams:
    return sample_beams(detectors.responses, multipoles.k)


_mixture = stage(combine_detectors)
_cross_windows = stage(cross_windows)


def _local_variants(observed: ObservedBeams) -> dict[str, Array]:
    if not (neighbours := observed.neighbours):
        return {}
    sums = {LOCAL_UNIFORM: neighbours.alternative_weight}
    variants = {name: observed.local(pair_sums) for name, pair_sums in sums.items() if pair_sums}
    if neighbours.tile_subsets or neighbours.fewer_offsets:
        mixture, local = observed.mixture, observed.local(neighbours.pairs)
        tile_error, offset_error = spreads(neighbours, mixture.group_modes, mixture.weight_fractions.scale_per_group)
        variants |= {LOCAL_PLUS_TILE_ERROR: local + tile_error, LOCAL_PLUS_OFFSET_ERROR: local + offset_error}
    return variants


@stage
def channel_curves(survey: Survey, multipoles: Multipoles) -> ChannelCurves:
    """Sample a channel's beams at these multipoles, average them over its scan, and form each method's B²_ℓ."""
    sampled = _sampled_beams(survey.detectors, multipoles)
    mixture = _mixture(sampled, survey.weight_fractions)
    average = bounds.average_beam(mixture.group_modes, survey.orientations.moments(mixture.group_modes.shape[1]))
    observed = ObservedBeams(multipoles.k, mixture, average, survey.neighbours, survey.shifts)
    powers = curves_from_beams(observed) | {"b2_apart": mixture.b2_apart} | _local_variants(observed)
    return ChannelCurves(powers, bounds.asymmetry(average), mixture.ioca, average[0].real, sampled, observed)


def curves_at(pair: ChannelPair, multipoles: Multipoles) -> WindowCurves:
    """The pair's curves, evaluated exactly at these multipoles."""
    surveys = [channel.survey for channel in pair.channels]
    by_channel = per_channel(lambda survey: channel_curves(survey, multipoles), surveys)
    first, second = by_channel[0], by_channel[-1]
    return WindowCurves(
        powers=tuple(curves.powers for curves in by_channel),
        cross={} if pair.is_auto else _cross_windows(first.observed, second.observed, pair.cross_sums),
        diagnostics={"ioa": first.average_ioa, "ioca": first.ioca, "b0": first.symmetric_amplitude},
        detector_b2=first.sampled.b2,
        detector_ioa=first.sampled.ioa,
        sampled=first.sampled,
    )


def _in_blocks(compute: Callable[[Multipoles], T], survey: Survey, ell: Array) -> Iterator[T]:
    """`compute` on a few multipoles at a time, and with no cache, so that many detectors at many ℓ fit in memory."""
    responses = survey.detectors.responses
    m_count = max(len(response(wavenumber(ell[-1:]))) for response in responses[:_PROBED_DETECTORS])
    m_count += _SPARE_MODES_IF_MANY if len(responses) > _MANY_DETECTORS else _SPARE_MODES
    values = len(ell) * m_count * (len(responses) + len(survey.weight_fractions.groups) + 2)
    blocks = np.array_split(ell, min(1 + values // _VALUES_PER_BLOCK, len(ell)))
    for block in progress.track("Computing the curves", blocks):
        with running():
            result = compute(Multipoles.of(block))
        yield result


def average_beam_modes(survey: Survey, ell: Array) -> Array:
    """The azimuthal modes b̄_m(ℓ) of a channel's average beam (Wu et al. 2001, eq. 4-10), with shape (m, ℓ)."""
    blocks = [
        azimuthal.trim_modes(curves.observed.average)
        for curves in _in_blocks(partial(channel_curves, survey), survey, ell)
    ]
    m_count = max(map(len, blocks))
    return np.hstack([np.pad(block, ((0, m_count - len(block)), (0, 0))) for block in blocks])


def _as_table(curves: WindowCurves) -> CurveTable:
    """The curves as rows, sorted by how they may be interpolated. `_from_table` undoes this."""
    own_powers = [curve for powers in curves.powers for curve in powers.values()]
    return CurveTable(
        powers=np.vstack([curves.detector_b2, *own_powers]),
        indices=np.vstack([curves.detector_ioa, curves.diagnostics["ioa"], curves.diagnostics["ioca"]]),
        signed=np.vstack([curves.diagnostics["b0"], *curves.cross.values()]),
    )


def _from_table(table: CurveTable, power_names: Sequence[Sequence[str]], cross_names: Sequence[str]) -> WindowCurves:
    detector_count = len(table.indices) - 2
    detector_b2, rows = table.powers[:detector_count], iter(table.powers[detector_count:])
    powers = tuple({name: next(rows) for name in names} for names in power_names)
    # An index is a ratio of powers, so it keeps its last value where they have underflowed.
    diagnostics = {
        "ioa": bounds.hold_last_value(table.indices[-2], powers[0]["b2_average"]),
        "ioca": bounds.hold_last_value(table.indices[-1], powers[0]["b2_ms"]),
        "b0": table.signed[0],
    }
    detector_ioa = bounds.hold_last_value(table.indices[:detector_count], detector_b2)
    cross = dict(zip(cross_names, table.signed[1:], strict=True))
    return WindowCurves(powers, cross, diagnostics, detector_b2, detector_ioa)


def curves_at_every_multipole(pair: ChannelPair) -> WindowCurves:
    """The pair's curves at ℓ = 0, 1, 2, …: exact at a few hundred, and interpolated where a check allows it."""
    survey = pair.first.survey
    power_names: list[list[str]] = []
    cross_names: list[str] = []

    def exact_table(ell: Array) -> CurveTable:
        tables = []
        for curves in _in_blocks(partial(curves_at, pair), survey, ell):
            power_names[:], cross_names[:] = map(list, curves.powers), curves.cross
            tables.append(_as_table(curves))
        return CurveTable(*map(np.hstack, zip(*tables, strict=True)))

    if all(isinstance(response.measured.shape, PublishedBeam) for response in survey.detectors.responses):
        # Interpolation would not give back the table's own values, which are rounded. With only m = 0, this is quick.
        table = exact_table(np.arange(survey.detectors.ell_limit + 1))
    else:
        table = at_every_multipole(exact_table, survey.detectors.ell_limit, len(survey.detectors.responses))
    return _from_table(table, power_names, cross_names)
