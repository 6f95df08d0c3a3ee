import itertools
from functools import cached_property

import numpy as np
import pytest

import loopwright as lw
from tests.made_diagrams import chain


class Times(lw.Block):
    inputs, outputs = {"signal": 1}, {"out": 1}

    @staticmethod
    def output(signal, k, out):
        out[:] = k * signal


def factor(block):
    return chain(lw.Constant(1.0), block).simulate(1, engine="python")["y"].item()


def test_a_method_may_call_its_block_anything():
    class Short(Times):
        def __init__(s, k):
            s.k = k

    def build(this, k):
        this.k = k

    class Borrowed(Times):
        __init__ = build

    class Inner(lw.Subsystem):
        def __init__(s, k):
            super().__init__()
            s.k = k

    assert (factor(Short(2)), factor(Borrowed(3)), Inner(4).k) == (2, 3, 4)


def test_a_function_that_takes_a_block_first_is_no_method():
    def tune(block):
        block.lead = 4

    tune(block := lw.LeadLag(1, 2))
    assert factor(block) == pytest.approx(2)


def test_an_attribute_that_only_shares_an_arguments_name_is_set_as_given():
    class Percent(Times):
        def __init__(self, k):
            self.k = k / 100

    block = Percent(50)
    block.k *= 3
    assert factor(block) == 1.5

    class Both(Times):
        def __init__(self, share):
            self.share, self.k = share / 100, share / 50

    with pytest.warns(lw.LoopwrightWarning, match="and not k"):
        Both(50).share = 0.2


def test_an_assignment_leaves_what_does_not_depend_on_it():
    serial = itertools.count()

    class Busy(Times):
        def __init__(self, half):
            self.half, self.whole, self.seen, self.note, self.number = half, 2 * half, [], "", next(serial)

        @cached_property
        def k(self):
            return self.whole

    block = Busy(1)
    assert factor(block) == 2
    block.seen.append(1)
    block.note, block.half = "mine", np.float64(4)
    assert (factor(block), block.seen, block.note, block.number) == (8, [1], "mine", 0)


def test_an_attribute_that_no_run_reads_is_kept_with_a_warning():
    class Tank(lw.Lag):
        def __init__(self):
            super().__init__(2.0)

    lag, tank = lw.Lag(1), Tank()
    with pytest.warns(lw.LoopwrightWarning, match="changes no run"):
        lag.note = "feed"
    with pytest.warns(lw.LoopwrightWarning, match="does not take 'gain'"):
        tank.gain = 5
    tank.note = lag.note


def test_a_helper_called_guard_is_no_kernel():
    class Careful(Times):
        k = 2

        def guard(self, value):
            return max(value, 0)

    assert factor(Careful()) == 2
