"""What the Maps page shows of a stack."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..beam.image import Image
from ..core.arrays import Array
from ..core.multipoles import multipole
from ..planets.measurement import MeasuredBeam
from .views import Line, Panel

_MOST_LINES = 40


class MapRow(NamedTuple):
    """`score` is how far it is from the rest, in σ. `noise` is over its peak."""

    fwhm: float
    axis_ratio: float
    noise: float
    share: float
    score: float
    outlier: bool


def map_rows(measured: MeasuredBeam) -> dict[str, MapRow]:
    """By name. A map in which no beam was found has none."""
    stack, repeats = measured.stack, measured.repeats
    if stack is None:
        return {}
    scores, outliers = (repeats.scores, repeats.outliers) if repeats else (0 * stack.weight_fractions, [])
    return {
        each.name: MapRow(
            each.fit.fwhm, each.fit.axis_ratio, each.white, stack.weight_fractions[at], scores[at], at in outliers
        )
        for at, each in enumerate(stack.members)
    }


def _place(measured: MeasuredBeam, name: str) -> int | None:
    members = measured.stack.members if measured.stack else ()
    return next((at for at, each in enumerate(members) if each.name == name), None)


def against_the_rest(measured: MeasuredBeam, name: str) -> tuple[Array, Panel]:
    """ℓ, and each map's B² over that of the others."""
    title, repeats, chosen = "Each map's B²_{ℓ} over the rest − 1 (%)", measured.repeats, _place(measured, name)
    if repeats is None:
        return np.zeros(0), Panel(title)
    shown = np.isfinite(repeats.over_the_rest[0])
    over, names = 100 * repeats.over_the_rest[:, shown], [each.name for each in repeats.stack.members]
    lines = [] if chosen is None else [Line(name, over[chosen], "main")]
    lines += [Line(names[at], over[at], "reference") for at in repeats.outliers[:4] if at != chosen]
    others = [at for at in repeats.stack.used if at != chosen and at not in repeats.outliers[:4]]
    lines += [Line("" if n else "others", over[at], "faint") for n, at in enumerate(others[:_MOST_LINES])]
    return multipole(repeats.k[shown]), Panel(title, lines)


def map_and_difference(measured: MeasuredBeam, name: str) -> tuple[Image, Image] | None:
    """One map as it is stacked, and that less the mean of the rest, over the peak."""
    stack, at = measured.stack, _place(measured, name)
    if stack is None or at is None:
        return None
    covered = np.where(stack.weights[at] > 0, 1, np.nan)
    difference = stack.change_without(at) / stack.pull(at)
    return replace(stack.lattice, values=stack.values[at] * covered), replace(
        stack.lattice, values=difference * covered
    )
