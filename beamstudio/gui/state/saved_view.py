"""What is on show, as the `[view]` of a study's file. It changes no result, so what cannot be read is left out."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ...formats.windows.published import Reference

_POINTS = 400
_SWITCHES = ("log_power", "log_ell", "show_average")


def as_saved(document: Any) -> dict[str, Any]:
    pins = []
    for pin in document.pins:
        step = max(len(pin.ell) // _POINTS, 1)
        some = np.unique(np.r_[pin.ell[::step], pin.ell[-1]]).astype(int)
        pins.append(
            {"name": pin.name, "ell": " ".join(map(str, some)), "window2": " ".join(f"{v:.9g}" for v in pin.b2[some])}
        )
    view = {name: getattr(document, name) for name in _SWITCHES} | {"selection": " ".join(map(str, document.selection))}
    zooms = {topic: dict(zoom) for topic, zoom in document.zooms.items() if zoom}
    return view | {"layout": dict(document.layout), "zooms": zooms, "pins": pins}


def _pin(entry: dict[str, str]) -> Reference:
    from scipy.interpolate import CubicSpline

    ell, values = (np.array(entry[key].split(), float) for key in ("ell", "window2"))
    every = np.arange(min(ell[-1], 2e6) + 1)
    return Reference(str(entry["name"]), every, CubicSpline(ell, values)(every), "both")


def _is_sound(key: str, value: Any) -> bool:
    if key == "colours":
        return isinstance(value, str)
    numbers = isinstance(value, list) and all(
        isinstance(number, int | float) and math.isfinite(number) for number in value
    )
    return numbers and len(value) == 2 and value[0] < value[1]


def restore(document: Any, view: dict[str, Any]) -> None:
    document.pins, document.zooms, document.layout, document.selected, document.selection = (), {}, {}, 0, (0,)
    damaged = (AttributeError, IndexError, KeyError, TypeError, ValueError)
    for name in _SWITCHES:
        if isinstance(view.get(name), bool):
            setattr(document, name, view[name])
    with suppress(*damaged):
        selection = tuple(sorted({abs(int(word)) for word in view["selection"].split()}))
        document.selected, document.selection = selection[0], selection
    with suppress(*damaged):
        document.layout = dict(view["layout"])
    with suppress(*damaged):
        document.zooms = {
            topic: {k: v for k, v in zoom.items() if _is_sound(k, v)} for topic, zoom in view["zooms"].items()
        }
    with suppress(*damaged):
        document.pins = tuple(map(_pin, view["pins"][:4]))
