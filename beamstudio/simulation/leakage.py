"""False polarisation in a simulated patch: a sky of T and E, observed sample by sample, and mapped in T, Q and U.

Samples sit at their pixels' centres and the sky repeats across the patch, so that E and B separate exactly.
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
_PLATE_ANGLES = np.arange(5) * np.pi / 5


class Receiver(NamedTuple):
    """`stokes` is Ĩ, Q̃ and Ũ as [part, m, k_y, k_x], for m = −M … M, each with its e^(imφ)."""

    group: int
    weight: float
    angle: float
    efficiency: float
    stokes: Array


@dataclass(frozen=True, eq=False)
class Leakage:
    """The false ℓ(ℓ+1)C_ℓ/2π of each band in µK², by spectrum."""

    simulated: dict[str, Array]
    error: dict[str, Array]
    predicted: dict[str, Array]
    lensing: Array

    @property
    def agrees(self) -> bool:
        """In BB, to 4σ and a tenth; or to a thousandth of lensing."""
        allowed = 4 * self.error["bb"] + 0.1 * np.abs(self.predicted["bb"]) + 1e-3 * self.lensing
        return bool(np.all(np.abs(self.simulated["bb"] - self.predicted["bb"]) <= allowed))

    def verdict(self) -> str:
        if (predicted := self.predicted["bb"].sum()) < 1e-6 * self.lensing.sum() and self.agrees:
            return "No false BB is predicted, and none is simulated."
        ratio, error = self.simulated["bb"].sum() / predicted, np.linalg.norm(self.error["bb"]) / predicted
        word = "agrees with" if self.agrees else "differs in some bands from"
        return f"The simulated false BB {word} the prediction: in all, it is {ratio:.2f} ± {error:.2f} of it."


def wavevectors(patch: Patch) -> tuple[Array, Array]:
    """k, and its angle from +y."""
    kx, ky = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(patch.size, patch.step)] * 2)
    return np.hypot(kx, ky), np.arctan2(-kx, ky)


class _Mapper:
    """The sums over samples are made once.

    `_terms` take the sky's T, Q and U, through a beam, to the map maker's sums.
    """

    def __init__(self, patch: Patch, receivers: Sequence[Receiver], hwp: bool) -> None:
        row, column = patch.rows_and_columns
        pixels, self._shape = (row * patch.size + column)[patch.pixel], (patch.size, patch.size)
        normal = np.zeros((3, 3, *self._shape))
        self._terms: list[tuple[Array, int, Array]] = []
        for receiver in progress.tracked("Building the polarised map maker", receivers):
            in_group = patch.group == receiver.group
            chi = _PLATE_ANGLES[:, None] if hwp else np.zeros((1, 1))
            beta, weight, mirror = patch.beta[in_group], receiver.weight * patch.weight[in_group], -1 if hwp else 1
            alpha, frame = 2 * (beta + 2 * chi + mirror * receiver.angle), 2 * (beta + 2 * chi)
            a = np.array(
                [np.ones(alpha.shape), receiver.efficiency * np.cos(alpha), receiver.efficiency * np.sin(alpha)]
            )
            normal += self._binned(pixels[in_group], weight * (a[:, None] * a).mean(axis=2))
            # Each part of the beam sees the sky's Stokes parameters in its own frame.
            cos, sin, last = np.cos(frame), np.sin(frame), receiver.stokes.shape[1] // 2
            for part, field, factor in (
                (0, 0, 1.0),
                (1, 1, cos),
                (1, 2, sin),
                (2, 1, -mirror * sin),
                (2, 2, mirror * cos),
            ):
                rows = weight * (a * factor).mean(axis=1)
                sums = [self._binned(pixels[in_group], rows * np.exp(1j * m * beta)) for m in range(-last, last + 1)]
                self._terms.append((receiver.stokes[part].conj(), field, np.array(sums)))
        normal = np.moveaxis(normal, (0, 1), (2, 3))
        values = np.linalg.eigvalsh(normal)
        self.good = values[..., 0] > 0.004 * values[..., 2]
        self._inverse = np.linalg.inv(np.where(self.good[..., None, None], normal, np.eye(3)))

    def _binned(self, pixels: Array, values: Array) -> Array:
        def sums(part: Array) -> Array:
            rows = [np.bincount(pixels, summand, np.prod(self._shape)) for summand in part.reshape(-1, len(pixels))]
            return np.reshape(rows, (*part.shape[:-1], *self._shape))

        if not len(pixels):
            return np.zeros((*values.shape[:-1], *self._shape))
        return sums(values.real) + 1j * sums(values.imag) if np.iscomplexobj(values) else sums(values)

    def __call__(self, sky: Array) -> Array:
        """From the transforms of the sky's T, Q and U to their maps."""
        from scipy.fft import ifft2

        sums = sum(
            np.einsum("mayx,myx->ayx", weights, ifft2(beam * sky[field])).real for beam, field, weights in self._terms
        )
        return np.asarray(np.einsum("yxab,byx->ayx", self._inverse, sums))


Curve = Callable[[str, Array], Array]


def _through_holes(power: Array, good: Array) -> Array:
    """Only the `good` pixels leak, and their pattern carries power out to where the beam has left little."""
    overlap = np.fft.ifft2(np.abs(np.fft.fft2(good)) ** 2).real / good.size
    return np.asarray(np.fft.fft2(np.fft.ifft2(power) * overlap).real)


def simulate(
    patch: Patch,
    receivers: Sequence[Receiver],
    hwp: bool,
    edges: Array,
    sky: Curve,
    matrix: Curve,
    false: Curve,
    skies: int,
    seed: int,
) -> Leakage:
    """The curves are by name, at any ℓ: the sky's C_ℓ, the patch's own beam matrix, and the false C_ℓ that it
    predicts.
    """
    (k, phi), mapper, generator = wavevectors(patch), _Mapper(patch, receivers, hwp), np.random.default_rng(seed)
    ell, cos, sin = multipole(k), np.cos(2 * phi), np.sin(2 * phi)
    tt, ee, te = (sky(name, ell) * (k < np.pi / patch.step) / patch.step**2 for name in ("tt", "ee", "te"))
    slope, band = te / np.where(tt > 0, tt, np.inf), np.searchsorted(edges - 0.5, ell.ravel())
    amplitude = {field: np.sqrt(np.maximum(matrix(2 * field, ell), 1e-30)) for field in "teb"}

    def in_bands(power: Array) -> Array:
        sums = np.bincount(band, (power * ell * (ell + 1) / (2 * np.pi)).ravel(), len(edges) + 1)
        return np.asarray(sums[1:-1] / np.maximum(np.bincount(band, minlength=len(edges) + 1)[1:-1], 1))

    trials = []
    for _ in progress.tracked("Observing polarised skies", range(skies)):
        first, second = np.fft.fft2(generator.standard_normal((2, *k.shape)))
        t = first * np.sqrt(tt)
        e = slope * t + second * np.sqrt(np.maximum(ee - slope * te, 0))
        true = {"t": t, "e": e, "b": 0 * e}
        ideal = np.fft.ifft2([t * amplitude["t"], e * amplitude["e"] * cos, e * amplitude["e"] * sin]).real
        t_map, q, u = np.fft.fft2(np.where(mapper.good, mapper(np.array([t, e * cos, e * sin])), ideal))
        seen = {
            "t": t_map / amplitude["t"],
            "e": (q * cos + u * sin) / amplitude["e"],
            "b": (q * sin - u * cos) / amplitude["b"],
        }
        powers = ((seen[a] * seen[b].conj() - true[a] * true[b].conj()).real for a, b in map(tuple, SPECTRA))
        trials.append([in_bands(power) * (patch.step / patch.size) ** 2 for power in powers])
    means, errors = np.mean(trials, axis=0), np.std(trials, axis=0, ddof=1) / np.sqrt(skies)
    windows = {name: amplitude[name[0]] * amplitude[name[1]] for name in SPECTRA}
    predicted = {
        name: in_bands(_through_holes(false(name, ell) * window, mapper.good) / window)
        for name, window in windows.items()
    }
    return Leakage(
        dict(zip(SPECTRA, means, strict=True)),
        dict(zip(SPECTRA, errors, strict=True)),
        predicted,
        in_bands(sky("bb", ell)),
    )
