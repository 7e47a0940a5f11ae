"""`beamstudio export --scheduler`: running the slow work on each detector's maps on a Dask cluster.

A job is the same function of the same arguments as it is locally, so its result and its errors are the same too.
"""

import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from ...beam.model import BeamData
from ...core import progress
from ...core.errors import errors_about
from ...core.parallel import one_blas_thread, results_in_order
from ..cache import Key, for_each, in_one_batch
from .cluster import Cluster, connect_to_cluster

T = TypeVar("T")
_cluster: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def using_cluster(address: str | None) -> Iterator[None]:
    """Send the jobs of `for_each_on_cluster` within the block to the scheduler at `address`, if there is one."""
    if not address:
        yield
        return
    with connect_to_cluster(address) as cluster:
        token = _cluster.set(cluster)
        try:
            yield
        finally:
            _cluster.reset(token)


def has_cluster() -> bool:
    """Whether this is within a block that is `using_cluster`."""
    return _cluster.get() is not None


def _beams_in(argument: object) -> list[object]:
    """Each beam in these nested tuples, and its shape, in a fixed order.

    A result refers to them by their positions in this list. So the maps are not sent back, and the result holds the
    client's own objects, which matters because beams are compared by identity.
    """
    if isinstance(argument, tuple):
        return [beam for item in argument for beam in _beams_in(item)]
    return [argument, argument.shape] if isinstance(argument, BeamData) else []


def _run_job(job: bytes) -> bytes:
    """On a worker: the pickled result of a pickled (function, arguments, subject of any error)."""
    import cloudpickle

    compute, key, subject = pickle.loads(job)
    positions = {id(beam): position for position, beam in enumerate(_beams_in(key))}

    class ResultPickler(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            return positions.get(id(item))

    with one_blas_thread, errors_about(subject):
        result = compute(*key)
    ResultPickler(stream := io.BytesIO()).dump(result)
    return stream.getvalue()


class _ResultUnpickler(pickle.Unpickler):
    def __init__(self, result: bytes, key: Key) -> None:
        super().__init__(io.BytesIO(result))
        self._beams = _beams_in(key)

    def persistent_load(self, position: Any) -> object:
        return self._beams[position]


def _run_jobs(
    cluster: Cluster, compute: Callable[..., T], label: str, subjects: dict[Key, str], keys: list[Key]
) -> list[T]:
    import cloudpickle

    with cluster.working_on("the maps of one detector") as width:
        tasks = (cluster.submit(_run_job, cloudpickle.dumps((compute, key, subjects[key]))) for key in keys)
        with closing(results_in_order(tasks, 2 * width)) as results:
            return [_ResultUnpickler(next(results), key).load() for key in progress.track(label, keys)]


def for_each_on_cluster(
    label: str, compute: Callable[..., T], keys: Sequence[Key], subjects: Sequence[str]
) -> tuple[T, ...]:
    """`for_each`, with a task on the cluster for each key. With no cluster in use, it runs here."""
    if not (cluster := _cluster.get()):
        return for_each(label, compute, keys, subjects)
    return in_one_batch(
        partial(_run_jobs, cluster, compute, label, dict(zip(keys, subjects, strict=True))), keys, label
    )
