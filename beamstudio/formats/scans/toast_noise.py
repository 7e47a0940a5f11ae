"""The detector weights that TOAST's map maker uses, from the noise models in an observation.

Each noise model is a group with a table `detector_weights`: the name of each detector, and the inverse variance w of
one of its samples. The map maker uses the model named `noise_model`, unless it is told another. That model starts from
the focal plane's `psd_net`, but may have been scaled for elevation or estimated from the data.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...core.errors import InputError, listing
from ...core.notes import Remedy
from ...core.reading import Relevance
from ...scan.focal_plane import Detector
from ..accounting import leave_detail, leave_part, use_part
from ..tables.stores import decode_attribute

_WEIGHTS = "detector_weights"
_DEFAULT_MODEL = "metadata/noise_model"
_NET_FIGURES = 7
"""Significant figures kept in a NET. The weights are stored in single precision."""
_SAME_NET = 1e-4
"""NETs that differ by a smaller fraction are the same. It covers a sampling rate that is found from rounded times."""
_CHOOSE_MODEL = Remedy("Save the observation with only the noise model that the map maker uses, as noise_model.")


def _find_models(file: Any) -> list[str]:
    return [
        f"{parent}/{name}"
        for parent in ("metadata", "attr")
        for name in file.get(parent, ())
        if f"{parent}/{name}/{_WEIGHTS}" in file
    ]


def _read_weights(file: Any, model: str) -> dict[str, float]:
    """Each detector's weight in K⁻², by name."""
    from astropy.units import Unit

    table = file[f"{model}/{_WEIGHTS}"]
    if len(table.dtype.names or ()) != 2:
        raise InputError(f"{model}/{_WEIGHTS} is not a table of names and weights. Save the observation again.")
    scale = 1.0
    with suppress(ValueError):
        # A model of data that are not temperatures still gives relative weights.
        scale = Unit(decode_attribute(table.attrs.get("unit", "K-2"))).to("K-2")
    weights = {decode_attribute(name): scale * weight for name, weight in table[:].tolist()}
    if invalid := [name for name, weight in weights.items() if not 0 <= weight < math.inf]:
        raise InputError(
            f"{model} gives {listing(invalid, 4)} a weight that is negative or not finite. Correct the noise model."
        )
    return weights


def _choose_model(file: Any) -> tuple[str, dict[str, float]]:
    """The path and weights of the model to use, or empty ones. Any model that differs from it brings a warning."""
    models = {model: _read_weights(file, model) for model in _find_models(file)}
    chosen = _DEFAULT_MODEL if _DEFAULT_MODEL in models else next(iter(models), "")
    for model, weights in models.items():
        if model == chosen:
            use_part(f"{model}/{_WEIGHTS}", "the detectors' weights")
        elif weights != models[chosen]:
            reason = f"a noise model whose weights differ from those of {chosen}, which is used"
            leave_part(model, reason, Relevance.ALWAYS, _CHOOSE_MODEL)
    return chosen, models.get(chosen, {})


def _kelvin_root_seconds_in(unit: str) -> float:
    """1 K√s, in the unit of the focal plane's NETs."""
    from astropy.units import Unit

    with suppress(ValueError):
        return float(Unit("K s(1/2)").to(unit))
    return 1.0


def with_map_maker_weights(
    file: Any, detectors: Sequence[Detector], observing: set[str], interval: float, net_unit: str
) -> tuple[tuple[Detector, ...], set[str], str]:
    """Give each detector the NET that its weight in the noise model implies: NET = √(interval / w).

    Parameters
    ----------
    observing
        The names of the detectors that need a weight: those that have samples, and are not cut.
    interval
        The time between samples, in seconds.
    net_unit
        The unit of the focal plane's NETs, which the new ones keep. It is K√s if empty.

    Returns
    -------
    The detectors; the names of those whose weight is zero; and where the weights came from, as a phrase.
    """
    model, weights = _choose_model(file)
    if not model:
        source = "1/NET², from the focal plane" if all(detector.net for detector in detectors) else "equal"
        return tuple(detectors), set(), f"there is no noise model, so the detectors' weights are {source}"
    scale = _kelvin_root_seconds_in(net_unit)
    nets = {name: scale * math.sqrt(interval / weight) for name, weight in weights.items() if weight}
    typical_net = float(np.median(list(nets.values()))) if nets else None

    def net_of(detector: Detector) -> float | None:
        if (net := nets.get(detector.name)) is None:
            return detector.net or typical_net
        if detector.net and math.isclose(net, detector.net, rel_tol=_SAME_NET):
            return detector.net
        return float(f"{net:.{_NET_FIGURES}g}")

    if lacking := sorted(observing - weights.keys()):
        reason = "the model omits them, so they get the focal plane's NET or else the median"
        remedy = Remedy("Add them to the noise model, or flag them.")
        leave_detail(f"{model} for {listing(lacking, 4)}", reason, Relevance.ALWAYS, remedy)
    weighted = tuple(detector._replace(net=net_of(detector)) for detector in detectors)
    return weighted, weights.keys() - nets.keys(), f"the detectors' weights are those of {model}"
