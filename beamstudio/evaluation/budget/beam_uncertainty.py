"""The error of the exported window, from its maps' noise, their wings, and the stated errors of the settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...beam import azimuthal
from ...beam.corrections import UNCERTAIN
from ...core.arrays import Array
from ...formalism import bounds, methods
from ...formalism.effective import signed_root
from ...formalism.error_modes import SIZE, BeamUncertainty, compressed, pinned, principal, size_mode
from ...formalism.methods import Columns, Method
from ...formalism.mixture import WeightFractions
from ...planets.measurement import MeasuredBeam
from ...planets.noise import ErrorModes
from ...planets.response import Response
from ..cache import aside, for_each, for_the_other_study, slow_stage, stage
from ..inputs.detectors import Detectors
from ..window.channel import Channel
from ..window.curves import THEIRS, Ells, curves_at

NOISE, WING = "the maps' noise", "the wing's radius"
_STATED = dict(zip(UNCERTAIN, ("jitter", "the disc", "the time constant"), strict=True))
# Under this, what looks like noise is a model's rounding.
_NEGLIGIBLE = 1e-6

Sources = dict[str, Array]
"""For each source, its modes of √B²_eff at the nodes."""


@dataclass(frozen=True, eq=False)
class _Own:
    """δB = `direct` − `rescaled`: an error's own transform, and what normalising to the integral does with it."""

    direct: Array
    rescaled: Array


@stage
def _nodes(last: int, pin: int, full: bool) -> tuple[Array, Ells]:
    """The error rises from 0 over the first few ℓ that a map resolves, and is smooth from there on."""
    even, rising = np.linspace(0, last, 200 if full else 32), np.geomspace(1, last, 64 if full else 28)
    ell = np.unique(np.rint(np.r_[even, rising, min(pin, last)]).astype(int))
    return ell, Ells.of(ell)


def _own(response: Response, ells: Ells, full: bool) -> dict[str, _Own]:
    measured, k = response.measured, ells.k
    modes: dict[str, ErrorModes | None] = {NOISE: measured.errors if full else measured.quick_errors}
    modes[WING] = measured.wing_errors
    errors = {
        name: mode_set(k) for name, mode_set in modes.items() if mode_set and mode_set.of_the_integral > _NEGLIGIBLE
    }
    if not errors:
        return {}
    transfer, amplitude = response.transfer(k), np.sqrt(azimuthal.power(response(k)))
    return {name: _Own(transfer * error, error[:, :1] * amplitude) for name, error in errors.items()}


@slow_stage
def _of_each(detectors: Detectors, ells: Ells, full: bool) -> tuple[dict[str, _Own], ...]:
    jobs = [(response, ells, full) for response in detectors.responses]
    return for_each("Finding the errors", _own, jobs, [response.measured.beam.name for response in detectors.responses])


def identity_of(measured: MeasuredBeam) -> object:
    """Detectors that were measured from one map share its noise."""
    beam = measured.beam
    return (beam.sha256, beam.part, measured.regions) if beam.sha256 else measured


@stage
def _of_all(
    detectors: Detectors, each: tuple[dict[str, _Own], ...], weight_fractions: WeightFractions
) -> dict[str, _Own]:
    """Noise is each map's own. The wing's radius is a choice that moves all detectors together."""
    sums: dict[str, dict[object, Array]] = {}
    for response, sources, zeta in zip(detectors.responses, each, weight_fractions.zeta, strict=True):
        for name, modes in sources.items() if zeta else ():
            parts, key = sums.setdefault(name, {}), identity_of(response.measured) if name == NOISE else None
            parts[key] = parts.get(key, 0) + zeta * np.hstack([modes.direct, modes.rescaled])
    return {name: _Own(*np.hsplit(compressed(np.vstack(list(parts.values()))), 2)) for name, parts in sums.items()}


@stage
def _raised(detectors: Detectors) -> dict[str, Detectors]:
    """For each setting with a stated error, the detectors with that setting larger by it."""

    def raised(name: str) -> tuple[Response, ...]:
        return tuple(replace(r, corrections=r.corrections.raised_by_its_error(name)) for r in detectors.responses)

    stated = (n for n in UNCERTAIN if any(getattr(r.corrections, f"{n}_error") for r in detectors.responses))
    return {name: replace(detectors, responses=raised(name)) for name in stated}


def _stated(plan: Channel, method: Method, ells: Ells, amplitude: Array) -> Sources:
    """These go through the scan exactly, since a lag has a direction."""

    def curve(name: str, detectors: Detectors) -> Array:
        with aside(f"error of {name}"):
            powers = curves_at(replace(plan.survey, detectors=detectors, crossed=None, between=None), ells).powers
        columns = methods.with_derived_curves(powers)
        return columns[methods.choose(method, columns, oriented=True).column]

    return {
        _STATED[name]: (
            amplitude * (np.sqrt(bounds.safe_ratio(curve(name, raised), curve("none", plan.detectors))) - 1)
        )[None]
        for name, raised in _raised(plan.detectors).items()
    }


def _of_one_map(plan: Channel, method: Method, ells: Ells, full: bool, curve: Callable[[str], Array]) -> Sources:
    """`curve` gives a column at the nodes. The scan turns part of each beam's power away, and of its rescaling too."""
    by_source = _of_all(plan.detectors, _of_each(plan.detectors, ells, full), plan.weight_fractions)
    if not (by_source or _raised(plan.detectors)):
        return {}
    power = np.abs(curve(method.column))
    held = np.sqrt(bounds.safe_ratio(power, curve("b2_ms")).clip(0, 1))
    sources = {name: errors.direct - held * errors.rescaled for name, errors in by_source.items()}
    return sources | _stated(plan, method, ells, np.sqrt(power))


def _of_a_cross(plan: Channel, other: Channel, ours: Sources, theirs: Sources) -> Sources:
    """Each side's modes are already those of the cross. Splits that share their beams share their errors."""
    maps = ({identity_of(r.measured) for r in side.detectors.responses} for side in (plan, other))
    shared, joined = bool(set.intersection(*maps)), theirs | ours
    for name in ours.keys() & theirs.keys():
        if name == NOISE and not shared:
            joined[name] = np.vstack([ours[name], theirs[name]])
        else:
            sizes = [np.linalg.norm(side[name], axis=0) for side in (theirs, ours)]
            joined[name] = ours[name] * (1 + bounds.safe_ratio(*sizes))
    return joined


def _sources(plan: Channel, method: Method, columns: Columns, ell: Array, nodes: Array, ells: Ells) -> Sources:
    def curves(columns: Columns) -> Callable[[str], Array]:
        return lambda name: np.interp(nodes, ell, columns[name])

    full, other = plan.study.errors, plan.other
    if other is None:
        return _of_one_map(plan, method, ells, full, curves({**columns, method.column: columns["b2_eff"]}))
    theirs = {name.removeprefix(THEIRS): curve for name, curve in columns.items() if name.startswith(THEIRS)}

    def half(side: Channel, its: Columns) -> Sources:
        curve = curves(its)
        share = np.sqrt(bounds.safe_ratio(np.abs(curves(columns)("b2_eff")), curve(method.column)).clip(0, 1e4)) / 2
        return {name: share * modes for name, modes in _of_one_map(side, method, ells, full, curve).items()}

    ours = half(plan, columns)
    with for_the_other_study():
        return _of_a_cross(plan, other, ours, half(other, methods.with_derived_curves(theirs)))


def budget_of(
    plan: Channel, method: Method, columns: Columns, ell: Array, shown: Array, *, with_modes: bool
) -> BeamUncertainty:
    """At the multipoles that are `shown`, which are the first of `ell`."""
    study, b2 = plan.study, columns["b2_eff"][: len(shown)]
    nodes, ells = _nodes(int(shown[-1]), study.normalise_at, study.errors)
    sources, size = _sources(plan, method, columns, ell, nodes, ells), {}
    amplitude = signed_root(np.interp(nodes, shown, b2)) if sources else nodes
    if study.normalise_at:
        at = min(int(np.searchsorted(nodes, study.normalise_at)), len(nodes) - 1)
        sources = {name: pinned(modes, amplitude, at) for name, modes in sources.items()}
    if study.epsilon:
        change = columns["dcl_plus"]
        size[SIZE] = size_mode(b2, change, float(np.interp(study.normalise_at, shown, change)))
    errors = {name: np.interp(shown, nodes, np.linalg.norm(modes, axis=0)) for name, modes in sources.items()}
    if not with_modes:
        return BeamUncertainty({name: np.abs(mode) for name, mode in size.items()} | errors)

    from scipy.interpolate import make_interp_spline

    modes = np.zeros((0, len(shown)))
    if sources:
        leading = principal(np.vstack(list(sources.values())), amplitude, amplitude**2 > 5e-4)
        modes = make_interp_spline(nodes, leading, k=min(3, len(nodes) - 1), axis=1)(shown) if len(leading) else modes
        modes[:, shown == study.normalise_at] = 0
    return BeamUncertainty(
        {name: np.abs(mode) for name, mode in size.items()} | errors, np.vstack([*size.values(), modes])
    )
