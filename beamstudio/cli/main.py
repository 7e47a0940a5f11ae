"""The entry point of the `beamstudio` command. Bad input is reported as one message, with exit status 2."""

import gc
import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any

from ..core import progress
from ..core.errors import InputError

_BAR_DELAY_SECONDS = 1
"""Work that ends sooner than this shows no progress bar, which would only flicker."""
_EXIT_BAD_INPUT = 2
# A shell reports a process that a signal ended as 128 + the signal's number.
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141
_EXIT_TERMINATED = 143


@contextmanager
def _progress_bar() -> Iterator[None]:
    """Show a progress bar if standard error is a terminal. With no bar, each long wait is announced once instead."""
    start, bars, announced_waits = monotonic(), list[Any](), set[str]()

    def show(label: str, fraction: float) -> None:
        if not bars and monotonic() - start > _BAR_DELAY_SECONDS and sys.stderr.isatty():
            from tqdm import tqdm

            bars.append(tqdm(total=1.0, leave=False, bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}"))
        if isinstance(label, progress.Wait) and not bars and label not in announced_waits:
            announced_waits.add(label)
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


class _Terminated(BaseException):
    """The process was told to end, as a batch system does when a job's time is up."""


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Turn SIGTERM into an exception, so that unfinished output is removed as it is after Ctrl+C."""

    def terminate(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _run(argv: Sequence[str] | None) -> int:
    # Importing creates almost no garbage, so collecting meanwhile would only take time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        from .parser import parse
    finally:
        if was_collecting:
            gc.enable()

    command, arguments = parse(argv)
    if command is None:
        from .launch import launch

        return launch(arguments)
    from . import commands

    with _unwinding_on_termination(), _progress_bar():
        lines, warnings = getattr(commands, command)(arguments)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print("\n".join(lines))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status. `argv` defaults to the process's own arguments."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(argv)
    except InputError as error:
        print(f"beamstudio: {error}", file=sys.stderr)
        return _EXIT_BAD_INPUT
    except MemoryError:
        print("beamstudio: this needs more memory than is free. Lower --lmax, or use smaller inputs.", file=sys.stderr)
        return _EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    except _Terminated:
        return _EXIT_TERMINATED
    except BrokenPipeError:
        return _EXIT_BROKEN_PIPE
