import subprocess
import sys
from dataclasses import dataclass, is_dataclass
from importlib import import_module
from typing import Literal

import numpy as np
import pytest

from loopwright.diagrams import Diagram
from loopwright.gallery import STUDIES, run_study
from loopwright.gallery.settings import parse_settings
from loopwright.signals import LoopwrightError


@dataclass(frozen=True)
class Settings:
    steps: int = 100
    move_weight: float = 1.0
    noise: tuple[float, float] = (0.1, 0.2)
    orders: tuple[int, ...] = (2,)
    filtered: bool = False
    arm: Literal["pi", "mpc"] = "pi"
    horizon: int | None = 10


def test_text_becomes_each_type():
    texts = {
        "steps": "3e3",
        "move-weight": " 2.5",
        "noise": "(1, 2e-3)",
        "orders": "1,2,3",
        "filtered": "Yes",
    }
    parsed = parse_settings(Settings, texts | {"arm": "MPC", "horizon": "none"})
    assert parsed == Settings(3000, 2.5, (1.0, 0.002), (1, 2, 3), True, "mpc", None)
    assert parse_settings(Settings, {"steps": 7, "noise": [1, 2]}) == Settings(7, noise=(1.0, 2.0))


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("step", "1", "no setting 'step'. Did you mean 'steps'"),
        ("steps", "1.5", "steps must be a whole number, not '1.5'. Its default is 100"),
        ("move_weight", "nan", "must be a number"),
        ("noise", "1", "2 values with commas between"),
        ("filtered", "maybe", "true or false"),
        ("arm", "lqr", "one of pi, mpc"),
        ("horizon", "", "a whole number or none"),
    ],
)
def test_a_bad_setting_is_refused(key, text, message):
    with pytest.raises(LoopwrightError, match=message):
        parse_settings(Settings, {key: text})


def test_an_unknown_study_or_seed_is_refused():
    with pytest.raises(LoopwrightError, match="Did you mean 'depropanizer'"):
        run_study("depropaniser")
    with pytest.raises(LoopwrightError, match="seed must be"):
        run_study("depropanizer", seed=-1)


def test_listing_the_studies_imports_nothing_heavy():
    code = "import sys, loopwright.gallery; print(*{'numpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_has_settings_and_a_diagram_that_draws(name):
    module = import_module("loopwright.gallery." + name.replace("-", "_"))
    assert is_dataclass(module.Settings) and parse_settings(module.Settings, {}) == module.Settings()
    diagram = module.build()
    assert isinstance(diagram, Diagram) and "<polyline" in diagram.draw().svg()


def test_a_trace_catches_a_change(trace, request):
    ramp = np.linspace(0.0, 10.0, 1000)
    trace("ramp", {"y": ramp})
    if not request.config.getoption("--renew-traces"):
        trace("ramp", {"y": ramp + 1e-6})
        with pytest.raises(AssertionError, match="y left the trace"):
            trace("ramp", {"y": ramp + 1e-4})
