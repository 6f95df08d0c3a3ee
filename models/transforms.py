"""Static transforms of a model's channels: what makes a purity or a valve near to linear."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.arrays import Array, numbers
from loopwright.errors import LoopwrightError, suggestion

# Each kind in words, and the values that it takes.
KINDS = {
    "log": ("the natural logarithm", "above 0"),
    "sqrt": ("the square root", "from 0 up"),
    "logit": ("the logit, log(x / (1 - x)),", "between 0 and 1"),
    "logit-percent": ("the logit, log(x / (100 - x)),", "between 0 and 100"),
    "curve": ("a given curve", "from {:g} to {:g}"),
}
PURE = {"logit": 1.0, "logit-percent": 100.0}


@dataclass(frozen=True)
class Transform:
    """A monotone function of one channel. A model that carries it is linear in the function's value.

    Wherever one is asked for, its kind or its points alone will do.

    Args:
        kind: "log" (natural), "sqrt", "logit" for a purity from 0 to 1, "logit-percent" for one from
            0 to 100, or "curve".
        points: A curve's (value, transformed value) pairs, such as a valve's openings and flows.
            They are joined by straight lines. Default none.

    Example:
        >>> valve = lw.Transform("curve", [(0, 0), (50, 20), (100, 100)])
        >>> print(valve.forward(75), valve.inverse(10), valve.slope(75))
        60.0 25.0 1.6
    """

    kind: str
    points: Any = ()

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise LoopwrightError(f"There is no transform {self.kind!r}. {suggestion(str(self.kind), KINDS)}")
        points = numbers(self.points, "A curve's points")
        if self.kind != "curve" and points.size:
            raise LoopwrightError(f"The transform {self.kind} takes no points. Use the kind 'curve'.")
        object.__setattr__(self, "points", _curve(points) if self.kind == "curve" else ())

    def covers(self, values: ArrayLike) -> NDArray[np.bool_]:
        """Which values lie in the transform's domain.

        Args:
            values: Engineering values.
        """
        x = numbers(values, "values")
        if self.kind == "curve":
            low, high = self.points[0][0], self.points[-1][0]
            return (x >= low - 1e-9 * (high - low)) & (x <= high + 1e-9 * (high - low))
        return x >= 0 if self.kind == "sqrt" else (x > 0) & (x < PURE.get(self.kind, np.inf))

    def forward(self, values: ArrayLike) -> Array:
        """The transformed values. Outside the domain, a curve runs on straight and a root is mirrored.

        The other kinds give NaN there.

        Args:
            values: Engineering values.
        """
        x = numbers(values, "values")
        if self.kind == "curve":
            return _along(np.array(self.points), x)[0]
        if self.kind == "sqrt":
            return np.sign(x) * np.sqrt(np.abs(x))
        x = np.where(self.covers(x), x, np.nan)
        return np.log(x if self.kind == "log" else x / (PURE[self.kind] - x))

    def inverse(self, values: ArrayLike) -> Array:
        """The engineering values.

        Args:
            values: Transformed values.
        """
        z = numbers(values, "values")
        if self.kind == "curve":
            return _along(np.array(sorted(point[::-1] for point in self.points)), z)[0]
        with np.errstate(over="ignore"):
            if self.kind == "sqrt":
                return z * np.abs(z)
            return np.exp(z) if self.kind == "log" else PURE[self.kind] / (1 + np.exp(-z))

    def slope(self, values: ArrayLike) -> Array:
        """The derivative of `forward`. At a curve's corner it is that of the piece to the right.

        Args:
            values: Engineering values.
        """
        x = numbers(values, "values")
        if self.kind == "curve":
            return _along(np.array(self.points), x)[1]
        with np.errstate(divide="ignore"):
            if self.kind == "sqrt":
                return 0.5 / np.sqrt(np.abs(x))
        x = np.where(self.covers(x), x, np.nan)
        return 1 / x + 1 / (PURE.get(self.kind, np.inf) - x)

    @property
    def _domain(self) -> str:
        ends = [point[0] for point in self.points[:1] + self.points[-1:]]
        return f"{self.kind} takes values {KINDS[self.kind][1].format(*ends)}"


def _curve(points: Array) -> tuple[tuple[float, float], ...]:
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise LoopwrightError(
            "A curve needs two or more points, each a pair of numbers. "
            "Write it like this: [[0, 0], [50, 20], [100, 100]]."
        )
    points = points[np.argsort(points[:, 0])]
    across, up = np.diff(points, axis=0).T
    if not (across > 0).all() or not ((up > 0).all() or (up < 0).all()):
        raise LoopwrightError(
            "A curve must rise all the way or fall all the way, or it has no inverse. "
            "Leave out points that repeat a value or turn back."
        )
    return tuple((x, z) for x, z in points.tolist())


def _along(points: Array, x: Array) -> tuple[Array, Array]:
    """The values and slopes at `x` of the broken line through `points`."""
    piece = np.clip(np.searchsorted(points[:, 0], x, "right") - 1, 0, len(points) - 2)
    slope = (np.diff(points[:, 1]) / np.diff(points[:, 0]))[piece] + 0 * x
    return points[piece, 1] + slope * (x - points[piece, 0]), slope


class Transforms(Mapping[str, Transform]):
    """The transforms of these `inputs` and `outputs`, by name. A channel given None has none."""

    def __init__(self, given: Any, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        given, names = {} if given is None else given, (*inputs, *outputs)
        if not isinstance(given, Mapping):
            raise LoopwrightError(f"transforms must be a dict by channel, such as {{{names[-1]!r}: 'log'}}.")
        for name in given:
            if name not in names:
                raise LoopwrightError(
                    f"There is a transform for {name!r}, but no such input or output. "
                    f"{suggestion(str(name), names)}"
                )
        self._own = {name: _transform(given[name], name) for name in names if given.get(name) is not None}

    def __getitem__(self, name: str) -> Transform:
        return self._own[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._own)

    def __len__(self) -> int:
        return len(self._own)

    def __repr__(self) -> str:
        return repr(self._own)

    def __str__(self) -> str:
        names = {kind: [name for name, each in self.items() if each.kind == kind] for kind in KINDS}
        return " and ".join(f"{KINDS[kind][0]} of {', '.join(own)}" for kind, own in names.items() if own)

    @property
    def statement(self) -> str:
        """What a reader of the gains must be told."""
        return f"The model takes {self}. Its gains, step responses and bands are in those transformed units."

    def by_place(self) -> list[Transform | None]:
        """One for each input, then one for each output."""
        return [self.get(name) for name in (*self.inputs, *self.outputs)]

    def renamed(self, inputs: Sequence[str], outputs: Sequence[str]) -> dict[str, Transform]:
        """The same transforms, for the same channels under other names."""
        return {name: each for name, each in zip((*inputs, *outputs), self.by_place(), strict=True) if each}

    def carried_to(self, inputs: Sequence[str], outputs: Sequence[str]) -> Mapping[str, Transform]:
        """For an edited copy of a model: a transform follows its channel to a new name."""
        if (len(inputs), len(outputs)) != (len(self.inputs), len(self.outputs)):
            return self
        moved = self.renamed(inputs, outputs)
        if any(name in (*inputs, *outputs) and moved.get(name) != each for name, each in self.items()):
            raise LoopwrightError(
                "The name of a transformed channel has passed to another channel, so it is unclear which "
                "has the transform. Give transforms again, as a dict under the new names."
            )
        return moved

    def forward(self, values: Array, names: Sequence[str]) -> Array:
        """`values`, whose last axis has these `names`, in transformed units."""
        return self._mapped(Transform.forward, values, names, values)

    def inverse(self, values: Array, names: Sequence[str]) -> Array:
        return self._mapped(Transform.inverse, values, names, values)

    def slope(self, values: Array, names: Sequence[str]) -> Array:
        return self._mapped(Transform.slope, values, names, np.ones(values.shape))

    def outside(self, values: Array, names: Sequence[str]) -> NDArray[np.bool_]:
        """Which good values lie outside their transform's domain."""
        covered = self._mapped(Transform.covers, values, names, np.ones(values.shape, dtype=bool))
        return ~covered & ~np.isnan(values)

    def breach(self, values: Array, names: Sequence[str]) -> str | None:
        """The first value outside its domain, in words."""
        for place in np.argwhere(self.outside(values, names))[:1]:
            name = names[place[-1]]
            return f"{name} is {values[tuple(place)]:.6g}, and its transform {self[name]._domain}"
        return None

    def label(self, name: str) -> str:
        return f"{self[name].kind}({name})" if name in self else name

    def units(self, names: Sequence[str], units: Sequence[str]) -> list[str]:
        """The units of the transformed channels."""

        def changed(kind: str, unit: str) -> str:
            return "curve unit" if kind == "curve" else "logit" if kind in PURE else f"{kind} {unit}".strip()

        return [changed(self[n].kind, u) if n in self else u for n, u in zip(names, units, strict=True)]

    def plain(self) -> dict[str, Any]:
        """As files hold them: a kind, or a curve's points."""
        return {name: [list(p) for p in each.points] or each.kind for name, each in self.items()}

    def _mapped(self, function: Any, values: Array, names: Sequence[str], others: Any) -> Any:
        result = np.array(others) if self else others
        for k, name in enumerate(names):
            if name in self:
                result[..., k] = function(self[name], values[..., k])
        return result


def _transform(given: Any, name: str) -> Transform:
    try:
        if isinstance(given, Transform):
            return given
        if isinstance(given, str):
            return Transform(given)
        if not isinstance(given, Sequence | np.ndarray):
            raise LoopwrightError(f"Give one of {', '.join(list(KINDS)[:-1])}, or the points of a curve.")
        return Transform("curve", given)
    except LoopwrightError as error:
        raise LoopwrightError(f"The transform of {name} cannot be used. {error}") from None
