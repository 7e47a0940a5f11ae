"""Merging the focal planes that several files describe, and reporting where they disagree."""

from collections import ChainMap
from collections.abc import Sequence
from typing import Any

from ..core.errors import listing
from .focal_plane import Detector, FocalPlane

NEGLIGIBLE_ANGLE_DEG = 0.01
"""Offsets and angles within this many degrees count as equal, which allows for a file that rounds to two decimals."""
_NEGLIGIBLE_RELATIVE_DIFFERENCE = 1e-3
"""The same for NETs and polarisation efficiencies, which allows for a file that rounds to four significant figures."""
_FIELD_LABELS = {
    "x": "offset",
    "y": "offset",
    "turn": "beam frame",
    "pol_angle": "polarisation angle",
    "pol_efficiency": "polarisation efficiency",
    "net": "NET",
    "model": "width",
}


def merge_focal_planes(focal_planes: Sequence[FocalPlane | None]) -> FocalPlane | None:
    """One focal plane with every detector, as the first file to name it describes it. None if there are none.

    It has a half-wave plate only if all do. If any detector's NET is missing or differs between files, all NETs are
    dropped, because no single set of them gives the detectors' relative weights.
    """
    known = [focal_plane for focal_plane in focal_planes if focal_plane]
    if not known:
        return None
    detectors: dict[str, Detector] = {}
    net_varies = False
    for focal_plane in known:
        for detector in focal_plane.detectors:
            earliest = detectors.setdefault(detector.name.casefold(), detector)
            net_varies |= earliest.net != detector.net
    if net_varies or any(detector.net is None for detector in detectors.values()):
        detectors = {name: detector._replace(net=None) for name, detector in detectors.items()}
    # Moment maps name detectors but give no offsets, so they say nothing of the offsets' frame.
    axis = next((plane.axis for plane in known if plane.detectors[0].x is not None), known[0].axis)
    return FocalPlane(
        tuple(detectors.values()),
        all(focal_plane.hwp for focal_plane in known),
        axis,
        bands=dict(ChainMap(*(dict(plane.bands) for plane in known))),
        passbands=dict(ChainMap(*(dict(plane.passbands) for plane in known))),
    )


def describe_differences(reference: FocalPlane, other: FocalPlane, fields: Sequence[str]) -> str:
    """Where two focal planes disagree, in words such as "the offset of A; the half-wave plate". Empty if nowhere.

    `fields` names the attributes of `Detector` to compare. Only detectors with an offset in both are compared.
    """
    by_name = {detector.name.casefold(): detector for detector in other.detectors if detector.x is not None}
    pairs = [
        (detector, by_name[name]) for detector in reference.detectors if (name := detector.name.casefold()) in by_name
    ]
    names_by_label: dict[str, dict[str, None]] = {}
    for field in fields:
        for detector, counterpart in pairs:
            if detector.x is not None and _differ(field, getattr(detector, field), getattr(counterpart, field)):
                names_by_label.setdefault(_FIELD_LABELS[field], {})[detector.name] = None
    phrases = [f"the {label} of {listing(list(names), 3)}" for label, names in names_by_label.items()]
    if pairs and reference.hwp != other.hwp:
        phrases.append("the half-wave plate")
    return "; ".join(phrases)


def _differ(field: str, value: Any, other: Any) -> bool:
    if value is None or other is None:
        return False
    if field == "model":
        return bool(value != other)
    if field in ("x", "y", "turn", "pol_angle"):
        period = 180 if field == "pol_angle" else 360
        difference = (value - other + period / 2) % period - period / 2
        return bool(abs(difference) > NEGLIGIBLE_ANGLE_DEG)
    return bool(abs(value - other) > _NEGLIGIBLE_RELATIVE_DIFFERENCE * abs(value))
