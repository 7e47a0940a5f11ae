"""A study's window put to the test, and the files that record the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..core.arrays import Array
from ..core.errors import InputError, about
from ..core.multipoles import multipole, wavenumber
from ..core.units import show_angle
from ..formalism.result import USEFUL_POWER
from ..formalism.tophat import tophat_window
from ..formats import files
from ..formats.spectrum import read_spectrum
from ..formats.windows.export import inert, plain_ascii
from ..formats.windows.published import FORMAT
from ..scan.moments import ROSE_BINS
from ..scan.pixel import Pixel
from ..scan.summary import ScanSummary
from ..study import options
from ..study.inputs import with_checksums
from ..study.record import UNIFORM, Study
from ..study.toml_file import to_toml
from ..verify import patch as patches
from ..verify.experiment import LARGEST_PATCH, SMALLEST_PATCH, Experiment, Outcome, run_experiment
from ..verify.mapmaker import noise_shape
from ..verify.patch import Patch
from ..verify.sky import Spectrum, smooth_spectrum
from .cache import Run
from .evaluate import Plan, evaluate
from .scanning import opened_scans

TABLES, FIGURES = ("ecsv", "csv", "fits"), ("png", "svg", "pdf")
_MOST_STREAMS = 64


@dataclass(frozen=True)
class Settings:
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
                f"{LARGEST_PATCH}×{LARGEST_PATCH} in 3 GB. Give --patch from {SMALLEST_PATCH} to {LARGEST_PATCH}."
            )
        if not 4 <= self.skies <= 5000 or self.seed < 0 or not (self.noise is None or 1e-3 <= self.noise <= 1e6):
            raise InputError("--skies must be from 4 to 5000, --seed not negative, and --noise from 0.001 to 1e6 µK.")


@dataclass(frozen=True, eq=False)
class Verified:
    study: Study
    settings: Settings
    method: str
    outcome: Outcome
    notes: tuple[str, ...]


def settings_from(values: Mapping[str, Any]) -> Settings:
    converters: dict[str, Any] = dict.fromkeys(("patch", "skies", "seed"), options.whole)
    converters |= {"noise": options.number, "spectrum": options.text, "exact": options.flag}
    return Settings(
        **{key: convert(values[key], key) for key, convert in converters.items() if values.get(key) is not None}
    )


def _spectrum(path: str | None, needed: float) -> tuple[Spectrum, float]:
    """The spectrum, and the last ℓ at which it has power."""
    if path is None:
        return smooth_spectrum, needed
    ell, power = read_spectrum(Path(path))
    return lambda at: np.interp(at, ell, power * ell**2, right=0) / np.maximum(at, 2) ** 2, float(ell[power > 0][-1])


def _given_passes(plan: Plan) -> tuple[list[tuple[int, float, float]], str]:
    study, summary = plan.study, plan.summary
    if isinstance(study.angles, tuple):
        beta, weight = np.radians(study.angles), np.array(study.angle_weights or [1.0] * len(study.angles))
        if len(beta) > 36:
            return patches.binned_passes(np.zeros(len(beta), int), beta, weight), "the angles given"
        return [(0, b, w) for b, w in zip(beta, weight, strict=True) if w], "the angles given"
    if study.angles == UNIFORM:
        return [(0, 2 * np.pi * at / 35, 1.0) for at in range(35)], "35 evenly spaced angles"
    if summary is None:
        return [(0, 0.0, 1.0)], "a single angle, since none is given"
    weight = np.array([scale * summary.totals[name].rose for name, scale in plan.shares.group_scales().items()])
    group, bins = np.indices(weight.shape).reshape(2, -1)
    return patches.binned_passes(group, bins * 2 * np.pi / ROSE_BINS, weight.ravel()), "the whole log's angles"


def _patch(run: Run, plan: Plan, size: int, step: float) -> Patch:
    study, summary = plan.study, plan.summary
    passes, origin = _given_passes(plan)
    if summary and summary.frame and study.angles is None:
        opened = opened_scans(run, study)
        sources = [scan for scan in opened.scans if not isinstance(scan, ScanSummary)]
        centre = patches.best_centre(summary, size * step / 2)
        if centre and len(sources) == len(opened.scans):
            groups = {name: (at, scale) for at, (name, scale) in enumerate(plan.shares.group_scales().items())}
            cut = patches.scan_patch(sources, summary.frame, centre, groups, size, step)
            if cut.count >= size**2 / 4 and not opened.has_schedule:
                return cut
            if len(cut.x):
                passes = patches.binned_passes(cut.group, cut.beta, cut.weight)
                origin = (
                    f"the angles in {cut.description.partition(', with')[0]}, whose own samples are too sparse to map"
                )
    if len(passes) * size**2 > 4 * patches.MOST_SAMPLES:
        fits = int(np.sqrt(4 * patches.MOST_SAMPLES / len(passes)))
        raise InputError(
            f"{len(passes)} rasters of this patch are too many samples. Give --patch {fits}, or fewer detectors."
        )
    return patches.grid_patch(
        size, step, passes, spread=plan.pixel_window.pixel is not None, description=f"a grid made from {origin}"
    )


def _crews(plan: Plan) -> list[list[tuple[Any, float]]]:
    crews: list[list[tuple[Any, float]]] = [[] for _ in plan.shares.groups]
    for response, scale, groups in zip(
        plan.detectors.responses, plan.shares.scales, plan.shares.membership, strict=True
    ):
        for group in groups if scale else ():
            crews[group].append((response, float(scale)))
    if sum(map(bool, crews)) > _MOST_STREAMS:
        raise InputError(
            f"at most {_MOST_STREAMS} detectors with samples of their own can be simulated. Untick the rest."
        )
    return crews


def _step(plan: Plan) -> float:
    """The map's pixel, unless that is so fine that a patch would hold only a few beams."""
    fwhm = float(plan.shares.zeta @ [response.measured.fit.fwhm for response in plan.detectors.responses])
    pixel = plan.pixel_window.pixel
    return pixel.size if pixel and pixel.size > fwhm / 4 else fwhm / 2


def _colour(study: Study, patch: Patch) -> Array | None:
    knee, cutoff = study.frequencies()
    if not (knee or cutoff):
        return None
    if not (speed := study.speed()):
        raise InputError("coloured noise needs the scan speed. Give --scan-speed, as in 1deg/s.")
    return noise_shape(patch, speed, knee, cutoff)


def prepare(study: Study, settings: Settings, run: Run) -> tuple[Experiment, str, tuple[str, ...]]:
    """The experiment, the method of the window that it tests, and the study's warnings."""
    own = evaluate(study, run)
    step = _step(own.plan)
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
    ltop = min(np.pi / step, own.result.lmax, last, result.ell[columns["b2_ms"] > USEFUL_POWER][-1])
    knee = min(result.ell[columns["b2_ms"] > 0.1][-1], 0.7 * ltop)
    noise = settings.noise or float(np.sqrt(spectrum(np.array(knee)) * result.at("b2_ms", knee))) / step
    if not noise > 0:
        raise InputError(
            f"{settings.spectrum}: the spectrum has no power at ℓ = {knee:.0f}. Give --noise, or another spectrum."
        )
    description = (
        f"The patch is {patch.description}: {patch.count:,} square pixels of {show_angle(step)}, "
        f"with {noise:.3g} µK of noise in each."
    )
    experiment = Experiment(
        patch=replace(patch, description=description),
        crews=_crews(plan),
        b2=lambda at: np.interp(multipole(at), result.ell, columns["b2_eff"]),
        window2=lambda at: np.interp(multipole(at), result.ell, window),
        spectrum=spectrum,
        ltop=float(ltop),
        kmax=float(min(kmax, max(k[columns["b2_ms"] > 1e-6][-1], 1.2 * ltop))),
        noise=noise,
        noise_shape=_colour(study, patch),
    )
    return experiment, result.method, own.notes


def verify_study(study: Study, settings: Settings, run: Run | None = None) -> Verified:
    experiment, method, notes = prepare(study, settings, run or Run())
    return Verified(
        study, settings, method, run_experiment(experiment, settings.skies, settings.seed, exact=settings.exact), notes
    )


def check_form(path: Path) -> str:
    form = path.suffix.lower().removeprefix(".")
    if form not in (*TABLES, *FIGURES):
        with about(path):
            raise InputError(f"its ending names no form for this result. Use .{', .'.join((*TABLES, *FIGURES))}.")
    return form


def _table(verified: Verified, form: str) -> Any:
    from astropy.table import Table

    outcome = verified.outcome
    columns = {
        "ell_min": outcome.edges[:-1],
        "ell_max": outcome.edges[1:] - 1,
        "bias": outcome.bias,
        "bias_error": outcome.bias_error,
    }
    if outcome.exact_bias is not None:
        columns["bias_exact"] = outcome.exact_bias
    if outcome.pixel_beams:
        columns |= dict(zip(("b2_white", "b2_correlated"), outcome.pixel_beams, strict=True))
    facts = {
        "verdict": outcome.verdict(),
        "patch": outcome.patch.description,
        "method": verified.method,
        "skies": verified.settings.skies,
        "seed": verified.settings.seed,
        "spectrum": verified.settings.spectrum or "built-in",
        "creator": f"beamstudio {__version__}",
        "bsformat": FORMAT,
    }
    meta: dict[str, Any] = {
        key: plain_ascii(value) if isinstance(value, str) else value for key, value in facts.items()
    }
    study = [plain_ascii(line) for line in to_toml(with_checksums(verified.study), None).splitlines() if line]
    if form == "csv":
        return Table(
            columns, meta={"comments": [inert(line) for line in (*(f"{k}: {v}" for k, v in meta.items()), *study)]}
        )
    return Table(columns, meta=meta | {"HISTORY" if form == "fits" else "study": study})


def write_verification(path: Path, verified: Verified) -> None:
    form = check_form(path)
    with files.replacing(path) as scratch:
        if form in FIGURES:
            from ..present.report import write_verification_figure

            write_verification_figure(scratch, verified.outcome, form)
        else:
            more = {"comment": "# "} if form == "csv" else {}
            _table(verified, form).write(str(scratch), format=form if form == "fits" else f"ascii.{form}", **more)
