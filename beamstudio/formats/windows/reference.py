"""The record of a published window, and of one among several that a file holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note
from ...core.reading import Reading

# Judgements about what a window looks like. tests/formats/test_real_files.py runs them on published files.
_MAX_RISE = 3
"""The largest B_ℓ / B_0 in a file that the user calls a window. Filtering of large scales can lift it above 1."""
_MIN_LOW_ELL_POWER = 0.3
"""The least B² two multipoles after the first, relative to it. A spectrum with flat D_ℓ has C_4 / C_2 = 0.3."""
LOW_ELL_END = 100
"""A file that goes beyond this ℓ describes a beam narrow enough to be nearly flat at the lowest multipoles."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A published window function.

    Attributes
    ----------
    name
        The label for plots.
    ell, b2
        Increasing multipoles, and B²_ℓ divided by its value at the first of them.
    holds
        What the curve includes, and so which computed curve it is compared with: "beam" (b2_eff), "pixel" (pixel2) or
        "both" (window2). It is "leakage" for a file of γ_ℓ, and "errors" for one of error modes alone. Their `b2` is
        a placeholder of ones.
    assumed
        Which column was read, and as what, in words for the user.
    notes
        Warnings from reading the file.
    modes
        Independent 1σ errors of B²_ℓ, as fractions of it, with shape (mode, ℓ); if the file has any.
    joint_with
        The file's statement that its `modes` are joint with those of other channels, which is the same for them all.
    elements
        Any elements of the beam matrix, under keys such as "w_ee_ee", divided by the same value as `b2`. For a leakage
        file, it holds "gamma_e" or "gamma_b".
    reading
        What was used of the file, and what was left, such as other windows.
    amplitude
        B_ℓ with its sign, divided by its first value. None if the file holds no window.
    channel, beam_index
        As in `BeamData`.
    """

    name: str
    ell: Array
    b2: Array
    holds: str
    assumed: str = ""
    notes: tuple[Note, ...] = ()
    modes: Array | None = None
    elements: dict[str, Array] = field(default_factory=dict)
    reading: Reading | None = None
    amplitude: Array | None = None
    channel: str | None = None
    beam_index: float | None = None
    joint_with: str = ""

    @cached_property
    def error(self) -> Array | None:
        """The fractional 1σ error of B²_ℓ, if the file has one."""
        return None if self.modes is None else np.hypot.reduce(self.modes, initial=0)


class StoredWindow(NamedTuple):
    """One window in a file, listed but not yet read.

    Attributes
    ----------
    name, aliases
        What the user may call it. The name is empty for the only window in a plain table.
    channel
        The channel that the file gives for it.
    read
        Reads it, and accounts for the file.
    secondary
        Whether it is read as a beam only if asked for by name, as the window of a cross-spectrum is.
    has_passband
        Whether the file also holds its passband.
    """

    name: str
    channel: str | None
    read: Callable[[], Reference]
    aliases: tuple[str, ...] = ()
    secondary: bool = False
    has_passband: bool = False


def check_shape(ell: Array, b2: Array) -> None:
    """Refuse a curve that cannot be a beam window. `b2` is 1 at its first multipole."""
    if b2.max() > _MAX_RISE**2:
        raise InputError(
            f"this is not a beam window. It rises with ℓ to {np.sqrt(b2.max()):.3g} times its first value, "
            "like a leakage, a transfer function or a spectrum. Give a file of B_ℓ."
        )
    if ell[0] < 3 and ell[-1] > LOW_ELL_END and np.interp(ell[0] + 2, ell, b2) < _MIN_LOW_ELL_POWER:
        raise InputError(
            "this is not a beam window. It falls steeply at the lowest ℓ, like a spectrum C_ℓ. Give a file of B_ℓ."
        )
