"""Tests, compiled in beside a user's arithmetic, for the values at which Python would do something else.

numba has one float where Python has two: `1 / t` raises at zero, and `1 / x[0]` is infinite. So a guard does
not decide. It raises, and the call is made again in Python.
"""

import math
import operator
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.ir import SetItem, StaticSetItem
from numba.core.lowering import Lower

from loopwright.solvers.native.faithful.statements import element_of, operation_of

REAL = ir.DoubleType()
# A little under 2 ** 63.
LARGEST_INTEGER = 9e18
DIVISIONS = (operator.truediv, operator.floordiv, operator.mod, divmod)
OVERFLOWING = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc, abs, operator.neg)
# The entry in a function's metadata that names the sums which NumPy may take for a logical "or".
SUMS_OF_TRUTHS = "loopwright_sums_of_truths"


class GuardedLower(Lower):
    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        result = super().lower_expr(result_type, expression)
        operation, operands = operation_of(expression, self.fndesc.typemap)
        kinds = [self.typeof(operand.name) for operand in operands]
        if operation in (min, max) and len(kinds) == 1:
            self._hand_over_if(self._holds_nan(operands[0], kinds[0]))
        elif isinstance(result_type, types.Array):
            if expression.op == "inplace_binop" or (
                isinstance(operation, np.ufunc) and len(kinds) > operation.nin
            ):
                self._hand_over_if(self._misfit(operands, result, result_type))
        elif kinds and all(_is_scalar(kind) for kind in kinds):
            if operation in (min, max) and not isinstance(result_type, types.IntEnumMember):
                return self._extreme(operation, operands, result_type)
            if any(expression is each for each in self.metadata[SUMS_OF_TRUTHS]):
                self._hand_over_if(self.builder.and_(*(self._as(each, types.boolean) for each in operands)))
            self._hand_over_if(self._doubt(operation, operands, result, types.unliteral(result_type)))
        return result

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, SetItem | StaticSetItem):
            target, value = self.typeof(statement.target.name), self.typeof(statement.value.name)
            if element_of(target) == types.int64 and value == types.float64:
                self._hand_over_if(self._beyond(self._as(statement.value, value), LARGEST_INTEGER))
        super().lower_inst(statement)

    def _misfit(self, operands: list[Any], result: Any, result_type: Any) -> Any:
        """Whether an operand does not broadcast to the array that takes the result. numba does not look."""

        def shape_of(kind: Any, value: Any) -> list[Any]:
            array = self.context.make_array(kind)(self.context, self.builder, value)
            return cgutils.unpack_tuple(self.builder, array.shape, kind.ndim)

        wanted, misfits = shape_of(result_type, result), []
        for operand in operands:
            if isinstance(kind := self.typeof(operand.name), types.Array):
                shape = shape_of(kind, self.loadvar(operand.name))
                misfits += [cgutils.true_bit] * (len(shape) > len(wanted))
                for size, room in zip(shape[::-1], wanted[::-1], strict=False):
                    differs = (self.builder.icmp_signed("!=", size, fit) for fit in (room, room.type(1)))
                    misfits.append(self.builder.and_(*differs))
        return self._any(misfits)

    def _hand_over_if(self, doubt: Any) -> None:
        if doubt is not None:
            with self.builder.if_then(doubt, likely=False):
                self.call_conv.return_user_exc(self.builder, ArithmeticError)

    def _as(self, operand: Any, kind: Any) -> Any:
        own = self.typeof(operand.name)
        value = self.context.cast(self.builder, self.loadvar(operand.name), own, element_of(own))
        return self.context.cast(self.builder, value, element_of(own), kind)

    def _call(self, name: str, *values: Any) -> Any:
        signature = ir.FunctionType(REAL, [REAL] * len(values))
        return self.builder.call(self.module.declare_intrinsic(f"llvm.{name}", [REAL], signature), values)

    def _beyond(self, value: Any, limit: float) -> Any:
        """NaN is beyond any limit."""
        return self.builder.fcmp_unordered(">=", self._call("fabs", value), REAL(limit))

    def _is_nan(self, value: Any) -> Any:
        return self.builder.fcmp_unordered("uno", value, value)

    def _any(self, bits: Any) -> Any:
        return reduce(self.builder.or_, bits, cgutils.false_bit)

    def _extreme(self, operation: Any, operands: list[Any], kind: Any) -> Any:
        """Python keeps the first value unless a later one beats it, which decides what becomes of a NaN."""
        kind = types.unliteral(kind)
        beats = self.context.get_function(
            operator.gt if operation is max else operator.lt, types.boolean(kind, kind)
        )
        values = [self._as(operand, kind) for operand in operands]
        return reduce(lambda best, v: self.builder.select(beats(self.builder, [v, best]), v, best), values)

    def _holds_nan(self, operand: Any, kind: Any) -> Any:
        members = list(kind) if isinstance(kind, types.BaseTuple) else [getattr(kind, "dtype", None)]
        if types.float64 not in members or isinstance(kind, types.IteratorType):
            return None
        values = self.loadvar(operand.name)
        if isinstance(kind, types.BaseTuple):
            pairs = zip(cgutils.unpack_tuple(self.builder, values), members, strict=True)
            return self._any(self._is_nan(value) for value, member in pairs if member == types.float64)
        return self.context.compile_internal(self.builder, _has_nan, types.boolean(kind), [values])

    def _doubt(self, operation: Any, operands: list[Any], result: Any, result_type: Any) -> Any:
        if operation in DIVISIONS:
            return self.builder.not_(self._as(operands[1], types.boolean))
        if isinstance(result_type, types.Complex):
            parts = cgutils.unpack_tuple(self.builder, result, 2)
            return self._any(self._beyond(part, math.inf) for part in parts)
        if any(isinstance(element_of(self.typeof(each.name)), types.Complex) for each in operands):
            return None
        if isinstance(result_type, types.Integer):
            return self._integer_doubt(operation, operands, result)
        if not isinstance(result_type, types.Float):
            return None
        reals = [self._as(operand, types.float64) for operand in operands]
        if operation is round and len(reals) == 2:
            # Python rounds the exact decimal, and NumPy the scaled float. They differ near a tie.
            scaled = self.builder.fmul(reals[0], self._call("pow", REAL(10.0), reals[1]))
            left_over = self.builder.fsub(scaled, self._call("rint", scaled))
            return self._beyond(left_over, 0.5 - 1e-6)
        if operation is operator.pow or getattr(operation, "__module__", None) == "math":
            # Python raises where a NaN comes of numbers, or an infinity of finite ones.
            had_nan = self._any(map(self._is_nan, reals))
            had_infinity = self._any(self._beyond(real, math.inf) for real in reals)
            excused = self.builder.select(self._is_nan(result), had_nan, had_infinity)
            return self.builder.and_(self._beyond(result, math.inf), self.builder.not_(excused))
        return None

    def _integer_doubt(self, operation: Any, operands: list[Any], result: Any) -> Any:
        """Python's integers have no limit, and their negative powers are floats."""
        builder = self.builder
        if operation in OVERFLOWING:
            checked = getattr(builder, f"{OVERFLOWING[operation]}_with_overflow")
            return builder.extract_value(checked(*(self._as(each, types.int64) for each in operands)), 1)
        first, *others = (self._as(operand, types.float64) for operand in operands)
        if operation is round and others:
            return builder.fcmp_ordered("<", others[0], REAL(0.0))
        if operation in TO_INTEGER:
            return self._beyond(first, LARGEST_INTEGER)
        if operation is operator.pow:
            size = self._call("pow", first, others[0])
        elif operation in (operator.lshift, operator.rshift):
            size = self._call("exp2", others[0])
            if operation is operator.lshift:
                size = builder.fmul(size, self._call("maxnum", self._call("fabs", first), REAL(1.0)))
        else:
            return None
        return builder.or_(
            builder.fcmp_ordered("<", others[0], REAL(0.0)), self._beyond(size, LARGEST_INTEGER)
        )


def _is_scalar(kind: Any) -> bool:
    kind = kind.type if isinstance(kind, types.Optional) else types.unliteral(kind)
    return isinstance(kind, types.Number | types.Boolean | types.IntEnumMember)


def _has_nan(values: Any) -> bool:
    found = False
    for value in values:
        found |= value != value
    return found
