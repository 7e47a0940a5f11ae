"""The entry point: bad input becomes one message and exit status 2."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any

from ..core import progress
from ..core.errors import InputError


@contextmanager
def _progress_bar() -> Iterator[None]:
    """A bar on a terminal, once the work has taken a second."""
    start, bars, told = monotonic(), list[Any](), set[str]()

    def show(label: str, fraction: float) -> None:
        if not bars and monotonic() - start > 1 and sys.stderr.isatty():
            from tqdm import tqdm

            bars.append(tqdm(total=1.0, leave=False, bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}"))
        if isinstance(label, progress.Wait) and not bars and label not in told:
            told.add(label)
            print(f"{label}…", file=sys.stderr, flush=True)
        for bar in bars:
            bar.set_description_str(label, refresh=False)
            bar.update(fraction - bar.n)

    try:
        with progress.listening(show):
            yield
    finally:
        for bar in bars:
            bar.close()


def _run(argv: Sequence[str] | None) -> int:
    from .parser import parse

    command, arguments = parse(argv)
    if command is None:
        from .launch import launch

        return launch(arguments)
    from . import commands

    with _progress_bar():
        lines, warnings = getattr(commands, command)(arguments)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print("\n".join(lines))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(argv)
    except InputError as error:
        print(f"beamstudio: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("beamstudio: this needs more memory than is free. Lower --lmax, or use smaller inputs.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
