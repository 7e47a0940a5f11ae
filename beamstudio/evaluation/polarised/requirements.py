"""Requirements: how large each differential parameter may be before it alone biases r by the target."""

import math
from dataclasses import dataclass

from ...formalism.polarised import leakage
from ...formalism.polarised.differentials import PARAMETERS, DifferentialParameter, Differentials
from ..cache import aside, stage
from .interpolation import matrix_nodes
from .leakage import LeakageContext, PolarisedResult, delta_r_from_nodes
from .matrix import Instrument, matrix_elements


@dataclass(frozen=True)
class Requirement:
    """The size at which one differential parameter alone, with its worse sign, adds the target Δr.

    Attributes
    ----------
    size
        A fraction, or radians. It is infinite if even `limit` does not reach the target, and NaN if the parameter
        needs detector pairs and there are none, or if Δr is not defined.
    limit
        The largest size that the parameter may be given.
    direction
        The direction that it is for, in radians, if the parameter has one.
    """

    parameter: DifferentialParameter
    size: float
    limit: float
    direction: float | None


@stage
def _probe(
    instrument: Instrument, baseline: Differentials, highest_ell: int, context: LeakageContext
) -> dict[str, tuple[float, float, float]]:
    """For each parameter, Δr with it at minus its probe size, at 0, and at plus its probe size."""

    def delta_r(differentials: Differentials) -> float:
        matrix = matrix_elements(instrument, [differentials] * len(instrument.channels), matrix_nodes(highest_ell))
        return delta_r_from_nodes(matrix, highest_ell, context) or 0.0

    from_the_beams, probed = delta_r(baseline), {}
    for parameter in PARAMETERS:
        size = parameter.scaled(parameter.probe, instrument.sigma)
        below, above = (delta_r(baseline.with_size(parameter.name, signed)) for signed in (-size, size))
        probed[parameter.name] = below, from_the_beams, above
    return probed


def requirements(polarisation: PolarisedResult, target: float) -> list[Requirement]:
    """The requirement on each differential parameter, for a bias on r of `target`.

    Δr is quadratic in a small parameter, with a linear term where it correlates with the leakage that the beams already
    have. So three evaluations fix it. The study's own differential parameters are set aside, but for their directions.
    Both channels of a cross-spectrum are given the same error.
    """
    instrument, baseline = polarisation.instrument, polarisation.channel_differentials[0].zeroed()
    probed = {}
    if polarisation.delta_r is not None:
        with aside("requirements"):
            probed = _probe(instrument, baseline, polarisation.highest_ell, polarisation.context)

    def requirement(parameter: DifferentialParameter) -> Requirement:
        limit, size = parameter.scaled(parameter.limit, instrument.sigma), math.nan
        if probed and (instrument.has_pairs or not parameter.within_pairs):
            probe = parameter.scaled(parameter.probe, instrument.sigma)
            size = leakage.requirement_for_target(probed[parameter.name], probe, target)
        direction = None if parameter.direction is None else baseline[parameter.name].angle
        return Requirement(parameter, math.inf if size >= limit else size, limit, direction)

    return [requirement(parameter) for parameter in PARAMETERS]
