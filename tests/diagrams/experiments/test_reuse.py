"""A sweep reuses a row only if nothing that decides it has changed, and its workers see what it sees."""

import importlib
import json
import shutil
import sys
import threading
import warnings
from pathlib import Path

import control
import numpy as np
import pytest
from bdsim.blocks import Gain as BdsimGain
from scipy.interpolate import CubicSpline, interp1d

from loopwright.blocks import PID, Block, ExternalPlant, Function, Gain, Lag, LinearPlant, Sensor, Setup
from loopwright.diagrams import Diagram, sweep
from loopwright.diagrams.experiments.identity import RunFingerprint
from loopwright.errors import LoopwrightError, LoopwrightWarning
from loopwright.models import TransferMatrix

STORED = Path(__file__).parents[2] / "stored"
pytestmark = pytest.mark.filterwarnings("error::loopwright.errors.LoopwrightWarning")


def fed(block):
    d = Diagram()
    d.connect(node := d.add(block, "own"), 1.0)
    d.name_signals(y=node)
    return d


def last(run):
    return {"y": run["y"][-1, 0]}


def swept(block, file=None, **options):
    return sweep(fed(block), 3, **{"measure": last, "checkpoint": file, "workers": 1} | options)["y"].tolist()


class Simulator:
    def __init__(self, k):
        self.k = k

    def step(self, u, dt):
        return self.k * u


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Writes a module of the user's, and imports it anew."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    names = set()

    def write(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        names.add(name)
        return importlib.reload(sys.modules[name]) if name in sys.modules else importlib.import_module(name)

    yield write
    for name in names:
        del sys.modules[name]


def with_attribute(k, _):
    block = ExternalPlant(Simulator(1.0), y0=0)
    block.plant.k = k
    return block


def with_edited_array(k, _):
    block = Gain([1.0])
    block.gain[:] = k
    return block


def with_setup(k, write):
    text = f"""
from loopwright.blocks import Block, Setup
class Scaled(Block):
    inputs, outputs = dict(u=1), dict(y=1)
    def setup(self, context):
        return Setup(parameters=dict(k={k}))
    @staticmethod
    def output(u, k, y):
        y[0] = k * u[0]
"""
    return write("own_block", text).Scaled()


def with_setting(k, write):
    write("settings", "K = 1.0").K = k
    return Function(write("model", "import settings\ndef f(x): return settings.K * x[0]").f)


def with_helper(k, write):
    write("helpers", f"import functools\n@functools.cache\ndef gain(*, k={k}): return k")
    return Function(write("model", "from helpers import gain\ndef f(x): return [gain() * v for v in x]").f)


def with_inner_import(k, write):
    write("settings", f"class Plant:\n    K = {k}")
    return Function(write("model", "def f(x):\n    import settings\n    return settings.Plant.K").f)


def with_data_file(k, write):
    module = write("model", "import numpy\ndef f(x): return numpy.loadtxt(__file__ + '.txt')")
    Path(f"{module.__file__}.txt").write_text(str(k))
    return Function(module.f)


def with_model_file(k, write):
    TransferMatrix([[k]]).save(path := f"{write('model', '').__file__}.json")
    return LinearPlant(path)


EDITS = {
    "object": lambda k, _: ExternalPlant(Simulator(k), y0=0),
    "bdsim": lambda k, _: BdsimGain(k),
    "spline": lambda k, _: Function(CubicSpline([0, 1, 2], [0, k, 1])),
    "table": lambda k, _: Function(interp1d([0, 2], [0, 2 * k])),
    "control": lambda k, _: control.tf([k], [1, 0], 1),
    **{name: made for name, made in globals().items() if name.startswith("with_")},
}


@pytest.mark.parametrize("made", EDITS.values(), ids=EDITS)
def test_a_row_is_reused_until_an_edit_and_not_after(made, written, tmp_path):
    file = tmp_path / "sweep.jsonl"
    for k, rows in [(2.0, 1), (2.0, 1), (3.0, 2), (2.0, 2)]:
        assert swept(made(k, written), file) == pytest.approx([k])
        assert len(file.read_text().splitlines()) == 1 + rows


def test_what_cannot_be_fingerprinted_is_run_again_with_a_warning(tmp_path):
    class Linked(Block):
        inputs, outputs = {"u": 1}, {"y": 1}
        link = threading.local()

        def setup(self, context):
            return Setup(parameters={"k": self.link.k})

        @staticmethod
        def output(k, y):
            y[0] = k

    for Linked.link.k in (2.0, 3.0):
        with pytest.warns(LoopwrightWarning, match="not kept.*_local"):
            assert swept(Linked(), tmp_path / "sweep.jsonl") == [Linked.link.k]


def test_a_study_has_one_fingerprint_before_and_after_it_runs():
    from loopwright.gallery import depropanizer

    before = RunFingerprint(d := depropanizer.build(), remade={})
    d.simulate(2, engine="python")
    assert not before.hidden
    assert (
        RunFingerprint(d, remade={}).key == RunFingerprint(depropanizer.build(), remade={}).key == before.key
    )


@pytest.mark.parametrize("made", [with_setting, with_setup, with_helper, with_inner_import])
def test_workers_see_modules_as_they_are_here(made, written):
    for k in (2.0, 3.0):
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert swept(made(k, written), seeds=2, workers=2) == [k, k]
        # What a module gets by an import or from behind a cache cannot be sent along.
        assert made in (with_helper, with_inner_import) or not [str(each.message) for each in caught]


def test_runs_that_share_a_random_generator_are_made_in_turn():
    def tables(workers):
        rng = np.random.default_rng(0)
        return swept(Gain(1), seeds=3, workers=workers, measure=lambda run: {"y": rng.random()})

    with pytest.warns(LoopwrightWarning, match="3 of 3 runs are made in this process.*one random generator"):
        assert tables(2) == tables(1)


def stored_loop():
    d = Diagram()
    pid, lag, sensor = d.add(PID(0.5, 5)), d.add(Lag(4, delay=2)), d.add(Sensor(0.1))
    d.connect(pid, 1.0, sensor)
    d.connect(lag, pid)
    d.connect(sensor, lag)
    d.name_signals(y=lag.y)
    return d


@pytest.mark.filterwarnings("ignore:Some rows from")
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes_and_grows_with_no_row_lost(version, tmp_path):
    file = Path(shutil.copy(STORED / f"sweep-{version}.jsonl", tmp_path))
    stored = file.read_text().splitlines()[1:]
    for _ in range(2):
        table = sweep(stored_loop(), 50, seeds=3, checkpoint=file, workers=1)
        assert table["y mean"][:2].tolist() == [json.loads(line)["row"]["y mean"] for line in stored]
        assert file.read_text().splitlines()[1:-1] == stored


def test_a_row_of_version_1_that_could_hide_an_edit_is_used_with_a_warning_and_then_guarded(tmp_path):
    from loopwright.diagrams.experiments.first_keys import FirstKey

    key = FirstKey(fed(ExternalPlant(Simulator(2.0), y0=0)), 3, 0, last, None).key
    lines = [{"format": "loopwright-sweep", "version": 1}, {"key": key, "row": {"y": 2.5, "error": ""}}]
    (file := tmp_path / "sweep.jsonl").write_text("\n".join(map(json.dumps, lines)))
    with pytest.warns(LoopwrightWarning, match="rows of version 1"):
        assert swept(ExternalPlant(Simulator(2.0), y0=0), file) == [2.5]
    assert [swept(ExternalPlant(Simulator(k), y0=0), file) for k in (3.0, 2.0)] == [[3.0], [2.5]]


def test_rows_of_another_release_come_with_a_warning_and_a_later_format_is_refused(tmp_path):
    swept(Gain(2), file := tmp_path / "sweep.jsonl")
    header, line = map(json.loads, file.read_text().splitlines())
    file.write_text(f"{json.dumps(header)}\n{json.dumps(line | {'release': '0.0.1'})}\n")
    with pytest.warns(LoopwrightWarning, match="made by Loopwright 0.0.1"):
        assert swept(Gain(2), file) == [2]
    file.write_text(json.dumps(header | {"version": 3}))
    with pytest.raises(LoopwrightError, match=r"version 3.*Upgrade"):
        swept(Gain(2), file)
