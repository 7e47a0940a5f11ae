"""Converts the display settings to and from the `[view]` table of a study file.

The view affects no result, so unreadable entries are ignored.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ...formats.windows.published import Reference

MAX_PINS = 4
"""Pinned windows kept at once. Each adds a curve and a legend entry to the plots, so more would crowd them."""
_PIN_SAMPLES = 400
"""A saved pin is thinned to no fewer multipoles than this. More lengthen the file; fewer coarsen its spline."""
_MAX_PIN_ELL = 2e6
"""Limits each array of a restored pin to 16 MB, whatever multipole a damaged file gives."""
_SWITCHES = ("log_power", "log_ell", "show_average")


def as_saved(document: Any) -> dict[str, Any]:
    """The document's display settings and pinned windows, as a `[view]` table."""
    pins = []
    for pin in document.pins:
        step = max(len(pin.ell) // _PIN_SAMPLES, 1)
        ell = np.unique(np.r_[pin.ell[::step], pin.ell[-1]]).astype(int)
        pins.append(
            {"name": pin.name, "ell": " ".join(map(str, ell)), "window2": " ".join(f"{v:.9g}" for v in pin.b2[ell])}
        )
    view = {name: getattr(document, name) for name in _SWITCHES} | {"selection": " ".join(map(str, document.selection))}
    zooms = {topic: dict(zoom) for topic, zoom in document.zooms.items() if zoom}
    return view | {"layout": dict(document.layout), "zooms": zooms, "pins": pins}


def _restore_pin(entry: dict[str, str]) -> Reference:
    """A pinned window at every multipole, interpolated from its saved samples."""
    from scipy.interpolate import CubicSpline

    ell, values = (np.array(entry[key].split(), float) for key in ("ell", "window2"))
    all_ell = np.arange(min(ell[-1], _MAX_PIN_ELL) + 1)
    return Reference(str(entry["name"]), all_ell, CubicSpline(ell, values)(all_ell), "both")


def _is_valid_zoom(key: str, value: Any) -> bool:
    """Whether an entry of a plot's zoom is a colour map's name, or a pair of finite, increasing limits."""
    if key == "colours":
        return isinstance(value, str)
    numbers = isinstance(value, list) and all(
        isinstance(number, int | float) and math.isfinite(number) for number in value
    )
    return numbers and len(value) == 2 and value[0] < value[1]


def restore(document: Any, view: dict[str, Any]) -> None:
    """Set the document's display settings from a `[view]` table."""
    document.pins = ()
    document.zooms = {}
    document.layout = {}
    document.selected = 0
    document.selection = (0,)
    malformed = (AttributeError, IndexError, KeyError, TypeError, ValueError)
    for name in _SWITCHES:
        if isinstance(view.get(name), bool):
            setattr(document, name, view[name])
    with suppress(*malformed):
        selection = tuple(sorted({abs(int(word)) for word in view["selection"].split()}))
        document.selected, document.selection = selection[0], selection
    with suppress(*malformed):
        document.layout = dict(view["layout"])
    with suppress(*malformed):
        document.zooms = {
            topic: {k: v for k, v in zoom.items() if _is_valid_zoom(k, v)} for topic, zoom in view["zooms"].items()
        }
    with suppress(*malformed):
        document.pins = tuple(map(_restore_pin, view["pins"][:MAX_PINS]))
