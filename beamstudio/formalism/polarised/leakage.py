"""From the beam matrix to leakage spectra, and from spurious B modes to a bias Δr on the tensor-to-scalar ratio.

Leakage has two parts. The response that neighbouring cells share gives the off-diagonal elements of the beam matrix.
The response that scatters from cell to cell spreads the sky's power over multipoles, and acts like added noise. The
method is this project's own: see docs/theory/beam-matrix.md.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .matrix import INPUT_SPECTRA

LEAKAGE_SPECTRA = ("ee", "bb", "te", "tb", "eb")
SkySpectra = Callable[[str, Array], Array]
"""The sky's C_ℓ in µK², given the name of a spectrum ("tt", "ee", "bb" or "te") and an array of multipoles."""
MatrixElements = Mapping[str, Array]
"""Dimensionless curves of shape (ℓ,), by name:

w_<input>_<observed>
    An element of the beam matrix. For example, w_tt_bb takes the sky's TT to the map's BB.
white_<input>_<observed>
    The same for the scatter between cells: the product of responses within a cell, minus that between neighbours.
tb_tb, eb_eb
    The diagonal elements for TB and EB, which the input sky lacks.
"""

_MIN_KERNEL = 1e-30
"""The Bessel factor is at most 1 and slow to compute, so it is skipped where the Gaussian factor is below this."""
_MIN_DIAGONAL = 1e-30
"""A window below this is not divided by: its amplitude is under the rounding error of its peak."""
_MIN_RELATIVE_EFFECT = 1e-9
"""A parameter whose probe changes r by less than about this fraction of the target counts as having no effect."""


def _scaled_bessel_i(order: int, z: Array) -> Array:
    """e^(−z) I_n(z) for n = `order` and z > 0, where I_n is the modified Bessel function.

    The recurrence I_(n+1) = I_(n−1) − (2n/z) I_n is several times faster than scipy.special.ive. It amplifies rounding
    errors by about exp(n²/z), so it is used only where z > n².
    """
    from scipy.special import i0e, i1e, ive

    if order == 0:
        return np.asarray(i0e(z))
    previous, current = i0e(z), i1e(z)
    for n in range(1, order):
        previous, current = current, previous - 2 * n / z * current
    is_small = z <= order**2
    current[is_small] = ive(order, z[is_small])
    return np.asarray(current)


@dataclass(frozen=True)
class Scatter:
    """How power is redistributed in ℓ by a response that is uncorrelated from cell to cell.

    Attributes
    ----------
    area
        The solid angle Ω of a cell, in sr.
    white
        Whether the cells are the map's own pixels. Aliasing then makes the scattered power exactly white.
    """

    area: float
    white: bool

    def spread(self, to: Array, ell: Array, power: Array, spin: int = 0) -> Array:
        """The spectrum N_L that results when the power P_ℓ is scattered.

        Scattering rotates a wave vector by some angle Δφ, and a spectrum of spin s keeps the mean of cos(s Δφ). If the
        scatter is white, only spin 0 survives, and at every L

            N = Ω Σ_ℓ (2ℓ+1)/4π · P_ℓ

        Cells larger than the pixels move power only by Δℓ ≈ √(4π/Ω). This is modelled as a convolution in the plane
        of wave vectors with the Gaussian (a/π) exp(−a|Δk|²), where a = Ω/4π matches the white level at Δk = 0:

            N_L = a Σ_ℓ (2ℓ+1) P_ℓ exp(−a(L − ℓ)²) e^(−z) I_s(z),        z = 2a (L + ½)(ℓ + ½)

        Parameters
        ----------
        to
            The multipoles L of the result.
        ell
            Evenly spaced multipoles, which should cover all of the power. Each represents one step's worth of ℓ.
        power
            P_ℓ, with shape (…, ℓ): the variance of the response between cells, times the sky's C_ℓ.
        spin
            0 for TT and EE + BB, 2 for TE and TB, and 4 for EE − BB.

        Returns
        -------
        N_L in the units of `power`, with shape (…, L).
        """
        step = ell[1] - ell[0]
        mode_count = step * (2 * ell + 1)
        if self.white:
            level = power @ (self.area * mode_count / (4 * np.pi))
            return np.asarray(np.multiply.outer(level, np.ones(len(to)) if spin == 0 else np.zeros(len(to))))
        # The Gaussian is kept at least one step wide, so that the sum over ℓ resolves it.
        a = min(self.area / (4 * np.pi), 1 / step**2)
        kernel = np.exp(-a * (to[:, None] - ell) ** 2)
        is_significant = kernel > _MIN_KERNEL
        z = 2 * a * np.outer(to + 0.5, ell + 0.5)[is_significant]
        kernel[is_significant] *= _scaled_bessel_i(spin, z)
        return np.asarray(power @ (a * mode_count * kernel).T)


def power_to_scatter(matrix: MatrixElements, ell: Array, sky: SkySpectra) -> Array:
    """The power that the scatter between cells will redistribute: P^Y_ℓ = Σ_X white_X_Y(ℓ) C^X_ℓ, in µK².

    X runs over the input spectra. The result has shape (6, ℓ), with rows Y = EE, BB, TE, TB, EB and BE. BE differs from
    EB only in the cross-spectrum of two maps.
    """
    spectra = {name: sky(name, ell) for name in INPUT_SPECTRA}
    rows = (*LEAKAGE_SPECTRA, "be" if "white_tt_be" in matrix else "eb")
    return np.array(
        [sum(matrix[f"white_{source}_{observed}"] * spectra[source] for source in INPUT_SPECTRA) for observed in rows]
    )


def redistribute_power(power: Array, spread: Callable[[Array, int], Array]) -> Array:
    """The spectra that scattered power adds to the map, allowing for the mixing of E and B.

    E and B are defined relative to the wave vector, which scattering rotates. So the spectra are combined into parts
    of definite spin, and each is spread separately: EE + BB and EB − BE have spin 0, TE and TB spin 2, and EE − BB and
    EB + BE spin 4. White scatter keeps only spin 0, and so adds equal power to EE and BB.

    Parameters
    ----------
    power
        The result of `power_to_scatter`, with shape (6, ℓ).
    spread
        Takes one row of power and its spin to the scattered spectrum at multipoles L, as `Scatter.spread` does.

    Returns
    -------
    The added EE, BB, TE, TB and EB, in the units of `power`, with shape (5, L).
    """
    ee, bb, te, tb, eb, be = power
    half_sum = spread((ee + bb) / 2, 0)
    half_difference = spread((ee - bb) / 2, 4)
    scattered_eb = spread((eb - be) / 2, 0) + spread((eb + be) / 2, 4)
    return np.array(
        [half_sum + half_difference, half_sum - half_difference, spread(te, 2), spread(tb, 2), scattered_eb]
    )


def leakage_spectra(matrix: MatrixElements, ell: Array, sky: SkySpectra, white: Array | None) -> dict[str, Array]:
    """The spurious power in each observed spectrum Y, once that has been divided by its own window.

        ΔC^Y_ℓ = (Σ_{X≠Y} W^(X→Y)_ℓ C^X_ℓ + N^Y_ℓ) / W^(Y→Y)_ℓ

    Parameters
    ----------
    matrix
        The beam matrix W at `ell`.
    ell
        The multipoles, with shape (ℓ,).
    sky
        The input spectra C^X.
    white
        N^Y from `redistribute_power`, divided by the pixel window, in µK² with shape (5, ℓ). None omits it.

    Returns
    -------
    ΔC^Y_ℓ in µK², for each name in `LEAKAGE_SPECTRA`. It is 0 for ℓ < 2, and where the window vanishes.
    """
    spectra = {name: sky(name, ell) for name in INPUT_SPECTRA}
    leaked = {}
    for row, observed in enumerate(LEAKAGE_SPECTRA):
        sources = [source for source in INPUT_SPECTRA if source != observed]
        power = np.sum([matrix[f"w_{source}_{observed}"] * spectra[source] for source in sources], axis=0)
        leaked[observed] = power if white is None else power + white[row]
    return over_own_windows(leaked, matrix, ell)


def over_own_windows(leaked: Mapping[str, Array], matrix: MatrixElements, ell: Array) -> dict[str, Array]:
    """Each observed spectrum's leaked power, divided by its own window. It is 0 for ℓ < 2, and where that vanishes."""
    spectra = {}
    for observed, power in leaked.items():
        window = matrix[f"w_{observed}_{observed}" if observed in INPUT_SPECTRA else f"{observed}_{observed}"]
        is_defined = (np.abs(window) > _MIN_DIAGONAL) & (ell >= 2)
        spectra[observed] = np.where(is_defined, power / np.where(is_defined, window, 1), 0)
    return spectra


def weights_for_r(ell: Array, lensing: Array, tensor: Array) -> Array:
    """Weights u_ℓ, in µK⁻², that turn a spurious BB spectrum into a bias on r: Δr = Σ_ℓ u_ℓ ΔC^BB_ℓ.

    Δr is the least-squares amplitude of the tensor spectrum, with the cosmic variance of lensing as the only noise:

        u_ℓ = v_ℓ C^tensor_ℓ / Σ_ℓ v_ℓ (C^tensor_ℓ)²,        v_ℓ = (2ℓ+1) / (C^lensing_ℓ)²

    `lensing` and `tensor` (for r = 1) are BB spectra in µK² at `ell`. All arrays have shape (ℓ,).
    """
    weights = (2 * ell + 1) * tensor / lensing**2
    return np.asarray(weights / (weights @ tensor))


def requirement_for_target(slope: Array, curvature: Array, probe: float, target: float) -> Array:
    """The size of a differential parameter that changes Δr by `target`, for whichever sign of it is worse.

    Leaked amplitudes are linear in a small parameter, so Δr is a parabola in it. With x in units of `probe`, Δr changes
    by `slope` x + `curvature` x², and the result is the positive root of |slope| x + |curvature| x² = target. It is in
    the unit of `probe`, and infinite where the parameter has no effect.
    """
    # This form of the quadratic formula stays accurate as the curvature goes to zero.
    denominator = np.abs(slope) + np.sqrt(slope**2 + 4 * np.abs(curvature) * target)
    has_effect = denominator > _MIN_RELATIVE_EFFECT * target
    return np.divide(2 * target * probe, denominator, out=np.full(len(slope), np.inf), where=has_effect)
