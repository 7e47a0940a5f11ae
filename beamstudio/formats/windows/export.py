"""The curves and metadata that every export is written from, whatever its file format."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..._version import __version__
from ...core.arrays import Array
from ...core.reading import Reading, grouped_readings
from ...formalism.error_modes import size_error_mode
from ..fitsfile import ascii_text
from .published import EXPORT_FORMAT

_TRUSTED_LMAX_MEANING = (
    "trusted_lmax is the limit from the beams alone (their sampling, noise and map defects, at 1 sigma)"
)


@dataclass(frozen=True, eq=False)
class Export:
    """Everything that a writer needs. The names of its columns and metadata keys are a released interface.

    Attributes
    ----------
    columns
        The curves by name, as in docs/reference/exports.md. Each runs from ℓ = 0 to ℓ_max + 1, since pspy needs the
        extra row.
    method
        How the window was computed, such as "average" or "local".
    pixel_window
        Whether the pixel window is included, and which. It starts with "included" or "not included".
    normalised_at
        The multipole at which the window is 1.
    trusted_lmax
        The highest multipole at which the beams alone (their sampling, noise and map defects, at 1σ) meet the
        tolerance. It leaves out the other systematic errors that the accuracy summary counts.
    epsilon
        The fractional error in the beam's size, ε.
    inputs
        The name and SHA-256 of each input.
    corrections
        What was chosen for each beam by `--corrections auto`.
    readings
        What was made of each file.
    study
        The study, as TOML.
    notes
        The warnings.
    map_weight
        How the map's pixels are weighted in the power spectrum.
    cross
        For a cross-spectrum, the path of the other study. Otherwise "".
    polarisation
        Further metadata of a polarised study. It is empty for temperature alone.
    accurate_to
        The accuracy limit of the window; or None for a file that holds something other than that window.
    channel_facts
        Further metadata: the channel, the sky component and the passbands, if the study has any.
    deprojection
        The columns of the table of deprojected pairs. It is empty if there are none.
    """

    columns: dict[str, Array]
    method: str
    pixel_window: str
    normalised_at: int
    trusted_lmax: int
    epsilon: float
    inputs: list[tuple[str, str]]
    corrections: tuple[str, ...]
    readings: tuple[Reading, ...]
    study: str
    notes: tuple[str, ...]
    map_weight: str
    cross: str
    polarisation: dict[str, str]
    accurate_to: int | None
    channel_facts: dict[str, str] = field(default_factory=dict)
    deprojection: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of_channels(cls, exports: Mapping[str, "Export"]) -> "Export":
        """The provenance of one file that holds several channels, by name. Its limits in ℓ are the lowest of theirs."""
        first, each = next(iter(exports.values())), list(exports.values())
        passbands = " ".join(export.channel_facts.get("passband", "") for export in each)
        return replace(
            first,
            method=", ".join(dict.fromkeys(export.method for export in each)),
            trusted_lmax=min(export.trusted_lmax for export in each),
            accurate_to=min(export.accurate_to or 0 for export in each),
            inputs=list(dict.fromkeys(entry for export in each for entry in export.inputs)),
            readings=tuple({reading.source: reading for export in each for reading in export.readings}.values()),
            notes=tuple(dict.fromkeys(note for export in each for note in export.notes)),
            polarisation={},
            deprojection={},
            channel_facts=first.channel_facts | {"channel": ", ".join(exports), "passband": passbands},
        )

    @property
    def lmax(self) -> int:
        """The highest multipole exported. `columns` have one row beyond it."""
        return len(self.columns["ell"]) - 2

    @property
    def modes(self) -> list[Array]:
        """The error modes δB_ℓ, which add to B_ℓ = √window2, so that Cov(B) = Σ δB δBᵀ.

        Without --errors there is at most one, that of the beam-size error ε.
        """
        modes = [values for name, values in self.columns.items() if name.startswith("mode_")]
        if modes or not self.epsilon:
            return modes
        cl_change = self.columns["dcl_plus"]
        return [size_error_mode(self.columns["window2"], cl_change, cl_change[self.normalised_at])]

    def curves(self) -> dict[str, Array]:
        """The columns from ℓ = 0 to ℓ_max."""
        return {name: values[:-1] for name, values in self.columns.items()}

    def metadata(self, contents: str) -> dict[str, str | int]:
        """The header's keys and values. `contents` says what the file holds, such as B or B²."""
        cross_spectrum = {"cross": f"with {self.cross}; B is sign(W) sqrt|W|, and B^2 is W"} if self.cross else {}
        return {
            "holds": contents,
            "pixel_window": self.pixel_window,
            "method": self.method,
            "normalised_at_ell": self.normalised_at,
            "trusted_lmax": self.trusted_lmax,
            "creator": f"beamstudio {__version__}",
            "beamstudio_format": EXPORT_FORMAT,
            "map_weight": self.map_weight,
            **cross_spectrum,
            **self.polarisation,
            **({} if self.accurate_to is None else {"accurate_to": self.accurate_to}),
            **self.channel_facts,
        }

    def reading_lines(self) -> list[str]:
        """The readings in words. Files that were read alike share one entry."""
        return [
            line
            for heading, details in grouped_readings(self.readings)
            for line in (f"reading: {heading}", *(f"  {detail}" for detail in details))
        ]

    def history(self) -> list[str]:
        """The free text of a header, as lines of ASCII: the meaning of trusted_lmax, the warnings, the readings and the
        study.
        """
        lines = [_TRUSTED_LMAX_MEANING, *(f"warning: {note}" for note in self.notes)]
        lines += [*(f"corrections of {choice}" for choice in self.corrections), *self.reading_lines()]
        lines += ["study:", *(f"  {line}" for line in self.study.splitlines() if line)]
        return [plain_ascii(line) for line in lines]

    def comments(self, contents: str) -> list[str]:
        """The whole header of a text file, as lines of ASCII: the metadata, the inputs and the history."""
        lines = [f"{key}: {value}" for key, value in self.metadata(contents).items()]
        lines += [f"input: {source} sha256 {digest}" for source, digest in self.inputs]
        return [*map(plain_ascii, lines), *self.history()]


_ASCII_SPELLINGS = {
    "ℓ": "ell",
    "′": " arcmin",
    "″": " arcsec",
    "°": " deg",
    "–": "-",
    "×": "x",
    "±": "+-",
    "φ": "phi",
    "γ": "gamma",
    "µ": "u",
    "ε": "epsilon",
    "Δ": "Delta ",
    "σ": " sigma",
    "β": "beta",
    "α": "alpha",
    "ν": "nu",
    "τ": "tau",
    "∝": "~",
    "ψ": "psi",
    "ρ": "rho",
    "Π": "Pi",
    "π": "pi",
    "→": "->",
    "−": "-",
    "θ": "theta",
    "χ": "chi",
    "ζ": "zeta",
    "η": "eta",
    "ξ": "xi",
    "δ": "delta ",
    "ϖ": "varpi",
    "Ω": "Omega",
    "₀": "0",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "√": "sqrt ",
    "…": "...",
    "“": '"',
    "”": '"',
}
_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"


def plain_ascii(text: str) -> str:
    """The text in printable ASCII, with common symbols spelt out and any others escaped."""
    digits = str.maketrans(_SUPERSCRIPTS, "-0123456789")
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda power: f"^{power[0].translate(digits)}", text)
    return ascii_text(text.translate(str.maketrans(_ASCII_SPELLINGS)))


def escape_formulas(text: str) -> str:
    """Make a line of CSV safe to open in a spreadsheet.

    A spreadsheet splits even a comment at its commas, and runs any cell that starts like a formula. A space after the
    separator prevents that.
    """
    return re.sub(r'([,;])(?=["=+\-@])', r"\1 ", text)
