"""Which arrays a function may write to."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import ir

from loopwright.solvers.native.arguments import NotCompilable
from loopwright.solvers.native.faithful.statements import assignments, operation_of, statements

# The entry in a compiled function's metadata that lists the positions of the arguments that it may write to.
WRITTEN = "loopwright_written"
WRITING_METHODS = ("fill", "sort")
WRITING_FUNCTIONS = (
    "fill_diagonal",
    "put",
    "putmask",
    "place",
    "copyto",
    "put_along_axis",
    "setitem",
    "iadd",
)
# Where these take `out`, by position.
OUT_AT = {"dot": 2, "outer": 2, "round": 2, "around": 2, "clip": 3}
COPYING = ("copy", "flatten", "astype", "array", "zeros_like", "ones_like", "empty_like", "full_like", "dot")


class Writes:
    """Follows views back to the arrays that they may be views of, whatever the order of the statements."""

    def __init__(self, state: Any) -> None:
        self.state, self.typemap = state, state.typemap
        self.origins: defaultdict[str, set[str | int]] = defaultdict(set)
        sources = [
            (name, value.index if isinstance(value, ir.Arg) else name, self._viewed(value))
            for name, value in assignments(state.func_ir)
            if not isinstance(types.unliteral(self.typemap[name]), types.Number | types.Boolean)
        ]
        growing = True
        while growing:
            growing = False
            for name, own, viewed in sources:
                found = {own}.union(*(self.origins[each] for each in viewed))
                growing |= not found <= self.origins[name]
                self.origins[name] |= found

    def _name_called(self, call: Any) -> str:
        key = getattr(self.typemap[call.func.name], "typing_key", None)
        key = key[-1] if isinstance(key, tuple) else key
        return key.rpartition(".")[2] if isinstance(key, str) else getattr(key, "__name__", "")

    def _viewed(self, value: Any) -> list[str]:
        if isinstance(value, ir.Var):
            return [value.name]
        if not isinstance(value, ir.Expr) or value.op in ("binop", "unary"):
            return []
        if value.op in ("getitem", "static_getitem", "inplace_binop"):
            return [(value.lhs if value.op == "inplace_binop" else value.value).name]
        if value.op == "phi":
            return [each.name for each in value.incoming_values if isinstance(each, ir.Var)]
        if value.op == "call":
            function, _ = operation_of(value, self.typemap)
            if isinstance(function, np.ufunc) or self._name_called(value) in COPYING:
                return [target.name for target, _ in self._by_call(value)]
            if not isinstance(self.typemap[value.func.name], types.BoundFunction):
                return [each.name for each in value.list_vars() if each is not value.func]
        is_member = value.op == "getattr" and isinstance(self.typemap[value.value.name], types.Module)
        return [] if is_member else [each.name for each in value.list_vars()]

    def _by_call(self, call: Any) -> Iterator[tuple[Any, list[Any]]]:
        called, name = self.typemap[call.func.name], self._name_called(call)
        function = getattr(called, "typing_key", None)
        is_method = isinstance(called, types.BoundFunction)
        first_out = function.nin if isinstance(function, np.ufunc) else OUT_AT.get(name, 99) - is_method
        for target in [*call.args[first_out:], *(value for key, value in call.kws if key == "out")]:
            yield target, call.args[:first_out]
        if is_method and name in WRITING_METHODS:
            yield call.func, []
        elif not is_method and name in WRITING_FUNCTIONS and call.args:
            yield call.args[0], []

    def _direct(self) -> Iterator[tuple[Any, list[Any]]]:
        """Each variable that is written through, with those that are read, entry by entry, meanwhile."""
        for statement in statements(self.state.func_ir):
            if isinstance(statement, ir.SetItem | ir.StaticSetItem):
                yield statement.target, []
            elif isinstance(statement, ir.Assign) and isinstance(value := statement.value, ir.Expr):
                if value.op == "inplace_binop":
                    yield value.lhs, [value.rhs]
                elif value.op == "call":
                    yield from self._by_call(value)

    def _by_callees(self) -> Iterator[Any]:
        for _, call in assignments(self.state.func_ir):
            if isinstance(call, ir.Expr) and call.op == "call":
                called = self.typemap[call.func.name]
                if isinstance(called, types.Dispatcher):
                    compiled = called.dispatcher.overloads.get(self.state.calltypes[call].args)
                    written = (compiled.metadata or {}).get(WRITTEN) if compiled else None
                    if (
                        written is None
                        or call.kws
                        or call.vararg
                        or len(compiled.signature.args) != len(call.args)
                    ):
                        yield from call.list_vars()
                    else:
                        yield from (call.args[i] for i in written)
                elif isinstance(called, types.ClassType):
                    yield from call.list_vars()

    def arguments(self) -> list[int]:
        """The positions of the arguments that may be written to. Refuses what NumPy would do otherwise."""
        targets = list(self._by_callees())
        for target, read in self._direct():
            targets.append(target)
            kind = self.typemap[target.name]
            kind = getattr(kind, "this", getattr(kind, "array_type", kind))
            if isinstance(kind, types.Array) and not kind.mutable:
                raise NotCompilable("it writes to an input, or to an array from outside itself")
            if any(r.name != target.name and self.origins[r.name] & self.origins[target.name] for r in read):
                raise NotCompilable("it changes an array in place from a view of itself; write a[:] = a + b")
        origins = set().union(*(self.origins[target.name] for target in targets))
        return sorted(origin for origin in origins if isinstance(origin, int))
