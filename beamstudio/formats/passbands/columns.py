"""The columns of a passband's table: its spectral axis with that axis's unit, and its responses."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..tables.names import is_bookkeeping
from ..tables.table import Column, Table, data_columns, read_columns

AXIS_WORDS = frozenset(
    ["nu", "ν", "freq", "freqs", "frequency", "frequencies", "wavenumber", "ghz", "wavelength", "lambda", "λ"]
)
RESPONSE_WORDS = frozenset(["passband", "bandpass", "band", "transmission", "response", "throughput"])
_OTHER_RESPONSE_WORDS = frozenset(["trans", "transmittance", "tau", "weight", "weights", "efficiency", "gain", "s21"])
_ERROR_WORD = re.compile(r"\w*err(ors?)?|unc\w*|sig(ma)?|std(ev)?|sd|rms|noise|var(iance)?|lower|upper|systematic")
_ERROR_KEY = re.compile(r"d(elta)?(t|r|tau|trans|transmission|response)")
_LIGHT_SPEED = 0.299792458
"""In metres × GHz."""
_MAX_RELATIVE_ERROR = 0.2
"""An unnamed third column below this fraction of the peak may be errors. A judgement: spectrometers reach 1% to 10%."""
_MIN_ERROR_IN_BAND = 0.05
"""Of that column's own peak. A judgement: a second, separate band is weaker than this within the first."""


class SpectralUnit(NamedTuple):
    """A unit of frequency, wavenumber or wavelength: ν in GHz is `factor` × value, or `factor` / value."""

    name: str
    factor: float
    is_wavelength: bool = False

    def to_ghz(self, values: Array) -> Array:
        """The frequencies. A wavelength of zero gives infinity."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.factor / values if self.is_wavelength else self.factor * values


GHZ = SpectralUnit("GHz", 1)
HZ = SpectralUnit("Hz", 1e-9)
PER_CM = SpectralUnit("1/cm", 100 * _LIGHT_SPEED)
_UNITS = {
    r"ghz|gigahertz": GHZ,
    r"thz|terahertz": SpectralUnit("THz", 1e3),
    r"mhz|megahertz": SpectralUnit("MHz", 1e-3),
    r"khz": SpectralUnit("kHz", 1e-6),
    r"hz|hertz": HZ,
    r"1 ?/ ?cm|cm[\^*{( ]*[-−]1|i(nv(erse)?)?[ _]?cm|per[ _]cm|kaysers?": PER_CM,
    r"[uμ]m|microns?|micromet(er|re)s?": SpectralUnit("µm", 1e6 * _LIGHT_SPEED, True),
    r"mm": SpectralUnit("mm", 1e3 * _LIGHT_SPEED, True),
    r"cm": SpectralUnit("cm", 1e2 * _LIGHT_SPEED, True),
    r"nm": SpectralUnit("nm", 1e9 * _LIGHT_SPEED, True),
    r"angstroms?|å": SpectralUnit("Å", 1e10 * _LIGHT_SPEED, True),
    r"m": SpectralUnit("m", _LIGHT_SPEED, True),
}


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", re.sub(r"(?<=[a-z])(?=[GTM]Hz)", " ", text)).lower()


def unit_in(label: str) -> SpectralUnit | None:
    """The unit that a label such as "nu_ghz" or "wavenumber [cm^-1]" states, if any."""
    label = _plain(label)
    return next((unit for key, unit in _UNITS.items() if re.search(rf"(?<![^\W_])({key})(?![^\W_])", label)), None)


def unit_in_comments(comments: str) -> SpectralUnit | None:
    """The unit in a phrase such as "Column 1 = frequency in GHz", if all such phrases agree."""
    quantity = r"\b(?:freq\w*|nu|wave ?(?:number|length)s?)"
    pattern = rf"{quantity}[ \[(,:]+(?:(?:is |are )?in |units?:? |of )*({'|'.join(_UNITS)})(?![^\W_])"
    units = {unit_in(match[1]) for match in re.finditer(pattern, _plain(comments))}
    return units.pop() if len(units) == 1 else None


def stated_unit(axis: Column) -> SpectralUnit | None:
    """The unit that the column's label or metadata give. One that is not a spectral unit is an error."""
    if axis.unit.strip().lower() in ("", "n/a", "none", "unknown"):
        return unit_in(axis.name)
    if unit := unit_in(axis.unit):
        return unit
    raise InputError(
        f"column {axis.name!r} is in {axis.unit!r}, not a known unit of frequency or wavelength. Save it in GHz."
    )


def named_axis(table: Table) -> Column | None:
    """The first column that is labelled as a frequency, a wavenumber or a wavelength."""
    numeric = [column for column in table.columns if not column.is_text and not is_error(column)]
    by_word = (column for column in numeric if not AXIS_WORDS.isdisjoint(column.words) and not _names_a_band(column))
    by_unit = (column for column in numeric if unit_in(column.unit or column.name) and not _names_a_band(column))
    return next(by_word, None) or next(by_unit, None)


def _names_a_band(column: Column) -> bool:
    return bool(re.search(r"\d\d[ _]?ghz", column.name.lower()))


def is_error(column: Column) -> bool:
    """Whether its name is that of an uncertainty."""
    return any(map(_ERROR_WORD.fullmatch, column.words)) or bool(_ERROR_KEY.fullmatch(column.key))


def is_flag(column: Column) -> bool:
    """Whether its name is that of a mark on bad rows."""
    return not {"flag", "flags", "mask", "valid", "good", "bad"}.isdisjoint(column.words)


def _third_is_errors(table: Table, response: Column, third: Column) -> bool:
    """Whether the third column is small beside the response, and yet does not vanish within the band."""
    values, errors = np.nan_to_num(read_columns(table, [response.name, third.name]), posinf=0, neginf=0)
    if values.max() <= 0 or errors.min() < 0:
        return False
    in_band = np.median(errors[values >= values.max() / 2])
    return bool(_MIN_ERROR_IN_BAND * errors.max() <= in_band <= _MAX_RELATIVE_ERROR * values.max())


def response_columns(table: Table, axis: Column, label: Column | None) -> list[Column]:
    """The columns that each hold a band: those named as responses, or else all that are not errors or bookkeeping."""
    others = [column for column in data_columns(table) if column not in (axis, label) and not column.is_text]
    others = [column for column in others if not (is_error(column) or is_flag(column) or "phase" in column.words)]
    others = [column for column in others if _names_a_band(column) or AXIS_WORDS.isdisjoint(column.words)]
    if named := [column for column in others if (RESPONSE_WORDS | _OTHER_RESPONSE_WORDS).intersection(column.words)]:
        return named
    others = [column for column in others if not is_bookkeeping(column.name)]
    if [column.name for column in others] == ["col2", "col3"] and _third_is_errors(table, *others):
        return others[:1]
    return others
