"""Exports in text: every curve as ECSV or CSV, and B_ℓ for ACT's tools and pspy."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from ...formalism.effective import signed_root
from .export import Export, inert, plain_ascii
from .fits import HOLDS_WINDOW

HOLDS_CURVES = "B^2 (power) in window2 and the b2 columns"


def astropy_table(export: Export) -> Any:
    from astropy.table import Table

    meta: dict[str, object] = {
        k: v if isinstance(v, int) else plain_ascii(v) for k, v in export.facts(HOLDS_CURVES).items()
    }
    meta["inputs"] = [{"source": source, "sha256": digest} for source, digest in export.inputs]
    meta |= {"warnings": list(export.notes), "study": export.study.splitlines()}
    return Table(export.curves(), meta=meta)


def write_ecsv(path: Path, export: Export) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        astropy_table(export).write(file, format="ascii.ecsv")


def write_csv(path: Path, export: Export) -> None:
    curves = export.curves()
    with open(path, "w", encoding="utf-8", newline="") as file:
        for line in export.comments(HOLDS_CURVES):
            file.write(f"# {inert(line)}\n")
        csv.writer(file, lineterminator="\n").writerow(map(inert, curves))
        np.savetxt(file, np.column_stack(list(curves.values())), ["%d"] + ["%.12g"] * (len(curves) - 1), ",")


def act_cautions(export: Export) -> list[str]:
    """How other programs would misread this file."""
    modes = (
        "Columns after B are error modes, which HEALPix's Fortran and PolSpice would take for the E and B beams: "
        "give those a .fits export."
    )
    level = f"pspy's reader divides by B at ℓ = 0, which undoes the normalisation at ℓ = {export.normalised_at}."
    return [modes] * bool(export.modes) + [level] * bool(export.normalised_at)


def write_act(path: Path, export: Export) -> None:
    """pspy reads ℓ_max + 2 rows, so this form alone has a row past ℓ_max."""
    amplitude = signed_root(export.columns["window2"])
    modes = export.modes
    columns, names = (
        [export.columns["ell"], amplitude, *modes],
        "ell B" + "".join(f" dB{n + 1}" for n in range(len(modes))),
    )
    comments = export.comments(HOLDS_WINDOW) + [plain_ascii(f"caution: {line}") for line in act_cautions(export)]
    if export.epsilon:
        comments.append(f"error mode: B + dB1 is the window of a beam that is larger by {export.epsilon:g}")
    if len(modes) > bool(export.epsilon):
        comments.append("error modes: they add to B, and Cov(B) is the sum of their outer products")
    formats = ["%d"] + ["%.12e"] * (len(columns) - 1)
    np.savetxt(path, np.column_stack(columns), formats, header="\n".join([*comments, names]))
