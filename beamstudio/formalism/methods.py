"""The methods that reduce asymmetric beams and a scan to one window B²_ℓ, as `--method` offers them.

Each entry of `METHODS` says what the method needs, how its curve is computed and what it assumes.
docs/guides/methods.md compares them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array
from ..core.errors import require_one_of
from . import bounds
from .local import NeighbourSums, PairSums, local_window
from .mixture import Mixture
from .pixel_window import JointOffsets

AUTO = "auto"
Columns = Mapping[str, Array]
"""Curves of shape (ℓ,), by the name of their column in an export, such as "b2_ms"."""


class Need(Enum):
    """What a method must know about the scan."""

    NOTHING = auto()
    ORIENTATIONS = auto()
    """The orientation distribution f(β). Without it, every β is taken as 0."""
    NEIGHBOURS = auto()
    """The orientations in each cell of the map, to sum over neighbouring cells."""
    PIXEL_OFFSETS = auto()
    """The offsets of the samples from the centres of their pixels."""
    FOOTPRINT = auto()
    """The outline of the observed field."""


@dataclass(frozen=True, eq=False)
class ObservedBeams:
    """The beams combined with the scan, at a set of multipoles: all that a method needs to compute its curve.

    Attributes
    ----------
    k
        Wavenumbers √(ℓ(ℓ+1)) in rad⁻¹, with shape (ℓ,).
    mixture
        The weighted sums of the detectors' beams, before any rotation.
    average
        The beam averaged over all samples, b̄_m(ℓ), with shape (m, ℓ). Wu et al. (2001), eq. 4-10.
    neighbours
        The sums over neighbouring cells, if the scan allows a local window.
    offsets
        The samples' offsets within their pixels, if the joint method was asked for.
    """

    k: Array
    mixture: Mixture
    average: Array
    neighbours: NeighbourSums | None
    offsets: JointOffsets | None

    def local(self, pair_sums: PairSums) -> Array:
        """The local window of these beams, with shape (ℓ,), for any of the pair sums in `neighbours`."""
        scales = self.mixture.weight_fractions.scale_per_group
        return local_window(pair_sums, self.mixture.group_modes, scales, self.average)


@dataclass(frozen=True)
class Method:
    """One way to compute the effective window B²_eff.

    Attributes
    ----------
    name
        The value of `--method`.
    title
        Its name within a sentence, as in "The window is …".
    assumes
        Its main assumption, to follow "It assumes that".
    needs
        What it must know about the scan.
    from_beams, from_curves
        The function that computes its curve: from the beams, or else from the curves of other methods. It returns
        None if the inputs lack something that it needs.
    fallback
        The name of the method to use in that case.
    reason
        Why `auto` chose it, to follow "because". `auto` never chooses a method that has none.
    meaning
        A few words that explain its title to a newcomer, if it needs any.
    compared_with
        The name of the method that the advice compares it with, if any.
    includes_pixel_window
        Whether its curve already includes the smoothing by the map's pixels.
    size_error_of
        The column from which the effect of a beam-size error is computed.
    supports_cross_spectra
        Whether it is defined for the cross-spectrum of two maps.
    """

    name: str
    title: str
    assumes: str
    needs: Need = Need.NOTHING
    from_beams: Callable[[ObservedBeams], Array | None] | None = None
    from_curves: Callable[[Columns], Array | None] | None = None
    fallback: str = ""
    reason: str = ""
    meaning: str = ""
    compared_with: str = "mid"
    includes_pixel_window: bool = False
    size_error_of: str = "b2_eff"
    supports_cross_spectra: bool = True

    @property
    def column(self) -> str:
        """The name of its curve's column."""
        return f"b2_{self.name}"


def _local_curve(beams: ObservedBeams) -> Array | None:
    return beams.local(beams.neighbours.pairs) if beams.neighbours else None


def _joint_curve(beams: ObservedBeams) -> Array | None:
    return beams.offsets.window(beams.mixture.group_modes, beams.average, beams.k) if beams.offsets else None


def _pair_average_curve(curves: Columns) -> Array | None:
    """B²_pairs, from the ratio B²_pairs/B²_average that `pairs.pair_average` gives."""
    return np.maximum(curves["pair_ratio"], 0) * curves["b2_average"] if "pair_ratio" in curves else None


_SAME_ORIENTATIONS = "the distribution of orientations is the same across the map"
# Equation numbers are those of Wu et al. (2001). Among the methods that `auto` may choose, later ones are better.
_TABLE = (
    # Eq. 6-6.
    Method(
        "mid",
        "the optimal symmetric beam",
        "every pixel has the same mix of detectors",
        from_curves=lambda curves: bounds.optimal_symmetric_beam(curves["b2_sm"], curves["b2_ms"]),
        reason="no beam orientations were given",
        meaning="midway between the bounds",
        compared_with="",
    ),
    # Eq. 5-9: Σ_m |b̄_m|².
    Method(
        "average",
        "the average window",
        _SAME_ORIENTATIONS,
        Need.ORIENTATIONS,
        from_beams=lambda beams: azimuthal.power(beams.average),
        reason="the distribution of orientations is known, but not how it varies across the map",
        meaning="that of the beam averaged over its orientations",
    ),
    # This project's own: see local.py.
    Method(
        "local",
        "the local window",
        "the orientations change little from one cell of the map to the next",
        Need.NEIGHBOURS,
        from_beams=_local_curve,
        fallback="average",
        reason="the pointing gives both orientations and positions",
        meaning="from each part of the map's own beam orientations",
        compared_with="average",
    ),
    # Eq. 3-7.
    Method(
        "ms",
        "the upper bound",
        "all the beams are aligned and never rotate on the sky",
        from_beams=lambda beams: beams.mixture.b2_ms,
    ),
    # Eq. 3-6.
    Method(
        "sm",
        "the lower bound",
        "every pixel is observed evenly at all orientations",
        from_beams=lambda beams: beams.mixture.b2_sm,
    ),
    # Eq. 8-8.
    Method(
        "joint",
        "the joint beam and pixel window",
        _SAME_ORIENTATIONS,
        Need.PIXEL_OFFSETS,
        from_beams=_joint_curve,
        fallback="local",
        includes_pixel_window=True,
        supports_cross_spectra=False,
    ),
    # Eq. 5-6.
    Method(
        "pairs",
        "the pair average",
        _SAME_ORIENTATIONS,
        Need.FOOTPRINT,
        from_curves=_pair_average_curve,
        fallback="average",
        # Its fluctuations in ℓ come from the footprint, and do not scale with the size of the beam.
        size_error_of="b2_average",
        supports_cross_spectra=False,
    ),
)
METHODS = {method.name: method for method in _TABLE}


def parse_method(name: str) -> Method | None:
    """The method with this name, or None for `auto`. Any other name raises an `InputError`."""
    require_one_of("method", name, (AUTO, *METHODS))
    return METHODS.get(name)


def curves_from_beams(beams: ObservedBeams) -> dict[str, Array]:
    """The curve of every method that is computed directly from the beams and has what it needs, by column."""
    curves = {method.column: method.from_beams(beams) for method in METHODS.values() if method.from_beams}
    return {column: curve for column, curve in curves.items() if curve is not None}


def with_derived_curves(columns: Columns) -> dict[str, Array]:
    """`columns`, with the curves added of the methods that are computed from other curves, such as B²_mid."""
    curves = {method.column: method.from_curves(columns) for method in METHODS.values() if method.from_curves}
    return {**columns, **{column: curve for column, curve in curves.items() if curve is not None}}


def choose_method(requested: Method | None, columns: Columns, *, oriented: bool) -> Method:
    """The method to use: the `requested` one, or its fallback if its curve is not among `columns`.

    A request of None means `auto`: the best of `mid`, `average` and `local` that the inputs allow. `oriented` says
    whether any orientations were given, since `average` has a curve (with every β = 0) even if none were.
    """
    if requested is None:
        candidates = [method for method in METHODS.values() if method.reason and method.column in columns]
        if not oriented:
            candidates = [method for method in candidates if method.needs is Need.NOTHING]
        return candidates[-1]
    method = requested
    while method.column not in columns:
        method = METHODS[method.fallback]
    return method
