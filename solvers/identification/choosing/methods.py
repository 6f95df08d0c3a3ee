"""The methods that `identify` offers. Their contract is in `record/problem.py`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

from loopwright.errors import LoopwrightError, suggestion
from loopwright.solvers.identification.record.problem import Estimate, Problem


@dataclass(frozen=True)
class Method:
    """A `function` as "module:name", imported on first use, and its leading `arguments`.

    It `honours` these fields of a prior and `uses` these of start and horizon. `identify` refuses other
    priors for it, and notes the risk of bias under feedback unless it is `closed_loop`. One that
    `reads_updates` fits an analyser where it was measured.
    """

    function: str
    honours: tuple[str, ...]
    uses: tuple[str, ...]
    closed_loop: bool = False
    arguments: tuple[str, ...] = ()
    reads_updates: bool = False


EVERY_PRIOR = ("zero", "signs", "delays", "ramps", "settling_time")
SHARED_STATES = ("delays", "ramps", "settling_time")
REGRESSION = ("zero", *SHARED_STATES)


def _subspace(variant: str, *, closed_loop: bool = False) -> Method:
    return Method("state_space.subspace:estimate", SHARED_STATES, ("horizon",), closed_loop, (variant,))


METHODS = {
    "auto": Method(
        "choosing.auto:estimate", EVERY_PRIOR, ("start", "horizon"), closed_loop=True, reads_updates=True
    ),
    "continuous-oe": Method("transfer.continuous:estimate", EVERY_PRIOR, ("start",), reads_updates=True),
    "n4sid": _subspace("n4sid"),
    "moesp": _subspace("moesp"),
    "cva": _subspace("cva"),
    "orthogonal-projection": _subspace("orthogonal-projection"),
    "ssarx": _subspace("ssarx", closed_loop=True),
    "arx": Method("regression.arx:estimate", REGRESSION, (), closed_loop=True),
    "fir": Method("regression.fir:estimate", REGRESSION, ("horizon",)),
    "pem": Method("state_space.pem:estimate", SHARED_STATES, ("start", "horizon"), closed_loop=True),
    "ortfir": Method("ortfir.method:estimate", SHARED_STATES, ("start", "horizon")),
}


def estimator(name: str, options: Mapping[str, Any]) -> Callable[[Problem], Estimate]:
    """The method of this `name`, with its `options` checked and bound."""
    if not isinstance(name, str) or name not in METHODS:
        raise LoopwrightError(f"There is no method {name!r}. {suggestion(str(name), METHODS)}")
    function = resolve_name(f"loopwright.solvers.identification.{METHODS[name].function}")
    known = [p.name for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
    for option in options:
        if option not in known:
            offer = suggestion(option, known) if known else "It has none of its own."
            raise LoopwrightError(f"The method {name!r} has no option {option!r}. {offer}")
    return partial(function, *METHODS[name].arguments, **options)


def require_honoured(name: str, kinds: set[str]) -> None:
    if unmet := kinds - set(METHODS[name].honours):
        able = [repr(other) for other, method in METHODS.items() if kinds <= set(method.honours)]
        raise LoopwrightError(
            f"The method {name!r} cannot honour the prior's {' or '.join(sorted(unmet))}. "
            f"Use one of {', '.join(able)}."
        )
