"""Seeded searches for a file that is misread, or that ends in anything but a refusal."""

import gzip
from datetime import datetime, timedelta

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from loopwright.signals import Dataset, LoopwrightError, read_dataset, write_historian_csv

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
values = st.floats(-9000, 1e9)
starts = st.datetimes(datetime(2001, 5, 1), datetime(2030, 1, 1)).map(
    lambda t: t.replace(day=1, month=6, microsecond=0)
)


@seeded
@given(
    rows=st.lists(st.tuples(values, st.none() | values), min_size=2, max_size=30),
    start=starts,
    dt=st.sampled_from([1, 15, 60, 3600]),
    signs=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    spelling=st.sampled_from(
        ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d-%b-%y %I:%M:%S %p", "%Y/%m/%d{}%H:%M:%S"]
    ),
    above=st.sampled_from(["", "Plant data\n", "Exported{}2024-01-01\n\n"]),
    below=st.sampled_from(["", "{0}Flow rate{0}Top temperature\n", "{0}t/h{0}°C\n"]),
    status=st.sampled_from(["", "NULL", "Bad Input", "-9999"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    newest_first=st.booleans(),
    packed=st.booleans(),
)
def test_any_mix_of_habits_reads_the_same(
    read, rows, start, dt, signs, spelling, above, below, status, encoding, line_end, newest_first, packed
):
    separator, decimal = signs
    rows = [(0.5, 0.25), *rows]
    lines = [
        separator.join(
            [(start + timedelta(seconds=k * dt)).strftime(spelling.format(separator))]
            + [status if value is None else repr(value).replace(".", decimal) for value in row]
        )
        for k, row in enumerate(rows)
    ]
    date = f"Date{separator}" * ("{}" in spelling)
    heading = above.format(separator) + date + separator.join(["Time", "A", "B\n"])
    heading += separator * bool(date and below) + below.format(separator)
    content = (
        (heading + "\n".join(lines[::-1] if newest_first else lines)).replace("\n", line_end).encode(encoding)
    )
    data = read(gzip.compress(content) if packed else content)
    assert_allclose(np.hstack([data.u, data.y]), np.array(rows, dtype=float), rtol=1e-14, atol=1e-300)
    assert (data.dt, data.start_time) == (dt, start)


tags = st.text("AZaz019=+-@'\"<>,;:./ _é温", min_size=1, max_size=12).map(lambda text: f"{text}x".strip())


@seeded
@given(
    names=st.lists(tags, min_size=2, max_size=2, unique_by=str.casefold),
    seed=st.integers(0, 99),
    dt=st.sampled_from([0.25, 1, 5]),
)
def test_what_is_written_is_read_back(tmp_path, names, seed, dt):
    u, y = np.random.default_rng(seed).normal(size=(2, 12))
    y[seed % 12] = np.nan
    data = Dataset(u, y, dt, inputs=names[:1], outputs=names[1:], output_units=["°C"], time_unit="min")
    write_historian_csv(data, tmp_path / "test.csv")
    back = read_dataset(tmp_path / "test.csv", [2], [3], time_unit="min")
    # pandas' fast parser reads 17 digits, leading zeros among them.
    assert_allclose(np.hstack([back.u, back.y]), np.column_stack([u, y]), rtol=1e-14, atol=1e-16)
    assert (back.inputs, back.outputs, back.output_units, back.dt) == (data.inputs, data.outputs, ("°C",), dt)


@seeded
@given(kept=st.lists(st.booleans(), min_size=5, max_size=40), seed=st.integers(0, 99))
def test_rows_land_on_their_own_sample_in_any_order(read, kept, seed):
    kept = np.array([True] * 45 + kept + [True])
    rng = np.random.default_rng(seed)
    rows = rng.permutation(np.flatnonzero(kept))
    data = read("Time,A,B\n" + "".join(f"{10 * k + rng.uniform(-1, 1):.2f},{k},{k}\n" for k in rows))
    assert_array_equal(data.y[:, 0], np.where(kept, np.arange(len(kept)), np.nan))
    assert data.dt == 10


SAMPLES = [
    "Time,A,Quality,B\n,t/h,,K\n" + "".join(f"2024-01-31 14:0{k}:00+01:00,{k}.5,G,{k}\n" for k in range(6)),
    "Date;Time;Tag;Value\n" + "".join(f"31/01/2024;14:0{k};{tag};{k},5\n" for k in range(4) for tag in "AB"),
    "t A B\n" + "".join(f"{k} {k}.5 1e-{k}\n" for k in range(6)),
]
pieces = st.sampled_from([*'\n\r",; \t:.-/#\0', "", "1e999", "9" * 25, "Bad", "é", "²", "A", "nan", "\n\n"])


@settings(seeded, max_examples=500)
@given(
    text=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.integers(0, 999), st.integers(0, 9), pieces), min_size=1, max_size=5),
)
def test_damage_gives_data_or_a_refusal(read, text, edits):
    for position, length, piece in edits:
        position %= len(text)
        text = text[:position] + piece + text[position + length :]
    try:
        data = read(text)
    except LoopwrightError as error:
        assert "plant.csv" in str(error)
    else:
        assert (
            sum(cut.stop - cut.start for cut in data.cuts) == np.isnan(data.u).sum() + np.isnan(data.y).sum()
        )
