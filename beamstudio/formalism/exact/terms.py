"""The terms of a map, pattern × sky field, reduced to the few that matter.

Beams change slowly with ℓ, so however many detectors there are, each azimuthal mode of the map is a sum of a few
patterns, each with its own function of ℓ. Two singular value decompositions find them.

The map of an ideal instrument, in which every detector has the same symmetric co-polar beam, is split off first. What
is left is the leakage. It is found to a relative accuracy, however small it is, and is zero for an ideal instrument.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ..bounds import TINY
from ..polarised.matrix import PolarisedMap
from ..polarised.polarimeters import SPINS

IDEAL = 0
"""The `Term.variant` of the ideal instrument's terms."""
_SKY_FIELDS = {False: slice(0, 1), True: slice(1, 3)}
_IDEAL_RESPONSES = {0: np.array([1.0]), 2: np.array([1, -1j])}
"""An ideal map's T is the sky's T, and its field u = +2 is E − iB."""
_ROUNDING = 1e-11
"""Of the beams' amplitude. Combinations of them below this are not followed."""
_NO_LEAKAGE = 1e-9
"""Of the ideal amplitude. A leakage of T below this gives a Δr of 1e-14."""


@dataclass(frozen=True, eq=False)
class Term:
    """One term of a weighted map.

    Attributes
    ----------
    field, mode
        The index u of the map's field, and the beam's azimuthal mode m.
    pattern
        F times each cell's area, with shape (cell,).
    response
        G^X_m at the nodes in ℓ, with shape (X, node). X is T alone, or E and B.
    variant
        `IDEAL`; or else 1 + the index of the set of responses that it belongs to.
    is_doubled
        Whether it also stands for its conjugate. The modes ±m of a T map are such pairs.
    """

    field: int
    mode: int
    pattern: Array
    response: Array
    variant: int
    is_doubled: bool = False

    @property
    def index(self) -> int:
        """j, the index of the pattern."""
        return self.field - self.mode

    @property
    def is_polarised(self) -> bool:
        """Whether it sees the sky's E and B, and not its T."""
        return len(self.response) == 2


class Selection(NamedTuple):
    """Which terms are kept. By default it is all.

    Attributes
    ----------
    accuracy
        Those of the polarised map are kept while they reach this fraction of its leakage's amplitude, at some node.
    polarisation
        The amplitude of the sky's polarisation over that of its T, at each node.
    """

    accuracy: float = 0.0
    polarisation: Array | float = 1.0


class _Component(NamedTuple):
    """Candidate terms of one mode. Pattern q is `patterns` @ `mixing`[:, q], and has unit norm."""

    mode: int
    patterns: Array
    mixing: Array
    responses: Array


class MapTerms:
    """Finds the terms of one map.

    Parameters
    ----------
    sky_map
        The map maker, the scan and the estimator's weights.
    area
        The solid angle of each cell, with shape (cell,).
    responses
        G on the sphere for the instrument as it is, with shape (spin s, input field, basis beam, m, node).
    node_count
        The terms need only be accurate at this many of the nodes, counted from the first. By default it is all.

    Attributes
    ----------
    weight
        w_p times each cell's area: the pattern of the ideal instrument.
    ideal_beams
        The ideal instrument's beam at the nodes, for the fields u = 0 and 2. It is the map's mean co-polar response.
    """

    def __init__(self, sky_map: PolarisedMap, area: Array, responses: Array, node_count: int | None = None) -> None:
        self._map, self._area, self._nodes = sky_map, area, slice(node_count)
        self.weight = sky_map.weight * area
        self._weight_norm = float(self.weight @ sky_map.weight)
        amplitude = np.abs(responses[0, 0]).max(axis=(0, 1))
        # Responses hold the factors on the samples' weights, which the patterns undo.
        self._floor = _ROUNDING * amplitude.clip(_ROUNDING * amplitude.max())
        self.ideal_beams: dict[int, Array] = {}
        for field, ideal in _IDEAL_RESPONSES.items():
            patterns, functions = self._patterns(field, field, responses[:, _SKY_FIELDS[bool(field)]])
            mean = np.einsum("q,qxn->xn", self.weight @ patterns / self._weight_norm, functions)
            self.ideal_beams[field] = (ideal.conj() @ mean).real / len(ideal)
        self._leakage_floor = _NO_LEAKAGE * np.abs(self.ideal_beams[0]).clip(_ROUNDING)

    def ideal_terms(self) -> list[Term]:
        """Those of the ideal instrument."""
        return [
            Term(field, field, self.weight + 0j, np.outer(_IDEAL_RESPONSES[field], beam), IDEAL)
            for field, beam in self.ideal_beams.items()
        ]

    def _patterns(self, field: int, mode: int, responses: Array) -> tuple[Array, Array]:
        """F with shape (cell, q), and G with shape (q, X, node), whose product is this mode of this field.

        Combinations of the beams are dropped if they are rounding error at every node.
        """
        row, inverse = SPINS.index(field), self._map.weighted_inverse
        spins = [s for s in range(len(SPINS)) if (row, s) in inverse]
        beams = responses[spins, :, :, responses.shape[3] // 2 + mode].transpose(0, 2, 1, 3)  # (s, r, X, node)
        scaled = (beams / self._floor)[..., self._nodes].reshape(len(spins) * beams.shape[1], -1)
        left, values, _ = np.linalg.svd(scaled, full_matrices=False)
        left = left[:, values > 1].reshape(*beams.shape[:2], np.count_nonzero(values > 1))
        patterns = np.zeros((len(self.weight), left.shape[2]), complex)
        for s, combinations in zip(spins if left.size else (), left, strict=False):
            moments = self._map.moments(mode - SPINS[s], self._map.basis_beams[s] @ combinations)
            patterns += inverse[row, s][:, None] * moments
        return patterns, np.einsum("srq,srxn->qxn", left.conj(), beams)

    def _without_ideal(self, field: int, patterns: Array, functions: Array) -> tuple[Array, Array]:
        """The mean is subtracted from each pattern, so that the ideal part cancels here, and not in a later square."""
        means = self.weight @ patterns / self._weight_norm
        difference = np.einsum("q,qxn->xn", means, functions) - np.outer(
            _IDEAL_RESPONSES[field], self.ideal_beams[field]
        )
        patterns = np.column_stack([patterns - np.outer(self._map.weight, means), self._map.weight])
        return patterns, np.concatenate([functions, difference[None]])

    def _component(self, mode: int, patterns: Array, functions: Array) -> _Component:
        """Orthonormal patterns, with respect to the sum over cells that gives the ideal pattern unit norm."""
        sizes = np.abs(functions / self._leakage_floor)[..., self._nodes].max(axis=(1, 2)) + TINY
        patterns = patterns * sizes
        gram = patterns.conj().T @ (patterns * self._area[:, None]) / self._weight_norm
        values, vectors = np.linalg.eigh(gram)
        # With `sizes`, a norm of 1 is a response at the floor.
        is_kept = values > max(1, np.finfo(float).eps * values[-1])
        roots, vectors = np.sqrt(values[is_kept]), vectors[:, is_kept]
        responses = np.einsum("q,pq,pxn->qxn", roots, vectors.conj(), functions / sizes[:, None, None])
        return _Component(mode, patterns, vectors / roots, responses)

    def _components(self, field: int, responses: Array, *, has_ideal: bool) -> Iterator[_Component]:
        m_max = responses.shape[3] // 2
        for mode in progress.track("Finding the scan's patterns", range(-m_max if field else 0, m_max + 1)):
            patterns, functions = self._patterns(field, mode, responses)
            if has_ideal and mode == field:
                patterns, functions = self._without_ideal(field, patterns, functions)
            if len(functions):
                yield self._component(mode, patterns, functions)

    def terms(
        self, responses: Array, variant: int, selection: Selection, *, less_ideal: bool, fields: Sequence[int] = (0, 2)
    ) -> list[Term]:
        """The terms of a set of responses, shaped like those of the constructor, for these `fields` of the map.

        `less_ideal` subtracts the ideal instrument.
        """
        terms = []
        for field in fields:
            by_kind = {
                is_polarised: list(
                    self._components(field, responses[:, rows], has_ideal=less_ideal and is_polarised == bool(field))
                )
                for is_polarised, rows in _SKY_FIELDS.items()
            }
            rms = {kind: _rms(components) for kind, components in by_kind.items()}
            # An error of the T map only multiplies the leakage into E and B, so it is measured against the whole map.
            reference = (
                np.hypot(rms[False], selection.polarisation * rms[True]) if field else np.abs(self.ideal_beams[0])
            )
            for is_polarised, components in by_kind.items():
                threshold = reference / selection.polarisation if is_polarised else reference
                for component in components:
                    # This mode correlates with the ideal map, and so enters TE, TB and EB at first order.
                    own = np.minimum(threshold, rms[is_polarised]) if component.mode == field else threshold
                    terms += self._largest(
                        field, component, variant, np.maximum(selection.accuracy * own, self._leakage_floor)
                    )
        return terms

    def _largest(self, field: int, component: _Component, variant: int, threshold: Array) -> list[Term]:
        """The fewest terms that leave out less than `threshold` of a component at every node."""
        mode, patterns, mixing, responses = component
        if not len(responses):
            return []
        relative = (responses / threshold)[..., self._nodes].reshape(len(responses), -1)
        rotation = np.linalg.svd(relative, full_matrices=False)[0]
        rotation = rotation[:, np.abs(rotation.conj().T @ relative).max(axis=1) > 1]
        kept = zip(
            (patterns @ (mixing @ rotation)).T * self._area,
            np.einsum("pq,pxn->qxn", rotation.conj(), responses),
            strict=True,
        )
        return [Term(field, mode, *each, variant, is_doubled=field == 0 and mode > 0) for each in kept]


def _rms(components: Sequence[_Component]) -> Array:
    """The amplitude of them all together, at each node."""
    return np.sqrt(sum((np.abs(each.responses) ** 2).sum(axis=(0, 1)) for each in components))


def conjugate(term: Term) -> Term:
    """The complex conjugate of a term, without its pattern. For a real sky, its mode −m has the response (−1)^m G*."""
    response = (-1) ** abs(term.mode) * term.response.conj()
    return replace(term, field=-term.field, mode=-term.mode, pattern=term.pattern[:0], response=response)
