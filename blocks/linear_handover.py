"""A linear block's state, carried into a run with another model or another way of stepping it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from loopwright.arrays import Array
from loopwright.blocks.memory import Earlier
from loopwright.models import Model, TransferMatrix
from loopwright.models.realization import Part
from loopwright.solvers.ode.past import Past


@dataclass(frozen=True, eq=False)
class Form:
    """How a block runs its `model`. A `sampled` state is x and then the past inputs, oldest first."""

    model: Model
    dt: float
    sampled: bool

    @property
    def whole(self) -> Part:
        """The equations of x, which is the same in a continuous model however that is stepped."""
        return self.model._realization(self.dt if self.model.dt else None)

    @property
    def depth(self) -> int:
        """The samples of input that a sampled state holds."""
        return int(self.model._realization(self.dt).delays.max(initial=0))

    def taps(self, part: Part, past: Past, last: Array, time: float) -> Array:
        """The part's delayed inputs now, as deviations."""
        ago = part.delays * (self.dt if self.model.dt else 1.0)
        then = past.at(time - ago, self.dt)[np.arange(len(ago)), part.sources]
        return np.where(ago > 0, then, last[part.sources]) - self.model.u0[part.sources]

    def has_model_of(self, other: "Form") -> bool:
        arrays = [(*vars(form.whole).values(), form.model.u0, form.model.y0) for form in (self, other)]
        return self.model is other.model or all(map(np.array_equal, *arrays))


def handed_over(earlier: Earlier, new: Form) -> Earlier:
    """The state with which the outputs go on from where they were, as far as any state can see to that."""
    old = earlier.basis
    if not isinstance(old, Form):
        return earlier
    if old.model.shape != new.model.shape:
        caveat = (
            "has other inputs or outputs than before, and keeps its old state. Rename it to start it afresh."
        )
        return replace(earlier, caveat=caveat if earlier.state["x"].any() else "")
    same_model = old.has_model_of(new)
    if same_model and (old.sampled, old.dt) == (new.sampled, new.dt):
        return earlier
    x, register = np.split(earlier.state["x"], [len(old.whole.A)])
    last = earlier.inputs.get("u", old.model.u0)
    last = np.where(np.isfinite(last), last, old.model.u0)
    rows = register.reshape(-1, len(last)) + old.model.u0 if len(register) else last[None]
    past = earlier.past or Past.held(rows, earlier.time, old.dt)
    caveat = ""
    if not same_model or (new.model.dt and old.dt != new.dt):
        x, caveat = _matching_state(old, new, x, past, last, earlier.time)
    if new.sampled:
        before = past.at(earlier.time - new.dt * np.arange(new.depth, 0, -1.0), new.dt)
        x = np.concatenate([x, (before - new.model.u0).ravel()])
    return replace(earlier, state={"x": x}, past=past, caveat=caveat)


def longest_delay(form: Form) -> float:
    return float(form.whole.delays.max(initial=0) * (form.dt if form.model.dt else 1.0))


def _matching_state(
    old: Form, new: Form, x: Array, past: Past, last: Array, time: float
) -> tuple[Array, str]:
    """Each element keeps its output and as many derivatives as it has states. A state-space model keeps its
    states, which may mean something. The least change then puts the outputs where they were.
    The text tells of an output for which that cannot be done.
    """
    before, after = old.whole, new.whole
    taps = old.taps(before, past, last, time), new.taps(after, past, last, time)
    if isinstance(old.model, TransferMatrix) and isinstance(new.model, TransferMatrix):
        parts = old.model._parts()
        states = np.split(x, np.cumsum([len(part.A) for part in parts]))
        known = {(p.rows[0], p.sources[0]): (p, state) for p, state in zip(parts, states, strict=False)}
        pieces = [np.zeros(0)]
        for part in new.model._parts():
            was, state = known.get((part.rows[0], part.sources[0]), (None, x))
            if was is None:
                pieces.append(np.zeros(len(part.A)))
            else:
                inputs = old.taps(was, past, last, time), new.taps(part, past, last, time)
                pieces.append(_with_same_motion(was, part, state, *inputs))
        guess = np.concatenate(pieces)
    elif len(before.A) == len(after.A) and type(old.model) is type(new.model):
        guess = x
    else:
        guess = _with_same_motion(before, after, x, *taps)
    y = old.model.y0 + before.C @ x + before.D @ taps[0]
    gap = y - new.model.y0 - after.C @ guess - after.D @ taps[1]
    state = guess + _least_change(after.C, gap)[0]
    now = new.model.y0 + after.C @ state + after.D @ taps[1]
    size = np.abs(y) + sum(
        np.abs(part.C) @ np.abs(z) + np.abs(part.D) @ np.abs(u)
        for part, z, u in ((before, x, taps[0]), (after, state, taps[1]))
    )
    # An output without memory in either model follows its formula, as a gain's does.
    jumps = np.flatnonzero((np.abs(now - y) > 1e-9 * size) & (_remembers(before) | _remembers(after)))
    if not len(jumps):
        return state, ""
    first = jumps[0]
    return state, (
        f"jumps by {now[first] - y[first]:.3g} in its output {new.model.outputs[first]} as the run goes on, "
        "since its new model leaves it no state to go on from. "
        "For a smooth change, give that output a transfer function with a lag and a gain other than zero."
    )


def _remembers(part: Part) -> NDArray[np.bool_]:
    """Whether each output depends on a state or a past input."""
    return np.logical_or(part.C.any(axis=1), part.D[:, part.delays > 0].any(axis=1))


def _with_same_motion(old: Part, new: Part, x: Array, old_taps: Array, new_taps: Array) -> Array:
    """The new state with the old output, then the old slope, and so on while any freedom is left."""
    state, free = np.zeros(len(new.A)), np.eye(len(new.A))
    wanted, motion = old.C @ x + old.D @ old_taps, old.A @ x + old.B @ old_taps
    rows, forced = new.C, new.D @ new_taps
    for _ in range(len(new.A)):
        change, remaining = _least_change(
            rows @ free, wanted - forced - rows @ state, np.abs(rows) @ np.abs(free)
        )
        state, free = state + free @ change, free @ remaining
        if not free.size:
            break
        wanted, motion = old.C @ motion, old.A @ motion
        rows, forced = rows @ new.A, rows @ new.B @ new_taps
    return state


def _least_change(matrix: Array, gap: Array, sizes: Array | None = None) -> tuple[Array, Array]:
    """The shortest solution, and a basis of what it leaves free. Rows are scaled by their `sizes` first."""
    scale = np.linalg.norm(matrix if sizes is None else sizes, axis=1)
    scale[scale == 0] = 1.0
    left, values, right = np.linalg.svd(matrix / scale[:, None])
    rank = int((values > 1e-10).sum())
    return right[:rank].T @ (left[:, :rank].T @ (gap / scale) / values[:rank]), right[rank:].T
