"""Exports in FITS: a HEALPix beam file, and the average beam's b_ℓm."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...beam.sphere import SphericalModes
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
    "half_wave_plate": "HWP",
    "spectrum": "SPECTRUM",
    "false_r": "FALSER",
}
_MOST_COLUMNS = 999
# The HDU named STUDY has all of it.
_MOST_HISTORY = 2000


def _table(name: str, columns: dict[str, Array]) -> Any:
    from astropy.io import fits

    unique: dict[str, Array] = {}
    for label, values in columns.items():
        label = ascii_text(label).replace("'", "_")[:60]
        unique[f"{label}_{len(unique)}" if label in unique else label] = values
    # Astropy takes a millisecond to make each column, and there may be 20,000.
    kinds = [("K", ">i8") if values.dtype.kind == "i" else ("D", ">f8") for values in unique.values()]
    rows = np.empty(len(next(iter(unique.values()))), [(f"f{at}", kind) for at, (_, kind) in enumerate(kinds)])
    shape = {"BITPIX": 8, "NAXIS": 2, "NAXIS1": rows.itemsize, "NAXIS2": len(rows), "PCOUNT": 0, "GCOUNT": 1}
    cards = [
        "XTENSION= 'BINTABLE'",
        *(f"{key:8}= {value:20}" for key, value in (shape | {"TFIELDS": len(kinds)}).items()),
    ]
    for at, ((label, values), (form, _)) in enumerate(zip(unique.items(), kinds, strict=True)):
        rows[f"f{at}"] = values
        cards += [f"TTYPE{at + 1:<3}= '{label:8}'", f"TFORM{at + 1:<3}= '{form:8}'"]
    header = "".join(card.ljust(80) for card in (*cards, f"EXTNAME = '{name:8}'", "END")).encode()
    data = rows.tobytes()
    return fits.BinTableHDU.fromstring(header + b" " * (-len(header) % 2880) + data + bytes(-len(data) % 2880))


def write_tables(path: Path, export: Export, holds: str, tables: list[Any]) -> None:
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        primary = fits.PrimaryHDU()
        for header in (primary.header, tables[0].header):
            header.update(
                {_KEYWORDS[k]: v if isinstance(v, int) else plain_ascii(v) for k, v in export.facts(holds).items()}
            )
        for number, (source, digest) in enumerate(export.inputs[:_MOST_COLUMNS], 1):
            primary.header[f"IN{number}"], primary.header[f"SHA{number}"] = ascii_text(source), digest
        primary.header["EPSILON"] = export.epsilon
        for line in export.comments(holds)[len(export.facts(holds)) + len(export.inputs) :][:_MOST_HISTORY]:
            primary.header.add_history(line)
        study = fits.ImageHDU(np.frombuffer(export.study.encode(), np.uint8), name="STUDY")
        fits.HDUList([primary, *tables, study]).writeto(path, output_verify="ignore")


def write_window(path: Path, export: Export) -> None:
    curves = export.curves()
    powers = {"TEMPERATURE": curves["window2"]}
    if export.polarisation:
        powers = {"T": curves["window2"], "E": curves["w_ee_ee"], "B": curves["w_bb_bb"]}
    window = _table("WINDOW FUNCTION", {name: signed_root(power) for name, power in powers.items()})
    window.header.update({"MAX-LPOL": export.lmax, "POLAR": len(powers) > 1, "BCROSS": False, "ASYMCL": False})
    # A FITS table has room for 999 columns, so hundreds of detectors spill into CURVES2, CURVES3, …
    indices = [name for name in curves if name.startswith("ioa_")]
    indices += [f"b2_{name[4:]}" for name in indices]
    set_apart = set(indices)
    names = list(curves) if len(curves) <= _MOST_COLUMNS else [n for n in curves if n not in set_apart] + indices
    tables = {
        f"CURVES{at // _MOST_COLUMNS + 1 if at else ''}": {
            name: curves[name] for name in names[at : at + _MOST_COLUMNS]
        }
        for at in range(0, len(names), _MOST_COLUMNS)
    }
    write_tables(path, export, HOLDS_WINDOW, [window, *(_table(name, columns) for name, columns in tables.items())])


def write_blm(path: Path, export: Export, beams: Sequence[SphericalModes]) -> None:
    """T, and if it has them E and B, in LevelS's normalisation."""
    m_count, lmax = min(max(len(beam.b) for beam in beams), beams[0].lmax + 1), beams[0].lmax
    m, ell = np.nonzero(np.arange(lmax + 1) >= np.arange(m_count)[:, None])
    alms = [SphericalModes(np.pad(b.b[:m_count], ((0, max(m_count - len(b.b), 0)), (0, 0)))).alm() for b in beams]
    tables = []
    # Convolvers take HDUs 1 to 3 by number. A detector that sees only temperature has no E or B.
    for name, alm in zip(("BLM", "BLM_E", "BLM_B"), [*alms, 0 * alms[0], 0 * alms[0]], strict=False):
        tables.append(_table(name, {"index": ell * ell + ell + m + 1, "real": alm.real, "imag": alm.imag}))
        tables[-1].header.update({"MAX-LPOL": lmax, "MAX-MPOL": m_count - 1})
    write_tables(path, export, HOLDS_BLM, tables)
