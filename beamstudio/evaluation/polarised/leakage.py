"""From a pair of polarised channels to their beam matrix, their leakage spectra, and the bias Δr that those cause."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ...formalism.methods import Method, Need
from ...formalism.polarised import leakage
from ...formalism.polarised.differentials import Differentials
from ...formalism.polarised.leakage import MatrixElements
from ...formalism.refinement import CurveTable, at_every_multipole
from ...formats.spectrum import default_spectra
from ..cache import aside, running, stage
from ..result import TINY
from ..window.channel_pair import ChannelPair
from ..window.curves import Multipoles
from .exact.cells import highest_multipole
from .exact.joined import ExactLeakage, ExactModel, exact_leakage, exact_model
from .interpolation import interpolate_elements, matrix_nodes, spline_weights
from .matrix import Instrument, make_instrument, matrix_at_nodes, matrix_elements
from .scatter import LeakageContext, cell_scatter, scattered_power
from .sky import input_sky

MIN_BB_WINDOW = 1e-3
"""r is fitted only where the beam leaves more than this of the B-mode power."""
BEAM_CUTOFF = 3
"""Sums over the sky's power may stop at ℓ = 3/σ, where a Gaussian beam has B² = e⁻⁹ ≈ 1e-4."""

_JOIN_MISMATCH, _NEGLIGIBLE_BB = 0.2, 1e-3
"""A remark is made if the matrix is further than the first fraction from the exact BB, and that is more than the second
fraction of lensing. Both are judgements."""
_WIDE_FIRST_BAND = 10
"""A first band that ends below this ℓ belongs to a nearly full sky, and brings no remark."""
_MULTIPOLES_PER_BLOCK = 192
"""The matrix is computed for this many ℓ at once, which bounds the memory that its responses need."""


@dataclass(frozen=True, eq=False)
class PolarisedResult:
    """A pair of channels' beam matrix, and what it does to the sky's spectra.

    Attributes
    ----------
    ell
        Every multipole from 0, for an export; or only the matrix's nodes, for the app.
    matrix
        The elements at those multipoles, with no pixel window. See `matrix_elements`.
    leakage_spectra
        What "ee", "bb", "te", "tb" and "eb" each gain from the other spectra, over its own window: C_ℓ in µK².
    delta_r
        The bias on the tensor-to-scalar ratio; or None if its range of ℓ lies beyond the beam.
    instrument, channel_differentials, context
        What all that was computed from.
    exact_model, exact
        What gives the exact spectra, and those spectra. Both are None where the matrix is used throughout.
    """

    ell: Array
    matrix: MatrixElements
    leakage_spectra: dict[str, Array]
    delta_r: float | None
    instrument: Instrument
    channel_differentials: tuple[Differentials, ...]
    context: LeakageContext
    exact_model: ExactModel | None = None
    exact: ExactLeakage | None = None

    @property
    def highest_ell(self) -> int:
        return int(self.ell[-1])

    @property
    def has_every_multipole(self) -> bool:
        return len(self.ell) == self.highest_ell + 1

    def spurious_bb(self, ell: Array) -> Array:
        """The spurious C_ℓ^BB in µK², at any whole multipoles. The sky's spectra have more detail than the nodes."""
        if self.has_every_multipole:
            return self.leakage_spectra["bb"][ell]
        with aside("spurious BB"):
            spectra = _spectra_from_nodes(self.matrix, self.highest_ell, ell, self.context)[0]
        return (self.exact.joined(ell, spectra) if self.exact else spectra)["bb"]

    def tt_to_tt(self, ell: Array, envelope: Array) -> Array:
        """The temperature window at `ell`. `envelope` falls as it does there, so their ratio interpolates well."""
        if self.has_every_multipole:
            return self.matrix["w_tt_tt"][ell]
        log_envelope = np.log(np.maximum(envelope, TINY))
        # The logarithm of a Gaussian beam is linear in ℓ².
        ratio = self.matrix["w_tt_tt"] / np.exp(np.interp(self.ell**2.0, ell**2.0, log_envelope))
        with aside("temperature window"):
            (weights,) = spline_weights(self.highest_ell, Multipoles.of(ell))
        return np.asarray(ratio @ weights * np.exp(log_envelope))

    def largest_bb_source(self) -> str:
        """Which of "tt", "ee", "te" and "scatter" gives the most spurious BB, over the range of r."""
        if self.exact:
            ell = self.context.r_multipoles[self.context.r_multipoles <= self.exact.exact_to]
            parts = {
                name: fit_delta_r(bb[ell], ell, np.ones(len(ell))) or 0 for name, bb in self.exact.bb_sources.items()
            }
            return max(parts, key=lambda name: abs(parts[name]))
        index = min(int(np.searchsorted(self.ell, np.sqrt(np.prod(self.context.r_range)))), len(self.ell) - 1)
        ell, bb_window = self.ell[index : index + 1], self.matrix["w_bb_bb"][index] or 1
        parts = {
            name: self.matrix[f"w_{name}_bb"][index] * self.context.sky.at(name, ell)[0] / bb_window
            for name in ("tt", "ee", "te")
        }
        parts["scatter"] = self.leakage_spectra["bb"][index] - sum(parts.values())
        return max(parts, key=lambda name: abs(parts[name]))


def _leakage_spectra(
    matrix: MatrixElements, ell: Array, summed_matrix: MatrixElements, context: LeakageContext
) -> dict[str, Array]:
    return leakage.leakage_spectra(matrix, ell, context.sky.at, scattered_power(summed_matrix, ell, context))


def _spectra_from_nodes(
    matrix: MatrixElements, highest_ell: int, ell: Array, context: LeakageContext
) -> tuple[dict[str, Array], MatrixElements, MatrixElements]:
    """The leakage spectra at `ell`, from the nodes; with the matrix there, and at the summed multipoles."""
    weights = spline_weights(highest_ell, Multipoles.of(ell), Multipoles.of(context.summed_multipoles))
    at_ell, summed_matrix = (interpolate_elements(matrix, target_weights) for target_weights in weights)
    return _leakage_spectra(at_ell, ell, summed_matrix, context), at_ell, summed_matrix


def fit_delta_r(spurious_bb: Array, ell: Array, bb_window: Array) -> float | None:
    """The bias on r: the least-squares amplitude of the r = 1 tensor spectrum in the spurious B modes.

    Δr = Σ_ℓ w_ℓ C_ℓ^spurious C_ℓ^tensor / Σ_ℓ w_ℓ (C_ℓ^tensor)², where w_ℓ = (2ℓ+1)/(C_ℓ^lensing)² is the inverse of
    lensing's cosmic variance. The survey's noise and delensing are not counted.

    Parameters
    ----------
    spurious_bb
        C_ℓ^BB in µK² at the multipoles `ell`, with the beam divided out.
    bb_window
        The element BB→BB at the same multipoles. Those where it is below MIN_BB_WINDOW are not used.

    Returns
    -------
    Δr, or None if no multipole can be used.
    """
    usable, sky = np.abs(bb_window) > MIN_BB_WINDOW, default_spectra()
    if not usable.any():
        return None
    ell = ell[usable]
    return float(leakage.weights_for_r(ell, sky.at("bb", ell), sky.at("tensor", ell)) @ spurious_bb[usable])


def delta_r_from_nodes(
    matrix: MatrixElements, highest_ell: int, context: LeakageContext, exact: ExactLeakage | None = None
) -> float | None:
    """Δr, from the beam matrix at its nodes, and from the `exact` spectra as far as they go."""
    ell = context.r_multipoles
    if not len(ell):
        return None
    spectra, at_ell, _ = _spectra_from_nodes(matrix, highest_ell, ell, context)
    return fit_delta_r((exact.joined(ell, spectra) if exact else spectra)["bb"], ell, at_ell["w_bb_bb"])


@stage
def _at_nodes(
    instrument: Instrument, differentials: tuple[Differentials, ...], highest_ell: int, context: LeakageContext
) -> PolarisedResult:
    nodes = matrix_nodes(highest_ell)
    matrix = matrix_at_nodes(instrument, differentials, highest_ell)
    spectra = _spectra_from_nodes(matrix, highest_ell, nodes.ell, context)[0]
    delta_r = delta_r_from_nodes(matrix, highest_ell, context)
    return PolarisedResult(nodes.ell, matrix, spectra, delta_r, instrument, differentials, context)


def _at_every_multipole(
    instrument: Instrument, differentials: tuple[Differentials, ...], highest_ell: int, context: LeakageContext
) -> PolarisedResult:
    names: list[str] = []

    def exact_table(ell: Array) -> CurveTable:
        blocks = []
        for block in progress.track("Computing the matrix", np.array_split(ell, -(-len(ell) // _MULTIPOLES_PER_BLOCK))):
            with running():
                elements = matrix_elements(instrument, differentials, Multipoles.of(block))
            names[:] = elements
            blocks.append(list(elements.values()))
        rows = np.hstack(blocks)
        # Elements may change sign, so they are interpolated over the norm of them all, which cannot.
        return CurveTable(powers=np.sqrt((rows**2).sum(axis=0))[None], indices=rows[:0], signed=rows)

    rows = at_every_multipole(exact_table, highest_ell, len(instrument.channels[0].polarimeters.beams)).signed
    ell, matrix = np.arange(highest_ell + 1), dict(zip(names, rows, strict=True))
    summed_matrix = dict(zip(names, rows[:, context.summed_multipoles], strict=True))
    spectra, fitted = _leakage_spectra(matrix, ell, summed_matrix, context), context.r_multipoles
    delta_r = fit_delta_r(spectra["bb"][fitted], fitted, matrix["w_bb_bb"][fitted])
    return PolarisedResult(ell, matrix, spectra, delta_r, instrument, differentials, context)


@stage
def _with_exact_spectra(result: PolarisedResult, model: ExactModel, exact: ExactLeakage) -> PolarisedResult:
    spectra, fitted = exact.joined(result.ell, result.leakage_spectra), result.context.r_multipoles
    if result.has_every_multipole:
        delta_r = fit_delta_r(spectra["bb"][fitted], fitted, result.matrix["w_bb_bb"][fitted])
    else:
        delta_r = delta_r_from_nodes(result.matrix, result.highest_ell, result.context, exact)
    return replace(result, leakage_spectra=spectra, delta_r=delta_r, exact_model=model, exact=exact)


def with_other_differentials(
    result: PolarisedResult, differentials: tuple[Differentials, ...], exact: ExactLeakage | None
) -> PolarisedResult:
    """The same instrument's result at the nodes, for other parameters, whose `exact` spectra may be given."""
    other = _at_nodes(result.instrument, differentials, result.highest_ell, result.context)
    return _with_exact_spectra(other, result.exact_model, exact) if result.exact_model and exact else other


def _join_remarks(result: PolarisedResult, exact: ExactLeakage) -> Iterator[Note]:
    """Say so if the spurious BB of `result`, which is the matrix's, has not met the exact one where they join."""
    last, pixel = len(exact.spectra["bb"]) - 1, result.context.pixel_window.pixel
    if exact.exact_to >= result.context.lmax or last >= int(min(highest_multipole(pixel), result.context.lmax)):
        return
    ell = np.arange(exact.exact_to, last + 1)
    from_matrix, true = result.spurious_bb(ell).sum(), exact.spectra["bb"][ell].sum()
    if abs(from_matrix - true) > max(
        _JOIN_MISMATCH * abs(true), _NEGLIGIBLE_BB * default_spectra().at("bb", ell).sum()
    ):
        text = (
            f"the leakage spectra are exact up to ℓ = {exact.exact_to}, and above {last} they are the beam matrix's. "
            f"Between the two, the matrix gives {from_matrix / true:.2g} times the true spurious BB, so it is "
            "unreliable there and above. Δr is not affected."
        )
        yield Note(
            "matrix above the exact range",
            text,
            Remedy("A higher --r-range extends the exact range."),
            size=0,
            ell=exact.exact_to,
        )


def _band_remarks(context: LeakageContext, exact: ExactLeakage) -> Iterator[Note]:
    """Say so if the range of r starts among multipoles that the field is too small to tell apart."""
    if (
        exact.band_edges[1] > _WIDE_FIRST_BAND
        and context.r_range[0] < (end := int(exact.band_edges[1])) < context.r_range[1]
    ):
        text = (
            f"the field is too small to tell the multipoles below ℓ = {end} apart. Only the mean of the leakage "
            "spectra over that band is well defined, and Δr depends on how an estimator treats it."
        )
        limits = f"{end}-{context.r_range[1]}"
        yield Note("wide first band", text, Remedy(f"Give --r-range {limits}.", r_range=limits), size=0)


def _differential_remarks(instrument: Instrument, differentials: tuple[Differentials, ...]) -> Iterator[Note]:
    if differentials[0].needs_pairs and not instrument.has_pairs:
        text = (
            "no two detectors form a pair, with the same offset and orthogonal polarisations, so the differential "
            "parameters have no effect."
        )
        yield Note("no pairs", text, Remedy("Check --pol-angles.", pol_angles=...), size=0)
    if differentials[0] != differentials[-1]:
        text = (
            "each map of a cross-spectrum has its own study's differential parameters, and these two differ. A "
            "cross-spectrum has only the leakage that both maps share, and the requirements are for an error in both."
        )
        yield Note("unlike differential parameters", text, Remedy("Set them in the other study too."), size=0)


def evaluate_polarisation(pair: ChannelPair, method: Method, *, live: bool) -> tuple[PolarisedResult, list[Note]]:
    """The pair's beam matrix and leakage: at every ℓ, or only at the nodes if `live`. `method` is the window's."""
    channel, study = pair.first, pair.first.study
    if study.method.value and method.needs not in (Need.ORIENTATIONS, Need.NEIGHBOURS):
        raise InputError(f"{method.title} has no polarised form. Use --method auto, local or average.", "method")
    instrument, notes = make_instrument(pair, local=method.needs is Need.NEIGHBOURS)
    differentials = tuple(member.study.differentials for member in pair.channels)
    study.differentials.check_limits(instrument.sigma)

    lmax, (low, high) = channel.detectors.lmax, study.r_range[0]
    sky, sky_notes = input_sky(study, lmax)
    r_range = max(low, int(np.ceil(sky.ell[0]))), min(high, int(sky.ell[-1]), lmax)
    context = LeakageContext(sky, cell_scatter(channel, instrument), channel.pixel_window.switched_on, lmax, r_range)
    compute = _at_nodes if live else _at_every_multipole
    result = compute(instrument, differentials, channel.detectors.ell_limit, context)
    if instrument.local:
        model, exact_notes = exact_model(pair, instrument, context, live=live)
        notes += exact_notes
        if model and (exact := exact_leakage(model, differentials, live=live)):
            notes += [*_join_remarks(result, exact), *_band_remarks(context, exact)]
            result = _with_exact_spectra(result, model, exact)
    return result, [*notes, *_differential_remarks(instrument, differentials), *sky_notes]
