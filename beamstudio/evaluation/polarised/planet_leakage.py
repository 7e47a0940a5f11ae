"""The cached stages that measure the leakage of detectors whose beams are a planet's T, Q and U maps."""

from functools import partial
from pathlib import Path

from ...beam.image import Image
from ...beam.model import BeamData
from ...core.errors import InputError, errors_about
from ...core.settings import value_of
from ...formats import files
from ...formats.beams.part import BeamOptions
from ...formats.beams.recognise import read_source_q_and_u
from ...planets.leakage import LeakageResponse, MeasuredLeakage, has_source_maps, measure_leakage
from ...planets.measurement import MeasuredBeam
from ...planets.response import Response, sampling_limit
from ...study.record import BeamInput
from ..inputs.cluster_jobs import for_each_on_cluster
from ..inputs.detectors import Beams, Detectors, error_subjects

_OptionsByFile = tuple[tuple[str, BeamOptions], ...]


def _read(options: dict[str, BeamOptions], beam: BeamData) -> tuple[Image, Image]:
    checksums = {beam.source: beam.sha256} | ({beam.weights.source: beam.weights_sha256} if beam.weights else {})
    for source, sha256 in checksums.items():
        with errors_about(source):
            if files.checksum(source) != sha256:
                raise InputError("this file has changed since its beam was read. Read it again.")
    return read_source_q_and_u(Path(beam.source), beam.part, options[beam.source], beam.image())


def _measure(measured: MeasuredBeam, options: _OptionsByFile, last_k: float, common_disc: float) -> MeasuredLeakage:
    return measure_leakage(measured, partial(_read, dict(options)), last_k, common_disc)


def _job(beam: BeamInput, response: Response) -> tuple[MeasuredBeam, _OptionsByFile, float, float]:
    measured = response.measured
    options = tuple((str(Path(each.source).absolute()), each.options) for each in beam.map_inputs)
    discs_differ = any(each.corrections.disc for each in beam.maps)
    common_disc = (value_of(response.corrections.disc) or 0.0) if discs_differ else 0.0
    return measured, options, min(response.kmax, sampling_limit(measured)), common_disc


def planet_leakages(beams: Beams, detectors: Detectors, active: list[int]) -> dict[int, LeakageResponse]:
    """The measured leakage of each of the `active` detectors that has any, by its index."""
    responses, subjects = detectors.responses, error_subjects(beams)
    indices = [index for index in active if has_source_maps(responses[index].measured)]
    jobs = [_job(beams[index], responses[index]) for index in indices]
    measured = for_each_on_cluster("Measuring the leakage", _measure, jobs, [subjects[index] for index in indices])
    return {index: LeakageResponse(responses[index], each) for index, each in zip(indices, measured, strict=True)}
