"""A function bound to its arguments, and lists of those that run in order, interpreted or compiled."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from types import FunctionType
from typing import Any

import numpy as np

from loopwright.arrays import Indices
from loopwright.errors import LoopwrightError
from loopwright.solvers.native.arguments import UNDONE, Live, NotCompilable, address_of, tabulate
from loopwright.solvers.native.compiler import Recipe, entry_point, readiness, recipe_for
from loopwright.solvers.native.functions import compiles_as
from loopwright.solvers.native.pointers import c_function, call_address
from loopwright.solvers.native.reach import in_library, is_dispatcher, unseeded_draw
from loopwright.solvers.native.toolchain import compiling_is_off

NO_FAILURE = -1
# So many calls in Python, as at the trial steps that an integrator rejects, do not make a block slow.
FEW_CALLS = 100
HANDED_OVER = (
    "some of its calls met arithmetic that only Python settles, such as a division by zero, "
    "a negative power of an integer or a very large integer"
)


class Call:
    """`function(*arguments)`, to be made whenever entry `group` of a list's `due` flags is set."""

    calls_taken_over = 0

    def __init__(self, function: Any, arguments: Sequence[Any], group: int = 0) -> None:
        self.function, self.arguments, self.group = function, arguments, group
        self.error: BaseException | None = None
        self.why_interpreted = ""

    @cached_property
    def interpreted(self) -> Callable[[], Any]:
        function, arguments = self.function, list(self.arguments)
        for each in getattr(function, "__func__", function), *arguments:
            if (
                type(each) is FunctionType
                and (each.__closure__ or not in_library(each))
                and unseeded_draw(each)
            ):
                return partial(_refuse_draw, unseeded_draw(each))
        live = [(i, value.cell) for i, value in enumerate(arguments) if isinstance(value, Live)]
        if not live:
            return partial(function, *arguments)

        def call() -> None:
            for i, cell in live:
                arguments[i] = cell.item(0)
            function(*arguments)

        return call

    @cached_property
    def _table(self) -> tuple[Recipe, Indices]:
        if hasattr(self.function, "__self__"):
            raise NotCompilable(f"{self.function.__name__} takes self")
        function = self.function.py_func if is_dispatcher(self.function) else self.function
        if not isinstance(function, FunctionType):
            raise NotCompilable(f"it is a Python object ({type(function).__name__})")
        kinds, table = tabulate(self.arguments)
        return recipe_for(function, kinds), table

    def readiness(self) -> str:
        """ "loaded", "cached" or "new". What cannot compile has nothing to wait for."""
        try:
            return readiness(self._table[0])
        except NotCompilable:
            return "loaded"

    @cached_property
    def compiled(self) -> tuple[int, int, int]:
        """A row of a compiled list. What cannot compile is called back in Python, from the compiled loop."""
        try:
            recipe, table = self._table
            if not recipe.ours:
                table[-1] = self._address_for(self._take_over)
            return entry_point(recipe), address_of(table), self.group
        except NotCompilable as reason:
            self.why_interpreted = str(reason)
            return self._address_for(self._call_back), 0, self.group

    def _address_for(self, method: Callable[[int], int]) -> int:
        self._callback = c_function(1)(method)
        return ctypes.c_void_p.from_buffer(self._callback).value or 0

    def _take_over(self, status: int) -> int:
        """Compiled code has raised, or has met a value at which it may differ from Python. Python decides."""
        if self._call_back(0):
            return 1
        if status == UNDONE:
            self.calls_taken_over += 1
            if self.calls_taken_over > FEW_CALLS:
                self.why_interpreted = HANDED_OVER
            return 0
        self.error = LoopwrightError(
            f"It cannot go on compiled: {HANDED_OVER}, and its arrays are too large for a call to be undone. "
            'Avoid that arithmetic, or use engine="python".'
        )
        return 1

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


def _refuse_draw(name: str) -> None:
    raise LoopwrightError(
        f"It calls {name}, which ignores the run's seed. Give the kernel an argument named `normal` or "
        "`uniform`, which holds fresh random numbers at each sample, or wire a Noise block to it."
    )


def call_list(calls: Sequence[Call], *, compiled: bool) -> Any:
    """What `run_calls` takes. The caller keeps the calls alive."""
    if compiled and compiling_is_off():
        for call in calls:
            call.why_interpreted = "NUMBA_DISABLE_JIT is set"
    elif compiled:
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
