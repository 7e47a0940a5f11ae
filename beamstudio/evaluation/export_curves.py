"""The numbers that an export holds: its columns, normalised as the user asked, and the average beam's b_ℓm."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, count

import numpy as np

from ..beam import azimuthal
from ..beam.sphere import SphericalModes
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import wavenumber
from ..formalism.columns import ADDED_COLUMNS, COLUMNS, EXTRA_COLUMNS
from ..formalism.polarised.polarimeters import beam_sums
from .evaluate import Evaluation
from .polarised.leakage_beams import leakage_beams
from .polarised.matrix import PolarisedChannel, polarised_channel
from .window.curves import average_beam_modes

_LOWEST_NORMALISATION = 1e-12
"""A window below this is the rounding error of a beam's transform, and cannot be scaled to 1."""
_DROPPED_MODE_POWER = 1e-8
"""A b_ℓm export leaves out the highest azimuthal modes while they hold less than this fraction of the power."""
_MULTIPOLES_PER_BLOCK = 256
"""Bounds the memory that the polarised beams' sums need."""
_COMMON_POLARISATION = 0.5
"""The detectors share a polarisation direction if their mean of e^(2iα) is longer than this. It is 1 for parallel
detectors, and 0 for orthogonal pairs or evenly spread angles."""


def _unused_name(name: str, taken: Iterable[str]) -> str:
    folded = {column.casefold() for column in taken}
    return next(candidate for candidate in chain([name], (f"{name}_{n}" for n in count(2))) if candidate not in folded)


def _temperature_columns(evaluation: Evaluation) -> dict[str, Array]:
    result = evaluation.result
    columns = {"ell": result.ell} | {name: result.columns[name] for name in COLUMNS}
    for index, beam in enumerate(evaluation.study.beams):
        if beam.enabled:
            columns |= {f"ioa_{beam.name}": result.detector_ioa[index], f"b2_{beam.name}": result.detector_b2[index]}
    columns |= {name: result.columns[name] for name in EXTRA_COLUMNS if name in result.columns}
    for name in ADDED_COLUMNS:
        if name in result.columns:
            columns[_unused_name(name, columns)] = result.columns[name]
    return columns


def _normalisation(evaluation: Evaluation) -> float:
    """What the windows are divided by: the exported window at ℓ = `normalise_at`."""
    result = evaluation.result
    if not (ell := result.normalised_at):
        return 1.0
    if ell > result.lmax or abs(result.columns["window2"][ell]) < _LOWEST_NORMALISATION:
        raise InputError(f"the window is past its end at ℓ = {ell}. Lower --normalise-at.", "normalise_at")
    return float(abs(result.columns["window2"][ell]))


def export_columns(evaluation: Evaluation) -> dict[str, Array]:
    """Every exported column, in order, from an evaluation at every ℓ. docs/reference/exports.md lists them.

    Each window is divided by the normalisation. The error modes and the beam matrix also gain the pixel window, so that
    they go with "window2". The leakage spectra have had their window divided out, and need neither.
    """
    result, normalisation = evaluation.result, _normalisation(evaluation)
    columns = {
        name: curve / normalisation if name.startswith(("b2_", "window2")) else curve
        for name, curve in _temperature_columns(evaluation).items()
    }
    power_factor, shown = result.columns["pixel2"] / normalisation, slice(len(result.ell))
    if result.uncertainty.modes is not None:
        modes = result.uncertainty.modes * np.sqrt(power_factor)
        columns |= {f"mode_{number}": mode for number, mode in enumerate(modes, 1)}
    if polarisation := evaluation.polarisation:
        elements = {name: curve for name, curve in polarisation.matrix.items() if name.startswith("w_")}
        columns |= {name: curve[shown] * power_factor for name, curve in elements.items()}
        columns |= {f"leak_{name}": curve[shown] for name, curve in polarisation.leakage_spectra.items()}
        beams = leakage_beams(polarisation, result.ell)
        columns |= {f"gamma_t{field}": beam.gamma for field, beam in beams.items()}
        if evaluation.study.errors:
            columns |= {f"gamma_t{field}_error": beam.sigma for field, beam in beams.items()}
    if invalid := [name for name, curve in columns.items() if not np.isfinite(curve).all()]:
        cause = f"the curve {invalid[0]} is not finite, so nothing is exported."
        raise InputError(f"{cause} Check the corrections, or lower --lmax.", "lmax")
    return columns


def _average_stokes_modes(channel: PolarisedChannel, lmax: int) -> tuple[Array, Array]:
    """The scan-averaged modes of Q̃ + iŨ and Q̃ − iŨ, each with shape (m = −M … M, ℓ), and room for two more modes.

    Each detector's polarisation is counted from its own angle and weighted by its efficiency, as a map maker would.
    """
    polarimeters, blocks = replace(channel.polarimeters, hwp=False), []
    for ell in np.array_split(np.arange(lmax + 1), lmax // _MULTIPOLES_PER_BLOCK + 1):
        sums = beam_sums(polarimeters, wavenumber(ell), lambda _, coefficients: coefficients).sum(axis=0)
        moments = channel.orientations.moments(sums.shape[3] // 2 + 1)
        both_signs = np.hstack([moments[:, :0:-1].conj(), moments])
        # The weight ρ e^(∓2iγ) goes with the part Q̃ ± iŨ, and cancels the detector's own angle.
        plus, minus = (np.einsum("gml,gm->ml", sums[spin, part], both_signs) for spin, part in ((2, 1), (1, 2)))
        blocks.append((plus * (ell >= 2), minus * (ell >= 2)))
    max_m = max(len(plus) for plus, _ in blocks) // 2 + 2
    plus, minus = (
        np.hstack([azimuthal.resize_modes(part, max_m) for part in parts]) for parts in zip(*blocks, strict=True)
    )
    return plus, minus


def _average_e_and_b(channel: PolarisedChannel, lmax: int) -> list[SphericalModes]:
    """The average beam's responses to E and B: E ∓ iB = (Q̃ ± iŨ) e^(∓2iφ).

    It is polarised along φ = 0; or along the detectors' common direction, if they have one.
    """
    plus, minus = _average_stokes_modes(channel, lmax)
    polarimeters, moments = channel.polarimeters, channel.orientations.moments(3)
    mean_efficiency = (polarimeters.sum_in_groups(polarimeters.efficiency) @ moments[:, 0]).real
    mean_phase = polarimeters.sum_in_groups(polarimeters.polarisation) @ moments[:, 2].conj() / mean_efficiency
    direction = mean_phase / abs(mean_phase) if abs(mean_phase) > _COMMON_POLARISATION else 1
    e_minus_ib = np.roll(plus * direction / mean_efficiency, -2, axis=0)
    e_plus_ib = np.roll(minus * np.conj(direction) / mean_efficiency, 2, axis=0)
    e, b, m_zero = (e_minus_ib + e_plus_ib) / 2, 0.5j * (e_minus_ib - e_plus_ib), len(plus) // 2
    tables = (azimuthal.from_fourier_series(series[m_zero:]) for series in (e, b))
    # Polarisation is in m = 2, so at least m = 0, 1 and 2 are kept.
    return [SphericalModes(table[: max(azimuthal.m_count_needed(table, _DROPPED_MODE_POWER), 3)]) for table in tables]


def average_beam_blm(evaluation: Evaluation) -> list[SphericalModes]:
    """The b_ℓm of the study's average beam (Wu et al. 2001, eq. 4-10): for T, and for E and B if it is polarised."""
    lmax = evaluation.result.lmax
    modes = average_beam_modes(evaluation.pair.first.survey, np.arange(lmax + 1))
    temperature = SphericalModes(modes[: min(azimuthal.m_count_needed(modes, _DROPPED_MODE_POWER), lmax + 1)])
    if not evaluation.study.polarised:
        return [temperature]
    polarisation = evaluation.polarisation
    channel = polarisation.instrument.channels[0] if polarisation else polarised_channel(evaluation.channel)[0]
    return [temperature, *_average_e_and_b(channel, lmax)]
