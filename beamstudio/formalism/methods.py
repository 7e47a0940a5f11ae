"""The ways to make one round window of asymmetric beams: what each needs, how it is computed, and what it assumes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array
from ..core.errors import one_of
from . import bounds
from .local import NeighbourSums, PairSums, local_window
from .mixture import Mixture
from .pixel_window import JointShifts

AUTO = "auto"
Columns = Mapping[str, Array]


class Need(Enum):
    NOTHING = auto()
    ORIENTATIONS = auto()
    """Without them, every β is taken as 0."""
    NEIGHBOURS = auto()
    SHIFTS = auto()
    FOOTPRINT = auto()


@dataclass(frozen=True, eq=False)
class ObservedBeams:
    """The beams as the scan turns them, at the wavenumbers `k`. `average` is b̄[m, k]."""

    k: Array
    mixture: Mixture
    average: Array
    neighbours: NeighbourSums | None
    shifts: JointShifts | None

    def local(self, products: PairSums) -> Array:
        return local_window(products, self.mixture.grouped, self.mixture.weight_fractions.of_groups, self.average)


@dataclass(frozen=True)
class Method:
    """Its curve comes `from_beams`, or else `from_curves` that do. Either gives None if what it needs is lacking.

    The `stand_in` then serves. `auto` takes only methods that have a `reason`.
    """

    name: str
    title: str
    assumes: str
    needs: Need = Need.NOTHING
    from_beams: Callable[[ObservedBeams], Array | None] | None = None
    from_curves: Callable[[Columns], Array | None] | None = None
    stand_in: str = ""
    reason: str = ""
    compared_with: str = "mid"
    holds_pixel: bool = False
    size_error_of: str = "b2_eff"
    crosses: bool = True

    @property
    def column(self) -> str:
        return f"b2_{self.name}"


def _local(seen: ObservedBeams) -> Array | None:
    return seen.local(seen.neighbours.pairs) if seen.neighbours else None


def _joint(seen: ObservedBeams) -> Array | None:
    return seen.shifts.window(seen.mixture.grouped, seen.average, seen.k) if seen.shifts else None


def _pairs(curves: Columns) -> Array | None:
    return np.maximum(curves["pair_ratio"], 0) * curves["b2_average"] if "pair_ratio" in curves else None


_TABLE = (
    Method(
        "mid",
        "the midpoint of the bounds",
        "every pixel has the same mix of detectors",
        from_curves=lambda curves: bounds.optimal_symmetric_beam(curves["b2_sm"], curves["b2_ms"]),
        reason="no orientations are known",
        compared_with="",
    ),
    Method(
        "average",
        "the average window",
        "every part of the map is scanned alike",
        Need.ORIENTATIONS,
        from_beams=lambda seen: azimuthal.power(seen.average),
        reason="orientations are known, but not which of them neighbouring pixels share",
    ),
    Method(
        "local",
        "the local window",
        "the scan changes little from a cell to the next",
        Need.NEIGHBOURS,
        from_beams=_local,
        stand_in="average",
        reason="the log has both orientations and positions",
        compared_with="average",
    ),
    Method(
        "ms",
        "the upper bound",
        "no beam ever turns, and all lie alike",
        from_beams=lambda seen: seen.mixture.b2_ms,
    ),
    Method(
        "sm",
        "the lower bound",
        "every pixel is seen at all angles",
        from_beams=lambda seen: seen.mixture.b2_sm,
    ),
    Method(
        "joint",
        "the joint beam and pixel window",
        "every part of the map is scanned alike",
        Need.SHIFTS,
        from_beams=_joint,
        stand_in="local",
        holds_pixel=True,
        crosses=False,
    ),
    Method(
        "pairs",
        "the pair average",
        "every part of the map is scanned alike",
        Need.FOOTPRINT,
        from_curves=_pairs,
        stand_in="average",
        # Its jitter belongs to the footprint, and does not scale with the beam.
        size_error_of="b2_average",
        crosses=False,
    ),
)
METHODS = {method.name: method for method in _TABLE}


def parse_method(name: str) -> Method | None:
    """None for `auto`."""
    one_of("method", name, (AUTO, *METHODS))
    return METHODS.get(name)


def curves_from_beams(seen: ObservedBeams) -> dict[str, Array]:
    curves = {method.column: method.from_beams(seen) for method in METHODS.values() if method.from_beams}
    return {column: curve for column, curve in curves.items() if curve is not None}


def with_derived_curves(columns: Columns) -> dict[str, Array]:
    curves = {method.column: method.from_curves(columns) for method in METHODS.values() if method.from_curves}
    return {**columns, **{column: curve for column, curve in curves.items() if curve is not None}}


def choose(wanted: Method | None, columns: Columns, *, oriented: bool) -> Method:
    """The method that is wanted, or its stand-in; for `auto`, the best that the inputs allow."""
    if wanted is None:
        allowed = [
            m for m in METHODS.values() if m.reason and m.column in columns and (oriented or m.needs is Need.NOTHING)
        ]
        return allowed[-1]
    while wanted.column not in columns:
        wanted = METHODS[wanted.stand_in]
    return wanted
