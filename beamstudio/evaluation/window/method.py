"""From every method's B²_ℓ to the one effective window of a pair of channels."""

from dataclasses import dataclass, replace

from ...core.arrays import Array
from ...formalism import methods
from ...formalism.cross_spectrum import geometric_mean, pair_windows
from ...formalism.effective import effective_window
from ...formalism.methods import Columns, Method, Need
from ...formalism.pixel_window import PixelWindow
from ..cache import stage
from .channel import Channel
from .channel_pair import ChannelPair
from .curves import Multipoles, WindowCurves
from .footprint import footprint_curves


@dataclass(frozen=True, eq=False)
class EffectiveWindow:
    """The window that is exported, and the curves that it was chosen from. Each has one value for each ℓ.

    Attributes
    ----------
    method
        The method that was asked for, or the best that the inputs allow.
    columns
        "b2_eff" (the beam), "pixel2" (the pixel window) and "window2" (their product).
    channel_curves
        For each distinct channel, its own B²_ℓ by every method.
    pair_curves
        The pair's B²_ℓ by every method, and its bounds for any scan.
    product_of_windows
        B^a B^b: the window that a pipeline would get from each map's own exported beam.
    """

    method: Method
    columns: dict[str, Array]
    channel_curves: tuple[dict[str, Array], ...]
    pair_curves: dict[str, Array]
    product_of_windows: Array

    def from_beam_matrix(self, tt_to_tt: Array) -> "EffectiveWindow":
        """The window of a polarised map, which is the element TT→TT of its beam matrix.

        The matrix is a local window where the scan has positions, and that of the average beam otherwise.
        """
        method = self.method if self.method.needs is Need.NEIGHBOURS else methods.METHODS["average"]
        columns = effective_window({method.column: tt_to_tt}, method, self.columns["pixel2"])
        return replace(self, method=method, columns=columns)


def _own_window(channel: Channel, curves: Columns) -> Array:
    method = methods.choose_method(channel.study.method.value, curves, oriented=channel.survey.orientations.known)
    return curves[method.column]


@stage
def _pixel_window_at(window: PixelWindow, multipoles: Multipoles) -> Array:
    return window(multipoles.k)


def choose_window(pair: ChannelPair, curves: WindowCurves, ell: Array) -> EffectiveWindow:
    """Choose the pair's method, and apply its pixel window Π^a_ℓ Π^b_ℓ (Wu et al. 2001, eq. 8-10)."""
    channel_curves = pair.each(
        lambda channel, powers: methods.with_derived_curves(powers | footprint_curves(channel, ell)), curves.powers
    )
    own_windows = pair.each(_own_window, channel_curves)
    pixel_windows = pair.each(lambda channel: _pixel_window_at(channel.pixel_window, Multipoles.of(ell)))

    pair_curves = pair_windows(channel_curves[0], channel_curves[-1], curves.cross)
    product = geometric_mean(own_windows[0], own_windows[-1])
    method = methods.choose_method(pair.first.study.method.value, pair_curves, oriented=pair.has_orientations)
    pixel2 = geometric_mean(pixel_windows[0], pixel_windows[-1])
    return EffectiveWindow(method, effective_window(pair_curves, method, pixel2), channel_curves, pair_curves, product)
