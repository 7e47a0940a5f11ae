"""Reading one passband from a file: which band is meant, its unit, and which response it holds."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...beam.passband import OBSERVING_RANGE_GHZ, RESPONSES, Passband, check_near, is_near
from ...core.arrays import Array
from ...core.channels import frequency_in_name
from ...core.errors import InputError, Question, errors_about, listing, require_one_of
from ...core.notes import Remedy
from ...core.reading import Relevance
from .. import accounting as record
from ..tables.stores import read_rows
from ..tables.table import read_columns, read_labels
from . import columns, samples
from .layouts import StoredBand, is_rimo, stored_bands
from .names import related_names

_BANDS_NAMED = 30
"""Bands that a message names before it counts the rest. Planck LFI has 25."""
_IN_WORDS = {"intensity": "the response per unit intensity", "rj": "the response to a Rayleigh–Jeans source"}


def passband_names(path: Path) -> list[str]:
    """The names of the bands in a file, any of which may follow its name as FILE:NAME."""
    with errors_about(path):
        return [band.name for band in stored_bands(path)]


def _rows_of(band: StoredBand) -> tuple[Array, Array]:
    """The axis as stored, and the response on a linear scale."""
    axis, response = read_columns(band.table, [band.axis.name, band.response.name])
    if band.label:
        chosen = np.array(read_labels(band.table, band.label.name)) == band.name
        axis, response = axis[chosen], response[chosen]
    if band.response.in_decibels:
        record.assume(f"column {band.response.name!r} is a power in dB, 10 log₁₀ of the response")
        with np.errstate(over="ignore"):
            response = 10 ** (response / 10)
    return axis, response


def _unit_from_values(band: StoredBand, middle: float) -> columns.SpectralUnit:
    """The unit of an axis that states none. `middle` is the band's middle, as stored."""
    if not {"wavelength", "lambda", "λ"}.isdisjoint(band.axis.words):
        raise InputError(f"column {band.axis.name!r} states no unit. Add one to its name, as in 'wavelength_mm'.")
    if "wavenumber" in band.axis.words:
        return columns.PER_CM
    low, high = OBSERVING_RANGE_GHZ
    return columns.HZ if low <= middle * columns.HZ.factor <= high else columns.GHZ


def _within_bounds(path: Path, band: StoredBand, nu: Array, response: Array) -> tuple[Array, Array]:
    """Cut one of ACT's bands to its integration bounds, beyond which it is noise."""
    if not band.bounds:
        return nu, response
    bounds = read_rows(path, "HDF5", band.bounds) if band.bounds.shape == (2,) else np.zeros(2)
    inside = (nu >= bounds[0]) & (nu <= bounds[1])
    if np.count_nonzero(inside) < 2:
        raise InputError(f"the integration_bounds of {band.name} do not enclose its band. Give two frequencies in GHz.")
    record.use_part(band.bounds.key.strip("/"), "the limits of the band", "GHz")
    if not inside.all():
        rows = f"{np.count_nonzero(~inside):,} rows outside {bounds[0]:g} to {bounds[1]:g} GHz"
        record.leave_detail(rows, "beyond the integration bounds")
    record.assume("no shift is applied to the frequencies")
    return nu[inside], response[inside]


def _load(path: Path, band: StoredBand, holds: str) -> Passband:
    """The band as τ(ν), if its file holds the response `holds`. The result has no convention or reading yet."""
    axis, response = samples.increasing(*samples.finite_rows(*_rows_of(band)))
    if not (unit := band.unit):
        unit = _unit_from_values(band, samples.middle(axis, response))
        record.assume(f"column {band.axis.name!r} is in {unit.name}")
    nu = unit.to_ghz(axis)
    if unit.is_wavelength:
        nu, response = nu[::-1], response[::-1]
        record.assume("the response is a transmission, and not a density per unit wavelength")
    nu, response = _within_bounds(path, band, nu, response)
    samples.check_positive(nu, response)
    middle, (low, high) = samples.middle(nu, response), OBSERVING_RANGE_GHZ
    if not low <= middle <= high:
        raise InputError(
            f"with column {band.axis.name!r} in {unit.name}, the passband is at {middle:.4g} GHz, outside the "
            f"observing range of {low} to {high} GHz. State the right unit in that column's name, as in 'nu_MHz', "
            "'nu_THz', 'wavenumber [1/cm]' or 'wavelength_mm'."
        )
    nu, response = samples.resolved(nu, response)
    nu, response = samples.trimmed(nu, response / nu**2 if holds == "rj" else response, middle)
    samples.check_positive(nu, response)
    passband = Passband(band.name, nu, response / response.max(), "")
    if not nu[0] <= passband.centre <= nu[-1]:
        raise InputError("the passband has no centre, since its tails are negative. Cut the file to the band.")
    record.use_column(band.table, band.axis, "the wavelength" if unit.is_wavelength else "the frequency", unit.name)
    record.use_column(band.table, band.response, _IN_WORDS[holds], "dB" if band.response.in_decibels else "")
    return passband


def _bands_near(path: Path, bands: list[StoredBand], frequency: float) -> list[StoredBand]:
    """Those that could serve a channel at this frequency, and those that cannot be read, which may be meant."""
    near = []
    for band in bands:
        fits = True
        with record.off_the_record(), suppress(InputError):
            fits = is_near(_load(path, band, band.holds or "intensity"), frequency)
        if fits:
            near.append(band)
    return near


def _choose(
    path: Path, bands: list[StoredBand], part: str | None, channel: str | None, frequency: float | None
) -> StoredBand:
    by_name = {band.name: band for band in bands}
    if not part and len(bands) == 1:
        return bands[0]
    wanted = part or channel
    matches = [by_name[name] for name in related_names(wanted, list(by_name))] if wanted else []
    if len(matches) == 1:
        if not part:
            record.assume(f"band {matches[0].name} is that of channel {channel}, by its name")
        return matches[0]
    frequency = frequency or frequency_in_name(channel or "")
    if not part and not matches and frequency:
        matches = _bands_near(path, bands, frequency)
        if len(matches) == 1:
            record.assume(f"band {matches[0].name} is meant, as the only one near {frequency:.4g} GHz")
            return matches[0]
    names = [band.name for band in matches or bands]
    subject = repr(part) if part else f"channel {channel}" if channel else f"{frequency:.4g} GHz" if frequency else ""
    if matches:
        cause = f"{len(names)} of its passbands fit {subject}"
    else:
        cause = f"none of its passbands fits {subject}. It holds" if subject else f"it holds {len(names)} passbands"
    remedy = f"Name one with --passband FILE:NAME, as in --passband {path.name}:{names[0]}"
    remedy += "." if part else ", or name the channel after it with --channel NAME."
    raise Question(f"{cause}: {listing(names, _BANDS_NAMED)}.", remedy, "passband", names)


def _settle_response(band: StoredBand, given: str | None) -> tuple[str, str]:
    """Which of `RESPONSES` the band holds, and the words of `Passband.convention`."""
    if band.holds:
        holds, basis = band.holds, f"known from {band.evidence}"
        if given and given != holds:
            basis += f", which overrules --passband-response {given}"
            reason = f"by {band.evidence}, the file holds {_IN_WORDS[holds]}"
            remedy = Remedy("Leave that option out for this file.")
            record.leave_detail(f"--passband-response {given}", reason, Relevance.ALWAYS, remedy)
    elif given:
        holds, basis = given, "as given by --passband-response"
    elif band.evidence:
        raise Question(
            f"it is not known which response {band.name} holds: {band.evidence}.",
            f"Give --passband-response intensity for {_IN_WORDS['intensity']}, or rj for {_IN_WORDS['rj']}.",
            "passband_response",
            RESPONSES,
        )
    else:
        holds, basis = "intensity", "assumed, since the file does not say"
        record.assume(f"it holds {_IN_WORDS[holds]}; for {_IN_WORDS['rj']}, give --passband-response rj")
    return holds, f"{_IN_WORDS[holds]}{', divided here by ν²' if holds == 'rj' else ''} ({basis})"


def _account_for_the_rest(band: StoredBand, bands: list[StoredBand]) -> None:
    if band.label:
        record.use_column(band.table, band.label, f"the band's name, of which {band.name} was taken")
    other_bands = {other.response for other in bands if other.table is band.table}
    for column in band.table.columns:
        if column in (band.axis, band.response, band.label) or column.is_text:
            continue
        if column in other_bands:
            record.leave_column(band.table, column, "another band")
        elif columns.is_error(column):
            record.leave_column(band.table, column, "the response's uncertainty, which is not propagated")
        elif columns.is_flag(column) and not is_rimo(band.table):
            remedy = Remedy("Remove any bad rows from the file, and then that column.")
            record.leave_column(band.table, column, "it may mark bad rows", Relevance.ALWAYS, remedy)
        elif column.name == "col3":
            record.leave_column(band.table, column, "by its values, the response's uncertainty")
    record.leave_other_columns(band.table)
    record.leave_part("", "not part of this band's response")


def read_passband(
    path: Path,
    *,
    part: str | None = None,
    response: str | None = None,
    channel: str | None = None,
    frequency: float | None = None,
) -> Passband:
    """Read one band from a file, as τ(ν) with a peak of 1.

    Parameters
    ----------
    part
        The band that the user named. Without it, a file of several bands gives the one that is named like `channel`;
        or else the only one near `frequency`; or else raises a `Question`.
    response
        Which of `RESPONSES` the file holds, if the user said. A layout that is known to hold one overrules it, with a
        warning in the reading.
    channel, frequency
        The channel's name, and its frequency in GHz. A band far from that frequency is an error.
    """
    if response is not None:
        require_one_of("the passband's response", response, RESPONSES)
    with record.accounting(path, "passband") as account:
        bands = stored_bands(path)
        band = _choose(path, bands, part, channel, frequency)
        holds, convention = _settle_response(band, response)
        passband = _load(path, band, holds)
        check_near(passband, frequency, channel)
        _account_for_the_rest(band, bands)
    return replace(passband, convention=convention, reading=account.reading())
