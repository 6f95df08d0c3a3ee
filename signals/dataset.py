"""One experiment: evenly sampled inputs and outputs."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from loopwright.signals.arrays import Array, channel_names, channel_units, columns, positive
from loopwright.signals.errors import LoopwrightError


@dataclass(frozen=True, eq=False)
class Dataset:
    """Inputs `u` and outputs `y`, samples × channels, `dt` apart. NaN marks a bad sample.

    `inputs` and `outputs` name the channels. `data[a:b]` is the dataset of those samples.
    """

    u: Array
    y: Array
    dt: float = 1.0
    _: KW_ONLY
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    input_units: Sequence[str] = ()
    output_units: Sequence[str] = ()
    time_unit: str = ""

    def __post_init__(self) -> None:
        u, y = columns(self.u, "u"), columns(self.y, "y")
        if len(u) != len(y):
            raise LoopwrightError(
                f"u has {len(u)} samples and y has {len(y)}. Give both as samples × channels, of one length."
            )
        checked = {
            "u": np.where(np.isfinite(u), u, np.nan),
            "y": np.where(np.isfinite(y), y, np.nan),
            "dt": positive(self.dt, "dt"),
            "inputs": channel_names(self.inputs, u.shape[1], "u", "inputs"),
            "outputs": channel_names(self.outputs, y.shape[1], "y", "outputs"),
            "input_units": channel_units(self.input_units, u.shape[1], "input_units"),
            "output_units": channel_units(self.output_units, y.shape[1], "output_units"),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, samples: slice) -> "Dataset":
        return replace(self, u=self.u[samples], y=self.y[samples], dt=self.dt * (samples.step or 1))

    @property
    def time(self) -> Array:
        """The time of each sample, from zero."""
        return np.arange(len(self)) * self.dt
