"""What a user says about a detector's passband, and about how its beam changes across it."""

import re
from dataclasses import dataclass, replace

from ..core import units
from ..core.errors import InputError, require_one_of
from ..core.settings import Setting, parse_settings, setting
from .passband import RESPONSES, parse_top_hat
from .source_spectra import BeamSource, parse_beam_source

DIFFRACTION_INDEX = 2.0
"""α of an aperture whose illumination does not depend on frequency."""
_MAX_BEAM_INDEX = 4
"""A judgement. Diffraction gives 2, and a feed that under-illuminates its mirror at high frequency gives less."""


def split_passband(text: str) -> tuple[str, str | None]:
    """A passband's file, and the band in it that FILE:NAME names."""
    match = re.fullmatch(r"(.+\.\w+):([^:/\\]+)", text)
    return (match[1], match[2]) if match else (text, None)


def _parse_centre_error(text: str) -> float:
    if not (match := re.fullmatch(rf"({units.NUMBER})\s*([gm])hz", text.strip().lower())) or float(match[1]) < 0:
        raise InputError(f"band centre error {text!r} needs a frequency, as in 1GHz.", "band_centre_error")
    return float(match[1]) / (1 if match[2] == "g" else 1000)


@dataclass(frozen=True)
class BandSettings:
    """One detector's passband, and its beam's dependence on frequency. The field names are keys of a study's file.

    Attributes
    ----------
    passband
        An absolute path, perhaps followed by :NAME; or a top hat, such as "90GHz,25%".
    passband_response
        Which of `RESPONSES` the file holds, if the user has said.
    beam_index, beam_index_error
        α, where the beam's solid angle goes as ν^−α; and its 1σ error. None means `DIFFRACTION_INDEX`.
    measured_on
        The source for which the beam, as given, holds.
    band_centre_error
        The 1σ error of the band's centre. Its value is in GHz.
    """

    passband: str | None = None
    passband_response: str | None = None
    beam_index: float | None = None
    beam_index_error: float | None = None
    measured_on: Setting[BeamSource] = setting(parse_beam_source, "cmb")
    band_centre_error: Setting[float] | None = setting(_parse_centre_error)

    def __post_init__(self) -> None:
        parse_settings(self)
        if self.passband_response is not None:
            require_one_of("passband response", self.passband_response, RESPONSES)
        for name in ("beam_index", "beam_index_error"):
            if (value := getattr(self, name)) is not None and not 0 <= value <= _MAX_BEAM_INDEX:
                cause = f"{name.replace('_', ' ')} {value:g} is out of range."
                raise InputError(f"{cause} Give from 0 to {_MAX_BEAM_INDEX}; the solid angle goes as ν^−α.", name)

    @property
    def file(self) -> str | None:
        """The path of the passband, unless it is a top hat."""
        return split_passband(self.passband)[0] if self.passband and not parse_top_hat(self.passband) else None

    @property
    def has_errors(self) -> bool:
        return bool(self.beam_index_error or self.band_centre_error)

    def with_file(self, path: str | None) -> "BandSettings":
        """A copy that takes the same band from a file at another path; or with None, that has no passband."""
        part = split_passband(self.passband or "")[1]
        return replace(self, passband=f"{path}:{part}" if path and part else path)
