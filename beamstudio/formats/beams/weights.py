"""The noise weights of a beam map, from the HDU or array that --weight-hdu names.

Map makers write errors, variances, inverse variances or hit counts. Which it is, is told from the name.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...beam.image import Image
from ...core.arrays import Array
from ...core.errors import InputError, Question, listing
from .part import LoadedBeam

# A pattern of names, the exponent that makes the values inverse variances, and what they are. The first match wins.
_WEIGHT_KINDS = (
    (r"(?!.*INV).*(ERR|UNC|SIGMA|STD|RMS|NOISE).*", -2, "standard deviations"),
    (r"(?!.*INV)(.*[_ -])?VAR(IANCE)?", -1, "variances"),
    (r".*", 1, "inverse variances, or hits"),
)


def missing_weights_error(requested: str, names: Sequence[str]) -> InputError:
    """The error for a --weight-hdu that the file lacks. `names` are the maps that it does have."""
    if not names:
        return InputError(f"it has no other map, so none named {requested!r}. Leave --weight-hdu out.", "weight_hdu")
    return Question(
        f"it has no map {requested!r}.", f"Give --weight-hdu one of: {listing(names)}.", "weight_hdu", names
    )


def as_inverse_variance(name: str, values: Array) -> tuple[Array, str]:
    """The inverse variances that a map of this `name` stands for, and in words what it was taken to hold."""
    exponent, meaning = next(
        (exponent, meaning) for pattern, exponent, meaning in _WEIGHT_KINDS if re.fullmatch(pattern, name.upper())
    )
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(values, float) ** exponent, meaning


def attach_weights(loaded: LoadedBeam, name: str, values: Array) -> LoadedBeam:
    """Attach inverse-variance weights to a beam image, from the map `values` of the same shape called `name`."""
    assert isinstance(loaded.shape, Image)
    if values.shape != loaded.shape.values.shape:
        raise InputError(
            f"the weights {name!r} do not have the map's shape. Choose another --weight-hdu.", "weight_hdu"
        )
    if np.any(values < 0) or not np.any(values > 0):
        raise InputError(f"{name!r} is negative or all zero, so it holds no weights. Choose another.", "weight_hdu")
    weights, meaning = as_inverse_variance(name, values)
    image = loaded.shape.with_weights(weights)
    return replace(loaded, shape=image, assumed=(*loaded.assumed, f"{name!r} holds {meaning}"))
