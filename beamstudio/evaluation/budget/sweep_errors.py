"""Systematic errors from the velocity along which a time constant smears the beam."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...beam import azimuthal
from ...beam.corrections import lag_mode_count
from ...beam.transfer import time_constant_transfer
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import ErrorSource, Note, Remedy
from ...core.settings import value_of
from ...core.units import percent
from ...formalism import bounds
from ...formalism.local import local_window
from ...formalism.relative_errors import worst_case_error
from ...planets.response import Response
from ...scan.velocity import Velocities
from ..cache import Pending, mark_provisional, slow_stage
from ..inputs.scans import OpenedScans, opened_scans
from ..inputs.velocities import logged_velocities
from ..result import Result
from ..window.channel import Channel, Survey
from .records import Category, Evidence, SystematicError

LOGGED_SWEEP = ErrorSource("the time constant's sweep, which differs from the scan log's")
UNSTATED_SWEEP = ErrorSource("the time constant's direction, which you have not specified")

_MULTIPOLES = 33
"""The error rises smoothly with ℓ, and is interpolated between this many."""
_MAX_MODES = 256
"""Caps the time where a scan log's speed is absurd. It is ample for a lag of several beam widths."""
_ONE_DIRECTION = 0.9
"""A scan has one axis, or one direction, if its moment for m = 2, or m = 1, exceeds this: an rms of 13° or 26°."""
_SAME_ANGLE, _SAME_SPEED = np.radians(0.5), 0.005
"""Only chooses words: a setting that is this close to the scan log's value is not named in the remedy."""


def _smeared(response: Response, k: Array, velocities: Velocities | None) -> Array:
    """The beam's modes (m, k), with its time constant's transfer function averaged over these velocities.

    With None, the direction in its settings is turned by 90° instead, unless that was stated.
    """
    corrections = response.corrections
    if not (corrections.time_constant and response.scan_speed) or (velocities is None and corrections.sweep_angle):
        return response(k)
    b = replace(response, corrections=replace(corrections, time_constant=None))(k)
    sweep = "one-way" if velocities else corrections.sweep
    angles, speeds, weights = velocities or Velocities(np.array([np.pi / 2]), np.array([np.nan]), np.ones(1))
    lags = corrections.time_constant.value * np.where(np.isnan(speeds), response.scan_speed, speeds)

    def transfer(kx: Array, ky: Array) -> Array:
        one = partial(time_constant_transfer, kx, ky, sweep=sweep)
        return np.asarray(
            sum(weight * one(lag, angle) for lag, angle, weight in zip(lags, angles, weights, strict=True))
        )

    return azimuthal.apply_transfer(b, k, transfer, min(lag_mode_count(b, k, lags.max()), _MAX_MODES))


def _window(survey: Survey, modes: dict[Response, Array]) -> Array:
    """The local window of these beams, or else the average window."""
    fractions = survey.weight_fractions
    group_modes = fractions.sum_by_group([modes[response] for response in survey.detectors.responses])
    average = bounds.average_beam(group_modes, survey.orientations.moments(group_modes.shape[1]))
    if survey.neighbours:
        return local_window(survey.neighbours.pairs, group_modes, fractions.scale_per_group, average)
    return azimuthal.power(average)


@slow_stage
def _change(opened: OpenedScans | None, survey: Survey) -> tuple[Array, Array, Velocities | None]:
    """A few ℓ; the window's error there, against the scans' velocities or else the other direction; and the former."""
    velocities = logged_velocities(opened) if opened else None
    ell = np.linspace(0, survey.detectors.lmax, _MULTIPOLES)
    k, responses = wavenumber(ell), dict.fromkeys(survey.detectors.responses)
    as_set = _window(survey, {response: response(k) for response in responses})
    other = _window(survey, {response: _smeared(response, k, velocities) for response in responses})
    return ell, worst_case_error(as_set, other), velocities


def _logged_settings(velocities: Velocities, responses: list[Response]) -> dict[str, Any]:
    """The options that differ from the scan log's values, each with that value."""
    is_one_way = abs(velocities.moment(1)) > _ONE_DIRECTION
    m, changes = 1 if is_one_way else 2, {}
    if abs(velocities.moment(m)) > _ONE_DIRECTION:
        angle, sweep = np.angle(velocities.moment(m)) / m, "one-way" if is_one_way else "both-ways"
        stated = np.array([value_of(response.corrections.sweep_angle) or 0.0 for response in responses])
        if np.any(np.abs(np.angle(np.exp(1j * m * (stated - angle)))) > m * _SAME_ANGLE):
            changes["sweep_angle"] = f"{round(np.degrees(angle), 1) % (360 / m):g}deg"
        if any(response.corrections.sweep != sweep for response in responses):
            changes["sweep"] = sweep
    if abs(velocities.rms_speed / (responses[0].scan_speed or np.nan) - 1) > _SAME_SPEED:
        changes["scan_speed"] = f"{np.degrees(velocities.rms_speed):.3g}deg/s"
    return changes


def _logged_remedy(velocities: Velocities, responses: list[Response]) -> Remedy:
    if not (changes := _logged_settings(velocities, responses)):
        return Remedy("The scan log's velocity varies, and no one setting describes it.")
    flags = " ".join(f"--{option.replace('_', '-')} {value}" for option, value in changes.items())
    return Remedy(f"Use the scan log's values: {flags}.", **changes)


def _error(channel: Channel, result: Result, share: float) -> SystematicError | None:
    pairs = zip(channel.detectors.responses, channel.weight_fractions.zeta, strict=True)
    if not (responses := [response for response, zeta in pairs if zeta and response.corrections.time_constant]):
        return None
    study = channel.study
    try:
        # Typed angles replace the scan log's β, and so leave the motion in the beam's frame unknown.
        opened = opened_scans(study) if study.scans and study.angles is None else None
        ell, change, velocities = _change.or_earlier(opened, channel.survey)
    except Pending:
        mark_provisional()
        return None
    if velocities:
        source, remedy = LOGGED_SWEEP, _logged_remedy(velocities, responses)
        cause = "the time constant is applied along another velocity than the scan log shows. That changes the window"
    elif all(response.corrections.sweep_angle for response in responses):
        return None
    else:
        source, remedy = UNSTATED_SWEEP, Remedy("Say which with --sweep-angle.", sweep_angle=...)
        cause = "the time constant is assumed to smear the beam along +y. Along x, the window would differ"
    # The error grows as ℓ² at first, so its root is what is interpolated.
    size = share * np.interp(result.ell, ell, np.sqrt(change)) ** 2
    in_range, warnings = np.where(result.has_signal, size, 0), []
    if (start := result.last_within_tolerance(in_range)) is not None:
        text = f"{cause} by more than the tolerance above ℓ = {start}, and by up to {percent(in_range.max())}."
        warnings = channel.as_its_own([Note(source, text, remedy, float(in_range.max()), start)])
    return SystematicError(
        source.name, Category.SCAN, size, Remedy(remedy.words) if channel.name else remedy, tuple(warnings)
    )


def sweep_velocity(evidence: Evidence) -> Iterator[SystematicError]:
    """The window with the time constant's velocity as it is set, against that with the velocities in the scan log.

    If the scans do not show them and no direction was stated, it is against the perpendicular direction. Each map of a
    cross-spectrum contributes half of its own window's error.
    """
    share = 1 / len(evidence.pair.channels)
    yield from filter(None, evidence.pair.each(lambda channel: _error(channel, evidence.result, share)))
