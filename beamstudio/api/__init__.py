"""The Python interface, which `beamstudio` exports.

Keywords mirror the command line's options (study/options.py), with underscores for dashes.
"""

from .beams import beam_from_array, gaussian_beam, read_beam
from .curves import Curves
from .maps import simulate
from .parameters import forecast
from .scans import read_scan
from .types import Beam, Scan
from .window import effective_window

__all__ = [
    "Beam",
    "Curves",
    "Scan",
    "beam_from_array",
    "effective_window",
    "forecast",
    "gaussian_beam",
    "read_beam",
    "read_scan",
    "simulate",
]
