import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from loopwright.blocks import FMUPlant
from loopwright.diagrams import Diagram, SimulationError, sweep
from loopwright.errors import LoopwrightError

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="tanks" instantiationToken="tanks">
  <CoSimulation modelIdentifier="tanks" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions><Unit name="m"/></UnitDefinitions>
  <TypeDefinitions><Float64Type name="Height" unit="m"/></TypeDefinitions>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent" variability="continuous"/>
    <UInt64 name="count" valueReference="1" causality="structuralParameter" variability="fixed" start="2"/>
    <Float64 name="inflow" valueReference="2" causality="input" start="0 0">
      <Dimension valueReference="1"/><Alias name="feed"/></Float64>
    <Float64 name="level" valueReference="3" causality="output" declaredType="Height" initial="exact"
      start="0 0"><Dimension valueReference="1"/><Alias name="height"/></Float64>
    <Float64 name="time_constant" valueReference="4" causality="parameter" variability="fixed" start="1 1">
      <Dimension valueReference="1"/></Float64>
    <Float64 name="end" valueReference="5" causality="parameter" variability="fixed" start="1e300"/>
    <Int32 name="steps" valueReference="6" causality="output" initial="exact" start="0"/>
    <Int32 name="stride" valueReference="7" causality="input" start="1"/>
    <Boolean name="full" valueReference="8" causality="output" initial="exact" start="false"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="3"/><Output valueReference="6"/><Output valueReference="8"/>
  </ModelStructure>
</fmiModelDescription>
"""


def build(path, edit=str):
    compiler = shutil.which("cc") or shutil.which("gcc") or pytest.skip("building an FMU needs a C compiler")
    code = edit(Path(__file__).with_name("tanks_fmu3.c").read_text())
    # An FMU must offer every function of the standard, if only to refuse it.
    for name in set(
        re.findall(r"""(?:self\.|def |['"])(fmi3[A-Z]\w+)[('"]""", Path(fmpy.fmi3.__file__).read_text())
    ):
        if not re.search(rf"(fmi3|\(){name[4:]}[(,]", code):
            code += f"int {name}(void) {{ return ERROR; }}\n"
    library = path.with_name(f"tanks{fmpy.sharedLibraryExtension}")
    command = [compiler, "-shared", "-fPIC", "-o", library, "-x", "c", "-", "-lm"]
    subprocess.run(command, input=code, text=True, check=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION)
        archive.write(library, f"binaries/{fmpy.platform_tuple}/{library.name}")
    return path


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    return build(tmp_path_factory.mktemp("fmu") / "tanks.fmu")


def fed(plant, u, dt=1.0):
    d = Diagram(dt=dt)
    d.connect(d.add(plant, "tanks"), u)
    return d


def test_a_structural_parameter_sizes_arrays_whose_unit_is_their_types(fmu, engine):
    plant = FMUPlant(fmu, parameters={"time_constant": (1, 2, 4), "count": 3})
    assert plant.labels["y"].names == ["level[1]", "level[2]", "level[3]"]
    assert plant.labels["y"].units == ["m"] * 3
    y = fed(plant, [1, 2, 3]).simulate(5, engine=engine)["tanks.y"]
    assert_allclose(y, [1, 2, 3] * (1 - np.exp(-np.arange(5)[:, None] / [1, 2, 4])))


def test_aliases_integers_and_truth_values_are_signals(fmu):
    plant = FMUPlant(fmu, inputs=["stride", "feed"], outputs=["steps", "height", "full"])
    y = fed(plant, [3, 1, 2], dt=0.5).simulate(3)["tanks.y"]
    filled = 1 - np.exp(-0.5 * np.arange(3))
    assert_allclose(y.T, [[0, 3, 6], filled, 2 * filled, [0, 0, 1]])
    with pytest.raises(SimulationError, match=r"stride takes whole numbers.*2\.5"):
        fed(plant, [2.5, 1, 2]).simulate(3)


@pytest.mark.parametrize(("end", "rows"), [(2.5, 3), (3, 4)])
def test_a_run_stops_where_the_fmu_ends_it(fmu, end, rows):
    with pytest.raises(SimulationError, match=f"ended the simulation at {end} s") as caught:
        fed(FMUPlant(fmu, parameters={"end": end}), [1, 1]).simulate(10)
    assert_allclose(caught.value.run["tanks.y"][:, 0], 1 - np.exp(-np.arange(rows)))


def test_its_clock_goes_on_under_another_step(fmu):
    first = fed(FMUPlant(fmu), [1, 1]).simulate(2)
    later = fed(FMUPlant(fmu), [1, 1], dt=0.5).simulate(2, start=first)
    assert_allclose(later["tanks.y"][:, 0], 1 - np.exp([-2, -2.5]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"time_constant": [1, 2, 3]}}, "takes 2 values"),
        ({"parameters": {"count": 2.5}}, "whole numbers"),
        ({"inputs": ["inflow", "feed"]}, "two aliases"),
    ],
)
def test_what_does_not_fit_is_refused(fmu, options, words):
    with pytest.raises(LoopwrightError, match=words):
        FMUPlant(fmu, **options)


def test_a_sweep_notices_a_new_export(tmp_path):
    d = fed(FMUPlant(path := build(tmp_path / "tanks.fmu")), [1, 1])
    file = tmp_path / "sweep.jsonl"

    def last():
        return sweep(d, 2, measure=lambda run: {"y": run["tanks.y"][1, 0]}, checkpoint=file)["y"].item()

    assert last() == last() == pytest.approx(1 - np.exp(-1))
    assert len(file.read_text().splitlines()) == 2
    build(path, lambda code: code.replace("* share;", "* share / 2;"))
    assert last() == pytest.approx((1 - np.exp(-1)) / 2)
