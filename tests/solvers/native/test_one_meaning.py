"""A user's code gives the same numbers, or the same error, compiled as in Python."""

import enum
import functools
import math
import random
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loopwright.blocks import Block, Function, ODEPlant, Schedule
from loopwright.diagrams import Diagram, SimulationError
from loopwright.solvers.native.calls import NO_FAILURE, Call, call_list, run_calls
from loopwright.solvers.native.pointers import call_address

PKW = 14
VALUES = [0.0, -1.0, 2.0, 0.285, -8.5, 70.0, 1e3, 1e200, math.inf, math.nan]


def outcome(call, compiled):
    """The class of the error, if there is one."""
    with np.errstate(all="ignore"):
        if compiled:
            address, table, _ = call.compiled
            failed = call_address(address, (table,))
        else:
            failed = run_calls(call_list([call], compiled=False), [1]) != NO_FAILURE
        return type(call.explain()) if failed else None


def compare(kernel, *argument_lists):
    """Returns each compiled call's reason for turning to Python."""
    reasons = []
    for arguments in argument_lists:
        calls = [Call(kernel, [np.array(a) if isinstance(a, list) else a for a in arguments]) for _ in "pc"]
        assert outcome(calls[1], True) == outcome(calls[0], False), arguments
        for interpreted, compiled in zip(calls[0].arguments, calls[1].arguments, strict=True):
            if calls[0].error is None and isinstance(compiled, np.ndarray):
                assert_allclose(compiled, interpreted, rtol=1e-12, atol=1e-300, err_msg=str(arguments))
        reasons.append(calls[1].why_interpreted or "taken over" * calls[1].calls_taken_over)
    return reasons


def kernel_of(expressions):
    """`x` holds NumPy's floats, `t` is Python's, and `k` is an integer. `case` picks the expression."""
    lines = [f"    if case == {i}:\n        out[0] = {text}" for i, text in enumerate(expressions)]
    scope = {"math": math, "np": np, "PKW": PKW, "__name__": "generated"}
    exec("def kernel(case, x, t, k, out):\n" + "\n".join(lines), scope)
    return scope["kernel"]


def compare_expressions(expressions, inputs):
    kernel, reasons = kernel_of(expressions), []
    for case, text in enumerate(expressions):
        try:
            reasons += compare(kernel, *((case, [a, b], t, k, [0.0]) for a, b, t, k in inputs))
        except AssertionError as error:
            raise AssertionError(text) from error
    return reasons


def generated(rng, depth, whole=False):
    if depth == 0:
        return rng.choice(
            ["k", "PKW", "2", "3", "(-k)"] if whole else ["x[0]", "x[1]", "t", "k", "0.5", "10"]
        )
    if whole:
        forms = ["({i} + {j})", "({i} * {j})", "({i} // {j})", "({i} % {j})", "({i} ** k)", "({i} << k)"]
        forms += ["int({a})", "round({a})", "math.floor({a})", "abs({i})", "({i} >> k)"]
    else:
        forms = [f"({{a}} {sign} {{b}})" for sign in ("+", "-", "*", "/", "//", "%")]
        forms += [f"{name}({{a}})" for name in ("math.sqrt", "math.log", "math.exp", "math.acos", "np.sqrt")]
        forms += ["max({a}, {b})", "min({a}, {b})", "({a} if {b} > 0 else 1.5)", "({a} ** t)", "({i} / 7)"]
    a, b, i, j = (generated(rng, depth - 1, whole=place > 1) for place in range(4))
    return rng.choice(forms).format(a=a, b=b, i=i, j=j)


@pytest.mark.parametrize("seed", range(2))
def test_generated_arithmetic_means_the_same_on_both_engines(seed):
    rng = random.Random(seed)
    expressions = [f"min(1e300, {generated(rng, rng.randint(1, 3), i % 3 == 0)})" for i in range(40)]
    inputs = [
        (*rng.choices(VALUES, k=2), rng.choice(VALUES[:6]), rng.choice([0, 1, -2, 3, 70])) for _ in range(30)
    ]
    reasons = compare_expressions(expressions, inputs)
    assert set(reasons) == {"", "taken over"}
    assert 0.4 < reasons.count("") / len(reasons) < 1


def test_known_differences_between_numba_and_python():
    expressions = [
        *(
            "10 ** -PKW / x[0]",
            "2 ** -k",
            "10 ** k",
            "k ** 40",
            "pow(3, -k)",
            "np.power(2, k)",
            "k * 2 ** 62",
        ),
        *("max(0, math.sqrt(t))", "1 // k", "min(1 / t, 5)", "min(1 / x[0], 5)", "divmod(t, k)[0]"),
        *("max(x)", "min((x[0], x[1]))", "max(x[0], x[1], t)", "round(t, 2)", "round(x[0], 2)"),
        *("(x[0] > 0) + (x[1] > 0)", "(t > 0) + (k > 0)", "(x[0] > 0) * (t > 0) + (x[1] > 0)", "x[k]"),
    ]
    inputs = [(a, b, a, k) for a, b, k in zip(VALUES, VALUES[::-1], [0, 1, -2, 20, 70] * 2, strict=True)]
    reasons = compare_expressions(expressions, inputs)
    assert reasons[1:7] == [""] * 6


@pytest.mark.parametrize(
    "expression",
    [
        "10 ** 20 * x[0]",
        "2 ** 63 + k",
        "(x[0] > 0) - (x[0] < 0)",
        "~(t > 0)",
        "np.float32(0.1) * t",
        "(np.arange(1, 3) ** k)[1]",
    ],
)
def test_what_differs_by_its_types_stays_in_python_and_says_why(expression):
    assert all(compare_expressions([expression], [(2.0, 1.0, 3.0, -1), (-1.0, 1.0, 0.0, 2)]))


def counting(x, n, k):
    n[0] += 1
    shift(x[1:], n[0])
    x[0] += 2**-k


def shift(x, by):
    x[0] += by


def maybe_set(x):
    if x[0] > 0:
        level = 3.0
    x[1] = level


def symmetrized(x):
    x += x.T


def shifted(x):
    x[1:] = x[:-1]


def guarded(x):
    try:
        x[0] = 1 / int(x[1])
    except Exception:
        x[0] = 7.0


def listed(x):
    totals = [0] * 2
    totals[0] += x[0] / 2
    x[1] = totals[0]


def added(x, u):
    x += u


def indexed(x):
    places = np.zeros(1, np.int64)
    places[0] = x[0]
    x[1] = places[0]


def test_a_call_that_python_takes_over_changes_the_state_once():
    assert compare(counting, ([1.0, 1.0], [5.0], 0), ([1.0, 1.0], [5.0], 3))[0] == ""


def test_a_call_too_large_to_undo_stops_the_run():
    call = Call(counting, [np.zeros(10**5), np.zeros(1), 3])
    assert outcome(call, True) and 'engine="python"' in str(call.error)


def test_statements_mean_the_same():
    assert compare(maybe_set, ([1.0, 0.0],), ([-1.0, 0.0],)) == ["", ""]
    assert compare(shifted, ([1.0, 2.0, 3.0],)) == [""]
    compare(symmetrized, ([[1.0, 2.0], [3.0, 4.0]],))
    compare(listed, ([1.0, 0.0],))
    assert compare(added, *(([1.0, 2.0, 3.0], [1.0] * size) for size in (1, 2, 3, 4))) == [""] * 4
    compare(indexed, ([2.5, 0.0],), ([math.nan, 0.0],))
    compare(guarded, ([0.0, 0.0],), ([0.0, 2.0],))


@pytest.mark.parametrize(
    "line", ["u[0] = 1", "u += 1", "u.fill(1)", "u[::-1].sort()", "np.add(u, u, u)", "TABLE.fill(x[0])"]
)
def test_no_kernel_writes_to_its_input_or_to_a_frozen_copy(line):
    scope = {"np": np, "TABLE": np.zeros(2), "__name__": "generated"}
    exec(f"def kernel(u, x):\n    {line}", scope)
    u = np.array([1.5, 2.0])
    u.flags.writeable = False
    assert compare(scope["kernel"], (u, [3.0]))[0]
    assert u.tolist() == [1.5, 2.0]


def through(block, engine, values=(20.0, 20.0)):
    d = Diagram()
    d.connect(d.add(block, "own"), d.add(Schedule(dict(enumerate(values))), "source"))
    return d.simulate(len(values), engine=engine)


def test_a_function_may_change_its_argument_and_no_signal_changes(engine):
    def kelvin(x):
        x += 273.15
        return x

    run = through(Function(kelvin), engine)
    assert_array_equal(np.hstack([run["source.out"], run["own.out"]]), [[20, 293.15]] * 2)
    assert not run.slow_blocks


def test_a_plants_equations_cannot_change_its_state(engine):
    def equations(x, u):
        x *= -1.0
        return x

    with pytest.raises(SimulationError, match="read-only"):
        through(ODEPlant(equations, [1.0]), engine)


def test_a_run_goes_on_through_a_call_that_python_takes_over():
    run = through(Function(lambda x: 2 ** int(x[0])), "compiled", (3.0, -2.0, 70.0, 1.0) * 60)
    assert run["own.out"][:, 0].tolist() == [8, 0.25, 2.0**70, 2] * 60
    assert "negative power" in run.slow_blocks["own"]


def jitter():
    return random.gauss(0, 1)


class Noisy(Block):
    inputs, outputs = {"u": 1}, {"y": 1}

    @staticmethod
    def output(y):
        y[0] = np.random.normal()


@pytest.mark.parametrize(
    "block", [Noisy(), Function(lambda x: x + jitter()), Function(lambda x: np.random.ranf())]
)
def test_randomness_that_ignores_the_seed_is_refused(block, engine):
    with pytest.raises(SimulationError, match=r"own failed.*ignores the run's seed.*`normal`"):
        through(block, engine)


def test_an_integer_enum_and_a_keyword_default_mean_the_same():
    Order = enum.IntEnum("Order", {"SECOND": 2})

    def scaled(x, offset=0.0, *, gain=3.0):
        return gain * x + offset

    assert through(Function(lambda x: Order.SECOND**-1 * x[0]), "compiled")["own.out"][0, 0] == 10
    assert through(Function(lambda x: scaled(x[0], 1.0)), "compiled")["own.out"][0, 0] == 61


def test_a_python_object_runs_in_python():
    curve = np.poly1d([2.0, 1.0])
    for function in (curve, lambda x: curve(x[0])):
        run = through(Function(function), "compiled")
        assert run["own.out"][0, 0] == 41 and "poly1d" in run.slow_blocks["own"]


def by_enum(k):
    Mode = enum.Enum("Mode", {"HIGH": k})
    return lambda x: Mode.HIGH.value * x[0]


def by_record_default(k):
    class Tuning(NamedTuple):
        offset: float
        gain: float = k

    return lambda x: Tuning(0.0).gain * x[0]


def by_jitclass(k):
    @numba.experimental.jitclass([])
    class Valve:
        def __init__(self):
            pass

        def flow(self, opening):
            return k * opening

    return lambda x: Valve().flow(x[0])


def by_decorator(k):
    @functools.wraps(plain := numba.njit(lambda x: x[0]))
    def scaled(x):
        return k * plain(x)

    return lambda x: scaled(x)


def by_vectorize(k):
    scaled = numba.vectorize(lambda value: k * value)
    return lambda x: scaled(x[0])


@pytest.mark.parametrize("made", [by_enum, by_record_default, by_jitclass, by_decorator, by_vectorize])
def test_an_edit_is_never_met_with_stale_code(made):
    assert [through(Function(made(k)), "compiled")["own.out"][0, 0] for k in (2.0, 3.0)] == [40, 60]


def test_a_kernel_in_object_mode_runs_in_python():
    def doubled(x):
        with numba.objmode(y="float64"):
            y = 2 * x[0]
        return y

    run = through(Function(doubled), "compiled")
    assert run["own.out"][0, 0] == 40 and "with block" in run.slow_blocks["own"]
