"""A job's prior knowledge, matched to the channels and the time unit of the data."""

import re
from collections.abc import Sequence
from typing import Any

from loopwright.cli.job import Job
from loopwright.errors import LoopwrightError, suggestion
from loopwright.signals import Dataset
from loopwright.signals.slices import duration

SIGNS = {"+": 1, "+1": 1, "1": 1, "positive": 1, "-": -1, "-1": -1, "negative": -1}


def prior_arguments(job: Job, data: Dataset) -> dict[str, Any]:
    """The arguments of a `Prior`; none if the job knows nothing."""
    known: dict[str, Any] = {
        "zero": [_pair(text, data) for text in job.zero or []],
        "signs": {_pair(text, data): _sign(sign, text) for text, sign in (job.signs or {}).items()},
        "delays": {_pair(text, data): _time(delay, data) for text, delay in (job.delays or {}).items()},
        "ramps": [_channel(name, data.outputs, "output") for name in job.ramps or []],
    }
    known = {key: value for key, value in known.items() if value}
    return known if job.settling_time is None else known | {"settling_time": _time(job.settling_time, data)}


def transform_arguments(job: Job, data: Dataset) -> dict[str, Any]:
    """The job's transforms, as `identify` takes them."""
    names = (*data.inputs, *data.outputs)
    return {
        _channel(tag, names, "input or output"): _transform(given, tag)
        for tag, given in job.transforms.items()
    }


def _transform(given: Any, tag: str) -> Any:
    if not isinstance(given, str):
        return given
    kind = given.strip().casefold()
    if not re.search(r"[\d:]", kind):
        return None if kind == "none" else kind
    try:
        points = (point.split(":") for point in kind.split(","))
        return [[float(value), float(result)] for value, result in points]
    except ValueError:
        raise LoopwrightError(
            f"The transform of {tag} cannot be {given!r}. Give log, sqrt, logit or logit-percent, "
            "or a curve's points with decimal points, such as 0:0,50:20.5,100:100."
        ) from None


def _find(name: str, names: Sequence[str]) -> str | None:
    return (
        name if name in names else next((n for n in names if n.casefold() == name.strip().casefold()), None)
    )


def _channel(name: str, names: Sequence[str], kind: str) -> str:
    found = _find(name, names)
    if found is None:
        raise LoopwrightError(f"There is no {kind} {name!r}. {suggestion(name, names)}")
    return found


def _pair(text: str, data: Dataset) -> tuple[str, str]:
    """OUTPUT:INPUT, or the reverse. Tags may hold colons themselves, so every split is tried."""
    splits = [(text[:index], text[index + 1 :]) for index, sign in enumerate(text) if sign == ":"]
    if not splits:
        raise LoopwrightError(
            f"Write a pair as OUTPUT:INPUT, such as {data.outputs[0]}:{data.inputs[0]}, not {text!r}."
        )
    splits += [(second, first) for first, second in splits]
    output, name = max(
        splits, key=lambda pair: bool(_find(pair[0], data.outputs)) + bool(_find(pair[1], data.inputs))
    )
    return _channel(output, data.outputs, "output"), _channel(name, data.inputs, "input")


def _sign(sign: str | int, pair: str) -> int:
    if str(sign).casefold() not in SIGNS:
        raise LoopwrightError(f"The sign of {pair} must be + or -, not {sign!r}.")
    return SIGNS[str(sign).casefold()]


def _time(given: str | float, data: Dataset) -> float:
    time = duration(str(given), data.time_unit)
    if time is None:
        raise LoopwrightError(
            f"{given!r} is not a length of time. Give a number, or one with a unit, as in 90min."
        )
    return time
