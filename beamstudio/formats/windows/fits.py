"""Exports in FITS: a HEALPix beam file, and the b_ℓm of the average beam.

The beam file is read by `healpy.read_cl`, HEALPix's Fortran and PolSpice. Its first extension, WINDOW FUNCTION, has one
row for each ℓ from 0 and no column of ℓ, because those readers take columns by position. It holds the amplitude
B_ℓ = sign(W_ℓ) √|W_ℓ|, where W_ℓ is the exported window: in the column TEMPERATURE or, if polarised, in T, E and B, as
in Planck's `Bl_TEB` files. The extension CURVES holds every curve, and DEPROJECTION any deprojected pairs.

The b_ℓm file has the layout of `healpy.write_alm`, in HEALPix's frame, with b_00 = 1/√4π and no pixel window.

In both, the primary header has the metadata, and the last HDU, STUDY, has the study as the bytes of its TOML.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...beam.sphere import SphericalModes
from ...core.arrays import Array
from ...formalism.effective import signed_root
from ..fitsfile import FITS_BLOCK_BYTES, ascii_text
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
    "deprojection": "DEPROJ",
    "what_if": "WHATIF",
    "accurate_to": "LACCUR",
    "channel": "CHANNEL",
    "component": "COMPNENT",
    "passband": "PASSBAND",
    "joint_modes": "JOINT",
}
# A card has room for 47 characters of comment.
_CARD_COMMENTS = {
    "LACCUR": "known errors are within the tolerance to here",
    "LTRUST": "beams alone, 1 sigma: sampling, noise, defects",
}

_MAX_COLUMNS = 999
"""The FITS standard's limit for one table."""
_MAX_INPUT_CARDS = 999
"""Inputs that get cards of their own, IN1 and SHA1 onwards. The STUDY extension lists every beam and scan."""
_MAX_HISTORY_LINES = 2000
"""Keeps the header small for studies with thousands of detectors. The STUDY extension has the whole study."""
_MAX_NAME_LENGTH = 60
"""A card holds a string of 68 characters. The rest is left for a suffix that makes the column's name unique."""
_CARD_LENGTH = 80


def _binary_table(name: str, columns: dict[str, Array]) -> Any:
    """A table HDU of 64-bit columns.

    It is assembled from bytes, because astropy takes about a millisecond to make each `Column`, and a study at the
    limit of 10,000 detectors has 20,000 of them.
    """
    from astropy.io import fits

    labelled: dict[str, Array] = {}
    for label, values in columns.items():
        label = ascii_text(label).replace("'", "_")[:_MAX_NAME_LENGTH]
        labelled[f"{label}_{len(labelled)}" if label in labelled else label] = values
    formats = [("K", ">i8") if values.dtype.kind == "i" else ("D", ">f8") for values in labelled.values()]
    row_count = len(next(iter(labelled.values())))
    rows = np.empty(row_count, [(f"f{index}", dtype) for index, (_, dtype) in enumerate(formats)])
    layout = {
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": rows.itemsize,
        "NAXIS2": row_count,
        "PCOUNT": 0,
        "GCOUNT": 1,
        "TFIELDS": len(formats),
    }
    cards = ["XTENSION= 'BINTABLE'", *(f"{key:8}= {value:20}" for key, value in layout.items())]
    for index, ((label, values), (tform, _)) in enumerate(zip(labelled.items(), formats, strict=True)):
        rows[f"f{index}"] = values
        cards += [f"TTYPE{index + 1:<3}= '{label:8}'", f"TFORM{index + 1:<3}= '{tform:8}'"]
    header = "".join(card.ljust(_CARD_LENGTH) for card in (*cards, f"EXTNAME = '{name:8}'", "END")).encode()
    data = rows.tobytes()
    header_padding, data_padding = b" " * (-len(header) % FITS_BLOCK_BYTES), bytes(-len(data) % FITS_BLOCK_BYTES)
    return fits.BinTableHDU.fromstring(header + header_padding + data + data_padding)


def write_tables(path: Path, export: Export, contents: str, tables: list[Any]) -> None:
    """Write table HDUs between a primary HDU of metadata and the STUDY extension.

    `contents` is the value of the keyword HOLDS. The first table repeats the metadata, for readers that see only it.
    """
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        primary = fits.PrimaryHDU()
        for header in (primary.header, tables[0].header):
            for key, value in export.metadata(contents).items():
                header[_KEYWORDS[key]] = value if isinstance(value, int) else plain_ascii(value)
            for keyword, comment in _CARD_COMMENTS.items():
                if keyword in header:
                    header.comments[keyword] = comment
        for number, (source, digest) in enumerate(export.inputs[:_MAX_INPUT_CARDS], 1):
            primary.header[f"IN{number}"], primary.header[f"SHA{number}"] = ascii_text(source), digest
        primary.header["EPSILON"] = export.epsilon
        for line in export.history()[:_MAX_HISTORY_LINES]:
            primary.header.add_history(line)
        study = fits.ImageHDU(np.frombuffer(export.study.encode(), np.uint8), name="STUDY")
        fits.HDUList([primary, *tables, study]).writeto(path, output_verify="ignore")


def _curve_tables(curves: dict[str, Array]) -> list[Any]:
    """The table CURVES. If it overflows, the single detectors' columns go last and continue in CURVES2, CURVES3, …"""
    names = list(curves)
    if len(names) > _MAX_COLUMNS:
        ioa_names = [name for name in names if name.startswith("ioa_")]
        detector_names = ioa_names + [f"b2_{name.removeprefix('ioa_')}" for name in ioa_names]
        is_per_detector = set(detector_names)
        names = [name for name in names if name not in is_per_detector] + detector_names
    tables = []
    for number, start in enumerate(range(0, len(names), _MAX_COLUMNS), 1):
        columns = {name: curves[name] for name in names[start : start + _MAX_COLUMNS]}
        tables.append(_binary_table("CURVES" if number == 1 else f"CURVES{number}", columns))
    return tables


def _deprojection_tables(columns: dict[str, Array]) -> list[Any]:
    from astropy.io import fits
    from astropy.table import Table

    if not columns:
        return []
    names = {key: list(map(ascii_text, values)) for key, values in columns.items() if values.dtype.kind == "U"}
    return [fits.BinTableHDU(Table(columns | names), name="DEPROJECTION")]


def write_window(path: Path, export: Export) -> None:
    """Write a HEALPix beam file of B_ℓ, followed by every curve."""
    curves = export.curves()
    powers = {"TEMPERATURE": curves["window2"]}
    if export.polarisation:
        powers = {"T": curves["window2"], "E": curves["w_ee_ee"], "B": curves["w_bb_bb"]}
    window = _binary_table("WINDOW FUNCTION", {name: signed_root(power) for name, power in powers.items()})
    window.header.update({"MAX-LPOL": export.lmax, "POLAR": len(powers) > 1, "BCROSS": False, "ASYMCL": False})
    write_tables(
        path, export, HOLDS_WINDOW, [window, *_curve_tables(curves), *_deprojection_tables(export.deprojection)]
    )


def _alm_with_m_count(beam: SphericalModes, m_count: int) -> Array:
    """The b_ℓm in HEALPix's order, cut or padded with zeros to m = 0 … `m_count` − 1."""
    missing = max(m_count - len(beam.b), 0)
    return SphericalModes(np.pad(beam.b[:m_count], ((0, missing), (0, 0)))).alm()


def write_blm(path: Path, export: Export, beams: Sequence[SphericalModes]) -> None:
    """Write b_ℓm as three tables, for T, E and B, with the columns index = ℓ² + ℓ + m + 1, real and imag.

    `beams` holds T alone, or T, E and B in LevelS's normalisation. Convolution codes read HDUs 1 to 3 by number, so
    absent E and B are written as zeros.
    """
    lmax = beams[0].lmax
    m_count = min(max(len(beam.b) for beam in beams), lmax + 1)
    m, ell = np.nonzero(np.arange(lmax + 1) >= np.arange(m_count)[:, None])
    alms = [_alm_with_m_count(beam, m_count) for beam in beams]
    zeros = 0 * alms[0]
    tables = []
    for name, alm in zip(("BLM", "BLM_E", "BLM_B"), [*alms, zeros, zeros], strict=False):
        table = _binary_table(name, {"index": ell * ell + ell + m + 1, "real": alm.real, "imag": alm.imag})
        table.header.update({"MAX-LPOL": lmax, "MAX-MPOL": m_count - 1})
        tables.append(table)
    write_tables(path, export, HOLDS_BLM, tables)
