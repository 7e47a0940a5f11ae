"""The spectra S(ν) of the sky's components, and of the sources on which beams are measured.

Each is an intensity against frequency in GHz, with an arbitrary scale. To add a component, list it in `COMPONENTS`.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError
from .passband import OBSERVING_RANGE_GHZ

_KELVIN_PER_GHZ = 0.04799243073366221
"""h/k, from the SI's exact values."""
_CMB_TEMPERATURE = 2.72548
"""In K (Fixsen 2009)."""
_PLANET_INDICES = {"rj": 0.0, "uranus": -0.4}
"""The index of the brightness temperature, T ∝ ν^index. Uranus's is its mean slope over ACT's bands."""
_MAX_INDEX = 6
"""A judgement. Synchrotron has −3 and dust about +2, so a larger index is a frequency whose unit was left out."""


def _cmb(nu: Array) -> Array:
    """dB/dT ∝ ν² x² eˣ/(eˣ − 1)², with x = hν/kT."""
    x = _KELVIN_PER_GHZ * nu / _CMB_TEMPERATURE
    return nu**2 * x**2 * np.exp(-x) / np.expm1(-x) ** 2


def _thermal_sz(nu: Array) -> Array:
    """dB/dT (x coth(x/2) − 4), which changes sign near 217 GHz."""
    x = _KELVIN_PER_GHZ * nu / _CMB_TEMPERATURE
    return _cmb(nu) * (x / np.tanh(x / 2) - 4)


def _modified_black_body(nu: Array, beta: float, temperature: float) -> Array:
    """ν^β B_ν(T)."""
    return nu ** (beta + 3) / np.expm1(_KELVIN_PER_GHZ * nu / temperature)


def _power_law(nu: Array, index: float) -> Array:
    return nu**index


class SkyComponent(NamedTuple):
    """What messages call a component, and its intensity."""

    title: str
    intensity: Callable[[Array], Array]


COMPONENTS = {
    "cmb": SkyComponent("the CMB", _cmb),
    "dust": SkyComponent("Galactic dust", partial(_modified_black_body, beta=1.5, temperature=19.6)),
    "cib": SkyComponent("the CIB", partial(_modified_black_body, beta=2.2, temperature=9.6)),
    "radio": SkyComponent("radio sources", partial(_power_law, index=-0.5)),
    "tsz": SkyComponent("the thermal SZ effect", _thermal_sz),
}
"""The foregrounds' parameters are typical of ACT's and SO's likelihoods."""


class BeamSource(NamedTuple):
    """What a beam was measured on, or computed for.

    Attributes
    ----------
    title
        What messages call it.
    temperature_index
        For a planet, the index of its brightness temperature: S ∝ ν^(2 + index).
    is_monochromatic, frequency
        Whether the beam is that of one frequency; and which, in GHz, if it is not the band's centre.
    """

    title: str
    temperature_index: float | None = None
    is_monochromatic: bool = False
    frequency: float | None = None

    @property
    def is_cmb(self) -> bool:
        return self.temperature_index is None and not self.is_monochromatic

    def intensity(self, nu: Array) -> Array:
        """S(ν), for a source that is not monochromatic."""
        return _cmb(nu) if self.temperature_index is None else nu ** (2 + self.temperature_index)


def monochromatic(frequency: float | None) -> BeamSource:
    """A beam at this frequency in GHz; or with None, at the band's centre."""
    return BeamSource(f"{frequency:g} GHz" if frequency else "the band's centre", None, True, frequency)


def parse_beam_source(text: str) -> BeamSource:
    """The value of --measured-on."""
    if text == "cmb":
        return BeamSource(COMPONENTS["cmb"].title)
    if text == "mono":
        return monochromatic(None)
    if text in _PLANET_INDICES:
        return BeamSource("Uranus" if text == "uranus" else "a Rayleigh–Jeans source", _PLANET_INDICES[text])
    if re.fullmatch(units.NUMBER, text) and abs(float(text)) <= _MAX_INDEX:
        return BeamSource(f"a source with T ∝ ν^{float(text):g}", float(text))
    match = re.fullmatch(rf"({units.NUMBER})\s*ghz", text)
    if match and OBSERVING_RANGE_GHZ[0] < float(match[1]) < OBSERVING_RANGE_GHZ[1]:
        return monochromatic(float(match[1]))
    raise InputError(
        f"measured on {text!r} is not known. Use cmb, rj, uranus, the index of the source's temperature such as -0.4, "
        "mono for the band's centre, or a frequency such as 95GHz.",
        "measured_on",
    )
