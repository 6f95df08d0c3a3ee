"""A user's choice of where an observer's integrating disturbances enter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loopwright.arrays import Array, columns
from loopwright.errors import LoopwrightError, suggestion
from loopwright.models import Model, StateSpace
from loopwright.solvers.mpc.disturbances import at_inputs, by_output, on_channels
from loopwright.solvers.mpc.sampled import Sampled, sampled, typical_dt

KINDS = ("auto", "input", "output")


class DisturbanceModel:
    """The checked choice. `entries` is a given Bd, which must be sampled with the model."""

    def __init__(self, choice: Any, model: Model, handles: Sequence[int]) -> None:
        self.model, self.handles, (ny, nu) = model, handles, model.shape
        self.kind = choice if isinstance(choice, str) else ""
        self.entries: Array | None = None
        if isinstance(choice, str):
            if choice not in KINDS:
                raise LoopwrightError(
                    f"There is no disturbance_model {choice!r}. {suggestion(choice, KINDS)}"
                )
            self.channels = list(range(nu, nu + ny))
            self.count = max(ny, len(handles)) if choice == "input" else ny
        elif choice is None or (isinstance(choice, list | tuple) and all(isinstance(c, str) for c in choice)):
            self.channels = [self._channel(name) for name in choice or ()]
            self.count = len(self.channels)
        else:
            self.entries, self.Dd = self._given(choice)
            self.count = self.Dd.shape[1]

    def _channel(self, name: str) -> int:
        names = [*self.model.inputs, *self.model.outputs]
        if name not in names:
            raise LoopwrightError(f"The model has no input or output {name!r}. {suggestion(name, names)}")
        if names.count(name) > 1:
            raise LoopwrightError(f"{name!r} is both an input and an output of the model. Rename one.")
        return names.index(name)

    def _given(self, choice: Any) -> tuple[Array, Array]:
        model = self.model
        if not isinstance(choice, list | tuple) or len(choice) != 2 or not isinstance(model, StateSpace):
            raise LoopwrightError(
                f"disturbance_model must be one of {', '.join(map(repr, KINDS))}, a list of channel names, "
                "or, for a StateSpace model, the two matrices (Bd, Dd)."
            )
        Bd, Dd = columns(choice[0], "Bd"), columns(choice[1], "Dd")
        fits = len(Bd) == model.order and Dd.shape == (len(model.C), Bd.shape[1])
        if not (fits and np.isfinite(Bd).all() and np.isfinite(Dd).all()):
            raise LoopwrightError(
                f"Bd is {Bd.shape} and Dd is {Dd.shape}. "
                f"Give them {model.order} and {len(model.C)} rows of finite numbers, "
                "and one column for each disturbance."
            )
        return Bd, Dd

    def matrices(self, plant: Sampled) -> tuple[Array, Array]:
        """Bd and Dd for the sampled model."""
        if self.entries is not None:
            return plant.entries, self.Dd
        if self.kind == "auto":
            return by_output(plant)
        return at_inputs(plant, self.handles) if self.kind == "input" else on_channels(plant, self.channels)

    def trial_matrices(self, trial: Sampled) -> tuple[Array, Array]:
        """The same at the model's typical sampling time."""
        given = self.entries is not None
        return self.matrices(sampled(self.model, typical_dt(self.model), self.entries) if given else trial)
