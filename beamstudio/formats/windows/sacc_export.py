"""Chromatic beams and passbands as SACC tracers, in a file of their own or in a copy of the user's spectra.

Each channel is two NuMap tracers, NAME_s0 for temperature and NAME_s2 for polarisation, as mflike reads them.
"""

import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...beam.passband import Passband
from ...core.arrays import Array
from ...core.errors import InputError, errors_about, listing, missing_library
from .. import files
from ..fitsfile import ascii_text
from ..passbands.names import related_names

_QUANTITIES = {0: "cmb_temperature", 2: "cmb_polarization"}
_KEY_PREFIX = "beamstudio_"
"""It starts each of our keys in the file's metadata, so that none of the user's is overwritten."""


@dataclass(frozen=True, eq=False)
class ChannelTracers:
    """What one channel's two tracers hold.

    Attributes
    ----------
    beam, polarised_beam
        b_ℓ(ν), with shape (ℓ from 0, ν), at the passband's frequencies.
    modes
        The beam's error modes, with shape (mode, ℓ). There may be none.
    """

    name: str
    passband: Passband
    beam: Array
    polarised_beam: Array
    modes: Array


def _import_sacc() -> Any:
    try:
        import sacc
    except ImportError:
        raise missing_library("writing SACC needs the sacc library", "sacc") from None
    return sacc


def check_available() -> None:
    """Raise an InputError that says how to install the `sacc` library, if it is missing."""
    _import_sacc()


def _load(path: Path) -> Any:
    sacc = _import_sacc()
    with errors_about(path):
        container = files.container_format(path)
        remedy = "Give the FITS or HDF5 file that holds your spectra."
        if container not in ("fits", "hdf5"):
            raise InputError(f"this is not a SACC file. {remedy}")
        load = sacc.Sacc.load_fits if container == "fits" else sacc.Sacc.load_hdf5
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dataset = load(str(files.unpacked_path(path)))
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {listing([error])}"
            raise InputError(f"the sacc library cannot read it ({cause}). {remedy}") from error
        if not dataset.tracers and not dataset.data:
            raise InputError(f"it holds no SACC tracers or spectra. {remedy}")
    return dataset


def check_into(path: Path, channel_names: Sequence[str] = (), lmax: int | None = None) -> None:
    """Refuse a file that is not SACC; or that would not take these channels, or beams that end at `lmax`."""
    dataset = _load(path)
    if channel_names:
        with errors_about(path):
            stems = _match(dataset, channel_names)
            if lmax is not None:
                for stem in stems.values():
                    _check_multipoles(dataset, stem, lmax)


def _stem(tracer_name: str) -> str:
    return re.sub(r"_s[02]$", "", tracer_name)


def _stems_in_spectra(dataset: Any) -> list[str]:
    return list(dict.fromkeys(_stem(str(name)) for point in dataset.data for name in point.tracers))


def _match(dataset: Any, channel_names: Sequence[str]) -> dict[str, str]:
    """For each of our channels that the file has, its name there without _s0 or _s2."""
    theirs = _stems_in_spectra(dataset) or list(dict.fromkeys(map(_stem, dataset.tracers)))
    remedy = "Name each channel as its tracers are named, without _s0 or _s2, using --channel NAME."
    stems: dict[str, str] = {}
    for name in channel_names:
        matches = related_names(name, theirs)
        if len(matches) > 1:
            raise InputError(f"channel {name} could be any of its tracers {listing(matches)}. {remedy}", "channel")
        if matches:
            if rivals := [other for other, stem in stems.items() if stem == matches[0]]:
                raise InputError(f"channels {rivals[0]} and {name} both fit its {matches[0]}. {remedy}", "channel")
            stems[name] = matches[0]
    if dataset.data and not stems:
        raise InputError(
            f"its spectra use the tracers {listing(theirs)}, and none matches {listing(channel_names)}. {remedy}",
            "channel",
        )
    return stems


def _check_multipoles(dataset: Any, stem: str, lmax: int) -> None:
    """mflike looks the beam up at every multipole of a bandpower window, even where the weight is zero."""
    points = [point for point in dataset.data if stem in map(_stem, point.tracers)]
    windows = {id(window): window for point in points if (window := point.tags.get("window")) is not None}
    ends = [np.max(window.values) if hasattr(window, "values") else window.max for window in windows.values()]
    highest = int(np.ceil(max([0, *ends, *(point.tags.get("ell") or 0 for point in points)])))
    if highest > lmax:
        raise InputError(
            f"the bandpowers of {stem} reach ℓ = {highest}, but the beam ends at ℓ = {lmax}. Give --lmax {highest}.",
            "lmax",
        )


def _put_tracer(dataset: Any, name: str, spin: int, channel: ChannelTracers) -> None:
    """Add or replace a tracer. One that is replaced keeps its place, quantity, map unit and metadata."""
    old = dataset.tracers.get(name)
    beam = np.asarray(channel.polarised_beam if spin else channel.beam, float)
    has_modes = not spin and len(channel.modes)
    quantity = getattr(old, "quantity", "generic")
    dataset.tracers[name] = _import_sacc().BaseTracer.make(
        "NuMap",
        name,
        quantity=_QUANTITIES[spin] if quantity == "generic" else quantity,
        spin=spin,
        nu=channel.passband.nu,
        bandpass=channel.passband.response,
        ell=np.arange(len(beam)),
        beam=beam,
        beam_extra={"error_modes": np.ascontiguousarray(np.transpose(channel.modes), float)} if has_modes else None,
        map_unit=getattr(old, "map_unit", "none"),
        metadata=dict(getattr(old, "metadata", {})),
    )


def _put_channel(dataset: Any, stem: str, channel: ChannelTracers) -> list[str]:
    """Write both tracers of a channel, and any of the user's that has no suffix. Say what became of the old ones."""
    spins = {f"{stem}_s0": 0, f"{stem}_s2": 2}
    if stem in dataset.tracers:
        spins[stem] = 2 if getattr(dataset.tracers[stem], "spin", 0) else 0
    replaced = [name for name in spins if name in dataset.tracers]
    extras = {
        str(key)
        for name in replaced
        for kind in ("bandpass_extra", "beam_extra")
        for key in getattr(dataset.tracers[name], kind, {})
    }
    for name, spin in spins.items():
        _put_tracer(dataset, name, spin, channel)
    sentences = []
    if replaced:
        sentences.append(f"Channel {channel.name} replaces the passband and beam of {listing(replaced)}.")
    if extras:
        sentences.append(f"The columns {listing(sorted(extras))} of {stem} described the old ones, and were dropped.")
    return sentences


def _merge(dataset: Any, channels: Sequence[ChannelTracers], file_name: str) -> list[str]:
    """Put the channels into the user's data set, and say what changed."""
    stems = _match(dataset, [channel.name for channel in channels])
    sentences = []
    for channel in channels:
        if channel.name in stems:
            _check_multipoles(dataset, stems[channel.name], len(channel.beam) - 1)
        else:
            sentences.append(f"No spectrum in {file_name} uses channel {channel.name}. Its tracers were added.")
        sentences += _put_channel(dataset, stems.get(channel.name, ascii_text(channel.name)), channel)
    if others := [stem for stem in _stems_in_spectra(dataset) if stem not in stems.values()]:
        sentences.append(
            f"The tracers of {listing(others)} are unchanged. mflike needs a chromatic beam for every channel it fits."
        )
    return sentences


def write_sacc(
    path: Path,
    channels: Sequence[ChannelTracers],
    metadata: dict[str, str | int],
    history: list[str],
    into: Path | None = None,
) -> list[str]:
    """Write the channels' tracers, and return sentences for the user. The file is FITS, which alone mflike reads.

    Parameters
    ----------
    metadata, history
        They go in the file's metadata, under keys that start with "beamstudio_". The history is a JSON list of lines.
    into
        A SACC file, whose spectra, covariance, windows, metadata and other tracers are copied. It is not changed.
    """
    for channel in channels:
        shape = (len(channel.beam), len(channel.passband.nu))
        modes_fit = not len(channel.modes) or channel.modes.shape[1:] == shape[:1]
        if channel.beam.shape != shape or channel.polarised_beam.shape != shape or not modes_fit:
            raise ValueError(f"the beams of {channel.name} must have shape (ℓ, ν) = {shape}, and its modes (mode, ℓ)")
    sentences = []
    if into:
        dataset = _load(into)
        with errors_about(into):
            sentences = _merge(dataset, channels, into.name)
            if files.container_format(into) == "hdf5":
                sentences.append(f"{into.name} is HDF5, but the copy is FITS, which mflike needs.")
    else:
        dataset = _import_sacc().Sacc()
        for channel in channels:
            _put_channel(dataset, ascii_text(channel.name), channel)
    for key in [key for key in dataset.metadata if key.startswith(_KEY_PREFIX)]:
        del dataset.metadata[key]
    for key, value in (metadata | {"history": json.dumps(history)}).items():
        # An empty string would be read back as a masked value.
        if value != "":
            name = _KEY_PREFIX + ascii_text(key).removeprefix(_KEY_PREFIX)
            dataset.metadata[name] = ascii_text(value) if isinstance(value, str) else value
    try:
        dataset.save_fits(str(path), overwrite=True)
    except UnicodeError:
        raise InputError(f"{into}: it has text that is not ASCII, which FITS cannot hold. Change that text.") from None
    return [*sentences, "mflike uses these beams only if its foregrounds have `beam_profile: {beam_from_file: null}`."]
