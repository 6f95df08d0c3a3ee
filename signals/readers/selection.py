"""Finding the columns of the tags asked for, and of their quality flags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from loopwright.errors import LoopwrightError, suggestion
from loopwright.signals.readers.cells import Kind, folded, name_and_unit
from loopwright.signals.readers.table import UNIT_LABEL, Table
from loopwright.signals.readers.values import BAD_QUALITY, GOOD_QUALITY

Wanted = str | int
QUALITY = re.compile(r"(.*?)[\W_]*(quality|qual|status|flag|questionable|(?<![a-z])q)(\.\d+)?")
TAG_COLUMN = re.compile(r"(tag|point|item|signal|variable|sensor|channel)?[ _]?(name|id)?")
VALUE_COLUMN = re.compile(r"(tag)?[ _]?(value|val)|pv|reading|wert|valeur|valor")


@dataclass(frozen=True)
class Choice:
    """A channel's `name` and `unit`, and the columns of its `value` and its `quality`."""

    name: str
    unit: str
    value: int
    quality: int | None


@dataclass(frozen=True)
class LongForm:
    """The columns of a table that has one row for each tag and time."""

    tag: int
    value: int
    quality: int | None
    unit: int | None


def named(names: Sequence[str], wanted: str) -> list[int]:
    """Where a name stands: spelt exactly if it is, or else in any letter case, or else without its unit."""
    tests = (
        lambda name: name == wanted.strip(),
        lambda name: folded(name) == folded(wanted),
        lambda name: folded(name_and_unit(name)[0]) == folded(wanted),
    )
    found = ([position for position, name in enumerate(names) if name and test(name)] for test in tests)
    return next(filter(None, found), [])


def column_of(table: Table, wanted: Wanted, notes: Sequence[str] = ()) -> int:
    """The position of a column given by name, or by number from 1."""
    found = named(table.names, wanted) if isinstance(wanted, str) else []
    if len(found) > 1:
        raise LoopwrightError(
            f"Columns {found[0] + 1} and {found[1] + 1} are both called {wanted!r}. Give the column's number."
        )
    if found:
        return found[0]
    if isinstance(wanted, Integral) or str(wanted).strip().isdecimal():
        if not 1 <= int(wanted) <= len(table.names):
            raise LoopwrightError(
                f"It has no column {wanted}. Its columns count from 1 to {len(table.names)}."
            )
        return int(wanted) - 1
    if not any(table.names):
        raise LoopwrightError(
            f"It has no tag {wanted!r}, as no row names its columns. "
            f"Give column numbers, from 1 to {len(table.names)}."
        )
    raise unknown_tag(
        str(wanted), [name for name in table.names if not QUALITY.fullmatch(folded(name))], notes
    )


def unknown_tag(wanted: str, known: Sequence[str], notes: Sequence[str]) -> LoopwrightError:
    hint = "".join(f" {note}" for note in notes if "--encoding" in note or "--sheet" in note)
    return LoopwrightError(f"It has no tag {wanted!r}. {suggestion(wanted, filter(None, known))}{hint}")


def wide_choices(table: Table, wanted: Sequence[Wanted], notes: list[str]) -> list[Choice]:
    columns = [column_of(table, entry, notes) for entry in wanted]
    flags = [
        column for column in range(len(table.names)) if column not in columns and _is_quality(table, column)
    ]
    choices = []
    for entry, column in zip(wanted, columns, strict=True):
        if columns.count(column) > 1:
            raise LoopwrightError(f"{table.label(column)} is asked for twice. Give each column once.")
        if table.kinds[column] is Kind.TIME:
            raise LoopwrightError(f"{table.label(column)} holds times, not values. Columns count from 1.")
        name, unit = name_and_unit(table.names[column])
        if isinstance(entry, str) and named(table.names, entry):
            name = entry.strip()
        elif table.units[column] or len(named([name_and_unit(other)[0] for other in table.names], name)) > 1:
            name = table.names[column]
        if name and [table.names[other] for other in columns].count(name) > 1:
            name = f"{name} ({column + 1})"
        choices.append(Choice(name, table.units[column] or unit, column, _quality_of(table, column, flags)))
    for flag in sorted({choice.quality for choice in choices if choice.quality is not None}):
        tags = [choice.name for choice in choices if choice.quality == flag]
        if len(tags) > 1:
            notes.append(f"The one quality column, {table.label(flag)}, was applied to every tag.")
    return choices


def _is_quality(table: Table, column: int) -> bool:
    heading = QUALITY.fullmatch(folded(table.names[column]))
    if heading is None and table.names[column]:
        return False
    flags = {folded(row[column]).removesuffix(".0") for row in table.sample if column < len(row)} - {""}
    if heading is None:
        return bool(flags & {"g", "good"})
    if all(flag.lstrip("-").isdecimal() for flag in flags):
        # A product's quality or a flow Q is a measurement, which takes many values.
        return len(flags) <= 5 and (heading[2] != "q" or "192" in flags)
    return any(GOOD_QUALITY.fullmatch(flag) or BAD_QUALITY.fullmatch(flag) for flag in flags)


def _quality_of(table: Table, column: int, flags: Sequence[int]) -> int | None:
    """The quality column that names this tag, or a plain one next after it, or the table's only one."""
    owners = {flag: QUALITY.sub(r"\1", folded(table.names[flag])) for flag in flags}
    tag = folded(name_and_unit(table.names[column])[0])
    spellings = {tag, folded(table.names[column]), re.sub(r"[\W_]*value$", "", tag)} - {""}
    for flag, owner in owners.items():
        if owner in spellings or (owner and owner == re.sub(r"[\W_]+$", "", tag)):
            return flag
    plain = [flag for flag, owner in owners.items() if not owner]
    beside = column - 1 if len(plain) > 1 and table.kinds.index(Kind.NUMBER) > plain[0] else column + 1
    if beside in plain:
        return beside
    values = [other for other, kind in enumerate(table.kinds) if kind is Kind.NUMBER and other not in flags]
    return plain[0] if len(flags) == len(plain) == 1 and not min(values) < plain[0] < max(values) else None


def long_form(table: Table, wanted: Sequence[Wanted], times: Sequence[int]) -> LongForm | None:
    """The table's columns if it is in long form and its tags are what is asked for."""
    names = [entry for entry in wanted if isinstance(entry, str)]
    if len(names) < len(wanted) or all(named(table.names, name) for name in names):
        return None
    headings = [folded(name_and_unit(name)[0]) for name in table.names]
    others = [column for column in range(len(headings)) if column not in times]
    quality = next((column for column in others if _is_quality(table, column)), None)
    asked = set(map(folded, names))

    def evidence(column: int) -> tuple[bool, bool]:
        holds = any(folded(row[column]) in asked for row in table.sample if column < len(row))
        return holds, bool(TAG_COLUMN.fullmatch(headings[column]))

    texts = [
        c for c in others if c != quality and (table.kinds[c] is Kind.TEXT or headings[c].startswith("tag"))
    ]
    tag = max(texts, key=evidence, default=None)
    if tag is None or not any(evidence(tag)):
        return None
    values = [column for column in others if VALUE_COLUMN.fullmatch(headings[column])]
    numeric = [c for c in others if table.kinds[c] is Kind.NUMBER and c not in (tag, quality)]
    if len(values := values or numeric) != 1:
        if evidence(tag)[0]:
            raise LoopwrightError(
                "It is in long form, but which column holds the values? Call that one Value."
            )
        return None
    unit = next((column for column in others if UNIT_LABEL.fullmatch(headings[column])), None)
    return LongForm(tag, values[0], quality, unit)
