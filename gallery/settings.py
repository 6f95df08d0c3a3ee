"""A study's settings, from the text of `--set KEY=VALUE`."""

import math
import re
from collections.abc import Mapping
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from loopwright.errors import LoopwrightError, suggestion

TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
TRUTHS |= {"false": False, "no": False, "off": False, "0": False}
WANTED = {int: "a whole number", float: "a number", bool: "true or false", str: "text", NoneType: "none"}


def parse_settings(settings_class: Any, changes: Mapping[str, Any]) -> Any:
    """An instance of the dataclass with these changes, each converted to its field's type."""
    kinds = get_type_hints(settings_class)
    defaults = {field.name: field.default for field in fields(settings_class)}
    values = {}
    for key, given in changes.items():
        name = key.strip().replace("-", "_")
        if name not in defaults:
            raise LoopwrightError(f"This study has no setting {key!r}. {suggestion(name, defaults)}")
        try:
            values[name] = _converted(_text(given), kinds[name])
        except (ValueError, KeyError):
            raise LoopwrightError(
                f"The setting {name} must be {_wanted(kinds[name])}, not {given!r}. "
                f"Its default is {_text(defaults[name])}."
            ) from None
    return settings_class(**values)


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip()


def _converted(text: str, kind: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        for part in sorted(parts, key=lambda part: part is str):
            try:
                return _converted(text, part)
            except (ValueError, KeyError):
                continue
        raise ValueError(text)
    if origin is Literal:
        return {str(choice).casefold(): choice for choice in parts}[text.casefold()]
    if origin is tuple:
        entries = re.split(r"\s*,\s*", text.strip("()[] ").rstrip(","))
        entry_kinds = parts[:1] * len(entries) if parts[-1] is Ellipsis else parts
        return tuple(_converted(*pair) for pair in zip(entries, entry_kinds, strict=True))
    if kind is NoneType:
        return {"none": None}[text.casefold()]
    if kind is bool:
        return TRUTHS[text.casefold()]
    if kind in (int, float):
        number = float(text)
        if not math.isfinite(number) or (kind is int and not number.is_integer()):
            raise ValueError(text)
        return kind(number)
    return kind(text)


def _wanted(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return " or ".join(map(_wanted, parts))
    if origin is Literal:
        return "one of " + ", ".join(map(str, parts))
    if origin is tuple:
        count = "" if parts[-1] is Ellipsis else f"{len(parts)} "
        return f"{count}values with commas between, each {_wanted(parts[0])}"
    return WANTED[kind]
