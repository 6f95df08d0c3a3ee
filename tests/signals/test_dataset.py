from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from loopwright.signals import Cut, Dataset


def test_a_slice_keeps_its_cuts_and_its_clock():
    y = np.arange(10.0)
    y[3:6] = y[9] = np.nan
    cuts = [Cut("y1", 3, 6, "frozen"), Cut(None, 9, 10, "late")]
    data = Dataset(y, y, 2, time_unit="min", start_time=datetime(2024, 1, 31, 8), cuts=cuts)
    assert data[4:8].cuts == (Cut("y1", 0, 2, "frozen"),)
    assert data[4:8].start_time == datetime(2024, 1, 31, 8, 8)
    assert data[1::2].cuts == (Cut("y1", 1, 3, "frozen"), Cut(None, 4, 5, "late"))


def test_timestamps_count_real_time_across_a_clock_change():
    start = datetime(2024, 3, 31, 1, tzinfo=ZoneInfo("Europe/Berlin"))
    data = Dataset([1, 2], [3, 4], 1, time_unit="h", start_time=start)
    frame = data.to_frame()
    assert data.timestamp(1).hour == frame.index[1].hour == 3
    assert frame.to_dict("list") == {"u1": [1, 2], "y1": [3, 4]}
