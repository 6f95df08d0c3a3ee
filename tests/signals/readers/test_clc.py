from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from loopwright.signals import Cut, LoopwrightError

CLC = """COLUMN
Made-up test
3
2
02-03-2024 08:00:00
30
4
=====
A~~~12FC1.SP~~~Reflux, total~~~t/h
"C~~~""X"":""Y""~~~Feed~~~m3/h"
B~~~12TI2.PV~~~Top temperature~~~deg C
==========
02-03-2024 08:00:00,1.,G,7,G
02-03-2024 08:00:30,2.,G,7,G
02-03-2024 08:01:00,-9999,B,7,G
02-03-2024 08:01:30,4.,G,8,G
===
02-03-2024 08:00:00,10.5,G
02-03-2024 08:00:30,-10000,M
02-03-2024 08:01:00,30.5,S
02-03-2024 08:01:30,40.5,G
"""


@pytest.mark.parametrize(
    ("name", "inputs", "outputs"), [("a.CLC", ["a"], ["B"]), ("a.txt", ["12FC1.SP"], [3])]
)
def test_tags_across_sections(read, name, inputs, outputs):
    data = read(CLC, inputs, outputs, name=name)
    assert_array_equal(np.hstack([data.u, data.y]).T, [[1, 2, np.nan, 4], [10.5, np.nan, np.nan, 40.5]])
    assert (data.dt, data.start_time) == (30, datetime(2024, 2, 3, 8))
    assert (data.input_units, data.output_units) == (("t/h",), ("deg C",))
    assert data.cuts[1:] == (Cut("B", 1, 2, "quality 'M'"), Cut("B", 2, 3, "quality 'S'"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\n3\n2\n", "\n4\n2\n", "says 4 tags"),
        ("\n30\n", "\nsoon\n", "Line 6 should give the period"),
        ("02-03-2024 08:01:30,40.5,G\n", "", "has 3 rows"),
        ("2.,G,7,G", "2.,G,7", "Line 14 should hold"),
        ("08:00:30,-10000", "08:00:31,-10000", "Line 19 should be for"),
        ("\n===\n", "\n", "1 sections"),
    ],
)
def test_damage_is_named(read, old, new, words):
    with pytest.raises(LoopwrightError, match=words):
        read(CLC.replace(old, new), name="a.clc")


def test_a_file_cut_short_anywhere_is_refused(read):
    for length in range(len(CLC) - 1):
        with pytest.raises(LoopwrightError):
            read(CLC[:length], name="a.clc")


def test_one_changed_character_gives_data_or_a_refusal(read):
    rng, refused = np.random.default_rng(0), 0
    for position in range(len(CLC)):
        try:
            data = read(
                CLC[:position] + rng.choice(list(',"\n=~9-e \0é')) + CLC[position + 1 :], name="a.clc"
            )
            assert len(data) >= 4
        except LoopwrightError:
            refused += 1
    assert refused > len(CLC) / 3
