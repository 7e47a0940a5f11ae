"""Systematic errors from structure in the scan that is a few pixels across, or finer than its cells."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from ...core.multipoles import multipole
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import show_angle
from ...formalism.mixture import sample_beams
from ...formalism.pixel_window import PixelWindow
from ...formalism.scan_structure import beam_patterns, moved_power
from ...formats.spectrum import default_spectra
from ...scan.cell_map import CellMoments
from ...scan.patches import Patches, hits_only, sample_patches
from ...scan.summary import ScanSummary
from ..cache import Pending, mark_provisional, slow_stage
from ..inputs.scans import existing_summary_cell, opened_scans
from ..result import TINY, Result
from ..window.channel import Channel, Survey
from ..window.neighbours import MapWeight, cell_weights, layout_of, map_weight_of
from .records import Category, Evidence, SystematicError

SCAN_STRUCTURE = "the beam's scatter between nearby pixels"
COARSE_CELLS = ErrorSource("structure in the scan within its cells")

_LAST_CMB_MULTIPOLE = 3500
"""Above this, foregrounds outshine the CMB, so its spectrum no longer says what an added power is a fraction of."""
_LAST_WAVENUMBER = 4500
"""Far enough above that for the end of the sum over k to have no effect there."""
_WAVENUMBERS, _BEAM_WAVENUMBERS = 256, 33
"""The sums resolve the acoustic peaks with the first number of points. The beams are smooth, and need the second."""
_MIN_HIDDEN_VARIANCE = 1e-4
"""Bands can turn a variance of the beam at ℓ ≈ 1000 into an error some tens of times larger in the damping tail. If the
variance within cells is under this fraction of B², it cannot use up the default tolerance."""
_HIDDEN_VARIANCE_ELL = 1000


class _Structure(NamedTuple):
    """|ΔC_ℓ| in µK² at each `ell`; and the variance of the samples' beams within a cell, as a fraction of B²."""

    ell: Array
    moved: Array
    hidden_variance: float


@slow_stage
def _patches(summary: ScanSummary, scales: tuple[float, ...], map_weight: MapWeight) -> Patches:
    layout = layout_of(summary)
    hits = CellMoments(hits_only(summary), layout).hits(np.array(scales))
    return sample_patches(summary, layout, cell_weights(layout, hits, map_weight, summary.system))


def _hidden_variance(patches: Patches, modes: Array, scales: Array) -> float:
    """1 − ⟨|b(p)|²⟩ / ⟨|b_t|²⟩ over cells p and samples t, for the groups' `modes` (group, m) at one wavenumber."""
    powers = azimuthal.power(modes[:, :, None]) / np.where(scales > 0, scales, np.inf)[:, None]
    weight, moments = patches.weight**2, patches.moments
    of_samples = (weight * patches.beam_coefficients(0, powers, scales).real).sum()
    by_cell = np.bincount(patches.rows.ravel(), weight.ravel(), len(moments.layout.index))
    by_cell = by_cell / np.maximum(moments.hits(scales), TINY**0.5) ** 2
    by_m = [by_cell @ np.abs(moments.sum_over_groups(m, modes[:, m, None])[:, 0]) ** 2 for m in range(modes.shape[1])]
    return float(1 - azimuthal.multiplicity(len(by_m)) @ by_m / of_samples) if of_samples > TINY else 0.0


def _interpolation() -> Array:
    """Cubic weights from the beams' wavenumbers to all, with shape (node, k). scipy.interpolate is slow to import."""
    position = np.linspace(0, _BEAM_WAVENUMBERS - 1, _WAVENUMBERS)
    first = np.clip(position.astype(int) - 1, 0, _BEAM_WAVENUMBERS - 4)
    weights = np.zeros((_BEAM_WAVENUMBERS, _WAVENUMBERS))
    stencils = np.vander(position - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
    weights[first[:, None] + np.arange(4), np.arange(_WAVENUMBERS)[:, None]] = stencils
    return weights


@slow_stage
def _structure(_groups: tuple[str, ...], patches: Patches, survey: Survey, window: PixelWindow) -> _Structure:
    """The first argument is only a cache key: while this is computed, the app may show the last for the same groups."""
    detectors, fractions, neighbours = survey.detectors, survey.weight_fractions, survey.neighbours
    assert neighbours
    k = np.linspace(0, min(detectors.ell_limit, _LAST_WAVENUMBER), _WAVENUMBERS)
    nodes, scales = np.linspace(0, k[-1], _BEAM_WAVENUMBERS), fractions.scale_per_group
    modes = fractions.sum_by_group(sample_beams(detectors.responses, nodes).harmonics)[:, : patches.moments.m_count]
    ell, spectra = multipole(k), default_spectra()
    cells_are_pixels = bool(window.pixel and patches.moments.layout.cell.size <= window.pixel.size)
    cl_at_nodes = spectra.at("tt", multipole(nodes)) + TINY
    beams = beam_patterns(patches, modes, scales, nodes, cl_at_nodes)
    beams = beams._replace(modes=beams.modes @ _interpolation())
    moved = moved_power(patches, beams, k, spectra.at("tt", ell) * window(k), cells_are_pixels=cells_are_pixels)
    if beams.scatter:
        # The patches may have missed some of the pattern's edges. The scatter of the whole map shows how many.
        scatter = neighbours.same_cell.power_sum(modes, modes) - neighbours.pairs.power_sum(modes, modes)
        scatter /= max(neighbours.pairs.weight_sum(scales, scales), TINY)
        moved *= max(np.average(scatter, weights=nodes * cl_at_nodes) / beams.scatter, 1)
    hidden_variance = 0.0
    if not cells_are_pixels:
        power = azimuthal.power(modes).sum(axis=0)
        node = np.flatnonzero((nodes <= _HIDDEN_VARIANCE_ELL) & (power >= power[0] / np.e))[-1]
        hidden_variance = _hidden_variance(patches, modes[:, :, node], scales)
    return _Structure(ell, moved, hidden_variance)


def _structure_of(channel: Channel) -> _Structure | None:
    """None if the channel has no local window, or if the app has yet to compute this."""
    summary, fractions = channel.summary, channel.weight_fractions
    if not (summary and channel.survey.neighbours):
        return None
    scales = tuple((fractions.scale_per_group / fractions.scale_per_group.max()).tolist())
    window = replace(channel.pixel_window, offsets=None)
    try:
        patches = _patches.or_earlier(summary, scales, map_weight_of(channel.study))
        return _structure.or_earlier(fractions.groups, patches, channel.survey, window)
    except Pending:
        mark_provisional()
        return None


def _fraction_of_cl(structure: _Structure, curves: dict[str, Array], result: Result) -> Array:
    signal = default_spectra().at("tt", result.ell) * curves["b2_local"] * result.columns["pixel2"]
    counts = (signal > TINY) & (result.ell <= _LAST_CMB_MULTIPOLE)
    moved = np.interp(result.ell, structure.ell, structure.moved)
    return np.divide(moved, signal, out=np.zeros(len(signal)), where=counts)


def moved_between_multipoles(evidence: Evidence) -> Iterator[SystematicError]:
    """The power that the beam's variation across the map moves between multipoles, as a fraction of the CMB's.

    See formalism/scan_structure.py. A cross-spectrum is given the mean of its two maps' errors, which is right if they
    share their pattern, and otherwise too large.
    """
    result, structures = evidence.result, evidence.pair.each(_structure_of)
    sizes = [
        _fraction_of_cl(structure, curves, result)
        for structure, curves in zip(structures, result.channel_curves, strict=True)
        if structure
    ]
    if sizes:
        remedy = Remedy("A more even mix of detectors and orientations in each pixel reduces it.")
        yield SystematicError(SCAN_STRUCTURE, Category.SCAN, np.sum(sizes, axis=0) / len(structures), remedy)


def _hides_structure(channel: Channel) -> bool:
    structure = _structure_of(channel)
    return bool(structure and structure.hidden_variance > _MIN_HIDDEN_VARIANCE)


def coarse_cells(evidence: Evidence) -> Iterator[SystematicError]:
    """Cells that are coarser than the pixels cannot show whether their mix of beams is the same in each pixel.

    That is a warning only if the map's own pixels could have been the cells. A scan that is only a plan has no samples
    to fill them with, and a study may have no pixel: the accuracy summary then says so, from `scan_assumptions`.
    """

    def error(channel: Channel) -> SystematicError | None:
        cell, pixel = channel.cell, channel.pixel_window.pixel
        if not (cell and pixel and _hides_structure(channel)) or opened_scans(channel.study).has_schedule:
            return None
        if existing_summary_cell(channel.study):
            return None
        text = (
            f"the {show_angle(cell.size)} cells are coarser than the pixels, so structure in the scan within them is "
            "not checked. Bands a few pixels wide can bias the damping tail by tens of percent."
        )
        note = Note(COARSE_CELLS, text, Remedy("Leave out --cell to check it.", cell=None))
        return SystematicError.from_warning(channel.as_its_own([note])[0], Category.SCAN)

    yield from list(filter(None, evidence.pair.each(error)))[:1]


def scan_assumptions(evidence: Evidence) -> tuple[str, ...]:
    """Sentences for the accuracy summary, on what the scan's description leaves unchecked."""

    def assumption(channel: Channel) -> str:
        if channel.study.angles is not None:
            return "Every part of the map is assumed to be scanned alike."
        if channel.cell and _hides_structure(channel):
            return f"Structure in the scan finer than {show_angle(channel.cell.size)} is not checked."
        return ""

    return tuple(dict.fromkeys(filter(None, evidence.pair.each(assumption))))
