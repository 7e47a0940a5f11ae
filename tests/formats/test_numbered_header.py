"""A header that starts with the 0 by which pandas names an unnamed column."""

import pytest

from beamstudio.formats.tables.layout import detect_layout


def test_a_header_may_start_with_zero():
    layout = detect_layout(["0,xi,eta", "1,0.5,0.25", "2,-0.5,0.75", "3,0.1,0.2"])
    assert [column.name for column in layout.columns] == ["0", "xi", "eta"] and layout.data_start == 1


@pytest.mark.parametrize("lines", [["0,a,left", "1,b,left", "2,c,right"], ["0,n/a,n/a", "1,0.5,0.2", "2,0.4,0.1"]])
def test_a_first_row_of_data_is_not_such_a_header(lines):
    assert detect_layout(lines).header_line is None
