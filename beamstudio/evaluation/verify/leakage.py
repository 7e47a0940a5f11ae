"""A polarised study's predicted leakage, beside that of a simulated patch."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.multipoles import wavenumber
from ...formalism import basis
from ...formalism.orientations import Orientations
from ...formalism.polarised import matrix
from ...formalism.polarised.differentials import Differentials, Outline
from ...formalism.polarised.leakage import Scatter, after_scattering, leakage_spectra, scattered
from ...formalism.polarised.matrix import PolarisedMap
from ...formalism.polarised.polarimeters import Polarimeters, parts_of
from ...planets.response import Response
from ...scan.cell_map import CellLayout, CellMoments, cells_of
from ...scan.pixel import Pixel
from ...scan.samples import Samples
from ...scan.summary import SummaryRecipe, summarise
from ...simulation.leakage import Leakage, Receiver, simulate, wavevectors
from ...simulation.patch import Patch
from ..cache import running
from ..polarised.leakage import Polarisation
from ..polarised.matrix import BasisBeams, Instrument, Maker, Side, assumed_by, elements_at
from ..window.curves import Ells

_MOST_RECEIVERS, _MOST_SKIES, _LAST_ORDER = 32, 100, 10


def _in_the_patch(polarimeters: Polarimeters, patch: Patch) -> tuple[Polarimeters, Patch]:
    """Only the groups that have samples here, renumbered. The patch's weights already hold each group's scale."""
    present, group = np.unique(patch.group, return_inverse=True)
    in_patch = np.isin(polarimeters.group, present)
    if np.count_nonzero(in_patch) > _MOST_RECEIVERS:
        raise InputError(f"at most {_MOST_RECEIVERS} polarised detectors can be simulated. Untick the rest.")
    subset = {
        name: getattr(polarimeters, name)[in_patch]
        for name in ("group", "beam", "scale", "angle", "efficiency", "side")
    }
    subset["scale"] = subset["scale"] / polarimeters.in_groups(1.0).real[subset["group"]]
    subset["group"] = np.searchsorted(present, subset["group"])
    return replace(polarimeters, groups=len(present), **subset), replace(patch, group=group)


def _receivers(polarimeters: Polarimeters, patch: Patch, differentials: Differentials) -> list[Receiver]:
    k, phi = wavevectors(patch)
    radii, where = np.unique(np.minimum(k, np.pi / patch.step), return_inverse=True)
    around = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
    turns, receivers = np.exp(1j * np.arange(-_LAST_ORDER, _LAST_ORDER + 1)[:, None, None] * phi), []
    for at, side in enumerate(polarimeters.side):
        beam = polarimeters.beams[polarimeters.beam[at]]
        spin = np.exp(2j * differentials.angle) * (polarimeters.polarisation[at] if isinstance(beam, Response) else 1)
        power, plus, minus = (azimuthal.padded(part, _LAST_ORDER) for part in parts_of(beam, np.maximum(radii, 2.5)))
        plus, minus = plus * spin, minus * np.conj(spin)
        waves = np.exp(1j * around * np.arange(-_LAST_ORDER, _LAST_ORDER + 1))
        transfer = differentials.transfer(
            int(side), radii, around, Outline(*(part[at] for part in polarimeters.own_outlines))
        )
        stokes = (
            waves.conj().T
            @ (transfer * (waves @ np.array([power, (plus + minus) / 2, (plus - minus) / 2j])))
            / len(around)
        )
        last = int(np.abs(np.flatnonzero(np.abs(stokes).max(axis=(0, 2)) > 1e-5) - _LAST_ORDER).max())
        on_modes = azimuthal.padded(stokes[:, :, where.reshape(k.shape)] * turns, last, 1)
        receivers.append(
            Receiver(
                int(polarimeters.group[at]),
                polarimeters.scale[at],
                polarimeters.angle[at],
                polarimeters.efficiency[at],
                on_modes,
            )
        )
    return receivers


def _matrix_of(
    polarimeters: Polarimeters, patch: Patch, differentials: Differentials, sigma: float, ell: Array
) -> dict[str, Array]:
    names = tuple(f"{group:05}" for group in range(polarimeters.groups))
    samples = Samples(patch.beta, patch.weight, patch.x, patch.y, patch.group, names)
    summary = summarise(samples, "flat", SummaryRecipe(Pixel("square", patch.step), _LAST_ORDER + 9))
    layout, maker = (
        CellLayout(summary, cells_of([summary])),
        Maker(assumed_by(polarimeters), BasisBeams(basis.identity(polarimeters.groups, 3)), "uniform"),
    )
    cells = PolarisedMap(CellMoments(summary, layout).combined, maker.assumed, maker.basis_beams.values, np.sign)
    if (products := matrix.paired(cells, cells, layout, _LAST_ORDER + 5)) is None:
        raise InputError("no two neighbouring pixels of the patch separate Q from U, so it has no polarised map.")
    side = Side(polarimeters, maker, Orientations(None, None, summary), sigma)
    return elements_at(Instrument((side,), products), [differentials], Ells.of(ell))


def verify_leakage(polarisation: Polarisation, patch: Patch, edges: Array, skies: int, seed: int) -> Leakage:
    side, differentials, sky = (
        polarisation.instrument.sides[0],
        polarisation.channel_differentials[0],
        polarisation.setting.sky,
    )
    polarimeters, patch = _in_the_patch(side.polarimeters, patch)
    nyquist = int(np.pi / patch.step)
    ell = np.arange(0, nyquist + 1, nyquist // 400 + 1)
    with running():
        elements = _matrix_of(polarimeters, patch, differentials, side.sigma, ell)
    white = after_scattering(scattered(elements, ell, sky.at), partial(Scatter(patch.step**2, True).spread, ell, ell))
    false = leakage_spectra(elements, ell, sky.at, white)
    return simulate(
        *(patch, _receivers(polarimeters, patch, differentials), polarimeters.hwp, edges),
        sky=sky.at,
        matrix=lambda name, at: np.interp(wavenumber(at), wavenumber(ell), elements[f"w_{name}_{name}"]),
        false=lambda name, at: np.interp(at, ell, false[name]),
        skies=min(skies, _MOST_SKIES),
        seed=seed,
    )
