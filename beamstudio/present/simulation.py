"""A simulated map in words, as tables and as a file. docs/reference/exports.md defines its columns and keys."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..core.errors import InputError, errors_about
from ..core.frames import SYSTEMS
from ..core.reading import grouped_readings
from ..core.units import percent
from ..evaluation.simulate.simulation import Simulation
from ..formalism.exact.map_spectra import SPECTRA
from ..formats.output import atomic_write
from ..formats.windows.export import plain_ascii
from ..study.toml_file import to_toml
from ..study.tracking import with_checksums

UNSEEN = -1.6375e30
"""HEALPix's value for a pixel that has none."""
COLUMNS = ("T", "Q", "U", "T_RESIDUAL", "Q_RESIDUAL", "U_RESIDUAL")
IDEAL_BEAM = "Residuals are from an ideal instrument whose symmetric beam is this map's mean co-polar beam."
_PRINTED_BANDS = (2, 10, 30, 100, 300, 1025)
"""The terminal shows the spectra in bands that start at these multipoles."""


def headline(simulation: Simulation) -> str:
    if simulation.delta_r is None:
        return f"There is no Δr: {simulation.why_no_delta_r}."
    low, high = simulation.r_range
    return f"Δr = {simulation.delta_r:.2g} (ℓ = {low}–{high}), from the residual's BB in this one sky."


def facts(simulation: Simulation) -> list[str]:
    """What was simulated, in sentences."""
    unit, system = f" {simulation.unit}".rstrip(), SYSTEMS.get(simulation.system, "unnamed")
    rms = zip(("T", "Q + iU")[: 1 + simulation.is_polarised], simulation.residual_rms, strict=False)
    return [
        f"Sky: {simulation.sky}, to ℓ = {simulation.lmax}.",
        f"Map: nside {simulation.nside}, {percent(len(simulation.pixels) / (12 * simulation.nside**2))} of the sky, in "
        f"{system} coordinates.",
        f"Azimuthal modes used: m = 0 to {simulation.mmax}.",
        f"Residual rms: {', '.join(f'{size:.3g}{unit} in {name}' for name, size in rms)}.",
    ]


def spectra_caption(simulation: Simulation) -> str:
    width = simulation.spectra.band_width
    weights = Path(simulation.study.map_weight or "hits").name
    if not width:
        return f"The field is too small to decouple its weights ({weights}), so these are scaled pseudo-spectra."
    return f"The spectra include the beam. The map's weights ({weights}) are decoupled in bands of Δℓ = {width}."


def spectra_table(simulation: Simulation) -> Any:
    """C_ℓ of the observed and the residual map, in the square of their unit; and the ideal beams."""
    from astropy.table import Table

    observed, residual = simulation.spectra.spectra
    columns: dict[str, Any] = {"ELL": np.arange(len(observed["tt"]))}
    for suffix, spectra in (("", observed), ("_RESIDUAL", residual)):
        for name in SPECTRA:
            is_known = simulation.is_polarised or name == "tt"
            columns[name.upper() + suffix] = spectra[name] if is_known else spectra[name] * np.nan
    beam_t, beam_p = simulation.ideal_beams[:, : len(observed["tt"])]
    return Table(columns | {"BEAM_T": beam_t, "BEAM_P": beam_p})


def simulation_lines(simulation: Simulation) -> list[str]:
    """The simulation for a terminal."""
    table = spectra_table(simulation)
    ell, fields = np.asarray(table["ELL"]), ("TT", "EE", "BB") if simulation.is_polarised else ("TT",)
    names = [field + suffix for suffix in ("", "_RESIDUAL") for field in fields]
    rows = [["ℓ", *(name.replace("_RESIDUAL", " residual") for name in names)]]
    for low, stop in pairwise(_PRINTED_BANDS):
        if len(band := ell[low:stop]):
            means = (np.mean(table[name][band] * band * (band + 1) / (2 * np.pi)) for name in names)
            rows.append([f"{low}–{band[-1]}", *(f"{mean:.3g}" for mean in means)])
    title = f"Mean ℓ(ℓ+1)C_ℓ/2π, in ({simulation.unit or 'the unit of the sky'})²:"
    spectra = ["".join(cell.rjust(13) for cell in row) for row in rows]
    return [headline(simulation), *facts(simulation), IDEAL_BEAM, "", title, *spectra, spectra_caption(simulation)]


def _maps(simulation: Simulation) -> dict[str, Any]:
    maps = np.full((len(COLUMNS), 12 * simulation.nside**2), UNSEEN)
    for row, values in zip(maps, (*simulation.observed, *simulation.residual), strict=True):
        row[simulation.pixels] = UNSEEN if np.isnan(values[0]) else values
    return dict(zip(COLUMNS, maps, strict=True))


def _remarks(simulation: Simulation) -> list[str]:
    return [headline(simulation), *facts(simulation), IDEAL_BEAM, spectra_caption(simulation)]


def simulation_table(simulation: Simulation) -> Any:
    """An astropy table with a row for each RING pixel. Its `meta` holds the spectra, Δr and the warnings."""
    from astropy.table import Table

    meta = {
        "nside": simulation.nside,
        "coordsys": simulation.system,
        "unit": simulation.unit,
        "lmax": simulation.lmax,
        "mmax": simulation.mmax,
        "delta_r": simulation.delta_r,
        "spectra": spectra_table(simulation),
        "remarks": _remarks(simulation),
        "warnings": list(map(str, simulation.notes)),
    }
    return Table(_maps(simulation), meta=meta, copy=False)


def check_output_format(path: Path) -> None:
    if path.suffix.lower() not in (".fits", ".fit"):
        with errors_about(path):
            raise InputError("a simulated map is written as HEALPix FITS. End the name with .fits.")


def _keywords(simulation: Simulation) -> dict[str, tuple[Any, str]]:
    has_r = simulation.delta_r is not None
    keywords = {
        "PIXTYPE": ("HEALPIX", ""),
        "ORDERING": ("RING", ""),
        "NSIDE": (simulation.nside, ""),
        "FIRSTPIX": (0, ""),
        "LASTPIX": (12 * simulation.nside**2 - 1, ""),
        "INDXSCHM": ("IMPLICIT", ""),
        "OBJECT": ("FULLSKY", ""),
        "BAD_DATA": (UNSEEN, "the value of a blank pixel"),
        "POLCCONV": ("COSMO", "the convention for U"),
        "COORDSYS": (simulation.system or None, ""),
        "SEED": (None if simulation.settings.sky else simulation.settings.seed, "of the sky's realisation"),
        "SKYLMAX": (simulation.lmax, "the sky's highest multipole"),
        "BEAMMMAX": (simulation.mmax, "the highest azimuthal mode used"),
        "DELTA_R": (simulation.delta_r, "the bias on r from the residual"),
        "R_LMIN": (simulation.r_range[0] if has_r else None, "the first multipole of that fit"),
        "R_LMAX": (simulation.r_range[1] if has_r else None, "and the last"),
        "CREATOR": (f"beamstudio {__version__}", ""),
    }
    return {key: card for key, card in keywords.items() if card[0] is not None}


def write_simulation(path: Path, simulation: Simulation) -> None:
    """Write the six maps as `healpy.read_map` reads them, and their spectra. A failure leaves any old file whole."""
    from astropy.io import fits

    check_output_format(path)
    unit = plain_ascii(simulation.unit) or None
    columns = [fits.Column(name, "D", unit, array=values) for name, values in _maps(simulation).items()]
    maps = fits.BinTableHDU.from_columns(columns, name="MAPS")
    maps.header.update(_keywords(simulation))
    readings = [line for heading, lines in grouped_readings(simulation.readings) for line in (heading, *lines)]
    for line in (*_remarks(simulation), *(f"warning: {note}" for note in simulation.notes), *readings):
        maps.header.add_comment(plain_ascii(line))
    primary = fits.PrimaryHDU()
    for line in filter(None, to_toml(with_checksums(simulation.study), None).splitlines()):
        primary.header.add_history(plain_ascii(line))
    spectra = fits.BinTableHDU(spectra_table(simulation), name="SPECTRA")
    spectra.header["BANDSIZE"] = simulation.spectra.band_width, "decoupled in bands this wide; 0 if not at all"
    with atomic_write(path) as scratch:
        fits.HDUList([primary, maps, spectra]).writeto(scratch)
