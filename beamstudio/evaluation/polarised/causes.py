"""The spurious BB and Δr of each cause: the beams as they are, and each differential parameter alone."""

from dataclasses import dataclass
from typing import NamedTuple

from ...core.arrays import Array
from ...formalism.polarised.differentials import PARAMETERS, Differentials
from ..cache import aside
from .exact.spectra import exact_spectra
from .leakage import PolarisedResult, with_other_differentials

_ROUNDING = 1e-9
"""A change of Δr by less than this fraction is zero. The beam matrix keeps about ten digits."""

Trial = tuple[Differentials, ...]
"""The differential parameters of each distinct channel."""


class Contribution(NamedTuple):
    """A spurious C_ℓ^BB in µK², and its Δr, which is None if that is not defined."""

    bb: Array
    delta_r: float | None

    def less(self, other: "Contribution") -> "Contribution":
        if self.delta_r is None or other.delta_r is None:
            return Contribution(self.bb - other.bb, None)
        change = self.delta_r - other.delta_r
        return Contribution(self.bb - other.bb, change if abs(change) > _ROUNDING * abs(other.delta_r) else 0.0)


@dataclass(frozen=True, eq=False)
class Causes:
    """What each cause contributes to the leakage.

    Attributes
    ----------
    beams
        The leakage with every differential parameter at zero.
    added
        By name, what each non-zero parameter alone adds to that. As in its requirement, this includes its cross term
        with the beams' own leakage, and so can be negative.
    cross_terms
        The rest of the total Δr, which comes from the products of different parameters.
    trials
        The whole leakage for each set of parameters that was evaluated.
    """

    beams: Contribution
    added: dict[str, Contribution]
    cross_terms: float
    trials: dict[Trial, Contribution]


def _trials(polarisation: PolarisedResult) -> tuple[Trial, dict[str, Trial]]:
    """No parameters; and each non-zero one alone, with each channel's own value."""
    channels, none = polarisation.channel_differentials, Differentials()
    alone = {
        name: tuple(none.with_value(name, channel[name]) for channel in channels)
        for name in (parameter.name for parameter in PARAMETERS)
        if any(channel[name].size for channel in channels)
    }
    return (none,) * len(channels), alone


def known_causes(polarisation: PolarisedResult, total: Contribution, known: dict[Trial, Contribution]) -> Causes | None:
    """The causes, if they follow from the `total` and the `known` trials with no new beam matrix."""
    none, alone = _trials(polarisation)
    if len(alone) <= 1:
        known = known | {next(iter(alone.values()), none): total}
    if any(trial not in known for trial in (none, *alone.values())):
        return None
    beams = known[none]
    added = {name: known[trial].less(beams) for name, trial in alone.items()}
    rest = (total.delta_r or 0) - sum(part.delta_r or 0 for part in (beams, *added.values()))
    rest = rest if abs(rest) > len(PARAMETERS) * _ROUNDING * abs(total.delta_r or 0) else 0.0
    return Causes(beams, added, rest, {trial: known[trial] for trial in (none, *alone.values())})


def evaluate_trials(
    polarisation: PolarisedResult, ell: Array, known: dict[Trial, Contribution]
) -> dict[Trial, Contribution]:
    """All the trials that `known_causes` needs, at the whole multipoles `ell`. They are exact if the total is.

    Those that are `known` must be for the same instrument, context and exact model, and are not computed again.
    """
    none, alone = _trials(polarisation)
    model = polarisation.exact_model if polarisation.exact else None

    def evaluated(trial: Trial) -> Contribution:
        with aside("causes of leakage", inherits=True):
            spectra = exact_spectra(model.inputs, None) if model else None
            exact = model.leakage(spectra, trial) if model and spectra else None
            result = with_other_differentials(polarisation, trial, exact)
            return Contribution(result.spurious_bb(ell), result.delta_r)

    return {trial: known.get(trial) or evaluated(trial) for trial in (none, *alone.values())}
