"""The mean pseudo-spectra of weighted maps, from their terms.

For each pair of terms, one from each map, the correlation function of the product is the product of the two:

    ξ^F(θ) = Σ_L (1/4π) Σ_M f_LM f′*_LM d^L_jj′(θ)                             of the patterns
    ξ^S(θ) = Σ_ℓ ((2ℓ+1)/4π) Σ_XY i^(m−m′) G^X_m C^XY_ℓ G′^Y*_m′ d^ℓ_mm′(θ)     of the sky's fields
    C^uv_ℓ = ∫ dΩ d^ℓ_uv(θ) Σ_pairs ξ^F ξ^S

Patterns are needed up to L = ℓ_sky + ℓ_out, and Gauss–Legendre quadrature with one more node than that is exact.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ..polarised.matrix import INPUT_SPECTRA
from .harmonics import Grid, analyse, cross_spectra
from .terms import IDEAL, Term, conjugate
from .wigner import correlation_functions, gauss_legendre, wigner_d

FIELD_PAIRS = ((0, 0), (0, 2), (2, 2), (2, -2))
"""The (u, v) of the spectra C^uv that are computed."""
_SKY_TERMS = {
    (False, False): {"tt": 0},
    (False, True): {"te": 0},
    (True, False): {"te": 0},
    (True, True): {"ee": 0, "bb": 1},
}
"""By whether each term is polarised: the input spectra that correlate the two, and the row of their responses."""
_TAIL_BAND = 0.75
"""A pattern's spectrum is continued from its mean between this fraction of the last multipole and the last."""
_EDGE_SLOPE = 2.0
"""Σ_M |f_LM|² falls as L⁻² for a pattern with a step along a line, as at the edge of a scan or a caustic."""


class Resolution(NamedTuple):
    """How far cells that are coarser than the map's pixels describe its patterns.

    Attributes
    ----------
    lmax
        The patterns are analysed to this multipole. Beyond it their spectra are continued as a power law.
    smoothing
        The σ, in radians, of the Gaussian by which the cells smooth them. It is divided out.
    may_be_white
        Whether the cells hold real samples, whose scatter is part of the pattern. The power law is then measured.
    """

    lmax: int
    smoothing: float
    may_be_white: bool = False


@dataclass(frozen=True, eq=False)
class PseudoSpectra:
    """The mean pseudo-spectra of two maps, in parts that can be combined.

    Attributes
    ----------
    values
        C^uv_ℓ, complex, with shape (input spectrum, (u, v), variant of the first map, variant of the second, ℓ).
    weight_spectrum
        Σ_M w_LM w′*_LM/4π of the two maps' weights.
    """

    values: Array
    weight_spectrum: Array

    def combined(self, first: Array, second: Array, *, with_ideal: bool = False) -> Array:
        """The spectra with these amplitudes of each map's variants, with shape (input spectrum, (u, v), ℓ).

        The amplitudes leave out the ideal instrument's, which is 1. Its own spectra are dropped unless `with_ideal`.
        """
        weights = np.outer(np.r_[1, first], np.r_[1, second])
        weights[IDEAL, IDEAL] = with_ideal
        return np.asarray(np.einsum("ab,xuabl->xul", weights, self.values))


def as_fields(spectra: Mapping[str, Array]) -> Array:
    """C^uv for `FIELD_PAIRS`, with shape (…, (u, v), ℓ), from "tt", "ee", "bb", "te", "tb", "eb" and "be"."""
    ee, bb, eb, be = (spectra[name] for name in ("ee", "bb", "eb", "be"))
    rows = spectra["tt"] + 0j, -spectra["te"] - 1j * spectra["tb"], ee + bb + 1j * (eb - be), ee - bb - 1j * (eb + be)
    return np.stack(rows, axis=-2)


def by_name(fields: Array) -> dict[str, Array]:
    """The inverse of `as_fields`. The fields u = ±2 have the coefficients −(E ∓ iB)."""
    tt, mixed, same, opposite = np.moveaxis(fields, -2, 0)
    return {
        "tt": tt.real,
        "ee": (same + opposite).real / 2,
        "bb": (same - opposite).real / 2,
        "te": -mixed.real,
        "tb": -mixed.imag,
        "eb": (same - opposite).imag / 2,
    }


def _continued(spectra: Array, resolution: Resolution, lmax: int, slope: float) -> Array:
    """Cross-spectra of coarse cells, with their smoothing divided out, and continued to `lmax` as L^−slope."""
    ell = np.arange(spectra.shape[-1])
    spectra = spectra * np.exp(ell * (ell + 1) * resolution.smoothing**2)
    top, beyond = ell[int(_TAIL_BAND * len(ell)) :], np.arange(len(ell), lmax + 1)
    level = (spectra[..., top] * (top + 0.5) ** slope).mean(axis=-1, keepdims=True)
    return np.concatenate([spectra, level * (beyond + 0.5) ** -slope], axis=-1)


def _tail_slope(hermitian: Array, resolution: Resolution) -> float:
    """From the patterns' total power in their last two half-octaves. White scatter has a slope of −1."""
    if not resolution.may_be_white:
        return _EDGE_SLOPE
    ell = np.arange(hermitian.shape[-1])
    power = np.abs(np.einsum("iil->l", hermitian[: hermitian.shape[1], : len(hermitian)]))
    lower, upper = np.array_split((power * np.exp((ell * resolution.smoothing) ** 2))[len(ell) // 2 :], 2)
    # The halves are centred on 5/8 and 7/8 of the last multipole.
    return float(np.clip(np.log(lower.mean() / upper.mean()) / np.log(7 / 5), -1, _EDGE_SLOPE))


class _Entry(NamedTuple):
    """A term, or the conjugate of one; and the position of its pattern among its map's."""

    term: Term
    pattern: int
    is_conjugate: bool


def _entries(terms: Sequence[Term], *, with_conjugate_field: bool) -> list[_Entry]:
    entries = [_Entry(term, position, False) for position, term in enumerate(terms)]
    for position, term in enumerate(terms):
        if term.is_doubled or (term.field and with_conjugate_field):
            entries.append(_Entry(conjugate(term), position, True))
    return entries


_GroupKey = tuple[int, int, bool, bool]


class _Group(NamedTuple):
    """Entries with one field, mode, kind of sky and conjugation. Arrays have one row for each."""

    field: int
    mode: int
    is_polarised: bool
    is_conjugate: bool
    patterns: Array
    responses: Array
    variants: Array

    @property
    def pattern_index(self) -> int:
        return self.field - self.mode


def _groups(entries: Sequence[_Entry], interpolation: Array) -> list[_Group]:
    by_key: dict[_GroupKey, list[_Entry]] = defaultdict(list)
    for entry in entries:
        by_key[entry.term.field, entry.term.mode, entry.term.is_polarised, entry.is_conjugate].append(entry)
    return [
        _Group(
            *key,
            patterns=np.array([entry.pattern for entry in members]),
            responses=np.array([1j ** key[1] * entry.term.response @ interpolation for entry in members]),
            variants=np.array([entry.term.variant for entry in members]),
        )
        for key, members in by_key.items()
    ]


def _pattern_spectra(hermitian: Array, symmetric: Array, left: _Group, right: _Group) -> Array:
    """Σ_M f f′*/4π, with shape (left term, right term, L). A conjugate pattern has the coefficients (−1)^j f*."""
    source = hermitian if left.is_conjugate == right.is_conjugate else symmetric
    spectra = source[np.ix_(left.patterns, right.patterns)]
    sign = (-1) ** abs(left.pattern_index * left.is_conjugate + right.pattern_index * right.is_conjugate)
    return np.asarray(sign / (4 * np.pi) * (spectra.conj() if left.is_conjugate else spectra))


def _sky_spectra(sky: Mapping[str, Array], left: _Group, right: _Group) -> Array:
    """(2ℓ+1)/4π G C G′*, with shape (input spectrum, left term, right term, ℓ), for the inputs that correlate them."""
    mode_count = (2 * np.arange(left.responses.shape[2]) + 1) / (4 * np.pi)
    return np.array(
        [
            left.responses[:, None, row] * (right.responses[:, row].conj() * (mode_count * sky[name]))
            for name, row in _SKY_TERMS[left.is_polarised, right.is_polarised].items()
        ]
    )


def pseudo_spectra(
    grid: Grid,
    maps: Sequence[Sequence[Term]],
    sky: Mapping[str, Array],
    interpolation: Array,
    lmax: int,
    *,
    variant_count: int = 2,
    resolution: Resolution | None = None,
    field_pairs: Sequence[tuple[int, int]] = FIELD_PAIRS,
) -> PseudoSpectra:
    """The mean pseudo-spectra for ℓ = 0 … `lmax`, in the units of `sky`.

    Parameters
    ----------
    grid
        The cells of the patterns.
    maps
        The terms of one map, or of the two of a cross-spectrum. The first of each is an ideal term.
    sky
        C_ℓ for each of `INPUT_SPECTRA`, from ℓ = 0 to ℓ_sky.
    interpolation
        Takes a response from its nodes to those multipoles, with shape (node, ℓ).
    variant_count
        One more than the highest `Term.variant` that a map may have.
    resolution
        None if the cells are the map's pixels.
    field_pairs
        Those that are wanted. The spectra of the others are left at zero.
    """
    pattern_lmax = lmax + interpolation.shape[1] - 1
    analysed = min(resolution.lmax, pattern_lmax) if resolution else pattern_lmax
    coefficients = [
        [analyse(grid, term.pattern, term.index, analysed) for term in progress.track("Analysing the scan", terms)]
        for terms in maps
    ]
    hermitian, symmetric = cross_spectra(grid, coefficients[0], coefficients[-1], analysed)
    del coefficients
    if resolution:
        slope = _tail_slope(hermitian, resolution)
        hermitian, symmetric = (_continued(each, resolution, pattern_lmax, slope) for each in (hermitian, symmetric))

    lefts = _groups(_entries(maps[0], with_conjugate_field=False), interpolation)
    rights = _groups(_entries(maps[-1], with_conjugate_field=True), interpolation)
    pairs = [(left, right) for left, right in product(lefts, rights) if (left.field, right.field) in field_pairs]
    x, weights = gauss_legendre(pattern_lmax + 1)

    pattern_spectra = [
        ((left.pattern_index, right.pattern_index), partial(_pattern_spectra, hermitian, symmetric, left, right))
        for left, right in pairs
    ]
    of_patterns: dict[int, Array] = {}
    for number, values in correlation_functions(pattern_spectra, pattern_lmax, x):
        progress.report("Correlating the scan's patterns", len(of_patterns) / len(pairs))
        of_patterns[number] = values

    sky_spectra = [((left.mode, right.mode), partial(_sky_spectra, sky, left, right)) for left, right in pairs]
    correlations = np.zeros((len(INPUT_SPECTRA), len(FIELD_PAIRS), variant_count, variant_count, len(x)), complex)
    for number, of_sky in correlation_functions(sky_spectra, interpolation.shape[1] - 1, x):
        progress.report("Coupling the multipoles", 1 - len(of_patterns) / len(pairs))
        (left, right), products = pairs[number], of_sky * of_patterns.pop(number)
        for name, of_input in zip(_SKY_TERMS[left.is_polarised, right.is_polarised], products, strict=True):
            target = correlations[INPUT_SPECTRA.index(name), FIELD_PAIRS.index((left.field, right.field))]
            _add_by_variant(target, left.variants, right.variants, of_input)

    spectra = [
        correlations[:, position] @ (weights * wigner_d(u, v, lmax, x)).T for position, (u, v) in enumerate(FIELD_PAIRS)
    ]
    return PseudoSpectra(np.stack(spectra, axis=1), hermitian[0, 0].real / (4 * np.pi))


def _add_by_variant(target: Array, left: Array, right: Array, products: Array) -> None:
    """Add products with shape (left term, right term, node) to `target`, with shape (variant, variant, node)."""
    for row, variant in zip(products, left, strict=True):
        for values, other in zip(row, right, strict=True):
            target[variant, other] += values
