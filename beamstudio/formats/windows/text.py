"""Exports in text: every curve as ECSV or CSV, and B_ℓ in the layout that ACT's tools and pspy read.

ECSV and CSV hold powers (B²), with one row for each ℓ from 0 to ℓ_max. ACT's layout is ``ell B dB1 dB2 …``, where B is
the amplitude and the dB are error modes that add to it. Metadata go in ECSV's header, and otherwise in ``#`` comments.
"""

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np

from ...formalism.effective import signed_root
from .export import Export, escape_formulas, plain_ascii
from .fits import HOLDS_WINDOW

HOLDS_CURVES = "B^2 (power) in window2 and the b2 columns"


def astropy_table(export: Export) -> Any:
    """Every curve as an astropy table, with the metadata, inputs, warnings, study and readings in its `meta`."""
    from astropy.table import Table

    meta: dict[str, object] = {
        key: value if isinstance(value, int) else plain_ascii(value)
        for key, value in export.metadata(HOLDS_CURVES).items()
    }
    meta["inputs"] = [{"source": source, "sha256": digest} for source, digest in export.inputs]
    meta |= {"warnings": list(export.notes), "study": export.study.splitlines()}
    if export.corrections:
        meta["corrections"] = list(export.corrections)
    if export.deprojection:
        meta["deprojected_pairs"] = {name: column.tolist() for name, column in export.deprojection.items()}
    meta["readings"] = [reading.as_dict() for reading in export.readings]
    return Table(export.curves(), meta=meta)


def write_ecsv(path: Path, export: Export) -> None:
    """Write every curve in astropy's ECSV format.

    astropy writes only the header, because it is slow to format rows. Their text is the same as it would write.
    """
    table = astropy_table(export)
    # Python's floats print faster than NumPy's, and alike in double precision.
    columns = [map(str, values.tolist() if values.dtype == float else values) for values in export.curves().values()]
    with open(path, "w", encoding="utf-8", newline="") as file:
        table[:0].write(file, format="ascii.ecsv")
        file.writelines(" ".join(row) + os.linesep for row in zip(*columns, strict=True))


def write_csv(path: Path, export: Export) -> None:
    """Write every curve as CSV, under a header of ``#`` comments."""
    curves = export.curves()
    with open(path, "w", encoding="utf-8", newline="") as file:
        for line in export.comments(HOLDS_CURVES):
            file.write(f"# {escape_formulas(line)}\n")
        csv.writer(file, lineterminator="\n").writerow(map(escape_formulas, curves))
        np.savetxt(file, np.column_stack(list(curves.values())), ["%d"] + ["%.12g"] * (len(curves) - 1), ",")


def act_cautions(export: Export) -> list[str]:
    """Warnings about how other programs would misread this export in ACT's layout."""
    cautions = []
    if export.modes:
        cautions.append(
            "Columns after B are error modes, which HEALPix's Fortran and PolSpice would take for the E and B beams. "
            "Give those programs a .fits export."
        )
    if export.normalised_at:
        cautions.append(
            f"pspy's reader divides by B at ℓ = 0, which undoes the normalisation at ℓ = {export.normalised_at}."
        )
    return cautions


def write_act(path: Path, export: Export) -> None:
    """Write B_ℓ and its error modes in ACT's layout. It runs to ℓ_max + 1, because pspy reads ℓ_max + 2 rows."""
    modes = export.modes
    columns = [export.columns["ell"], signed_root(export.columns["window2"]), *modes]
    names = " ".join(["ell", "B", *(f"dB{number}" for number in range(1, len(modes) + 1))])
    comments = export.comments(HOLDS_WINDOW) + [plain_ascii(f"caution: {line}") for line in act_cautions(export)]
    size_mode_count = 1 if export.epsilon else 0
    if size_mode_count:
        comments.append(f"error mode: B + dB1 is the window of a beam that is larger by {export.epsilon:g}")
    if len(modes) > size_mode_count:
        comments.append("error modes: they add to B, and Cov(B) is the sum of their outer products")
    formats = ["%d"] + ["%.12e"] * (len(columns) - 1)
    np.savetxt(path, np.column_stack(columns), formats, header="\n".join([*comments, names]))
