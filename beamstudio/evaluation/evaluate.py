"""A study's curves. The window and the command line both come here."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..beam import ring
from ..core import limits, progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import wavenumber
from ..core.units import FWHM_PER_SIGMA
from ..formalism import bounds
from ..formalism.local import Neighbours, local_window
from ..formalism.mixture import Mixture, Shares, Stack, mix, stack
from ..formalism.refinement import at_every_multipole
from ..formalism.result import Result
from ..formalism.size_error import size_error
from ..present import advice
from ..scan.pixel import parse_pixel
from ..scan.summary import ScanSummary
from ..study.record import Study
from . import pixelling, scanning
from .cache import Pending, Run
from .detectors import Detectors, beam_notes, detectors, half_fwhm
from .pixelling import PixelWindow

_VALUES_AT_ONCE = 12_000_000
_MOST_PAIR_MULTIPOLES = 4096


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the curves need, for any ℓ. `shares` go with the orientations, and `log_shares` with the log."""

    study: Study
    detectors: Detectors
    summary: ScanSummary | None
    shares: Shares
    log_shares: Shares
    neighbours: Neighbours | None
    pixel_window: PixelWindow
    notes: tuple[str, ...]

    def moments(self, orders: int) -> Array:
        return scanning.orientation_moments(self.study, self.summary, orders)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`provisional` curves are still waiting for a slow stage. `stack` is kept only for display."""

    plan: Plan
    result: Result
    notes: tuple[str, ...]
    provisional: bool
    stack: Stack | None

    @property
    def study(self) -> Study:
        return self.plan.study


def make_plan(run: Run, study: Study, *, live: bool = False) -> Plan:
    found = detectors(run, study, live=live)
    notes = list(run.quick("beam notes", (study.beams, found), lambda: beam_notes(study.beams, found)))
    summary, neighbours = None, None
    if study.scans:
        summary, more = scanning.summary_of(run, study, found, live)
        notes += more
    elif study.cell and not study.footprint:
        notes.append("--cell has no effect without a scan log.")
    log_shares, more = run.quick("log shares", (study.beams, summary), lambda: scanning.shares_of(study.beams, summary))
    shares, notes = log_shares, notes + more
    if summary and study.angles is not None:
        zeta = log_shares.zeta
        shares = run.quick("shares", (log_shares,), lambda: Shares(zeta, zeta, ("",), ((0,),) * len(zeta)))
        notes.append("the angles given by hand take the place of the log's orientations.")
    elif summary:
        neighbours, more = scanning.neighbours_of(run, summary)
        notes += more
        if neighbours and not shares.of_groups @ neighbours.products[0].real @ shares.of_groups > 0:
            neighbours = None
            notes.append(
                "the chosen detectors' samples have no neighbours, so the average stands in for the local window."
            )
    if study.method == "local" and not (summary and summary.frame and study.angles is None):
        raise InputError(
            "the local window needs a log with orientations and positions, and no angles by hand. "
            "Give --scan, or another --method."
        )
    window = pixelling.pixel_window(run, study, summary, log_shares, found.lmax)
    return Plan(study, found, summary, shares, log_shares, neighbours, window, (*notes, *window.notes))


def _oriented(plan: Plan, mixture: Mixture, k: Array) -> tuple[dict[str, Array], Array]:
    """The curves that depend on the orientations, and the average beam."""
    average = bounds.average_beam(mixture.grouped, plan.moments(mixture.grouped.shape[1]))
    columns = {"b2_average": ring.power(average), "ioa": bounds.asymmetry(average)}
    if plan.neighbours:
        columns["b2_local"] = local_window(mixture.grouped, plan.neighbours.products, plan.shares, average)
    if plan.pixel_window.joint:
        columns["b2_joint"] = plan.pixel_window.joint_window(mixture.grouped, average, k)
    return columns | {name: getattr(mixture, name) for name in ("b2_sm", "b2_ms", "b2_mid", "ioca")}, average


def _blocks(plan: Plan, ell: Array) -> Iterator[tuple[Stack, dict[str, Array], Array]]:
    """The curves in blocks of ℓ, so that many detectors at many ℓ fit in memory."""
    responses = plan.detectors.responses
    # A guess at the number of orders, which only sets the size of the blocks.
    orders = max(len(response(wavenumber(ell[-1:]))) for response in responses[:8]) + 32
    count = 1 + len(ell) * orders * (len(responses) + len(plan.shares.groups) + 2) // _VALUES_AT_ONCE
    for block in progress.tracked("Computing the curves", np.array_split(ell, min(count, len(ell)))):
        k = wavenumber(block)
        sampled = stack(responses, k)
        yield sampled, *_oriented(plan, mix(sampled, plan.shares), k)


def average_harmonics(plan: Plan, ell: Array) -> Array:
    """b̄[m, ℓ]."""
    blocks = [ring.trimmed(average) for _, _, average in _blocks(plan, ell)]
    orders = max(map(len, blocks))
    return np.hstack([np.pad(block, ((0, orders - len(block)), (0, 0))) for block in blocks])


def _every_multipole(plan: Plan, last: int) -> tuple[dict[str, Array], Array, Array]:
    """The study's curves by name, and the detectors' B² and ϖ."""
    count = len(plan.detectors.responses)
    if 2 * last * count > limits.EXPORT_VALUES:
        raise InputError(f"detectors × multipoles is past the limit of {limits.EXPORT_VALUES // 2:.1e}. Lower --lmax.")
    names = [
        "b2_sm",
        "b2_ms",
        "b2_average",
        *["b2_local"] * bool(plan.neighbours),
        *["b2_joint"] * bool(plan.pixel_window.joint),
    ]

    def rows(ell: Array) -> tuple[Array, Array]:
        powers, indices = [], []
        for sampled, columns, _ in _blocks(plan, ell):
            powers.append(np.vstack([sampled.b2, *(columns[name] for name in names)]))
            indices.append(np.vstack([sampled.ioa, columns["ioa"], columns["ioca"]]))
        return np.hstack(powers), np.hstack(indices)

    powers, indices = at_every_multipole(rows, last)
    columns = dict(zip(names, powers[count:], strict=True))
    columns["b2_mid"] = bounds.midpoint(columns["b2_sm"], columns["b2_ms"])
    columns["ioa"], columns["ioca"] = (
        bounds.held(indices[-2], columns["b2_average"]),
        bounds.held(indices[-1], columns["b2_ms"]),
    )
    return columns, powers[:count], bounds.held(indices[:count], powers[:count])


def _pairs(run: Run, plan: Plan, ell: Array, key: tuple[object, ...]) -> Array | None:
    study = plan.study
    if not (study.footprint or study.method == "pairs"):
        return None

    def make() -> Array:
        cell = parse_pixel(study.pixel) or parse_pixel(study.cell or half_fwhm(plan.detectors))
        assert cell
        found = pixelling.footprint_pairs(study, plan.summary, plan.log_shares, cell)
        nodes = ell[ell <= plan.detectors.lmax + 1][:: plan.detectors.lmax // ell[1] // _MOST_PAIR_MULTIPOLES + 1]
        rows = pixelling.pair_ratios(average_harmonics(plan, nodes), wavenumber(nodes), found)
        return np.array([np.interp(ell, nodes, row) for row in rows])

    try:
        return run.slow("pairs", (*key, study.footprint, study.pixel, study.cell), make)
    except Pending:
        run.provisional = True
        return None


def _method(study: Study, columns: dict[str, Array]) -> str:
    if study.method != "auto" and f"b2_{study.method}" in columns:
        return study.method
    if study.method == "auto" and study.angles is None and not study.scans:
        return "mid"
    return "local" if "b2_local" in columns and study.method != "pairs" else "average"


def _finish(plan: Plan, columns: dict[str, Array], method: str, ell: Array, shown: int) -> dict[str, Array]:
    """Add the effective window and its size error, and keep the first `shown` multipoles."""
    pixel2 = plan.pixel_window(wavenumber(ell if method == "joint" else ell[:shown]))
    b2_eff = bounds.held_ratio(columns["b2_joint"], pixel2) if method == "joint" else columns[f"b2_{method}"]
    # The pair average's jitter belongs to the footprint, and does not scale with the beam.
    smooth = columns["b2_average"] if method == "pairs" else b2_eff
    columns = {name: values[:shown] for name, values in (columns | {"b2_eff": b2_eff, "pixel2": pixel2}).items()}
    columns["window2"] = columns["b2_joint"] if method == "joint" else columns["b2_eff"] * columns["pixel2"]
    for name, epsilon in (("dcl_plus", plan.study.epsilon), ("dcl_minus", -plan.study.epsilon)):
        columns[name] = size_error(smooth, int(ell[1]), ell[:shown], epsilon) if epsilon else np.zeros(shown)
    return columns


def _width_and_trust(plan: Plan) -> tuple[float, int | None]:
    responses, zeta = plan.detectors.responses, plan.shares.zeta
    fwhm = np.sqrt(zeta @ [(r.measured.fit.major**2 + r.measured.fit.minor**2) / 2 for r in responses])
    trusted = min(response.trust[0] for response, share in zip(responses, zeta, strict=True) if share)
    return float(fwhm / FWHM_PER_SIGMA), int(trusted + 1e-6) if trusted + 1e-6 < plan.detectors.lmax else None


def evaluate(study: Study, run: Run | None = None, points: int | None = None) -> Evaluation:
    """The curves at every ℓ up to ℓ_max + 1; or, for display, at about `points` of them."""
    run = run or Run()
    plan = make_plan(run, study, live=points is not None)
    found, shares = plan.detectors, plan.shares
    step = max(1, round(found.lmax / points)) if points else 1
    ell = np.arange(0, found.reach + 1, step)
    shown = -(-found.lmax // step) + 1 if points else found.lmax + 2
    key: tuple[object, ...] = (found, shares, study.angles, study.angle_weights, plan.summary, step)
    sampled = None
    if points:
        k = wavenumber(ell)
        kept = sampled = run.slow("stack", (found, step), lambda: stack(found.responses, k))
        mixture = run.quick("mixture", (kept, shares), lambda: mix(kept, shares))
        joint = plan.pixel_window.joint and plan.pixel_window.shift
        columns = run.quick("oriented", (*key, plan.neighbours, joint), lambda: _oriented(plan, mixture, k)[0])
        b2, ioa = kept.b2, kept.ioa
    else:
        columns, b2, ioa = _every_multipole(plan, found.reach)
    if (ratios := _pairs(run, plan, ell, key)) is not None:
        columns = columns | {"b2_pairs": np.maximum(ratios[0], 0) * columns["b2_average"], "sigma_pairs": ratios[1]}
    method = _method(study, columns)
    sigma, trusted = run.quick("width", (found, shares), lambda: _width_and_trust(plan))
    result = Result(
        ell=ell[:shown],
        columns=_finish(plan, columns, method, ell, shown),
        detector_b2=b2[:, :shown],
        detector_ioa=ioa[:, :shown],
        lmax=found.lmax,
        method=method,
        chosen_by_user=method == study.method,
        pixel=plan.pixel_window.pixel,
        pixel_source="joint" if method == "joint" else plan.pixel_window.source,
        epsilon=study.epsilon,
        tolerance=study.tolerance,
        sigma=sigma,
        trusted=trusted,
        noise=study.coloured_noise(),
        bands=study.bands,
    )
    notes = [*plan.notes, *advice.curve_warnings(result)]
    if method in ("average", "pairs") and study.angles is None and not study.scans:
        notes.append("no orientations are given, so every β is taken as 0. Give --scan or --angles.")
    return Evaluation(plan, result, tuple(notes), run.provisional, sampled)
