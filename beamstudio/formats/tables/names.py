"""The one matcher of column names, which every reader uses.

People and programs spell one name in many ways: "Pol_Angle [deg]", "pol angle (°)", "det_pol_angle". A name is reduced
to its *words*, without case, punctuation or unit, and with symbols spelt out. Joined, they are its *key*. Readers list
the keys that they accept.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ...core import units

_BRACKETED_UNIT = r"\s*[\[(][^\])]*[\])]"
_COLUMN_NUMBER = r"^\s*\d+\s*:\s*(?=\D)"
"""CLASS numbers its columns, as in "2:TT"."""
_GREEK = {
    **{"α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "epsilon", "ζ": "zeta", "η": "eta", "θ": "theta"},
    **{"ξ": "xi", "ρ": "rho", "σ": "sigma", "φ": "phi", "χ": "chi", "ψ": "psi", "ω": "omega", "μ": "u"},
}
_SQUARED = r"(\^|\*\*)\{?2\}?|[\W_](sq|sqr|squared)\b"
_OTHER_UNITS = re.compile(r"db[im]?|[num]?k(cmb|rj)?(2|rts|sqrts)?|rts|sqrts?|[kmg]?hz|[um]m|percent")
"""Units that may follow a name as a word of their own. Angles' units are known to core/units.py."""
_PREFIXES = ("det", "detector", "fp", "focalplane", "pointing", "sample", "scan", "tod")
"""First words that say only what the table is about, as in "det_fwhm"."""
_BAND_SUFFIX = re.compile(r"f?\d{2,3}(ghz)?")
"""A last word that names a frequency band, as in "net_150" or "fwhm_f090"."""
_INDEX_KEYS = re.compile(r"index|idx|unnamed\d*|level\d|indexlevel\d|row(id|no|number)?|no|nr|num|number")
_BOOKKEEPING_WORD = re.compile(
    r"time(stamp)?s?|date(time)?|utc|m?jd|ctime|unix|lst|epoch|year|month|day"
    r"|u{0,2}id|serial|sn|index|idx|row|seq(uence)?|counter|version|checksum"
)
_PHYSICAL_WORD = re.compile(r"const(ant)?s?|tau|response|spectral|refractive|int(egration)?|exp(osure)?|dwell|weights?")
"""Words that make a quantity of a time or an index, as in "time_constant", "integration time" and "spectral_index"."""


@lru_cache(maxsize=1 << 14)
def words_of(name: str) -> tuple[str, ...]:
    """A name's words: "Az_real_deg" gives ("az", "real"), and "B_ℓ²" gives ("b", "l", "2")."""
    name = re.sub(_COLUMN_NUMBER, "", name).replace("²", "^2")
    name = unicodedata.normalize("NFKC", re.sub(_BRACKETED_UNIT, "", name)).lower()
    words = re.findall(r"[^\W_]+", re.sub(_SQUARED, " 2", name).translate(str.maketrans(_GREEK)))
    return (*words[:1], *(word for word in words[1:] if not (units.angle_unit(word) or _OTHER_UNITS.fullmatch(word))))


def key_of(name: str) -> str:
    """The key by which a name is matched: "Pol_Angle [deg]" gives "polangle"."""
    return "".join(words_of(name))


def is_squared(name: str) -> bool:
    """Whether a name says that it is squared, as "B²", "B_ell^2" and "bl_sq" do. A unit's square is not one."""
    return bool(re.search(_SQUARED, re.sub(_BRACKETED_UNIT, "", name).replace("²", "^2").lower()))


def _bare_keys(name: str) -> set[str]:
    """Its keys without a prefix, without a band, or without either."""
    words = words_of(name)
    starts = (0, 1) if len(words) > 1 and words[0] in _PREFIXES else (0,)
    ends = (len(words), -1) if len(words) > 1 and _BAND_SUFFIX.fullmatch(words[-1]) else (len(words),)
    return {"".join(words[start:end]) for start in starts for end in ends}


def matching(names: Sequence[str], keys: Sequence[str]) -> list[int]:
    """The positions of the names that have one of the `keys`, in the order of the keys.

    If there are none, they are those that have one once a prefix or a band is set aside.
    """
    exact = [index for key in keys for index, name in enumerate(names) if key_of(name) == key]
    if exact:
        return exact
    return [index for index, name in enumerate(names) if not _bare_keys(name).isdisjoint(keys)]


def best_match(names: Sequence[str], keys: Sequence[str]) -> int | None:
    """The position of the name that best fits the `keys`, or None.

    A name with a prefix or a band is taken only if it is the only one, since "net_90" and "net_150" are a choice.
    """
    positions = matching(names, keys)
    return positions[0] if len(positions) == 1 or (positions and key_of(names[positions[0]]) in keys) else None


def is_index_name(name: str) -> bool:
    """Whether it is a name that pandas, R or a spreadsheet gives to a column of row numbers."""
    return not key_of(name) or bool(_INDEX_KEYS.fullmatch(key_of(name)))


def is_bookkeeping(name: str) -> bool:
    """Whether a name is that of a time, a counter or an identifier, which no result depends on."""
    words = words_of(name)
    if any(map(_PHYSICAL_WORD.fullmatch, words)):
        return False
    return is_index_name(name) or any(map(_BOOKKEEPING_WORD.fullmatch, words))
