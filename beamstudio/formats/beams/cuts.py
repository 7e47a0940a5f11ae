"""A beam given as cuts through its axis, or as any grid in θ and φ."""

from collections import defaultdict

import numpy as np

from ...beam.polar import PolarBeam
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.frames import BeamFrame
from ...core.notes import Note
from ...core.units import DEGREE
from .part import Loaded

Cut = tuple[float, Array, Array]
"""φ, and θ and the power along it, in degrees."""


def _half_cuts(cuts: list[Cut]) -> dict[float, list[tuple[Array, Array]]]:
    """θ ≥ 0 and the power along it, for each φ in degrees. A negative θ lies at φ + 180°."""
    halves = defaultdict(list)
    for phi, theta, power in cuts:
        if len(theta) < 4 or not np.all(np.abs(np.diff(theta)) > 1e-9) or np.abs(theta).max() > 180.001:
            raise InputError("a cut needs four or more distinct θ, within ±180°. Write the file again.")
        for sign in (1, -1):
            side = sign * theta > -1e-3 * abs(theta[1] - theta[0])
            if side.sum() >= 4:
                order = np.argsort(sign * theta)
                halves[round((phi + 90 * (1 - sign)) % 360, 3) % 360].append((sign * theta[order], power[order]))
    return halves


def from_cuts(cuts: list[Cut], frame: BeamFrame) -> Loaded:
    from scipy.interpolate import make_interp_spline

    halves, notes = _half_cuts(cuts), []
    if not halves:
        raise InputError("no cut has four points on one side of the axis. Write the file again.")
    reach = min(theta[-1] for group in halves.values() for theta, _ in group)
    first = next(iter(halves.values()))[0][0]
    step = first[1] - first[0]
    theta = np.maximum(first[(first > -1e-3 * step) & (first <= reach + 1e-3 * step)], 0)
    theta[theta < 1e-3 * step] = 0
    sides = {
        phi: np.mean([make_interp_spline(t, p, k=3)(theta) for t, p in group], axis=0) for phi, group in halves.items()
    }
    for mirror in (0, 180):
        gaps = np.diff([*sorted(sides), min(sides) + 360])
        if (len(sides) > 2 and gaps.max() > 1.5 * np.median(gaps)) or len(sides) == 3:
            mirrored = {round((mirror - phi) % 360, 3) % 360: values for phi, values in sides.items()}
            if mirrored.keys() - sides.keys() and gaps.max() > 44:
                sides = mirrored | sides
                text = "the cuts leave part of the plane empty. It was filled by assuming mirror symmetry."
                notes = [Note("mirrored cuts", text)]
    if len(cuts) == 1:
        note = Note("single cut", "there is a single cut, so the beam is assumed to be round.")
        return Loaded(PolarBeam(theta * DEGREE, np.mean(list(sides.values()), axis=0)[:, None]), frame, [note])
    if len(sides) < 8:
        text = f"only {len(sides)} directions are sampled, so most kinds of asymmetry cannot show."
        notes.append(Note("few directions", text))
    phi = sorted(sides)
    values = np.stack([sides[angle] for angle in phi], axis=1)
    return Loaded(PolarBeam.from_cuts(theta * DEGREE, np.radians(phi), values), frame, notes)
