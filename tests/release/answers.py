"""What a case of 1.0 answers. `python -m tests.release.answers` records the cases that are new.

Record with the release itself on PYTHONPATH. An answer that is stored is never recorded again.
"""

import contextlib
import json
import re
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from tests.release.cases import CALLS, COMMANDS, write_inputs
from tests.release.running import run

STORE = Path(__file__).with_name("answers.json")
_DIGEST = re.compile(r"\b[0-9a-f]{64}\b")


def anywhere(text):
    return _DIGEST.sub("SHA256", text.replace(f"{Path.cwd()}/", ""))


def _columns(table):
    """The length, and five rows of the first half, where there is signal."""
    rows = np.unique(np.linspace(0, (len(table) - 1) // 2, 5).astype(int))
    return {name: [len(table), *(float(f"{value:.8g}") for value in table[name][rows])] for name in table.colnames}


def _contents(path):
    head = path.read_bytes()[:8]
    if path.suffix == ".toml":
        return tomllib.loads(anywhere(path.read_text()))
    if head.startswith(b"SIMPLE"):
        with fits.open(path) as hdus:
            tables = {hdu.name: _columns(Table(hdu.data)) for hdu in hdus if isinstance(hdu, fits.BinTableHDU)}
            keys = ("HOLDS", "PIXWIN", "METHOD", "NORMELL", "LTRUST", "EPSILON", "IN1")
            return tables | {key: hdus[0].header[key] for key in keys}
    if path.suffix == ".txt":
        return _columns(Table(np.loadtxt(path)))
    if path.suffix == ".csv":
        return _columns(Table.read(path, format="ascii.csv", comment="#"))
    if path.suffix == ".ecsv":
        table = Table.read(path)
        facts = {key: table.meta[key] for key in ("method", "pixel_window", "trusted_lmax") if key in table.meta}
        return _columns(table) | facts
    return head[:4].decode("latin-1")


@contextlib.contextmanager
def outputs():
    """Clears the last step's outputs, but for a study, and gives a list that ends up with those that are there."""
    for old in Path().glob("out*"):
        if old.suffix != ".toml":
            old.unlink()
    yield (written := [])
    written += sorted(Path().glob("out*"))


def _command(line):
    with outputs() as written:
        ran = run(line)
    assert ran.err if ran.status else ran.out, "a command says what it did, or why not"
    printed = anywhere(ran.out)
    return {
        "status": ran.status,
        "data": json.loads(printed) if "--json" in line else None,
        "files": {path.name: _contents(path) for path in written},
        "words": sorted([*printed.splitlines() * ("--json" not in line), *anywhere(ran.err).splitlines()]),
    }


def _call(make):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", UserWarning)
        curves = make()
    assert [str(warning.message) for warning in issued if warning.category is UserWarning] == list(curves.warnings)
    assert all(type(text) is str for text in (curves.method, *curves.warnings, *curves.advice))
    curves.write("out.txt")
    return {
        "data": {"method": curves.method, "columns": _columns(curves.table())},
        "files": {"out.txt": _contents(Path("out.txt"))},
        "words": sorted(map(anywhere, (*curves.warnings, *curves.advice))),
    }


def answer(case):
    """One entry for each step of the case, which runs in the current folder, among the inputs."""
    return [_call(CALLS[case])] if case in CALLS else [_command(line) for line in COMMANDS[case]]


def record(store, cases, write_inputs, answer):
    stored = json.loads(store.read_text("utf-8")) if store.exists() else {}
    for case in [case for case in cases if case not in stored]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            write_inputs()
            stored[case] = answer(case)
    lines = (f"{json.dumps(case)}: {json.dumps(steps, ensure_ascii=False)}" for case, steps in stored.items())
    store.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    record(STORE, [*COMMANDS, *CALLS], write_inputs, answer)
