"""Curves at every ℓ, from exact values at a few hundred: interpolated where a check shows that to be safe."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Array
from ..core.multipoles import lagrange


class CurveTable(NamedTuple):
    """Each is [curve, ℓ]. `signed` curves may cross zero, and fall no more slowly than the largest power does."""

    powers: Array
    indices: Array
    signed: Array


_NODES, _STENCIL, _FEW_BEAMS = 384, 8, 64
_TINY = 1e-300
# Errors allowed at twice the nodes' spacing. Those that remain are some 250 times smaller.
_ALLOWED, _ALLOWED_WHERE_FAINT, _FAINT = 1e-5, 1e-3, 1e-4


def _doubtful(table: Array, powers: Array) -> Array:
    """The nodes near one that cannot be predicted from every other node: at a kink, a null, or a fast wiggle."""
    odd = np.arange(1, table.shape[1] - 1, 2)
    error = np.abs(lagrange(table[:, ::2].T, odd / 2, _STENCIL).T - table[:, odd])
    signal = np.vstack([powers, np.tile(powers.max(axis=0), (len(table) - len(powers), 1))])[:, odd]
    failed = np.zeros(table.shape[1])
    failed[odd] = (error > np.where(signal > _FAINT, _ALLOWED, _ALLOWED_WHERE_FAINT)).any(axis=0)
    return np.convolve(failed, np.ones(_STENCIL - 1), "same") > 0


def _upsampled(table: Array, step: int) -> Array:
    """Every ℓ from the first node to the last. The ends, which lack a full stencil, are not to be used."""
    half = _STENCIL // 2
    weights = lagrange(np.eye(_STENCIL), half - 1 + np.arange(step) / step, _STENCIL).T
    windows = sliding_window_view(np.pad(table, ((0, 0), (half - 1, half)), "edge"), _STENCIL, axis=1)
    return (windows.reshape(-1, _STENCIL) @ weights).reshape(len(table), -1)


def at_every_multipole(exactly: Callable[[Array], CurveTable], last: int, beams: int = 1) -> CurveTable:
    """The table for ℓ = 0 … last. Powers are interpolated as logarithms, so that their tails keep their digits.

    Each exact value costs more with many `beams`, so those start from fewer. The check is the same.
    """
    return _refined(exactly, last, last // (_NODES if beams <= _FEW_BEAMS else _NODES // 4))


def _refined(exactly: Callable[[Array], CurveTable], last: int, step: int) -> CurveTable:
    if step < 4:
        return exactly(np.arange(last + 1))
    powers, indices, signed = exactly(np.arange(0, last + 1, step))
    envelope = np.maximum(powers.mean(axis=0), _TINY)
    sizes = np.maximum(np.abs(signed / envelope)[:, envelope > _FAINT].max(axis=1, keepdims=True), 1e-9)
    table = np.vstack([np.log(np.maximum(powers, _TINY)), indices, signed / envelope / sizes, np.log(envelope)])
    table = table if len(signed) else table[:-1]
    doubtful = _doubtful(table, powers)
    if doubtful.mean() > 0.3 and step >= 12:
        return _refined(exactly, last, step // 3)
    doubtful[: _STENCIL // 2 - 1] = doubtful[-_STENCIL // 2 :] = True
    ends = np.cumsum([len(powers), len(indices), len(signed)])
    logarithms, indices, signed, log_envelope = np.split(_upsampled(table, step)[:, : last + 1], ends)
    powers = np.exp(logarithms.clip(max=700)) * (logarithms > np.log(10 * _TINY))
    every = CurveTable(powers, indices.clip(0, 1), signed * sizes * np.exp(log_envelope.clip(max=700)))
    exact = np.flatnonzero(np.repeat(doubtful, step)[: last + 1])
    for curves, values in zip(every, exactly(exact), strict=True):
        curves[:, exact] = values
    return every
