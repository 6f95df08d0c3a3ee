import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from loopwright import gallery
from loopwright.reports import Claim, Report


@pytest.mark.parametrize("arguments", [["--help"], ["identify", "--help"], ["gallery"]])
def test_help_and_the_list_import_nothing_heavy(arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "loopwright.cli", *arguments],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "numba", "matplotlib", "rich.console"}


def test_the_list_names_every_study(command):
    assert all(name in command("gallery").out for name in gallery.STUDIES)


@pytest.fixture
def study(monkeypatch):
    """A stand-in study, whose verdict tells what it was given."""

    def run_study(name, *, seed, settings):
        claims = [Claim("[bold]gain[/red] \x1b[2J", 1.0, 1.25, False)]
        return gallery.StudyResult(
            Report(name, f"{seed} {settings}", claims=claims), pd.DataFrame({"time": [seed]})
        )

    monkeypatch.setattr(gallery, "run_study", run_study)


def test_a_study_prints_its_claims_as_plain_text_and_its_paths(command, study):
    run = command("gallery", "wood-berry", "--seed", 3, "--set", "noise=1,2", "--set", "steps = 9")
    assert run.status == 0
    assert "3 {'noise': '1,2', 'steps': '9'}" in run.out
    assert "[bold]gain[/red] \\x1b[2J" in run.out and "1.25" in run.out
    written = sorted(Path("results/wood-berry").iterdir())
    assert [path.name for path in written] == ["report.html", "signals.csv", "summary.json"]
    assert all(str(path) in run.out for path in written)


def test_ctrl_c_leaves_all_earlier_results(command, study, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    command("gallery", "wood-berry", "--out", "out")
    earlier = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupt)  # The report is written by then.
    run = command("gallery", "wood-berry", "--out", "out", "--seed", 1)
    assert run.status == 130 and "Interrupted" in run.err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == earlier


def test_one_file_that_cannot_be_replaced_stops_them_all(command, study):
    command("gallery", "wood-berry", "--out", "out")
    Path("out/summary.json").unlink()
    Path("out/summary.json").mkdir()
    run = command("gallery", "wood-berry", "--out", "out", "--seed", 1)
    assert run.status == 2 and "summary.json" in run.err
    assert Path("out/signals.csv").read_text().split() == ["time", "0"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["depropaniser"], "Did you mean 'depropanizer'"),
        (["depropanizer", "--set", "steps"], "KEY=VALUE"),
        (["depropanizer", "--seed", "-1"], "seed"),
        (["depropanizer", "--out", "taken/results"], "Cannot write"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(command, arguments, words):
    Path("taken").write_text("a file")
    run = command("gallery", *arguments)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert words in run.err
    assert [path.name for path in Path().iterdir()] == ["taken"]
