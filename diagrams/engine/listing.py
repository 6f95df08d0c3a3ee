"""Lists of calls, and calls that make such lists, in whichever form an engine needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

from loopwright.solvers.native.calls import Call, call_list


class Nest:
    """A call that has listings among its arguments, or among the fields of those."""

    def __init__(self, function: Callable[..., None], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments
        self._calls: dict[bool, Call] = {}

    def call(self, compiled: bool) -> Call:
        if compiled not in self._calls:
            self._calls[compiled] = self._bound(lambda listing: listing.table(compiled))
        return self._calls[compiled]

    @cached_property
    def outline(self) -> Call:
        """A call with the machine code of the compiled one, to get which nothing is compiled."""
        return self._bound(lambda _: call_list([], compiled=True))

    @cached_property
    def listings(self) -> list[Listing]:
        found: list[Listing] = []
        self._bound(found.append)
        return found

    def _bound(self, form: Callable[[Listing], Any]) -> Call:
        def resolved(value: Any) -> Any:
            if isinstance(value, tuple) and any(isinstance(field, Listing) for field in value):
                return type(value)(*map(resolved, value))
            return form(value) if isinstance(value, Listing) else value

        return Call(self.function, [resolved(argument) for argument in self.arguments])


# A call, and the block to blame if it fails.
Step = tuple[str, Call | Nest]


class Listing:
    def __init__(self, steps: Iterable[Step] = ()) -> None:
        self.steps = list(steps)
        self._tables: dict[bool, Any] = {}

    def table(self, compiled: bool) -> Any:
        """What `run_calls` takes."""
        if compiled not in self._tables:
            calls = [as_call(step, compiled) for _, step in self.steps]
            self._tables[compiled] = call_list(calls, compiled=compiled)
        return self._tables[compiled]


def as_call(step: Call | Nest, compiled: bool) -> Call:
    return step.call(compiled) if isinstance(step, Nest) else step


def all_steps(steps: Iterable[Step]) -> Iterator[Step]:
    """These steps and all within them. Some may come more than once."""
    for path, step in steps:
        yield path, step
        for listing in step.listings if isinstance(step, Nest) else ():
            yield from all_steps(listing.steps)
