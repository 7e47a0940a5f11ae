"""The sky that is observed: a file's, or a realisation of the study's spectrum. It also sets the map's defaults."""

from dataclasses import dataclass
from pathlib import Path

import ducc0
import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.notes import Note, Remedy
from ...core.units import percent
from ...formalism.exact.map_spectra import analysed, realisation, resized
from ...formalism.exact.maps import HarmonicSky
from ...formalism.polarised.matrix import INPUT_SPECTRA
from ...formats.sky_map import SkyFile
from ...scan.pixel import Pixel
from ...study.record import Study
from ..inputs.detectors import Detectors
from ..polarised.sky import input_sky

_BEAM_LMAX_FACTOR = 2
"""The sky is followed to this multiple of the beams' default ℓ_max. A Gaussian's B_ℓ falls from 1e-2 to 1e-8 there."""
_DRAWN_NSIDE = 256
"""The finest default for a realisation, which then takes seconds and holds every multipole that measures r."""
_DRAWN_UNIT = "uK_CMB"


@dataclass(frozen=True, eq=False)
class Sky:
    """A sky's a_ℓm, what it is in words, its unit, and the warnings about it."""

    harmonics: HarmonicSky
    description: str
    unit: str
    notes: list[Note]


def map_nside(study: Study, stored_cell: Pixel | None, file: SkyFile | None, beams: Detectors) -> int:
    """The study's HEALPix pixel; or else the nearest to a stored summary's cells; or else one that holds the sky."""
    if (pixel := study.pixel.value) and pixel.nside:
        return pixel.nside
    if stored_cell:
        nside = stored_cell.nside or 2 ** max(round(np.log2(Pixel.healpix(1).size / stored_cell.size)), 0)
    elif file and file.nside:
        nside = file.nside
    else:
        nside = 2 ** int(np.ceil(np.log2(((file or beams).lmax + 1) / 3)))
        nside = nside if file else min(nside, _DRAWN_NSIDE)
    return min(nside, limits.SIMULATED_NSIDE)


def sky_lmax(study: Study, file: SkyFile | None, beams: Detectors, nside: int) -> tuple[int, list[Note]]:
    """The highest multipole that is observed, and a warning if the limit cuts off some that the beams pass."""
    if study.lmax:
        return min(study.lmax, file.lmax if file else study.lmax), []
    measured_to = max(response.signal_limit.ell for response in beams.member_responses)
    passed = round(np.clip(measured_to, beams.lmax, _BEAM_LMAX_FACTOR * beams.lmax))
    lmax = min(passed, file.lmax if file else 3 * nside - 1)
    if min(lmax, beams.lmax) <= limits.SIMULATED_LMAX:
        return min(lmax, limits.SIMULATED_LMAX), []
    text = f"the sky and the beams reach ℓ = {lmax}, but the sky is cut at the limit of {limits.SIMULATED_LMAX}."
    return limits.SIMULATED_LMAX, [Note("sky cut", text)]


def drawn_sky(study: Study, lmax: int, seed: int) -> Sky:
    """A Gaussian realisation of the study's spectrum, in µK."""
    spectra, notes = input_sky(study, lmax)
    harmonics = realisation({name: spectra.at(name, np.arange(lmax + 1)) for name in INPUT_SPECTRA}, seed)
    name = Path(study.spectrum).name if study.spectrum else "the built-in lensed CMB spectrum"
    return Sky(harmonics, f"a realisation of {name}, with seed {seed}", _DRAWN_UNIT, notes)


def file_sky(file: SkyFile, path: str, lmax: int) -> Sky:
    """A file's sky up to `lmax`. A map's values are taken to be those at its pixels' centres."""
    notes = file.reading.warnings(polarised=True) if file.reading else []
    if file.is_blank is not None:
        text = (
            f"{percent(file.is_blank.mean())} of its pixels are blank. They count as 0 when the beams pass over them, "
            "and are blank in the result. Near their edge, the maps show the step that this makes."
        )
        notes.append(Note("partial sky", text, Remedy("Fill them, or taper the edge."), size=0, file=path))
    if file.nside:
        harmonics = analysed(file.values, file.nside, lmax)
    else:
        harmonics = resized(HarmonicSky(file.values, file.lmax), lmax)
    return Sky(harmonics, Path(path).name, file.unit, notes)


def has_sky(file: SkyFile | None, nside: int, pixels: Array) -> Array:
    """Whether the sky has a value at the centre of each of these RING pixels."""
    if file is None or file.is_blank is None:
        return np.ones(len(pixels), bool)
    centres = ducc0.healpix.Healpix_Base(nside, "RING").pix2ang(pixels)
    return np.asarray(~file.is_blank[ducc0.healpix.Healpix_Base(file.nside, "RING").ang2pix(centres)])
