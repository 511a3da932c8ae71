import csv

import pytest

from windmesh.base.csv_text import as_text, as_written, csv_text


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "'=1"])
def test_a_name_that_a_spreadsheet_would_run_stays_text(name):
    text = csv_text(["farms", "error_mw"], [{"farms": f"{name};north;{name}", "error_mw": -1.5}])
    [row] = csv.DictReader(text.splitlines())
    assert row == {"farms": f"'{name};north;'{name}", "error_mw": "-1.500000"}
    assert as_written(as_text(name)) == name
