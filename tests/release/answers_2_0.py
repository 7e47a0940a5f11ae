"""What a case of 2.0 answers. `python -m tests.release.answers_2_0` records the cases that are new.

Record with the release itself on PYTHONPATH. An answer that is stored is never recorded again.
"""

import json
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from tests.release import cases, cases_2_0, samples_2_0
from tests.release.answers import anywhere, outputs, record
from tests.release.comparing import PROSE, Column, gist
from tests.release.running import run

STORE = Path(__file__).with_name("answers-2.0.json")
CASES = cases_2_0.COMMANDS | cases_2_0.CALLS | samples_2_0.COMMANDS
_FITS_OWN = re.compile(r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|TFIELDS|T(TYPE|FORM)\d+|EXTNAME|HISTORY")


def write_inputs():
    cases.write_inputs()
    cases_2_0.write_inputs()
    samples_2_0.copy_here()


def _column(values):
    """Two dozen rows: some low ones, where r is fitted, and the rest spread evenly to the end."""
    values = np.ravel(values)
    last = len(values) - 1
    rows = np.unique(np.minimum([0, 1, 2, 5, 11, 23, 47, *(last * np.arange(1, 18) // 17)], last))
    return Column(rows=len(values), values=[float(f"{value:.8g}") for value in values[rows]])


def _columns(table):
    return {name: _column(table[name]) for name in table.colnames}


def _facts(pairs):
    return {key: value for key, value in dict(pairs).items() if key not in ("study", "warnings", "warning")}


def _header(header):
    return _facts((key, value) for key, value in header.items() if not _FITS_OWN.fullmatch(key))


def _commented(path):
    return _facts(re.findall(r"^# (?!caution|input)([a-z_]+): (.*)$", path.read_text("utf-8"), re.MULTILINE))


def _hdu(hdu):
    if hdu.name == "STUDY":
        return tomllib.loads(hdu.data.tobytes().decode())
    return {"header": _header(hdu.header)} | ({"columns": _columns(Table(hdu.data))} if hdu.data is not None else {})


def _table(table):
    return {"columns": _columns(table), "meta": _facts(table.meta)}


def contents(path):
    if path.suffix == ".toml":
        return tomllib.loads(path.read_text("utf-8"))
    if path.suffix == ".fits":
        with fits.open(path, memmap=False) as hdus:
            return {hdu.name or str(at): _hdu(hdu) for at, hdu in enumerate(hdus)}
    if path.suffix == ".ecsv":
        return _table(Table.read(path))
    table = Table(np.loadtxt(path)) if path.suffix == ".txt" else Table.read(path, format="ascii.csv", comment="#")
    return {"columns": _columns(table), "meta": _commented(path)}


def _command(line):
    with outputs() as written:
        ran = run(line)
    assert ran.err if ran.status else ran.out, "a command says what it did, or why not"
    return {
        "status": ran.status,
        "data": json.loads(ran.out) if "--json" in line and not ran.status else None,
        "files": {path.name: contents(path) for path in written},
    }


def _call(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        curves = make()
    table = curves.table()
    assert all(np.array_equal(getattr(curves, name), table[name]) for name in table.colnames)
    assert type(curves.verdict) is str and curves.verdict
    return {"method": curves.method, **_table(table)}


def _without_prose(value, key=""):
    if isinstance(value, dict) and key not in PROSE:
        return {name: _without_prose(item, name) for name, item in value.items()}
    if isinstance(value, list) and key not in PROSE:
        return [_without_prose(item) for item in value]
    return gist(key, value)


def answer(case):
    """One entry for each step of the case, which runs in the current folder, among the inputs."""
    steps = [_call(CASES[case])] if callable(CASES[case]) else [_command(line) for line in CASES[case]]
    return _without_prose(json.loads(anywhere(json.dumps(steps, ensure_ascii=False))))


if __name__ == "__main__":
    record(STORE, CASES, write_inputs, answer)
