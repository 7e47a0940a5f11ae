"""A study's window put to the test on a simulated observation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.multipoles import multipole, wavenumber
from ...core.notes import Note
from ...core.settings import value_of
from ...core.units import show_angle
from ...formalism import basis
from ...formalism.local import PairSums, WeightedMap, pair_within
from ...formalism.mixture import sample_beams
from ...formalism.orientations import UNIFORM
from ...formalism.tophat import tophat_window
from ...formats.spectrum import read_spectrum
from ...scan.cell_map import CellLayout, CellMoments, cells_of
from ...scan.moments import ORIENTATION_BINS
from ...scan.pixel import Pixel
from ...scan.samples import Samples
from ...scan.summary import ScanSummary, SummaryRecipe, summarise
from ...simulation import patch as patches
from ...simulation.experiment import (
    LARGEST_PATCH,
    SMALLEST_PATCH,
    Curve,
    Experiment,
    Outcome,
    band_edges,
    run_experiment,
)
from ...simulation.leakage import Leakage
from ...simulation.mapmaker import noise_shape
from ...simulation.patch import Patch
from ...simulation.sky import Spectrum, smooth_spectrum
from ...study import options
from ...study.record import Study
from ..cache import Run, running
from ..evaluate import evaluate
from ..inputs.scans import opened_scans
from ..result import USEFUL_POWER, Result
from ..window.channel import Channel
from ..window.neighbours import cell_weights, weighting_of
from .leakage import verify_leakage

_MOST_STREAMS = 64


@dataclass(frozen=True)
class VerifySettings:
    patch: int = 48
    skies: int = 200
    seed: int = 0
    noise: float | None = None
    spectrum: str | None = None
    exact: bool = False

    def __post_init__(self) -> None:
        if not SMALLEST_PATCH <= self.patch <= LARGEST_PATCH:
            raise InputError(
                f"a patch of {self.patch}×{self.patch} pixels is out of range: dense algebra fits at most "
                f"{LARGEST_PATCH}×{LARGEST_PATCH} in 3 GB. Give --patch from {SMALLEST_PATCH} to {LARGEST_PATCH}.",
                "patch",
            )
        if not 4 <= self.skies <= 5000 or self.seed < 0 or not (self.noise is None or 1e-3 <= self.noise <= 1e6):
            raise InputError(
                "--skies must be from 4 to 5000, --seed not negative, and --noise from 0.001 to 1e6 µK.",
                "skies",
                "seed",
                "noise",
            )


@dataclass(frozen=True, eq=False)
class Verified:
    study: Study
    settings: VerifySettings
    method: str
    outcome: Outcome
    notes: tuple[Note, ...]
    leakage: Leakage | None = None

    def verdict(self) -> str:
        return " ".join([self.outcome.verdict(), *([self.leakage.verdict()] if self.leakage else [])])


def settings_from(values: Mapping[str, Any]) -> VerifySettings:
    converters: dict[str, Any] = dict.fromkeys(("patch", "skies", "seed"), options.whole)
    converters |= {"noise": options.number, "spectrum": options.text, "exact": options.flag}
    return VerifySettings(
        **{key: convert(values[key], key) for key, convert in converters.items() if values.get(key) is not None}
    )


def _spectrum(path: str | None, needed: float) -> tuple[Spectrum, float]:
    """The spectrum, and the last ℓ at which it has power."""
    if path is None:
        return smooth_spectrum, needed
    spectra = read_spectrum(Path(path))
    ell, power = spectra.ell, spectra.power["tt"]
    return lambda at: np.interp(at, ell, power * ell**2, right=0) / np.maximum(at, 2) ** 2, float(ell[power > 0][-1])


def _given_passes(plan: Channel) -> tuple[list[tuple[int, float, float]], str]:
    study, summary = plan.study, plan.summary
    if given := plan.survey.orientations.by_hand():
        beta, weight = given
        if len(beta) > 36:
            return patches.binned_passes(np.zeros(len(beta), int), beta, weight), "the angles given"
        return [(0, b, w) for b, w in zip(beta, weight, strict=True) if w], "the angles given"
    if study.angles == UNIFORM:
        return [(0, 2 * np.pi * at / 35, 1.0) for at in range(35)], "35 evenly spaced angles"
    if summary is None:
        return [(0, 0.0, 1.0)], "a single angle, since none is given"
    weight = np.array(
        [scale * summary.totals[name].rose for name, scale in plan.weight_fractions.group_scales().items()]
    )
    group, bins = np.indices(weight.shape).reshape(2, -1)
    return patches.binned_passes(group, bins * 2 * np.pi / ORIENTATION_BINS, weight.ravel()), "the whole log's angles"


def _heart(plan: Channel, summary: ScanSummary, width: float) -> tuple[float, float] | None:
    """The part of the map that counts most in its spectrum."""
    if not (summary.recipe.cell and any(len(part.index) for part in summary.cells.values())):
        return None
    layout = CellLayout(summary, cells_of([summary]))
    hits = CellMoments(summary, layout).hits(plan.weight_fractions.of_groups)
    weight = cell_weights(layout, hits, weighting_of(plan.study), summary.system)
    return patches.best_centre(*layout.centres, weight, layout.frame, width) if weight.any() else None


def _own_scan(plan: Channel, result: Result, patch: Patch) -> tuple[Curve, Curve]:
    """The local window of the patch's samples over the whole map's best curve: weighted by hits, and evenly."""
    ell = np.unique(np.linspace(0, result.ell[-1], 200).astype(int))
    k, scales = wavenumber(ell), plan.weight_fractions.of_groups
    grouped = plan.weight_fractions.grouped(sample_beams(plan.detectors.responses, k).harmonics)
    names = tuple(f"{group:05}" for group in range(len(scales)))
    samples = Samples(patch.beta, patch.weight, patch.x, patch.y, patch.group, names)
    summary = summarise(samples, "flat", SummaryRecipe(Pixel("square", patch.step), grouped.shape[1]))
    # The patch's weights already hold each group's scale.
    present = [int(name) for name in summary.totals]
    beams, even = grouped[present] / scales[present, None, None], np.ones(len(present))
    layout = CellLayout(summary, cells_of([summary]))
    moments = CellMoments(summary, layout)
    hits, basis_beams = moments.hits(even), basis.identity(len(present), moments.m_count)
    paired = pair_within([WeightedMap(moments, even, basis_beams, weight) for weight in (hits, np.sign(hits))])
    whole = result.columns.get("b2_local", result.columns["b2_average"])[ell]

    def ratio(products: PairSums) -> Curve:
        local_power = np.maximum(products.of(beams, beams), 0) / products.total(even, even)
        return lambda at: np.interp(at, k, np.where(whole > 1e-9, local_power / np.maximum(whole, 1e-9), 1))

    return ratio(paired.pairs), ratio(paired.other or paired.pairs)


def _patch(run: Run, plan: Channel, size: int, step: float) -> Patch:
    study, summary = plan.study, plan.summary
    passes, origin = _given_passes(plan)
    if summary and summary.frame and study.angles is None:
        with running(run):
            opened = opened_scans(study)
        sources = [scan for scan in opened.scans if not isinstance(scan, ScanSummary)]
        centre = _heart(plan, summary, size * step / 2)
        if centre and len(sources) == len(opened.scans):
            groups = {
                name: (at, scale) for at, (name, scale) in enumerate(plan.weight_fractions.group_scales().items())
            }
            cut = patches.scan_patch(sources, summary.frame, centre, groups, size, step)
            if cut.count >= size**2 / 4 and not opened.has_schedule:
                return cut
            if len(cut.x):
                passes = patches.binned_passes(cut.group, cut.beta, cut.weight)
                origin = f"the angles in {patches.place(centre)}, whose own samples are too sparse to map"
    if len(passes) * size**2 > 4 * patches.MOST_SAMPLES:
        fits = int(np.sqrt(4 * patches.MOST_SAMPLES / len(passes)))
        raise InputError(
            f"{len(passes)} rasters of this patch are too many samples. Give --patch {fits}, or fewer detectors.",
            "patch",
        )
    return patches.grid_patch(
        size, step, passes, spread=plan.pixel_window.pixel is not None, description=f"a grid made from {origin}"
    )


def _crews(plan: Channel) -> list[list[tuple[Any, float]]]:
    detector_groups: list[list[tuple[Any, float]]] = [[] for _ in plan.weight_fractions.groups]
    for response, scale, groups in zip(
        plan.detectors.responses, plan.weight_fractions.scales, plan.weight_fractions.membership, strict=True
    ):
        for group in groups if scale else ():
            detector_groups[group].append((response, float(scale)))
    if sum(map(bool, detector_groups)) > _MOST_STREAMS:
        raise InputError(
            f"at most {_MOST_STREAMS} detectors with samples of their own can be simulated. Untick the rest."
        )
    return detector_groups


def _step(plan: Channel) -> float:
    """The map's pixel, unless that is so fine that a patch would hold only a few beams."""
    fwhm = float(plan.weight_fractions.zeta @ [response.measured.fit.fwhm for response in plan.detectors.responses])
    pixel = plan.pixel_window.pixel
    return pixel.size if pixel and pixel.size > fwhm / 4 else fwhm / 2


def _colour(study: Study, patch: Patch) -> Array | None:
    knee, cutoff = value_of(study.f_knee), value_of(study.f_cutoff)
    if not (knee or cutoff):
        return None
    if not (speed := value_of(study.scan_speed)):
        raise InputError("coloured noise needs the scan speed. Give --scan-speed, as in 1deg/s.", "scan_speed")
    return noise_shape(patch, speed, knee, cutoff)


def prepare(study: Study, settings: VerifySettings, run: Run) -> tuple[Experiment, str, tuple[Note, ...]]:
    """The experiment, the method of the window that it tests, and the study's warnings."""
    uncrossed = [Note("cross not verified", "this tests the study's own map, and not its cross.", size=0)] * bool(
        study.cross
    )
    study = replace(study, cross=None)
    evaluation = evaluate(study, run)
    step = _step(evaluation.plan)
    kmax = 2 * np.pi / step
    wider = evaluate(replace(study, lmax=int(kmax) + 1), run)
    result, plan = wider.result, wider.plan
    patch = _patch(run, plan, settings.patch, step)
    k, columns = wavenumber(result.ell), result.columns
    window = columns["window2"]
    if np.abs(patch.offsets()).max() < 1e-6 * step and result.pixel_source in ("off", "tophat"):
        window = columns["b2_eff"]
    elif result.pixel != Pixel("square", step) or not result.includes_pixel:
        window = columns["b2_eff"] * tophat_window(Pixel("square", step), k)
    spectrum, last = _spectrum(settings.spectrum, kmax)
    ltop = min(np.pi / step, evaluation.result.lmax, last, result.ell[columns["b2_ms"] > USEFUL_POWER][-1])
    knee = min(result.ell[columns["b2_ms"] > 0.1][-1], 0.7 * ltop)
    noise = settings.noise or float(np.sqrt(spectrum(np.array(knee)) * result.at("b2_ms", knee))) / step
    if not noise > 0:
        raise InputError(
            f"{settings.spectrum}: the spectrum has no power at ℓ = {knee:.0f}. Give --noise, or another spectrum.",
            "noise",
        )
    description = (
        f"The patch is {patch.description}: {patch.count:,} square pixels of {show_angle(step)}, "
        f"with {noise:.3g} µK of noise in each."
    )
    experiment = Experiment(
        patch=replace(patch, description=description),
        detector_groups=_crews(plan),
        b2=lambda at: np.interp(multipole(at), result.ell, columns["b2_eff"]),
        window2=lambda at: np.interp(multipole(at), result.ell, window),
        spectrum=spectrum,
        ltop=float(ltop),
        kmax=float(min(kmax, max(k[columns["b2_ms"] > 1e-6][-1], 1.2 * ltop))),
        noise=noise,
        noise_shape=_colour(study, patch),
        own_scan=_own_scan(plan, result, patch),
        tolerance=study.tolerance,
        # The joint window is about how orientations go with places in the pixel, which a turn would change.
        turning=not result.how.holds_pixel,
    )
    unit_notes = read_spectrum(Path(settings.spectrum)).notes if settings.spectrum else ()
    return experiment, result.method, (*evaluation.notes, *unit_notes, *uncrossed)


def verify_study(study: Study, settings: VerifySettings, run: Run | None = None) -> Verified:
    run, settings = run or Run(), replace(settings, spectrum=settings.spectrum or study.spectrum)
    experiment, method, notes = prepare(replace(study, polarised=False), settings, run)
    leakage = None
    if study.polarised:
        edges = band_edges(experiment.patch, experiment.ltop)
        wider = evaluate(replace(study, cross=None, lmax=int(np.pi / experiment.patch.step) + 1), run, 100)
        assert wider.polarisation
        leakage = verify_leakage(wider.polarisation, experiment.patch, edges, settings.skies, settings.seed)
        notes = tuple(note for note in notes if note.kind != "not polarised")
    outcome = run_experiment(experiment, settings.skies, settings.seed, exact=settings.exact)
    return Verified(study, settings, method, outcome, notes, leakage)
