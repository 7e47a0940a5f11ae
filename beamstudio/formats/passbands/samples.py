"""From a band's rows to a response at strictly increasing frequencies. Each step says what it did in the reading."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import assume, leave_detail

_MAX_FREQUENCY_RATIO = 3
"""Rows are kept within this factor of the band's middle. A beam's scaling with frequency means little beyond it."""
_NEGLIGIBLE_TAIL = 1e-5
"""Of the integrated response. A tail this light changes a band-averaged beam by less than that."""
_NOTABLE_LOSS = 1e-2
"""Trimming this fraction of the signal brings a warning. A judgement: it is the default tolerance in C_ℓ."""
_DUST_INDEX, _DUST_KT_GHZ = 1.5, 19.6 * 20.8366
"""Galactic dust's β, and kT/h at 19.6 K. Dust is the steepest bright source, so it decides the upper tail."""
_STEP_WIDTH = 1e-7
"""The relative gap put between two rows at one frequency. It keeps their order, and is far below any resolution."""
_MAX_STEPS, _LARGE_STEP = 4, 0.1
"""A drawn band has a few vertical edges of over 10% of its peak. More mean that several bands are mixed."""
_MIN_NODES = 8
"""With fewer rows of response, the table is a band's outline. The trapezium rule would be wrong by per cents on it."""
_OUTLINE_NODES = 101
"""As for a top hat."""
_MAX_NEGATIVE_FRACTION = 0.5
"""Of the positive area. Noise about zero gives far less, unless the band is lost in it."""


def finite_rows(nu: Array, response: Array) -> tuple[Array, Array]:
    """The rows with a positive frequency and a response. Gaps within the band bring a warning."""
    usable = np.isfinite(nu) & np.isfinite(response)
    if np.count_nonzero(usable & (nu > 0)) < 2 or np.ptp(nu[usable & (nu > 0)]) == 0:
        raise InputError(
            "the passband has fewer than two rows with different, positive frequencies and a response. Check that it "
            "was written in full, or give a top hat such as --passband 90GHz,25%.",
            "passband",
        )
    if not usable.all():
        in_band = nu[usable][response[usable] >= response[usable].max() / 2]
        has_gap = np.any(~usable & (nu > in_band.min()) & (nu < in_band.max()))
        reason = "blank or not finite" + ("; the band is interpolated across them" if has_gap else "")
        relevance = Relevance.ALWAYS if has_gap else Relevance.NEVER
        leave_detail(_rows(~usable), reason, relevance, Remedy("Fill in or remove those rows."))
    if np.any(usable & (nu <= 0)):
        leave_detail(_rows(usable & (nu <= 0)), "the frequency is not positive")
    return nu[usable & (nu > 0)], response[usable & (nu > 0)]


def _rows(chosen: Array) -> str:
    count = np.count_nonzero(chosen)
    return "1 row" if count == 1 else f"{count:,} rows"


def increasing(nu: Array, response: Array) -> tuple[Array, Array]:
    """Sort the rows. A repeated frequency is a vertical edge if the file is in order, and is otherwise averaged."""
    if np.all(np.diff(nu) <= 0):
        nu, response = nu[::-1], response[::-1]
    was_in_order = np.all(np.diff(nu) >= 0)
    order = np.argsort(nu, kind="stable")
    nu, response = nu[order], response[order]
    distinct, first, counts = np.unique(nu, return_index=True, return_counts=True)
    if not was_in_order:
        assume("the rows, which are not in order of frequency, are all of one band")
    if len(distinct) == len(nu):
        return nu, response
    spread = np.maximum.reduceat(response, first) - np.minimum.reduceat(response, first)
    is_edge = spread > _LARGE_STEP * np.abs(response).max()
    if np.count_nonzero(is_edge) > (_MAX_STEPS if was_in_order else 0):
        raise InputError(
            f"{np.count_nonzero(is_edge):,} of its frequencies are repeated with quite different responses, so it may "
            "hold several bands. Give each its own column, or add a column 'band' with their names."
        )
    edges = ", except at the band's vertical edges" if is_edge.any() else ""
    assume(f"the responses at each repeated frequency ({np.count_nonzero(counts > 1):,} of them) are averaged{edges}")
    means = np.where(is_edge, response[first], np.add.reduceat(response, first) / counts)
    after = np.flatnonzero(is_edge) + 1
    last = (first + counts - 1)[is_edge]
    return np.insert(distinct, after, nu[last] * (1 + _STEP_WIDTH)), np.insert(means, after, response[last])


def _areas(nu: Array, response: Array) -> Array:
    """Each row's term in the trapezium rule."""
    steps = np.diff(nu)
    return np.asarray(response * (np.r_[steps, 0] + np.r_[0, steps]) / 2)


def check_positive(nu: Array, response: Array) -> None:
    """Refuse a response that is all zero or mostly negative."""
    if not response.any():
        raise InputError("the passband's response is zero at every frequency. Check that it is the column you meant.")
    areas = _areas(nu, response)
    if -areas[areas < 0].sum() > _MAX_NEGATIVE_FRACTION * areas[areas > 0].sum():
        raise InputError(
            f"the passband's response is mostly negative, from {response.min():.3g} to {response.max():.3g}. If it is "
            "in decibels, say so in its column's name, as in 'response_dB'. Otherwise check its sign and baseline."
        )


def middle(nu: Array, response: Array) -> float:
    """The median frequency of the response above half power. Unlike a centroid, it ignores far leaks and noise."""
    cumulative = np.cumsum(_areas(nu, np.where(response >= response.max() / 2, response, 0)))
    return float(nu[np.searchsorted(cumulative, cumulative[-1] / 2)])


def trimmed(nu: Array, response: Array, centre: float) -> tuple[Array, Array]:
    """Drop the far tails of a file that runs beyond `_MAX_FREQUENCY_RATIO` from `centre`. `response` is τ.

    Within that range, rows are then dropped from each end until they amount to `_NEGLIGIBLE_TAIL` of the signal from
    either a flat spectrum or dust.
    """
    near = (nu >= centre / _MAX_FREQUENCY_RATIO) & (nu <= centre * _MAX_FREQUENCY_RATIO)
    if near.all() or np.count_nonzero(near) < _MIN_NODES:
        return nu, response
    x = nu / _DUST_KT_GHZ
    dust = x ** (3 + _DUST_INDEX) * np.exp(-x) / -np.expm1(-x)
    signals = np.array([_areas(nu, response), _areas(nu, response * dust)])
    cumulative = np.cumsum(np.abs(signals) * near, axis=1)
    cumulative /= cumulative[:, -1:]
    first = np.argmax(cumulative.max(axis=0) > _NEGLIGIBLE_TAIL)
    last = np.argmax(cumulative.min(axis=0) >= 1 - _NEGLIGIBLE_TAIL)
    # One more row at each end leaves the weights of the rest as they were.
    kept = near & (np.arange(len(nu)) >= first - 1) & (np.arange(len(nu)) <= last + 1)
    flat_loss, dust_loss = np.abs(signals[:, ~kept].sum(axis=1) / signals.sum(axis=1))
    leave_detail(
        f"{_rows(~kept)} outside {nu[kept][0]:.4g} to {nu[kept][-1]:.4g} GHz",
        f"far out of band, with {flat_loss:.1e} of the response and {dust_loss:.1e} of the signal from dust",
        Relevance.ALWAYS if max(flat_loss, dust_loss) > _NOTABLE_LOSS else Relevance.NEVER,
        Remedy("If that is noise, cut the file to the band. A real leak needs a beam of its own."),
    )
    return nu[kept], response[kept]


def resolved(nu: Array, response: Array) -> tuple[Array, Array]:
    """Add nodes to a band that is only an outline of a few points."""
    nonzero = np.flatnonzero(response)
    if len(nonzero) >= _MIN_NODES:
        return nu, response
    assume(f"the response is linear between its {len(nu)} rows")
    low, high = nu[max(nonzero[0] - 1, 0)], nu[min(nonzero[-1] + 1, len(nu) - 1)]
    nodes = np.union1d(nu, np.linspace(low, high, _OUTLINE_NODES))
    return nodes, np.interp(nodes, nu, response)
