"""The objects that the Python interface returns for beams and scans, and the types of its arguments."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from ..core.errors import listing
from ..study.record import BeamInput, ScanInput


class AstropyQuantity(Protocol):
    """An `astropy.units.Quantity`, described by its attributes because importing astropy is slow."""

    @property
    def value(self) -> Any: ...

    @property
    def unit(self) -> Any: ...


T = TypeVar("T")
ByChannel: TypeAlias = T | Mapping[str, T]
"""One value; or one for each channel, as in {"f090": 1.7, "f150": 1.5}."""
FilePath = str | os.PathLike[str]
"""A file's name, or a `pathlib.Path`."""
WithUnit = str | AstropyQuantity
"""One value and its unit: "5arcmin", or 5 * u.arcmin."""
SeveralWithUnit = WithUnit | Iterable[WithUnit]
"""Several values and their unit: "30,40arcmin", or [30, 40] * u.arcmin."""
Fraction = float | WithUnit
"""0.05, or "5%"."""
Numbers = float | WithUnit | Iterable[float | WithUnit]
"""[1, 2.5], or "1,2.5"."""
MultipoleRanges = str | Iterable[str | Iterable[int]]
"""[(36, 110), (111, 185)], or "36-110,111-185"."""
Assignments = str | Iterable[str] | Mapping[str, Any]
"""{"psi": "par_angle"}, or one or more strings such as "psi=par_angle"."""


@dataclass(frozen=True, repr=False)
class Beam:
    """One detector's beam and its corrections, for `effective_window`.

    Make one with `read_beam`, `beam_from_array` or `gaussian_beam`. It holds its data, so it does not follow later
    changes to its file.
    """

    _input: BeamInput

    @property
    def name(self) -> str:
        """The detector's name. It labels the detector's columns, and is matched to scan logs and focal planes."""
        return self._input.name

    def __repr__(self) -> str:
        return f"<Beam {self.name!r} from {self._input.source}>"


@dataclass(frozen=True, repr=False)
class Scan:
    """One or more sources of pointing, for `effective_window`. Make one with `read_scan`.

    It holds the files' names and how to read them. Their samples are read by `effective_window`.
    """

    _inputs: tuple[ScanInput, ...]

    def __repr__(self) -> str:
        return f"<Scan from {listing([entry.source for entry in self._inputs], 3)}>"
