"""A polarised study's matrix, its false spectra, and how large each mismatch may be."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy, about_file
from ...formalism.methods import Method, Need
from ...formalism.pixel_window import PixelWindow
from ...formalism.polarised import leakage
from ...formalism.polarised.differentials import Differentials, Directed
from ...formalism.polarised.leakage import Elements, Scatter
from ...formalism.refinement import CurveTable, at_every_multipole
from ...formats.spectrum import Spectra, default_spectra, read_spectrum
from ...study.record import Study
from ..budget.mode_coupling import coupling_notes
from ..cache import File, aside, current_files, running, slow_stage, stage
from ..window.channel import Channel
from ..window.curves import Ells
from .matrix import Instrument, elements_at, instrument_of

_BLOCK, _SUMMED = 192, 300


@dataclass(frozen=True)
class LeakageContext:
    """All that the false spectra need beside the matrix. `last` is the highest ℓ."""

    sky: Spectra
    scatter: Scatter | None
    pixel_window: PixelWindow
    last: int
    r_range: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Polarisation:
    """`matrix` has no pixel window, and `false` is in µK². `r` is None if its range lies past the beams' end."""

    ell: Array
    matrix: Elements
    false: dict[str, Array]
    r: float | None
    instrument: Instrument
    channel_differentials: tuple[Differentials, ...]
    setting: LeakageContext

    def false_bb_at(self, ell: Array) -> Array:
        """The sky's spectra have more detail than the few ℓ of a display."""
        if len(self.ell) == self.ell[-1] + 1:
            return self.false["bb"][ell]
        reach = int(self.ell[-1])
        terms, summed = (
            _moved(self.matrix, _to_other_ell(reach, Ells.of(ell))),
            _moved(self.matrix, _splines(reach, self.setting)[1]),
        )
        with aside("false spectrum"):
            return _false(terms, ell, summed, self.setting)["bb"]


@slow_stage
def _spectra(file: File) -> Spectra:
    return read_spectrum(Path(file.source))


def _is_like_the_cmb(sky: Spectra) -> bool:
    """TT is within a factor of 30 of it, and BB is under EE. A wrong unit or order of columns breaks one."""
    ell = np.arange(30, 200)
    ell = ell[(ell >= sky.ell[0]) & (ell <= sky.ell[-1])]
    if not len(ell):
        return True
    ratio = np.median(sky.at("tt", ell) / default_spectra().at("tt", ell))
    return bool(1 / 30 < ratio < 30 and np.median(sky.at("bb", ell)) <= np.median(sky.at("ee", ell)))


def _sky(study: Study, lmax: int) -> tuple[Spectra, list[Note]]:
    if not study.spectrum:
        return default_spectra(), []
    sky, notes = _spectra(current_files([study.spectrum])[0]), []
    if lacking := [kind.upper() for kind in ("ee", "te") if kind not in sky.power]:
        notes.append(Note("spectra lacking", f"it has no {' or '.join(lacking)}, so only what it does have leaks."))
    if sky.ell[-1] < lmax:
        text = f"it ends at ℓ = {sky.ell[-1]:.0f}, and so do the false spectra and the fit of r."
        notes.append(Note("short spectrum", text, Remedy("Give a longer --spectrum.", spectrum=...), size=0))
    if sky.ell[0] > study.r_range[0][0]:
        text = f"it starts at ℓ = {sky.ell[0]:.0f}, and so does the fit of r. Below that, ℓ(ℓ+1)C_ℓ is taken as level."
        notes.append(Note("late spectrum", text, Remedy("Give a --spectrum from ℓ = 2.", spectrum=...), size=0))
    if not _is_like_the_cmb(sky):
        words = "If it is meant to be, head its columns L, TT, EE, BB and TE, and give ℓ(ℓ+1)C_ℓ/2π in µK²."
        notes.append(Note("unlike the CMB", "as it is read, it is very unlike the CMB.", Remedy(words)))
    return sky, [*sky.notes, *about_file(study.spectrum, notes)]


@stage
def _nodes(reach: int) -> tuple[Array, Ells]:
    """Leakage rises as a power of ℓ, and then falls with the beam."""
    ell = np.unique(np.rint(np.r_[np.geomspace(2, reach, 40), np.linspace(2, reach, 36)]).astype(int))
    return ell, Ells.of(ell)


def _between(nodes: Array, ell: Array) -> Array:
    """The matrix [node, ℓ] of a quintic spline."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(nodes, np.eye(len(nodes)), k=min(5, len(nodes) - 1))
    return np.asarray(spline(np.clip(ell, nodes[0], nodes[-1])).T)


def r_multipoles(setting: LeakageContext) -> Array:
    return np.arange(setting.r_range[0], min(setting.r_range[1], setting.last) + 1)


def _summed_multipoles(setting: LeakageContext) -> Array:
    last = min(setting.last, setting.sky.ell[-1])
    return np.arange(0, last + 1, max(int(last) // _SUMMED, 1)).astype(int)


@stage
def _splines_to(reach: int, *targets: Ells) -> list[Array]:
    return [_between(_nodes(reach)[0], target.ell) for target in targets]


def _splines(reach: int, setting: LeakageContext) -> list[Array]:
    return _splines_to(reach, Ells.of(r_multipoles(setting)), Ells.of(_summed_multipoles(setting)))


@stage
def _scattering(scatter: Scatter, summed: Ells, to: Ells) -> dict[int, Array]:
    return {spin: scatter.spread(to.ell, summed.ell, np.eye(len(summed.ell)), spin) for spin in (0, 2, 4)}


@stage
def _pixel_factors(window: PixelWindow, summed: Ells, to: Ells) -> tuple[Array, Array]:
    return window(summed.k), np.maximum(window(to.k), 1e-3)


def _white(power: Array, setting: LeakageContext, to: Ells) -> Array:
    """From the scattered power at the summed ℓ to false power at `to`, with the pixel window's part."""
    assert setting.scatter
    summed = Ells.of(_summed_multipoles(setting))
    before, after = _pixel_factors(setting.pixel_window, summed, to)
    by_spin = _scattering(setting.scatter, summed, to)
    spread = leakage.after_scattering(power * before, lambda part, spin: part @ by_spin[spin])
    return np.asarray(spread / after)


def _false(matrix: Elements, ell: Array, summed: Elements, setting: LeakageContext) -> dict[str, Array]:
    """`summed` is the matrix at the ℓ whose scatter is added up."""
    white = None
    if setting.scatter and "white_tt_bb" in summed:
        power = leakage.scattered(summed, _summed_multipoles(setting), setting.sky.at)
        some = ell[:: len(ell) // 1000 + 1]
        white = _white(power, setting, Ells.of(some))
        white = white if len(some) == len(ell) else np.array([np.interp(ell, some, level) for level in white])
    return leakage.leakage_spectra(matrix, ell, setting.sky.at, white)


def as_r(false: Array, ell: Array, diagonal: Array) -> float | None:
    """Only where the beam leaves some B to see."""
    seen, sky = np.abs(diagonal) > 1e-3, default_spectra()
    if not seen.any():
        return None
    return float(leakage.weights_for_r(ell[seen], sky.at("bb", ell[seen]), sky.at("tensor", ell[seen])) @ false[seen])


def _moved(matrix: Elements, spline: Array) -> dict[str, Array]:
    return dict(zip(matrix, np.array(list(matrix.values())) @ spline, strict=True))


def _r_from_nodes(matrix: Elements, reach: int, setting: LeakageContext) -> tuple[float | None, Elements]:
    at_r, summed = (_moved(matrix, spline) for spline in _splines(reach, setting))
    ell = r_multipoles(setting)
    return as_r(_false(at_r, ell, summed, setting)["bb"], ell, at_r["w_bb_bb"]) if len(ell) else None, summed


@stage
def _for_display(
    instrument: Instrument, channel_differentials: tuple[Differentials, ...], reach: int, setting: LeakageContext
) -> Polarisation:
    ell, ells = _nodes(reach)
    matrix = elements_at(instrument, channel_differentials, ells)
    r, summed = _r_from_nodes(matrix, reach, setting)
    return Polarisation(
        ell, matrix, _false(matrix, ell, summed, setting), r, instrument, channel_differentials, setting
    )


def _at_every_multipole(
    instrument: Instrument, channel_differentials: tuple[Differentials, ...], reach: int, setting: LeakageContext
) -> Polarisation:
    names: list[str] = []

    def exactly(ell: Array) -> CurveTable:
        blocks = []
        for block in progress.tracked("Computing the matrix", np.array_split(ell, -(-len(ell) // _BLOCK))):
            with running():
                elements = elements_at(instrument, channel_differentials, Ells.of(block))
            names[:] = elements
            blocks.append(list(elements.values()))
        rows = np.hstack(blocks)
        return CurveTable(np.sqrt((rows**2).sum(axis=0))[None], rows[:0], rows)

    ell, rows = (
        np.arange(reach + 1),
        at_every_multipole(exactly, reach, len(instrument.sides[0].polarimeters.beams)).signed,
    )
    matrix = dict(zip(names, rows, strict=True))
    false = _false(matrix, ell, dict(zip(names, rows[:, _summed_multipoles(setting)], strict=True)), setting)
    fitted = r_multipoles(setting)
    r = as_r(false["bb"][fitted], fitted, matrix["w_bb_bb"][fitted])
    return Polarisation(ell, matrix, false, r, instrument, channel_differentials, setting)


def _scatter(plan: Channel, instrument: Instrument) -> Scatter | None:
    cell, pixel = plan.summary.recipe.cell if plan.summary else None, plan.study.pixel.value
    if not (instrument.local and cell):
        return None
    return Scatter(cell.size**2, cell == pixel or (pixel is None and cell.size < 1.5 * instrument.sides[0].sigma))


def idle_notes(study: Study) -> list[Note]:
    # An observation brings its plate with it, whether or not its polarisation is wanted.
    if not ((study.hwp and study.beams[0].x is None) or study.differentials != Differentials()):
        return []
    text = "a plate or a mismatch has no effect on a map of temperature alone."
    return [Note("not polarised", text, Remedy("Give --polarised.", polarised=True), size=0)]


def polarisation_of(plan: Channel, method: Method, *, live: bool) -> tuple[Polarisation, list[Note]]:
    study, reach = plan.study, plan.detectors.reach
    if study.method.value and method.needs not in (Need.ORIENTATIONS, Need.NEIGHBOURS):
        raise InputError(f"{method.title} has no polarised form. Use --method auto, local or average.", "method")
    instrument, notes = instrument_of(plan, local=method.needs is Need.NEIGHBOURS)
    channel_differentials = tuple(side.study.differentials for side in (plan, plan.other) if side)
    if abs(study.differentials.pointing.size) > instrument.sides[0].sigma:
        raise InputError(
            "the pointing mismatch is past the limit of the beam's σ. Lower --diff-pointing.", "diff_pointing"
        )
    if replace(study.differentials, angle=0.0) != Differentials() and not instrument.sides[0].polarimeters.side.any():
        text = "no two detectors form a pair, in one place and at right angles, so the mismatches do nothing."
        notes = [*notes, Note("no pairs", text, Remedy("Check --pol-angles.", pol_angles=...), size=0)]
    if channel_differentials[0] != channel_differentials[-1]:
        text = (
            "each map of a cross has its own study's mismatches, and these two differ. A cross leaks only what both "
            "maps leak, and the tolerances are for a mismatch in both."
        )
        notes = [*notes, Note("unlike mismatches", text, Remedy("Set them in the crossed study too."), size=0)]
    sky, sky_notes = _sky(study, plan.detectors.lmax)
    fitted = max(study.r_range[0][0], int(np.ceil(sky.ell[0]))), min(study.r_range[0][1], int(sky.ell[-1]))
    setting = LeakageContext(sky, _scatter(plan, instrument), plan.pixel_window.of_the_map, plan.detectors.lmax, fitted)
    notes = [*notes, *coupling_notes(plan, sky, setting.scatter, instrument.sides[0].sigma, fitted)]
    return (_for_display if live else _at_every_multipole)(instrument, channel_differentials, reach, setting), [
        *notes,
        *sky_notes,
    ]


@stage
def _to_other_ell(reach: int, ells: Ells) -> Array:
    return _between(_nodes(reach)[0], ells.ell)


def temperature_window(polarisation: Polarisation, ell: Array, envelope: Array) -> Array:
    """TT→TT at the ℓ of the other curves. It is interpolated over an `envelope` that falls as it does."""
    temperature, nodes = polarisation.matrix["w_tt_tt"], polarisation.ell
    if len(nodes) == nodes[-1] + 1:
        return temperature[ell]
    logarithm = np.log(np.maximum(envelope, 1e-200))
    at_nodes = np.exp(np.interp(nodes**2.0, ell**2.0, logarithm))
    return np.asarray((temperature / at_nodes) @ _to_other_ell(int(nodes[-1]), Ells.of(ell)) * np.exp(logarithm))


def _with(differentials: Differentials, name: str, size: float) -> Differentials:
    present = getattr(differentials, name)
    changed: dict[str, Any] = {name: present._replace(size=size) if isinstance(present, Directed) else size}
    return replace(differentials, **changed)


@stage
def _probed(instrument: Instrument, none: Differentials, reach: int, setting: LeakageContext) -> dict[str, Any]:
    def r_with(differentials: Differentials) -> float:
        matrix = elements_at(instrument, [differentials] * len(instrument.sides), _nodes(reach)[1])
        return _r_from_nodes(matrix, reach, setting)[0] or 0.0

    probes = {
        "gain": 1e-3,
        "width": 1e-2,
        "ellipticity": 1e-2,
        "pointing": 0.02 * instrument.sides[0].sigma,
        "angle": 1e-2,
    }
    r_now = r_with(none)
    return {
        n: ((r_with(_with(none, n, -size)), r_now, r_with(_with(none, n, size))), size) for n, size in probes.items()
    }


def tolerances(polarisation: Polarisation, target: float) -> dict[str, float]:
    """For each field of a Mismatch, the size at which it alone adds `target` to r; infinite if none does."""
    present = polarisation.channel_differentials[0]
    none = Differentials(
        ellipticity=present.ellipticity._replace(size=0.0), pointing=present.pointing._replace(size=0.0)
    )
    with aside("tolerances"):
        probed = _probed(polarisation.instrument, none, int(polarisation.ell[-1]), polarisation.setting)
    return {name: leakage.largest_allowed(r, size, target) for name, (r, size) in probed.items()}
