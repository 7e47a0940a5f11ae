"""The focal planes of several files as one, and where they disagree."""

from collections.abc import Sequence
from typing import Any

from ..core.errors import listing
from .focal_plane import Detector, FocalPlane

SAME_PLACE = 0.01
"""In degrees."""
_IN_WORDS = {"x": "place", "y": "place", "turn": "frame", "pol_angle": "γ", "pol_efficiency": "ρ"}
_IN_WORDS |= {"net": "NET", "model": "width"}


def joined(planes: Sequence[FocalPlane | None]) -> FocalPlane | None:
    """Each detector once, as the first plane to name it has it. If any NET varies, no one NET stands for them."""
    known = [plane for plane in planes if plane]
    detectors: dict[str, Detector] = {}
    varies = False
    for detector in (detector for plane in known for detector in plane.detectors):
        varies |= detectors.setdefault(detector.name.casefold(), detector).net != detector.net
    if varies or any(detector.net is None for detector in detectors.values()):
        detectors = {name: detector._replace(net=None) for name, detector in detectors.items()}
    return FocalPlane(tuple(detectors.values()), all(p.hwp for p in known), known[0].axis) if known else None


def differences(first: FocalPlane, second: FocalPlane, fields: Sequence[str]) -> str:
    """In words, where two planes disagree on these `fields` of their placed detectors, and on the plate."""
    theirs = {detector.name.casefold(): detector for detector in second.detectors if detector.x is not None}
    pairs = [(one, theirs[name]) for one in first.detectors if (name := one.name.casefold()) in theirs]
    unlike: dict[str, dict[str, None]] = {}
    for name in fields:
        for one, other in pairs:
            if one.x is not None and _differ(name, getattr(one, name), getattr(other, name)):
                unlike.setdefault(_IN_WORDS[name], {})[one.name] = None
    words = [f"the {what} of {listing(list(names), 3)}" for what, names in unlike.items()]
    return "; ".join(words + ["the half-wave plate"] * (bool(pairs) and first.hwp != second.hwp))


def _differ(name: str, one: Any, other: Any) -> bool:
    if one is None or other is None:
        return False
    if name in ("x", "y", "turn", "pol_angle"):
        period = 180 if name == "pol_angle" else 360
        return bool(abs((one - other + period / 2) % period - period / 2) > SAME_PLACE)
    return bool(one != other if name == "model" else abs(one - other) > 1e-3 * abs(one))
