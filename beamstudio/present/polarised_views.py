"""What the plots of a polarised study show: the spurious BB, and one element of the beam matrix."""

import numpy as np

from ..core.arrays import Array
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.leakage import PolarisedResult
from ..evaluation.polarised.leakage_beams import leakage_beams
from ..evaluation.result import VISIBLE_POWER
from ..formats.spectrum import default_spectra
from .panels import Band, Line, Panel
from .window_views import reference_colour

_BB_POINTS = 260
"""Logarithmically spaced multipoles: about one for every few pixels of the plot."""
BB_FLOOR, _BB_CEILING = 1e-8, 1e6
"""The axis, in µK². The floor is a thousandth of the recombination bump of r = 0.001."""
_LAST_TENSOR_MULTIPOLE = 1000
"""The highest ℓ over which r may be fitted."""
_ROUNDING_ERROR = 1e-13
"""An element of the matrix whose peak is below this is drawn as zero."""
NEGLIGIBLE_BB = 1e-12
"""In µK²: a negative value smaller than this is not marked."""
_MIN_POWER_FOR_GAMMA = 1e-4
"""A leakage beam γ is a ratio to the window, and is drawn only as far as the default ℓ_max would go."""
_MARGIN = 1.05
"""Nodes are drawn a little past ℓ_max, so that a curve reaches the plot's edge."""


def bb_span(panel: Panel) -> tuple[float, float]:
    """The vertical range of the BB plot. Its top moves in factors of 100, so that it holds still during a drag."""
    largest = np.nanmax(np.r_[1, panel.lines[0].y]).clip(max=_BB_CEILING)
    return BB_FLOOR, float(100 ** np.ceil(np.log10(largest) / 2))


def bb_multipoles(polarisation: PolarisedResult) -> Array:
    """The whole multipoles at which BB is drawn."""
    return np.unique(np.geomspace(2, polarisation.context.lmax, _BB_POINTS).round()).astype(int)


def bb_to_plot(polarisation: PolarisedResult, ell: Array) -> Array:
    """The factor ℓ(ℓ+1)/2π on a spurious C_ℓ^BB. It is NaN where the beam or the input spectrum has ended."""
    visible = np.interp(ell, polarisation.ell, np.abs(polarisation.matrix["w_bb_bb"])) > VISIBLE_POWER
    return np.where(visible & (ell <= polarisation.context.sky.ell[-1]), ell * (ell + 1) / (2 * np.pi), np.nan)


def bb_scale_lines(ell: Array, target: float) -> list[Line]:
    """Lensing, and the tensors of r = `target`."""
    sky, to_dl = default_spectra(), ell * (ell + 1) / (2 * np.pi)
    lensing = np.where(ell <= sky.ell[-1], sky.at("bb", ell) * to_dl, np.nan)
    tensors = np.where(ell <= _LAST_TENSOR_MULTIPOLE, target * sky.at("tensor", ell) * to_dl, np.nan)
    return [Line("lensing", lensing, "second", dashed=True), Line(f"r = {target:g}", tensors, "good", dashed=True)]


def spurious_bb_panel(evaluation: Evaluation) -> tuple[Array, Panel]:
    """The spurious BB against lensing, and against the tensors of the required r. A band marks the range of the fit."""
    polarisation = evaluation.polarisation
    assert polarisation
    ell = bb_multipoles(polarisation)
    spurious = polarisation.spurious_bb(ell) * bb_to_plot(polarisation, ell)
    lines = [Line("spurious BB", np.abs(spurious), "main"), *bb_scale_lines(ell, evaluation.study.r_target)]
    if (negative := spurious < -NEGLIGIBLE_BB).any():
        lines.append(Line("where negative", np.where(negative, -spurious, np.nan), "reference"))
    low, high = polarisation.context.r_range
    fitted = np.where((ell >= low) & (ell <= high), 1.0, np.nan)
    full_height = Band("", BB_FLOOR**3 * fitted, _BB_CEILING**2 * fitted, "border")
    return ell, Panel("B modes, ℓ(ℓ+1)C_{ℓ}/2π (µK²)", lines, errors=[full_height])


def element_names(polarisation: PolarisedResult) -> dict[str, str]:
    """The title of each element of the matrix, and of the two leakage beams."""
    names = {name: name[2:].upper().replace("_", " → ") for name in polarisation.matrix if name.startswith("w_")}
    return names | {"gamma_e": "γ, T → E", "gamma_b": "γ, T → B"}


def _element_label(evaluation: Evaluation, values: Array, *, is_element: bool) -> str:
    result = evaluation.result
    if not values.any():
        return "this study, which is zero"
    if is_element and result.includes_pixel:
        return "no Π², not normalised" if result.normalised_at else "this study, without Π²"
    return "this study, not normalised" if is_element and result.normalised_at else "this study"


def element_curve(polarisation: PolarisedResult, name: str) -> tuple[Array, Array]:
    """The multipoles and values of one of the `element_names`. It is NaN where the beam leaves too little to see."""
    matrix, is_element = polarisation.matrix, name in polarisation.matrix
    shown = (polarisation.ell >= 2) & (polarisation.ell <= _MARGIN * polarisation.context.lmax)
    values = (matrix[name] if is_element else leakage_beams(polarisation)[name[-1]].gamma)[shown]
    visible = np.abs(matrix["w_tt_tt"][shown]) > (0 if is_element else _MIN_POWER_FOR_GAMMA)
    is_zero = np.abs(values[visible]).max(initial=0) < _ROUNDING_ERROR
    return polarisation.ell[shown], np.where(visible, 0 if is_zero else values, np.nan)


def element_panel(evaluation: Evaluation, name: str) -> tuple[Array, Panel]:
    """An `element_curve`, beside the references that have it. Like theirs, it has no pixel window."""
    polarisation = evaluation.polarisation
    assert polarisation
    ell, values = element_curve(polarisation, name)
    label = _element_label(evaluation, np.nan_to_num(values), is_element=name in polarisation.matrix)
    lines = [Line(label, values, "main")]
    for index, reference in enumerate(reference for reference in evaluation.references if name in reference.elements):
        published = np.interp(ell, reference.ell, reference.elements[name], left=np.nan, right=np.nan)
        lines.append(Line(reference.name, published, reference_colour(index), dashed=True))
    return ell, Panel(element_names(polarisation)[name], lines)
