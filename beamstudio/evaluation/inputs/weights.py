"""ζ, each detector's share of the weight, and the samples of the log that are its own."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...core.notes import Note
from ...formalism.mixture import WeightFractions
from ...scan.samples import SHARED
from ...scan.summary import ScanSummary
from ...study.record import BeamInput
from ..cache import stage


def _zeta(beams: tuple[BeamInput, ...], logged: Array, completing: Array | float = 1.0) -> Array:
    """The `logged` weights serve if the study states none. Those that it states are multiplied by `completing`."""
    enabled = np.array([beam.enabled for beam in beams])
    given = [beam.given_weight for beam in beams]
    if any(weight is not None for weight in given):
        if lacking := [beam.name for beam, weight in zip(beams, given, strict=True) if weight is None and beam.enabled]:
            raise InputError(
                f"{listing(lacking)} has no weight, while other detectors do. Give every one a weight, or none."
            )
        if len({(b.weight is None, b.net is None, b.time is None) for b in beams if b.enabled and b.given_weight}) > 1:
            raise InputError(
                "the detectors' weights are of different kinds. Give them all weights, or all NETs and times."
            )
        logged = completing * np.array([weight or 0.0 for weight in given])
    zeta = logged * enabled
    if not zeta.sum() > 0:
        raise InputError("no detector has any weight. Tick at least one, and give it a positive weight.")
    return zeta / zeta.sum()


def _observed(beams: tuple[BeamInput, ...], summary: ScanSummary, logged: Array) -> tuple[Array, Array]:
    """Each one's time over NET² in the observations; and whichever of those two the study's own weight lacks."""
    weights, completing = [], []
    for beam, weight in zip(beams, logged, strict=True):
        time = summary.exposure.get(beam.name.casefold(), weight)
        weights.append(summary.sensitivity.get(beam.name.casefold(), time))
        if beam.net is not None and beam.time is None:
            completing.append(time)
        else:
            completing.append(weights[-1] / time if time and beam.time is not None and beam.net is None else time > 0)
    return np.array(weights), np.array(completing, float)


@stage
def weight_fractions_of(
    beams: tuple[BeamInput, ...], summary: ScanSummary | None
) -> tuple[WeightFractions, list[Note]]:
    """Match the log's detector names to the beams, whatever their case."""
    if summary is None:
        zeta = _zeta(beams, np.ones(len(beams)))
        return WeightFractions(zeta, zeta, (SHARED,), ((0,),) * len(beams)), []
    groups = tuple(summary.totals)
    by_name: dict[str, list[int]] = {}
    for at, name in enumerate(groups):
        by_name.setdefault(name.casefold(), []).append(at)
    membership = tuple(
        (
            *(by_name.get(beam.name.casefold()) or by_name.get((beam.hdu or beam.name).casefold(), [])),
            *(
                at
                for member in summary.members.get(beam.name.casefold(), ())
                if member.startswith("@")
                for at in by_name.get(member, [])
            ),
            *by_name.get(SHARED, []),
        )
        for beam in beams
    )
    if absent := [
        beam.name
        for beam, groups in zip(beams, membership, strict=True)
        if beam.enabled and not groups and beam.given_weight != 0 and beam.name.casefold() not in summary.exposure
    ]:
        if summary.included:
            raise InputError(f"there are no moment maps for {listing(absent)}. Give those of all detectors together.")
        raise InputError(
            f"the log has no samples for {listing(absent)}; its detectors are {listing(groups)}. Name each beam's file "
            "or HDU after its detector, or give every beam the whole log with --column detector=none.",
            "column",
        )
    weights = [total.weight for total in summary.totals.values()]
    logged = np.array([sum(weights[group] for group in groups) for groups in membership], float)
    zeta = _zeta(beams, *_observed(beams, summary, logged)) if summary.exposure else _zeta(beams, logged)
    used = {group for groups in membership for group in groups}
    unused = [name for at, name in enumerate(groups) if at not in used]
    notes = (
        [Note("unused rows", f"the log's rows for {listing(unused)} match no beam, and are not used.", size=0)]
        if unused
        else []
    )
    return WeightFractions(
        zeta, np.divide(zeta, logged, out=np.zeros_like(zeta), where=logged > 0), groups, membership
    ), notes


@stage
def on_one_scan(weight_fractions: WeightFractions) -> WeightFractions:
    """The same ζ, with every detector at the same orientations."""
    return WeightFractions(
        weight_fractions.zeta, weight_fractions.zeta, (SHARED,), ((0,),) * len(weight_fractions.zeta)
    )
