"""A map's weights, from another part of its file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...beam.image import Image
from ...core.arrays import Array
from ...core.errors import InputError, Question, listing
from .part import Loaded

_KINDS = (
    (r"(?!.*INV).*(ERR|UNC|SIGMA|STD|RMS|NOISE).*", -2, "standard deviations"),
    (r"(?!.*INV)(.*[_ -])?VAR(IANCE)?", -1, "variances"),
    (r".*", 1, "inverse variances, or hits"),
)


def no_such_weights(wanted: str, names: Sequence[str]) -> InputError:
    if not names:
        return InputError(f"it has no other map, so none named {wanted!r}. Leave --weight-hdu out.", "weight_hdu")
    return Question(f"it has no map {wanted!r}.", f"Give --weight-hdu one of: {listing(names)}.", "weight_hdu", names)


def weighted(loaded: Loaded, name: str, values: Array) -> Loaded:
    """The part's name says what its values are."""
    assert isinstance(loaded.shape, Image)
    if values.shape != loaded.shape.values.shape:
        raise InputError(
            f"the weights {name!r} do not have the map's shape. Choose another --weight-hdu.", "weight_hdu"
        )
    if np.any(values < 0) or not np.any(values > 0):
        raise InputError(f"{name!r} is negative or all zero, so it holds no weights. Choose another.", "weight_hdu")
    power, words = next(kind[1:] for kind in _KINDS if re.fullmatch(kind[0], name.upper()))
    with np.errstate(divide="ignore", over="ignore"):
        image = loaded.shape.weighted(np.asarray(values, float) ** power)
    return replace(loaded, shape=image, assumed=(*loaded.assumed, f"{name!r} holds {words}"))
