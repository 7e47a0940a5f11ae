"""What every export holds, whatever its form."""

import re
from dataclasses import dataclass

from ..._version import __version__
from ...core.arrays import Array
from ...formalism.error_modes import size_mode
from ..fitsfile import ascii_text
from .published import FORMAT


@dataclass(frozen=True, eq=False)
class Export:
    """`columns` run from ℓ = 0 to one past ℓ_max. `inputs` pairs each source with its SHA-256."""

    columns: dict[str, Array]
    method: str
    pixel_window: str
    normalised_at: int
    trusted_lmax: int
    epsilon: float
    inputs: list[tuple[str, str]]
    study: str
    notes: tuple[str, ...]
    map_weight: str
    cross: str
    polarisation: dict[str, str]

    @property
    def lmax(self) -> int:
        return len(self.columns["ell"]) - 2

    @property
    def modes(self) -> list[Array]:
        """They add to √window2. Without --errors, there is only that of ε."""
        modes = [values for name, values in self.columns.items() if name.startswith("mode_")]
        if modes or not self.epsilon:
            return modes
        change = self.columns["dcl_plus"]
        return [size_mode(self.columns["window2"], change, change[self.normalised_at])]

    def curves(self) -> dict[str, Array]:
        return {name: values[:-1] for name, values in self.columns.items()}

    def facts(self, holds: str) -> dict[str, str | int]:
        crossed = {"cross": f"with {self.cross}; B is sign(W) sqrt|W|, and B^2 is W"} if self.cross else {}
        return {
            "holds": holds,
            "pixel_window": self.pixel_window,
            "method": self.method,
            "normalised_at_ell": self.normalised_at,
            "trusted_lmax": self.trusted_lmax,
            "creator": f"beamstudio {__version__}",
            "beamstudio_format": FORMAT,
            "map_weight": self.map_weight,
            **crossed,
            **self.polarisation,
        }

    def comments(self, holds: str) -> list[str]:
        """The facts, inputs, warnings and settings, as lines of plain ASCII."""
        lines = [f"{key}: {value}" for key, value in self.facts(holds).items()]
        lines += [f"input: {source} sha256 {digest}" for source, digest in self.inputs]
        lines += [f"warning: {note}" for note in self.notes]
        lines += ["study:", *(f"  {line}" for line in self.study.splitlines() if line)]
        return [plain_ascii(line) for line in lines]


_SYMBOLS = {
    "ℓ": "ell",
    "′": " arcmin",
    "″": " arcsec",
    "°": " deg",
    "²": "^2",
    "–": "-",
    "×": "x",
    "±": "+-",
    "φ": "phi",
    "γ": "gamma",
    "µ": "u",
}


def plain_ascii(text: str) -> str:
    return ascii_text(text.translate(str.maketrans(_SYMBOLS)))


def inert(text: str) -> str:
    """For CSV: a spreadsheet splits even a comment at its commas, and runs a cell that starts like a formula."""
    return re.sub(r'([,;])(?=["=+\-@])', r"\1 ", text)
