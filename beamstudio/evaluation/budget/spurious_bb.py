"""Two things that the false r gets wrong: noise in the beams' maps adds to it, and the sky within a pixel is missing.

Each is estimated only to within a factor of two or so, which is enough to say whether it matters.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import Note, Remedy
from ...formalism.polarised.differentials import Differentials
from ...planets.measurement import MeasuredBeam
from ...planets.response import Response
from ...scan.cell_map import cells_of
from ...scan.strategy import is_strategy
from ...scan.summary import ScanSummary
from ..cache import running, slow_stage, stage
from ..inputs.scans import opened_scans
from ..polarised.leakage import LeakageContext, Polarisation, as_r, r_multipoles
from ..polarised.matrix import Instrument, elements_at
from ..window.channel import Channel
from ..window.curves import Ells
from .beam_uncertainty import identity_of

_NOISE_ORDERS, _NOISE_NODES, _DRAWS, _FAINTEST_NOISE = 7, 12, 8, 1e-14
_OF_THE_TARGET, _OF_THE_FALSE_R = 0.2, 0.03


@dataclass(frozen=True, eq=False)
class _Noise:
    """Stands in for a beam. At every k it is another draw of the harmonics of its map's noise."""

    response: Response
    seed: int

    @property
    def measured(self) -> MeasuredBeam:
        return self.response.measured

    @property
    def turn(self) -> float:
        return self.response.turn

    def _drawn(self, k: Array) -> Array:
        from scipy.special import jv

        measured, m = self.measured, np.arange(_NOISE_ORDERS)[:, None]
        radii = measured.noise_radius * np.sqrt((np.arange(24) + 0.5) / 24)
        sizes = np.sqrt(measured.noise_floor * (jv(m, k * radii[:, None, None]) ** 2).mean(axis=0))
        if measured.regions.baseline == "plane" and measured.regions.ring and measured.noise_radius:
            # A plane that is fitted to the ring's noise tilts the whole map.
            inner, outer = measured.regions.ring
            tilt = (radii[:, None] * jv(1, k * radii[:, None])).mean(axis=0) * measured.noise_radius
            sizes[1] = np.sqrt(sizes[1] ** 2 + 2 * measured.noise_floor * tilt**2 / (outer**4 - inner**4))
        if errors := measured.quick_errors:
            # The round part's error holds that of the fitted baseline and wing, less what normalising takes out.
            rescaled = errors.table[:, :1] * np.sqrt(azimuthal.power(self.response.harmonics(k)))
            sizes[0] = np.linalg.norm(errors(k) - rescaled, axis=0)
        phases = np.exp(2j * np.pi * np.random.default_rng(self.seed).random((len(m), len(k))))
        phases[0] = np.sign(phases[0].real)
        return np.asarray(sizes * phases)

    def __call__(self, k: Array) -> Array:
        return self.response.linear(self._drawn, k)


@slow_stage
def _leaked_by_noise(instrument: Instrument, low: int, high: int) -> tuple[Array, Array]:
    """A few ℓ, and TT→BB at them. Detectors that share a map share its noise, which then cancels in a pair."""
    seeds: dict[object, int] = {}
    sides = []
    for side in instrument.sides:
        powers = side.polarimeters.powers
        noise: Any = [_Noise(power, seeds.setdefault(identity_of(power.measured), len(seeds))) for power in powers]
        sides.append(replace(side, polarimeters=replace(side.polarimeters, beams=noise)))
    ell = np.geomspace(low, high, _NOISE_NODES)
    with running():
        noisy, ells = replace(instrument, sides=tuple(sides)), Ells.of(np.repeat(np.rint(ell).astype(int), _DRAWS))
        leaked = elements_at(noisy, [Differentials()] * len(sides), ells)["w_tt_bb"]
    return ell, leaked.reshape(-1, _DRAWS).mean(axis=1)


@stage
def _is_noisy(instrument: Instrument) -> bool:
    return any(p.measured.noise_floor > _FAINTEST_NOISE for side in instrument.sides for p in side.polarimeters.powers)


def _r_of(polarisation: Polarisation, gained: Array) -> float:
    """From the power that the map's BB gains, at the ℓ that r is fitted over."""
    ell = r_multipoles(polarisation.setting)
    window = np.interp(ell, polarisation.ell, polarisation.matrix["w_bb_bb"])
    return as_r(gained / np.maximum(np.abs(window), 1e-30), ell, window) or 0.0


def r_from_noise(polarisation: Polarisation) -> float:
    ell, instrument = r_multipoles(polarisation.setting), polarisation.instrument
    if not _is_noisy(instrument) or not (leaked := _leaked_by_noise.or_none(instrument, int(ell[0]), int(ell[-1]))):
        return 0.0
    return _r_of(polarisation, np.interp(ell, *leaked) * polarisation.setting.sky.at("tt", ell))


@stage
def _samples_in_a_pixel(summary: ScanSummary) -> float:
    return summary.samples / (len(cells_of([summary])) * 2**summary.level)


@stage
def _within_a_pixel(setting: LeakageContext, sigma: float) -> tuple[float, float, Array]:
    """The variances of T and of Q + iU; and Π² at the ℓ that r is fitted over."""
    ell = np.linspace(2, min(3 / sigma, setting.sky.ell[-1]), 200).round()
    k = wavenumber(ell)
    lost = (1 - setting.pixel_window(k)) * np.exp(-((k * sigma) ** 2)) * (2 * ell + 1) / (4 * np.pi)
    temperature, polarised = (float(np.trapezoid(lost * setting.sky.at(name, ell), ell)) for name in ("tt", "ee"))
    return temperature, polarised, np.maximum(setting.pixel_window(wavenumber(r_multipoles(setting))), 1e-3)


def r_from_within_pixels(plan: Channel, polarisation: Polarisation) -> float:
    """N = Ω (2 u σ²_T + σ²_P)/n, for n samples at random in a pixel, within which the sky has these variances.

    u is the share of the temperature that no partner, or plate, cancels in each sample.
    """
    setting, summary, side = polarisation.setting, plan.summary, polarisation.instrument.sides[0]
    if not (summary and setting.scatter and summary.recipe.cell == plan.study.pixel.value):
        return 0.0
    if any(is_strategy(scan.source) for scan in plan.study.scans) or opened_scans(plan.study).has_schedule:
        return 0.0
    if plan.other and {scan.source for scan in plan.study.scans}.isdisjoint(s.source for s in plan.other.study.scans):
        return 0.0
    temperature, polarised, pixel2 = _within_a_pixel(setting, side.sigma)
    count, local = _samples_in_a_pixel(summary), polarisation.instrument.local
    unbalanced = 0.0 if side.polarimeters.hwp else side.polarimeters.unbalanced
    # Partners that lose samples of their own show it in how their cells differ.
    unbalanced = max(unbalanced, count * local.uncancelled if local else 0)
    white = setting.scatter.area * (2 * unbalanced * temperature + polarised) / count
    return _r_of(polarisation, white / pixel2)


def _roughly(r: float) -> str:
    return f"{float(f'{r:.1g}'):g}"


def leakage_notes(plan: Channel, polarisation: Polarisation) -> Iterator[Note]:
    if polarisation.r is None:
        return
    # One map's noise can leak ten times what it does on average.
    least = max(_OF_THE_TARGET * plan.study.r_target, _OF_THE_FALSE_R * abs(polarisation.r))
    if (noise := r_from_noise(polarisation)) > least:
        text = (
            f"the noise of the beams' maps would by itself mimic r of about {_roughly(noise)}. It is in the false "
            "spectra and the tolerances, as if the beams really differed so."
        )
        yield Note("noise leaks", text, Remedy("Use deeper maps, a tighter --taper, or models.", taper=...), size=0)
    if (within := r_from_within_pixels(plan, polarisation)) > least:
        text = (
            "the sky varies within a pixel, and so few samples turn that into false BB, which is not counted. If they "
            f"fall at random, it mimics r of about {_roughly(within)}."
        )
        yield Note("within pixels", text, Remedy("Smaller pixels, more samples or matched pairs lessen it."), size=0)
