"""`beamstudio export --scheduler`: running the slow work on each detector's maps on a Dask cluster.

A job is the same function of the same arguments as it is locally, so its result and its errors are the same too.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from ...core import progress
from ...core.parallel import results_in_order
from ..cache import Key, for_each, in_one_batch
from .cluster import Cluster, connect_to_cluster
from .packed_jobs import pack_job, run_packed_job, unpack_result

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


def _run_jobs(
    cluster: Cluster, compute: Callable[..., T], label: str, subjects: dict[Key, str], keys: list[Key]
) -> list[T]:
    with cluster.working_on("the maps of one detector") as width:
        tasks = (cluster.submit(run_packed_job, pack_job(compute, key, subjects[key])) for key in keys)
        with closing(results_in_order(tasks, 2 * width)) as results:
            return [unpack_result(next(results), key) for key in progress.track(label, keys)]


def for_each_on_cluster(
    label: str, compute: Callable[..., T], keys: Sequence[Key], subjects: Sequence[str]
) -> tuple[T, ...]:
    """`for_each`, with a task on the cluster for each key. With no cluster in use, it runs here."""
    if not (cluster := _cluster.get()):
        return for_each(label, compute, keys, subjects)
    return in_one_batch(
        partial(_run_jobs, cluster, compute, label, dict(zip(keys, subjects, strict=True))), keys, label
    )
