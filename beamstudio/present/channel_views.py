"""The plots of the Channels page: every channel's window, one channel's passband, and its foregrounds' windows."""

from collections.abc import Mapping

import numpy as np

from ..beam.source_spectra import COMPONENTS
from ..core.arrays import Array
from ..core.units import FWHM_PER_SIGMA, show_angle
from ..evaluation.channel_overview import ChannelOverview
from .channel_facts import passband_lines
from .panels import Line, Panel, detector_colour

_FAINTEST_RESPONSE = 0.01
"""The beam's width is drawn between the first and last frequencies at which τ exceeds this."""


def _of(name: str | None) -> str:
    return f" of {name}" if name else ""


def overlay_panel(overviews: Mapping[str | None, ChannelOverview]) -> tuple[Array, Panel]:
    """The multipoles, and B²_ℓ of each channel's auto-spectrum. There must be at least one."""
    first = next(iter(overviews.values())).evaluation
    lines = [
        Line(name or "all detectors", overview.evaluation.result.columns["b2_eff"], detector_colour(index))
        for index, (name, overview) in enumerate(overviews.items())
    ]
    subject = " of each channel" if len(lines) > 1 else ""
    component = "" if first.study.component == "cmb" else f", for {COMPONENTS[first.study.component].title}"
    return first.result.ell, Panel(f"Beam window B²_{{ℓ}}{subject}{component}", lines)


def passband_panel(name: str | None, overview: ChannelOverview) -> tuple[Array, Panel]:
    """The frequencies in GHz; τ(ν); and the beam's FWHM at each, over that of the beam as it was given."""
    chromaticity, count = overview.chromaticities[0], len(overview.chromaticities)
    nu, response = chromaticity.passband.nu, chromaticity.passband.response
    in_band = nu[response > _FAINTEST_RESPONSE]
    width = np.where((nu >= in_band[0]) & (nu <= in_band[-1]), chromaticity.relative_width(nu), np.nan)
    fwhm = show_angle(overview.evaluation.result.sigma * FWHM_PER_SIGMA)
    lines = [Line("response τ(ν)", response, "main"), Line(f"FWHM(ν) / {fwhm}", width, "second", dashed=True)]
    which = f" (the first of {count:,})" if count > 1 else ""
    return nu, Panel(f"Passband{_of(name)}{which}, and beam width", lines)


def foreground_panel(name: str | None, overview: ChannelOverview) -> tuple[Array, Panel]:
    """The multipoles, and each foreground's B²_ℓ over the CMB's, less 1, in percent."""
    lines = [
        Line(COMPONENTS[key].title.removeprefix("the "), 100 * (overview.power_ratios[key] - 1), detector_colour(index))
        for index, key in enumerate(COMPONENTS)
        if key in overview.power_ratios
    ]
    return overview.evaluation.result.ell, Panel(f"Foreground windows{_of(name)}, relative to the CMB's (%)", lines)


def band_statement(overview: ChannelOverview) -> str:
    """Which response each passband was taken to hold, and which foregrounds are not drawn."""
    omitted = [
        f"The window of {component.title} is not drawn, since its signal nearly cancels in this band."
        for key, component in COMPONENTS.items()
        if overview.power_ratios and key not in ("cmb", *overview.power_ratios)
    ]
    return " ".join([*passband_lines(overview.evaluation), *omitted])
