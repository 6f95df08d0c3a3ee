"""Bringing models and datasets onto the same channels and the same unit of time."""

from collections.abc import Sequence
from dataclasses import replace

from loopwright.arrays import channel_names
from loopwright.errors import LoopwrightError, suggestion
from loopwright.models import Model
from loopwright.signals.dataset import SECONDS, Dataset


def experiments(data: Dataset | Sequence[Dataset]) -> tuple[Dataset, ...]:
    """The datasets, each with the first one's order of channels and unit of time."""
    records = (data,) if isinstance(data, Dataset) else tuple(data)
    if not records or not all(isinstance(record, Dataset) for record in records):
        raise LoopwrightError(
            "data must be a Dataset or a list of them. Make one with Dataset or read_dataset."
        )
    first = records[0]
    return (first, *(_like(first, record, number) for number, record in enumerate(records[1:], start=2)))


def training_length(data: Dataset, held_out: float) -> int:
    """The samples that are left to fit on when the last `held_out` share is set aside."""
    if not 0 <= held_out < 1:
        raise LoopwrightError(f"held_out must be a share from 0 to below 1, such as 0.33, not {held_out!r}.")
    return int(len(data) * (1 - held_out) + 1e-9)


def matched(model: Model, like: Dataset | Model) -> tuple[Model, list[str]]:
    """`model` with the channels and time unit of `like`, and a note on each doubt about the match."""
    rows, row_notes = _places(like.outputs, model.outputs, "output", "y", "the model")
    columns, column_notes = _places(like.inputs, model.inputs, "input", "u", "the model")
    notes = column_notes + row_notes
    if (columns, rows) != (list(range(model.shape[1])), list(range(model.shape[0]))):
        model = model.select(
            inputs=[model.inputs[j] for j in columns], outputs=[model.outputs[i] for i in rows]
        )
    names, units = (*like.inputs, *like.outputs), (*like.input_units, *like.output_units)
    for name, unit, own in zip(names, units, (*model.input_units, *model.output_units), strict=True):
        if unit and own and _folded(unit) != _folded(own):
            notes.append(f"{name} is in {own} in the model and in {unit} in the data. Nothing was converted.")
    if bool(model.time_unit) != bool(like.time_unit):
        unit = model.time_unit or like.time_unit
        notes.append(
            f"Only one of the model and the data has a unit of time. Both were taken to be in {unit}."
        )
    model = model.in_time_unit(like.time_unit)
    if (*model.inputs, *model.outputs) != names:
        transforms = model.transforms.renamed(like.inputs, like.outputs)
        model = replace(model, inputs=like.inputs, outputs=like.outputs, transforms=transforms)
    return model, notes


def _like(first: Dataset, record: Dataset, number: int) -> Dataset:
    owner = f"experiment {number}"
    columns = _places(first.inputs, record.inputs, "input", "u", owner)[0]
    rows = _places(first.outputs, record.outputs, "output", "y", owner)[0]
    dt = record.dt
    if first.time_unit in SECONDS and record.time_unit in SECONDS:
        dt *= SECONDS[record.time_unit] / SECONDS[first.time_unit]
    if abs(dt - first.dt) > 0.01 * first.dt:
        raise LoopwrightError(
            f"Experiment {number} is sampled every {dt:g} and the first every {first.dt:g}. "
            "Read them all at one dt."
        )
    renamed = {record.inputs[j]: name for j, name in zip(columns, first.inputs, strict=True)}
    renamed |= {record.outputs[i]: name for i, name in zip(rows, first.outputs, strict=True)}
    return replace(
        record,
        cuts=[
            replace(cut, channel=cut.channel and renamed.get(cut.channel, cut.channel)) for cut in record.cuts
        ],
        u=record.u[:, columns],
        y=record.y[:, rows],
        dt=first.dt,
        inputs=first.inputs,
        outputs=first.outputs,
        input_units=first.input_units,
        output_units=first.output_units,
        time_unit=first.time_unit,
    )


def _places(
    wanted: Sequence[str], names: Sequence[str], kind: str, stem: str, owner: str
) -> tuple[list[int], list[str]]:
    """Where each wanted channel stands among `names`: by name or, if either side has none, by position."""
    for key in (str, _folded):
        keys = [key(name) for name in names]
        if all(keys.count(key(name)) == 1 for name in wanted):
            return [keys.index(key(name)) for name in wanted], []
    unnamed = channel_names((), len(wanted), stem, kind)
    if len(names) == len(wanted) and unnamed in (tuple(names), tuple(wanted)):
        pairs = ", ".join(f"{own} as {name}" for own, name in zip(names, wanted, strict=True))
        return list(range(len(names))), [f"The {kind}s of {owner} were matched by position: {pairs}."]
    missing = next(name for name in wanted if keys.count(_folded(name)) != 1)
    raise LoopwrightError(
        f"Channels are matched by name, and {owner} has no {kind} {missing!r}. {suggestion(missing, names)}"
    )


def _folded(name: str) -> str:
    return name.strip().casefold()
