"""A reading covers its whole file, whatever the reader claims; and no row of a text table is skipped silently."""

import h5py
import numpy as np
import pytest
from astropy.table import Table

from beamstudio.core.errors import InputError, ReaderFailure
from beamstudio.core.notes import Remedy
from beamstudio.core.reading import Relevance
from beamstudio.formats import accounting as ledger
from beamstudio.formats.tables import text
from beamstudio.formats.tables.readers import open_tables
from beamstudio.formats.tables.table import read_column, read_labels

COLUMNS = {"gain": [1.0, 2.0, 4.0], "leak": [0.3, 0.1, 0.2], "time": [1.0, 2.0, 3.0], "note": ["a", "b", "c"]}


@pytest.fixture(params=["csv", "ecsv", "fits", "npz", "h5", "parquet"])
def path(request, tmp_path):
    path = tmp_path / f"table.{request.param}"
    if request.param == "npz":
        np.savez(path, **COLUMNS)
    elif request.param == "h5":
        with h5py.File(path, "w") as file:
            file.update({f"group/{name}": np.array(v, "S" if name == "note" else float) for name, v in COLUMNS.items()})
    elif request.param == "parquet":
        import pyarrow.parquet

        pyarrow.parquet.write_table(pyarrow.table(COLUMNS), path)
    else:
        Table(COLUMNS).write(path)
    return path


def told(reading, polarised=False):
    return " ".join(note.text for note in reading.warnings(polarised=polarised))


def test_a_reader_that_claims_nothing_gets_a_warning(path):
    with ledger.accounting(path, "scan") as account:
        warning = told(account.reading())
    assert "gain" in warning and "leak" in warning
    assert "time" not in warning and "note" not in warning


@pytest.mark.parametrize("relevance", Relevance)
def test_a_column_that_could_fill_a_lacking_role_warns_when_that_matters(path, relevance):
    with ledger.accounting(path, "scan") as account:
        (table,) = open_tables(path)
        ledger.use_column(table, next(column for column in table.columns if column.name == "gain"), "weight")
        ledger.leave_other_columns(table, [ledger.Lacking("the leakage", "no leakage", Remedy("Name it."), relevance)])
        assert ledger.unaccounted_items() == []
    reading = account.reading()
    assert ([entry.role for entry in reading.used], reading.assumed) == (["weight"], ("no leakage",))
    assert ("leak" in told(reading)) == (relevance is Relevance.ALWAYS)
    assert ("leak" in told(reading, polarised=True)) == (relevance is not Relevance.NEVER)


def test_nothing_is_claimed_off_the_record(path):
    with ledger.accounting(path, "scan") as account, ledger.off_the_record():
        ledger.use_part("", "everything")
    assert "gain" in told(account.reading())


def test_our_own_exception_is_not_blamed_on_the_file(tmp_path):
    with (
        pytest.raises(ReaderFailure, match=r"f\.csv: .*fault in beamstudio"),
        ledger.accounting(tmp_path / "f.csv", ""),
    ):
        raise KeyError("x")
    with pytest.raises(InputError, match=r"f\.csv: bad$"), ledger.accounting(tmp_path / "f.csv", ""):
        raise InputError("bad")


def read_text(tmp_path, content):
    """The first column as text, the last as numbers, and the reading."""
    path = tmp_path / "table.txt"
    path.write_text(content)
    with ledger.accounting(path, "focal plane") as account:
        (table,) = open_tables(path)
        for column in table.columns:
            ledger.use_column(table, column, "data")
    names, values = read_labels(table, table.columns[0].name), read_column(table, table.columns[-1])
    assert len(names) == len(values)
    return names, account.reading()


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("name,x,fwhm\nA,0,30\n#2,1,20\n!E,1,20\n%D,1,20\n", ["A", "#2", "!E", "%D"]),
        ("name x fwhm\nA 0 30\n# a remark\n#2 1 20\n", ["A", "#2"]),
        ("name,x,fwhm\n#1,0,30\n#2,1,20\n", ["#1", "#2"]),
        ("#1,0,30\nB,1,20\nC,2,20\n", ["#1", "B", "C"]),
        ('name,x,fwhm\nA,0,30\n"#B",1,20\n', ["A", "#B"]),
    ],
)
def test_a_name_may_start_with_a_comment_mark(tmp_path, content, names):
    found, reading = read_text(tmp_path, content)
    assert (found, told(reading)) == (names, "")
    assert "part of the name" in reading.assumed[0]


@pytest.mark.parametrize(
    ("content", "names", "line"),
    [
        ("name,x,fwhm\nA,0,30\n#B,1,20\n", ["A"], 3),
        ("name,x,fwhm\nA,0,30\n//B,1,20\n", ["A"], 3),
        ("% a remark\nname,x,fwhm\nA,0,30\n%B,1,20\n", ["A"], 4),
        ("name,x,fwhm\n1a,0,30\n#2,1,20\n", ["1a"], 3),
        ("ell b\n0 1\n# 1 0.9\n2 0.8\n", ["0", "2"], 3),
        ("#0 1\n1 0.9\n2 0.8\n", ["1", "2"], 1),
        ("0,1\nell,b\n1,0.9\n2,0.8\n", ["1", "2"], 1),
        ("0 1\n1 0.9 0.1\n2 0.8 0.1\n", ["1", "2"], 1),
    ],
)
def test_a_row_that_is_skipped_is_named(tmp_path, content, names, line):
    found, reading = read_text(tmp_path, content)
    assert found == names
    assert f"line {line} " in told(reading)


@pytest.mark.parametrize(
    "content",
    [
        "Run 12\nell b\n0 1\n1 0.9\n",
        "# 1 2\n0 1\n1 0.9\n",
        "# 150 2027\n# ell b\n0 1\n# the second half\n1 0.9\n",
        "ell b\n0 1\n##1 0.9\n2 0.8\n",
        "# version 2\nA 1\nB 2\n",
    ],
)
def test_titles_remarks_and_doubled_marks_are_quiet(tmp_path, content):
    assert told(read_text(tmp_path, content)[1]) == ""


def test_many_skipped_rows_are_counted_across_row_ranges(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_RANGE_BYTES", 32)
    rows = [f"{'#' if ell % 2 else ''}{ell},0.5" for ell in range(40)]
    warning = told(read_text(tmp_path, "\n".join(["ell,b", *rows]))[1])
    assert "line 15 '#13,0.5', 13 more lines" in warning
