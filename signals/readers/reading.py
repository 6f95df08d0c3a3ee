"""From a plant's file to a dataset."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loopwright.arrays import Array
from loopwright.errors import LoopwrightError
from loopwright.signals.dataset import Dataset
from loopwright.signals.readers.clc import clc_table, is_clc
from loopwright.signals.readers.clock import read_clock, time_columns
from loopwright.signals.readers.delimited import delimited_table
from loopwright.signals.readers.frames import frame_table, parquet_frame
from loopwright.signals.readers.selection import (
    LongForm,
    Wanted,
    column_of,
    long_form,
    named,
    unknown_tag,
    wide_choices,
)
from loopwright.signals.readers.source import decode_lines, read_bytes
from loopwright.signals.readers.table import Table, counted
from loopwright.signals.readers.timeline import Channel, Samples, evenly_sampled, timeline, with_opening_step
from loopwright.signals.readers.values import GOOD, Codes, Reasons, load_columns, quality_codes, switch_states
from loopwright.signals.readers.workbook import workbook_table
from loopwright.signals.readers.zones import find_zone
from loopwright.signals.stretches import coded_cuts
from loopwright.tables import as_written


@dataclass
class Reading:
    """One reading of one source, with `read_dataset`'s arguments, checked."""

    inputs: Sequence[Wanted]
    outputs: Sequence[Wanted]
    dt: float | None
    time: Sequence[Wanted] | None
    time_unit: str | None
    date_order: str | None
    timezone: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    bad_values: Array

    def __post_init__(self) -> None:
        self.wanted = [*self.inputs, *self.outputs]
        self.zone: tzinfo | None = find_zone(self.timezone) if self.timezone else None
        self.notes: list[str] = []
        self.reasons = Reasons()
        self.period: float | None = None

    def _samples(self, source: Any) -> Samples:
        """The table is let go on return, which halves the memory that a large file needs."""
        table = self._table(source)
        groups = self._time_columns(table, ())
        form = long_form(table, self.wanted, [column for group in groups for column in group])
        channels = self._wide(table) if form is None else self._long(table, form, groups)
        samples = evenly_sampled(table, channels, self.dt, self.time_unit, self.notes)
        if (
            self.period
            and not self.dt
            and samples.time_unit == "s"
            and abs(samples.dt / self.period - 1) > 0.05
        ):
            self.notes.append(f"The header says {self.period:g} s, but the rows are {samples.dt:g} s apart.")
        return samples

    def dataset(self, source: Any) -> Dataset:
        samples, split = self._samples(source), len(self.inputs)
        names, units, cuts = samples.names, samples.units, []
        for name, codes in zip(names, samples.codes, strict=True):
            if (codes != GOOD).all():
                usual = self.reasons.texts[np.argmax(np.bincount(codes))]
                raise LoopwrightError(
                    f"{name!r} has no good value: its samples are {usual}. Check the tag, or leave it out."
                )
            cuts += coded_cuts(name, codes, self.reasons.texts)
        bad = zip(names, map(np.count_nonzero, samples.codes), strict=True)
        if listed := ", ".join(f"{count:,} of {name}" for name, count in bad if count):
            self.notes.append(f"Bad or missing samples: {listed}.")
        apart = f"{samples.dt:g} {samples.time_unit}".strip()
        since = f", from {samples.start_time}" if samples.start_time else ""
        summary = f"Read {counted(len(samples.values[0]), 'sample')}, {apart} apart{since}."
        return Dataset(
            np.array(samples.values[:split]).T,
            np.array(samples.values[split:]).T,
            samples.dt,
            inputs=names[:split],
            outputs=names[split:],
            input_units=units[:split],
            output_units=units[split:],
            time_unit=samples.time_unit,
            start_time=samples.start_time,
            notes=list(dict.fromkeys([summary, *self.notes])),
            cuts=cuts,
        )

    def _table(self, source: Any) -> Table:
        if isinstance(source, pd.DataFrame):
            return frame_table(source, self.decimal)
        names = [entry for entry in self.wanted if isinstance(entry, str)]
        content = read_bytes(source)
        if content.startswith(b"PK\x03\x04"):
            return workbook_table(content, self.sheet, names, self.decimal, self.notes)
        if content.startswith(b"PAR1") and b"\x15" in content[4:8]:
            return frame_table(parquet_frame(content), self.decimal)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise LoopwrightError(
                "It is an old .xls workbook, or one with a password. Save it as .xlsx or CSV."
            )
        lines = decode_lines(content, self.encoding, self.notes)
        if ".clc" not in Path(os.fspath(source).lower()).suffixes[-2:] and not is_clc(lines):
            return delimited_table(lines, names, self.decimal, self.notes)
        table, self.period = clc_table(lines, names)
        self.date_order = self.date_order or "mdy"
        self.bad_values = np.append(self.bad_values, -10000.0)
        return table

    def _time_columns(self, table: Table, taken: Sequence[int]) -> list[tuple[int, ...]]:
        if self.time is None:
            return time_columns(table, taken, self.dt)
        return [tuple(column_of(table, entry) for entry in self.time)] if self.time else []

    def _wide(self, table: Table) -> list[Channel]:
        choices = wide_choices(table, self.wanted, self.notes)
        columns = [choice.value for choice in choices]
        groups = self._time_columns(table, columns)
        # Where each tag has its own time column, that stands before it.
        own = [max((g for g in groups if min(g) < column), default=groups[0]) for column in columns if groups]
        flags = [choice.quality for choice in choices if choice.quality is not None]
        texts = sorted({*flags, *(column for group in own for column in group)})
        if set(texts) & set(columns):
            raise LoopwrightError("One column is given both as the time and as a tag. Give each column once.")
        loaded = load_columns(table, columns, texts, self.reasons)
        quality = {c: quality_codes(loaded.texts[c], table.label(c), self.reasons, self.notes) for c in flags}
        lines = {}
        for group in dict.fromkeys(own):
            cells = {column: loaded.texts[column] for column in group}
            clock = read_clock(table, cells, self.date_order, self.time_unit, self.notes)
            values = [loaded.values[column] for column, its in zip(columns, own, strict=True) if its == group]
            lines[group] = timeline(
                table, clock, np.arange(len(table.numbers)), values, self.zone, self.notes
            )
            if len(values) == len(columns):
                moves, responses = values[: len(self.inputs)], values[len(self.inputs) :]
                lines[group] = with_opening_step(lines[group], clock, moves, responses, self.notes)
        channels = []
        for index, choice in enumerate(choices):
            is_input = index < len(self.inputs)
            name = choice.name or (f"u{index + 1}" if is_input else f"y{index + 1 - len(self.inputs)}")
            column, codes = loaded.values[choice.value], loaded.codes[choice.value]
            self._mark(name, column, codes, None if choice.quality is None else quality[choice.quality])
            channels.append(
                Channel(name, choice.unit, is_input, column, codes, lines[own[index]] if own else None)
            )
        return channels

    def _long(self, table: Table, form: LongForm, groups: Sequence[tuple[int, ...]]) -> list[Channel]:
        if not groups:
            raise LoopwrightError(
                "It has a row for each tag, but no time column. Name one with time (--time)."
            )
        extras = [column for column in (form.quality, form.unit) if column is not None]
        loaded = load_columns(table, [form.value], [form.tag, *groups[0], *extras], self.reasons)
        which, distinct = pd.factorize(loaded.texts[form.tag], use_na_sentinel=False)
        tags = [as_written(str(tag).strip()).removesuffix(".0") for tag in distinct]
        self.notes.append(f"The table is in long form, with tags in {table.label(form.tag)}.")
        cells = {column: loaded.texts[column] for column in groups[0]}
        clock = read_clock(table, cells, self.date_order, self.time_unit, self.notes)
        quality = None
        if form.quality is not None:
            quality = quality_codes(
                loaded.texts[form.quality], table.label(form.quality), self.reasons, self.notes
            )
        values, codes = loaded.values[form.value], loaded.codes[form.value]
        channels = []
        for index, name in enumerate(str(entry).strip() for entry in self.wanted):
            spellings = [i for i, tag in enumerate(tags) if named([tag], name)]
            if not spellings:
                raise unknown_tag(name, tags, self.notes)
            rows = np.flatnonzero(np.isin(which, spellings))
            own_values, own_codes = values[rows], codes[rows]
            self._mark(name, own_values, own_codes, None if quality is None else quality[rows])
            values[rows], codes[rows] = own_values, own_codes
            unit = "" if form.unit is None else str(loaded.texts[form.unit].iloc[rows[0]]).strip()
            line = timeline(table, clock, rows, [values], self.zone, self.notes)
            channels.append(Channel(name, unit, index < len(self.inputs), values, codes, line))
        return channels

    def _mark(self, name: str, values: Array, codes: Codes, quality: Codes | None) -> None:
        """Add to `codes` what the file flags by value or by quality."""
        if switch_states(values, codes, self.reasons):
            self.notes.append(
                f"{name} is a switch, read as 1 for on, open, true or running, and 0 for the opposite."
            )
        for marker in self.bad_values:
            if (marked := values == marker).any():
                codes[marked] = self.reasons.code(f"flagged {marker:g}")
        if quality is not None:
            codes[quality != GOOD] = quality[quality != GOOD]
