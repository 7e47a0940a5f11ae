"""Whether an observation's half-wave plate (HWP) rotates, is parked, or does something in between.

The beam matrix knows two cases. With no modulation, each detector has a fixed polarisation angle. With an ideal
rotating HWP, e^(4iχ) and e^(8iχ) average to zero in every part of the sky, where χ is the HWP's angle. An HWP that
starts late, stops, is stepped or is slow fits neither, so the nearer case is used, with a warning.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.notes import Remedy
from ...core.reading import Relevance
from ...core.units import DEGREE, percent
from ..accounting import leave_detail

_STRETCH_ANGLE = 1 * DEGREE
"""Modulation is judged in stretches in which the boresight moves this far. A judgement: it is about the size of a cell,
and an HWP at 2 Hz on a telescope that scans at 1°/s completes 8 cycles of 4χ in it."""
_MAX_STRETCH_SECONDS = 60.0
"""The stretch of a boresight that hardly moves. A judgement."""
_MIN_STRETCH_SAMPLES = 16
"""For this many random angles, the chance of a residual over `_MAX_RESIDUAL` is below e^(−16 × 0.8²) = 4e-5."""
_MAX_RESIDUAL = 0.8
"""A stretch is unmodulated if |⟨e^(4iχ)⟩| or |⟨e^(8iχ)⟩| exceeds this. At a steady speed, that is under 0.36 cycles."""
_MIN_CYCLES = 0.36
"""The number of cycles n at which a steady HWP has that residual: sin(πn)/(πn) = 0.8."""
_PARKED_SCATTER = 0.1 * DEGREE
"""An HWP whose angle has a smaller rms is parked. It changes the polarised response by 8σ² = 2e-5."""
_NEGLIGIBLE_FRACTION = 1e-3
"""Fewer unmodulated samples bring no warning: they leave at most about this fraction of the leakage's power."""

_TRY_WITH_HWP = Remedy("The true leakage lies between this result and the one with --hwp.", hwp=True)
_TRY_WITHOUT_HWP = Remedy(
    "If the map leaves those samples out, flag them. For the leakage with no HWP, set hwp = false in a saved study.",
    hwp=False,
)


class HwpState(NamedTuple):
    """How an observation's HWP is treated.

    Attributes
    ----------
    description
        What was found and what is done, as a phrase. It is empty if there is no HWP.
    rotates
        Whether it is treated as an ideal rotating one.
    parked_angle
        Its angle χ in radians, modulo 90°, if it stands still throughout.
    is_approximate
        Whether it neither rotates quickly throughout nor stands still.
    """

    description: str = ""
    rotates: bool = False
    parked_angle: float | None = None
    is_approximate: bool = False

    def warn_if_approximate(self, item: str) -> None:
        """Put a warning for polarised studies in the reading. `item` is where the file records the HWP."""
        if self.is_approximate:
            remedy = _TRY_WITHOUT_HWP if self.rotates else _TRY_WITH_HWP
            leave_detail(f"the HWP's motion in {item}", self.description, Relevance.IF_POLARISED, remedy)


ROTATING = HwpState("the HWP rotates throughout, and is treated as ideal", rotates=True)
_SLOW = HwpState(
    "the HWP is stepped, or too slow for the speed of the scan, and is treated as absent",
    is_approximate=True,
)


def _parked(angle: float) -> HwpState:
    description = (
        f"the HWP is parked at {round(angle / DEGREE, 2) % 90:g}° (modulo 90°), so it modulates nothing, "
        "and each polarisation angle is reflected about its axis"
    )
    return HwpState(description, parked_angle=angle)


def _stretch_samples(interval: float, scan_speed: float) -> int:
    seconds = _STRETCH_ANGLE / max(scan_speed, _STRETCH_ANGLE / _MAX_STRETCH_SECONDS)
    return max(round(seconds / interval), _MIN_STRETCH_SAMPLES)


def state_from_angles(angle_ranges: Iterable[Array], interval: float, scan_speed: float) -> HwpState:
    """Judge an HWP from its angle at every unflagged sample.

    Parameters
    ----------
    angle_ranges
        χ in radians, one row range at a time. Angles that are not finite are skipped.
    interval, scan_speed
        The time between samples in seconds, and the boresight's speed on the sky in radians per second.
    """
    length = _stretch_samples(interval, scan_speed)
    phasor_sum, count, judged, modulated = 0j, 0, 0, 0
    for angles in angle_ranges:
        phasors = np.exp(4j * angles[np.isfinite(angles)].astype(float))
        phasor_sum += phasors.sum()
        count += len(phasors)
        # A range that is shorter than one stretch is judged only if nothing else has been.
        if len(phasors) >= length or (len(phasors) and not judged):
            width = min(length, len(phasors))
            stretches = phasors[: len(phasors) // width * width].reshape(-1, width)
            residuals = np.maximum(np.abs(stretches.mean(axis=1)), np.abs((stretches**2).mean(axis=1)))
            judged += stretches.size
            modulated += width * int((residuals < _MAX_RESIDUAL).sum())
    if not count:
        return HwpState("the HWP has no angle at any unflagged sample, and is treated as absent", is_approximate=True)
    if abs(phasor_sum) / count > np.exp(-8 * _PARKED_SCATTER**2):
        return _parked(float(np.angle(phasor_sum)) / 4)
    return _state_from_fraction(modulated / judged)


def _state_from_fraction(modulated: float) -> HwpState:
    if modulated > 1 - _NEGLIGIBLE_FRACTION:
        return ROTATING
    if modulated > 1 / 2:
        description = (
            f"the HWP is still or slow for {percent(1 - modulated)} of the unflagged samples, "
            "but is treated as rotating throughout"
        )
        return HwpState(description, rotates=True, is_approximate=True)
    if modulated:
        # The jumps of a stepped HWP also count as modulation, in the stretches that hold them.
        description = (
            f"the HWP is stepped, or rotates for only {percent(modulated)} of the unflagged samples, "
            "and is treated as absent"
        )
        return HwpState(description, is_approximate=True)
    return _SLOW


def state_from_speed(speed: float, start_angle: float, duration: float, interval: float, scan_speed: float) -> HwpState:
    """Judge an HWP that has a constant `speed`, in radians per second, for `duration` seconds.

    `start_angle` is χ at the first sample, in radians. The other arguments are those of `state_from_angles`.
    """
    if abs(speed) * duration / np.sqrt(12) < _PARKED_SCATTER:
        return _parked(start_angle + speed * duration / 2)
    length = min(_stretch_samples(interval, scan_speed), round(duration / interval))
    if 4 * abs(speed) * length * interval < 2 * np.pi * _MIN_CYCLES:
        return _SLOW
    if state_from_angles([speed * interval * np.arange(length)], interval, scan_speed).rotates:
        return ROTATING
    description = (
        f"the HWP rotates in step with the sampling at {1 / interval:g} Hz, so these samples do not see it modulate, "
        "but it is treated as ideal"
    )
    return HwpState(description, rotates=True, is_approximate=True)
