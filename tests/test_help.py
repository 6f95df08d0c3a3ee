"""`help()` is the reference, so it is tested like one."""

import doctest
import inspect
import pydoc
import re

import pytest

import loopwright as lw
from tests.public_names import public_objects

# A member that many classes inherit is checked once.
CALLED = {
    getattr(value, "__func__", value): name
    for name, value in reversed(list(public_objects()))
    if callable(value) and (inspect.isclass(value) or inspect.isroutine(value))
    if value.__module__.startswith("loopwright")
}
MAIN = """
    Analyser Block Dataset DeadTime Diagram DisturbanceObserver EconomicLayer Function GBN Identifier
    Integrator Lag Limits LinearPlant ODEPlant PID Prior Schedule Sensor StateSpace StateSpaceMPC Step
    StepResponse Subsystem TransferMatrix TwoLayerMPC Valve ZoneQDMC assess
    clean identify read_dataset sweep
"""


def arguments(value):
    signature = inspect.signature(value.__init__ if inspect.isclass(value) else value)
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []
    return [p for p in signature.parameters.values() if p.name not in ("self", "cls") and p.name[0] != "_"]


def entries(text):
    """What stands under "Args:", or a result's "Attributes:", by name."""
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?:    .*\n)+)", text + "\n", re.MULTILINE))
    found = re.findall(r"^    \**(\w+): (.*\n(?:        .*\n)*)", sections, re.MULTILINE)
    return {name: " ".join(entry.split()) for name, entry in found}


def states_default(entry, default):
    said = re.search(r"\bDefault:? (.*)", entry)
    if not said or not isinstance(default, int | float | str) or default == "":
        return bool(said)
    spellings = [f"{default:g}", repr(default)] if isinstance(default, float) else [str(default)]
    return any(re.match(rf'"?{re.escape(each)}(?!\.?\d)', said[1]) for each in spellings)


@pytest.mark.parametrize("value", [value for value in CALLED if arguments(value)], ids=CALLED.get)
def test_each_argument_has_its_own_line_with_its_default(value):
    text = inspect.getdoc(value) or ""
    listed, given = entries(text), arguments(value)
    assert sorted(listed) == sorted(p.name for p in given)
    optional = [p for p in given if p.default is not p.empty and "Args:" in text]
    assert [p.name for p in optional if not states_default(listed[p.name], p.default)] == []


@pytest.mark.parametrize(
    ("entry", "right"), [("Default 10.", True), ("Default 100.", False), ("Ten.", False)]
)
def test_a_wrong_default_is_noticed(entry, right):
    assert states_default(entry, 10.0) == right


@pytest.mark.parametrize("value", CALLED, ids=CALLED.get)
def test_signatures_show_types_by_their_short_names(value):
    assert not re.findall(r"_SupportsArray|numpy\.dtype|collections\.abc", pydoc.render_doc(value))


WITH_EXAMPLES = {lw: "loopwright"} | {v: name for v, name in CALLED.items() if ">>>" in (v.__doc__ or "")}


@pytest.mark.parametrize("value", WITH_EXAMPLES, ids=WITH_EXAMPLES.get)
def test_the_example_prints_what_it_says(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(value), {"lw": lw}, "help", None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("name", MAIN.split())
def test_the_main_names_have_an_example(name):
    assert getattr(lw, name) in WITH_EXAMPLES
