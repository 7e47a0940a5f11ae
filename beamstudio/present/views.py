"""What the plots show, as plain arrays and labels. The app and the report both draw these."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..beam.image import Image
from ..core.arrays import Array
from ..evaluation.cache import for_each, stage
from ..evaluation.evaluate import Evaluation
from ..evaluation.inputs.detectors import Detectors
from ..evaluation.result import Result
from ..formalism import bounds
from ..formalism.methods import METHODS, Need
from ..formalism.mixture import SampledBeams, WeightFractions
from ..formalism.orientations import Orientations
from ..formalism.size_error import gaussian_size_error
from ..formats.windows.published import Reference
from ..planets import pictures
from ..planets.measurement import MeasuredBeam
from ..study.record import BeamInput

GHOST = "before the remedy"
LEVELS = (0.9, 0.5, 0.1, 0.01)
MOST_CURVES = 8
_MOST_DRAWN = 300
# Okabe and Ito's palette, which people with colour blindness can tell apart.
DETECTOR_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#D55E00", "#0072B2", "#B8A600", "#8C8C8C")


def round_up(value: float) -> float:
    """The next round number, so that axes move seldom while curves move."""
    if not value > 1e-13:
        return 0.0
    decade = 10 ** math.floor(math.log10(value))
    return float(next(step * decade for step in (1, 1.5, 2, 3, 5, 10) if step * decade >= value * (1 - 1e-9)))


def detector_colour(index: int) -> str:
    return DETECTOR_COLOURS[index % len(DETECTOR_COLOURS)]


@dataclass(frozen=True, eq=False)
class Line:
    """`colour` is a detector's, or a role: "main", "second", "third", "faint" or "reference"."""

    label: str
    y: Array
    colour: str
    dashed: bool = False


class Band(NamedTuple):
    label: str
    low: Array
    high: Array
    colour: str


@dataclass(frozen=True, eq=False)
class Panel:
    """Labels use `_{…}` for subscripts. The `band` is drawn behind the lines, and `errors` over that."""

    title: str
    lines: list[Line] = field(default_factory=list)
    band: tuple[str, Array, Array] | None = None
    errors: list[Band] = field(default_factory=list)

    @property
    def bands(self) -> list[Band]:
        return [*([Band(*self.band, "band")] if self.band else []), *self.errors]


@dataclass(frozen=True)
class Look:
    """How the curves are shown. `zooms` has, by a plot's topic, its limits "x" and "y" in the data's own units."""

    log_power: bool = True
    log_ell: bool = False
    pins: tuple[Reference, ...] = ()
    zooms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    title: str = ""


@dataclass(frozen=True, eq=False)
class Picture:
    """A beam over its peak, on a square that reaches `radius`."""

    title: str
    values: Array
    radius: float

    def image(self) -> Image:
        return Image.square(self.values, 2 * self.radius / (len(self.values) - 1))


def pinned(evaluation: Evaluation, name: str = "pinned") -> Reference:
    """At every ℓ, since straight lines between the points on show would ripple in a ratio."""
    from scipy.interpolate import CubicSpline

    result = evaluation.result
    ell = np.arange(result.ell[-1] + 1)
    return Reference(name, ell, CubicSpline(result.ell, result.columns["window2"])(ell), "both")


def _coloured(compared: tuple[Reference, ...]) -> list[tuple[Reference, str]]:
    return [
        (r, "faint" if r.name == GHOST else detector_colour(at - 1) if at else "reference")
        for at, r in enumerate(compared)
    ]


def _ours(result: Result, reference: Reference) -> Array:
    return result.columns[{"beam": "b2_eff", "pixel": "pixel2", "both": "window2"}[reference.holds]]


def _theirs(result: Result, reference: Reference) -> Array:
    """On our ℓ. A window that starts past ℓ = 0 is scaled to meet ours there, or where ours is normalised."""
    at = reference.ell[0]
    if reference.holds != "pixel" and at < result.normalised_at <= min(reference.ell[-1], result.lmax):
        at = result.normalised_at
    level = np.interp(at, result.ell, _ours(result, reference)) / (np.interp(at, reference.ell, reference.b2) or 1)
    return level * np.interp(result.ell, reference.ell, reference.b2, left=np.nan, right=np.nan)


def _percent_over(top: Array, bottom: Array, result: Result) -> Array:
    sound = (result.columns["b2_ms"] > 1e-6) & (bottom > 1e-9)
    return np.where(sound, 100 * (top / np.where(sound, bottom, 1) - 1), np.nan)


def _other_methods(result: Result) -> list[tuple[str, str]]:
    """The curves to draw beside the effective one."""
    if not (result.how.compared_with or result.chosen_by_user):
        return []
    others = [m for m in METHODS.values() if m.needs is not Need.NOTHING and not m.holds_pixel and m is not result.how]
    names = [method.name for method in others if method.column in result.columns]
    return list(zip(names, ("second", "third", "reference"), strict=False))


def _our_error(result: Result, curve: Array, offset: float = 0.0) -> list[Band]:
    """±1σ about a curve that is in proportion to b2_eff, once `offset` is added to it."""
    if "b2_error" not in result.columns:
        return []
    error = np.abs(curve + offset) * result.relative(result.budget.total(len(result.ell)))
    label = f"±1σ from ℓ = {result.normalised_at}" if result.normalised_at else "±1σ"
    return [Band(label, curve - error, curve + error, "warning")]


def _their_errors(
    result: Result, compared: tuple[Reference, ...], curves: list[Array], offset: float = 0.0
) -> list[Band]:
    bands = []
    for (reference, colour), curve in zip(_coloured(compared), curves, strict=True):
        if reference.error is not None:
            error = (curve + offset) * np.interp(result.ell, reference.ell, reference.error, left=np.nan, right=np.nan)
            bands.append(Band("its ±1σ", curve - error, curve + error, colour))
    return bands


def _bounds(result: Result) -> tuple[Array, Array]:
    low, high = ("lowest", "highest") if result.cross else ("b2_sm", "b2_ms")
    return result.rivals[low], result.rivals[high]


def power_panel(result: Result, compared: tuple[Reference, ...]) -> Panel:
    columns = result.columns
    lines = [Line(name, columns[f"b2_{name}"], colour, True) for name, colour in _other_methods(result)]
    if result.cross:
        lines = [Line("product of the two", result.cross["product"], "second", True)]
        lines += [Line("−cross", -columns["b2_eff"], "third")] * bool(columns["b2_eff"].min() < -1e-4)
    if result.includes_pixel:
        lines.append(Line("× Π²_{ℓ}", columns["window2"], "faint"))
    lines += [Line(r.name, _theirs(result, r), colour, True) for r, colour in _coloured(compared) if r.holds != "pixel"]
    main = Line(f"cross, {result.method}" if result.cross else result.method, columns["b2_eff"], "main")
    errors = _our_error(result, main.y) + _their_errors(result, compared, [_theirs(result, r) for r in compared])
    title = "B²_{ℓ}" + f", before it is made 1 at ℓ = {result.normalised_at}" * bool(result.normalised_at)
    return Panel(title, [main, *lines], ("bounds", *_bounds(result)), errors)


def ratio_panel(result: Result, compared: tuple[Reference, ...]) -> Panel:
    """Against the midpoint; or, once there is something to compare with, against that."""
    if compared:
        lines = [
            Line(r.name, _percent_over(_ours(result, r), _theirs(result, r), result), colour)
            for r, colour in _coloured(compared)
        ]
        band = None
        if len(compared) == 1 and compared[0].holds == "beam":
            theirs = _theirs(result, compared[0])
            low, high = (_percent_over(edge, theirs, result) for edge in _bounds(result))
            band = "our bounds", low, high
        theirs_about_zero = _their_errors(result, compared, [0 * line.y for line in lines], 100)
        title = "Ours over the reference − 1 (%)" + f", matched at ℓ = {result.normalised_at}" * bool(
            result.normalised_at
        )
        return Panel(title, lines, band, _our_error(result, lines[0].y, 100) + theirs_about_zero)
    if result.cross:
        cross, low, high = (
            _percent_over(curve, result.cross["product"], result)
            for curve in (result.columns["b2_eff"], *_bounds(result))
        )
        return Panel(
            "The cross over the product − 1 (%)",
            [Line(result.method, cross, "main")],
            ("bounds", low, high),
            _our_error(result, cross, 100),
        )
    columns, middle = result.columns, result.columns["b2_mid"]
    over = {name: _percent_over(columns[name], middle, result) for name in columns if name.startswith("b2_")}
    lines = [Line(result.method, over["b2_eff"], "main")]
    lines += [Line(name, over[f"b2_{name}"], colour, True) for name, colour in _other_methods(result)]
    if np.any((over["b2_apart"] - over["b2_ms"])[result.useful] > 100 * result.tolerance):
        lines.append(Line("apart", over["b2_apart"], "faint", True))
    return Panel(
        "Over the midpoint − 1 (%)",
        lines,
        ("bounds", over["b2_sm"], over["b2_ms"]),
        _our_error(result, over["b2_eff"], 100),
    )


@stage
def _ticked(beams: tuple[BeamInput, ...]) -> list[int]:
    return [at for at, beam in enumerate(beams) if beam.enabled]


@stage
def _envelope(stack: SampledBeams, ticked: list[int]) -> Array:
    return _extremes(stack.ioa[ticked])


def _extremes(curves: Array) -> Array:
    return np.array([curves.min(axis=0), curves.max(axis=0)])


def asymmetry_panel(evaluation: Evaluation, selected: int | None) -> Panel:
    """With many detectors: their envelope, and the one selected."""
    result, beams = evaluation.result, evaluation.study.beams
    ticked, band = _ticked(beams), None
    if len(ticked) > MOST_CURVES:
        edges = _envelope(evaluation.stack, ticked) if evaluation.stack else _extremes(result.detector_ioa[ticked])
        band = "all detectors", edges[0, : len(result.ell)], edges[1, : len(result.ell)]
        ticked = [] if selected is None else [selected]
    lines = [
        Line("W_{ℓ}", result.columns["ioca"], "main"),
        Line("ϖ_{ℓ} average", result.columns["ioa"], "second", True),
    ]
    lines += [Line(beams[at].name, result.detector_ioa[at], detector_colour(at)) for at in ticked]
    if "sigma_pairs" in result.columns:
        lines.append(Line("σ_{ℓ}", result.columns["sigma_pairs"], "faint"))
    return Panel("Asymmetry", lines, band)


def pixel_panel(result: Result, compared: tuple[Reference, ...]) -> Panel:
    label = result.pixel.describe() if result.pixel and result.includes_pixel else "not included"
    lines = [Line(r.name, _theirs(result, r), colour, True) for r, colour in _coloured(compared) if r.holds == "pixel"]
    return Panel("Π²_{ℓ}", [Line(label, result.columns["pixel2"], "main"), *lines])


def size_panel(result: Result) -> Panel:
    plus, minus = (
        np.where(result.columns["b2_eff"] > 1e-6, 100 * result.columns[f"dcl_{s}"], np.nan) for s in ("plus", "minus")
    )
    gaussian = 100 * gaussian_size_error(result.ell, result.sigma, result.epsilon)
    lines = [Line("+ε", plus, "main"), Line("−ε", minus, "second")]
    return Panel(
        "ΔC_{ℓ}/C_{ℓ} (%)", [*lines, Line("−2εσ²ℓ²", np.where(gaussian > -100, gaussian, np.nan), "faint", True)]
    )


def budget_panel(result: Result) -> Panel:
    """Each source's 1σ error of C_ℓ, so that the one that rules at each ℓ shows."""
    budget, sound = result.budget, np.where(result.columns["b2_ms"] > 1e-6, 100, np.nan)
    lines = [Line("total", sound * result.relative(budget.total(len(result.ell))), "main")]
    for at, (name, error) in enumerate(budget.sources.items()):
        lines.append(Line(name.removeprefix("the "), sound * result.relative(error), detector_colour(at), True))
    return Panel("Error budget of C_{ℓ} (%)", lines)


class Shown(NamedTuple):
    """A panel and its axis. Past `last` its curves run wild, and the axis is not scaled to them."""

    panel: Panel
    log_y: bool = False
    y_span: tuple[float, float] | None = None
    last: float = math.inf


def window_panels(
    evaluation: Evaluation, compared: tuple[Reference, ...], selected: int | None, log_power: bool
) -> dict[str, Shown]:
    """By topic."""
    result = evaluation.result
    # A limit of trust at the very start would leave nothing to scale to.
    trusted = result.trusted if result.trusted and result.trusted > result.lmax / 5 else math.inf
    last = min(trusted, result.ell[result.useful].max(initial=0))
    errors = evaluation.study.errors
    return {
        "window": Shown(power_panel(result, compared), log_power, (1e-4, 1) if log_power else None),
        "ratio": Shown(ratio_panel(result, compared), last=last),
        "asymmetry": Shown(asymmetry_panel(evaluation, selected)),
        "pixel window": Shown(pixel_panel(result, compared), y_span=(0, 1)),
        "size error": Shown(budget_panel(result), True, (3e-3, 30)) if errors else Shown(size_panel(result), last=last),
    }


def y_span(panel: Panel, x: Array, first: float, last: float, *, whole: bool, log: bool) -> tuple[float, float]:
    """What holds the curves between two x. For the `whole` of them it holds 0 too, and ends at round numbers."""
    within = slice(max(int(np.searchsorted(x, first)) - 1, 0), int(np.searchsorted(x, last)) + 1)
    curves = [line.y for line in panel.lines] + [edge for band in panel.bands if band.label for edge in band[1:3]]
    values = np.concatenate([np.zeros(int(whole)), *(y[within] for y in curves)])
    values = values[values > 1e-12] if log else values
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if whole and not log:
        low, high = -round_up(-low), round_up(high)
    if high - low > 1e-14:
        return float(low), float(high)
    middle = float(low) if np.isfinite(low) else float(log)
    return (middle / 2, 2 * middle) if log else (middle - 1, middle + 1)


@stage
def _series(detectors: Detectors, weight_fractions: WeightFractions) -> tuple[float, Array]:
    """The view's radius, and each group's weighted sum of angular series."""
    measured = [response.measured for response in detectors.responses]
    radii = np.array([pictures.view_radius(beam) for beam in measured])
    # A picture cannot show what more beams than this would add.
    stride = len(set(measured)) // _MOST_DRAWN + 1
    measured = [measured[at - at % stride] for at in range(len(measured))]
    # Unticking a detector narrows the view only if it was much the widest, since that redraws them all.
    used = radii[weight_fractions.zeta > 0].max()
    # Two digits keep the view still, and the series valid, while one beam is being corrected.
    radius = float(f"{used if used < 0.6 * radii.max() else radii.max():.1e}")
    jobs, names = [(beam, radius) for beam in measured], [beam.beam.name for beam in measured]
    series, turns = (
        for_each("Drawing the beams", pictures.angular_series, jobs, names),
        [r.turn for r in detectors.responses],
    )
    turned = {
        (id(terms), turn): terms * np.exp(-1j * turn * np.arange(len(terms)))[:, None] if turn else terms
        for terms, turn in {
            (id(terms), turn): (terms, turn) for terms, turn in zip(series, turns, strict=True)
        }.values()
    }
    return radius, weight_fractions.grouped(
        [turned[id(terms), turn] for terms, turn in zip(series, turns, strict=True)]
    )


@stage
def detector_picture(measured: MeasuredBeam, name: str, radius: float) -> Picture:
    return Picture(name, pictures.centred(measured, radius, pictures.SIZE), radius)


@stage
def _average_picture(detectors: Detectors, weight_fractions: WeightFractions, orientations: Orientations) -> Picture:
    radius, grouped = _series(detectors, weight_fractions)
    turned = bounds.average_beam(grouped, orientations.moments(grouped.shape[1]))
    return Picture("Average beam", pictures.from_series(turned), radius)


def average_picture(evaluation: Evaluation) -> Picture:
    """The weighted mean of the detectors' maps, as the scan turns them."""
    survey = evaluation.plan.survey
    return _average_picture(survey.detectors, survey.weight_fractions, survey.orientations)
