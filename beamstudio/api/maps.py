"""Simulating the map of a sky from Python."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..evaluation.simulate.simulation import settings_from, simulate_study
from ..formats.output import check_output
from ..present.simulation import check_output_format, simulation_table, write_simulation
from ..study.toml_file import all_input_files
from .arguments import as_list
from .types import Beam, FilePath
from .window import study_from, window_options


def simulate(
    beams: Beam | FilePath | Iterable[Beam | FilePath] | None = None,
    *,
    sky: FilePath | None = None,
    seed: int | None = None,
    mmax: int | None = None,
    output: FilePath | None = None,
    **keywords: Any,
) -> Any:
    """Make the T, Q, U map that a binning map maker would give of a sky, with these beams and this scan.

    Each sample is placed at its pixel's centre, and there is no noise. The residual is that map minus the sky as seen
    with the map's mean symmetric co-polar beam. See docs/guides/simulate.md.

    Parameters
    ----------
    beams
        The detectors, or the path of a saved study, as for `effective_window`.
    sky
        A FITS file with a HEALPix map or a_ℓm. By default, a realisation of the study's spectrum is drawn.
    seed
        The random seed of that realisation. The default is 0.
    mmax
        The highest azimuthal mode of the beams, from 2 to 126. By default it is what the sky needs, up to 32.
    output
        A FITS file to write too, as the command does.
    keywords
        Any keyword of `effective_window`, such as `scan`, `pixel`, `hwp` or `diff_gain`; but not `cross`.

    Returns
    -------
    astropy.table.Table
        A row for each RING pixel, with the columns T, Q, U, T_RESIDUAL, Q_RESIDUAL and U_RESIDUAL. They are in the
        sky's unit and coordinates and the COSMO convention, with `healpy.UNSEEN` in blank pixels. `meta` has "nside",
        "coordsys", "unit", "lmax", "mmax", "delta_r" (which may be None), a table of "spectra", and "remarks".

    Raises
    ------
    ValueError
        If an input or an option is not valid, or is past a limit.
    TypeError
        If a keyword is not known.

    Warns
    -----
    UserWarning
        Once for each entry of `meta["warnings"]`.

    Examples
    --------
    >>> import beamstudio as bs
    >>> maps = bs.simulate("gauss:4deg", angles=[0, 45], pixel="healpix:16", diff_gain="1%")
    >>> len(maps), maps.meta["mmax"], maps.meta["delta_r"] > 0
    (3072, 2, True)
    """
    given = window_options(keywords, simulate)
    settings = settings_from({"sky": sky, "seed": seed, "mmax": mmax})
    study = study_from(as_list(beams), as_list(keywords.get("scan")), given)
    if output:
        check_output(Path(output), [*all_input_files(study), settings.sky or ""])
        check_output_format(Path(output))
    simulation = simulate_study(study, settings)
    if output:
        write_simulation(Path(output), simulation)
    for note in simulation.notes:
        warnings.warn(str(note), stacklevel=2)
    return simulation_table(simulation)
