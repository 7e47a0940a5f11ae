"""A job on some beam maps, and its result, as the bytes that pass to and from another process."""

import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from ...beam.image import Image
from ...beam.model import BeamData
from ...core.errors import errors_about
from ...core.parallel import one_blas_thread
from ...planets.measurement import MeasuredBeam
from ...planets.stacks import StackInputs, StackMember
from ..cache import Key


def _inputs_in(argument: object) -> list[object]:
    """Each beam within a job's arguments, with its shape and its arrays, in a fixed order.

    A result refers to them by their positions in this list. So the maps are not sent back, and the result holds the
    caller's own objects, which matters because beams are compared by identity.
    """
    match argument:
        case StackInputs():
            return _inputs_in(argument.members)
        case tuple():
            return [each for item in argument for each in _inputs_in(item)]
        case MeasuredBeam() | StackMember():
            return [argument, *_inputs_in(argument.beam)]
        case BeamData(shape=Image(values=values, weights=weights)):
            return [argument, argument.shape, values, *([] if weights is None else [weights])]
        case BeamData():
            return [argument, argument.shape]
    return []


def map_bytes(key: Key) -> int:
    """The size of the maps, as they were read, within a job's arguments."""
    return sum(each.nbytes for each in _inputs_in(key) if isinstance(each, np.ndarray))


def pack_job(compute: Callable[..., Any], key: Key, subject: str) -> bytes:
    """The job `compute(*key)`. `subject` is the file or detector that an error message names."""
    import cloudpickle

    return bytes(cloudpickle.dumps((compute, key, subject)))


def run_packed_job(job: bytes) -> bytes:
    """On a worker: the packed result of a packed job."""
    import cloudpickle

    compute, key, subject = pickle.loads(job)
    positions = {id(each): position for position, each in enumerate(_inputs_in(key))}

    class ResultPickler(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            return positions.get(id(item))

    with one_blas_thread, errors_about(subject):
        result = compute(*key)
    ResultPickler(stream := io.BytesIO()).dump(result)
    return stream.getvalue()


def unpack_result(result: bytes, key: Key) -> Any:
    """The result of the job whose arguments were `key`."""
    return _ResultUnpickler(result, key).load()


class _ResultUnpickler(pickle.Unpickler):
    def __init__(self, result: bytes, key: Key) -> None:
        super().__init__(io.BytesIO(result))
        self._inputs = _inputs_in(key)

    def persistent_load(self, position: Any) -> object:
        return self._inputs[position]
