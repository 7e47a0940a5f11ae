"""Detectors' weights: given directly, or as time / NET² (Wu et al. (2001), eq. 3-8)."""

import numpy as np

from ...core.arrays import Array
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import assume
from ..tables.table import Column
from .columns import KEYS_BY_ROLE, ROUNDING_TOLERANCE, WEIGHT_ROLES, DetectorColumns, are_proportional

_EARLIEST_UNIX_TIME = 1e9
"""In seconds. It is the year 2001 as a date, and 32 years as an observing time."""


def weight_columns(columns: DetectorColumns) -> dict[str, Column]:
    """The columns that give the weights, by role: the weight, or else the NET and any time.

    What the user assigned comes first, and an exact name before one such as "det_weight". A time with no NET is used
    only if the user assigned it, since it may be a date.
    """
    weight, net, time = map(columns.find, WEIGHT_ROLES)
    if weight and "weight" not in columns.assigned:
        has_better_net = net and net.key in KEYS_BY_ROLE["net"] and weight.key not in KEYS_BY_ROLE["weight"]
        if has_better_net or columns.assigned.keys() & {"net", "time"}:
            weight = None
    if weight:
        return {"weight": weight}
    if time and "time" not in columns.assigned:
        # "time_150" goes with "net_150", but "sample_time" need not be an observing time.
        goes_with_net = net and (time.key in KEYS_BY_ROLE["time"] or time.words[1:] == net.words[1:])
        time = time if goes_with_net else None
    return {role: column for role, column in (("net", net), ("time", time)) if column}


def could_be_observing_times(values: Array) -> bool:
    """Whether these could be durations that differ enough to matter. Dates, such as MJDs, are all nearly equal."""
    finite = values[np.isfinite(values)]
    if not len(finite) or not 0 <= finite.min() < _EARLIEST_UNIX_TIME:
        return False
    return bool(np.ptp(finite) > ROUNDING_TOLERANCE * finite.max())


def _leave_rival_weights(columns: DetectorColumns, used: dict[str, Column], values: dict[str, Array]) -> None:
    """A table with both weights and NETs brings a warning if they disagree, unless the user chose between them."""
    rival_roles = ("net", "time") if "weight" in used else ("weight",)
    rivals = {role: column for role in rival_roles if (column := columns.find(role))}
    rival_values = {role: found for role, c in rivals.items() if (found := columns.numbers_if_any(c)) is not None}
    role, column = next(iter(used.items()))
    if used.keys() & columns.assigned.keys():
        reason, relevance = f"column {column.name!r} was chosen for the weights", Relevance.NEVER
    elif not np.any(rival_values.get(rival_roles[0], 0)):
        reason, relevance = f"column {column.name!r} gives the weights", Relevance.NEVER
    elif are_proportional(_relative_weights(values), _relative_weights(rival_values)):
        reason, relevance = f"column {column.name!r} gives the same weights", Relevance.NEVER
    else:
        reason, relevance = f"the weights come from column {column.name!r}, and time/NET² disagrees", Relevance.ALWAYS
    for rival in rivals.values():
        words = f"Choose with --detector-column {role}={column.name}, or with {role}=none for the other."
        columns.leave(rival, reason, relevance, Remedy(words, detector_column=...))


def _relative_weights(values: dict[str, Array]) -> Array:
    if "weight" in values:
        return values["weight"]
    with np.errstate(all="ignore"):
        return np.asarray(values.get("time", 1.0) / values.get("net", 1.0) ** 2)


def _leave_time_without_net(columns: DetectorColumns) -> None:
    time = columns.find("time")
    if time and (values := columns.numbers_if_any(time)) is not None and could_be_observing_times(values):
        words = f"Give --detector-column time={time.name} to weight by it alone, or time=none to ignore it."
        reason = "it may be the observing time, but there is no NET to go with it"
        columns.leave(time, reason, Relevance.ALWAYS, Remedy(words, detector_column=...))


def read_weights(columns: DetectorColumns) -> dict[str, Array]:
    """Whichever of "weight", "net" and "time" give the weights. NETs that are all zero were never set."""
    used = weight_columns(columns)
    values = {role: columns.numbers(column) for role, column in used.items()}
    if "net" in values and not np.any(values["net"]):
        columns.leave(used["net"], "it is zero for every detector")
        used = {role: column for role, column in used.items() if role == "time" and role in columns.assigned}
        values = {role: values[role] for role in used}
    for role, column in used.items():
        columns.use_as(role, column)
    if not used:
        _leave_time_without_net(columns)
        return {}
    if "weight" not in used and len(used) == 1:
        assume(f"the detectors have equal {'observing times' if 'net' in used else 'NETs'}")
    _leave_rival_weights(columns, used, values)
    return values
