"""Adaptive interpolation in ℓ: curves at every multipole, from exact values at a few hundred nodes.

The interpolation is checked by predicting the odd nodes from the even ones. Where that fails (at a kink, a null or a
fast oscillation), the curves are computed exactly at every multipole.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Array
from ..core.multipoles import lagrange_interpolate
from .bounds import TINY

_STENCIL = 8
"""Nodes in each interpolating polynomial. Its error goes as the eighth power of their spacing."""
_CHECK_TOLERANCE = 1e-5
"""The error allowed in the check, equal to the accuracy to which windows are tested (docs/reference/validation.md). The
check uses twice the nodes' spacing, so the error that remains is about 2⁸ = 256 times smaller.
"""
_FAINT_POWER = 1e-4
"""Below this B², the beam has removed nearly all the signal, and a looser check saves refining every null."""
_FAINT_CHECK_TOLERANCE = 1e-3
"""The error allowed in the check where the power is faint, which leaves about 1e-3/256 = 4e-6."""
_MIN_SIGNED_SCALE = 1e-9
"""A signed curve smaller than this fraction of the envelope is taken as rounding noise, and not magnified to 1."""
_MAX_LOGARITHM = 700
"""Keeps exp() within float64, which overflows at e^709."""

# These trade exact values at the nodes against exact values where the check fails. They are judgements that affect
# the run time only, since the check is the same for any choice.
_NODES = 384
_NODES_FOR_MANY_BEAMS = 96
_MANY_BEAMS = 64
_MIN_STEP = 4
_MAX_FAILED_FRACTION = 0.3
_REFINEMENT_FACTOR = 3


class CurveTable(NamedTuple):
    """Curves sorted by how they are interpolated. Each attribute has shape (curve, ℓ).

    Attributes
    ----------
    powers
        Non-negative curves such as B². Their logarithms are interpolated, to keep the relative accuracy of the tails.
    indices
        Curves between 0 and 1, such as the index of asymmetry. They are interpolated as they are.
    signed
        Curves that may cross zero, such as the window of a cross-spectrum. They are interpolated relative to the mean
        of the powers (the envelope), so they should fall with ℓ about as fast as that does.
    """

    powers: Array
    indices: Array
    signed: Array


def _unreliable_nodes(table: Array, powers: Array) -> Array:
    """Flag the nodes near any odd node that the even nodes fail to predict.

    `table` (curve, node) is what will be interpolated, and its first rows are the logarithms of `powers`. Those rows
    count as faint where their own power is, and the others where every power is. The result has shape (node,).
    """
    odd_nodes = np.arange(1, table.shape[1] - 1, 2)
    predicted = lagrange_interpolate(table[:, ::2].T, odd_nodes / 2, _STENCIL).T
    error = np.abs(predicted - table[:, odd_nodes])
    signal = np.vstack([powers, np.tile(powers.max(axis=0), (len(table) - len(powers), 1))])[:, odd_nodes]
    tolerance = np.where(signal > _FAINT_POWER, _CHECK_TOLERANCE, _FAINT_CHECK_TOLERANCE)
    failed = np.zeros(table.shape[1])
    failed[odd_nodes] = (error > tolerance).any(axis=0)
    return np.convolve(failed, np.ones(_STENCIL - 1), "same") > 0


def _upsample(table: Array, step: int) -> Array:
    """Interpolate (curve, node) to (curve, node × step). The ends lack a full stencil, and must not be used."""
    half = _STENCIL // 2
    weights = lagrange_interpolate(np.eye(_STENCIL), half - 1 + np.arange(step) / step, _STENCIL).T
    stencils = sliding_window_view(np.pad(table, ((0, 0), (half - 1, half)), "edge"), _STENCIL, axis=1)
    return (stencils.reshape(-1, _STENCIL) @ weights).reshape(len(table), -1)


def _to_smooth_rows(nodes: CurveTable) -> tuple[Array, Array]:
    """Transform the curves into rows for which an absolute interpolation error is the one that matters.

    Returns
    -------
    table
        Has shape (row, node): ln(powers), then the indices, then signed/(envelope × scale), then ln(envelope). The
        last is omitted if there are no signed curves.
    signed_scales
        The scale of each signed curve, which is the peak of |signed/envelope|, with shape (curve, 1).
    """
    envelope = np.maximum(nodes.powers.mean(axis=0), TINY)
    relative = nodes.signed / envelope
    peaks = np.abs(relative)[:, envelope > _FAINT_POWER].max(axis=1, keepdims=True)
    signed_scales = np.maximum(peaks, _MIN_SIGNED_SCALE)
    rows = [np.log(np.maximum(nodes.powers, TINY)), nodes.indices]
    if len(nodes.signed):
        rows += [relative / signed_scales, np.log(envelope)]
    return np.vstack(rows), signed_scales


def _from_smooth_rows(table: Array, nodes: CurveTable, signed_scales: Array) -> CurveTable:
    """Undo `_to_smooth_rows` for an interpolated `table` (row, ℓ). `nodes` gives the number of curves of each kind."""
    log_powers, indices, relative, log_envelope = np.split(table, np.cumsum([len(curves) for curves in nodes]))
    # A power that was raised to the floor before its logarithm was taken returns to zero.
    powers = np.where(log_powers > np.log(10 * TINY), np.exp(log_powers.clip(max=_MAX_LOGARITHM)), 0)
    signed = relative * signed_scales * np.exp(log_envelope.clip(max=_MAX_LOGARITHM))
    return CurveTable(powers, indices.clip(0, 1), signed)


def at_every_multipole(compute_exactly: Callable[[Array], CurveTable], lmax: int, beams: int = 1) -> CurveTable:
    """The curves at ℓ = 0 … `lmax`: interpolated where a check shows that to be accurate, and exact elsewhere.

    Parameters
    ----------
    compute_exactly
        Returns the exact curves at an array of multipoles.
    lmax
        The highest multipole.
    beams
        The number of beams. Each exact value costs more with many, so the first attempt then uses fewer nodes.
    """
    node_count = _NODES if beams <= _MANY_BEAMS else _NODES_FOR_MANY_BEAMS
    return _interpolate_with_step(compute_exactly, lmax, lmax // node_count)


def _interpolate_with_step(compute_exactly: Callable[[Array], CurveTable], lmax: int, step: int) -> CurveTable:
    """Interpolate between nodes `step` apart, or start again with closer nodes if too many fail the check."""
    if step < _MIN_STEP:
        return compute_exactly(np.arange(lmax + 1))
    nodes = compute_exactly(np.arange(0, lmax + 1, step))
    table, signed_scales = _to_smooth_rows(nodes)
    unreliable = _unreliable_nodes(table, nodes.powers)
    finer_step = step // _REFINEMENT_FACTOR
    if unreliable.mean() > _MAX_FAILED_FRACTION and finer_step >= _MIN_STEP:
        return _interpolate_with_step(compute_exactly, lmax, finer_step)

    # The intervals at both ends lack a centred stencil.
    unreliable[: _STENCIL // 2 - 1] = unreliable[-_STENCIL // 2 :] = True
    result = _from_smooth_rows(_upsample(table, step)[:, : lmax + 1], nodes, signed_scales)
    exact_ell = np.flatnonzero(np.repeat(unreliable, step)[: lmax + 1])
    for curves, exact_values in zip(result, compute_exactly(exact_ell), strict=True):
        curves[:, exact_ell] = exact_values
    return result
