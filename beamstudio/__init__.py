"""Effective window functions for asymmetric CMB beams, after Wu et al. (2001).

Make beams with `read_beam`, `beam_from_array` or `gaussian_beam`, open the pointing with `read_scan`, and pass both to
`effective_window`; to `forecast` for the effect on cosmological parameters; or to `simulate` for the map of a sky.
These functions, and the classes `Beam`, `Scan` and `Curves` that they return, are the whole Python interface. Every
submodule is private.

To read the source, start at `evaluation/evaluate.py`, which follows the paper's procedure; `formalism/__init__.py`
fixes the notation. To extend it:

- a systematic error: `evaluation/budget/__init__.py`;
- a differential parameter: `formalism/polarised/differentials.py`;
- a file format: `formats/__init__.py`.
"""

from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from .api import Beam as Beam
    from .api import Curves as Curves
    from .api import Scan as Scan
    from .api import beam_from_array, effective_window, forecast, gaussian_beam, read_beam, read_scan, simulate

__all__ = ["beam_from_array", "effective_window", "forecast", "gaussian_beam", "read_beam", "read_scan", "simulate"]
_RETURNED_CLASSES = ("Beam", "Curves", "Scan")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `beamstudio --help` and cluster workers start quickly.
    if name in __all__ or name in _RETURNED_CLASSES:
        from . import api

        return getattr(api, name)
    raise AttributeError(f"module 'beamstudio' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_RETURNED_CLASSES, "__version__"]
