"""Deciding whether a file's further maps are a detector's Q and U beams, and accounting for them either way.

Two different things are stored as three Stokes maps. A *response* is one detector's response to the sky's I, Q and U,
and its Q and U are about as large as its I. A *source map* is what a whole array makes of an unpolarised planet, and
its Q and U are leakage, about 10⁻³ of T. A response describes a polarimeter, and a source map its leakage beams.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..tables.names import words_of

MIN_RESPONSE = 0.1
"""The least polarisation efficiency that is taken for a detector's. A judgement: polarimeters are above 0.8, and the
leakage in a planet's map is a few percent at most."""
MAX_EFFICIENCY = 1.1
"""An efficiency cannot exceed 1. The margin allows for its being estimated, and stays under the √2 that separates two
normalisations, or that three equal beams give when taken for I, Q and U."""
BLANK_VALUE = 1e29
"""Larger magnitudes mark a missing pixel, as HEALPix's −1.6375e30 does."""
_MAIN_LOBE_LEVEL = 0.1
"""Of the peak. A judgement: fainter pixels add more noise than signal to an estimate of the efficiency."""
_FAINT_LEVEL = 0.3
"""Of the first plane's source. A judgement: leakage and the noise of a usable map stay well below it, while another
detector's beam, somewhere else in the map, does not."""
_UNDERFLOW_LEVEL = 1e-9
"""A map whose median is under this fraction of its peak is a noiseless model, and its zeros are real."""
_DECORATIONS = ("stokes", "beam", "polarisation", "polarization", "pol", "map")
"""Words that may accompany the letter of a Stokes parameter in a name."""


class Unused(NamedTuple):
    """Why something is left unused: the last three arguments of `leave_part`, `leave_column` and `leave_detail`."""

    reason: str
    relevance: Relevance = Relevance.NEVER
    remedy: Remedy = Remedy()


def unused_polarisation(reason: str, advice: str) -> Unused:
    """For Stokes parts that a polarised study will go without."""
    return Unused(reason, Relevance.IF_POLARISED, Remedy(f"The beam is taken to be co-polar instead. {advice}"))


CIRCULAR = Unused("Stokes V, which the CMB does not have")
UNSUPPORTED = unused_polarisation(
    "it may describe the polarised response, which is not read from this layout",
    "To use it, write I, Q and U as FITS images in HDUs of those names. If the beam is co-polar, leave it out.",
)
IN_DECIBELS = unused_polarisation(
    "Q and U have signs, so they cannot be in decibels", "Write all three as linear power."
)
UNLABELLED = unused_polarisation(
    "they may be Q and U, but the file does not say so",
    "If they are Q and U, give --stokes response, or write a FITS cube with CTYPE3 = 'STOKES', and POLCCONV = 'IAU' or "
    "'COSMO'. If they are not, write it with another CTYPE3, such as 'DETECTOR'.",
)
LEAKAGE = unused_polarisation(
    f"their net polarisation is under {MIN_RESPONSE:.0%} of I, so they look like the leakage in a planet's T, Q, U "
    "map, and not like a detector's polarised response",
    "Their T → E and T → B leakage is not in the result, since that is derived only from flat maps. Write T, Q and U "
    "as FITS images. If they are the response of a weakly polarised detector, give those with --stokes response.",
)


def stokes_parameter(name: str) -> str:
    """The "I", "Q", "U" or "V" that a name such as "Q_POLARISATION" or "BeamdataU" stands for; or else ""."""
    letter = "".join(word for word in words_of(name) if word not in _DECORATIONS)
    for prefix in ("beamdata", *_DECORATIONS):
        letter = letter.removeprefix(prefix)
    return {"i": "I", "t": "I", "temperature": "I", "q": "Q", "u": "U", "v": "V"}.get(letter, "")


def net_polarisation(intensity: Array, polarisation: Array) -> float:
    """|Σ P I| / Σ I² over the main lobe, for P = Q + iU in a basis that does not rotate across the beam.

    For a co-polar beam it is the polarisation efficiency. Noise and quadrupolar leakage average out of it. The source
    may be negative. The result is NaN if no pixel has both I and P.
    """
    valid = (np.abs(intensity) < BLANK_VALUE) & (np.abs(polarisation) < BLANK_VALUE)
    intensity, polarisation = np.asarray(intensity[valid], float), polarisation[valid]
    if not (peak := np.abs(intensity).max(initial=0)):
        return np.nan
    in_lobe = np.abs(intensity) > _MAIN_LOBE_LEVEL * peak
    template = intensity[in_lobe] / peak
    return float(abs(template @ polarisation[in_lobe]) / peak / (template @ template))


def _source_height(values: Array) -> float:
    """How far the brightest or darkest 3 × 3 block lies wholly from the map's median. Single pixels cannot set it."""
    values = np.where(np.abs(values) < BLANK_VALUE, values, 0).astype(np.float32)
    level, heights = np.median(values[::3, ::3]), []
    for signed in (values - level, level - values):
        lowest = np.minimum(np.minimum(signed[:-2], signed[1:-1]), signed[2:])
        heights.append(np.minimum(np.minimum(lowest[:, :-2], lowest[:, 1:-1]), lowest[:, 2:]).max())
    return float(max(heights))


def unobserved_pixels(values: Array) -> Array:
    """Mask of the pixels of a planet's map that are exactly 0, as a map maker leaves those that it could not solve."""
    is_zero = values == 0
    if not is_zero.any():
        return np.asarray(is_zero)
    observed = np.abs(values[~is_zero & np.isfinite(values)])
    return np.asarray(is_zero & (np.median(observed) > _UNDERFLOW_LEVEL * observed.max()))


def unlabelled_planes(first: Array, second: Array, third: Array) -> Unused | None:
    """What the second and third planes of an unlabelled cube may be. None if they are too bright to be Q and U."""
    efficiency = net_polarisation(first, second + 1j * third)
    if not efficiency <= MAX_EFFICIENCY:
        return None
    if efficiency >= MIN_RESPONSE:
        return UNLABELLED
    is_faint = max(_source_height(second), _source_height(third)) < _FAINT_LEVEL * _source_height(first)
    return LEAKAGE if is_faint else None


def sign_of_u(stated: tuple[str, str] | None, *, is_unlabelled_source: bool) -> tuple[int, str]:
    """The factor that brings U to the IAU convention, and a phrase that says why.

    `stated` is from `stated_convention`. With none, a planet's bare cube is COSMO, as pixell and sotodlib write it.
    """
    if stated:
        is_cosmo, reason = stated[1] == "COSMO", f"as {stated[0]} says"
    elif is_unlabelled_source:
        is_cosmo, reason = True, "as in the Simons Observatory's maps; POLCCONV = 'IAU' would reverse U"
    else:
        is_cosmo, reason = False, "as in the IAU convention; POLCCONV = 'COSMO' would reverse U"
    u_sign, direction = (-1, "clockwise") if is_cosmo else (1, "counter-clockwise")
    return u_sign, f"Q is along north, or up, and U is 45° {direction} from that, {reason}"


def stated_convention(headers: Iterable[Any]) -> tuple[str, str] | None:
    """The keyword that gives the sign of U in the first header that has one, and its value: "IAU" or "COSMO".

    HEALPix writes POLCCONV. pixell also honours POLCONV.
    """
    for header in headers:
        for keyword in ("POLCCONV", "POLCONV"):
            value = str(header.get(keyword.lower(), "")).strip().upper()
            if value.startswith(("COSMO", "HEALPIX", "IAU")):
                return keyword, "IAU" if value.startswith("IAU") else "COSMO"
            if value:
                raise InputError(f"{keyword} is {value!r}, which does not give the sign of U. Set it to IAU or COSMO.")
    return None
