"""Forecasting the effect of beam errors on cosmological parameters from Python."""

import warnings
from collections.abc import Iterable
from typing import Any

from ..evaluation.forecast.parameters import forecast_study
from ..present.forecast import forecast_table
from ..study import options
from .arguments import as_list, given_options
from .types import Assignments, Beam, FilePath, Fraction, MultipoleRanges, WithUnit
from .window import study_from, window_options


def forecast(
    beams: Beam | FilePath | Iterable[Beam | FilePath] | None = None,
    *,
    fsky: Fraction | None = None,
    noise_level: WithUnit | None = None,
    ell_range: MultipoleRanges | tuple[int, int] | None = None,
    reference: FilePath | Iterable[FilePath] | None = None,
    reference_column: Assignments | None = None,
    **keywords: Any,
) -> Any:
    """Forecast how far errors in the window shift the ΛCDM parameters and N_eff, in units of their σ.

    This is a forecast for one channel with no foregrounds. It fits lensed TT, EE and TE with white noise and a prior
    of 0.007 on τ. With F the Fisher matrix, D the spectra's derivatives and Σ their covariance, an error δC shifts the
    parameters by F⁻¹ Σ_ℓ Dᵀ Σ⁻¹ δC. That is linear, and only indicative beyond about 3σ. See
    docs/guides/forecast.md.

    Parameters
    ----------
    beams
        The detectors, or the path of a saved study, as for `effective_window`.
    fsky
        The fraction of the sky that is observed. The default is 0.4.
    noise_level
        The temperature map's white noise. The default is "10uK-arcmin". Polarisation has twice the noise power.
    ell_range
        The multipoles that are fitted, as "30-3000" (the default) or (30, 3000). They are cut to those that the window
        and the table of derivatives cover.
    reference
        One or more published windows, each of which an analysis might use in place of this one.
    reference_column
        Which of their columns holds the window, as in {"b2": "col3"}.
    keywords
        Any keyword of `effective_window`, such as `scan`, `pixel`, `epsilon`, `errors` or `polarised`; but not `cross`.

    Returns
    -------
    astropy.table.Table
        A row for each `parameter`: H0, ombh2, omch2, tau, logA, ns and nnu. `sigma` is its error with a known window,
        and `sigma_marginalised` that with the window's error modes marginalised. The other columns are the best fit
        minus the truth, over `sigma`: `shift_epsilon` if the true beam is wider by ε; `shift_asymmetry` if the
        analysis uses the azimuthally averaged beam; `shift_leakage` if leakage is not corrected; and
        `shift_reference`, `shift_reference_2`, … if it uses a reference. `shift_method` is added if a better window
        than the exported one is available. A cause that does not apply gives 0. `meta` says what was assumed.

    Raises
    ------
    ValueError
        If an input or an option is not valid, or the multipoles cannot constrain all seven parameters.
    TypeError
        If a keyword is not known.

    Warns
    -----
    UserWarning
        Once for each entry of `meta["warnings"]`.

    Examples
    --------
    >>> import beamstudio as bs
    >>> table = bs.forecast("gauss:5arcmin", epsilon="0.2%", fsky=0.4, noise_level="10uK-arcmin")
    >>> print(table["parameter"][6], f"{table['shift_epsilon'][6]:.1f}")
    nnu 0.9
    """
    given = given_options(locals(), excluding=("beams", "keywords"))
    given |= window_options(keywords, forecast)
    if reference is not None:
        given["reference"] = [options.path(source, "reference") for source in as_list(reference)]
    if reference_column is not None:
        given["reference_column"] = options.text_entries(reference_column, "reference column")
    if isinstance(ell_range, tuple | list) and not any(isinstance(item, Iterable) for item in ell_range):
        given["ell_range"] = [ell_range]
    table = forecast_table(*forecast_study(study_from(as_list(beams), as_list(keywords.get("scan")), given)))
    for warning in table.meta["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return table
