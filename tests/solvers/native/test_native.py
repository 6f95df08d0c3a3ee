import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopwright.blocks import PID, Function, Gain, Lag, ODEPlant
from loopwright.diagrams import Diagram
from loopwright.gallery import depropanizer
from loopwright.solvers import qp
from loopwright.solvers.native import compiler, native
from loopwright.solvers.native.calls import Call

PROGRAM = """
import numpy as np
from loopwright.solvers.native import compiler, native

build, built = compiler._compile, []
compiler._compile = lambda *arguments: (built.append(1), build(*arguments))

def called(x):
    return {factor} * x

@native
def caller(out):
    out[0] = called(out[0])

caller(out := np.ones(1))
print(out[0], len(built))
"""


def start(cache, monkeypatch, factor=2, first=""):
    monkeypatch.setenv("LOOPWRIGHT_CACHE", str(cache))
    return subprocess.Popen(
        [sys.executable, "-c", first + PROGRAM.format(factor=factor)], stdout=subprocess.PIPE, text=True
    )


def answer(process):
    return process.communicate()[0].strip()


def test_the_cache_is_shared_notices_edits_and_survives_damage(tmp_path, monkeypatch):
    racing = [start(tmp_path, monkeypatch) for _ in range(2)]
    assert [answer(process)[:3] for process in racing] == ["2.0", "2.0"]
    assert answer(start(tmp_path, monkeypatch)) == "2.0 0"
    (file,) = tmp_path.iterdir()
    damaged = bytearray(file.read_bytes())
    damaged[len(damaged) // 2] ^= 0xFF
    file.write_bytes(damaged)
    assert answer(start(tmp_path, monkeypatch)) == "2.0 1"
    assert answer(start(tmp_path, monkeypatch, factor=3)) == "3.0 1"


def test_a_cache_that_cannot_be_written_does_no_harm(tmp_path, monkeypatch):
    # A folder under a file is closed even to root, whom permissions do not stop.
    (tmp_path / "file").touch()
    assert answer(start(tmp_path / "file" / "cache", monkeypatch)) == "2.0 1"


def test_code_is_not_reused_under_other_numba_settings(tmp_path, monkeypatch):
    assert answer(start(tmp_path, monkeypatch)) == "2.0 1"
    assert (
        answer(start(tmp_path, monkeypatch, first="import numba; numba.config.LOOP_VECTORIZE = 0")) == "2.0 1"
    )


def test_a_diagram_runs_with_numba_switched_off(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    d = Diagram()
    d.connect(plant := d.add(ODEPlant(lambda x, u: u - x, [0.0]), "plant"), 1.0)
    run = d.simulate(3, engine="compiled")
    assert_allclose(run[plant.y][:, 0], 1 - np.exp(-np.arange(3)), atol=1e-7)
    assert "NUMBA_DISABLE_JIT" in run.slow_blocks["plant"]


def test_a_kernel_that_is_slow_to_compile_is_named(tmp_path, monkeypatch, capsys):
    def kalman_filter(x):
        return 1.25 * x[0]

    monkeypatch.setenv("LOOPWRIGHT_CACHE", str(tmp_path))
    monkeypatch.setattr(compiler, "QUIET_SECONDS", 0.0)
    Call(Function.output, [np.ones(1), kalman_filter, np.ones(1), np.ones(1)]).compiled  # noqa: B018
    assert "Compiling kalman_filter (test_native.py, line" in capsys.readouterr().err


def test_a_changed_constant_is_noticed_within_one_process():
    @native
    def scaled(out):
        out[0] = factor

    out = np.zeros(1)
    for factor in (2.0, 3.0):
        scaled(out)
        assert out[0] == factor


def test_changing_parameters_sizes_or_wiring_compiles_nothing(monkeypatch):
    def run(gain, extra_gains):
        d = Diagram()
        pid, lag = d.add(PID(gain, 5)), d.add(Lag(3, delay=extra_gains))
        d.connect(pid, 1.0, lag)
        for _ in range(extra_gains):
            d.connect(after := d.add(Gain(gain)), pid)
            pid = after
        d.connect(lag, pid)
        return d.simulate(5, engine="compiled")

    run(1, 1)
    loaded = set(compiler._loaded)
    assert run([0.5, 0.7], 3)["lag.y"].shape == (5, 2)
    assert set(compiler._loaded) == loaded


@pytest.mark.skipif(sys.platform == "win32", reason="daqp may not export its C entry there")
def test_the_fallback_to_daqps_python_api_gives_the_same_run(monkeypatch):
    direct = depropanizer.build().simulate(300, engine="compiled")
    assert qp._backend()[1] != 0
    monkeypatch.setattr(qp, "_matches_python_api", lambda *_: False)
    monkeypatch.setattr(qp, "_backend", qp.cache(qp._backend.__wrapped__))
    assert qp._backend()[1] == 0
    assert_allclose(
        depropanizer.build().simulate(300, engine="compiled")["u"], direct["u"], rtol=0, atol=1e-10
    )
