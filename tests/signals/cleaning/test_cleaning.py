from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loopwright.models import TransferMatrix
from loopwright.signals import (
    Cut,
    Dataset,
    LoopwrightError,
    LoopwrightWarning,
    clean,
    read_dataset,
    write_historian_csv,
)

PLANT = TransferMatrix.first_order(
    [[2.0, -1.2], [0.8, 1.5]],
    [[12, 20], [8, 15]],
    [[2, 4], [1, 3]],
    u0=[50, 30],
    y0=[80, 120],
    time_unit="min",
)
FAST = TransferMatrix.first_order([[2.0, 0.0], [0.0, 1.5]], 0.3, 2, u0=[50, 30], y0=[80, 120])


def binary(rng, count, hold):
    return (-1.0) ** np.cumsum(rng.random((count, 2)) < 1 / hold, axis=0)


def plant_test(seed, count=3000):
    rng = np.random.default_rng(seed)
    u = PLANT.u0 + binary(rng, count, 25)
    y = PLANT.simulate(u, 1) + 0.1 * rng.normal(size=(count, 2))
    return Dataset(u, y, time_unit="min", start_time=datetime(2025, 1, 6))


def damaged(seed):
    """5 % bad samples, 30 spikes, a frozen sensor, and a shutdown with a slow recovery."""
    data, rng = plant_test(seed), np.random.default_rng(seed + 1000)
    values = np.hstack([data.u, data.y])
    values[600:750, 2] = values[599, 2]
    values[1400:1550, :2] = 0
    values[1400:1550, 2:] *= np.exp(-np.arange(1, 151) / 8)[:, None]
    values[1550:, 2:] *= 1 - np.exp(-np.arange(1, 1451) / 15)[:, None]
    spikes = rng.choice(np.r_[20:1380:10, 1750:2980:10], 30, replace=False), rng.integers(4, size=30)
    values[spikes] += rng.choice([-1, 1], 30) * rng.uniform(5, 30, 30)
    values[rng.random(values.shape) < 0.05] = np.nan
    return replace(data, u=values[:, :2], y=values[:, 2:]), spikes


def found(data, reason):
    return [cut for cut in data.cuts if cut.reason.startswith(reason)]


@pytest.mark.parametrize("seed", range(10))
def test_each_fault_is_found_and_listed(seed):
    data, spikes = damaged(seed)
    cleaned, names = clean(data), [*data.inputs, *data.outputs]
    values = np.hstack([cleaned.u, cleaned.y])
    assert np.isnan(values[spikes]).all()
    assert {cut.start for cut in found(cleaned, "spike")} <= set(spikes[0])
    (frozen,), (shutdown,) = found(cleaned, "frozen"), found(cleaned, "shutdown")
    assert frozen.channel == "y1"
    assert_allclose([frozen.start, frozen.stop], [600, 750], atol=3)
    assert shutdown.channel is None
    assert 1390 <= shutdown.start <= 1400 and 1600 <= shutdown.stop <= 1750
    listed = np.zeros(values.shape, dtype=bool)
    for cut in cleaned.cuts:
        listed[cut.start : cut.stop, slice(None) if cut.channel is None else names.index(cut.channel)] = True
    assert_array_equal(listed, np.isnan(values))
    assert_array_equal(values[~listed], np.hstack([data.u, data.y])[~listed])


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_file_gives_the_gains_of_the_clean_test(tmp_path, seed):
    from loopwright.solvers import identify

    write_historian_csv(damaged(seed)[0], tmp_path / "test.csv")
    data = clean(read_dataset(tmp_path / "test.csv", ["u1", "u2"], ["y1", "y2"], time_unit="min"))
    assert_allclose(identify(data).model.gain(), identify(plant_test(seed)).model.gain(), rtol=0.05)


def steps(*changes):
    """Moves of the two inputs, as (sample, input, size)."""
    moves = np.zeros((1500, 2))
    for sample, column, size in changes:
        moves[sample, column] = size
    return moves.cumsum(axis=0)


MOVES = {
    "fast binary": lambda rng: binary(rng, 1500, 3),
    "slow binary": lambda rng: binary(rng, 1500, 120),
    "on and off": lambda rng: (binary(rng, 1500, 60) - 1) / 2 * PLANT.u0,
    "white": lambda rng: rng.normal(size=(1500, 2)),
    "random levels": lambda rng: rng.normal(size=(50, 2)).repeat(30, axis=0),
    "one step": lambda rng: steps((100, 0, 5)),
    "step from zero": lambda rng: steps((100, 0, 50), (300, 1, 30)) - PLANT.u0,
    "one bump to zero": lambda rng: steps((500, 0, -50), (700, 0, 50)),
    "pulses": lambda rng: steps((300, 0, 9), (301, 0, -9), (800, 1, 9), (803, 1, -9)),
    "step and pulse": lambda rng: steps((100, 0, 3), (900, 0, 3), (902, 0, -3)),
    "one at a time": lambda rng: steps(*[(100 * k, k // 7, (-1) ** k * (2 + k % 3)) for k in range(1, 14)]),
}
SENSORS = {
    "noise-free": lambda y, noise: y,
    "noisy": lambda y, noise: y + 0.1 * noise,
    "quantised": lambda y, noise: np.round(y / 0.25) * 0.25,
    "quantised flicker": lambda y, noise: np.round((y + 0.07 * noise) / 0.25) * 0.25,
    "six digits": lambda y, noise: np.round(y, 4),
    "analyser": lambda y, noise: (y + 0.1 * noise)[::15].repeat(15, axis=0),
}


@pytest.mark.parametrize("moves", MOVES)
@pytest.mark.parametrize("plant", [PLANT, FAST], ids=["slow", "fast"])
def test_honest_data_are_not_cut(moves, plant):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        u = plant.u0 + MOVES[moves](rng)
        for name, sensor in SENSORS.items():
            y = sensor(plant.simulate(u, 1), rng.normal(size=u.shape))
            assert clean(Dataset(u, y)).cuts == (), name
            assert clean(Dataset(u - u[0], y - y[0])).cuts == (), name


def test_a_noise_free_sensor_that_sticks_and_catches_up():
    u = plant_test(0).u
    y = PLANT.simulate(u, 1)
    y[500:600, 1] = y[499, 1]
    assert [(cut.channel, cut.start, cut.stop) for cut in clean(Dataset(u, y)).cuts] == [("y2", 500, 600)]


def test_inputs_are_searched_for_freezing_only_if_named():
    data = plant_test(0)
    u = data.y.copy()
    u[100:200, 0] = u[99, 0]
    assert clean(replace(data, u=u)).cuts == ()
    assert len(found(clean(replace(data, u=u), frozen=["U1"]), "frozen")) == 1


def test_every_search_can_be_overruled():
    data = damaged(0)[0]
    assert {cut.reason for cut in clean(data, spikes=False, frozen=False, shutdowns=False).cuts} == {
        "missing"
    }
    assert {cut.channel for cut in found(clean(data, spikes=["y2"]), "spike")} == {"y2"}
    spared = clean(data, keep=["y1=550..800", (1300, 1800)])
    assert not found(spared, "frozen") and not found(spared, "shutdown")
    assert_array_equal(spared.y[1300:1801], data.y[1300:1801])


def test_cleaning_twice_adds_nothing():
    once = clean(damaged(0)[0])
    assert clean(once).cuts == once.cuts


@pytest.mark.parametrize(
    ("given", "cut"),
    [
        ([(60, 120)], (None, 60, 121)),
        ((60, 120), (None, 60, 121)),
        ("1h..2 h", (None, 60, 121)),
        (["Y2=2025-01-06 01:00..2025-01-06T02:00:30"], ("y2", 60, 121)),
        ([("u1", datetime(2025, 1, 8), None)], ("u1", 2880, 3000)),
        (["..9.5"], (None, 0, 10)),
    ],
)
def test_slices_by_time(given, cut):
    assert clean(plant_test(0), exclude=given).cuts == (Cut(*cut, "excluded by the user"),)


def test_between_trims_and_other_slices_count_from_the_original_start():
    data = clean(plant_test(0), between="2025-01-06 10:00..20h", exclude=["700..709"])
    assert (len(data), data.start_time) == (601, datetime(2025, 1, 6, 10))
    assert data.cuts == (Cut(None, 100, 110, "excluded by the user"),)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exclude": ["60-120"]}, "FROM..TO"),
        ({"exclude": ["120..60"]}, "ends before"),
        ({"exclude": ["y11=1..2"]}, "Did you mean 'y1'"),
        ({"keep": ["03/02/2025..04/02/2025"]}, "not a time"),
        ({"between": "9000.."}, "2025-01-06 00:00:00 to 2025-01-08 01:59:00"),
    ],
)
def test_bad_slices(options, words):
    with pytest.raises(LoopwrightError, match=words):
        clean(plant_test(0), **options)


def test_a_slice_that_misses_the_data_is_reported():
    with pytest.warns(LoopwrightWarning, match="holds no sample"):
        clean(plant_test(0), exclude=["2024-01-06..2024-01-07"])


@pytest.mark.parametrize("count", [0, 1, 2, 25])
def test_short_constant_and_empty_channels(count):
    data = clean(Dataset(np.ones(count), np.full(count, np.nan)))
    assert data.cuts == ((Cut("y1", 0, count, "missing"),) if count else ())
