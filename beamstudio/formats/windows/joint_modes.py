"""Error modes that are published apart from their windows, as SPT-3G's are.

The NPZ file has `ell`, `bands`, and `modes` of shape (band × ℓ, mode), with the bands one after another. Each mode is
a fraction of B, and spans all the bands.
"""

from functools import partial
from pathlib import Path

import numpy as np

from ...core import limits
from ...core.channels import channel_of_label
from ...core.errors import InputError
from .. import files
from ..accounting import use_part
from ..tables.stores import open_groups
from .reference import Reference, StoredWindow


def _read(path: Path, number: int, band: str) -> Reference:
    with np.load(files.unpacked_path(path)) as arrays:
        ell = arrays["ell"].astype(float)
        fractions = arrays["modes"][number * len(ell) : (number + 1) * len(ell)].T.astype(float)
    if not (np.all(np.diff(ell) > 0) and np.isfinite(fractions).all()):
        raise InputError("error modes need rising ℓ, and no blank values. Check the file.")
    for array, role in (("ell", "ℓ"), ("bands", "the channels"), ("modes", "error modes")):
        use_part(array, role)
    assumed = f"the modes of band {band!r} are fractions of B, and the bands follow one another, as in SPT's layout"
    return Reference(f"{files.stem(path)}: {band}", ell, np.ones(len(ell)), "errors", assumed, modes=2 * fractions)


def stored_windows(path: Path) -> list[StoredWindow]:
    """One for each band, or nothing if the file has another layout.

    A band also answers to the name of its column in the file of windows, so that one choice serves both files.
    """
    groups = open_groups(path) if files.container_format(path) == "npz" else []
    if not groups or groups[0].members.keys() != {"ell", "bands", "modes"}:
        return []
    members = groups[0].members
    ell, bands, modes = (members[name].shape for name in ("ell", "bands", "modes"))
    if (len(ell), len(bands), len(modes)) != (1, 1, 2) or modes[0] != ell[0] * bands[0]:
        return []
    if not 0 < modes[0] * modes[1] <= limits.MAP_PIXELS or any(each.dtype.hasobject for each in members.values()):
        return []
    with np.load(files.unpacked_path(path)) as arrays:
        labels = arrays["bands"].astype(str).tolist()
    return [
        StoredWindow(band, channel_of_label(band), partial(_read, path, number, band), (f"col{number + 2}",))
        for number, band in enumerate(labels)
    ]
