"""The list of every source of systematic error. To add one, write its function and name it in SOURCES."""

from collections.abc import Callable, Iterable, Iterator

from . import (
    approximations,
    beam_errors,
    chromatic_errors,
    input_errors,
    map_smoothing,
    pixel_errors,
    scan_errors,
    scan_structure,
    sweep_errors,
)
from .records import ErrorBudget, Evidence, SystematicError


def _errors_of_delta_r(evidence: Evidence) -> Iterator[SystematicError]:
    """These need the polarised code, which is imported only for a polarised study."""
    if evidence.polarisation:
        from . import spurious_bb, uncounted_leakage

        yield from spurious_bb.beam_map_noise(evidence)
        yield from spurious_bb.sub_pixel_sky(evidence)
        yield from uncounted_leakage.removed_pair_offsets(evidence)
        yield from uncounted_leakage.shortened_r_range(evidence)


SOURCES: tuple[Callable[[Evidence], Iterable[SystematicError]], ...] = (
    beam_errors.map_defects,
    beam_errors.resolution_limit,
    beam_errors.random_errors,
    beam_errors.size_error,
    chromatic_errors.unlike_passbands,
    chromatic_errors.conversion,
    map_smoothing.map_pixel,
    map_smoothing.source_disc,
    input_errors.from_notes,
    scan_errors.method_error,
    scan_errors.separate_detectors,
    scan_errors.map_weighting,
    scan_errors.irregular_footprint,
    scan_structure.moved_between_multipoles,
    scan_structure.coarse_cells,
    sweep_errors.sweep_velocity,
    scan_errors.correlated_noise,
    pixel_errors.pixel_errors,
    approximations.sampled_tiles,
    approximations.shared_offsets,
    approximations.omitted_modes,
    approximations.truncated_basis,
    approximations.sparse_cells,
    _errors_of_delta_r,
)


def error_budget(evidence: Evidence) -> ErrorBudget:
    """Ask every source for its errors."""
    errors = tuple(error for source in SOURCES for error in source(evidence))
    assumptions = (*scan_structure.scan_assumptions(evidence), *pixel_errors.pixel_assumptions(evidence))
    return ErrorBudget(evidence.result, errors, assumptions, beam_errors.assumed_wing(evidence))
