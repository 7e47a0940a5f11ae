"""Systematic errors from the shortcuts that make a large experiment affordable (docs/theory/local-window.md)."""

from collections.abc import Iterator

import numpy as np

from ...beam import azimuthal
from ...core import limits
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import percent
from ...formalism.bounds import safe_ratio
from ...formalism.mixture import WeightFractions, sample_beams
from ...formalism.relative_errors import worst_case_error
from ...scan.summary import ScanSummary
from ..cache import slow_stage
from ..inputs.detectors import Detectors
from ..inputs.scans import OMITTED_MODES, opened_scans
from ..result import Result
from ..window.channel import Channel
from ..window.curves import LOCAL_PLUS_OFFSET_ERROR, LOCAL_PLUS_TILE_ERROR
from .records import SIGMAS, Category, Evidence, SystematicError

SHARED_POINTING = "the pointing that neighbouring detectors share"
SPARSE_CELLS = ErrorSource("shared pointing in cells with few hits")

_PROMISED_ACCURACY, _PROMISED_DOWN_TO = 1e-3, 0.01
"""The manual promises that a shortcut keeps the window to 1e-3 wherever B² exceeds 0.01, or else warns."""
_MIN_TILE_SUBSETS = 4
"""A standard error from fewer subsets than this is itself uncertain by over 40%: 1/√(2(n − 1))."""
_MORE_OFFSETS = 4
"""Four times as many offsets halve the distance from a detector to the one whose pointing it is given."""
_BASIS_ERROR_FACTOR = 0.2
"""The window's error over the amplitude that the basis beams leave out, which has no mean and so largely cancels. It
reached 0.06 for 72 very unlike beams; tests/evaluation/budget/test_approximations.py checks that this bounds it."""
_OMITTED_POWER_MULTIPOLES = 48
"""The fraction of the power in high modes rises smoothly with ℓ, and is interpolated between this many."""
_SPARSE_WEIGHT = 0.01
"""The fraction of the weight in sparsely hit cells above which they can dominate the leakage. The same tests check
that Δr is right to 10% below it."""


def _approximation(source: str, size: Array, remedy: Remedy, result: Result) -> SystematicError:
    """With a warning if it is worse than the manual promises."""
    promised = (np.abs(result.columns["b2_eff"]) > _PROMISED_DOWN_TO) & (result.ell <= result.lmax)
    too_large = promised & (size > _PROMISED_ACCURACY)
    warnings = []
    if too_large.any():
        largest, start = float(size[too_large].max()), int(result.ell[too_large.argmax()])
        text = (
            f"{source} may move the window by up to about {percent(largest)}, where B² is over {_PROMISED_DOWN_TO:g}."
        )
        warnings.append(Note(ErrorSource(source), text, remedy, largest, start))
    return SystematicError(source, Category.APPROXIMATION, size, remedy, tuple(warnings))


def _for_channel(channel: Channel, source: str, remedy: Remedy) -> tuple[str, Remedy]:
    """A second channel comes from another study, whose settings cannot be changed from this one."""
    return (f"{source} in {channel.name}", Remedy(remedy.words)) if channel.name else (source, remedy)


def sampled_tiles(evidence: Evidence) -> Iterator[SystematicError]:
    """The sampling error of a local window that uses only 1 in 2^n of a large map's tiles."""
    result, polarisation = evidence.result, evidence.polarisation
    matrix_level = polarisation.instrument.local.level if polarisation and polarisation.instrument.local else 0
    for channel, curves in zip(evidence.pair.channels, result.channel_curves, strict=True):
        summary, neighbours = channel.summary, channel.survey.neighbours
        if not (summary and neighbours and (level := max(summary.level, matrix_level))):
            continue
        source = f"the use of only 1 in {2**level} of the map's tiles"
        source, remedy = _for_channel(channel, source, Remedy("A larger --cell keeps more.", cell=...))
        if len(neighbours.tile_subsets) < _MIN_TILE_SUBSETS or LOCAL_PLUS_TILE_ERROR not in curves:
            note = Note(ErrorSource(source), f"{source} leaves too few to represent the map.", remedy)
            yield SystematicError.from_warning(note, Category.APPROXIMATION)
            continue
        # The standard error is for the summary's tiles, drawn from infinitely many. A sample of 1 in 2^level has
        # 2^(level − summary.level) times that variance, less the finite-population term.
        variance_factor = 2.0 ** (level - summary.level) - 2.0**-summary.level
        standard_error = worst_case_error(curves["b2_local"], curves[LOCAL_PLUS_TILE_ERROR])
        yield _approximation(source, SIGMAS * standard_error * np.sqrt(variance_factor), remedy, result)


def _more_offsets(channel: Channel) -> Remedy:
    present = len(channel.weight_fractions.groups)
    more = min(_MORE_OFFSETS * present, limits.FOCAL_PLANE_OFFSETS)
    if more <= present:
        return Remedy("Weights by hits, or a mask that leaves out the map's edge, depend on it less.")
    if any(isinstance(scan, ScanSummary) for scan in opened_scans(channel.study).scans):
        return Remedy(f"Reduce the scan logs again with --places {more}.")
    return Remedy(f"Use --places {more}.", places=more)


def shared_offsets(evidence: Evidence) -> Iterator[SystematicError]:
    """Neighbours in a large focal plane share one pointing. The error is the window's change with still fewer."""

    def error(channel: Channel, curves: dict[str, Array]) -> SystematicError | None:
        if not (channel.survey.neighbours and channel.survey.neighbours.fewer_offsets):
            return None
        size = worst_case_error(curves["b2_local"], curves[LOCAL_PLUS_OFFSET_ERROR])
        source, remedy = _for_channel(channel, SHARED_POINTING, _more_offsets(channel))
        return _approximation(source, size, remedy, evidence.result)

    yield from filter(None, evidence.pair.each(error, evidence.result.channel_curves))


@slow_stage
def _omitted_power(detectors: Detectors, weight_fractions: WeightFractions, m_count: int) -> tuple[Array, Array]:
    """A few ℓ, and at each the power Σ_i ζ_i Σ_(|m| ≥ m_count) |b_i,m|² as a fraction of Σ_i ζ_i B²_i."""
    ell = np.linspace(0, detectors.lmax, _OMITTED_POWER_MULTIPOLES)
    sampled = sample_beams(detectors.responses, wavenumber(ell))
    omitted = np.array([azimuthal.power_by_m(modes)[m_count:].sum(axis=0) for modes in sampled.harmonics])
    return ell, safe_ratio(weight_fractions.zeta @ omitted, weight_fractions.zeta @ sampled.b2)


def omitted_modes(evidence: Evidence) -> Iterator[SystematicError]:
    """The cells keep only the lowest azimuthal modes. The window can be wrong by all the power in the others."""
    result = evidence.result

    def error(channel: Channel) -> SystematicError | None:
        warnings = channel.as_its_own(note for note in channel.scan_notes if note.kind == OMITTED_MODES)
        if not (warnings and channel.summary):
            return None
        size = np.zeros(len(result.ell))
        if omitted := _omitted_power.or_none(
            channel.detectors, channel.weight_fractions, channel.summary.recipe.m_count
        ):
            power = np.interp(result.ell, *omitted) * result.columns["b2_apart"]
            size = worst_case_error(result.columns["b2_eff"], result.columns["b2_eff"] + power)
        return SystematicError.from_warning(warnings[0], Category.APPROXIMATION, size)

    yield from filter(None, evidence.pair.each(error))


def truncated_basis(evidence: Evidence) -> Iterator[SystematicError]:
    """Many polarised beams are represented by a few basis beams, from a singular value decomposition."""
    if not evidence.polarisation:
        return
    if left_out := max(channel.map_maker.basis_beams.left_out for channel in evidence.polarisation.instrument.channels):
        # All beams are 1 at ℓ = 0, and their differences grow as −ln B² until that reaches about 1.
        growth = -np.log(np.clip(evidence.result.columns["b2_ms"], 1 / np.e, 1))
        remedy = Remedy("Give the detectors in smaller sets, of beams that are alike.")
        source = "the few basis beams that represent so many different beams"
        yield _approximation(source, _BASIS_ERROR_FACTOR * left_out * growth, remedy, evidence.result)


def sparse_cells(evidence: Evidence) -> Iterator[SystematicError]:
    """Cells with few hits leak the most, and shared pointing changes which detectors hit them."""
    channel = evidence.pair.first
    neighbours = channel.survey.neighbours
    if (
        evidence.polarisation
        and neighbours
        and neighbours.fewer_offsets
        and neighbours.low_hit_fraction > _SPARSE_WEIGHT
    ):
        text = (
            f"{percent(neighbours.low_hit_fraction)} of the weight is in cells with few hits, which leak the most. "
            f"With {SHARED_POINTING}, the leakage spectra may be off by a factor of several."
        )
        yield SystematicError.from_warning(Note(SPARSE_CELLS, text, _more_offsets(channel)), Category.LEAKAGE)
