"""The stages that depend on the scan logs: their summary, and each detector's share of it."""

from dataclasses import dataclass

import numpy as np

from ..core import limits
from ..core.arrays import Array
from ..core.errors import InputError, listing
from ..core.units import percent
from ..formalism import bounds
from ..formalism.local import POLAR_CELLS, Neighbours, neighbour_products
from ..formalism.mixture import Shares
from ..formats import files
from ..scan.pixel import parse_pixel
from ..scan.reduce import reduce_scans, shared_recipe
from ..scan.samples import SHARED, Source
from ..scan.schedule import SCHEDULE_CELL
from ..scan.summary import Recipe, ScanSummary
from ..study.inputs import load_scan
from ..study.record import UNIFORM, BeamInput, Study, is_file
from .cache import Pending, Run
from .detectors import Detectors, half_fwhm, orders_for_cells

JOINT_ORDERS = 33


@dataclass(frozen=True, eq=False)
class Opened:
    scans: tuple[Source | ScanSummary, ...]
    notes: tuple[str, ...]

    @property
    def has_schedule(self) -> bool:
        return any(getattr(scan, "is_schedule", False) for scan in self.scans)


def opened_scans(run: Run, study: Study) -> Opened:
    def make() -> Opened:
        scans = tuple(load_scan(entry, needs_orientation=study.angles is None) for entry in study.scans)
        changed = [
            s.source for s in study.scans if s.sha256 and is_file(s.source) and s.sha256 != files.checksum(s.source)
        ]
        return Opened(
            scans, tuple(f"{path} has changed since the study was saved: its checksum differs." for path in changed)
        )

    stamps = tuple(files.stamp(scan.source) for scan in study.scans if is_file(scan.source))
    opened = run.slow("open scans", (study.scans, stamps), make)
    if study.angles is None:
        # A log that was opened only for its positions must be asked for its orientations after all.
        for entry, scan in zip(study.scans, opened.scans, strict=True):
            if getattr(scan, "method", "") == "fixed" and entry.options.orientation != "fixed":
                run.slow("orientations", (entry,), lambda entry=entry: load_scan(entry))  # type: ignore[misc]
    return opened


def _truncation(opened: Opened, left: Array, orders: int, remedy: str = "") -> list[str]:
    share = float(left[min(orders, len(left) - 1)])
    if share <= 1e-4 or not any(scan.frame for scan in opened.scans):
        return []
    return [
        f"up to {percent(share)} of the power is in orders past {orders - 1}, which the local "
        f"window averages over the whole map.{remedy}"
    ]


def _recipe(run: Run, study: Study, opened: Opened, found: Detectors, pictures: bool) -> tuple[Recipe, list[str]]:
    pixel = parse_pixel(study.pixel)
    orders, left = run.slow("orders", (found,), lambda: orders_for_cells(found))
    if ready := shared_recipe(opened.scans, [scan.source for scan in study.scans]):
        cell, notes = parse_pixel(study.cell or "none"), []
        if ready.cell:
            notes += _truncation(opened, left, ready.orders, " Reduce the logs again with a larger --mmax.")
        if (pixel and pixel != ready.pixel) or (cell and cell != ready.cell):
            notes.append(
                f"the scan summary was made for {ready.describe()}, not for {cell or pixel}, and "
                "the local window uses its cells. Reduce the logs again to change that."
            )
        return ready, notes
    notes = _truncation(opened, left, orders)
    fallback = parse_pixel(run.quick("half fwhm", (found,), lambda: half_fwhm(found)))
    cell = parse_pixel(study.cell or "none") or (SCHEDULE_CELL if opened.has_schedule else pixel or fallback)
    offset_orders = (
        min(orders, JOINT_ORDERS) if study.method == "joint" else int(pictures or study.pixel_window == "hits")
    )
    if opened.has_schedule or not (pixel and offset_orders):
        return Recipe(cell, orders), notes
    return Recipe(cell, orders, pixel, offset_orders), notes


def summary_of(run: Run, study: Study, found: Detectors, pictures: bool) -> tuple[ScanSummary, list[str]]:
    opened = opened_scans(run, study)
    recipe, notes = _recipe(run, study, opened, found, pictures)
    try:
        summary = run.slow("summary", (opened, recipe), lambda: reduce_scans(opened.scans, recipe))
    except Pending:
        summary = run.latest("summary", lambda key: key[0] is opened)
    return summary, [*opened.notes, *summary.notes, *notes]


def _zeta(beams: tuple[BeamInput, ...], logged: Array) -> Array:
    enabled = np.array([beam.enabled for beam in beams])
    given = [beam.given_weight for beam in beams]
    if any(weight is not None for weight in given):
        if lacking := [beam.name for beam, weight in zip(beams, given, strict=True) if weight is None and beam.enabled]:
            raise InputError(
                f"{listing(lacking)} has no weight, while other detectors do. Give every one a weight, or none."
            )
        if len({(b.weight is None, b.net is None, b.time is None) for b in beams if b.enabled and b.given_weight}) > 1:
            raise InputError(
                "the detectors' weights are of different kinds. Give them all weights, or all NETs and times."
            )
        logged = np.array([weight or 0.0 for weight in given])
    zeta = logged * enabled
    if not zeta.sum() > 0:
        raise InputError("no detector has any weight. Tick at least one, and give it a positive weight.")
    return zeta / zeta.sum()


def shares_of(beams: tuple[BeamInput, ...], summary: ScanSummary | None) -> tuple[Shares, list[str]]:
    """Match the log's detector names to the beams, whatever their case."""
    if summary is None:
        zeta = _zeta(beams, np.ones(len(beams)))
        return Shares(zeta, zeta, (SHARED,), ((0,),) * len(beams)), []
    groups = tuple(summary.totals)
    by_name: dict[str, list[int]] = {}
    for at, name in enumerate(groups):
        by_name.setdefault(name.casefold(), []).append(at)
    membership = tuple(
        (
            *(by_name.get(beam.name.casefold()) or by_name.get((beam.hdu or beam.name).casefold(), [])),
            *by_name.get(SHARED, []),
        )
        for beam in beams
    )
    if absent := [
        beam.name
        for beam, own in zip(beams, membership, strict=True)
        if beam.enabled and not own and beam.given_weight != 0
    ]:
        raise InputError(
            f"the log has no samples for {listing(absent)}; its detectors are {listing(groups)}. Name each beam's file "
            "or HDU after its detector, or give every beam the whole log with --column detector=none."
        )
    weights = [total.weight for total in summary.totals.values()]
    logged = np.array([sum(weights[group] for group in own) for own in membership], float)
    zeta = _zeta(beams, logged)
    used = {group for own in membership for group in own}
    unused = [name for at, name in enumerate(groups) if at not in used]
    notes = [f"the log's rows for {listing(unused)} match no beam, and are not used."] if unused else []
    return Shares(zeta, np.divide(zeta, logged, out=np.zeros_like(zeta), where=logged > 0), groups, membership), notes


def orientation_moments(study: Study, summary: ScanSummary | None, orders: int) -> Array:
    """Σ w e^(−imβ) as [group, m]. With no orientations, every β is 0."""
    if isinstance(study.angles, tuple):
        weights = np.array(study.angle_weights or [1.0] * len(study.angles))
        return bounds.hand_moments(np.radians(study.angles), weights, orders)[None]
    if study.angles == UNIFORM:
        return np.eye(1, orders, dtype=complex)
    if summary is None:
        return np.ones((1, orders), complex)
    moments = np.array([total.moments[:orders] for total in summary.totals.values()])
    return np.pad(moments, ((0, 0), (0, orders - moments.shape[1])))


def neighbours_of(run: Run, summary: ScanSummary) -> tuple[Neighbours | None, list[str]]:
    """The products for the local window, or the reason why there are none."""
    if summary.frame is None:
        return None, []
    instead = "so there is no local window, and the average stands in"
    if summary.recipe.cell is None:
        return None, [f"the scan summary was made with no pixel or cell, {instead}."]
    if len(summary.totals) > limits.LOCAL_DETECTORS:
        return None, [f"more than {limits.LOCAL_DETECTORS} detectors have samples of their own, {instead}."]
    try:
        found = run.slow("neighbours", (summary,), lambda: neighbour_products(summary, list(summary.totals)))
    except Pending:
        found = run.latest("neighbours", lambda key: list(key[0].totals) == list(summary.totals))
    if found.paired < 0.5:
        cell = summary.recipe.cell.describe()
        return None, [
            f"the log is too sparse to have neighbours among {cell} cells, {instead}. A larger --cell would give one."
        ]
    notes = []
    if summary.level:
        notes.append(
            f"the map is large, so the local window comes from an even sample of 1 in {2**summary.level} of its tiles."
        )
    if found.polar > 0.03:
        notes.append(
            f"{percent(found.polar)} of the weight lies within {POLAR_CELLS} cells of a pole, where north turns from "
            "cell to cell and the local window comes out low. Give the log in a frame whose pole is elsewhere."
        )
    return found, notes
