"""What the app's Maps page shows of a stack of planet maps: a row of figures, a curve and a picture for each map."""

from typing import NamedTuple

import numpy as np

from ..beam.image import Image
from ..core.arrays import Array
from ..core.multipoles import multipole
from ..planets.measurement import MeasuredBeam
from ..planets.stack_residuals import aligned_map_and_residual
from .panels import Line, Panel

_MAX_NAMED_OUTLIERS = 4
"""Outliers that get a name in the legend. A judgement: more would crowd the plot."""
_MAX_FAINT_CURVES = 40
"""Other maps that are drawn. A judgement: enough to show their scatter, and more would only slow redrawing."""


class MapRow(NamedTuple):
    """One map's row in the table of a stack.

    Attributes
    ----------
    fwhm, axis_ratio
        Of the Gaussian fitted to this map alone. The FWHM is in radians.
    noise
        The noise in one pixel, relative to the beam's peak.
    weight_fraction
        The map's fraction of the stack's weight.
    score
        How far the map is from the others, in σ. It is 0 if there are too few maps to compare.
    outlier
        Whether that is far enough to bring a warning.
    """

    fwhm: float
    axis_ratio: float
    noise: float
    weight_fraction: float
    score: float
    outlier: bool


def map_rows(measured: MeasuredBeam) -> dict[str, MapRow]:
    """Each map's row, by name. A map in which no beam was found has no row, nor has a beam that is not a stack."""
    stack, jackknife = measured.stack, measured.jackknife
    if stack is None:
        return {}
    scores = jackknife.scores if jackknife else np.zeros(len(stack.members))
    outliers = jackknife.outliers if jackknife else []
    return {
        member.name: MapRow(
            member.fit.fwhm,
            member.fit.axis_ratio,
            member.pixel_noise,
            stack.weight_fractions[index],
            scores[index],
            index in outliers,
        )
        for index, member in enumerate(stack.members)
    }


def _index_in_stack(measured: MeasuredBeam, name: str) -> int | None:
    members = measured.stack.members if measured.stack else ()
    return next((index for index, member in enumerate(members) if member.name == name), None)


def window_difference_panel(measured: MeasuredBeam, name: str) -> tuple[Array, Panel]:
    """Multipoles, and a panel of the difference in percent between each map's B² and that of the other maps.

    The map called `name` is highlighted, and the outliers are named.
    """
    title, jackknife = "Difference in B²_{ℓ} from the others (%)", measured.jackknife
    if jackknife is None:
        return np.zeros(0), Panel(title)
    is_defined = np.isfinite(jackknife.b2_differences[0])
    percent_differences = 100 * jackknife.b2_differences[:, is_defined]
    selected, named_outliers = _index_in_stack(measured, name), jackknife.outliers[:_MAX_NAMED_OUTLIERS]
    lines = [] if selected is None else [Line(name, percent_differences[selected], "main")]
    for index in named_outliers:
        if index != selected:
            lines.append(Line(jackknife.stack.members[index].name, percent_differences[index], "reference"))
    others = [index for index in jackknife.stack.used if index != selected and index not in named_outliers]
    for index in others[:_MAX_FAINT_CURVES]:
        lines.append(Line("others" if index == others[0] else "", percent_differences[index], "faint"))
    return multipole(jackknife.k[is_defined]), Panel(title, lines)


def map_and_difference(measured: MeasuredBeam, name: str) -> tuple[Image, Image] | None:
    """The named map as it is stacked, and its difference from the mean of the others. None if it is not in a stack."""
    index = _index_in_stack(measured, name)
    if measured.stack is None or index is None:
        return None
    return aligned_map_and_residual(measured.stack, index)
