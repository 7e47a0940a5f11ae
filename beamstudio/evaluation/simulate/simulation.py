"""From a study and a sky to the observed map, its residual from an ideal instrument's, their spectra and Δr."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ducc0
import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy, by_importance
from ...core.parallel import one_blas_thread
from ...core.reading import Reading, merge_readings
from ...core.units import percent
from ...formalism.exact.map_spectra import MapSpectra, map_spectra
from ...formalism.exact.maps import Inverse, ideal_beams, observe
from ...formalism.methods import AUTO
from ...formalism.polarised.matrix import PolarisedMap
from ...formats.mask import mask_in_cells, mask_notes
from ...formats.sky_map import microkelvin_per_unit, read_sky
from ...scan.all_pixels import keeping_all_pixels
from ...scan.pixel import Pixel
from ...study import options
from ...study.channels import chosen_channels
from ...study.record import Study
from ..cache import Run, running
from ..inputs.automatic import with_corrections_chosen
from ..inputs.detectors import detectors
from ..inputs.scans import OMITTED_MODES
from ..polarised.leakage import MIN_BB_WINDOW, fit_delta_r
from ..polarised.matrix import polarised_channel
from ..window.channel import make_channel
from . import pixels as scan_pixels
from .modes import EXTRA_MOMENTS, MAX_MMAX, MIN_MMAX, BeamModes, beam_modes, with_every_group
from .sky import drawn_sky, file_sky, has_sky, map_nside, sky_lmax

DEFAULT_MMAX = 32
"""No more modes than this are used unless they are asked for. It serves any main beam, and each costs memory."""
MAX_SEED = 2**31 - 1
_MAX_SPECTRUM_ELL = 1024
"""The spectra end here at the latest. Decoupling costs the cube of this, and r is measured below it."""
_OMITTED_FRACTION = 0.01
"""A warning is given if the modes left out could exceed this fraction of the residual. It is the default tolerance."""
_REPORTED_LOSS = 1e-3
"""Of the weight, in pixels that cannot separate Q from U. It is the beam matrix's threshold too."""
_MOSTLY = 0.5
"""A study of temperature alone gets Q and U too if this much of its weight can separate them."""


@dataclass(frozen=True)
class SimulationSettings:
    """The sky's file, or None to draw a CMB with this `seed`; and the highest azimuthal mode, or None to choose it."""

    sky: str | None = None
    seed: int = 0
    mmax: int | None = None

    def __post_init__(self) -> None:
        if self.mmax is not None and not MIN_MMAX <= self.mmax <= MAX_MMAX:
            cause = f"mmax {self.mmax} is out of range."
            raise InputError(f"{cause} Give a number from {MIN_MMAX} to the limit of {MAX_MMAX}.", "mmax")
        if not 0 <= self.seed <= MAX_SEED:
            raise InputError(f"seed {self.seed} is out of range. Give a number from 0 to {MAX_SEED}.", "seed")


def settings_from(values: Mapping[str, Any]) -> SimulationSettings:
    """From the options as they were typed."""
    converters: dict[str, Any] = {"sky": options.path, "seed": options.whole_number, "mmax": options.whole_number}
    given = {key: convert(values[key], key) for key, convert in converters.items() if values.get(key) is not None}
    return SimulationSettings(**given)


@dataclass(frozen=True, eq=False)
class Simulation:
    """One sky, as a study's instrument maps it.

    Attributes
    ----------
    sky, unit, system
        What the sky is in words; and its unit and coordinates, which are those of the maps. Either may be empty.
    nside, pixels
        The maps' resolution, and the RING numbers of the pixels that have values.
    observed, residual
        T, Q and U in the COSMO convention, with shape (3, pixel). Q and U are NaN if the scan cannot separate them.
    ideal_beams
        The symmetric B_ℓ of T and of polarisation from which the residual is taken, with shape (2, ℓ).
    mmax, omitted
        The highest azimuthal mode that was used; and the most that higher ones add to the rms of T and of Q + iU.
    spectra
        Those of `observed` and `residual`, with the beam left in.
    delta_r, r_range, why_no_delta_r
        The bias on r from the residual's BB, and the multipoles that were fitted; or None, and the reason.
    """

    study: Study
    settings: SimulationSettings
    sky: str
    unit: str
    system: str
    nside: int
    pixels: Array
    observed: Array
    residual: Array
    ideal_beams: Array
    mmax: int
    omitted: Array
    spectra: MapSpectra
    readings: tuple[Reading, ...]
    notes: tuple[Note, ...] = ()
    delta_r: float | None = None
    r_range: tuple[int, int] = (0, 0)
    why_no_delta_r: str = ""

    @property
    def lmax(self) -> int:
        """The sky's highest multipole."""
        return self.ideal_beams.shape[1] - 1

    @property
    def is_polarised(self) -> bool:
        return not np.isnan(self.observed[1, 0])

    @property
    def residual_rms(self) -> Array:
        """Of T and of Q + iU."""
        t, q, u = np.mean(np.nan_to_num(self.residual) ** 2, axis=1)
        return np.sqrt([t, q + u])


def _check_limits(study: Study) -> None:
    if (pixel := study.pixel.value) and pixel.nside > limits.SIMULATED_NSIDE:
        cause = f"nside {pixel.nside} is past the limit of {limits.SIMULATED_NSIDE} for a simulated map."
        raise InputError(f"{cause} Give a coarser --pixel.", "pixel")
    if (study.lmax or 0) > limits.SIMULATED_LMAX:
        cause = f"ℓ = {study.lmax} is past the limit of {limits.SIMULATED_LMAX} for a simulated sky."
        raise InputError(f"{cause} Lower --lmax.", "lmax")
    if study.cross or len(chosen_channels(study)) > 1:
        raise InputError("a simulation makes one map. Choose one --channel, and leave out --cross.", "channel", "cross")


def _solution(sky_map: PolarisedMap, study: Study) -> tuple[Inverse, Array, list[Note]]:
    """The inverse normal matrix, and which pixels it solves: for T, Q and U if the scan allows, and else for T."""
    lost, hits = sky_map.unsolvable_fraction, sky_map.hits
    remedy = Remedy("Q and U need three or more polarisation angles in a pixel, or --hwp.")
    if sky_map.weight.any() and (study.polarised or lost < _MOSTLY):
        text = f"{percent(lost)} of the weight is in pixels that cannot separate Q from U. They are blank."
        notes = [Note("unsolvable pixels", text, remedy, size=0)] if lost > _REPORTED_LOSS else []
        return sky_map.weighted_inverse, sky_map.weight > 0, notes
    text = f"{percent(lost)} of the weight is in pixels that cannot separate Q from U, so only T is mapped."
    inverse = {(0, 0): 1 / np.where(hits > 0, hits, np.inf)}
    return inverse, hits > 0, [Note("temperature only", text, remedy, size=0)]


def _estimator_weight(study: Study, hits: Array, nside: int, pixels: Array, system: str) -> Array:
    if mask := study.paths().get("map_weight"):
        theta, phi = ducc0.healpix.Healpix_Base(nside, "RING").pix2ang(pixels).T
        return mask_in_cells(Path(mask), phi, np.pi / 2 - theta, Pixel.healpix(nside).size, "sky", system)
    return np.ones(len(pixels)) if study.map_weight == "uniform" else np.broadcast_to(hits, len(pixels))


def _with_delta_r(simulation: Simulation) -> Simulation:
    bb, (low, high) = simulation.spectra.spectra[1]["bb"], simulation.study.r_range[0]
    ell = np.arange(low, min(high, len(bb) - 1) + 1)
    ell = ell[simulation.ideal_beams[1, ell] ** 2 > MIN_BB_WINDOW]
    if not simulation.is_polarised:
        reason = "the map has no Q and U"
    elif not (scale := microkelvin_per_unit(simulation.unit)):
        stated = f"the sky's unit, {simulation.unit}, is not" if simulation.unit else "the sky states no unit, such as"
        reason = f"{stated} K_CMB, mK_CMB or uK_CMB"
    elif not simulation.spectra.band_width:
        reason = "the field is too small to separate E from B"
    elif not len(ell):
        reason = f"the map's spectra, or its beam, end below ℓ = {low}, where the range for r starts"
    else:
        window = simulation.ideal_beams[1, ell] ** 2
        delta_r = fit_delta_r(bb[ell] * scale**2 / window, ell, window)
        return replace(simulation, delta_r=delta_r, r_range=(int(ell[0]), int(ell[-1])))
    return replace(simulation, why_no_delta_r=reason)


def _omitted_mode_notes(simulation: Simulation, modes: BeamModes, affordable: int, is_stored: bool) -> Iterator[Note]:
    """Warn if the modes left out matter beside the residual. `affordable` is the highest that could be used."""
    residual, omitted, unit = simulation.residual_rms, simulation.omitted, f" {simulation.unit}".rstrip()
    allowed = np.maximum(_OMITTED_FRACTION * residual, modes.negligible)
    fields = ("T", "Q + iU") if simulation.is_polarised else ("T",)
    allowed[len(fields) :] = np.inf
    if (needed := modes.mmax_for(allowed)) <= simulation.mmax:
        return
    sizes = " and ".join(f"{size:.2g}{unit} to {name}" for name, size in zip(fields, omitted, strict=False))
    text = (
        f"too few azimuthal modes: those above m = {simulation.mmax} are left out. In a pixel that is seen at one "
        f"orientation they add an rms of {sizes}, and less where the angles are spread. The residual's rms is "
        f"{' and '.join(f'{size:.2g}{unit}' for size in residual[: len(fields)])}."
    )
    best = min(needed, MAX_MMAX)
    if best <= simulation.mmax:
        words = f"That is the limit. A map to --lmax {MAX_MMAX} has every mode."
    elif best <= affordable:
        words = f"Give --mmax {best}."
    elif is_stored:
        words = f"Reduce the scan logs again with --all-pixels --mmax {best + 2}, and simulate with --mmax {best}."
    else:
        words = f"Give --mmax {best}, with a coarser --pixel: these pixels have memory for m up to {affordable}."
    if needed > best > simulation.mmax:
        words += f" That is the limit, and leaves {modes.omitted(best)[0]:.2g}{unit} in T."
    yield Note("too few azimuthal modes", text, Remedy(words))


def _pixel_notes(study: Study, nside: int) -> Iterator[Note]:
    if (pixel := study.pixel.value) and not pixel.nside:
        text = f"a simulated map has HEALPix pixels, so it has nside {nside}, and not pixels of {pixel}."
        yield Note("other pixel", text, Remedy("Choose its resolution with --pixel healpix:N."), size=0)


def _simulate(given: Study, settings: SimulationSettings, run: Run) -> Simulation:
    automatic: Any = AUTO
    study = replace(with_corrections_chosen(given)[0], polarised=True, method=automatic, pixel_window="off")
    scan_pixels.require_every_pixel(study)
    stored = next(iter(scan_pixels.stored_summaries(study).values()), None)
    file = read_sky(Path(settings.sky)) if settings.sky else None

    # 1. Choose the map's pixels and the sky's multipoles.
    beams = detectors(study)
    nside = map_nside(study, stored.recipe.cell if stored else None, file, beams)
    lmax, notes = sky_lmax(study, file, beams, nside)
    channel = make_channel(replace(study, lmax=lmax), run, live=False, with_neighbours=False)
    system, coordinate_notes = scan_pixels.coordinates(channel, file.system if file else "", settings.sky)
    sky = file_sky(file, settings.sky, lmax) if file and settings.sky else drawn_sky(study, lmax, settings.seed)

    # 2. Find the beams' modes, and the moments of the scan that those need.
    polarised, beam_notes = polarised_channel(channel)
    polarised = with_every_group(polarised)
    study.differentials.check_limits(polarised.sigma)
    affordable = max(scan_pixels.affordable_m_count(channel, nside) - EXTRA_MOMENTS, MIN_MMAX)
    highest = min(settings.mmax or DEFAULT_MMAX, MAX_MMAX if settings.mmax and not stored else affordable)
    modes = beam_modes(polarised, study.differentials, sky.harmonics.power(), highest)
    mmax = min(len(modes.modes) - 1, settings.mmax or modes.mmax_for(modes.negligible))
    scan = scan_pixels.scan_in_pixels(channel, nside, mmax + EXTRA_MOMENTS, system)

    # 3. Make the maps.
    maker = polarised.map_maker
    sky_map = PolarisedMap(scan.moments, maker.model, maker.basis_beams.values, np.ones_like)
    inverse, is_solved, solution_notes = _solution(sky_map, given)
    is_kept = is_solved & has_sky(file, nside, scan.pixels)
    weight = _estimator_weight(study, sky_map.hits, nside, scan.pixels, system) * is_kept
    if not weight.any():
        raise InputError("the scan observes no pixel that the sky and any mask both have. Check their coordinates.")
    symmetric_beams = ideal_beams(sky_map, inverse, modes.modes, weight)
    maps = observe(sky.harmonics, sky_map, inverse, modes.modes[: mmax + 1], symmetric_beams, nside, scan.pixels)
    observed, ideal = (each.compress(is_kept, axis=1) for each in maps)
    residual, pixels = observed - ideal, scan.pixels[is_kept]

    # 4. Measure their spectra.
    spectra = map_spectra((observed, residual), weight[is_kept], nside, pixels, min(lmax, 2 * nside, _MAX_SPECTRUM_ELL))
    if (1, 1) not in inverse:
        observed[1:] = residual[1:] = np.nan
    simulation = Simulation(
        *(given, settings, sky.description, sky.unit, system, nside, pixels, observed, residual, symmetric_beams),
        *(mmax, modes.omitted(mmax), spectra, merge_readings([*channel.readings, file.reading if file else None])),
    )
    mask = study.paths().get("map_weight")
    notes += [
        *_omitted_mode_notes(simulation, modes, affordable, stored is not None),
        *(*sky.notes, *coordinate_notes, *scan.notes, *solution_notes, *_pixel_notes(study, nside)),
        *(*channel.beam_notes, *beam_notes, *(mask_notes(Path(mask), system) if mask else ())),
        *(note for entry in study.scans for note in entry.folder_notes),
        # The rest concern the local window.
        *(note for note in channel.scan_notes if note.kind not in (OMITTED_MODES, "other cells", "idle cell")),
    ]
    return _with_delta_r(replace(simulation, notes=by_importance(dict.fromkeys(notes), study.tolerance)))


@one_blas_thread
def simulate_study(study: Study, settings: SimulationSettings, run: Run | None = None) -> Simulation:
    """Observe a sky with the study's beams and scan. `run` supplies a cache."""
    _check_limits(study)
    with running(run) as run:
        if run.cache.recent and not scan_pixels.stored_summaries(study):
            return _simulate(study, settings, run)
    # Moment maps in the cache may have been subsampled when they were read, so they are read again.
    with running() as run, keeping_all_pixels():
        return _simulate(study, settings, run)
