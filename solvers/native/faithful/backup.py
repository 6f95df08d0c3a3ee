"""Instructions that keep copies of a call's arrays on the stack, so that the call can be undone."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

# Copying a long history at each sample would cost far more than the kernel that adds one value to it.
MOST_BYTES = 2**15


class Backup:
    def __init__(self, context: Any, builder: Any, arguments: list[tuple[Any, Any]]) -> None:
        """`arguments` pairs each numba type with its value."""
        self.context, self.builder = context, builder
        self.copies, self.complete = [], cgutils.true_bit
        for array in (array for kind, value in arguments for array in self._arrays(kind, value)):
            size = builder.mul(array.nitems, array.itemsize)
            fits = builder.icmp_unsigned("<=", size, size.type(MOST_BYTES))
            size = builder.select(fits, size, size.type(0))
            copy = builder.alloca(ir.IntType(8), size)
            cgutils.raw_memcpy(builder, copy, array.data, size, 1)
            self.copies.append((array.data, copy, size))
            self.complete = builder.and_(self.complete, fits)

    def _arrays(self, kind: Any, value: Any) -> Iterator[Any]:
        if isinstance(kind, types.Array) and kind.mutable:
            yield self.context.make_array(kind)(self.context, self.builder, value)
        elif isinstance(kind, types.BaseTuple):
            for index, member in enumerate(kind):
                yield from self._arrays(member, self.builder.extract_value(value, index))

    def restore(self) -> Any:
        """Put the copies back. Returns the bit that says whether every array had one."""
        for data, copy, size in self.copies:
            cgutils.raw_memcpy(self.builder, data, copy, size, 1)
        return self.complete
