"""Effective window functions for asymmetric CMB beams.

The names in `__all__` are the whole Python interface. Every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from .api import beam_from_array, effective_window, gaussian_beam, read_beam, read_scan

__all__ = ["beam_from_array", "effective_window", "gaussian_beam", "read_beam", "read_scan"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `beamstudio --help` and cluster workers start quickly.
    if name in __all__:
        from . import api

        return getattr(api, name)
    raise AttributeError(f"module 'beamstudio' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
