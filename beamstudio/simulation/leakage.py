"""A simulation of polarisation leakage, to test the predicted leakage spectra (`verify --polarised`).

Skies of T and E, with no B, are observed sample by sample and mapped in T, Q and U. Samples sit at their pixels'
centres and the sky is periodic across the patch, so E and B separate exactly.

Conventions
-----------
Every angle runs counter-clockwise from +y in the viewer's frame, as the IAU's position angle does on the sky. For a
wavevector at the angle φ, E = Q cos 2φ + U sin 2φ and B = Q sin 2φ − U cos 2φ. The sign of B is the reverse of
the usual formula because this U is the IAU's, the reverse of HEALPix's; the spectra have HEALPix's signs. See
docs/theory/beam-matrix.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.multipoles import multipole
from .patch import Patch

SPECTRA = ("ee", "bb", "te", "tb", "eb")
_HWP_ANGLES = np.arange(5) * np.pi / 5
"""The map maker's sums contain e^(4iχ) and e^(8iχ). Both average to zero over these, as for a rotating HWP."""
_MIN_RCOND = 0.004
"""A pixel is mapped only if its normal matrix has a larger reciprocal condition number; ideal coverage gives 0.5. A
lower limit admits pixels whose amplified leakage dominates the spectra, and a higher one leaves more holes."""
_MIN_WINDOW = 1e-30
"""A floor that keeps the division by the beam finite."""

# The simulated BB may differ from the prediction by the sum of the next three allowances.
_ALLOWED_SIGMAS = 4
"""Large enough that ten bands rarely exceed it by chance."""
_ALLOWED_FRACTION = 0.1
"""Of the prediction, which treats the scatter between pixels only approximately."""
_ALLOWED_LENSING_FRACTION = 1e-3
"""Of the lensing BB. A difference this small is of no consequence for a measurement."""
_NO_LEAKAGE = 1e-6
"""A prediction under this fraction of the lensing BB is reported as none, since a ratio to it would mean nothing."""

NamedSpectra = Callable[[str, Array], Array]
"""A function of a spectrum's name, such as "te", and of ℓ."""


class SimulatedDetector(NamedTuple):
    """One polarised detector in the simulation.

    Attributes
    ----------
    group
        The group of the patch's samples that it observes.
    weight
        A factor on those samples' weights.
    angle, efficiency
        The polarisation angle γ, in radians, and the polarisation efficiency ρ that the map maker assumes.
    stokes
        The azimuthal modes of its true Stokes beams Ĩ, Q̃ and Ũ, each times e^(imφ), with shape (3, m, k_y, k_x) for
        m = −M … M. The wavevectors are those of `wavevectors`.
    """

    group: int
    weight: float
    angle: float
    efficiency: float
    stokes: Array


@dataclass(frozen=True, eq=False)
class LeakageComparison:
    """Simulated and predicted leakage spectra, as ℓ(ℓ+1)C_ℓ/2π in µK² for each band.

    Attributes
    ----------
    simulated, error
        The mean over skies of the beam-deconvolved spectrum minus the input, and its standard error, by spectrum.
    predicted
        The prediction for that difference, by spectrum.
    lensing
        The lensing BB, for scale.
    """

    simulated: dict[str, Array]
    error: dict[str, Array]
    predicted: dict[str, Array]
    lensing: Array

    @property
    def agrees(self) -> bool:
        """Whether every band of BB is within 4σ, plus 10% of the prediction, plus 0.1% of the lensing BB."""
        allowed = (
            _ALLOWED_SIGMAS * self.error["bb"]
            + _ALLOWED_FRACTION * np.abs(self.predicted["bb"])
            + _ALLOWED_LENSING_FRACTION * self.lensing
        )
        return bool(np.all(np.abs(self.simulated["bb"] - self.predicted["bb"]) <= allowed))

    def verdict(self) -> str:
        """The comparison in words."""
        predicted = self.predicted["bb"].sum()
        if predicted < _NO_LEAKAGE * self.lensing.sum() and self.agrees:
            return "No spurious B modes are predicted, and none are simulated."
        ratio, error = self.simulated["bb"].sum() / predicted, np.linalg.norm(self.error["bb"]) / predicted
        comparison = "agree with the prediction" if self.agrees else "differ from the prediction in some bands"
        return (
            f"The simulated spurious B modes {comparison}. "
            f"Summed over the bands, their power is {ratio:.2f} ± {error:.2f} times that predicted."
        )


def wavevectors(patch: Patch) -> tuple[Array, Array]:
    """k in rad⁻¹, and its angle φ counter-clockwise from +y, with shape (k_y, k_x) in the order of the patch's FFT."""
    axis = 2 * np.pi * np.fft.fftfreq(patch.size, patch.step)
    kx, ky = np.meshgrid(axis, axis)
    return np.hypot(kx, ky), np.arctan2(-kx, ky)


class _ResponseTerm(NamedTuple):
    """What one of the sky's Stokes parameters, seen through one Stokes beam, adds to the map maker's Σ w a d.

    `transfer` has shape (m, k_y, k_x), and `pixel_sums` has shape (m, component of a, y, x).
    """

    transfer: Array
    sky_stokes: int
    pixel_sums: Array


class _PolarisedMapMaker:
    """Observes a sky, and solves each pixel for (T, Q, U) = (Σ_t w_t a_t a_tᵀ)⁻¹ Σ_t w_t a_t d_t.

    The assumed response is a = (1, ρ cos 2α, ρ sin 2α), where α = β + γ; or α = β + 2χ − γ behind a half-wave plate at
    the angle χ. The sums over samples do not depend on the sky, so they are made once.

    Attributes
    ----------
    is_solvable
        A mask of the pixels in which T, Q and U can be separated, with shape (y, x).
    """

    def __init__(self, patch: Patch, detectors: Sequence[SimulatedDetector], hwp: bool) -> None:
        self._shape = patch.size, patch.size
        self._normal_matrix = np.zeros((3, 3, *self._shape))
        self._terms: list[_ResponseTerm] = []
        for detector in progress.track("Building the polarised map maker", detectors):
            self._add_detector(patch, detector, hwp)
        by_pixel = np.moveaxis(self._normal_matrix, (0, 1), (2, 3))
        eigenvalues = np.linalg.eigvalsh(by_pixel)
        self.is_solvable = eigenvalues[..., 0] > _MIN_RCOND * eigenvalues[..., 2]
        self._inverse = np.linalg.inv(np.where(self.is_solvable[..., None, None], by_pixel, np.eye(3)))

    def _add_detector(self, patch: Patch, detector: SimulatedDetector, hwp: bool) -> None:
        """Add one detector's samples to each pixel's normal matrix Σ w a aᵀ, and to its response to the sky.

        a = (1, ρ cos 2α, ρ sin 2α), for the polarisation efficiency ρ. With the detector's polarisation angle γ, α =
        β + γ; or, behind a half-wave plate, α = β + 2χ − γ, and the sums are averaged over the plate's angle χ.
        """
        row, column = patch.rows_and_columns
        in_group = patch.group == detector.group
        pixels = (row * patch.size + column)[patch.pixel[in_group]]
        beta, weight = patch.beta[in_group], detector.weight * patch.weight[in_group]
        # A half-wave plate reflects the polarisation about its axis. The angles below have shape (χ, sample).
        chi, handedness = (_HWP_ANGLES[:, None], -1) if hwp else (np.zeros((1, 1)), 1)
        frame_angle = beta + 2 * chi
        alpha, rho = frame_angle + handedness * detector.angle, detector.efficiency
        response = np.array([np.ones(alpha.shape), rho * np.cos(2 * alpha), rho * np.sin(2 * alpha)])
        self._normal_matrix += self._sum_in_pixels(pixels, weight * (response[:, None] * response).mean(axis=2))

        # Each Stokes beam sees the sky's Q and U rotated into the detector's frame: (beam, sky, factor).
        cos, sin = np.cos(2 * frame_angle), np.sin(2 * frame_angle)
        couplings = (0, 0, 1.0), (1, 1, cos), (1, 2, sin), (2, 1, -handedness * sin), (2, 2, handedness * cos)
        m_max = detector.stokes.shape[1] // 2
        for beam_stokes, sky_stokes, factor in couplings:
            weighted = weight * (response * factor).mean(axis=1)
            sums = [self._sum_in_pixels(pixels, weighted * np.exp(1j * m * beta)) for m in range(-m_max, m_max + 1)]
            self._terms.append(_ResponseTerm(detector.stokes[beam_stokes].conj(), sky_stokes, np.array(sums)))

    def _sum_in_pixels(self, pixels: Array, values: Array) -> Array:
        """From values with shape (..., sample) to their sums with shape (..., y, x)."""
        shape = (*values.shape[:-1], *self._shape)
        if not len(pixels):
            return np.zeros(shape)
        if np.iscomplexobj(values):
            return self._sum_in_pixels(pixels, values.real) + 1j * self._sum_in_pixels(pixels, values.imag)
        sums = [np.bincount(pixels, row, np.prod(self._shape)) for row in values.reshape(-1, len(pixels))]
        return np.reshape(sums, shape)

    def observe(self, sky: Array) -> Array:
        """Maps of T, Q and U with shape (3, y, x), from the FFTs of the sky's T, Q and U."""
        from scipy.fft import ifft2

        sums = sum(
            np.einsum("mayx,myx->ayx", term.pixel_sums, ifft2(term.transfer * sky[term.sky_stokes])).real
            for term in self._terms
        )
        return np.asarray(np.einsum("yxab,byx->ayx", self._inverse, sums))


def _convolve_with_mask(power: Array, mask: Array) -> Array:
    """The 2-D power spectrum of a field after it is multiplied by a mask.

    Only the solvable pixels leak, and their pattern moves power out to wavenumbers where the beam has left little.
    """
    mask_correlation = np.fft.ifft2(np.abs(np.fft.fft2(mask)) ** 2).real / mask.size
    return np.asarray(np.fft.fft2(np.fft.ifft2(power) * mask_correlation).real)


def _draw_t_and_e(generator: np.random.Generator, tt: Array, ee: Array, te: Array) -> tuple[Array, Array]:
    """The FFTs of correlated Gaussian maps of T and E, from their spectra divided by the pixel's area.

    T = g₁ √TT and E = (TE/TT) T + g₂ √max(EE − TE²/TT, 0), for FFTs g of unit white noise. TE/TT is taken as 0 where
    TT is 0. All arrays have shape (k_y, k_x).
    """
    white_t, white_e = np.fft.fft2(generator.standard_normal((2, *tt.shape)))
    e_per_t = te / np.where(tt > 0, tt, np.inf)
    t = white_t * np.sqrt(tt)
    return t, e_per_t * t + white_e * np.sqrt(np.maximum(ee - e_per_t * te, 0))


def _recover_fields(
    maker: _PolarisedMapMaker, t: Array, e: Array, cos: Array, sin: Array, beam: dict[str, Array]
) -> dict[str, Array]:
    """The FFTs of T, E and B after observing, mapping and dividing by the beam. `cos` and `sin` are of 2φ.

    φ is the wavevector's angle, counter-clockwise from +y. All arrays have shape (k_y, k_x).

    Unsolvable pixels are filled with the leakage-free sky, so that the holes do not themselves mix E into B.
    """
    leakage_free = np.fft.ifft2([t * beam["t"], e * beam["e"] * cos, e * beam["e"] * sin]).real
    observed = maker.observe(np.array([t, e * cos, e * sin]))
    t_map, q_map, u_map = np.fft.fft2(np.where(maker.is_solvable, observed, leakage_free))
    return {
        "t": t_map / beam["t"],
        "e": (q_map * cos + u_map * sin) / beam["e"],
        "b": (q_map * sin - u_map * cos) / beam["b"],
    }


def simulate_leakage(
    patch: Patch,
    detectors: Sequence[SimulatedDetector],
    hwp: bool,
    edges: Array,
    sky: NamedSpectra,
    matrix: NamedSpectra,
    predicted_leakage: NamedSpectra,
    skies: int,
    seed: int,
) -> LeakageComparison:
    """Measure the leakage spectra in simulated maps, and bin the prediction in the same way.

    Parameters
    ----------
    patch, detectors
        The samples, and the detectors that observe them.
    hwp
        Whether there is an ideal, rapidly rotating half-wave plate.
    edges
        Band b covers edges[b] ≤ ℓ < edges[b + 1], with each Fourier mode's ℓ rounded to a whole number.
    sky
        The input C_ℓ in µK². Its BB is used only for scale, and is not simulated.
    matrix
        The diagonal of the patch's own beam matrix, for "tt", "ee" and "bb". The maps are divided by its square root.
    predicted_leakage
        The predicted leakage C_ℓ in µK², after that division.
    skies, seed
        The number of realisations, and the random seed.
    """
    k, phi = wavevectors(patch)
    ell, cos, sin = multipole(k), np.cos(2 * phi), np.sin(2 * phi)
    maker, generator = _PolarisedMapMaker(patch, detectors, hwp), np.random.default_rng(seed)
    below_nyquist = k < np.pi / patch.step
    tt, ee, te = (np.where(below_nyquist, sky(name, ell), 0) / patch.step**2 for name in ("tt", "ee", "te"))
    beam = {field: np.sqrt(np.maximum(matrix(field + field, ell), _MIN_WINDOW)) for field in "teb"}
    band = np.searchsorted(edges - 0.5, ell.ravel())
    modes_per_band = np.bincount(band, minlength=len(edges) + 1)[1:-1]

    def band_powers(power: Array) -> Array:
        """The unweighted mean of ℓ(ℓ+1)P/2π over each band's Fourier modes, from P(k_y, k_x); 0 for an empty band."""
        sums = np.bincount(band, (power * ell * (ell + 1) / (2 * np.pi)).ravel(), len(edges) + 1)
        return np.asarray(sums[1:-1] / np.maximum(modes_per_band, 1))

    fft_to_spectrum = (patch.step / patch.size) ** 2
    excess: dict[str, list[Array]] = {name: [] for name in SPECTRA}
    for _ in progress.track("Observing polarised skies", range(skies)):
        t, e = _draw_t_and_e(generator, tt, ee, te)
        true, recovered = {"t": t, "e": e, "b": np.zeros_like(e)}, _recover_fields(maker, t, e, cos, sin, beam)
        for name in SPECTRA:
            x, y = name[0], name[1]
            difference = recovered[x] * recovered[y].conj() - true[x] * true[y].conj()
            excess[name].append(band_powers(difference.real) * fft_to_spectrum)

    predicted = {}
    for name in SPECTRA:
        window = beam[name[0]] * beam[name[1]]
        predicted[name] = band_powers(
            _convolve_with_mask(predicted_leakage(name, ell) * window, maker.is_solvable) / window
        )
    return LeakageComparison(
        simulated={name: np.mean(powers, axis=0) for name, powers in excess.items()},
        error={name: np.std(powers, axis=0, ddof=1) / np.sqrt(skies) for name, powers in excess.items()},
        predicted=predicted,
        lensing=band_powers(sky("bb", ell)),
    )
