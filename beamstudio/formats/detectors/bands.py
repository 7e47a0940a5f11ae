"""Each detector's channel, from a column or from its name; and its passband, from a centre and a width."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...beam.passband import OBSERVING_RANGE_GHZ
from ...core import units
from ...core.arrays import Array
from ...core.channels import (
    GHZ_PER_UNIT,
    MIN_BAND_RATIO,
    USUAL_CENTRES_GHZ,
    channels_in_names,
    frequency_in_name,
    name_for_frequency,
)
from ...core.errors import listing
from ..accounting import assume, leave_detail
from ..tables.table import Column
from .columns import DetectorColumns

_FRACTIONAL_WIDTHS = (0.02, 1.0)
"""A judgement: CMB bands are 10% to 40% wide. A width outside this range is unset, a fraction, or in another unit."""
_MAX_SINGLE_CHANNELS = 15
"""LiteBIRD's number of bands. A longer column `channel` that never repeats a label names the readout."""
_LFI_GHZ_BY_HORN = dict.fromkeys(range(18, 24), 70) | dict.fromkeys((24, 25, 26), 44) | dict.fromkeys((27, 28), 30)
_NO_BAND = ("", "nc", "nan", "none", "dark", "n/a", "-")
"""What tables hold for a detector that sees no band. sotodlib writes NC."""


class _ChannelColumn(NamedTuple):
    """What one column gives: each row's channel, or ""; and its centre in GHz, if the column holds frequencies."""

    column: Column
    labels: list[str]
    centres: Array | None = None

    @property
    def rank(self) -> int:
        """The user's own names come first, then frequencies, and last bands that are only numbered."""
        return 1 if self.centres is not None else 2 if "".join(self.labels).isdigit() else 0


def planck_channel(name: str) -> str:
    """The channel of one of Planck's detectors, such as LFI27M or 143-1a; or "" for any other name."""
    if match := re.fullmatch(r"LFI[-_ ]?(\d\d)[MS]?", name, re.IGNORECASE):
        return name_for_frequency(_LFI_GHZ_BY_HORN[int(match[1])]) if int(match[1]) in _LFI_GHZ_BY_HORN else ""
    match = re.fullmatch(r"(?:HFI[-_ ]?|\d\d_)?(100|143|217|353|545|857)[-_][1-8][ab]?", name, re.IGNORECASE)
    return name_for_frequency(int(match[1])) if match else ""


def band_labels(centres_ghz: Array) -> list[str]:
    """Group band centres into channels, each named for its median, as in "f150". A blank or zero gives ""."""
    distinct = np.unique(centres_ghz[np.isfinite(centres_ghz) & (centres_ghz > 0)])
    groups = np.split(distinct, np.flatnonzero(distinct[1:] > MIN_BAND_RATIO * distinct[:-1]) + 1)
    label_of = {centre: name_for_frequency(float(np.median(group))) for group in groups for centre in group}
    return [label_of.get(centre, "") for centre in centres_ghz]


def by_detector(names: Sequence[str], values: Sequence[str]) -> dict[str, str]:
    """The values that are not empty, by each detector's case-folded name."""
    return {name.casefold(): value for name, value in zip(names, values, strict=True) if value}


def top_hats(names: Sequence[str], centres: Array, widths: Array) -> dict[str, str]:
    """Each plausible centre and full width in GHz, as text such as "150GHz,38GHz", by the case-folded name."""
    is_stated = (centres > 0) & (np.nan_to_num(widths) != 0)
    is_plausible = (centres > OBSERVING_RANGE_GHZ[0]) & (centres < OBSERVING_RANGE_GHZ[1])
    is_plausible &= (widths > _FRACTIONAL_WIDTHS[0] * centres) & (widths < _FRACTIONAL_WIDTHS[1] * centres)
    if skipped := [names[row] for row in np.flatnonzero(is_stated & ~is_plausible).tolist()]:
        low, high = _FRACTIONAL_WIDTHS
        reason = f"a band lies above {OBSERVING_RANGE_GHZ[0]} GHz, and is {low:.0%} to {high:.0%} as wide as its centre"
        leave_detail(f"the passband of {listing(skipped, 3)}", reason)
    if is_plausible.any():
        assume("each passband is a top hat, with the band's centre and full width")
    texts = [f"{centre:.6g}GHz,{width:.6g}GHz" for centre, width in zip(centres, widths, strict=True)]
    return by_detector(names, [text if is_kept else "" for text, is_kept in zip(texts, is_plausible, strict=True)])


def _cells(columns: DetectorColumns, column: Column) -> list[str]:
    return ["" if cell.lower() in _NO_BAND else cell for cell in columns.labels(column)]


def _numbers(cells: list[str]) -> Array | None:
    """The numbers in cells such as "90" or "90 GHz", with 0 for a blank; or None if any cell is other text."""
    matches = [re.fullmatch(rf"({units.NUMBER})\s*(ghz)?", cell.lower()) for cell in cells]
    if any(cell and not match for cell, match in zip(cells, matches, strict=True)):
        return None
    return np.array([float(match[1]) if match else 0.0 for match in matches])


def _scales_to_ghz(column: Column) -> list[float]:
    """The factor for the column's stated unit; or else those for GHz and for Hz."""
    unit = re.search(r"(?<![a-z])[kmgt]?hz", f"{column.unit} {column.name}".lower())
    return [GHZ_PER_UNIT[unit[0]]] if unit else [1.0, GHZ_PER_UNIT["hz"]]


def _is_readout(cells: list[str]) -> bool:
    """Whether a column called `channel` numbers or names the readout's channels, as sotodlib's does."""
    if (numbers := _numbers(cells)) is not None:
        return not (set(numbers) <= USUAL_CENTRES_GHZ or any("ghz" in cell.lower() for cell in cells))
    if all(re.fullmatch(r"(c|ch|chan|channel)[\W_]?\d+", cell.lower()) for cell in filter(None, cells)):
        return True
    return len(set(cells)) == len(cells) > _MAX_SINGLE_CHANNELS and not all(map(frequency_in_name, cells))


def _channels_in(columns: DetectorColumns, column: Column) -> _ChannelColumn | None:
    """What a column gives; or None if it holds something else, such as the readout's frequencies or channels."""
    cells, is_assigned = _cells(columns, column), column == columns.assigned.get("channel")
    if not any(cells) or ("channel" in column.words and not is_assigned and _is_readout(cells)):
        return None
    if (values := _numbers(cells)) is None:
        return _ChannelColumn(column, cells)
    for scale in _scales_to_ghz(column):
        centres = scale * values[values > 0]
        if len(centres) and np.all((centres > OBSERVING_RANGE_GHZ[0]) & (centres < OBSERVING_RANGE_GHZ[1])):
            return _ChannelColumn(column, band_labels(scale * values), scale * values)
    # sotodlib's `band` and `channel` together are a resonator's address.
    is_address = columns.is_sotodlibs or columns.named("channel") not in (None, columns.find("name"))
    is_numbered_band = column.key in ("band", "bandpass") and not is_address
    return _ChannelColumn(column, cells) if is_assigned or is_numbered_band else None


def _read_passbands(columns: DetectorColumns, names: Sequence[str], found: list[_ChannelColumn]) -> dict[str, str]:
    centre, width = next((each for each in found if each.centres is not None), None), columns.named("bandwidth")
    if not (centre and width and columns.has_one_value_per_row(width)):
        return {}
    assert centre.centres is not None
    if (widths := columns.numbers_if_any(width)) is None and (widths := _numbers(_cells(columns, width))) is None:
        return {}
    scales = _scales_to_ghz(width)
    if "%" in f"{width.name} {width.unit} {columns.labels(width)[0]}":
        widths = widths / 100 * centre.centres
    else:
        widths = widths * scales[-1 if np.nanmax(widths, initial=0) > OBSERVING_RANGE_GHZ[1] else 0]
    if passbands := top_hats(names, centre.centres, widths):
        columns.use(centre.column, "the band's centre")
        columns.use(width, "the band's full width")
    return passbands


def read_bands(columns: DetectorColumns, names: Sequence[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Each known channel, and each known passband, by the detector's case-folded name. `channel=none` gives neither."""
    candidates = [column for column in columns.candidates("channel") if column != columns.find("name")]
    if "channel" in columns.declined:
        for column in candidates:
            columns.leave(column, "it was not chosen as the channel")
        return {}, {}
    assigned = columns.assigned.get("channel")
    readable = filter(columns.has_one_value_per_row, dict.fromkeys(filter(None, (*candidates, assigned))))
    found = list(filter(None, (_channels_in(columns, column) for column in readable)))
    passbands = _read_passbands(columns, names, found)
    eligible = [each for each in found if assigned in (None, each.column)]
    if chosen := min(eligible, key=lambda each: each.rank, default=None):
        labels = chosen.labels
        columns.use_as("channel", chosen.column)
    elif any(labels := [planck_channel(name) for name in names]):
        assume("the detectors' names are Planck's, and give their channels")
    elif any(labels := channels_in_names(names)):
        assume(f"the detectors' names give their channels: {listing(sorted(set(labels) - {''}), 16)}")
    for column in candidates:
        columns.leave(column, "not needed")
    return by_detector(names, labels), passbands
