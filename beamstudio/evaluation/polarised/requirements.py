"""Requirements: how large each differential parameter may be before it alone biases r by the target."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...formalism.polarised import leakage
from ...formalism.polarised.differentials import PARAMETERS, DifferentialParameter, Differentials, Directed
from ..cache import aside, stage
from .exact.joined import ExactModel
from .exact.spectra import exact_spectra
from .leakage import PolarisedResult, delta_r_from_nodes
from .matrix import Instrument, matrix_at_nodes
from .scatter import LeakageContext

_DIRECTIONS = 180
"""Directions that are tried, over the half turn of a parameter's phase: every degree for pointing."""
_SAME_REQUIREMENT = 0.005
"""Directions whose requirements are all within this fraction of each other are not told apart."""


@dataclass(frozen=True)
class Requirement:
    """The size at which one differential parameter alone, with its worst sign and direction, adds the target Δr.

    Attributes
    ----------
    size
        A fraction, or radians. It is infinite if even `limit` does not reach the target, and NaN if the parameter
        needs detector pairs and there are none, or if Δr is not defined.
    limit
        The largest size that the parameter may be given.
    direction
        The worst direction in radians, counter-clockwise from +y. None if the parameter has none, or all are alike.
    """

    parameter: DifferentialParameter
    size: float
    limit: float
    direction: float | None


def delta_r_function(
    instrument: Instrument, highest_ell: int, context: LeakageContext, model: ExactModel | None
) -> Callable[[Differentials], float]:
    """Δr for any differential parameters, the same in both maps. It is exact if there is a `model`."""
    spectra = exact_spectra(model.inputs, None) if model else None

    def delta_r(differentials: Differentials) -> float:
        in_each = (differentials,) * len(instrument.channels)
        with aside("trial parameters", inherits=True):
            matrix = matrix_at_nodes(instrument, in_each, highest_ell)
            exact = model.leakage(spectra, in_each) if model and spectra else None
            return delta_r_from_nodes(matrix, highest_ell, context, exact) or 0.0

    return delta_r


def _probed_phases(parameter: DifferentialParameter) -> Array:
    """Spin × direction at which a parameter is probed. Three fix a quadratic form in its two components."""
    return np.array([0, np.pi / 2, np.pi / 4] if parameter.spin else [0.0])


@stage
def _probe(
    instrument: Instrument, highest_ell: int, context: LeakageContext, model: ExactModel | None
) -> dict[str, Array]:
    """For each parameter, how much Δr changes at minus and at plus its probe size, with shape (phase, sign)."""
    delta_r, none = delta_r_function(instrument, highest_ell, context, model), Differentials()
    from_the_beams, probed = delta_r(none), {}
    for parameter in PARAMETERS:
        size = parameter.scaled(parameter.probe, instrument.sigma)
        trials = [
            [delta_r(none.with_value(parameter.name, Directed(signed, direction))) for signed in (-size, size)]
            for direction in _probed_phases(parameter) / (parameter.spin or 1)
        ]
        probed[parameter.name] = np.array(trials) - from_the_beams
    return probed


def _worst_case(
    parameter: DifferentialParameter, changes: Array, probe: float, target: float
) -> tuple[float, float | None]:
    """The smallest requirement over all directions, and its direction if that matters."""
    slopes, curvatures = (changes[:, 1] - changes[:, 0]) / 2, changes.mean(axis=1)
    if not parameter.spin:
        return float(leakage.requirement_for_target(slopes, curvatures, probe, target)[0]), None
    phase = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
    cos, sin, mixed = np.cos(phase), np.sin(phase), 2 * curvatures[2] - curvatures[0] - curvatures[1]
    slope, curvature = (
        slopes[0] * cos + slopes[1] * sin,
        curvatures[0] * cos**2 + curvatures[1] * sin**2 + mixed * sin * cos,
    )
    sizes = leakage.requirement_for_target(slope, curvature, probe, target)
    matters = sizes.max() > (1 + _SAME_REQUIREMENT) * sizes.min()
    return float(sizes.min()), float(phase[sizes.argmin()] / parameter.spin) if matters else None


def requirements(polarisation: PolarisedResult, target: float) -> list[Requirement]:
    """The requirement on each differential parameter, for a bias on r of `target`.

    Δr is quadratic in a small parameter, with a linear term where it correlates with the leakage that the beams already
    have. So a few evaluations fix it. The study's own differential parameters are set aside. Both channels of a
    cross-spectrum are given the same error.
    """
    instrument, probed = polarisation.instrument, {}
    if polarisation.delta_r is not None:
        with aside("requirements", inherits=True):
            probed = _probe(instrument, polarisation.highest_ell, polarisation.context, polarisation.exact_model)

    def requirement(parameter: DifferentialParameter) -> Requirement:
        limit, size, direction = parameter.scaled(parameter.limit, instrument.sigma), math.nan, None
        if probed and (instrument.has_pairs or not parameter.within_pairs):
            probe = parameter.scaled(parameter.probe, instrument.sigma)
            size, direction = _worst_case(parameter, probed[parameter.name], probe, target)
        return (
            Requirement(parameter, math.inf, limit, None)
            if size >= limit
            else Requirement(parameter, size, limit, direction)
        )

    return [requirement(parameter) for parameter in PARAMETERS]
