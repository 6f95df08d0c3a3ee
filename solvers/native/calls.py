"""A function bound to its arguments, and lists of those that run in order, interpreted or compiled."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from loopwright.arrays import Indices
from loopwright.solvers.native.arguments import Kind, Live, NotCompilable, address_of, tabulate
from loopwright.solvers.native.compiler import entry_point, readiness
from loopwright.solvers.native.functions import compiles_as
from loopwright.solvers.native.pointers import c_function, call_address

NO_FAILURE = -1


class Call:
    """`function(*arguments)`, to be made whenever entry `group` of a list's `due` flags is set."""

    def __init__(self, function: Any, arguments: Sequence[Any], group: int = 0) -> None:
        self.function, self.arguments, self.group = function, arguments, group
        self.error: BaseException | None = None
        self.why_interpreted = ""

    @cached_property
    def interpreted(self) -> Callable[[], Any]:
        function, arguments = self.function, list(self.arguments)
        live = [(i, value.cell) for i, value in enumerate(arguments) if isinstance(value, Live)]
        if not live:
            return partial(function, *arguments)

        def call() -> None:
            for i, cell in live:
                arguments[i] = cell.item(0)
            function(*arguments)

        return call

    @cached_property
    def _table(self) -> tuple[Kind, Indices]:
        if hasattr(self.function, "__self__"):
            raise NotCompilable(f"{self.function.__name__} takes self")
        return tabulate(self.arguments)

    def readiness(self) -> str:
        """ "loaded", "cached" or "new". What cannot compile has nothing to wait for."""
        try:
            return readiness(self.function, self._table[0])
        except NotCompilable:
            return "loaded"

    @cached_property
    def compiled(self) -> tuple[int, int, int]:
        """A row of a compiled list. What cannot compile is called back in Python, from the compiled loop."""
        try:
            kinds, table = self._table
            return entry_point(self.function, kinds), address_of(table), self.group
        except NotCompilable as reason:
            self.why_interpreted = str(reason)
            self._callback = c_function(1)(self._call_back)
            return ctypes.cast(self._callback, ctypes.c_void_p).value or 0, 0, self.group

    def _call_back(self, _: int) -> int:
        try:
            self.interpreted()
        except BaseException as error:
            self.error = error
            return 1
        return 0

    def explain(self) -> BaseException:
        """Why the call has just failed. Compiled code keeps no message, so it is made again in Python."""
        if self.error is None:
            self._call_back(0)
        return self.error or RuntimeError('it failed when compiled; engine="python" may show why')


def call_list(calls: Sequence[Call], *, compiled: bool) -> Any:
    """What `run_calls` takes. The caller keeps the calls alive."""
    if compiled:
        return np.array([call.compiled for call in calls], dtype=np.int64).reshape(-1, 3)
    return [(call.interpreted, call.group, call) for call in calls]


def _run_compiled(calls: Indices, due: Indices) -> int:
    for i in range(len(calls)):
        if due[np.uint64(calls[i, 2])] and call_address(calls[i, 0], (calls[i, 1],)):
            return i
    return NO_FAILURE


@compiles_as(_run_compiled)
def run_calls(calls: Any, due: Indices) -> int:
    """Make the calls that are due; group 0 always is. Returns the index of one that raised, or NO_FAILURE."""
    try:
        for function, group, call in calls:  # noqa: B007
            if not group or due[group]:
                function()
    except Exception as error:
        call.error = error
        return [row[2] for row in calls].index(call)
    return NO_FAILURE
