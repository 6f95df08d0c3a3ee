"""Array types, and the checks that turn a user's numbers and names into them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.errors import LoopwrightError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Complexes = NDArray[np.complex128]


def numbers(values: ArrayLike, what: str) -> Array:
    """A float copy of `values`."""
    try:
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise LoopwrightError(
            f"{what} must be numbers in rows of equal length, not {values!r:.80}."
        ) from None


def per_channel(values: ArrayLike, width: int, what: str, *, minimum: float = -np.inf) -> Array:
    """One value a channel, from one value for all or from one each."""
    # A search sets blocks up thousands of times, mostly from lone numbers.
    if isinstance(values, float | int) and values >= minimum:
        return np.array([values] * width, dtype=float)
    array = numbers(values, what)
    if array.ndim > 1 or array.size not in (1, width):
        raise LoopwrightError(f"{what} has {array.size} values for {width} channels. Give one, or {width}.")
    if np.isnan(array).any():
        raise LoopwrightError(f"{what} holds NaN. Give a number for every channel.")
    if (array < minimum).any():
        raise LoopwrightError(f"{what} must be {minimum:g} or more, not {array.min():g}.")
    return np.full(width, array)


def positive(value: float, what: str) -> float:
    """A finite number above zero."""
    array = numbers(value, what)
    if array.ndim or not 0 < array < np.inf:
        raise LoopwrightError(f"{what} must be one number above zero, not {value!r}.")
    return float(array)


def whole(value: float, what: str, *, minimum: int = 1) -> int:
    """A whole number, no less than `minimum`."""
    if type(value) is int and minimum <= value < 2**63:
        return value
    array = numbers(value, what)
    if array.ndim or not minimum <= array < np.inf or array != np.floor(array):
        raise LoopwrightError(f"{what} must be a whole number, {minimum} or more, not {value!r}.")
    return int(value)


def columns(values: ArrayLike, what: str) -> Array:
    """Samples × channels. A flat array is one channel."""
    array = numbers(values, what)
    if array.ndim not in (1, 2):
        raise LoopwrightError(f"{what} must be samples × channels, but its shape is {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def channel_names(names: Sequence[str], width: int, stem: str, what: str) -> tuple[str, ...]:
    """The given names, checked, or stem1, stem2 and so on."""
    if len(names) == 0:
        return tuple(f"{stem}{i + 1}" for i in range(width))
    checked = channel_units(names, width, what)
    if len(set(checked)) < width:
        twice = next(name for name in checked if checked.count(name) > 1)
        raise LoopwrightError(f"{what} has {twice!r} twice. Give each channel its own name.")
    return checked


def channel_units(units: Sequence[str], width: int, what: str) -> tuple[str, ...]:
    """The given texts, checked to be one a channel, or blanks."""
    if len(units) == 0:
        return ("",) * width
    texts = (units,) if isinstance(units, str) else tuple(map(str, units))
    if len(texts) != width:
        raise LoopwrightError(f"{what} has {len(texts)} entries for {width} channels. Give one each.")
    return texts
