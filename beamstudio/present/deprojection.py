"""What deprojection removed from each detector pair, as a table and in words."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.units import DEGREE
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.deprojection import Coefficients, PairRegression, coefficients_of
from ..formalism.polarised.deprojection import TEMPLATES, as_differential_parameters
from ..formalism.polarised.differentials import BY_NAME, DifferentialParameter

_LISTED_PAIRS = 4
"""Up to this many pairs get a line each. More are summarised."""
_NEGLIGIBLE_COEFFICIENT = 1e-7
"""A smaller one is the error of the fit's interpolation, and is shown in words as 0."""


def _fit(evaluation: Evaluation) -> tuple[PairRegression, Coefficients] | None:
    polarisation = evaluation.polarisation
    if not (polarisation and (regression := polarisation.instrument.channels[0].regression)):
        return None
    return regression, coefficients_of(regression, polarisation.channel_differentials[0])


def _direction(parameter: DifferentialParameter, values: Array) -> Array:
    return np.asarray(np.angle(values) / parameter.spin / DEGREE % (360 / parameter.spin))


def deprojection_columns(evaluation: Evaluation) -> dict[str, Array]:
    """A row for each pair of the first channel, as in docs/reference/exports.md; or none if nothing is deprojected."""
    if not (fit := _fit(evaluation)):
        return {}
    regression, (total, te_bias) = fit
    first, second = np.transpose(regression.polarimeters.pair_names)
    angle = regression.polarimeters.angle[regression.entries[0]] / DEGREE
    columns = {"first": first, "second": second, "pol_angle": angle, "sigma": regression.sigma}
    for prefix, values in (("", total), ("te_bias_", te_bias)):
        named = zip(TEMPLATES, values.T, strict=True)
        columns |= {prefix + template.name: column for template, column in named if template.mode in regression.modes}
    differences = as_differential_parameters(total - te_bias, regression.sigma)
    for mode in regression.modes:
        parameter, values = BY_NAME[mode], differences[mode]
        columns[parameter.option] = np.abs(values) if parameter.spin else values
        if parameter.spin:
            columns[f"{mode}_angle"] = _direction(parameter, values)
    return columns


def deprojection_facts(evaluation: Evaluation) -> dict[str, str]:
    """What an export's header says of it."""
    fit = _fit(evaluation)
    return {"deprojection": f"{','.join(fit[0].modes)} over ell = 2-{fit[0].lmax}"} if fit else {}


def _of_one_pair(parameter: DifferentialParameter, values: Array) -> str:
    if not values[0]:
        return "0"
    if not parameter.spin:
        return parameter.show(values[0])
    return f"{parameter.show(abs(values[0]))} at {round(_direction(parameter, values)[0]) % (360 // parameter.spin)}°"


def _rms(parameter: DifferentialParameter, values: Array) -> str:
    return parameter.show(float(np.sqrt(np.mean(np.abs(values) ** 2)))) if values.any() else "0"


def _in_words(
    regression: PairRegression, fit: Coefficients, pairs: slice, show: Callable[[DifferentialParameter, Array], str]
) -> str:
    def listed(coefficients: Array, *, with_zeros: bool) -> str:
        significant = np.where(np.abs(coefficients) > _NEGLIGIBLE_COEFFICIENT, coefficients, 0)
        differences = as_differential_parameters(significant[pairs], regression.sigma[pairs])
        modes = [mode for mode in regression.modes if with_zeros or differences[mode].any()]
        return ", ".join(f"{mode} {show(BY_NAME[mode], differences[mode])}" for mode in modes)

    bias = listed(fit.te_bias, with_zeros=False) or "none"
    return f"differential {listed(fit.total - fit.te_bias, with_zeros=True)}. Bias from TE, also removed: {bias}."


def deprojection_lines(evaluation: Evaluation, listed_pairs: int = _LISTED_PAIRS) -> list[str]:
    """The range of the fit, and what it found: for each pair, or as an rms if there are over `listed_pairs`."""
    if not (fit := _fit(evaluation)):
        return []
    regression, names = fit[0], fit[0].polarimeters.pair_names
    where = " of the first map" if evaluation.result.cross_with else ""
    start = f"Deprojected over ℓ = 2–{regression.lmax}, from"
    if len(names) > listed_pairs:
        return [f"{start} {len(names):,} pairs{where}, as an rms: {_in_words(*fit, slice(None), _rms)}"]
    return [
        f"{start} {' − '.join(dict.fromkeys(pair))}{where}: {_in_words(*fit, slice(index, index + 1), _of_one_pair)}"
        for index, pair in enumerate(names)
    ]
