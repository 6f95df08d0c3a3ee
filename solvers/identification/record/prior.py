"""What is known about a plant before the test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from loopwright.arrays import Array, per_channel, positive
from loopwright.errors import LoopwrightError, suggestion
from loopwright.signals.dataset import Dataset

Pair = tuple[str, str]


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What is known of a plant, which an identified model must respect.

    A pair is (output, input), by name. Times are in the data's unit.

    Args:
        zero: The pairs with no response. Default none.
        signs: The signs of gains, +1 or -1, by pair. Default none.
        delays: Dead times, by pair. Default none.
        ramps: The names of the integrating outputs. Default none.
        settling_time: The time to settle. Time constants are held to a third of it. Default None.

    Example:
        >>> plant = lw.TransferMatrix.first_order(gain=[[2.0, 0.0]], time_constant=8.0)
        >>> u = lw.gbn(300, 2)
        >>> data = lw.Dataset(u, plant.simulate(u, dt=1.0), dt=1.0)
        >>> prior = lw.Prior(zero=[("y1", "u2")], signs={("y1", "u1"): +1})
        >>> print(lw.identify(data, "continuous-oe", prior=prior).model.gain().round(1))
        [[2. 0.]]
    """

    zero: Sequence[Pair] = ()
    signs: Mapping[Pair, int] = field(default_factory=dict)
    delays: Mapping[Pair, float] = field(default_factory=dict)
    ramps: Sequence[str] = ()
    settling_time: float | None = None

    def __post_init__(self) -> None:
        for name in ("signs", "delays"):
            if not isinstance(getattr(self, name), Mapping):
                raise LoopwrightError(f"{name} must be a dict, such as {{('y1', 'u1'): 1}}.")
        checked = {
            "zero": tuple(map(_pair, self.zero)),
            "signs": {_pair(pair): sign for pair, sign in self.signs.items()},
            "delays": {
                _pair(pair): float(per_channel(delay, 1, f"The delay of {pair}", minimum=0)[0])
                for pair, delay in self.delays.items()
            },
            "ramps": (self.ramps,) if isinstance(self.ramps, str) else tuple(self.ramps),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.settling_time is not None:
            positive(self.settling_time, "settling_time")
        for pair, sign in self.signs.items():
            if sign not in (1, -1):
                raise LoopwrightError(f"The sign of {pair} must be +1 or -1, not {sign!r}.")
            if pair in self.zero:
                raise LoopwrightError(f"{pair} is given as zero and with a sign. Keep one of the two.")


@dataclass(frozen=True, eq=False)
class Known:
    """A prior as outputs × inputs tables, with times in samples. Unknown signs are 0, unknown delays NaN."""

    zero: NDArray[np.bool_]
    signs: Array
    delays: Array
    ramps: NDArray[np.bool_]
    settling: float | None

    @property
    def kinds(self) -> set[str]:
        """The fields of the prior that say something."""
        given = {
            "zero": self.zero.any(),
            "signs": self.signs.any(),
            "delays": np.isfinite(self.delays).any(),
            "ramps": self.ramps.any(),
            "settling_time": self.settling is not None,
        }
        return {kind for kind, is_given in given.items() if is_given}


def tabulated(prior: Prior | None, data: Dataset) -> Known:
    if not isinstance(prior, Prior | None):
        raise LoopwrightError(f"prior must be a Prior, not a {type(prior).__name__}.")
    prior = prior or Prior()

    def table(values: Mapping[Pair, float], unknown: float) -> Array:
        entries = np.full((len(data.outputs), len(data.inputs)), unknown)
        for (output, name), value in values.items():
            entries[_position(output, data.outputs, "output"), _position(name, data.inputs, "input")] = value
        return entries

    ramps = [_position(name, data.outputs, "output") for name in prior.ramps]
    return Known(
        table(dict.fromkeys(prior.zero, 1), 0.0) > 0,
        table(prior.signs, 0.0),
        table(prior.delays, np.nan) / data.dt,
        np.isin(np.arange(len(data.outputs)), ramps),
        None if prior.settling_time is None else prior.settling_time / data.dt,
    )


def _pair(pair: Sequence[str]) -> Pair:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise LoopwrightError(f"A pair is (output, input), such as ('y1', 'u2'), not {pair!r}.")
    return pair[0], pair[1]


def _position(name: str, names: Sequence[str], kind: str) -> int:
    if name not in names:
        raise LoopwrightError(
            f"The prior names {name!r}, which is not an {kind} of the data. {suggestion(str(name), names)}"
        )
    return names.index(name)
