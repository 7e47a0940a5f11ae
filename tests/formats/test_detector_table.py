"""Tables of detectors' weights, as given to --detector-table."""

import pytest

from beamstudio.formats.detector_table import read_detector_table


@pytest.mark.parametrize("units", ["", ",-,-\n", ",uK*sqrt(s),s\n", "-,µK√s,h\n", "[name],[K rtsec],[s]\n"])
def test_a_row_of_units_is_not_a_detector(tmp_path, units):
    (tmp_path / "nets.csv").write_text(f"Name,NET,Time\n{units}A,80,3\nb,90.5,4\n", encoding="utf-8")
    assert read_detector_table(tmp_path / "nets.csv") == {"a": {"net": 80, "time": 3}, "b": {"net": 90.5, "time": 4}}


@pytest.mark.parametrize(("rows", "cause"), [("a,1\nA,2\n", "listed twice"), ("a,\nb,2\nc,3\n", "'a' lacks a number")])
def test_a_repeated_or_incomplete_row_is_named(tmp_path, rows, cause):
    (tmp_path / "weights.csv").write_text(f"name,weight\n{rows}")
    with pytest.raises(ValueError, match=cause):
        read_detector_table(tmp_path / "weights.csv")
