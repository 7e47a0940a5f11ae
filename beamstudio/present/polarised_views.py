"""What the plots of a polarised study show."""

import numpy as np

from ..core.arrays import Array
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.leakage import Polarisation
from ..formats.spectrum import default_spectra
from ..formats.windows.polarised import leakage
from .views import Band, Line, Panel, detector_colour


def bb_span(panel: Panel) -> tuple[float, float]:
    """In whole steps of 100, so that it holds still during a drag."""
    return 1e-8, float(100 ** np.ceil(np.log10(np.nanmax(np.r_[1, panel.lines[0].y]).clip(max=1e6)) / 2))


def _shown(polarisation: Polarisation) -> Array:
    return np.asarray((polarisation.ell >= 2) & (polarisation.ell <= 1.05 * polarisation.setting.last))


def false_bb(evaluation: Evaluation) -> tuple[Array, Panel]:
    """Against lensing, and against the tensors of the target r. The band marks the ℓ over which r is fitted."""
    polarisation, target, sky = evaluation.polarisation, evaluation.study.r_target, default_spectra()
    assert polarisation
    ell = np.unique(np.geomspace(2, polarisation.setting.last, 260).round())
    nodes, (low, high), factor = polarisation.ell, polarisation.setting.r_range, ell * (ell + 1) / (2 * np.pi)
    false = polarisation.false_bb_at(ell.astype(int)) * factor
    seen = np.interp(ell, nodes, np.abs(polarisation.matrix["w_bb_bb"])) > 1e-6
    lines = [
        Line("false BB", np.where(seen, np.abs(false), np.nan), "main"),
        Line("lensing", np.where(ell <= sky.ell[-1], sky.at("bb", ell) * factor, np.nan), "second", True),
        Line(f"r = {target:g}", np.where(ell <= 1000, target * sky.at("tensor", ell) * factor, np.nan), "good", True),
    ]
    if (negative := seen & (false < -1e-12)).any():
        lines.append(Line("where negative", np.where(negative, -false, np.nan), "reference"))
    fitted = np.where((ell >= low) & (ell <= high), 1.0, np.nan)
    return ell, Panel("ℓ(ℓ+1)C_{ℓ}/2π of BB (µK²)", lines, errors=[Band("", 1e-30 * fitted, 1e9 * fitted, "border")])


def element_names(polarisation: Polarisation) -> dict[str, str]:
    names = {name: name[2:].upper().replace("_", " → ") for name in polarisation.matrix if name.startswith("w_")}
    return names | {"gamma_e": "γ, T → E", "gamma_b": "γ, T → B"}


def element(evaluation: Evaluation, name: str) -> tuple[Array, Panel]:
    """With no pixel window, as published ones have it."""
    polarisation = evaluation.polarisation
    assert polarisation
    shown, matrix = _shown(polarisation), polarisation.matrix
    ell, values = polarisation.ell[shown], (matrix[name] if name in matrix else leakage(matrix, name[-1]))[shown]
    sound = np.abs(matrix["w_tt_tt"][shown]) > (0 if name in matrix else 1e-4)
    values = np.where(np.abs(values) > 1e-15, values, 0)
    result, label = evaluation.result, "ours" if values.any() else "ours, which is zero"
    lacking = ["without Π²"] * result.includes_pixel + ["not normalised"] * bool(result.normalised_at)
    if values.any() and name in matrix and lacking:
        label = f"ours, {lacking[0]}" if len(lacking) == 1 else "no Π², not normalised"
    lines = [Line(label, np.where(sound, values, np.nan), "main")]
    for at, reference in enumerate(each for each in evaluation.references if name in each.elements):
        theirs = np.interp(ell, reference.ell, reference.elements[name], left=np.nan, right=np.nan)
        lines.append(Line(reference.name, theirs, detector_colour(at - 1) if at else "reference", True))
    return ell, Panel(element_names(polarisation)[name], lines)
