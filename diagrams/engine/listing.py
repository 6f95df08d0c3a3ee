"""Lists of calls, and calls that make such lists, in whichever form an engine needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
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
        self._stale: set[bool] = set()

    def table(self, compiled: bool) -> Any:
        """What `run_calls` takes."""
        if compiled not in self._tables:
            self._tables[compiled] = self._listed(compiled)
        return self._tables[compiled]

    def swap(self, calls: Mapping[Any, Call]) -> None:
        """Put these calls in place of their keys. The tables follow at the next `refresh`."""
        if any(step in calls for _, step in self.steps):
            self.steps = [(path, calls.get(step, step)) for path, step in self.steps]
            self._stale = set(self._tables)

    def refresh(self, compiled: bool) -> None:
        # In place, since other calls hold the table.
        if compiled in self._stale:
            self._tables[compiled][:] = self._listed(compiled)
            self._stale.remove(compiled)

    def _listed(self, compiled: bool) -> Any:
        calls = [step.call(compiled) if isinstance(step, Nest) else step for _, step in self.steps]
        return call_list(calls, compiled=compiled)


def all_listings(listings: Iterable[Listing]) -> list[Listing]:
    """These listings and all within them, each once."""
    found = dict.fromkeys(listings)
    for listing in list(found):
        for _, step in listing.steps:
            found |= dict.fromkeys(all_listings(step.listings) if isinstance(step, Nest) else ())
    return list(found)
