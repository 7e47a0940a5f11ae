"""A satellite's scan law, in ecliptic coordinates.

It spins about an axis at α from the anti-Sun direction, and looks at β from that axis. Up is towards the axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import ducc0
import numpy as np

from ..core import progress, units
from ..core.arrays import THREADS, Array
from ..core.errors import InputError
from ..core.notes import Note
from .cells import Cells
from .focal_plane import OffsetPointing, SharedOffset, fanned, parallel_transport, pointing_of
from .pixel import Pixel
from .samples import SHARED, Samples, Source
from .summary import Merger, Origin, ScanSummary, SummaryRecipe, summarise

PREFIX = "satellite:"
YEAR = 365.25 * 86400
MISSIONS = {
    "litebird": "45deg,50deg,20min,192.348min",
    "pico": "26deg,69deg,60s,10h",
    "planck": "7.5deg,85deg,60s,0.5yr",
    "wmap": "22.5deg,70deg,129.3s,1h",
}
LAW_CELL, FINEST_NSIDE = Pixel.healpix(32), 128
_FEW_SPINS, _IN_A_SPIN, _SPINS_AT_ONCE = 500, 2048, 64
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class ScanStrategy:
    """Angles are in radians, and periods in seconds."""

    name: str
    alpha: float
    beta: float
    spin: float
    precession: float
    duration: float
    notes: tuple[Note, ...] = ()
    frame: str | None = "sky"
    system: str = "E"
    is_schedule: bool = True
    weighting: str = "duration"
    assumed: tuple[str, ...] = ("the beam's up points towards the spin axis",)

    @property
    def is_long(self) -> bool:
        """Whether the phase of the spin can be taken as unrelated to the rest."""
        return self.duration > _FEW_SPINS * self.spin

    def _spacecraft(self, time: Array) -> Array:
        """Two axes across the spin, and the spin axis, as [axis, component, time]."""
        orbit, cone = 2 * np.pi * time / YEAR, 2 * np.pi * time / self.precession
        away, along = (
            np.array([np.cos(orbit), np.sin(orbit), 0 * time]),
            np.array([-np.sin(orbit), np.cos(orbit), 0 * time]),
        )
        pole = np.array([[0.0], [0], [1]])
        outwards, sideways = pole * np.cos(cone) - along * np.sin(cone), -pole * np.sin(cone) - along * np.cos(cone)
        cos, sin = np.cos(self.alpha), np.sin(self.alpha)
        return np.array([outwards * cos - away * sin, sideways, away * cos + outwards * sin])

    def _samples(self, time: Array, phase: Array, weight: float) -> Samples:
        first, second, axis = self._spacecraft(time)
        outwards, cos, sin = first * np.cos(phase) + second * np.sin(phase), np.cos(self.beta), np.sin(self.beta)
        lon, lat, beta = pointing_of(axis * cos + outwards * sin, axis * sin - outwards * cos)
        return Samples(beta, np.full(len(time), weight), lon, lat)

    def scattered(self, count: int) -> Samples:
        """Times and phases that fill the whole duration evenly."""
        at = np.arange(count) + 0.5
        return self._samples(at * self.duration / count, 2 * np.pi * (at * _GOLDEN % 1), self.duration / count)

    def row_ranges(self) -> Sequence[int]:
        count = round(_IN_A_SPIN * self.duration / self.spin)
        return [0] if self.is_long else range(0, max(count, 1), _IN_A_SPIN * _SPINS_AT_ONCE)

    def read(self, row_range: int) -> Samples:
        if self.is_long:
            return self.scattered(1 << 18)
        step = self.spin / _IN_A_SPIN
        time = step * (
            np.arange(row_range, min(row_range + _IN_A_SPIN * _SPINS_AT_ONCE, max(round(self.duration / step), 1)))
            + 0.5
        )
        return self._samples(time, 2 * np.pi * time / self.spin, step)

    def axis_density(self, lmax: int) -> Array:
        """a_ℓm of the time that the spin axis spends in each direction."""
        count = int(np.clip(8 * lmax * self.duration / min(self.precession, YEAR), 1000, 1 << 19))
        at = np.arange(count) + 0.5
        # With too few times to follow each turn of the precession, these still fill its phase evenly.
        time = self.duration * at / count
        if count < 2 * lmax * self.duration / self.precession:
            time = (np.floor(time / self.precession) + at * _GOLDEN % 1) * self.precession
        where = ducc0.healpix.vec2ang(np.ascontiguousarray(self._spacecraft(time)[2].T)) % (2 * np.pi)
        weights = np.full((1, count), self.duration / count)
        return ducc0.sht.adjoint_synthesis_general(
            map=weights, spin=0, lmax=lmax, loc=where, epsilon=1e-8, nthreads=THREADS
        )[0]

    def describe(self) -> dict[str, Any]:
        angles = {"alpha_deg": self.alpha / units.DEGREE, "beta_deg": self.beta / units.DEGREE}
        periods = {"spin_s": self.spin, "precession_s": self.precession, "days": self.duration / 86400}
        return {"format": "satellite's scan law", **angles, **periods, "assumed": list(self.assumed)}


def is_strategy(source: str) -> bool:
    return source.lower().startswith(PREFIX)


def parse_strategy(source: str, duration: float | None) -> ScanStrategy:
    text = source[len(PREFIX) :].strip()
    parts = MISSIONS.get(text.lower(), text).split(",")
    if len(parts) != 4:
        raise InputError(
            f"a scan law needs a mission ({', '.join(MISSIONS)}); or α, β, spin and precession, as in "
            f"{PREFIX}{MISSIONS['litebird']}."
        )
    alpha, beta = units.angle(parts[0], "α", positive=False), units.angle(parts[1], "β")
    spin, precession = units.duration(parts[2], "the spin period"), units.duration(parts[3], "the precession period")
    if not (0 <= alpha <= np.pi and 0.01 < beta < np.pi - 0.01 and spin <= precession):
        raise InputError("α and β must lie within 0 to 180deg, and the spin be the shorter period. Check their order.")
    if (duration or YEAR) > 100 * YEAR:
        raise InputError("the duration is past the limit of 100 years. Lower --duration.", "duration")
    return ScanStrategy(source, alpha, beta, spin, precession, duration or YEAR)


def strategy_cell(wanted: Pixel | None) -> Pixel:
    """The nearest HEALPix cells that a law can be summed in."""
    if wanted is None:
        return LAW_CELL
    return Pixel.healpix(int(np.clip(2 ** round(np.log2(Pixel.healpix(1).size / wanted.size)), 4, FINEST_NSIDE)))


def _ring_harmonics(radius: float, m_count: int, lmax: int) -> Array:
    """Wigner's d^ℓ_m0(radius) as [m, ℓ], but for a sign (−1)^m."""
    m, table = np.arange(m_count), np.zeros((m_count, lmax + 2))
    steps = np.sqrt((2 * m[1:] - 1) / (2 * m[1:])) * np.sin(radius)
    first = np.cumprod(np.r_[1, steps])
    for ell in range(lmax + 1):
        on = m < ell
        rising = (2 * ell - 1) * np.cos(radius) * table[on, ell - 1] - np.sqrt((ell - 1) ** 2 - m[on] ** 2) * table[
            on, ell - 2
        ]
        table[on, ell] = rising / np.sqrt(ell**2 - m[on] ** 2)
        table[m == ell, ell] = first[m == ell]
    return table[:, :-1]


def _in_cells(
    strategy: ScanStrategy, density: Array, lmax: int, shared_offset: SharedOffset, recipe: SummaryRecipe
) -> Cells:
    """Each spin draws a ring about its axis. So S_m is the axes' density, convolved with a ring of spin m."""
    assert recipe.cell
    ahead, up = parallel_transport(shared_offset.x, shared_offset.y)
    axis, right = np.array([0, np.sin(strategy.beta), np.cos(strategy.beta)]), np.cross(up, ahead)
    radius, turn = np.arccos(axis @ ahead), np.arctan2(axis @ right, axis @ up)
    ell = np.nonzero(np.arange(lmax + 1) >= np.arange(lmax + 1)[:, None])[1]
    smoothing = np.exp(-0.5 * np.arange(lmax + 1) * np.arange(1, lmax + 2) * (5 / lmax) ** 2) * recipe.cell.size**2
    rings = ducc0.healpix.Healpix_Base(recipe.cell.nside, "RING")
    sums = np.zeros((recipe.m_count, rings.npix()), complex)
    for m, kernel in enumerate(_ring_harmonics(radius, min(recipe.m_count, lmax), lmax) * smoothing):
        common = {"lmax": lmax, "spin": m, "nthreads": THREADS, "mode": "GRAD_ONLY" if m else "STANDARD"}
        maps = ducc0.sht.synthesis(alm=(density * kernel[ell])[None], **common, **rings.sht_info())
        sums[m] = maps[0] if m == 0 else -(maps[0] + 1j * maps[1]) * np.exp(-1j * m * (turn + np.pi)) * (-1) ** m
    sums = sums.T[rings.nest2ring(np.arange(rings.npix()))]
    seen = np.flatnonzero(sums[:, 0].real > 1e-3 * sums[:, 0].real.mean())
    return Cells(seen, sums[seen])


def summarised(scan: Source | ScanSummary, recipe: SummaryRecipe) -> Source | ScanSummary:
    """A long law's summary, with no noise from sampling in its cells. Any other scan is left as it is."""
    strategy = scan.source if isinstance(scan, OffsetPointing) else scan
    if not (isinstance(strategy, ScanStrategy) and strategy.is_long and recipe.cell):
        return scan
    shared_offsets = scan.shared_offsets if isinstance(scan, OffsetPointing) else (SharedOffset(SHARED, 0.0, 0.0, ()),)
    lmax, merger = 10 * recipe.cell.nside, Merger(recipe, "sky")
    density, samples = strategy.axis_density(lmax), strategy.scattered(max((1 << 19) // len(shared_offsets), 1 << 15))
    totals = summarise(fanned(samples, shared_offsets, "sky"), "sky", SummaryRecipe()).totals
    for shared_offset in progress.tracked("Following the scan law", shared_offsets):
        cells, total = _in_cells(strategy, density, lmax, shared_offset, recipe), totals[shared_offset.name]
        moments = np.r_[cells.sums.sum(axis=0), total.moments[recipe.m_count :]]
        merger.add(
            ScanSummary(
                recipe, "sky", {shared_offset.name: replace(total, moments=moments)}, {shared_offset.name: cells}
            )
        )
    mark = f"{strategy.alpha},{strategy.beta},{strategy.spin},{strategy.precession},{strategy.duration}"
    return replace(
        merger.result(), origins=(Origin(strategy.name, mark),), assumed=strategy.assumed, system=strategy.system
    )
