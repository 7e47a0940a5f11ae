"""Tests a study's window on a simulated observation, as in section 9 of Wu et al. (2001)."""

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
from ...formalism.local import PairSums, WeightedMap, auto_pair_sums
from ...formalism.mixture import sample_beams
from ...formalism.tophat import tophat_window
from ...formats.spectrum import read_spectrum
from ...scan.cell_map import CellLayout, CellMoments, observed_cell_index
from ...scan.pixel import Pixel
from ...simulation.experiment import (
    LARGEST_PATCH,
    SMALLEST_PATCH,
    Curve,
    Experiment,
    Outcome,
    band_edges,
    run_experiment,
)
from ...simulation.leakage import LeakageComparison
from ...simulation.mapmaker import noise_shape
from ...simulation.patch import Patch
from ...simulation.sky import Spectrum, smooth_spectrum
from ...study import options
from ...study.record import Study
from ..cache import Run
from ..evaluate import evaluate
from ..remarks import unused_polarisation
from ..result import USEFUL_POWER, VISIBLE_POWER, Result
from ..window.channel import Channel
from .leakage import verify_leakage
from .patch import choose_patch, summarise_patch

_MAX_TIME_STREAMS = 64
"""Each group of detectors with samples of its own costs one non-uniform FFT for each azimuthal mode and sky."""
_SKY_RANGE, _NOISE_RANGE = (4, 5000), (1e-3, 1e6)
"""Fewer skies give no usable scatter. Outside this range of µK, the covariance matrix is singular or all noise."""
_PATCH_MULTIPOLES, _MATRIX_MULTIPOLES = 200, 100
"""Smooth curves are computed at this many ℓ, and interpolated."""
_NEGLIGIBLE_WINDOW = 1e-9
"""Below this, a ratio of two windows is rounding error, and is taken as 1."""
_CENTRED_SAMPLES = 1e-6
"""Samples within this fraction of a pixel of its centre are on it, so their map has no pixel window."""
_NOISE_EQUALS_SIGNAL, _LATEST_EQUALITY = 0.1, 0.7
"""By default the noise equals the signal where B² = 0.1, or at 0.7 of the tested range if that is sooner. The test then
has both signal-dominated and noise-dominated bands."""
_SKY_MARGIN = 1.2
"""The simulated sky extends this factor past the last band, since a small patch couples neighbouring multipoles."""


@dataclass(frozen=True)
class VerifySettings:
    """The options of `beamstudio verify`.

    Attributes
    ----------
    patch
        Pixels on a side.
    skies, seed
        How many skies are simulated, and from which random seed.
    noise
        The white noise in each pixel, in µK; or None to choose it from the signal.
    spectrum
        The path of the sky's spectrum; or None for a smooth one.
    exact
        Whether to compute the bias from the exact pixel covariance as well.
    """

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
        noise_is_valid = self.noise is None or _NOISE_RANGE[0] <= self.noise <= _NOISE_RANGE[1]
        if not (_SKY_RANGE[0] <= self.skies <= _SKY_RANGE[1] and self.seed >= 0 and noise_is_valid):
            text = "--skies must be from 4 to 5000, --seed not negative, and --noise from 0.001 to 1e6 µK."
            raise InputError(text, "skies", "seed", "noise")


@dataclass(frozen=True, eq=False)
class Verified:
    """The outcome of testing the window of one `method`, and the `leakage` if the study is polarised."""

    study: Study
    settings: VerifySettings
    method: str
    outcome: Outcome
    notes: tuple[Note, ...]
    leakage: LeakageComparison | None = None

    def verdict(self) -> str:
        """What the simulation showed, in a few sentences."""
        return " ".join(test.verdict() for test in (self.outcome, self.leakage) if test)


def settings_from(values: Mapping[str, Any]) -> VerifySettings:
    """From the options as they were typed."""
    converters: dict[str, Any] = dict.fromkeys(("patch", "skies", "seed"), options.whole_number)
    converters |= {"noise": options.number, "spectrum": options.text, "exact": options.flag}
    given = {key: convert(values[key], key) for key, convert in converters.items() if values.get(key) is not None}
    return VerifySettings(**given)


def _input_spectrum(path: str | None, needed_to: float) -> tuple[Spectrum, float]:
    """C_ℓ^TT as a function of ℓ, and the last ℓ at which it has power."""
    if path is None:
        return smooth_spectrum, needed_to
    spectra = read_spectrum(Path(path))
    ell, cl = spectra.ell, spectra.power["tt"]

    def interpolated(multipoles: Array) -> Array:
        return np.asarray(np.interp(multipoles, ell, cl * ell**2, right=0) / np.maximum(multipoles, 2) ** 2)

    return interpolated, float(ell[cl > 0][-1])


def _patch_over_whole_map(channel: Channel, result: Result, patch: Patch) -> tuple[Curve, Curve]:
    """The local window of the patch's own samples over the whole map's window: weighted by hits, and uniformly.

    A small patch need not be scanned like the whole map. That difference is no error of the exported window.
    """
    ell = np.unique(np.linspace(0, result.ell[-1], _PATCH_MULTIPOLES).astype(int))
    k, scales = wavenumber(ell), channel.weight_fractions.scale_per_group
    grouped = channel.weight_fractions.sum_by_group(sample_beams(channel.detectors.responses, k).harmonics)
    summary = summarise_patch(patch, len(scales), grouped.shape[1])
    # The patch's weights already include each group's scale.
    present = [int(name) for name in summary.totals]
    beams, unit_scales = grouped[present] / scales[present, None, None], np.ones(len(present))
    moments = CellMoments(summary, CellLayout(summary, observed_cell_index([summary])))
    hits, basis_beams = moments.hits(unit_scales), basis.identity(len(present), moments.m_count)
    sums = auto_pair_sums([WeightedMap(moments, unit_scales, basis_beams, weight) for weight in (hits, np.sign(hits))])
    whole_map = result.columns.get("b2_local", result.columns["b2_average"])[ell]

    def ratio(pair_sums: PairSums) -> Curve:
        local = np.maximum(pair_sums.power_sum(beams, beams), 0) / pair_sums.weight_sum(unit_scales, unit_scales)
        values = np.divide(local, whole_map, out=np.ones(len(k)), where=whole_map > _NEGLIGIBLE_WINDOW)
        return lambda wavenumbers: np.interp(wavenumbers, k, values)

    return ratio(sums.pairs), ratio(sums.alternative_weight or sums.pairs)


def _detector_groups(channel: Channel) -> list[list[tuple[Any, float]]]:
    """For each group of samples, the beams that observe it, each with the factor on its weight."""
    fractions = channel.weight_fractions
    groups: list[list[tuple[Any, float]]] = [[] for _ in fractions.groups]
    for response, scale, numbers in zip(
        channel.detectors.responses, fractions.scales, fractions.membership, strict=True
    ):
        for number in numbers if scale else ():
            groups[number].append((response, float(scale)))
    if sum(map(bool, groups)) > _MAX_TIME_STREAMS:
        cause = f"at most {_MAX_TIME_STREAMS} detectors with samples of their own can be simulated."
        raise InputError(f"{cause} Disable the rest.")
    return groups


def _simulated_pixel_size(channel: Channel) -> float:
    """The map's pixel; or half a FWHM if the pixel is under a quarter of one, when a patch would hold too few beams."""
    fwhms = [response.measured.fit.fwhm for response in channel.detectors.responses]
    fwhm, pixel = float(channel.weight_fractions.zeta @ fwhms), channel.pixel_window.pixel
    return pixel.size if pixel and pixel.size > fwhm / 4 else fwhm / 2


def _coloured_noise_shape(study: Study, patch: Patch) -> Array | None:
    knee, cutoff = value_of(study.f_knee), value_of(study.f_cutoff)
    if not (knee or cutoff):
        return None
    if not (speed := value_of(study.scan_speed)):
        raise InputError("coloured noise needs the scan speed. Give --scan-speed, as in 1deg/s.", "scan_speed")
    return noise_shape(patch, speed, knee, cutoff)


def _window_of_patch(result: Result, patch: Patch) -> Array:
    """The exported beam, times the pixel window that the simulated map really has."""
    pixel = Pixel("square", patch.step)
    if np.abs(patch.offsets()).max() < _CENTRED_SAMPLES * patch.step and result.pixel_source in ("off", "tophat"):
        return result.columns["b2_eff"]
    if result.pixel == pixel and result.includes_pixel:
        return result.columns["window2"]
    return result.columns["b2_eff"] * tophat_window(pixel, wavenumber(result.ell))


def _pixel_noise(settings: VerifySettings, result: Result, spectrum: Spectrum, top: float, pixel_size: float) -> float:
    """The white noise per pixel in µK: the user's, or the σ for which σ² Ω_pixel = C_ℓ B²_ℓ at a chosen ℓ."""
    ell = min(result.ell[result.columns["b2_ms"] > _NOISE_EQUALS_SIGNAL][-1], _LATEST_EQUALITY * top)
    noise = settings.noise or float(np.sqrt(spectrum(np.array(ell)) * result.at("b2_ms", ell))) / pixel_size
    if not noise > 0:
        cause = f"{settings.spectrum}: the spectrum has no power at ℓ = {ell:.0f}."
        raise InputError(f"{cause} Give --noise, or another spectrum.", "noise")
    return noise


def prepare(study: Study, settings: VerifySettings, run: Run) -> tuple[Experiment, str, tuple[Note, ...]]:
    """The experiment that tests a study's auto-spectrum, the name of the window's method, and the study's warnings."""
    auto = replace(study, cross=None)
    exported = evaluate(auto, run)
    pixel_size = _simulated_pixel_size(exported.pair.first)
    # The sky is simulated to twice the Nyquist limit, so that the map has its aliased power too.
    kmax = 2 * np.pi / pixel_size
    extended = evaluate(replace(auto, lmax=int(kmax) + 1), run)
    result, channel = extended.result, extended.pair.first
    patch = choose_patch(run, channel, settings.patch, pixel_size)

    spectrum, spectrum_end = _input_spectrum(settings.spectrum, kmax)
    ell, b2_ms, window = result.ell, result.columns["b2_ms"], _window_of_patch(result, patch)
    top = min(np.pi / pixel_size, exported.result.lmax, spectrum_end, ell[b2_ms > USEFUL_POWER][-1])
    noise = _pixel_noise(settings, result, spectrum, top, pixel_size)
    description = (
        f"The patch is {patch.description}: {patch.count:,} square pixels of {show_angle(pixel_size)}, "
        f"with {noise:.3g} µK of noise in each."
    )
    experiment = Experiment(
        patch=replace(patch, description=description),
        detector_groups=_detector_groups(channel),
        b2=lambda k: np.interp(multipole(k), ell, result.columns["b2_eff"]),
        window2=lambda k: np.interp(multipole(k), ell, window),
        spectrum=spectrum,
        band_lmax=float(top),
        kmax=float(min(kmax, max(wavenumber(ell)[b2_ms > VISIBLE_POWER][-1], _SKY_MARGIN * top))),
        noise=noise,
        noise_shape=_coloured_noise_shape(study, patch),
        patch_window_ratios=_patch_over_whole_map(channel, result, patch),
        tolerance=study.tolerance,
        # The joint window depends on how orientations go with positions in the pixel, which a rotation would change.
        rotate_beams=not result.method.includes_pixel_window,
    )
    notes = [*exported.notes, *(read_spectrum(Path(settings.spectrum)).notes if settings.spectrum else ())]
    if study.cross:
        notes.append(Note("cross not verified", "this tests the study's own map, and not its cross-spectrum.", size=0))
    return experiment, result.method.name, tuple(notes)


def verify_study(study: Study, settings: VerifySettings, run: Run | None = None) -> Verified:
    """Simulate a patch through the study's beams and scan, and measure the bias that its window leaves."""
    run, settings = run or Run(), replace(settings, spectrum=settings.spectrum or study.spectrum)
    temperature_only = replace(study, polarised=False)
    experiment, method, notes = prepare(temperature_only, settings, run)
    leakage = None
    if study.polarised:
        nyquist = int(np.pi / experiment.patch.step) + 1
        polarisation = evaluate(replace(study, cross=None, lmax=nyquist), run, _MATRIX_MULTIPOLES).polarisation
        assert polarisation
        edges = band_edges(experiment.patch, experiment.band_lmax)
        leakage = verify_leakage(polarisation, experiment.patch, edges, settings.skies, settings.seed)
        notes = tuple(note for note in notes if note not in unused_polarisation(temperature_only))
    outcome = run_experiment(experiment, settings.skies, settings.seed, exact=settings.exact)
    return Verified(study, settings, method, outcome, notes, leakage)
