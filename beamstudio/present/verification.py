"""The files that `beamstudio verify` writes: a table with one row for each band of multipoles, or a figure.

The names of the columns and the header's keys are a released interface (docs/reference/exports.md).
docs/guides/verify.md explains the test.

===================================  =======================================================================
ell_min, ell_max                     the band's first and last multipole
bias, bias_error                     the bias λ of Wu et al. (2001), eq. 9-3, in units of one sky's error
                                     bar; and its standard error
bias_exact                           with --exact: λ from the exact covariance
b2_white, b2_correlated              with --exact and correlated noise: the average pixel beam's B² under
                                     white noise, and under that noise
bias_percent, bias_percent_error     the bias in C_ℓ that is due to the window, and its standard error
patch_percent                        the further bias that is due to simulating only a small patch
leak_<map>_simulated, _error,        with --polarised: each leakage spectrum as simulated, with its error,
_predicted                           and as predicted
===================================  =======================================================================
"""

from pathlib import Path
from typing import Any

from .._version import __version__
from ..core.arrays import Array
from ..core.errors import InputError, errors_about
from ..evaluation.verify.window import Verified
from ..formats.output import atomic_write
from ..formats.windows.export import escape_formulas, plain_ascii
from ..formats.windows.published import EXPORT_FORMAT
from ..study.toml_file import to_toml
from ..study.tracking import with_checksums

_TABLE_FORMATS = ("ecsv", "csv", "fits")
_FIGURE_FORMATS = ("png", "svg", "pdf")


def check_output_format(path: Path) -> str:
    """The output format that a path's extension names, such as "csv". Any other extension is an error."""
    file_format, known_formats = path.suffix.lower().removeprefix("."), (*_TABLE_FORMATS, *_FIGURE_FORMATS)
    if file_format not in known_formats:
        with errors_about(path):
            raise InputError(f"a verification cannot be written with this extension. Use .{', .'.join(known_formats)}.")
    return file_format


def _band_columns(verified: Verified) -> dict[str, Array]:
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
        columns["b2_white"], columns["b2_correlated"] = outcome.pixel_beams
    columns["bias_percent"] = 100 * outcome.window_bias.bias
    columns["bias_percent_error"] = 100 * outcome.window_bias.error
    columns["patch_percent"] = 100 * outcome.window_bias.patch_bias
    if leakage := verified.leakage:
        for spectrum in leakage.predicted:
            columns[f"leak_{spectrum}_simulated"] = leakage.simulated[spectrum]
            columns[f"leak_{spectrum}_error"] = leakage.error[spectrum]
            columns[f"leak_{spectrum}_predicted"] = leakage.predicted[spectrum]
    return columns


def _header(verified: Verified) -> dict[str, Any]:
    """The result in words, and the settings of the run. Text is reduced to ASCII, which is all that FITS allows."""
    header = {
        "verdict": verified.verdict(),
        "patch": verified.outcome.patch.description,
        "method": verified.method,
        "map_weight": verified.study.map_weight or "hits",
        "skies": verified.settings.skies,
        "seed": verified.settings.seed,
        "spectrum": verified.settings.spectrum or "built-in",
        "creator": f"beamstudio {__version__}",
        "bsformat": EXPORT_FORMAT,
    }
    return {key: plain_ascii(value) if isinstance(value, str) else value for key, value in header.items()}


def _write_table(path: Path, verified: Verified, file_format: str) -> None:
    """The header also holds the study as TOML, with its inputs' checksums, so that the run can be repeated."""
    from astropy.table import Table

    columns, header = _band_columns(verified), _header(verified)
    study_lines = [plain_ascii(line) for line in to_toml(with_checksums(verified.study), None).splitlines() if line]
    if file_format == "csv":
        header_lines = [f"{key}: {value}" for key, value in header.items()]
        comments = [escape_formulas(line) for line in header_lines + study_lines]
        Table(columns, meta={"comments": comments}).write(str(path), format="ascii.csv", comment="# ")
    elif file_format == "fits":
        # A keyword of over eight characters needs a HIERARCH card.
        cards = {f"HIERARCH {key}" if len(key) > 8 else key: value for key, value in header.items()}
        Table(columns, meta=cards | {"HISTORY": study_lines}).write(str(path), format="fits")
    else:
        Table(columns, meta=header | {"study": study_lines}).write(str(path), format="ascii.ecsv")


def write_verification(path: Path, verified: Verified) -> None:
    """Write a verification's table or figure, as the path's extension says. A failure leaves any old file whole."""
    file_format = check_output_format(path)
    with atomic_write(path) as scratch:
        if file_format in _FIGURE_FORMATS:
            from .plots import write_verification_figure

            write_verification_figure(scratch, verified, file_format)
        else:
            _write_table(scratch, verified, file_format)
