"""The stages that depend on the beams alone: reading, measuring and transforming them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..beam import ring
from ..beam.measured import MeasuredBeam, measure
from ..beam.response import Response, sampling_limit, transform
from ..core import limits, progress, units
from ..core.arrays import Array
from ..core.errors import InputError, about, listing
from ..core.multipoles import multipole
from ..scan.pixel import parse_pixel
from ..study.inputs import load_beams
from ..study.record import BeamInput, Study, is_file
from .cache import Run

T = TypeVar("T")
_ORDER_STEPS = (17, 33, 65, 129)


@dataclass(frozen=True, eq=False)
class Detectors:
    """`reach` is the last ℓ that may be asked of them: past ℓ_max, for the size error."""

    responses: tuple[Response, ...]
    lmax: int
    reach: int


def _for_each(label: str, beams: Sequence[BeamInput], work: Callable[[int], T]) -> Callable[[list[int]], list[T]]:
    def make(missing: list[int]) -> list[T]:
        made = []
        for at in progress.tracked(label, missing):
            with about(beams[at].source if is_file(beams[at].source) else beams[at].name):
                made.append(work(at))
        return made

    return make


def measured_beams(run: Run, beams: tuple[BeamInput, ...]) -> tuple[MeasuredBeam, ...]:
    def make() -> tuple[MeasuredBeam, ...]:
        keys = [(beam.source, beam.hdu, beam.options, beam.sha256) for beam in beams]
        read = run.each("read", keys, lambda missing: load_beams([beams[at] for at in missing]))
        wanted = [(beam, entry.corrections.on_the_map()) for beam, entry in zip(read, beams, strict=True)]
        return run.each("measure", wanted, _for_each("Fitting the beams", beams, lambda at: measure(*wanted[at])))

    return run.quick("measured", (beams,), make)


def default_lmax(measured: Sequence[MeasuredBeam]) -> int:
    """Where the narrowest beam's fit has B² = 1e-4, rounded up, and within what the inputs resolve."""
    ell = max(min(3.04 / m.fit.sigmas[1], float(multipole(sampling_limit(m))) + 1e-6) for m in measured)
    digit = 10 ** max(int(math.log10(max(ell, 1))) - 1, 0)
    resolved = max(float(multipole(sampling_limit(m))) for m in measured) + 1e-6
    return int(max(min(math.ceil(ell / digit) * digit, resolved, limits.LMAX), 10))


def detectors(run: Run, study: Study, *, live: bool = False) -> Detectors:
    """`live` transforms further than is needed now, so that ε and ℓ_max can be dragged with no new transform."""
    beams = study.beams
    if not beams:
        raise InputError("there is no beam. Give a beam file, or a model such as gauss:10arcmin.")
    measured = measured_beams(run, beams)
    pixel = parse_pixel(study.pixel)
    lmax = study.lmax or max(
        run.quick("lmax", (measured,), lambda: default_lmax(measured)), 3 * pixel.nside - 1 if pixel else 0
    )
    margin = lmax // 50 if live else 0
    reach = int(lmax * (1 + (max(study.epsilon, 0.2) if live else study.epsilon))) + margin + 16

    def make() -> Detectors:
        kmax = 2 ** (math.ceil(2 * math.log2(reach + 1)) / 2) if live and reach < 30_000 else float(reach + 1)
        keys = [(beam, kmax) for beam in measured]
        harmonics = run.each(
            "transform", keys, _for_each("Transforming the beams", beams, lambda at: transform(*keys[at]))
        )
        speeds = [study.speed() if beam.corrections.time_constant else None for beam in beams]
        parts = [(m, h, b.corrections, kmax, v) for m, h, b, v in zip(measured, harmonics, beams, speeds, strict=True)]
        responses = run.each(
            "response", parts, _for_each("Checking the beams", beams, lambda at: _checked(Response(*parts[at])))
        )
        return run.quick("same detectors", (responses, lmax, reach), lambda: Detectors(responses, lmax, reach))

    return run.quick("detectors", (beams, lmax, reach, study.scan_speed), make)


def _checked(response: Response) -> Response:
    """With its limit of trust found now, in the background, and not when it is first shown."""
    _ = response.trust
    return response


def orders_for_cells(found: Detectors) -> tuple[int, Array]:
    """How many moments each cell needs; and for each n, the largest share of the power in orders n and over."""
    k = np.linspace(0, found.lmax, 48)
    needed, left = 1, np.zeros(limits.CELL_ORDERS + 1)
    for response in progress.tracked("Sampling the beams", found.responses):
        b = response(np.minimum(k, max(response.trust[0], 1)))
        needed = max(needed, ring.orders_needed(b, 2e-6, 1e-3))
        tails = np.cumsum(ring.power_by_order(b)[::-1], axis=0)[::-1][: len(left)]
        left[: len(tails)] = np.maximum(left[: len(tails)], (tails / np.maximum(ring.power(b), 1e-3)).max(axis=1))
    return next((orders for orders in _ORDER_STEPS if orders >= needed), _ORDER_STEPS[-1]), left


def half_fwhm(found: Detectors) -> str:
    return units.write_angle(min(float(np.median([r.measured.fit.fwhm for r in found.responses])) / 2, 0.5))


def beam_notes(beams: tuple[BeamInput, ...], found: Detectors) -> tuple[str, ...]:
    """Each warning once, with the detectors to which it applies."""
    owners: dict[str, list[str]] = {}
    for beam, response in zip(beams, found.responses, strict=True):
        notes = response.notes(found.lmax) if beam.enabled else []
        if beam.enabled and beam.sha256 and beam.sha256 != response.measured.beam.sha256:
            notes.append(f"{beam.source} has changed since the study was saved: its checksum differs.")
        for note in notes:
            owners.setdefault(note, []).append(beam.name)
    kinds: dict[str, list[str]] = {}
    for note in owners:
        kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", note), []).append(note)
    notes = []
    for first, *rest in kinds.values():
        if len(rest) < 8:
            notes += [f"{listing(owners[note], 4)}: {note}" for note in (first, *rest)]
        else:
            others = listing([name for note in rest for name in owners[note]], 4)
            notes.append(f"{listing(owners[first], 4)}: {first} Likewise {others}, with their own figures.")
    return (*notes[:40], *([f"{len(notes) - 40} more warnings about beams are not shown."] if len(notes) > 40 else []))
