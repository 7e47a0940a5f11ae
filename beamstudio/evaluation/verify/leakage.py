"""Tests a polarised study's predicted leakage against a sample-by-sample simulation of a small patch."""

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
from ...formalism.polarised.differentials import Differentials
from ...formalism.polarised.leakage import Scatter, leakage_spectra, power_to_scatter, redistribute_power
from ...formalism.polarised.matrix import PolarisedMap
from ...formalism.polarised.polarimeters import Polarimeters, stokes_modes
from ...planets.response import Response
from ...scan.cell_map import CellLayout, CellMoments, observed_cell_index
from ...simulation.leakage import LeakageComparison, SimulatedDetector, simulate_leakage, wavevectors
from ...simulation.patch import Patch
from ..cache import running
from ..polarised.leakage import PolarisedResult
from ..polarised.matrix import (
    BasisBeams,
    Instrument,
    PolarisedChannel,
    PolarisedMapMaker,
    map_maker_model,
    matrix_elements,
)
from ..window.curves import Multipoles
from .patch import summarise_patch

_MAX_DETECTORS, _MAX_SKIES = 32, 100
"""The simulation takes a time proportional to each of these."""
_MAX_M = 10
"""The highest azimuthal mode that is simulated. The prediction for the patch is paired up to the same one."""
_SPIN_SHIFT = 4
"""Solving for Q ± iU moves a mode by up to this much, once in the map and once more in its normal matrix."""
_DIRECTIONS = 64
"""Directions at which a beam is distorted: over three for each of its 2 × 10 + 1 modes, so that none is aliased."""
_NEGLIGIBLE_AMPLITUDE = 1e-5
"""Modes below this are dropped to save time. They leak 1e-10 of the temperature power, far below lensing."""
_LOWEST_WAVENUMBER = 2.5
"""Just above that of ℓ = 2, where polarisation starts."""
_PREDICTED_MULTIPOLES = 400
"""The prediction is smooth in ℓ, and is interpolated between this many."""


def _restrict_to_patch(polarimeters: Polarimeters, patch: Patch) -> tuple[Polarimeters, Patch]:
    """Keep only the groups that have samples in the patch, and renumber them."""
    present, renumbered = np.unique(patch.group, return_inverse=True)
    in_patch = np.isin(polarimeters.group, present)
    if np.count_nonzero(in_patch) > _MAX_DETECTORS:
        raise InputError(f"at most {_MAX_DETECTORS} polarised detectors can be simulated. Disable the rest.")
    groups = polarimeters.group[in_patch]
    restricted = replace(
        polarimeters,
        groups=len(present),
        group=np.searchsorted(present, groups),
        beam=polarimeters.beam[in_patch],
        # The patch's weights already include each group's total scale.
        scale=polarimeters.scale[in_patch] / polarimeters.sum_in_groups(1.0).real[groups],
        angle=polarimeters.angle[in_patch],
        efficiency=polarimeters.efficiency[in_patch],
        side=polarimeters.side[in_patch],
        pair=polarimeters.pair[in_patch],
        # The simulated detectors have only their beams, so the prediction must not add a planet's leakage either.
        leakages={},
    )
    return restricted, replace(patch, group=renumbered)


def _stokes_modes(polarimeters: Polarimeters, index: int, differentials: Differentials, k: Array) -> Array:
    """One detector's Ĩ, Q̃ and Ũ with its differential parameters applied, with shape (Stokes, m = −M … M, k)."""
    beam = polarimeters.beams[polarimeters.beam[index]]
    distortion = differentials.distortion(int(polarimeters.side[index]))
    # A beam that is known only as power is co-polar, and still lacks its ρ e^(±2iγ).
    phase = np.exp(2j * distortion.rotation) * (polarimeters.polarisation[index] if isinstance(beam, Response) else 1)
    rescaled_k = distortion.width * np.maximum(k, _LOWEST_WAVENUMBER)
    intensity, plus, minus = (azimuthal.resize_modes(part, _MAX_M) for part in stokes_modes(beam, rescaled_k))
    plus, minus = plus * phase, minus * np.conj(phase)
    modes = np.array([intensity, (plus + minus) / 2, (plus - minus) / 2j])

    phi = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)[:, None]
    synthesis = np.exp(1j * phi * np.arange(-_MAX_M, _MAX_M + 1))
    distorted = distortion.transfer(k, phi, polarimeters.detector_variances[index]) * (synthesis @ modes)
    return np.asarray(synthesis.conj().T @ distorted / _DIRECTIONS)


def _simulated_detectors(
    polarimeters: Polarimeters, patch: Patch, differentials: Differentials
) -> list[SimulatedDetector]:
    """Each detector with its beam on the Fourier modes of the simulated sky."""
    k, phi = wavevectors(patch)
    distinct_k, which_k = np.unique(np.minimum(k, np.pi / patch.step), return_inverse=True)
    azimuthal_phases = np.exp(1j * np.arange(-_MAX_M, _MAX_M + 1)[:, None, None] * phi)
    detectors = []
    for index, group in enumerate(polarimeters.group):
        modes = _stokes_modes(polarimeters, index, differentials, distinct_k)
        significant_m = np.flatnonzero(np.abs(modes).max(axis=(0, 2)) > _NEGLIGIBLE_AMPLITUDE) - _MAX_M
        on_sky_modes = modes[:, :, which_k.reshape(k.shape)] * azimuthal_phases
        beam = azimuthal.resize_modes(on_sky_modes, int(np.abs(significant_m).max()), 1)
        assumed = polarimeters.scale[index], polarimeters.angle[index], polarimeters.efficiency[index]
        detectors.append(SimulatedDetector(int(group), *assumed, beam))
    return detectors


def _patch_matrix(
    polarimeters: Polarimeters, patch: Patch, differentials: Differentials, sigma: float, ell: Array
) -> dict[str, Array]:
    """The beam matrix of the patch's own samples, with every pixel weighted equally, as the simulation weights them."""
    paired_modes = _MAX_M + 1 + _SPIN_SHIFT
    summary = summarise_patch(patch, polarimeters.groups, paired_modes + _SPIN_SHIFT)
    layout = CellLayout(summary, observed_cell_index([summary]))
    map_maker = PolarisedMapMaker(
        map_maker_model(polarimeters), BasisBeams(basis.identity(polarimeters.groups, 3)), "uniform"
    )
    cells = PolarisedMap(
        CellMoments(summary, layout).sum_over_groups, map_maker.model, map_maker.basis_beams.values, np.sign
    )
    if (sums := matrix.polarised_pair_sums(cells, cells, layout, paired_modes)) is None:
        raise InputError("no two neighbouring pixels of the patch separate Q from U, so it has no polarised map.")
    channel = PolarisedChannel(polarimeters, map_maker, Orientations(None, None, summary), sigma)
    return matrix_elements(Instrument((channel,), sums), [differentials], Multipoles.of(ell))


def verify_leakage(
    polarisation: PolarisedResult, patch: Patch, edges: Array, skies: int, seed: int
) -> LeakageComparison:
    """Predict the patch's leakage spectra from its beam matrix, and simulate them, in the bands with these `edges`."""
    channel, differentials = polarisation.instrument.channels[0], polarisation.channel_differentials[0]
    polarimeters, patch = _restrict_to_patch(channel.polarimeters, patch)
    sky, nyquist = polarisation.context.sky, int(np.pi / patch.step)
    ell = np.arange(0, nyquist + 1, nyquist // _PREDICTED_MULTIPOLES + 1)
    with running():
        elements = _patch_matrix(polarimeters, patch, differentials, channel.sigma, ell)
    spread = partial(Scatter(patch.step**2, True).spread, ell, ell)
    predicted = leakage_spectra(
        elements, ell, sky.at, redistribute_power(power_to_scatter(elements, ell, sky.at), spread)
    )

    def window(spectrum: str, multipoles: Array) -> Array:
        return np.interp(wavenumber(multipoles), wavenumber(ell), elements[f"w_{spectrum}_{spectrum}"])

    def prediction(spectrum: str, multipoles: Array) -> Array:
        return np.interp(multipoles, ell, predicted[spectrum])

    detectors = _simulated_detectors(polarimeters, patch, differentials)
    return simulate_leakage(
        *(patch, detectors, polarimeters.hwp, edges),
        sky=sky.at,
        matrix=window,
        predicted_leakage=prediction,
        skies=min(skies, _MAX_SKIES),
        seed=seed,
    )
