"""The command line, run as `python -m beamstudio` runs it, but in this process."""

import contextlib
import io
import re
import runpy
import shlex
import sys
from typing import NamedTuple
from unittest import mock


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def run(line):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["beamstudio", *shlex.split(line)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            runpy.run_module("beamstudio", run_name="__main__")
        except SystemExit as stop:
            status = stop.code or 0
    return Ran(status, out.getvalue(), err.getvalue())


def offered(command):
    """The long options that a command's help lists."""
    ran = run(f"{command} --help")
    assert ran.status == 0, ran.err
    entries = re.findall(r"^  (-.*?)(?:  |$)", ran.out, re.MULTILINE)
    return set(re.findall(r"--[a-z][a-z-]*", " ".join(entries)))
