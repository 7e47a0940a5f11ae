"""Each detector's weight fraction ζ in the map, and which samples of the scan are its own.

ζ_i ∝ t_i/NET_i², normalised to sum to 1: Wu et al. (2001), eq. 3-8. If the study gives no weights, ζ_i is the summed
weight of the detector's samples (eq. 4-13).

A scan summary sorts its samples into groups. A group belongs to one named detector, to the detectors that share a
focal-plane offset (its name starts with "@"), or to all detectors (`ALL_DETECTORS`).
"""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...core.notes import Note
from ...formalism.mixture import WeightFractions
from ...scan.samples import ALL_DETECTORS
from ...scan.summary import ScanSummary
from ...study.record import BeamInput
from ..cache import stage


def _zeta(beams: tuple[BeamInput, ...], scan_weights: Array, missing_factors: Array | float = 1.0) -> Array:
    """ζ of each detector, which is 0 for a disabled one.

    The study's own weights are used, times `missing_factors`, if it gives any. Otherwise `scan_weights` are.
    """
    weights = scan_weights
    given = [beam.given_weight for beam in beams]
    if any(weight is not None for weight in given):
        if lacking := [beam.name for beam, weight in zip(beams, given, strict=True) if weight is None and beam.enabled]:
            raise InputError(
                f"{listing(lacking)} has no weight, while other detectors do. Give every one a weight, or none."
            )
        used = [beam for beam in beams if beam.enabled and beam.given_weight]
        if len({(beam.weight is None, beam.net is None, beam.time is None) for beam in used}) > 1:
            raise InputError(
                "the detectors' weights are of different kinds. Give them all weights, or all NETs and times."
            )
        weights = missing_factors * np.array([weight or 0.0 for weight in given])
    weights = np.where([beam.enabled for beam in beams], weights, 0.0)
    if not weights.sum() > 0:
        raise InputError("no detector has any weight. Enable at least one, and give it a positive weight.")
    return weights / weights.sum()


def _observation_weights(
    beams: tuple[BeamInput, ...], summary: ScanSummary, sample_weights: Array
) -> tuple[Array, Array]:
    """The weights that observation files give, since they record each detector's time and NET.

    Returns
    -------
    weights
        Each detector's Σ time/NET² over the observations.
    missing_factors
        What the study's own weight must be multiplied by: the observed time if it gives only a NET, and the mean
        1/NET² if it gives only a time. Otherwise 1, or 0 for a detector that never observed.
    """
    weights, missing_factors = [], []
    for beam, sample_weight in zip(beams, sample_weights, strict=True):
        time = summary.exposure.get(beam.name.casefold(), sample_weight)
        weight = summary.sensitivity.get(beam.name.casefold(), time)
        weights.append(weight)
        if beam.net is not None and beam.time is None:
            missing_factors.append(time)
        elif time and beam.time is not None and beam.net is None:
            missing_factors.append(weight / time)
        else:
            missing_factors.append(1.0 if time > 0 else 0.0)
    return np.array(weights), np.array(missing_factors, float)


def _logged_times(beams: tuple[BeamInput, ...], summary: ScanSummary, membership: tuple[tuple[int, ...], ...]) -> Array:
    """What the study's own weight must be multiplied by, for a scan log that names its detectors.

    That is the number of its samples, for a detector that has a NET and no time. Otherwise it is 1.
    """
    if all(name == ALL_DETECTORS or name.startswith("@") for name in summary.totals):
        return np.ones(len(beams))
    # Moment maps hold hits as their weights.
    counts = [total.weight if summary.included else total.samples for total in summary.totals.values()]
    lacks_time = (beam.net is not None and beam.time is None for beam in beams)
    times = (sum(counts[group] for group in groups) for groups in membership)
    return np.array([time if is_used else 1 for time, is_used in zip(times, lacks_time, strict=True)], float)


def _group_membership(beams: tuple[BeamInput, ...], summary: ScanSummary) -> tuple[tuple[int, ...], ...]:
    """For each detector, the indices of its groups of samples. It is matched by name or else by HDU, ignoring case."""
    indices: dict[str, list[int]] = {}
    for index, group in enumerate(summary.totals):
        indices.setdefault(group.casefold(), []).append(index)
    membership = []
    for beam in beams:
        name = beam.name.casefold()
        own = indices.get(name) or indices.get((beam.hdu or beam.name).casefold(), [])
        offset_groups = [group for group in summary.members.get(name, ()) if group.startswith("@")]
        by_offset = [index for group in offset_groups for index in indices.get(group, [])]
        membership.append((*own, *by_offset, *indices.get(ALL_DETECTORS, [])))
    return tuple(membership)


def _check_all_have_samples(
    beams: tuple[BeamInput, ...], membership: tuple[tuple[int, ...], ...], summary: ScanSummary
) -> None:
    absent = [
        beam.name
        for beam, groups in zip(beams, membership, strict=True)
        if beam.enabled and not groups and beam.given_weight != 0 and beam.name.casefold() not in summary.exposure
    ]
    if not absent:
        return
    if summary.included:
        raise InputError(f"there are no moment maps for {listing(absent)}. Give those of all detectors together.")
    raise InputError(
        f"the scan log has no samples for {listing(absent)}; its detectors are {listing(tuple(summary.totals))}. "
        "Name each beam's file or HDU after its detector, or give every beam the whole scan log with "
        "--column detector=none.",
        "column",
    )


@stage
def weight_fractions_of(
    beams: tuple[BeamInput, ...], summary: ScanSummary | None
) -> tuple[WeightFractions, list[Note]]:
    """Each detector's ζ and its groups of samples; and a warning if some samples belong to no detector.

    With no scan, detectors have equal weights unless the study gives others.
    """
    if summary is None:
        zeta = _zeta(beams, np.ones(len(beams)))
        return WeightFractions(zeta, zeta, (ALL_DETECTORS,), ((0,),) * len(beams)), []
    group_names = tuple(summary.totals)
    membership = _group_membership(beams, summary)
    _check_all_have_samples(beams, membership, summary)

    group_weights = [total.weight for total in summary.totals.values()]
    sample_weights = np.array([sum(group_weights[group] for group in groups) for groups in membership], float)
    if summary.exposure:
        zeta = _zeta(beams, *_observation_weights(beams, summary, sample_weights))
    else:
        zeta = _zeta(beams, sample_weights, _logged_times(beams, summary, membership))
    # The factor that makes each detector's sample weights sum to its ζ.
    scales = np.divide(zeta, sample_weights, out=np.zeros_like(zeta), where=sample_weights > 0)

    notes = []
    used = {group for groups in membership for group in groups}
    if unused := [name for index, name in enumerate(group_names) if index not in used]:
        text = f"the scan log's rows for {listing(unused)} match no beam, and are not used."
        notes.append(Note("unused rows", text, size=0))
    return WeightFractions(zeta, scales, group_names, membership), notes


@stage
def with_shared_orientations(weight_fractions: WeightFractions) -> WeightFractions:
    """The same ζ, with all detectors in one group, for when they share one orientation distribution f(β)."""
    return WeightFractions(
        weight_fractions.zeta, weight_fractions.zeta, (ALL_DETECTORS,), ((0,),) * len(weight_fractions.zeta)
    )
