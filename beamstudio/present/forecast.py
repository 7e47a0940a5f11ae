"""A forecast in words, as a table and as a file. docs/reference/exports.md defines its columns and keys."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError, errors_about
from ..core.notes import Note
from ..evaluation.forecast.parameters import LINEAR_LIMIT, Forecast
from ..formalism.forecast import PARAMETERS, TAU_PRIOR
from ..formats.output import atomic_write
from ..formats.windows.export import escape_formulas, plain_ascii
from ..study.toml_file import to_toml
from ..study.tracking import with_checksums

SCOPE = "This is a forecast for one channel with no foregrounds."
SYMBOLS = ("H₀", "ω_b", "ω_c", "τ", "ln A_s", "n_s", "N_eff")
"""What the app calls each of `PARAMETERS`."""
NEGLIGIBLE_SHIFT, SERIOUS_SHIFT = 0.1, 0.5
"""In σ. A judgement: added in quadrature to σ, these shifts raise the total error by 0.5% and by 12%."""
_TEXT_FORMATS = {".csv": "ascii.csv", ".txt": "ascii.basic"}
_SUFFIXES = (".ecsv", ".fits", *_TEXT_FORMATS)


def largest_shift(forecast: Forecast) -> float:
    """In σ, counting the worst case of any cause that is only bounded."""
    return max([*(float(np.abs(shift).max()) for shift in forecast.shifts.values()), *forecast.worst_shifts.values()])


def _in_sigma(size: float) -> str:
    return f"about {size:.0f}σ" if size > LINEAR_LIMIT else f"{size:.2f}σ"


def growth(forecast: Forecast) -> Array:
    """The fraction by which marginalising over the error modes raises each σ."""
    return np.asarray(np.maximum(forecast.sigma_marginalised / forecast.sigma - 1, 0))


def headline(forecast: Forecast, names: Sequence[str] = PARAMETERS) -> str:
    """Whether the beam's errors matter: the largest shift, and the largest growth of σ."""
    cause, shift = max(forecast.shifts.items(), key=lambda item: np.abs(item[1]).max())
    index = int(np.abs(shift).argmax())
    size = abs(shift[index])
    blamed = {"epsilon": "The beam-size error", "asymmetry": "Ignoring the asymmetry", "leakage": "Uncorrected leakage"}
    subject = blamed.get(cause.name, f"Using {cause.title}")
    effect = f"{subject} shifts {names[index]} by {_in_sigma(size)}."
    unexamined = [each for each in forecast.shifts if each.unexamined]
    if all(each.change is None for each in forecast.shifts):
        absent = "asymmetry or reference" if unexamined else "asymmetry, leakage or reference"
        nothing = "Nothing that was examined" if unexamined else "Nothing"
        text = f"{nothing} shifts the parameters: the study has no beam-size error, {absent}."
    elif largest_shift(forecast) < NEGLIGIBLE_SHIFT:
        is_suspected = any(each.notes or forecast.study.polarised for each in unexamined)
        no_shift = "No shift that was examined" if is_suspected else "No shift"
        text = f"{no_shift} matters: each is under {NEGLIGIBLE_SHIFT}σ. {effect}"
    elif size < NEGLIGIBLE_SHIFT or size < SERIOUS_SHIFT <= largest_shift(forecast):
        text = f"The beam may matter. {effect}"
    else:
        text = f"The beam {'matters' if size >= SERIOUS_SHIFT else 'matters a little'}. {effect}"
    for worst in forecast.worst_shifts.values():
        text += (
            " With no orientations, the asymmetry's shift is for the optimal symmetric beam; it reaches "
            f"{_in_sigma(worst)} if the beam never rotates."
        )
    # Any other headline already says that there is work to do.
    text += "".join(f" {each.unexamined}" for each in unexamined if each.notes or size < NEGLIGIBLE_SHIFT)
    if forecast.mode_sources:
        index = int(growth(forecast).argmax())
        text += (
            f" Marginalising over the error modes raises σ({names[index]}) by {units.percent(growth(forecast)[index])}."
        )
    return text


def survey_statement(forecast: Forecast) -> str:
    study, (low, high) = forecast.study, forecast.ell_range
    limit = f" ({forecast.range_limit})" if forecast.range_limit else ""
    return (
        f"Lensed TT, EE and TE over ℓ = {low}–{high}{limit}; fsky = {study.fsky:g}; white noise of "
        f"{study.noise_level.value / units.ARCMIN:g} µK-arcmin in T, with twice the power in polarisation; a prior of "
        f"{TAU_PRIOR} on τ; and a calibration that is exact at ℓ = {study.normalise_at}."
    )


def assumptions(forecast: Forecast) -> list[str]:
    """What the survey is taken to be, and what each column means for this study."""
    lines = [survey_statement(forecast)]
    if forecast.mode_sources:
        lines.append(f"sigma_marginalised: over the error modes of {' and '.join(forecast.mode_sources)}.")
    else:
        lines.append("sigma_marginalised: there are no error modes, so it equals sigma.")
    return lines + [f"shift_{cause.name}: {cause.statement}" for cause in forecast.shifts]


def columns(forecast: Forecast) -> dict[str, Array]:
    """The numeric columns, in order."""
    errors = {"sigma": forecast.sigma, "sigma_marginalised": forecast.sigma_marginalised}
    return errors | {f"shift_{cause.name}": shift for cause, shift in forecast.shifts.items()}


def forecast_lines(forecast: Forecast) -> list[str]:
    """The forecast for a terminal."""
    cells = [["parameter", *PARAMETERS]]
    for name, values in columns(forecast).items():
        cells.append([name, *(format(value, "+.3f" if name.startswith("shift") else ".3g") for value in values)])
    widths = [max(map(len, column)) for column in cells]
    rows = ["  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]
    return [headline(forecast), "", *rows, "", f"{SCOPE} Shifts are in units of sigma.", *assumptions(forecast)]


def forecast_table(forecast: Forecast, notes: Sequence[Note]) -> Any:
    """An astropy table with a row for each parameter. Its `meta` says what was assumed, and holds the study."""
    from astropy.table import Table

    study = forecast.study
    meta = {
        "scope": SCOPE,
        "verdict": headline(forecast),
        "shifts": "best fit minus truth, in units of sigma",
        "fsky": study.fsky,
        "noise": str(study.noise_level),
        "ell_min": forecast.ell_range[0],
        "ell_max": forecast.ell_range[1],
        "tauprior": TAU_PRIOR,
        "creator": f"beamstudio {__version__}",
        "assumed": assumptions(forecast),
        "warnings": list(map(str, notes)),
        "study": [line for line in to_toml(with_checksums(study), None).splitlines() if line],
    }
    return Table({"parameter": PARAMETERS, **columns(forecast)}, meta=meta)


def check_output_format(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        with errors_about(path):
            raise InputError(f"a forecast is written as a table. End the name with one of {', '.join(_SUFFIXES)}.")


def write_forecast(path: Path, forecast: Forecast, notes: Sequence[Note]) -> None:
    """Write the table in the format that the path's extension names. A failure leaves any old file whole."""
    check_output_format(path)
    table, suffix = forecast_table(forecast, notes), path.suffix.lower()
    lists = {key: list(map(plain_ascii, value)) for key, value in table.meta.items() if isinstance(value, list)}
    header = {
        key: plain_ascii(value) if isinstance(value, str) else value
        for key, value in table.meta.items()
        if key not in lists
    }
    remarks = [*lists["assumed"], *(f"warning: {warning}" for warning in lists["warnings"])]
    with atomic_write(path) as scratch:
        if suffix == ".ecsv":
            table.meta = header | lists
            table.write(str(scratch), format="ascii.ecsv")
        elif suffix == ".fits":
            table.meta = header | {"comments": remarks, "HISTORY": lists["study"]}
            table.write(str(scratch), format="fits")
        else:
            lines = [*(f"{key}: {value}" for key, value in header.items()), *remarks, *lists["study"]]
            table.meta = {"comments": list(map(escape_formulas, lines))}
            table.write(str(scratch), format=_TEXT_FORMATS[suffix], comment="# ")
