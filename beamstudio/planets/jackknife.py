"""Each map of a stack against the rest: the stack's errors, and its outliers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..beam import azimuthal
from ..core import progress
from ..core.arrays import Array
from ..core.errors import listing
from ..core.notes import Note, Remedy
from ..core.units import percent
from .noise import ErrorModes
from .stacks import MapStack

Transform = Callable[[Array], Array]
"""From a map on the stack's lattice to its corrected harmonics b[m, node], not normalised. It is linear."""
FEWEST = 4
"""A jackknife of fewer maps knows its own size too poorly."""
_OUTLYING = 4.5


@dataclass(frozen=True, eq=False)
class Repeats:
    """`over_the_rest` is each map's B² over that of the others, less 1, as [map, node] at the nodes `k`.

    `scores` are in σ. `effects` are the most that dropping a map, or taking it back, changes B² where that is
    over 0.01.
    """

    stack: MapStack
    k: Array
    errors: ErrorModes
    over_the_rest: Array
    scores: Array
    effects: Array

    @property
    def outliers(self) -> list[int]:
        return [at for at in self.stack.used if self.scores[at] > _OUTLYING]

    def notes(self) -> list[Note]:
        if not (outliers := sorted(self.outliers, key=lambda at: -self.scores[at])):
            return []
        names, size = [self.stack.members[at].name for at in outliers], float(self.effects[outliers].sum())
        subject = f"the map {names[0]} stands" if len(names) == 1 else f"the maps {listing(names, 4)} stand"
        text = (
            f"{subject} out from the rest of the stack, by up to {self.scores[outliers[0]]:.0f}σ. "
            f"That moves B² by up to {percent(size)}."
        )
        remedy = Remedy("Leave it out; in a study, with enabled = false.", drop=tuple(names))
        return [Note("outliers", text, remedy, size, int(self.k[-1] / 12))]


def _own_errors(stack: MapStack, k: Array, power: Array) -> Array:
    """What each map's own noise does to its B², as a share of that."""
    errors = []
    for each in stack.members:
        modes = each.noise_map.quick_modes(each.peak * each.fit.solid_angle)(k)
        errors.append(2 * np.linalg.norm(modes / np.sqrt(power) - modes[:, :1], axis=0))
    return np.array(errors)


def _scores(stack: MapStack, figures: Array, errors: Array) -> Array:
    """The largest distance from the median, in the map's own error or in the maps' scatter, whichever is larger."""
    apart = np.abs(figures - np.median(figures[stack.used], axis=0))
    scatter = 1.4826 * np.median(apart[stack.used], axis=0) * (1 + 4 / len(stack.used))
    return np.asarray((apart / np.maximum(np.maximum(errors, scatter), 3e-4)).max(axis=1))


def _shapes(stack: MapStack) -> tuple[Array, Array]:
    """Each fit's width and its two ellipticities, with their errors: the solid angle's noise hardly moves these."""
    fits = [each.fit for each in stack.members]
    flattening = np.array([np.log(fit.axis_ratio) / 2 * np.exp(2j * fit.angle) for fit in fits])
    figures = np.column_stack([[np.log(fit.fwhm) for fit in fits], flattening.real, flattening.imag])
    return figures, np.array([[2 * each.rough / np.sqrt(each.fit.solid_angle)] for each in stack.members])


def repeats(stack: MapStack, mean: Array, transform: Transform, k: Array) -> Repeats:
    whole = transform(mean)
    amplitude = np.sqrt(azimuthal.power(whole))
    along = azimuthal.multiplicity(len(whole))[:, None] * whole.conj() / np.maximum(amplitude, 1e-300)
    changes = np.array(
        [
            np.sum(along * transform(stack.change_without(at)), axis=0).real / amplitude[0]
            for at in progress.tracked("Comparing the maps", range(len(stack.members)))
        ]
    )
    used, shares = stack.used, stack.weight_fractions
    errors = ErrorModes(k, changes[used] * np.sqrt(1 - shares[used, None]))
    power = np.maximum((amplitude / amplitude[0]) ** 2, 1e-12)
    moved = 2 * (changes / np.sqrt(power) - changes[:, :1])
    # A map's pull on the mean is its share of the weight, times its difference from the rest.
    pulls = np.array([stack.pull(at) for at in range(len(shares))])
    over, strong = moved / pulls[:, None], power > 0.01
    scores = np.zeros(len(shares))
    if len(used) > 2:
        some = np.flatnonzero(power > 0.05)[1:]
        some = some[:: max(len(some) // 5, 1)]
        # Against the mean of all, so that one bad map moves every other alike.
        of_curves = _scores(
            stack,
            over[:, some] * (1 - shares[:, None]),
            _own_errors(stack, np.r_[0, k[some]], np.r_[1, power[some]])[:, 1:],
        )
        scores = np.maximum(of_curves, _scores(stack, *_shapes(stack)))
    return Repeats(stack, k, errors, np.where(power > 1e-3, over, np.nan), scores, np.abs(moved[:, strong]).max(axis=1))
