"""The stages that open each detector's passband, and say how its beam is converted to the wanted sky component's."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...beam.band_settings import DIFFRACTION_INDEX, BandSettings
from ...beam.chromatic import Chromaticity
from ...beam.passband import Passband
from ...beam.source_spectra import COMPONENTS, monochromatic
from ...core.errors import InputError
from ...core.notes import ErrorSource, Note, Remedy, gathered
from ...core.settings import value_of
from ...core.units import percent
from ...planets.measurement import MeasuredBeam
from ...planets.response import Response
from ...study.passbands import open_passband
from ...study.record import BeamInput, Study
from ..cache import File, current_files, in_one_batch, stage

Beams = tuple[BeamInput, ...]
_PassbandRequest = tuple[str, str | None, str | None, File | None]

SZ_NULL = ErrorSource("a passband near the null of the thermal SZ effect")
UNUSED_INDEX = ErrorSource("a beam index that differs from its file's")
_MIN_NET_SIGNAL = 0.5
"""Of ∫ τ |S| dν. With less left after the two signs of S cancel, the band's centre matters several times as much."""
_NO_NET_SIGNAL = 1e-3
"""With less than this, the window would be a thousand times the beam's change across the band."""


def _open(requests: list[_PassbandRequest]) -> list[Passband]:
    """The last entry of a request is the state of its file, which is only a cache key."""
    return [open_passband(text, response, channel) for text, response, channel, _ in requests]


@stage
def _passband_files(beams: Beams) -> list[str]:
    return list(dict.fromkeys(path for band in {beam.band for beam in beams} if (path := band.file)))


def _net_signal(passband: Passband, component: str) -> float:
    """|∫ τ S dν| / ∫ τ |S| dν, which is 1 unless the spectrum changes sign within the band."""
    intensity = COMPONENTS[component].intensity(passband.nu)
    return float(abs(passband.quadrature @ intensity) / (passband.quadrature @ np.abs(intensity)))


def _chromaticity(band: BandSettings, passband: Passband, measured: MeasuredBeam, component: str) -> Chromaticity:
    source = band.measured_on.value
    if source.is_monochromatic and not source.frequency:
        source = monochromatic(measured.beam.frequency)
    if _net_signal(passband, component) < _NO_NET_SIGNAL:
        cause = f"{COMPONENTS[component].title} cancels over the passband {passband.name}, and so has no window."
        raise InputError(f"{cause} Choose another component or channel.", "component")
    index = next(value for value in (band.beam_index, DIFFRACTION_INDEX) if value is not None)
    centre_error = value_of(band.band_centre_error) or 0.0
    return Chromaticity(passband, index, source, component, band.beam_index_error or 0.0, centre_error)


def _check_has_passband(beam: BeamInput, component: str) -> None:
    source = beam.band.measured_on.value
    if beam.band.passband is None and not (source.is_cmb and component == "cmb"):
        owner = f"channel {beam.channel}" if beam.channel else beam.name
        raise InputError(
            f"{owner} has no passband, so its beam for {source.title} cannot be converted to that for "
            f"{COMPONENTS[component].title}. Give --passband a file, or a top hat such as 90GHz,25%.",
            "passband",
        )


@stage
def _chromaticities(
    beams: Beams, measured: tuple[MeasuredBeam, ...], members: tuple[int, ...], component: str, files: tuple[File, ...]
) -> tuple[Chromaticity | None, ...]:
    used = [index for index in members if beams[index].enabled]
    states, requests = {file.source: file for file in files}, {}
    for index in used:
        _check_has_passband(beam := beams[index], component)
        if text := beam.band.passband:
            requests[index] = text, beam.band.passband_response, beam.channel, states.get(beam.band.file or "")
    passbands = dict(zip(requests, in_one_batch(_open, list(requests.values())), strict=True))
    # Equal records are made one, so that detectors which share a band share its kernels too.
    distinct: dict[Chromaticity, Chromaticity] = {}
    found = {}
    for index, passband in passbands.items():
        chromaticity = _chromaticity(beams[index].band, passband, measured[index], component)
        found[index] = distinct.setdefault(chromaticity, chromaticity)
    return tuple(found.get(index) for index in range(len(beams)))


def chromaticities(
    study: Study, measured: tuple[MeasuredBeam, ...], members: tuple[int, ...]
) -> tuple[Chromaticity | None, ...]:
    """For each detector, its dependence on frequency; or None if it has no passband, or is not among the `members`."""
    files = current_files(_passband_files(study.beams))
    return _chromaticities(study.beams, measured, members, study.component, files)


def is_near_null(passband: Passband, component: str) -> bool:
    """Whether a component's signal nearly cancels across the band, as the thermal SZ effect's does at 217 GHz."""
    return bool(_net_signal(passband, component) < _MIN_NET_SIGNAL)


def _detector_notes(beam: BeamInput, chromaticity: Chromaticity | None, stated_index: float | None) -> Iterator[Note]:
    if not (chromaticity and chromaticity.changes_the_beam):
        if beam.band.has_errors:
            text = "the errors of α and of the band's centre have no effect on a beam that is already the CMB's."
            yield Note("idle band errors", text, Remedy("Give --measured-on, if it is not.", measured_on=...), size=0)
        return
    if beam.band.beam_index is None and stated_index not in (None, DIFFRACTION_INDEX):
        text = f"the beam's file gives α = {stated_index:g}, but the default of {DIFFRACTION_INDEX:g} is used."
        remedy = Remedy(f"Give --beam-index {stated_index:g}.", beam_index=stated_index)
        yield Note(UNUSED_INDEX, text, remedy, detectors=(beam.name,))
    net_signal = _net_signal(chromaticity.passband, chromaticity.component)
    if net_signal < _MIN_NET_SIGNAL and not chromaticity.centre_error:
        text = (
            f"{COMPONENTS[chromaticity.component].title} changes sign within the passband, and only "
            f"{percent(net_signal)} of its signal is left. Its window depends strongly on the band's centre."
        )
        yield Note(SZ_NULL, text, Remedy("Give --band-centre-error, to count that.", band_centre_error=...))


def passband_notes(beams: Beams, responses: Sequence[Response]) -> list[Note]:
    """The warnings about the enabled detectors' passbands."""
    distinct = {
        (beam.band, response.chromaticity, response.measured.beam.beam_index): beam
        for beam, response in zip(beams, responses, strict=True)
        if beam.enabled
    }
    return gathered(note for (_, band, index), beam in distinct.items() for note in _detector_notes(beam, band, index))
