import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from loopwright.models import load_model
from loopwright.signals import LoopwrightError

K = np.arange(1, 8)
CURVES = np.array([[-2 * (1 - 0.5**K), 0 * K], [0.01 * K, -0.3 * K]])
INPUTS, OUTPUTS = {"FC101.SP": "t/h", "FEED RATE": ""}, {"THIRTEENCHARS": "deg C", "LI301": "%"}
STORED = sorted((Path(__file__).parents[1] / "stored").glob("model-*.json"))
seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck)
)


def mdl_text(number="{:15.6e}".format):
    lines = ["Made-up model", "1", "case.dpv", "2", "2", "7", "21", "14.000000", "9896.000000"]
    lines += [f"{-999:16.6f}{'':20}{tag:13}{unit}" for tag, unit in INPUTS.items()]
    lines += [
        f"{0:16.6f}{'':20}{tag:13}{unit:12}{i:6}{i + 1:6}" for i, (tag, unit) in enumerate(OUTPUTS.items())
    ]
    for ramp, (output, curves) in enumerate(zip(OUTPUTS, CURVES, strict=True)):
        lines += [f"{output:26}{ramp:4}      0.000000", *["        0.000000"] * 10]
        for (tag, unit), curve in zip(INPUTS.items(), curves, strict=True):
            lines.append(f"{tag:13}{unit:30}{curve[-1] - ramp * curve[-2]:.15e}")
            lines += ["".join(map(number, curve[first : first + 5])) for first in (0, 5)]
    return "\r\n".join(lines) + "\r\n"


def loaded(path, text):
    path.write_bytes(text.encode())
    return load_model(path)


def touching(value):
    """Fifteen characters with a three-digit exponent, which leave no space before a minus sign."""
    mantissa, exponent = f"{value:.7e}".split("e")
    return f"{mantissa}e{int(exponent):+04d}".rjust(15)


@pytest.mark.parametrize("text", [mdl_text(), mdl_text(touching)], ids=["spaced", "touching"])
def test_curves_names_and_ramps(tmp_path, text):
    model = loaded(tmp_path / "column.MDL", text)
    assert_allclose(model.step_response(8)[1:], CURVES.transpose(2, 0, 1), rtol=1e-6)
    assert_allclose(model.gain(), [[-2 * (1 - 0.5**7), 0], [0.005, -0.15]], rtol=1e-5)
    assert (model.dt, model.time_unit, list(model.ramps)) == (2, "min", [False, True])
    assert dict(zip(model.inputs, model.input_units, strict=True)) == INPUTS
    assert dict(zip(model.outputs, model.output_units, strict=True)) == OUTPUTS


def test_a_file_cut_short_is_refused(tmp_path):
    text = mdl_text()
    for length in range(0, len(text) - 12, 3):  # Further on, only zeros of the last number are lost.
        with pytest.raises(LoopwrightError, match=r"column\.mdl"):
            loaded(tmp_path / "column.mdl", text[:length])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\n7\r", "\n6\r", "Line 27 should hold coefficients"),
        ("\n7\r", "\n7000000000\r", "Line 28 should hold coefficients"),
        ("-1.500000e+00", "NaN", "Line 26"),
        ("-1.984375e+00", "-1.984375e+01", "its curve ends with"),
        ("14.000000", "0", "time to steady state"),
    ],
)
def test_damage_is_named(tmp_path, old, new, words):
    with pytest.raises(LoopwrightError, match=words):
        loaded(tmp_path / "column.mdl", mdl_text().replace(old, new))


@seeded
@given(position=st.integers(0, 1500), length=st.integers(0, 40), piece=st.text("\n -.e9Aé\0", max_size=4))
def test_a_damaged_mdl_gives_a_model_or_a_refusal(tmp_path, position, length, piece):
    text = mdl_text()
    try:
        model = loaded(tmp_path / "column.mdl", text[:position] + piece + text[position + length :])
    except LoopwrightError as error:
        assert "column.mdl" in str(error)
    else:
        assert model.coefficients.shape == (7, 2, 2)


anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["numerator", "x"]), inner),
    max_leaves=5,
)


@seeded
@given(sample=st.sampled_from(STORED), value=anything, choices=st.data())
def test_a_damaged_model_json_gives_a_model_or_a_refusal(tmp_path, sample, value, choices):
    content = json.loads(sample.read_text())
    content[choices.draw(st.sampled_from(sorted(content)))] = value
    try:
        model = loaded(tmp_path / "model.json", json.dumps(content))
    except LoopwrightError as error:
        assert "model.json" in str(error)
    else:
        assert model.gain().shape == model.shape
