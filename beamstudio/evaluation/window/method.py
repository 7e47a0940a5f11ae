"""From every method's curve to the one window of the study: of its map, or of its cross with another."""

from typing import NamedTuple

from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...formalism import cross, methods
from ...formalism.effective import effective_window
from ...formalism.methods import Columns, Method, Need
from .channel import Channel
from .curves import THEIRS


class Chosen(NamedTuple):
    """`columns` are b2_eff, pixel2 and window2. `cross` has the cross's curve by every method."""

    method: Method
    columns: dict[str, Array]
    cross: dict[str, Array] | None

    def of_the_matrix(self, window: Array) -> "Chosen":
        """With a polarised map's TT→TT. Where no orientations are known, that is the average beam's."""
        method = self.method if self.method.needs is Need.NEIGHBOURS else methods.METHODS["average"]
        return Chosen(method, effective_window({method.column: window}, method, self.columns["pixel2"]), self.cross)


def _own_method(plan: Channel, columns: Columns) -> Method:
    return methods.choose(plan.study.method.value, columns, oriented=plan.survey.orientations.known)


def chosen_window(plan: Channel, columns: Columns, ell: Array) -> Chosen:
    method, pixel2, other = _own_method(plan, columns), plan.pixel_window(wavenumber(ell)), plan.other
    if other is None:
        return Chosen(method, effective_window(columns, method, pixel2), None)
    theirs = {name.removeprefix(THEIRS): curve for name, curve in columns.items() if name.startswith(THEIRS)}
    theirs = methods.with_derived_curves(theirs)
    curves = cross.of_the_cross(columns, theirs)
    curves["product"] = cross.product(columns[method.column], theirs[_own_method(other, theirs).column])
    oriented = plan.survey.orientations.known and other.survey.orientations.known
    method = methods.choose(plan.study.method.value, curves, oriented=oriented)
    pixel2 = cross.product(pixel2, other.pixel_window(wavenumber(ell)))
    return Chosen(method, effective_window(curves, method, pixel2), curves)
