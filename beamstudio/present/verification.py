"""The files that record a verification's outcome."""

from pathlib import Path
from typing import Any

from .._version import __version__
from ..core.errors import InputError, about
from ..evaluation.verify.window import Verified
from ..formats import files
from ..formats.windows.export import inert, plain_ascii
from ..formats.windows.published import FORMAT
from ..study.inputs import with_checksums
from ..study.toml_file import to_toml

TABLES, FIGURES = ("ecsv", "csv", "fits"), ("png", "svg", "pdf")


def check_form(path: Path) -> str:
    form = path.suffix.lower().removeprefix(".")
    if form not in (*TABLES, *FIGURES):
        with about(path):
            raise InputError(f"its ending names no form for this result. Use .{', .'.join((*TABLES, *FIGURES))}.")
    return form


def _table(verified: Verified, form: str) -> Any:
    from astropy.table import Table

    outcome = verified.outcome
    columns = {
        "ell_min": outcome.edges[:-1],
        "ell_max": outcome.edges[1:] - 1,
        "bias": outcome.bias,
        "bias_error": outcome.bias_error,
    }
    if outcome.exact_bias is not None:
        columns["bias_exact"] = outcome.exact_bias
    if outcome.pixel_beams:
        columns |= dict(zip(("b2_white", "b2_correlated"), outcome.pixel_beams, strict=True))
    judged = outcome.judgement
    columns |= {"bias_percent": 100 * judged.bias, "bias_percent_error": 100 * judged.error}
    columns["patch_percent"] = 100 * judged.patch
    for name in verified.leakage.predicted if verified.leakage else ():
        assert verified.leakage
        columns[f"leak_{name}_simulated"] = verified.leakage.simulated[name]
        columns[f"leak_{name}_error"] = verified.leakage.error[name]
        columns[f"leak_{name}_predicted"] = verified.leakage.predicted[name]
    facts = {
        "verdict": verified.verdict(),
        "patch": outcome.patch.description,
        "method": verified.method,
        "map_weight": verified.study.map_weight or "hits",
        "skies": verified.settings.skies,
        "seed": verified.settings.seed,
        "spectrum": verified.settings.spectrum or "built-in",
        "creator": f"beamstudio {__version__}",
        "bsformat": FORMAT,
    }
    meta: dict[str, Any] = {
        key: plain_ascii(value) if isinstance(value, str) else value for key, value in facts.items()
    }
    study = [plain_ascii(line) for line in to_toml(with_checksums(verified.study), None).splitlines() if line]
    if form == "csv":
        return Table(
            columns, meta={"comments": [inert(line) for line in (*(f"{k}: {v}" for k, v in meta.items()), *study)]}
        )
    return Table(columns, meta=meta | {"HISTORY" if form == "fits" else "study": study})


def write_verification(path: Path, verified: Verified) -> None:
    form = check_form(path)
    with files.replacing(path) as scratch:
        if form in FIGURES:
            from .plots import write_verification_figure

            write_verification_figure(scratch, verified, form)
        else:
            more = {"comment": "# "} if form == "csv" else {}
            _table(verified, form).write(str(scratch), format=form if form == "fits" else f"ascii.{form}", **more)
