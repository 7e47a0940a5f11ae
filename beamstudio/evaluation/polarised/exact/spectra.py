"""The stage that computes a pair of channels' exact pseudo-spectra, and their decoupling into leakage spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.multipoles import wavenumber
from ....core.parallel import one_blas_thread
from ....formalism.exact.decoupling import Decoupling, decoupling
from ....formalism.exact.spectra import FIELD_PAIRS, PseudoSpectra, as_fields, by_name, pseudo_spectra
from ....formalism.exact.terms import MapTerms, Selection, Term
from ....formalism.pixel_window import PixelWindow
from ....formalism.polarised.differentials import Differentials
from ....formalism.polarised.leakage import MatrixElements
from ....formalism.polarised.matrix import INPUT_SPECTRA, OBSERVED_SPECTRA, PolarisedMap
from ....formats.spectrum import Spectra
from ....scan.pixel import Pixel
from ...cache import last_stage
from ...window.channel import per_channel
from ...window.curves import Multipoles
from ..interpolation import matrix_nodes, spline_weights
from ..matrix import PolarisedChannel, responses_on_sphere
from ..scatter import MIN_PIXEL_WINDOW
from .cells import ObservedMap, exact_cells, highest_multipole
from .templates import amplitudes, templates

SKY_LMAX = 750
"""The sky is treated exactly to at least this ℓ, or to the end of the beam. A beam of 30′ has B² = 4e-4 here."""

_EXACT_LMAX = 200
"""The spectra are exact to at least this ℓ, or to the end of the range of r."""
_JOIN_FACTOR = 1.3
"""They are computed this much further, and pass over to the beam matrix's on the way."""
_SKY_MARGIN = 300
"""Multipoles of the sky above the last of the map. A scan moves little power further, except as white noise."""
_SMALL_FIELD_PHASE, _MAX_SMALL_FIELD_LMAX = 16, 650
"""A field of radius R mixes multipoles over a few times 1/R, so its spectra are exact up to ℓ = 16/R. One that is too
small for that to be below the second number, under 1.4°, cannot measure the multipoles of r, and keeps the matrix."""
_ACCURACY, _TEMPLATE_ACCURACY = 3e-3, 2e-2
"""Terms of the leakage below this fraction of its amplitude are dropped. Such a term is nearly uncorrelated with the
rest, and so changes the power by far less than twice that fraction."""
_POLARISATION_RANGE = (0.03, 30)
"""Bounds on √(EE/TT) in that choice, so that it does not hang on a dip of either spectrum."""
_WITH_TEMPERATURE = FIELD_PAIRS.index((0, 2))
_NODES_PAST_THE_END = 3
"""The beams need only be accurate at the nodes that a spline uses for the sky's multipoles."""


@dataclass(frozen=True)
class ExactInputs:
    """All that the exact spectra depend on, besides the differential parameters.

    Attributes
    ----------
    channels, observed
        The detectors and the scan of each distinct map.
    pixel_window
        How the pixels smooth the sky.
    cells_are_pixels
        Whether the cells of the scan summaries stand for the map's pixels.
    lmax, highest_ell
        The end of the beams, and of the matrix's nodes.
    r_lmax
        The end of the range of r.
    """

    channels: tuple[PolarisedChannel, ...]
    observed: tuple[ObservedMap, ...]
    sky: Spectra
    pixel_window: PixelWindow
    cells_are_pixels: bool
    lmax: int
    highest_ell: int
    r_lmax: int


@dataclass(frozen=True, eq=False)
class ExactSpectra:
    """The exact pseudo-spectra of a pair of maps, less an ideal instrument's.

    Attributes
    ----------
    pseudo, has_templates
        The pseudo-spectra. With templates they serve any differential parameters, but have no TE or TB. Without, they
        serve those that they were made for.
    exact_to, lmax, sky_lmax
        They are used alone up to the first ℓ, and end at the second. The third is the last ℓ of the sky in them.
    smoothed_sky, pixel2
        C_ℓ Π²_ℓ of each input spectrum, with shape (spectrum, ℓ of the sky); and Π²_ℓ of the map.
    interpolation
        Takes a curve from the matrix's nodes to the sky's multipoles, with shape (node, ℓ).
    ideal_windows
        The ideal instrument's window for each input spectrum, at the nodes.
    """

    pseudo: PseudoSpectra
    has_templates: bool
    decoupling: Decoupling
    exact_to: int
    smoothed_sky: Array
    pixel2: Array
    interpolation: Array
    ideal_windows: dict[str, Array]

    @property
    def lmax(self) -> int:
        return len(self.pixel2) - 1

    @property
    def sky_lmax(self) -> int:
        return self.smoothed_sky.shape[1] - 1

    def _from_matrix(self, matrix: MatrixElements) -> Array:
        """What the beam matrix adds to the ideal instrument's spectra, with shape (input, (u, v), ℓ of the sky)."""
        by_output = {}
        for seen in (*OBSERVED_SPECTRA, "be"):
            name = seen if f"w_tt_{seen}" in matrix else "eb"
            rows = [
                matrix[f"w_{sky}_{name}"] - (self.ideal_windows[sky] if sky == seen else 0) for sky in INPUT_SPECTRA
            ]
            by_output[seen] = np.array(rows) @ self.interpolation * self.smoothed_sky
        fields = as_fields(by_output)
        # The matrix keeps T's large power at the lowest ℓ, where a scan spreads it most. That would ring through the
        # bands.
        fields[INPUT_SPECTRA.index("tt"), FIELD_PAIRS.index((2, 2)) :] = 0
        return fields

    def leaked_power(self, differentials: Sequence[Differentials], matrix: MatrixElements) -> dict[str, Array]:
        """What each observed spectrum gains from each input, over Π²_ℓ: in µK², with shape (input spectrum, ℓ).

        `matrix` is the beam matrix at its nodes, for the same `differentials` of each channel. It only shapes the
        spectra within the bands of a cut sky.
        """
        first, second = ([1, *amplitudes(differentials[i])] if self.has_templates else [1] for i in (0, -1))
        pseudo = self.pseudo.combined(np.array(first), np.array(second))
        from_matrix = self._from_matrix(matrix)
        decoupled = self.decoupling.decoupled(pseudo, from_matrix)
        if self.has_templates:
            decoupled[:, _WITH_TEMPERATURE] = from_matrix[:, _WITH_TEMPERATURE, : self.lmax + 1]
        return by_name(decoupled / self.pixel2)


def _multipole_ranges(inputs: ExactInputs, pixel: Pixel | None, field_radius: float) -> tuple[int, int, int]:
    """The ℓ up to which the spectra are used alone, the last that is computed, and the last of the sky."""
    wanted = max(_EXACT_LMAX, inputs.r_lmax, _SMALL_FIELD_PHASE / field_radius)
    lmax = int(min(_JOIN_FACTOR * wanted, highest_multipole(pixel)))
    exact_to = inputs.lmax if lmax >= inputs.lmax else min(round(wanted), int(lmax / _JOIN_FACTOR) + 1)
    return exact_to, min(lmax, inputs.lmax), min(inputs.lmax, max(SKY_LMAX, lmax + _SKY_MARGIN))


def _map_terms(
    nodes: Multipoles,
    used: int,
    area: Array,
    sky: Spectra,
    channel: PolarisedChannel,
    sky_map: PolarisedMap,
    given: Differentials | None,
) -> tuple[list[Term], dict[int, Array]]:
    """One map's terms, which are accurate at the first `used` nodes; and its ideal beams."""
    responses = partial(responses_on_sphere, nodes, channel)
    own = responses(given or Differentials())
    finder, fields = MapTerms(sky_map, area, own, used), (0, 2) if given else (2,)
    tt, ee = (sky.at(name, nodes.ell) for name in ("tt", "ee"))
    polarisation = np.sqrt(np.divide(ee, tt, out=np.ones(len(tt)), where=tt > 0)).clip(*_POLARISATION_RANGE)
    selection = Selection(_ACCURACY, polarisation)
    terms = [*finder.ideal_terms(), *finder.terms(own, 1, selection, less_ideal=True, fields=fields)]
    for variant, template in enumerate(() if given else templates(responses, channel.sigma), 2):
        terms += finder.terms(
            template, variant, Selection(_TEMPLATE_ACCURACY, polarisation), less_ideal=False, fields=fields
        )
    return terms, finder.ideal_beams


@last_stage
@one_blas_thread
def exact_spectra(inputs: ExactInputs, differentials: tuple[Differentials, ...] | None) -> ExactSpectra | None:
    """For these parameters of each channel, or with None for any. The result is None if the scans cannot give it."""
    pixel = inputs.pixel_window.pixel
    _, lmax, sky_lmax = _multipole_ranges(inputs, pixel, np.pi)
    cells = exact_cells(inputs.observed, pixel, lmax + sky_lmax, own_cells_are_pixels=inputs.cells_are_pixels)
    if not cells or _SMALL_FIELD_PHASE / (radius := cells.grid.largest_sine or np.pi) > _MAX_SMALL_FIELD_LMAX:
        return None
    exact_to, lmax, sky_lmax = _multipole_ranges(inputs, cells.pixel or pixel, radius)
    nodes, ell = matrix_nodes(inputs.highest_ell), np.arange(sky_lmax + 1)
    (interpolation,) = spline_weights(inputs.highest_ell, Multipoles.of(ell))
    used = int(np.searchsorted(nodes.ell, sky_lmax)) + _NODES_PAST_THE_END
    given = differentials or [None] * len(inputs.channels)
    maps = per_channel(partial(_map_terms, nodes, used, cells.area, inputs.sky), inputs.channels, cells.maps, given)
    terms = [own for own, _ in maps]
    for position, weights in enumerate(cells.ring_weights):
        terms[position] = [weights.in_cells(term) for term in terms[position]]

    pixel2 = inputs.pixel_window(wavenumber(ell))
    sky = {name: inputs.sky.at(name, ell) * pixel2 * (ell >= 2) for name in INPUT_SPECTRA}
    pseudo = pseudo_spectra(
        cells.grid,
        terms,
        sky,
        interpolation,
        lmax,
        variant_count=2 if differentials else 2 + len(amplitudes(Differentials())),
        resolution=cells.resolution,
        field_pairs=FIELD_PAIRS[_WITH_TEMPERATURE if differentials else _WITH_TEMPERATURE + 1 :],
    )
    # Like NaMaster, the decoupling knows the weights only as far as the map resolves them, and leaves aliased power in.
    weight_spectrum = pseudo.weight_spectrum[: int(min(highest_multipole(cells.pixel), lmax + sky_lmax)) + 1]
    if not (bands := decoupling(weight_spectrum, lmax, sky_lmax)):
        return None
    first, second = maps[0][1], maps[-1][1]
    ideal = {"tt": first[0] * second[0], "te": first[0] * second[2]} | dict.fromkeys(("ee", "bb"), first[2] * second[2])
    smoothed_sky, pixel2 = np.array(list(sky.values())), np.maximum(pixel2[: lmax + 1], MIN_PIXEL_WINDOW)
    return ExactSpectra(pseudo, not differentials, bands, exact_to, smoothed_sky, pixel2, interpolation, ideal)
