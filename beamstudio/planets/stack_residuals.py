"""One planet map of a stack, compared in real space with the mean of the others."""

from dataclasses import replace

import numpy as np

from ..beam.image import Image
from .stacks import MapStack


def aligned_map_and_residual(stack: MapStack, index: int) -> tuple[Image, Image]:
    """The map `index` as it enters the stack, and that map minus the weighted mean of the others.

    Both are on the stack's pixel grid, relative to the beam's peak, and NaN where the map has no weight.

    Where a map has the weight fraction s, removing it changes the stack's mean by −s × (map − mean of the others). The
    residual is that change divided by −s at the beam's centre, so it fades where the map has a smaller weight fraction.
    """
    is_covered = stack.weights[index] > 0
    residual = stack.leave_one_out_change(index) / stack.leverage(index)
    return (
        replace(stack.lattice, values=np.where(is_covered, stack.values[index], np.nan)),
        replace(stack.lattice, values=np.where(is_covered, residual, np.nan)),
    )
