"""Making a `Scan` from pointing files or a scan strategy."""

import os

from ..formats.scans.options import ScanOptions
from ..study import inputs
from ..study.build import scan_fields
from .arguments import given_options, suggests_keywords
from .types import Assignments, FilePath, Scan, SeveralWithUnit, WithUnit


@suggests_keywords
def read_scan(
    path: FilePath,
    *,
    hdu: str | int | None = None,
    unit: str | None = None,
    column: Assignments | None = None,
    select: Assignments | None = None,
    convention: str | None = None,
    orientation: str | None = None,
    site: SeveralWithUnit | None = None,
    boresight_sign: str | None = None,
    duration: WithUnit | None = None,
) -> Scan:
    """Open a source of pointing, which gives the beam's orientation β and, if possible, its position on the sky.

    This checks that the files can be read. `effective_window` reads their samples, and drops those that are flagged
    or hold NaN, with a warning. For the formats, see docs/reference/scan-files.md.

    Parameters
    ----------
    path
        A scan log, observing schedule, observation file, moment map or scan summary; a folder or glob pattern of
        them; or a scan strategy such as "satellite:litebird".
    hdu
        The table to read, by name or number, in a file that has several.
    unit
        The unit of the angles, if their columns do not give one: "deg", "rad", "arcmin" or "arcsec".
    column
        Which column has which role, as in {"psi": "par_angle"} or {"ra": "RA:deg"}. The roles are psi, ra, dec, x, y,
        az, el, boresight, time, weight, sigma, flag and detector.
    select
        Keep only the rows with these values, as in {"type": "SCAN"}.
    convention
        The convention of the angle ψ: "iau" (the default), "healpix", "cosmo", "toast", "litebird" or "sotodlib".
    orientation
        The source of β: "auto" (the default), the ψ "column", the "parallactic" angle, the direction of "motion",
        or "fixed".
    site
        The telescope's latitude, and optionally its east longitude, as in "-22.96,-67.79deg".
    boresight_sign
        Whether β is the parallactic angle "plus" or "minus" the boresight rotation. By default the name of the
        boresight column decides.
    duration
        How long a scan strategy runs. The default is "1yr".

    Returns
    -------
    Scan

    Raises
    ------
    ValueError
        If a file cannot be read as pointing, or an option's value is not valid.
    TypeError
        If a keyword is not known.

    Examples
    --------
    >>> import beamstudio as bs
    >>> bs.read_scan("satellite:litebird", duration="0.5yr")
    <Scan from satellite:litebird>

    A table of orientations alone is enough for the power of the average beam:

    >>> from astropy.table import Table
    >>> Table({"rot": [0.0, 45.0, 90.0]}).write("pointing.csv")
    >>> scan = bs.read_scan("pointing.csv", column={"psi": "rot"}, unit="deg")
    >>> bs.effective_window("gauss:11x9arcmin", scan=scan, lmax=500).method
    'average'
    """
    given = given_options(locals(), excluding=("path", "hdu"))
    reading = ScanOptions(**scan_fields({**given, "scan_hdu": hdu}))
    sources, notes = inputs.scan_search(os.fspath(path))
    entries = tuple(inputs.scan_input(source, reading, notes) for source in sources)
    for entry in entries:
        inputs.probe_scan(entry)
    return Scan(entries)
