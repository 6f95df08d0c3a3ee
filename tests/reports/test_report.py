import json

import numpy as np
import pytest

from loopwright.reports import Chart, Claim, Curve, Graph, Report, Table, graph_figure
from loopwright.signals import LoopwrightError


def small_report(verdict="It holds.", **parts):
    claims = [Claim("gain", 2.0, np.float64(2.01), np.True_)]
    table = Table("Gains", ["pair", "gain"], [["a", np.float64(1 / 3)], ["b", np.nan]])
    return Report("Title", verdict, claims=claims, tables=[table], **parts)


def test_the_summary_is_strict_versioned_json(tmp_path):
    report = small_report(results={"gain": np.array([[1.0, np.inf]])})
    assert [path.name for path in report.write(tmp_path)] == ["report.html", "summary.json"]
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert summary == report.summary
    assert (summary["format"], summary["version"]) == ("loopwright-summary", 1)
    assert summary["claims"] == [{"claim": "gain", "published": 2.0, "measured": 2.01, "holds": True}]
    assert summary["tables"][0]["rows"] == [["a", 1 / 3], ["b", None]]
    assert summary["results"] == {"gain": [[1.0, None]]}


def test_the_page_puts_the_verdict_first_and_is_the_same_every_time():
    def page():
        figure = graph_figure([Graph("x (m)", "y (m)", [Curve("a", [0, 1], [1, 2])])])
        return small_report(figures=[Chart("A picture", figure)]).html()

    html = page()
    assert html.index("It holds.") < html.index("<h2>Claims") < html.index("0.3333") < html.index("A picture")
    assert html == page()


def test_an_interrupted_write_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    earlier = {path: path.read_bytes() for path in small_report().write(tmp_path)}
    write_text = type(tmp_path).write_text

    def interrupted(path, text, **options):
        write_text(path, text[:20], **options)
        if path.suffix == ".json":
            raise KeyboardInterrupt

    monkeypatch.setattr(type(tmp_path), "write_text", interrupted)
    with pytest.raises(KeyboardInterrupt):
        small_report("Another verdict.").write(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier


def test_a_ragged_table_is_refused():
    with pytest.raises(LoopwrightError, match="'Gains' has 2 columns and a row of 1"):
        Table("Gains", ["pair", "gain"], [["a"]])
