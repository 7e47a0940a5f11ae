"""Error modes that span several channels, so that a likelihood can give each mode one amplitude in all of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.notes import ErrorSource
from ...formalism import bounds, error_modes
from ...formalism.effective import signed_root
from ..result import Result
from .channel import Channel
from .uncertainty import MAX_POWER_RATIO, MODES_MIN_POWER, are_independent, modes_at_every_multipole


def _correlated_sets(source: ErrorSource, channels: Sequence[Channel], has_source: list[int]) -> list[list[int]]:
    """The indices of the channels that have this source, in sets within which it is one and the same error."""
    sets: list[list[int]] = []
    for index in has_source:
        shared = next((each for each in sets if not are_independent(source, channels[each[0]], channels[index])), None)
        if shared is None:
            sets.append([index])
        else:
            shared.append(index)
    return sets


def _side_by_side(by_channel: dict[int, Array], channel_count: int, node_count: int) -> Array:
    """The modes of one error, with shape (mode, channel × node). They are zero in the channels that it leaves alone."""
    joint = np.zeros((max(map(len, by_channel.values())), channel_count, node_count))
    for index, modes in by_channel.items():
        joint[: len(modes), index] = modes
    return joint.reshape(len(joint), channel_count * node_count)


def _with_modes(result: Result, modes: Array) -> Result:
    return replace(result, uncertainty=replace(result.uncertainty, modes=modes))


def with_joint_modes(channels: Sequence[Channel], results: Sequence[Result]) -> list[Result]:
    """Each channel's auto-spectrum, with error modes whose n-th is the same random variable in every channel.

    So Cov(B^a_ℓ, B^b_ℓ′) = Σ_n M^a_n(ℓ) M^b_n(ℓ′). The results must have the same multipoles, and have error modes.
    """
    first, nodes = results[0], results[0].uncertainty.nodes
    by_channel = [result.uncertainty.modes_by_source for result in results]
    rows = [np.zeros((0, len(results) * len(nodes)))]
    for source in dict.fromkeys(source for modes in by_channel for source in modes):
        has_source = [index for index, modes in enumerate(by_channel) if source in modes]
        for indices in _correlated_sets(source, channels, has_source):
            rows.append(_side_by_side({i: by_channel[i][source] for i in indices}, len(results), len(nodes)))
    amplitude = np.hstack([signed_root(np.interp(nodes, each.ell, each.columns["b2_eff"])) for each in results])
    leading = error_modes.principal_modes(np.vstack(rows), amplitude, amplitude**2 > MODES_MIN_POWER)
    joint = []
    for result, at_nodes in zip(results, np.hsplit(leading, len(results)), strict=True):
        assert result.uncertainty.modes is not None
        size_mode = result.uncertainty.modes[: 1 if first.epsilon else 0]
        modes = modes_at_every_multipole(at_nodes, nodes, result.ell, first.normalised_at)
        joint.append(_with_modes(result, np.vstack([size_mode, modes])))
    return joint


def with_modes_of_channels(cross: Result, first: Result, second: Result) -> Result:
    """A cross-spectrum, with the joint modes of its two channels: δB/B = (δB^a/B^a + δB^b/B^b)/2."""

    def contribution(auto: Result) -> Array:
        assert auto.uncertainty.modes is not None
        ratio = bounds.safe_ratio(np.abs(cross.columns["b2_eff"]), np.abs(auto.columns["b2_eff"]))
        return np.asarray(auto.uncertainty.modes * np.sqrt(ratio.clip(0, MAX_POWER_RATIO)) / 2)

    return _with_modes(cross, np.sign(cross.columns["b2_eff"]) * (contribution(first) + contribution(second)))
