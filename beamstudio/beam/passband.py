"""A detector's passband τ(ν): its response per unit intensity, against frequency. Frequencies are in GHz."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.reading import Reading
from ..core.units import NUMBER

RESPONSES = ("intensity", "rj")
"""What a passband's file may hold: τ itself, or the response to a Rayleigh–Jeans source, τν²."""
OBSERVING_RANGE_GHZ = (9, 3500)
"""From QUIJOTE's 11 GHz to Herschel's 100 µm. Resonators are read out below it, at up to 8 GHz."""
_TOP_HAT_SAMPLES = 101
"""The trapezium rule then gives the average of a beam over a 33% band to 1e-5, where B is above a half."""
_MAX_OFFSET = 0.2
"""How far a band's centre may be from its channel's nominal frequency. ACT's f090 bands are 7% above theirs, while
neighbouring channels are usually 25% or more apart."""
_GHZ_PER_UNIT = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1, "thz": 1e3}
_TOP_HAT = re.compile(rf"({NUMBER})\s*([kmgt]?hz)?\s*(,|-|–|to)\s*({NUMBER})\s*([kmgt]?hz|%)?")
_TOP_HAT_FORMS = "Write a top hat as 90GHz,25% or 90GHz,20GHz (centre and full width), or as 80-100GHz."


@dataclass(frozen=True, eq=False)
class Passband:
    """A response against frequency.

    Attributes
    ----------
    name
        What plots and messages call it.
    nu
        Strictly increasing frequencies in GHz, which need not be evenly spaced.
    response
        τ at each frequency, with a peak of 1. A measured band may dip slightly below zero.
    convention
        In words for the user: which response the file held, and whether that was known or assumed.
    reading
        What was made of its file, if it has one.
    """

    name: str
    nu: Array
    response: Array
    convention: str
    reading: Reading | None = None

    @cached_property
    def quadrature(self) -> Array:
        """Weights w_j = τ(ν_j) Δν_j of the trapezium rule, so that ∫ τ f dν = Σ_j w_j f(ν_j)."""
        steps = np.diff(self.nu)
        return np.asarray(self.response * (np.r_[steps, 0] + np.r_[0, steps]) / 2)

    @cached_property
    def centre(self) -> float:
        """ν₀ = ∫ τ ν³ dν / ∫ τ ν² dν, the centroid for a Rayleigh–Jeans source, as ACT defines it."""
        return float(self.quadrature @ self.nu**3 / (self.quadrature @ self.nu**2))

    def shares(self, intensity: Callable[[Array], Array]) -> Array:
        """Each frequency's fraction of the signal ∫ τ S dν from a source whose spectrum S(ν) is `intensity`."""
        signal = self.quadrature * intensity(self.nu)
        return np.asarray(signal / signal.sum())

    @cached_property
    def width(self) -> float:
        """The effective width (∫ τ dν)² / ∫ τ² dν in GHz, which for a top hat is its full width."""
        return float(self.quadrature.sum() ** 2 / (self.quadrature @ self.response))

    def shifted(self, shift: float) -> "Passband":
        """The same band, moved up by `shift` GHz."""
        return replace(self, nu=self.nu + shift)


def top_hat(centre: float, width: float) -> Passband:
    """τ = 1 within `width`/2 of `centre`, both in GHz."""
    nu = np.linspace(centre - width / 2, centre + width / 2, _TOP_HAT_SAMPLES)
    name = f"top hat, {nu[0]:.4g} to {nu[-1]:.4g} GHz"
    return Passband(name, nu, np.ones(len(nu)), "a top hat in the response per unit intensity")


def parse_top_hat(text: str) -> Passband | None:
    """The top hat that "90GHz,25%", "90GHz,20GHz" or "80-100GHz" describes; or None for other text, such as a path."""
    plain = text.strip().lower()
    if not (match := _TOP_HAT.fullmatch(plain)):
        if re.fullmatch(rf"{NUMBER}\s*[kmgt]?hz(\s*,[^/.]*)?", plain):
            raise InputError(f"the passband {text!r} has no width that can be read. {_TOP_HAT_FORMS}", "passband")
        return None
    first, first_unit, separator, second, second_unit = match.groups()
    is_range = separator != ","
    unit = first_unit or second_unit
    # In "90GHz,0.25" the width could be a fraction or a frequency.
    if unit not in _GHZ_PER_UNIT or (second_unit == "%" if is_range else not second_unit):
        raise InputError(f"the passband {text!r} lacks a unit. {_TOP_HAT_FORMS}", "passband")
    centre = float(first) * _GHZ_PER_UNIT[unit]
    width = float(second) * (centre / 100 if second_unit == "%" else _GHZ_PER_UNIT[second_unit or unit])
    if is_range:
        centre, width = (centre + width) / 2, width - centre
    low, high = OBSERVING_RANGE_GHZ
    if not low <= centre <= high:
        raise InputError(
            f"the passband {text!r} is at {centre:.4g} GHz, outside the observing range of {low} to {high} GHz. "
            "Check its unit.",
            "passband",
        )
    if not 0 < width < 2 * centre:
        raise InputError(
            f"the passband {text!r} runs from {centre - width / 2:.4g} to {centre + width / 2:.4g} GHz, but its edges "
            f"must be positive and increasing. {_TOP_HAT_FORMS}",
            "passband",
        )
    return top_hat(centre, width)


def is_near(passband: Passband, frequency: float) -> bool:
    """Whether `frequency`, in GHz, is near the band's centre or between its half-power points."""
    in_band = passband.nu[passband.response >= passband.response.max() / 2]
    return bool(abs(passband.centre / frequency - 1) <= _MAX_OFFSET or in_band[0] <= frequency <= in_band[-1])


def check_near(passband: Passband, frequency: float | None, channel_name: str | None) -> None:
    """Refuse a band that is far from its channel's `frequency`, in GHz, if that is known."""
    if frequency and not is_near(passband, frequency):
        channel = f"channel {channel_name}" if channel_name else "the channel"
        raise InputError(
            f"the passband ({passband.name}) is centred on {passband.centre:.4g} GHz, but {channel} is at "
            f"{frequency:.4g} GHz. Give that channel's own band with --passband, or check the unit of its frequencies.",
            "passband",
        )
