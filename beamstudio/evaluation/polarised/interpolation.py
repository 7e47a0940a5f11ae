"""The beam matrix between the few multipoles, its nodes, at which the app and the requirements compute it."""

import numpy as np

from ...core.arrays import Array
from ...formalism.polarised.leakage import MatrixElements
from ..cache import stage
from ..window.curves import Multipoles

_LOGARITHMIC_NODES, _EVEN_NODES, _SPLINE_DEGREE = 40, 36, 5
"""Leakage rises as a power of ℓ, up to ℓ⁴, and then falls with the beam. Logarithmic nodes follow the rise and even
ones the fall, and a quintic spline is exact for that power.
"""


@stage
def matrix_nodes(highest_ell: int) -> Multipoles:
    """The nodes from ℓ = 2 to `highest_ell`."""
    ell = np.r_[np.geomspace(2, highest_ell, _LOGARITHMIC_NODES), np.linspace(2, highest_ell, _EVEN_NODES)]
    return Multipoles.of(np.unique(np.rint(ell)))


@stage
def spline_weights(highest_ell: int, *targets: Multipoles) -> list[Array]:
    """For each set of target multipoles, the matrix of shape (node, ℓ) that interpolates a curve from the nodes."""
    from scipy.interpolate import make_interp_spline

    nodes = matrix_nodes(highest_ell).ell
    spline = make_interp_spline(nodes, np.eye(len(nodes)), k=min(_SPLINE_DEGREE, len(nodes) - 1))
    return [np.asarray(spline(np.clip(target.ell, nodes[0], nodes[-1])).T) for target in targets]


def interpolate_elements(matrix: MatrixElements, weights: Array) -> dict[str, Array]:
    """Every element of a matrix that is given at the nodes, through one result of `spline_weights`."""
    return dict(zip(matrix, np.array(list(matrix.values())) @ weights, strict=True))
