"""Keeping the moments of every pixel, where a scan summary would otherwise keep a sample of a large map's."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..core import limits
from ..core.errors import InputError

_BYTES_PER_MOMENT = 16
_is_wanted = ContextVar("all pixels", default=False)


@contextmanager
def keeping_all_pixels(is_wanted: bool = True) -> Iterator[None]:
    """Moment maps that are opened within this block stay whole. They are summarised as soon as they are read."""
    token = _is_wanted.set(is_wanted)
    try:
        yield
    finally:
        _is_wanted.reset(token)


def keeps_all_pixels() -> bool:
    return _is_wanted.get()


def check_moment_count(cell_count: float, m_count: int) -> None:
    """Refuse a summary with too many moments. A cell counts once for each group of samples that has observed it."""
    if cell_count * m_count > limits.ALL_PIXEL_MOMENTS:
        needed, limit = (_BYTES_PER_MOMENT * n / 2**30 for n in (cell_count * m_count, limits.ALL_PIXEL_MOMENTS))
        raise InputError(
            f"keeping {m_count} moments in every pixel needs {needed:.3g} GiB or more, and the limit is {limit:.3g} "
            "GiB. Lower --mmax, or give a coarser --pixel; or, for a focal plane, fewer --places.",
            *("mmax", "pixel", "places"),
        )
