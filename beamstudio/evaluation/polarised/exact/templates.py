"""The beams' first-order changes with each differential parameter.

The exact spectra are a quadratic form in the amplitudes of these templates. The app and the requirements compute that
form once, and can then try any parameters at no cost.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ....beam import azimuthal
from ....core.arrays import Array
from ....formalism.polarised.differentials import PARAMETERS, Differentials, Directed, Unit

Responses = Callable[[Differentials], Array]
"""G with these parameters, with shape (spin s, input field, basis beam, m, node)."""


def _sum(*weighted: tuple[float, Array]) -> Array:
    m_max = max(responses.shape[3] for _, responses in weighted) // 2
    return np.asarray(sum(weight * azimuthal.resize_modes(responses, m_max, 3) for weight, responses in weighted))


def templates(responses: Responses, sigma: float) -> Iterator[Array]:
    """The change of G for a unit of each of the `amplitudes`. `sigma` is the beam's, in radians."""
    for parameter in PARAMETERS:
        probe = parameter.scaled(parameter.probe, sigma)
        for direction in parameter.axes:
            above, below = (
                responses(Differentials().with_value(parameter.name, Directed(size, direction)))
                for size in (probe, -probe)
            )
            if parameter.unit is not Unit.ROTATION:
                yield _sum((0.5 / probe, above), (-0.5 / probe, below))
                continue
            # A rotation by δ is exactly linear in sin 2δ and cos 2δ − 1.
            odd, even = 0.5 / np.sin(2 * probe), 0.5 / (np.cos(2 * probe) - 1)
            yield _sum((odd, above), (-odd, below))
            yield _sum((even, above), (even, below), (-2 * even, responses(Differentials())))


def amplitudes(differentials: Differentials) -> list[float]:
    """How much of each of the `templates` these parameters add to the beams."""
    found = []
    for parameter, (size, direction) in zip(PARAMETERS, differentials.values, strict=True):
        if parameter.unit is Unit.ROTATION:
            found += [np.sin(2 * size), np.cos(2 * size) - 1]
        else:
            found += [size * np.cos(parameter.spin * (direction - axis)) for axis in parameter.axes]
    return found
