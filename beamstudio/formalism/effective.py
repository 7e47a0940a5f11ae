"""From the chosen method's curve to the effective window that a power-spectrum pipeline divides by."""

import numpy as np

from ..core.arrays import Array
from . import bounds
from .methods import Columns, Method
from .size_error import size_error


def effective_window(curves: Columns, method: Method, pixel2: Array) -> dict[str, Array]:
    """The beam window B²_eff, the pixel window Π² and the total window B²_eff Π². Wu et al. (2001), eq. 8-10.

    Parameters
    ----------
    curves
        Curves of shape (ℓ,) by column name, among them that of `method`.
    method
        The method whose curve is B²_eff. If that curve already includes the pixel smoothing, it is the total window
        instead, and B²_eff is found by dividing by Π².
    pixel2
        Π², with shape (ℓ,).

    Returns
    -------
    The columns "b2_eff", "pixel2" and "window2".
    """
    window = curves[method.column]
    if method.includes_pixel_window:
        return {"b2_eff": bounds.safe_ratio(window, pixel2), "pixel2": pixel2, "window2": window}
    return {"b2_eff": window, "pixel2": pixel2, "window2": window * pixel2}


def signed_root(power: Array) -> Array:
    """The amplitude sign(W) √|W| that pipelines read. The window W of a cross-spectrum can be negative."""
    return np.sign(power) * np.sqrt(np.abs(power))


def size_errors(b2: Array, ell: Array, epsilon: float) -> dict[str, Array]:
    """The columns "dcl_plus" and "dcl_minus": ΔC_ℓ/C_ℓ for beam-size errors ±ε. Wu et al. (2001), eq. 7-5.

    `ell` is evenly spaced from 0. `b2` is B² on the same grid, continued to at least (1 + ε) times its last multipole.
    `epsilon` is a fraction. Both results have the shape of `ell`.
    """
    if not epsilon:
        return {"dcl_plus": np.zeros(len(ell)), "dcl_minus": np.zeros(len(ell))}
    step = int(ell[1])
    return {"dcl_plus": size_error(b2, step, ell, epsilon), "dcl_minus": size_error(b2, step, ell, -epsilon)}
