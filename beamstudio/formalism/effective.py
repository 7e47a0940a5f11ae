"""From the chosen method's curve to the window that a pipeline uses."""

import numpy as np

from ..core.arrays import Array
from . import bounds
from .methods import Columns, Method
from .size_error import size_error


def effective_window(curves: Columns, method: Method, pixel2: Array) -> dict[str, Array]:
    """B²_eff, Π² and their product."""
    window = curves[method.column]
    if method.holds_pixel:
        return {"b2_eff": bounds.safe_ratio(window, pixel2), "pixel2": pixel2, "window2": window}
    return {"b2_eff": window, "pixel2": pixel2, "window2": window * pixel2}


def signed_root(power: Array) -> Array:
    """sign(W) √|W|: the amplitude in files for pipelines."""
    return np.sign(power) * np.sqrt(np.abs(power))


def size_errors(b2: Array, ell: Array, epsilon: float) -> dict[str, Array]:
    """ΔC/C for +ε and for −ε, at the first of the evenly spaced ℓ that `b2` has."""
    return {
        name: size_error(b2, int(ell[1]), ell, signed) if signed else np.zeros(len(ell))
        for name, signed in (("dcl_plus", epsilon), ("dcl_minus", -epsilon))
    }
