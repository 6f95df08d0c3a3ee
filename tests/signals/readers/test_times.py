from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loopwright.signals import Cut, LoopwrightError


def table(times, heading="Time"):
    """A and B both count the rows."""
    return f"{heading};A;B\n" + "".join(f"{time};{k};{k}\n" for k, time in enumerate(times))


def assert_counts_rows(data, count, dt=60):
    assert_array_equal(np.hstack([data.u, data.y]).T, [np.arange(count)] * 2)
    assert data.dt == dt


def minutes(start, count, **options):
    return pd.date_range(start, periods=count, freq="min", **options)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m-%d-%Y %H:%M:%S",
        "%d.%m.%Y %H:%M:%S,000",
        "%d.%m.%y %H:%M",
        "%y-%m-%d %H:%M",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d/%m/%Y",
        "%Y-%m-%d %H:%M:%S CET",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
    ],
)
def test_spellings_through_midnight(read, spelling):
    data = read(table(minutes("2024-02-03 23:57", 6).strftime(spelling)))
    assert_counts_rows(data, 6)
    assert data.start_time == datetime(2024, 2, 3, 23, 57)


def test_a_spreadsheet_leaves_out_the_time_at_midnight(read):
    assert_counts_rows(read(table(["1/30/2024 23:59", "1/31/2024", "1/31/2024 0:01"])), 3)


def test_day_or_month_first_is_never_guessed(read):
    text = table(minutes("2024-02-03 08:00", 5).strftime("%d/%m/%Y %H:%M"))
    with pytest.raises(
        LoopwrightError, match=r"'03/02/2024 08:00' \(line 2\).*day or month first.*--date-order"
    ):
        read(text)
    assert read(text, date_order="dmy").start_time == datetime(2024, 2, 3, 8)
    assert read(text, date_order="mdy").start_time == datetime(2024, 3, 2, 8)


def test_one_order_must_fit_every_row(read):
    with pytest.raises(LoopwrightError, match="no one order"):
        read(table(["13/02/2024 08:00", "02/13/2024 08:01"]))
    with pytest.raises(LoopwrightError, match="cannot be month first"):
        read(table(["13/02/2024 08:00", "13/02/2024 08:01"]), date_order="mdy")
    with pytest.raises(LoopwrightError, match=r"line 3\) is not a valid time"):
        read(table(["2024-02-28 08:00", "2024-02-30 08:01", "2024-02-28 08:02"]))


@pytest.mark.parametrize(
    ("heading", "times", "start"),
    [
        ("Time", 1706709600 + 60 * np.arange(5), datetime(2024, 1, 31, 14, tzinfo=UTC)),
        ("timestamp", 1706709600000 + 60000 * np.arange(5), datetime(2024, 1, 31, 14, tzinfo=UTC)),
        ("Date", np.round(45322.5 + np.arange(5) / 1440, 6), datetime(2024, 1, 31, 12)),
        ("Time", ["23:58:00", "23:59:00", "00:00:00", "00:01:00", "00:02:00"], None),
        ("Time (sec)", 60 * np.arange(5), None),
        ("time_s", 40000 + 60 * np.arange(5), None),
    ],
)
def test_counted_times(read, heading, times, start):
    data = read(table(times, heading))
    assert_counts_rows(data, 5)
    assert (data.start_time, data.time_unit) == (start, "s")


def test_time_unit_converts_or_labels(read):
    assert read(table(minutes("2024-01-31", 5)), time_unit="min").dt == 1
    assert read(table([0, 30, 60], "Time [min]"), time_unit="h").dt == 0.5
    labelled = read(table([0, 2, 4]), time_unit="Minutes")
    assert (labelled.dt, labelled.time_unit) == (2, "min")


def test_a_temperature_called_t_is_not_the_time(read):
    assert_counts_rows(read(table([20.1, 20.5, 20.3, 20.2], "T")), 4, dt=1)


def test_time_can_be_named_or_ignored(read):
    assert_counts_rows(read(table([0, 5, 10], "clock"), time="clock"), 3, dt=5)
    assert_counts_rows(read(table([0, 5, 50]), time="none", dt=2), 3, dt=2)


@pytest.mark.parametrize("start", ["2024-03-31 00:30", "2024-10-27 00:30"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_clock_changes(read, start, newest_first):
    times = minutes(start, 300, tz="Europe/Berlin")

    def saved(spelling):
        heading, *rows = table(times.strftime(spelling)).splitlines()
        return "\n".join([heading, *(rows[::-1] if newest_first else rows)])

    with pytest.raises(LoopwrightError, match=r"02:00.*--timezone"):
        read(saved("%Y-%m-%d %H:%M"))
    for data in (read(saved("%Y-%m-%d %H:%M"), timezone="Europe/Berlin"), read(saved("%Y-%m-%dT%H:%M:%S%z"))):
        assert_counts_rows(data, 300)
        assert data.timestamp(299).timestamp() == times[-1].timestamp()


def test_a_repeated_hour_that_was_sorted(read):
    heading, *rows = table(
        minutes("2024-11-03 00:30", 200, tz="America/Chicago").tz_localize(None)
    ).splitlines()
    text = "\n".join([heading, *sorted(rows, key=lambda row: row[:19])])
    assert_counts_rows(read(text, timezone="America/Chicago"), 200)


def test_standard_time_all_year(read):
    text = table(minutes("2024-03-31 00:30", 300))
    assert_counts_rows(read(text), 300)
    with pytest.raises(LoopwrightError, match="does not exist in Europe/Berlin"):
        read(text, timezone="Europe/Berlin")


@pytest.mark.parametrize("jitter", [0.5, 5, 15])
def test_jitter_moves_no_value(read, jitter):
    strays = pd.to_timedelta(np.random.default_rng(0).uniform(-jitter, jitter, 500), "s").round("ms")
    data = read(table(minutes("2024-01-31", 500) + strays))
    assert_counts_rows(data, 500)
    assert data.start_time == datetime(2024, 1, 31)


@pytest.mark.parametrize("dt", [0.1, 1.04, 1 / 3, 7, 1e-4])
def test_an_odd_sampling_time_is_kept(read, dt):
    data = read(table(np.arange(9) * dt))
    assert len(data) == 9
    assert data.dt == pytest.approx(dt, rel=1e-8)


def test_coarsely_rounded_times_and_a_restarted_logger(read):
    assert_counts_rows(read(table(np.round(np.arange(600) / 60, 2))), 600, pytest.approx(1 / 60, rel=1e-3))
    assert read(table([*range(0, 1000, 10), *range(1105, 2000, 10)])).dt == 10


def test_missing_rows_are_bad_samples(read):
    data = read(table(minutes("2024-01-31", 9).delete([3, 4])))
    assert_array_equal(data.y[:, 0], [0, 1, 2, np.nan, np.nan, 3, 4, 5, 6])
    assert data.cuts == (Cut("A", 3, 5, "missing"), Cut("B", 3, 5, "missing"))


def test_of_repeated_times_the_last_counts(read):
    data = read(table([0, 1, 2, 2, 3]))
    assert_array_equal(data.y[:, 0], [0, 1, 3, 4])
    assert "line 5" in " ".join(data.notes)


def test_a_step_logged_twice_at_the_first_time_survives(read):
    data = read("Time,A,B\n0,0,20\n0,50,20\n1,50,21\n2.01,50,22\n3,50,23\n")
    assert_array_equal(np.hstack([data.u, data.y]).T, [[0, 50, 50, 50, 50], [20, 20, 21, 22, 23]])


def test_times_that_lost_their_seconds(read):
    with pytest.raises(LoopwrightError, match="lost their seconds"):
        read(table(minutes("2024-01-31", 5).repeat(6)))


def test_a_mistyped_year_is_named(read):
    with pytest.raises(LoopwrightError, match="from line 6 to line 7"):
        read(table([*minutes("2024-01-31", 5), "2042-01-31 00:05:00"]))


def test_a_longer_dt_averages_inputs_and_samples_outputs(read):
    data = read(table(minutes("2024-01-31 08:01", 12)), dt=180)
    assert_array_equal(np.hstack([data.u, data.y]).T, [[1, 4, 7, 10], [0, 3, 6, 9]])
    with pytest.raises(LoopwrightError, match=r"60 s apart.*time_unit"):
        read(table(minutes("2024-01-31", 12)), dt=1)


def test_long_form_with_each_tag_on_its_own_times(read):
    rows = [(t, "B", 2 * t, "G") for t in range(0, 300, 10)] + [
        (t, "C", 3 * t, "G") for t in range(-15, 330, 30)
    ]
    rows += [(0, "A", 1, "G"), (42, "A", 2, "G"), (68, "A", 7, "B"), (80, "A", 3, "G")]
    text = "Time,Tag,Value,Quality\n" + "".join("{},{},{},{}\n".format(*row) for row in sorted(rows))
    data = read(text, ["A"], ["B", "C"])[1:31]
    assert data.dt == 10
    assert_array_equal(data.u[:, 0], [1] * 4 + [2] * 3 + [np.nan] + [3] * 22)
    assert_allclose(data.y, np.outer(data.time, [2, 3]))
    assert "A: held" in " ".join(data.notes)
    assert "C: interpolated" in " ".join(data.notes)


def test_uneven_rows_are_interpolated_but_not_across_an_outage(read):
    times = np.cumsum(np.random.default_rng(1).uniform(0.2, 1.8, 400))
    times = times[(times < 100) | (times > 150)]
    data = read("Time,A,B\n" + "".join(f"{t},1,{2 * t}\n" for t in times), dt=1)
    assert 48 <= np.isnan(data.y).sum() <= 53
    assert_allclose(np.diff(data.y[1:90, 0]), 2)
