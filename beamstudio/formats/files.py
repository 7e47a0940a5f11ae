"""Files as they arrive, gzipped or in any encoding, and files replaced safely."""

import codecs
import gzip
import hashlib
import os
import secrets
import shutil
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from ..core import limits, progress
from ..core.errors import InputError, about

Stamp = tuple[int, int, int, int]
_BLOCK = 1 << 22
_GZIP = b"\x1f\x8b"
_UNREAD = {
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
_unpacking = threading.Lock()


def stamp(path: Path | str) -> Stamp:
    """What changes when a file does."""
    with about(path):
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
    return _checksum(os.path.abspath(path), stamp(path))


@lru_cache(maxsize=16384)
def _checksum(path: str, state: Stamp) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(_BLOCK):
            digest.update(block)
            progress.report("Taking checksums", file.tell() / max(state[1], 1))
    return digest.hexdigest()


def stem(path: Path | str) -> str:
    return Path(Path(path).name.removesuffix(".gz")).stem


class _Scratch:
    """A temporary file that lasts as long as this object."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        handle, name = tempfile.mkstemp(prefix="beamstudio-")
        self.path = Path(name)
        weakref.finalize(self, _remove, self.path)
        with open(handle, "wb") as file:
            for block in blocks:
                file.write(block)
                check_unpacked(file.tell())


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def check_unpacked(size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than {limits.UNPACKED_BYTES / 2**30:g} GiB, which is the limit. "
            "Unpack it yourself, as UTF-8 if it is text."
        )


def _gunzipped(path: Path) -> Iterator[bytes]:
    try:
        with open(path, "rb") as raw, gzip.open(raw) as file:
            size = raw.seek(0, os.SEEK_END)
            raw.seek(max(size - 4, 0))
            claimed = int.from_bytes(raw.read(4), "little")
            # In a truncated file these four bytes are noise; deflate never packs better than 1032 to 1.
            if 100 * size < claimed < 1032 * size:
                check_unpacked(claimed)
            raw.seek(0)
            while block := file.read(_BLOCK):
                progress.report("Unpacking", raw.tell() / size)
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data are truncated or damaged. Copy the file again.") from None


def _foreign_encoding(head: bytes) -> str | None:
    """The codec of text that cannot be split at b"\\n" as it stands."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for codec, zeros, letters in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if len(head) > 3 and zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return codec
    return "utf-8-sig" if b"\r" in head and b"\n" not in head and _kind(head) == "text" else None


def _transcoded(path: Path, encoding: str) -> Iterator[bytes]:
    with open(path, encoding=encoding, errors="replace") as file:
        while text := file.read(_BLOCK):
            yield text.encode()


def _head(path: Path, size: int = 8192) -> bytes:
    with open(path, "rb") as file:
        return file.read(size)


@lru_cache(maxsize=32)
def _unpacked(path: Path, state: Stamp) -> _Scratch | None:
    scratch = _Scratch(_gunzipped(path)) if _head(path, 2) == _GZIP else None
    current = scratch.path if scratch else path
    if (encoding := _foreign_encoding(_head(current))) and not _has_user_block(current):
        return _Scratch(_transcoded(current, encoding))
    return scratch


def plain(path: Path) -> Path:
    """The file itself, or a temporary copy that is unpacked and, if it is text, has ASCII's bytes."""
    with _unpacking:
        scratch = _unpacked(path, stamp(path))
    return scratch.path if scratch else path


def _kind(head: bytes) -> str:
    for start, name in (
        (b"SIMPLE  =", "fits"),
        (b"PK\x03\x04", "npz"),
        (b"\x89HDF", "hdf5"),
        (b"\x93NUMPY", "npy"),
        (b"PAR1\x15", "parquet"),
    ):
        if head.startswith(start):
            return name
    controls = sum(head.count(code) for code in (*range(9), *range(14, 26)))
    return "binary" if controls > len(head) / 100 or head.startswith(b"%PDF") else "text"


def _has_user_block(path: Path) -> bool:
    """HDF5 may start at 512 bytes, or at any doubling of that. MATLAB's files do."""
    with open(path, "rb") as file:
        for power in range(9, 21):
            file.seek(2**power)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def container(path: Path) -> str:
    """ "fits", "npz", "npy", "hdf5", "parquet" or "text", from the file's content."""
    head = _head(plain(path))
    if not head.removeprefix(codecs.BOM_UTF8).strip() and len(head) < 8192:
        raise InputError("the file is empty. Check that it was written, or copy it again.")
    if _has_user_block(plain(path)):
        return "hdf5"
    if (kind := _kind(head)) == "binary":
        seems = next((f" It seems to be {name}." for start, name in _UNREAD.items() if head.startswith(start)), "")
        raise InputError(
            f"this is not FITS, text, NPZ or HDF5, nor Parquet.{seems} Check that it is the file you meant."
        )
    return kind


def decode(data: bytes) -> str:
    """UTF-8, or else Windows' Western code page. Only names can differ between code pages, never numbers."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def head_text(path: Path, size: int = 1 << 16) -> str:
    return decode(_head(plain(path), size))


def read_text(path: Path) -> str:
    file = plain(path)
    check_unpacked(file.stat().st_size)
    return decode(file.read_bytes()).rstrip("\x1a")


def same_file(first: Path | str, second: Path | str) -> bool:
    try:
        return os.path.samefile(first, second)
    except (OSError, ValueError):
        return False


def check_writable(path: Path) -> None:
    """Refuse an output before the work, not after it."""
    with about(path):
        if not path.parent.is_dir():
            raise InputError("its folder does not exist. Make the folder, or choose another.")
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a device. Give the name of a file.")
        # A new file takes the old one's place, which the old one's mode would not prevent.
        if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
            raise InputError("it is read-only, and is not replaced. Choose another name, or make it writable.")


def check_output(path: Path, inputs: Iterable[str]) -> None:
    check_writable(path)
    with about(path):
        if any(same_file(path, source) for source in inputs):
            raise InputError("this is one of the inputs, and is never overwritten. Choose another name.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` in one step, once it is complete and on disk."""
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".beamstudio-{secrets.token_hex(6)}.part")
    try:
        yield scratch
        with open(scratch, "r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        with about(path):
            raise InputError(
                f"it cannot be written ({error.strerror or error}). Any older file is unchanged. "
                "Check the folder's permissions and free space."
            ) from None
    finally:
        _remove(scratch)
