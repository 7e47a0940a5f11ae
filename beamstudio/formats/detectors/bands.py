"""Each detector's frequency band, from a column or from Planck's names."""

import re
from collections.abc import Sequence

import numpy as np

from ...core import units
from ...core.arrays import Array
from ...scan.focal_plane import mixed_bands
from ..accounting import assume, leave_detail
from ..tables.table import Column
from .columns import DetectorColumns

_GHZ_PER_UNIT = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
_OBSERVING_RANGE_GHZ = (9, 3500)
"""From QUIJOTE's 11 GHz to Herschel's 100 µm. Resonators are read out below it, at up to 8 GHz."""
_MIN_BAND_RATIO = 1.1
"""Centres closer than this are one band. Measured ones scatter by a few percent; LiteBIRD's closest are 12% apart."""
_LFI_GHZ_BY_HORN = dict.fromkeys(range(18, 24), 70) | dict.fromkeys((24, 25, 26), 44) | dict.fromkeys((27, 28), 30)
_NO_BAND = ("", "nc", "nan", "none", "dark", "n/a", "-")
"""What tables hold for a detector that sees no band. sotodlib writes NC."""


def _planck_band(name: str) -> str:
    if match := re.fullmatch(r"LFI[-_ ]?(\d\d)[MS]?", name, re.IGNORECASE):
        return f"{_LFI_GHZ_BY_HORN[int(match[1])]} GHz" if int(match[1]) in _LFI_GHZ_BY_HORN else ""
    match = re.fullmatch(r"(?:HFI[-_ ]?|\d\d_)?(100|143|217|353|545|857)[-_][1-8][ab]?", name, re.IGNORECASE)
    return f"{match[1]} GHz" if match else ""


def band_labels(centres_ghz: Array) -> list[str]:
    """Group band centres into bands, each labelled by its median, as in "150 GHz". A blank or zero gives ""."""
    distinct = np.unique(centres_ghz[np.isfinite(centres_ghz) & (centres_ghz > 0)])
    groups = np.split(distinct, np.flatnonzero(distinct[1:] > _MIN_BAND_RATIO * distinct[:-1]) + 1)
    label_of = {centre: f"{np.median(group):.4g} GHz" for group in groups for centre in group}
    return [label_of.get(centre, "") for centre in centres_ghz]


def _bands_in(columns: DetectorColumns, column: Column) -> list[str]:
    """Each row's band; or nothing, if the column holds other frequencies, such as those of the readout."""
    is_named_as_band = "band" in columns.assigned or column.key in ("band", "bandpass")
    cells = ["" if cell.lower() in _NO_BAND else cell for cell in columns.labels(column)]
    matches = [re.fullmatch(rf"f?({units.NUMBER})\s*(ghz)?", cell.lower()) for cell in cells]
    if any(cell and not match for cell, match in zip(cells, matches, strict=True)):
        return cells
    values = np.array([float(match[1]) if match else 0.0 for match in matches])
    unit = re.search(r"(?<![a-z])[kmgt]?hz", f"{column.unit} {column.name}".lower())
    for scale in [_GHZ_PER_UNIT[unit[0]]] if unit else [1.0, _GHZ_PER_UNIT["hz"]]:
        centres = scale * values[values > 0]
        if len(centres) and np.all((centres > _OBSERVING_RANGE_GHZ[0]) & (centres < _OBSERVING_RANGE_GHZ[1])):
            return band_labels(scale * values)
    return cells if is_named_as_band else []


def read_bands(columns: DetectorColumns, names: Sequence[str]) -> dict[str, str]:
    """Each known band, by the detector's case-folded name. Several bands bring a warning, unless `band=none`."""
    if "band" in columns.declined:
        for column in columns.candidates("band"):
            columns.leave(column, "it was not chosen as the frequency band")
        return {}
    candidates = [columns.assigned["band"]] if "band" in columns.assigned else columns.candidates("band")
    labels: list[str] = []
    for column in candidates:
        if not labels and columns.has_one_value_per_row(column) and (labels := _bands_in(columns, column)):
            columns.use_as("band", column)
        columns.leave(column, "not needed")
    if not labels and any(labels := [_planck_band(name) for name in names]):
        assume("the detectors' names are Planck's, and give their frequency bands")
    bands = {name.casefold(): label for name, label in zip(names, labels, strict=True) if label}
    for entry in mixed_bands(bands.values()):
        leave_detail(*entry)
    return bands
