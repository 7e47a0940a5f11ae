"""Exports in FITS: a HEALPix beam file, and the average beam's b_ℓm."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...beam.sphere import Multipoles
from ...core.arrays import Array
from ...formalism.effective import signed_root
from ..fitsfile import ascii_text
from .export import Export, plain_ascii

HOLDS_WINDOW = "B_ell (amplitude, not squared)"
HOLDS_BLM = "b_lm of the average beam (amplitude)"
_KEYWORDS = {
    "holds": "HOLDS",
    "pixel_window": "PIXWIN",
    "method": "METHOD",
    "normalised_at_ell": "NORMELL",
    "trusted_lmax": "LTRUST",
    "creator": "CREATOR",
    "beamstudio_format": "BSFORMAT",
    "map_weight": "MAPWT",
    "cross": "CROSS",
}
_MOST_COLUMNS = 999


def _table(name: str, columns: dict[str, Array]) -> Any:
    from astropy.io import fits

    unique: dict[str, Array] = {}
    for label, values in columns.items():
        label = ascii_text(label).replace("'", "_")[:60]
        unique[f"{label}_{len(unique)}" if label in unique else label] = values
    with warnings.catch_warnings():
        # Detectors' names need not be the plain words that FITS recommends for columns.
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        made = [fits.Column(label, "K" if v.dtype.kind == "i" else "D", array=v) for label, v in unique.items()]
        return fits.BinTableHDU.from_columns(made, name=name)


def _write(path: Path, export: Export, holds: str, tables: list[Any]) -> None:
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        primary = fits.PrimaryHDU()
        for header in (primary.header, tables[0].header):
            header.update(
                {_KEYWORDS[k]: v if isinstance(v, int) else plain_ascii(v) for k, v in export.facts(holds).items()}
            )
        for number, (source, digest) in enumerate(export.inputs, 1):
            primary.header[f"IN{number}"], primary.header[f"SHA{number}"] = ascii_text(source), digest
        primary.header["EPSILON"] = export.epsilon
        for line in export.comments(holds)[len(export.facts(holds)) + len(export.inputs) :]:
            primary.header.add_history(line)
        study = fits.ImageHDU(np.frombuffer(export.study.encode(), np.uint8), name="STUDY")
        fits.HDUList([primary, *tables, study]).writeto(path)


def write_window(path: Path, export: Export) -> None:
    curves = export.curves()
    window = _table("WINDOW FUNCTION", {"TEMPERATURE": signed_root(curves["window2"])})
    window.header.update({"MAX-LPOL": export.lmax, "POLAR": False, "BCROSS": False, "ASYMCL": False})
    # A FITS table has room for 999 columns, so hundreds of detectors spill into CURVES2, CURVES3, …
    own = [name for name in curves if name.startswith("ioa_")]
    own += [f"b2_{name[4:]}" for name in own]
    names = list(curves) if len(curves) <= _MOST_COLUMNS else [n for n in curves if n not in set(own)] + own
    tables = {
        f"CURVES{at // _MOST_COLUMNS + 1 if at else ''}": {
            name: curves[name] for name in names[at : at + _MOST_COLUMNS]
        }
        for at in range(0, len(names), _MOST_COLUMNS)
    }
    _write(path, export, HOLDS_WINDOW, [window, *(_table(name, columns) for name, columns in tables.items())])


def write_blm(path: Path, export: Export, beam: Multipoles) -> None:
    orders = len(beam.b)
    m, ell = np.nonzero(np.arange(beam.lmax + 1) >= np.arange(orders)[:, None])
    alm = beam.alm()
    tables = []
    # Convolvers take HDUs 1 to 3 by number. A detector that sees only temperature has no E or B.
    for name, own in (("BLM", alm), ("BLM_E", 0 * alm), ("BLM_B", 0 * alm)):
        tables.append(_table(name, {"index": ell * ell + ell + m + 1, "real": own.real, "imag": own.imag}))
        tables[-1].header.update({"MAX-LPOL": beam.lmax, "MAX-MPOL": orders - 1})
    _write(path, export, HOLDS_BLM, tables)
