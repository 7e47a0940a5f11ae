"""Opening FITS files, with their damage turned into plain messages."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..beam.model import check_size
from ..core import limits
from ..core.errors import InputError
from ..core.units import NUMBER
from . import files


@contextmanager
def foreign(what: str) -> Iterator[None]:
    """Another library is parsing the file: its warnings are noise, and any failure means damage."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
            raise InputError(f"this {what} file is truncated or damaged ({cause}). Copy or write it again.") from error


@contextmanager
def open_fits(path: Path, *, maps: bool = True) -> Iterator[Any]:
    """With `maps`, images are beam maps, and one that is too large is refused by its header alone."""
    from astropy.io import fits

    file = files.plain(path)
    with foreign("FITS"), fits.open(file, lazy_load_hdus=False, ignore_missing_end=False) as hdus:
        size, last = file.stat().st_size, hdus[-1].fileinfo()
        end = last["datLoc"] + last["datSpan"]
        with open(file, "rb") as raw:
            raw.seek(end)
            unread = raw.read(8)
        for hdu in hdus if maps else ():
            if hdu.is_image and len(hdu.shape) >= 2 and hdu.shape[-1] * hdu.shape[-2] > limits.MAP_PIXELS:
                check_size(hdu.shape[-2:])
        if size <= end - 2880 or (unread and b"XTENSION".startswith(unread)):
            raise InputError("the file is truncated: it ends before its data do. Copy or write it again.")
        yield hdus


def is_table(hdu: Any) -> bool:
    return not hdu.is_image and hasattr(hdu, "columns")


def number(header: Any, *keys: str) -> tuple[float, str] | None:
    """The value and comment of the first of `keys` that holds a number, even in a malformed card."""
    for key in keys:
        if key in header:
            card = header.cards[key]
            card.verify("silentfix+ignore")
            text = f"{card.value} / {card.comment}"
            if match := re.match(rf"\W*?({NUMBER})(.*)", re.sub(r"(?<=\d)[dD](?=[-+]?\d)", "e", text)):
                return float(match[1]), match[2]
    return None


def ascii_text(text: object) -> str:
    """Text that a FITS header can hold."""
    return re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], str(text))
