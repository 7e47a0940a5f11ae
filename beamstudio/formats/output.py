"""Writing files safely: never over an input, never half a file, and all of a command's outputs or none."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError, errors_about
from .files import remove_quietly


class _Finished(NamedTuple):
    """A complete file at `scratch`, which is to take the place of `target`."""

    scratch: Path
    target: Path


_waiting: ContextVar[list[_Finished] | None] = ContextVar("finished files", default=None)
"""Within `all_or_none`, the files that have been written and not yet put in place."""


def same_file(first: Path | str, second: Path | str) -> bool:
    """Whether two paths lead to one existing file, even through links."""
    try:
        return os.path.samefile(first, second)
    except (OSError, ValueError):
        return False


def check_writable(path: Path) -> None:
    """Refuse an output path that cannot be written, so that the user learns of it before a long calculation."""
    with errors_about(path):
        if not path.parent.is_dir():
            raise InputError("its folder does not exist. Make the folder, or choose another.")
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a device. Give the name of a file.")
        # Renaming over a file ignores that file's permissions, so they are checked here.
        if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
            raise InputError("it is read-only, and is not replaced. Choose another name, or make it writable.")


def check_output(path: Path, inputs: Iterable[str]) -> None:
    """Refuse an output path that cannot be written, or that is one of the `inputs`."""
    check_writable(path)
    with errors_about(path):
        if path.exists() and any(same_file(path, source) for source in inputs):
            raise InputError("this is one of the inputs, and is never overwritten. Choose another name.")


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".beamstudio-{secrets.token_hex(6)}.part")


def _system_error_behind(error: BaseException | None) -> OSError | None:
    """The OSError that an exception follows from. A library that fails to write often fails again as it cleans up."""
    while error is not None and not isinstance(error, OSError):
        error = error.__cause__ or error.__context__
    return error


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if (cause := _system_error_behind(error)) is None:
            raise
        with errors_about(path):
            raise InputError(
                f"it cannot be written ({cause.strerror or cause}). Any older file is unchanged. "
                "Check the folder's permissions and free space."
            ) from None


def _put_in_place(finished: list[_Finished]) -> None:
    """Rename each file over its target. If one of them fails, the earlier ones are undone."""
    replaced: list[tuple[Path, Path | None]] = []
    try:
        for position, (scratch, target) in enumerate(finished, 1):
            with _explaining_failure(target):
                # The last rename is atomic and nothing follows it, so it needs no way back.
                if position < len(finished):
                    replaced.append((target, _hidden_beside(target) if target.exists() else None))
                    if older := replaced[-1][1]:
                        os.replace(target, older)
                os.replace(scratch, target)
    except BaseException:
        for target, older in reversed(replaced):
            if older is None:
                remove_quietly(target)
            elif older.exists():
                os.replace(older, target)
        raise
    for _, older in replaced:
        if older:
            remove_quietly(older)


@contextmanager
def all_or_none() -> Iterator[None]:
    """Hold back every `atomic_write` in the block until its end, so that a failure changes no file at all."""
    if _waiting.get() is not None:
        yield
        return
    finished: list[_Finished] = []
    token = _waiting.set(finished)
    try:
        yield
        _put_in_place(finished)
    finally:
        _waiting.reset(token)
        for scratch, _ in finished:
            remove_quietly(scratch)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write to, which takes the place of `path` once it is complete and on disk.

    If writing fails, the scratch file is removed and any existing file at `path` is unchanged.
    """
    check_writable(path)
    entry = _Finished(_hidden_beside(path.resolve()), path.resolve())
    with all_or_none():
        try:
            with _explaining_failure(path):
                yield entry.scratch
                with open(entry.scratch, "r+b") as file:
                    os.fsync(file.fileno())
                if entry.target.exists():
                    shutil.copymode(entry.target, entry.scratch)
        except BaseException:
            remove_quietly(entry.scratch)
            raise
        waiting = _waiting.get()
        assert waiting is not None
        waiting.append(entry)


@contextmanager
def folder_of_new_files(folder: Path) -> Iterator[Path]:
    """Yield an empty scratch folder, whose files all move into `folder` at the end. None may be there already."""
    with errors_about(folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=".beamstudio-", suffix=".part", dir=folder))
        except OSError as error:
            raise InputError(f"the folder cannot be made ({error.strerror}). Choose another.") from None
        try:
            yield scratch
            finished = [_Finished(file, folder / file.name) for file in sorted(scratch.iterdir())]
            if existing := [target.name for _, target in finished if target.exists()]:
                raise InputError(f"it already holds {existing[0]}, which is not overwritten. Choose another folder.")
            _put_in_place(finished)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
