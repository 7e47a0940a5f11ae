"""Signs of a half-wave plate (HWP) in a scan log: a column of its angle χ, or a ψ that has χ added to it.

An HWP rotates a detector's polarisation, but not its beam. Pointing that is written for a map maker often has ψ + 2χ
in place of ψ. Taken as the beam's orientation, that makes every beam seem circularly symmetric.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import ErrorSource, Note, Remedy
from ...scan.samples import HwpColumn, Samples
from ..tables.table import Column, Table
from .angles import without_fill_values

SPINNING_PSI = ErrorSource("a ψ that may include the half-wave plate's angle")

_STRETCH_SAMPLES = 4096
"""Samples that are judged together. At 1 kHz they span 8 rotations of an HWP at 2 Hz."""
_STRETCHES, _DETECTORS = 8, 2
"""A time budget: the stretches that are judged for each detector in a row range, and the detectors."""
_MIN_ROTATIONS = 3
"""A judgement: a boresight rotation, or the sky's over a day, gives about one rotation in a stretch."""
_MIN_STEADINESS = 0.9
"""The least |mean of e^(2iΔβ)| for a steady spin. It allows an rms of 13° in Δβ. N shuffled rows give about 1/√N."""
_MIN_SPIN_OVER_MOTION = 30
"""A line of sight that circles an axis at the angle θ rotates by cot θ times the distance that it moves. That passes
30 only within 2° of the axis, such as at elevations above 88°. LiteBIRD's HWP gives about 2000."""
_MIN_SPIN_RATE = 2 * np.pi / 10
"""In radians per second, for a scan log with times but no positions. Satellites take 60 s or more for one rotation."""
_MIN_TURNING_ANGLES = 32
"""Distinct angles of an HWP that rotates. A judgement: twice the 16 positions of a stepped one."""


def _steady_spin(beta_steps: Array) -> float:
    """The step in β, in radians, if it is steady and adds up to several rotations; or else 0.

    Steps are taken modulo 180°, since a polarisation angle may be wrapped at that.
    """
    mean = np.exp(2j * beta_steps).mean()
    step = abs(float(np.angle(mean))) / 2
    is_steady = abs(mean) > _MIN_STEADINESS
    return step if is_steady and step * len(beta_steps) > 2 * np.pi * _MIN_ROTATIONS else 0.0


def _stretches(count: int) -> Iterator[slice]:
    stretch_count = min(_STRETCHES, -(-count // _STRETCH_SAMPLES))
    for start in np.linspace(0, max(count - _STRETCH_SAMPLES, 0), stretch_count).astype(int):
        yield slice(start, start + _STRETCH_SAMPLES)


def _describe_spin(samples: Samples, frame: str | None, seconds: Array | None) -> str:
    """How fast one detector's β spins, in words; or "" if a telescope's own motion could explain it."""
    beta_steps = np.diff(samples.beta)
    if samples.lon is None or samples.lat is None:
        interval = 0.0 if seconds is None else float(np.median(np.diff(seconds)))
        spin = _steady_spin(beta_steps)
        return f"{spin / units.DEGREE:.3g}° every {interval:.3g} s" if 0 < interval < spin / _MIN_SPIN_RATE else ""
    if not _steady_spin(beta_steps):
        return ""
    lon, lat = samples.lon, samples.lat
    if frame == "sky":
        # Near a pole β changes fast because north does. Parallel transport removes that.
        lon_steps = (np.diff(lon) + np.pi) % (2 * np.pi) - np.pi
        beta_steps = beta_steps - frames.parallel_transport_angle(lon[:-1], lat[:-1], lon[:-1] + lon_steps, lat[1:])
        haversine = np.sin(np.diff(lat) / 2) ** 2 + np.cos(lat[:-1]) * np.cos(lat[1:]) * np.sin(lon_steps / 2) ** 2
        distances = 2 * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    else:
        distances = np.hypot(np.diff(lon), np.diff(lat))
    spin, distance = _steady_spin(beta_steps), float(np.median(distances))
    # Rows that repeat one position list its orientations, and are not a time stream.
    if not 0 < distance < spin / _MIN_SPIN_OVER_MOTION:
        return ""
    return f"{spin / units.DEGREE:.3g}° (modulo 180°) between samples that are {units.show_angle(distance)} apart"


def spin_notes(psi: Column, samples: Samples, frame: str | None, seconds: Array | None) -> list[Note]:
    """A warning if β spins steadily, and much faster than the scan could turn the beam.

    `seconds` holds each sample's time, if known. It is needed only if the samples have no positions.
    """
    codes = np.zeros(len(samples), int) if samples.detector is None else samples.detector
    for code in islice([0] if samples.detector is None else np.unique(codes), _DETECTORS):
        rows = np.flatnonzero(codes == code)
        for stretch in _stretches(len(rows)) if len(rows) > 1 else ():
            times = None if seconds is None else seconds[rows[stretch]]
            if rate := _describe_spin(samples.take(rows[stretch]), frame, times):
                text = (
                    f"column {psi.name!r} spins steadily, by {rate}, so it may include a half-wave plate's angle. "
                    "An HWP does not rotate the beam, and the beam's asymmetry is then wrongly averaged away."
                )
                advice = "Write ψ without the HWP's angle. If the beam itself spins, give --column hwp=none."
                return [Note(SPINNING_PSI, text, Remedy(advice))]
    return []


def judge_hwp_column(source: str, table: Table, column: Column) -> HwpColumn:
    """Whether a column of the HWP's angle shows it rotating, in the first, middle and last row ranges."""
    row_ranges, verdicts = table.row_ranges(), []
    for index in {0, len(row_ranges) // 2, len(row_ranges) - 1} if row_ranges else ():
        with suppress(InputError):
            angles = without_fill_values(table.read(row_ranges[index], [column.name])[0][column.name])
            # Half a radian of an unlabelled angle is too much for an encoder's jitter, even if it is in degrees.
            moves = len(angles) > 0 and np.ptp(angles) * (column.radians or 1.0) > 0.5
            verdicts.append(moves and len(np.unique(angles)) > min(_MIN_TURNING_ANGLES, len(angles) // 2))
    return HwpColumn(source, column.name, rotates=bool(verdicts) and all(verdicts))
