import csv

import pandas as pd
import pytest

from loopwright.tables import write_table


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame(
        {"=1+1": [-1.5, 0.1 + 0.2], "note": ["@SUM(A1)", " -2+3"], "mixed": [-3, "<script>"]}
    )
    write_table(frame, tmp_path / "table.csv", subheadings=[["+x", "", "m"]])
    assert list(csv.reader((tmp_path / "table.csv").read_text().splitlines())) == [
        ["'=1+1", "note", "mixed"],
        ["'+x", "", "m"],
        ["-1.5", "'@SUM(A1)", "-3"],
        ["0.30000000000000004", "' -2+3", "<script>"],
    ]
    assert frame["note"][0] == "@SUM(A1)"


def test_an_interrupted_write_leaves_the_earlier_table(tmp_path, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    path = tmp_path / "table.csv"
    path.write_text("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_table(pd.DataFrame({"a": [1]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
