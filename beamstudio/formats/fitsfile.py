"""Opening FITS files and reading their headers, with plain error messages for damaged files."""

import re
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..beam.model import check_size
from ..core import limits
from ..core.errors import InputError, ReaderFailure
from ..core.units import NUMBER
from . import files

FITS_BLOCK_BYTES = 2880
"""The FITS standard pads every header and data section to a multiple of this."""
_PARSERS = ("astropy.io", "astropy.table", "h5py", "flacarray", "pyarrow", "numpy.lib", "yaml", "zipfile")
"""The libraries that parse files for us. An exception from within one of them means that it refused the bytes."""
_MAX_CAUSE_LENGTH = 120
"""Characters quoted from another library's error: about one line of a terminal."""


def damaged(what: str, cause: str) -> InputError:
    """The error for a file of the format `what`, such as "FITS", that breaks that format's rules."""
    return InputError(f"this {what} file is truncated or damaged ({cause}). Copy or write it again.")


def _was_raised_by_a_parser(error: Exception) -> bool:
    """Whether a parsing library was at work below the last of our own frames when the error was raised."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    below_ours = takewhile(lambda module: not module.startswith("beamstudio."), reversed(modules))
    return any(module.startswith(_PARSERS) for module in below_ours)


@contextmanager
def guard_parser(what: str) -> Iterator[None]:
    """Guard a block in which another library parses a file of the format `what`, such as "FITS".

    The library's warnings are silenced, and its exceptions become an `InputError` that reports a damaged file. An
    exception from our own code in the block is a `ReaderFailure`. So is a missing key, since a well-formed file may
    lack something that we expected: a reader should check for what it needs, and say what is missing.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            is_missing_key = isinstance(error, KeyError) and re.search(
                "doesn't exist|not found|can't locate", str(error)
            )
            if is_missing_key or not _was_raised_by_a_parser(error):
                raise ReaderFailure(what, error) from error
            cause = " ".join(str(error).split())[:_MAX_CAUSE_LENGTH].rstrip(".") or type(error).__name__
            raise damaged(what, cause) from error


@contextmanager
def open_fits(path: Path, *, maps: bool = True) -> Iterator[Any]:
    """Yield astropy's list of HDUs, after checking that the file is not truncated.

    If `maps` is true, images are treated as beam maps, and one whose header exceeds the size limit is refused unread.
    """
    from astropy.io import fits

    file = files.unpacked_path(path)
    with guard_parser("FITS"), fits.open(file, lazy_load_hdus=False, ignore_missing_end=False) as hdus:
        last_hdu = hdus[-1].fileinfo()
        data_end = last_hdu["datLoc"] + last_hdu["datSpan"]
        with open(file, "rb") as raw:
            raw.seek(data_end)
            trailing_bytes = raw.read(8)
        for hdu in hdus if maps else ():
            if hdu.is_image and len(hdu.shape) >= 2 and hdu.shape[-1] * hdu.shape[-2] > limits.MAP_PIXELS:
                check_size(hdu.shape[-2:])
        # The padding of the last block may be missing without harm.
        ends_within_data = file.stat().st_size <= data_end - FITS_BLOCK_BYTES
        ends_within_header = trailing_bytes and b"XTENSION".startswith(trailing_bytes)
        if ends_within_data or ends_within_header:
            raise InputError("the file is truncated: it ends before its data do. Copy or write it again.")
        yield hdus


def is_table(hdu: Any) -> bool:
    """Whether the HDU is a binary or an ASCII table."""
    return not hdu.is_image and hasattr(hdu, "columns")


def header_number(header: Any, *keys: str) -> tuple[float, str] | None:
    """The value and the comment of the first of `keys` that holds a number, or None.

    Malformed cards, quoted numbers and Fortran's D exponents are accepted.
    """
    for key in keys:
        if key in header:
            card = header.cards[key]
            card.verify("silentfix+ignore")
            text = f"{card.value} / {card.comment}"
            if match := re.match(rf"\W*?({NUMBER})(.*)", re.sub(r"(?<=\d)[dD](?=[-+]?\d)", "e", text)):
                return float(match[1]), match[2]
    return None


def ascii_text(text: object) -> str:
    """The text with everything but printable ASCII escaped, as a FITS header requires."""
    return re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], str(text))
