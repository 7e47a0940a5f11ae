"""Low-level file handling for every reader.

It undoes gzip, converts text to UTF-8, tells the container format from the first bytes, and takes checksums.
"""

import codecs
import gzip
import hashlib
import os
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from ..core import limits, progress
from ..core.errors import InputError, errors_about

Stamp = tuple[int, int, int, int]
"""A file's modification time (ns), size, inode and status-change time (ns)."""

_BLOCK_BYTES = 1 << 22
"""Files are streamed in blocks of 4 MiB, which bounds both the memory used and the time between progress reports."""
_SIGNATURE_BYTES = 8192
"""The sample from which a format is told. Signatures need 9 bytes; the rest serves the test for text."""
_HEAD_TEXT_BYTES = 1 << 16
"""The text that format recognisers see. More would allow longer preambles, and slow the search of a folder."""
_CACHED_CHECKSUMS = 16384
"""More than `limits.DETECTORS`, so that a study with one file for each detector hashes each only once."""
_CACHED_COPIES = 32
"""Unpacked copies kept on disk. More would spare repeated unpacking, and take more temporary space."""
_MAX_DEFLATE_RATIO = 1032
"""The highest compression ratio that the deflate algorithm can reach."""
_SUSPECT_DEFLATE_RATIO = 100
"""A gzip file that claims to expand by more is checked against the size limit first. Others are checked as they go."""
_MIN_UTF16_ZERO_FRACTION = 0.8
"""In UTF-16, each ASCII character has one zero byte. This leaves room for 20% of other characters, such as Greek."""
_MAX_CONTROL_FRACTION = 0.01
"""Text has almost none of the control codes that are counted, while they make up 21/256 = 8% of random bytes."""
_HDF5_OFFSETS = tuple(2**power for power in range(9, 21))
"""HDF5 allows its signature at byte 512 or any doubling of that. The search stops at 1 MiB."""

_GZIP_SIGNATURE = b"\x1f\x8b"
_SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"PK\x03\x04": "npz",
    b"\x89HDF": "hdf5",
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "parquet",
}
_UNSUPPORTED_SIGNATURES = {
    b"SR\x00": "an IDL save file; write its maps as FITS",
    b"MATLAB 5": "a MATLAB file; save it with -v7.3, which is HDF5",
    b"CDF": "classic netCDF; convert it to netCDF-4, which is HDF5",
    b"\x80\x04": "a Python pickle; save its arrays with numpy.savez",
    b"\x80\x05": "a Python pickle; save its arrays with numpy.savez",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"%PDF": "a PDF",
    b"BZh": "packed by bzip2; unpack it",
    b"\xfd7zXZ": "packed by xz; unpack it",
}
_unpack_lock = threading.Lock()


def stamp(path: Path | str) -> Stamp:
    """A value that changes whenever the file does. Raises `InputError` unless the path is a readable file."""
    with errors_about(path):
        try:
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError, ValueError):
            raise InputError("there is no such file. Check the path.") from None
        except OSError as error:
            raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
        if not os.path.isfile(path):
            raise InputError("this is a folder or a device, not a file. Name a file.")
        if not os.access(path, os.R_OK):
            raise InputError("you have no permission to read it. Check its owner and mode.")
    return status.st_mtime_ns, status.st_size, status.st_ino, status.st_ctime_ns


def checksum(path: Path | str) -> str:
    """The file's SHA-256 in hexadecimal, cached until the file changes."""
    return _checksum(os.path.abspath(path), stamp(path))


@lru_cache(maxsize=_CACHED_CHECKSUMS)
def _checksum(path: str, state: Stamp) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(_BLOCK_BYTES):
            digest.update(block)
            progress.report("Taking checksums", file.tell() / max(state[1], 1))
    return digest.hexdigest()


def stem(path: Path | str) -> str:
    """The file's name without its extension or any .gz: ``maps/a.fits.gz`` gives ``a``."""
    return decode(os.fsencode(Path(Path(path).name.removesuffix(".gz")).stem))


class _TemporaryCopy:
    """A temporary file, deleted when this object is garbage-collected."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        try:
            handle, name = tempfile.mkstemp(prefix="beamstudio-")
            self.path = Path(name)
            weakref.finalize(self, remove_quietly, self.path)
            with open(handle, "wb") as file:
                for block in blocks:
                    file.write(block)
                    check_unpacked_size(file.tell())
        except OSError as error:
            raise InputError(
                f"it cannot be unpacked into the temporary folder {tempfile.gettempdir()} ({error.strerror}). "
                "Free some space there, or set TMPDIR to another folder."
            ) from None


def remove_quietly(path: Path) -> None:
    """Delete a temporary file, if it is there and can be deleted."""
    with suppress(OSError):
        path.unlink()


def check_unpacked_size(size: int) -> None:
    """Refuse data whose unpacked size, in bytes, exceeds the limit."""
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than {limits.UNPACKED_BYTES / 2**30:g} GiB, which is the limit. "
            "Unpack it yourself, as UTF-8 if it is text."
        )


def _gunzip_blocks(path: Path) -> Iterator[bytes]:
    try:
        with open(path, "rb") as raw, gzip.open(raw) as file:
            size = raw.seek(0, os.SEEK_END)
            raw.seek(max(size - 4, 0))
            # A gzip file ends with its unpacked size. If it is truncated, these four bytes are arbitrary.
            claimed_size = int.from_bytes(raw.read(4), "little")
            if _SUSPECT_DEFLATE_RATIO * size < claimed_size < _MAX_DEFLATE_RATIO * size:
                check_unpacked_size(claimed_size)
            raw.seek(0)
            while block := file.read(_BLOCK_BYTES):
                progress.report("Unpacking", raw.tell() / size)
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data are truncated or damaged. Copy the file again.") from None


def _encoding_to_convert(head: bytes) -> str | None:
    """The codec of text whose lines cannot be split at the newline byte, or None if no conversion is needed."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for codec, high_bytes, low_bytes in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if len(head) > 3 and high_bytes.count(0) > _MIN_UTF16_ZERO_FRACTION * len(high_bytes) and 0 not in low_bytes:
            return codec
    only_carriage_returns = b"\r" in head and b"\n" not in head
    return "utf-8-sig" if only_carriage_returns and _format_from_signature(head) == "text" else None


def _utf8_blocks(path: Path, encoding: str) -> Iterator[bytes]:
    with open(path, encoding=encoding, errors="replace") as file:
        while text := file.read(_BLOCK_BYTES):
            yield text.encode()


def _read_head(path: Path, size: int = _SIGNATURE_BYTES) -> bytes:
    with open(path, "rb") as file:
        return file.read(size)


@lru_cache(maxsize=_CACHED_COPIES)
def _unpacked_copy(path: Path, state: Stamp) -> _TemporaryCopy | None:
    """An unpacked copy, or None if the file needs none. `state` serves only as part of the cache's key."""
    scratch = _TemporaryCopy(_gunzip_blocks(path)) if _read_head(path, 2) == _GZIP_SIGNATURE else None
    current = scratch.path if scratch else path
    if (encoding := _encoding_to_convert(_read_head(current))) and not _is_hdf5_with_user_block(current):
        return _TemporaryCopy(_utf8_blocks(current, encoding))
    return scratch


def unpacked_path(path: Path) -> Path:
    """A path from which the file's content can be read directly.

    This is the file itself, unless it is gzipped or is text in UTF-16, UTF-32 or with carriage returns alone. Then it
    is a temporary copy, unpacked and converted to UTF-8 with ordinary newlines.
    """
    with _unpack_lock:
        scratch = _unpacked_copy(path, stamp(path))
    return scratch.path if scratch else path


def _format_from_signature(head: bytes) -> str:
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    # Codes 9 to 13 are white space, and 26 is DOS's end-of-file mark, so they may occur in text.
    control_count = sum(head.count(code) for code in (*range(9), *range(14, 26)))
    is_binary = control_count > _MAX_CONTROL_FRACTION * len(head) or head.startswith(b"%PDF")
    return "binary" if is_binary else "text"


def _is_hdf5_with_user_block(path: Path) -> bool:
    """Whether the HDF5 signature follows a block of other data, as it does in MATLAB's files."""
    with open(path, "rb") as file:
        for offset in _HDF5_OFFSETS:
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def container_format(path: Path) -> str:
    """The container format, told from the file's content: "fits", "npz", "npy", "hdf5", "parquet" or "text"."""
    head = _read_head(unpacked_path(path))
    if not head.removeprefix(codecs.BOM_UTF8).strip() and len(head) < _SIGNATURE_BYTES:
        raise InputError("the file is empty. Check that it was written, or copy it again.")
    if _is_hdf5_with_user_block(unpacked_path(path)):
        return "hdf5"
    if (kind := _format_from_signature(head)) == "binary":
        matches = [name for signature, name in _UNSUPPORTED_SIGNATURES.items() if head.startswith(signature)]
        hint = f" It seems to be {matches[0]}." if matches else ""
        raise InputError(f"this is not FITS, text, NPZ, HDF5 or Parquet.{hint} Check that it is the file you meant.")
    return kind


def decode(data: bytes) -> str:
    """Decode as UTF-8, or failing that as Windows-1252. A wrong code page can garble names, but never numbers."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def head_text(path: Path, size: int = _HEAD_TEXT_BYTES) -> str:
    """The first `size` bytes of the unpacked file, as text."""
    return decode(_read_head(unpacked_path(path), size))


def read_text(path: Path) -> str:
    """The whole unpacked file as text, without any DOS end-of-file mark."""
    file = unpacked_path(path)
    check_unpacked_size(file.stat().st_size)
    return decode(file.read_bytes()).rstrip("\x1a")
