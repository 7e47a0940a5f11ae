"""A systematic error, the budget that adds them up, and the one accuracy limit that follows from it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Array
from ...core.notes import Note, Remedy
from ...formalism.relative_errors import compound, last_multipole_within
from ..result import Result
from ..window.channel_pair import ChannelPair

if TYPE_CHECKING:
    from ..polarised.leakage import PolarisedResult

SIGMAS = 2
"""Random errors enter the budget at this many σ, so that the accuracy limit holds with about 95% confidence."""
_ROUNDING_ERROR = 1e-9
"""An error that sums to less than this over all multipoles is that of double precision."""
_NOTICEABLE_EXCESS = 1.05
"""Times the tolerance. A judgement: the total has reached the tolerance at the limit, so any addition would pass it."""


class Category(StrEnum):
    """What a systematic error arises from. These names are public, in `Curves.error_budget`."""

    SCAN = auto()
    """What is not known about the scan and the map's weighting, or what the chosen method leaves out."""
    BEAM_SIZE = auto()
    """The stated error ε in the beam's size."""
    BEAM_UNCERTAINTY = auto()
    """The random errors of the beam: its maps' noise, its wing model and its corrections."""
    BEAM_DEFECT = auto()
    """A defect of a beam's map, or the end of what the map resolves."""
    APPROXIMATION = auto()
    """A shortcut that makes a large experiment affordable."""
    INPUT = auto()
    """Any other problem with an input."""
    LEAKAGE = auto()
    """An error of the leakage spectra and Δr. The window is not affected."""


@dataclass(frozen=True, eq=False)
class SystematicError:
    """One way in which the exported window could bias C_ℓ.

    Attributes
    ----------
    source
        What it is, in words that can follow "Limited by".
    category
        What it arises from.
    size
        The bias |ΔC_ℓ/C_ℓ| at each of the result's multipoles; or None if that cannot be estimated.
    remedy
        What would reduce it.
    warnings
        What to tell the user. There are none if it is too small to matter, or is what the user asked for.
    size_at
        The size at any multipoles, for an error that rises in steps, and so cannot be interpolated.
    missing_delta_r, missing_from
        For an error of the leakage spectra: an estimate of the Δr that they leave out, which is infinite if it is not
        known; and a few words for its cause, which can be followed by "adds about" or by "is not counted".
    """

    source: str
    category: Category
    size: Array | None
    remedy: Remedy = Remedy()
    warnings: tuple[Note, ...] = ()
    size_at: Callable[[Array], Array] | None = None
    missing_delta_r: float = 0.0
    missing_from: str = ""

    def resampled(self, ell: Array, finer: Array) -> "SystematicError":
        """This error with its |ΔC_ℓ/C_ℓ| at the multipoles `finer`. `ell` are those at which `size` is given."""
        if self.size is None:
            return self
        return replace(self, size=self.size_at(finer) if self.size_at else np.interp(finer, ell, self.size))

    @classmethod
    def from_warning(cls, note: Note, category: Category, size: Array | None = None) -> "SystematicError":
        """An error whose name and remedy are those of its one warning."""
        return cls(str(note.kind), category, size, note.remedy, (note,))


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the sources of systematic error may look at.

    Attributes
    ----------
    pair
        The channels, with their beams, scans and settings.
    result
        Their window, and the other curves.
    polarisation
        Their beam matrix and leakage, if the study is polarised.
    input_notes
        What the stages that read the scans and the polarisation had to say.
    """

    pair: ChannelPair
    result: Result
    polarisation: "PolarisedResult | None"
    input_notes: tuple[Note, ...]


def total_error(errors: Iterable[SystematicError], length: int) -> Array:
    """The bias in C_ℓ from these errors together, at `length` multipoles. Those of unknown size are left out.

    The beam's random errors are independent, and add in quadrature. That sum and all the others are then compounded as
    Π (1 + error) − 1, which is their worst case.
    """
    random_variance, systematic = np.zeros(length), []
    for error in errors:
        if error.size is None:
            continue
        if error.category is Category.BEAM_UNCERTAINTY:
            random_variance = random_variance + error.size**2
        else:
            systematic.append(error.size)
    return compound([np.sqrt(random_variance), *systematic], length)


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """Every known systematic error of a result, and sentences on what its scan leaves unchecked.

    `assumed_wing` is the |ΔC_ℓ/C_ℓ| at each multipole if the modelled 1/θ³ wings had the worst of the other profiles
    that fit their maps. It is the size of an assumption, and is not part of `total`.
    """

    result: Result
    errors: tuple[SystematicError, ...]
    scan_assumptions: tuple[str, ...] = ()
    assumed_wing: Array | None = None

    @cached_property
    def total(self) -> Array:
        """The largest |ΔC_ℓ/C_ℓ| that the errors of known size can cause together, at each multipole."""
        return total_error(self.errors, len(self.result.ell))

    @cached_property
    def _crossing(self) -> tuple[int, SystematicError] | None:
        """The last ℓ at which the total is within the tolerance, and the largest error at the next; or None.

        The app computes only a few hundred multipoles. Every ℓ between the two that straddle the tolerance is tried,
        so that it gives the same limit as an export.
        """
        result = self.result
        exceeds = (self.total > result.tolerance) & (result.ell <= result.lmax)
        if not exceeds.any():
            return None
        first = int(exceeds.argmax())
        ell = np.arange(result.ell[max(first - 1, 0)], result.ell[first] + 1)
        errors = [error.resampled(result.ell, ell) for error in self.errors]
        last = last_multipole_within(ell, total_error(errors, len(ell)), result.tolerance)
        last = int(ell[-1]) if last is None else last
        beyond = min(int(last - ell[0]) + 1, len(ell) - 1)
        return last, self.errors[int(np.argmax([0 if error.size is None else error.size[beyond] for error in errors]))]

    @property
    def _last_within_tolerance(self) -> int | None:
        return self._crossing[0] if self._crossing else None

    @property
    def is_normalised_too_high(self) -> bool:
        """Whether the window is normalised at an ℓ where it is not accurate, which spreads that error to every ℓ."""
        return self._last_within_tolerance is not None and self._last_within_tolerance < self.result.normalised_at

    @property
    def accurate_to(self) -> int:
        """The accuracy limit: the highest ℓ up to which `total` stays within the tolerance. It is at most ℓ_max."""
        if self._last_within_tolerance is None:
            return self.result.lmax
        return 0 if self.is_normalised_too_high else self._last_within_tolerance

    @property
    def limiting_error(self) -> SystematicError | None:
        """The largest error where the total first exceeds the tolerance, or None if it never does."""
        return self._crossing[1] if self._crossing else None

    def ranked_sizes(self) -> list[tuple[str, Array]]:
        """The source and size of each error that is known and not zero, those that matter at the most ℓ first."""
        result = self.result
        sizes = [(error.source, error.size) for error in self.errors if error.size is not None]
        importance = [np.minimum(size[result.has_signal], result.tolerance).sum() for _, size in sizes]
        return [sizes[index] for index in np.argsort(importance)[::-1] if importance[index] > _ROUNDING_ERROR]

    @property
    def unquantified(self) -> list[SystematicError]:
        """The errors of the window whose size is not known, and which the accuracy limit therefore leaves out."""
        return [error for error in self.errors if error.size is None and error.category is not Category.LEAKAGE]

    @property
    def missing_delta_r(self) -> float:
        """The estimated Δr that the leakage spectra leave out."""
        return sum(error.missing_delta_r for error in self.errors)

    @property
    def largest_error_below_normalisation(self) -> float:
        """The beam's largest 1σ error in C_ℓ below the ℓ where the window is normalised. The limit leaves it out."""
        result = self.result
        error = result.as_fraction_of_cl(result.uncertainty.total)
        return float(error[result.ell < result.normalised_at].max(initial=0))

    @property
    def wing_assumption_size(self) -> float:
        """The largest `assumed_wing` up to ℓ_max, if it could pass the tolerance; and otherwise 0.

        It may do so alone at any ℓ, or together with the counted errors below the accuracy limit.
        """
        if self.assumed_wing is None:
            return 0.0
        result, size = self.result, self.assumed_wing
        largest = float(size[result.ell <= result.lmax].max())
        # The limit may lie between two of the app's multipoles.
        ell = np.r_[result.ell[result.ell < self.accurate_to], self.accurate_to]
        counted = total_error([error.resampled(result.ell, ell) for error in self.errors], len(ell))
        together = compound([counted, np.asarray(np.interp(ell, result.ell, size))], len(ell)).max()
        return largest if max(largest, together / _NOTICEABLE_EXCESS) > result.tolerance else 0.0

    @property
    def warnings(self) -> list[Note]:
        return [note for error in self.errors for note in error.warnings]
