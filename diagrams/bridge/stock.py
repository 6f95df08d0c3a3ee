"""bdsim's own blocks, run as they are inside a Loopwright diagram."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.arrays import Array
from loopwright.blocks.arithmetic import deliver
from loopwright.blocks.block import Block, Context, Setup
from loopwright.diagrams.errors import DiagramError
from loopwright.diagrams.wiring.ports import Port
from loopwright.diagrams.wiring.wires import Group
from loopwright.errors import LoopwrightError


def from_bdsim(stock: Any, new_group: Callable[[str], Group]) -> Block | Group:
    """The block that runs `stock`. One that holds other blocks is opened into a `new_group`."""
    kind = getattr(stock, "blockclass", None)
    if kind == "subsystem":
        return _opened(stock, new_group(type(stock).__name__))
    if kind not in ("source", "function", "sampled", "continuous") or getattr(stock, "_reads_state", False):
        raise DiagramError(
            f"bdsim's {type(stock).__name__} cannot go into a diagram. Add its source, function, sampled, "
            "continuous or subsystem blocks; to see signals, use run.plot()."
        )
    return StockBlock(stock)


def as_signal(values: Array) -> Any:
    """bdsim carries one channel as a plain number."""
    return values.item() if values.size == 1 else values.copy()


def _port_names(given: Sequence[str] | None, count: int, single: str, stem: str) -> list[str]:
    if given and all(name.isidentifier() for name in given):
        return list(given)
    return [single] if count == 1 else [f"{stem}{i}" for i in range(count)]


def _ports(stock: Any) -> tuple[list[str], list[str]]:
    inputs = _port_names(stock._inport_names, stock.nin, "signal", "in")
    return inputs, _port_names(stock._outport_names, stock.nout, "out", "out")


def _opened(stock: Any, subsystem: Group) -> Group:
    """bdsim's PID, among others, is a diagram of simpler blocks."""
    inputs, outputs = _ports(stock)
    inlets = [subsystem.input(name) for name in inputs]
    inner = [b for b in stock.subsystem.blocklist if b.nout and b is not stock.inport]
    nodes = {id(block): subsystem.add(block) for block in inner}
    leaving = {}
    for wire in stock.subsystem.wirelist:
        start, end = wire.start, wire.end
        node = nodes.get(id(start.block))
        source = Port(node, list(node.block.outputs)[start.port]) if node else inlets[start.port]
        if end.block is stock.outport:
            leaving[end.port] = source
        elif target := nodes.get(id(end.block)):
            subsystem.connect(target, **{list(target.block.inputs)[end.port]: source})
    for index, name in enumerate(outputs):
        subsystem.output(name, leaving[index])
    return subsystem


def _asking_for(names: Sequence[str], kernel: Callable[..., None]) -> Callable[..., None]:
    """Kernels ask for ports by name, and these names are known only now."""

    def named(*arguments: Any) -> None:
        kernel(*arguments)

    vars(named)["__signature__"] = inspect.Signature(
        [inspect.Parameter(n, inspect.Parameter.POSITIONAL_ONLY) for n in names]
    )
    return named


class StockBlock(Block):
    """A bdsim block. A sampled one keeps its own clock, which here ticks at t = 0 too."""

    guesses_widths = True

    def __init__(self, stock: Any) -> None:
        self.stock, self.kind = stock, type(stock).__name__
        inputs, outputs = _ports(stock)
        self.inputs, self.outputs = dict.fromkeys(inputs), dict.fromkeys(outputs)
        self.x0 = np.array(stock.getstate0(), dtype=float) if stock.hasstate else np.zeros(0)
        self.direct = stock.blockclass == "function" or (stock.hasstate and stock.feedthrough)
        # bdsim's sources run in continuous time, and its sampled outputs change just after their tick.
        self.continuous = stock.blockclass in ("source", "sampled") and stock.type != "constant"
        self.output = _asking_for(["own", "t", "x", *(inputs if self.direct else []), *outputs], self._output)
        if stock.blockclass == "sampled":
            self.update = _asking_for(["own", "t", "x", "dt", "uniform", *inputs], self._next)
        if stock.blockclass == "continuous":
            self.derivative = _asking_for(["own", "t", "x", "enabled", "d_x", *inputs], self._derivative)
        if self._is_integrator and stock.enable:
            self.guard = _asking_for(["t", "enabled", "margin", inputs[1]], self._guard)
            self.on_event = self._switch
        if not self.direct:
            first = self._copy().output(0.0, [None] * stock.nin, self.x0.copy())
            self.outputs = {port: np.size(value) for port, value in zip(outputs, first, strict=True)}

    @property
    def _is_integrator(self) -> bool:
        """Its limits and enable input rely on bdsim's zero-crossing events, so they are applied here."""
        return self.stock.blockclass == "continuous" and self.stock.type == "integrator"

    def _copy(self) -> Any:
        shared = {id(outer): outer for outer in (self.stock._bd, self.stock._clock) if outer is not None}
        own = copy.deepcopy(self.stock, shared)
        own.reset()
        return own

    def widths(self, known: Mapping[str, int]) -> Mapping[str, int]:
        return {}

    def break_times(self, dt: float) -> ArrayLike:
        times: list[float] = []
        if self.stock.type in ("step", "ramp", "piecewise"):
            self._copy().start(SimpleNamespace(declare_event=lambda _, time: times.append(time)))
        return times

    def setup(self, context: Context) -> Setup:
        cycle = 1
        if self.stock.blockclass == "sampled":
            steps = np.array([self.stock.T, self.stock._clock.offset]) / context.dt
            if not np.allclose(steps, steps.round(), rtol=1e-9, atol=0):
                raise LoopwrightError(
                    f"Its clock's period and offset must be whole multiples of dt = {context.dt:g}."
                )
            cycle = round(steps[0])
        own = {"own": self._copy()}
        # Only a persistent function keeps something in the object from one sample to the next.
        return Setup(
            {"x": self.x0}
            | ({"enabled": np.ones(1)} if self.guard else {})
            | (own if getattr(self.stock, "persistent", False) else {}),
            own | {"enabled": np.ones(1)},
            draws=1,
            cycle=cycle,
        )

    def _output(self, own: Any, t: float, x: Array, *ports: Array) -> None:
        count = own.nin if self.direct else 0
        inputs = [as_signal(port) for port in ports[:count]] or [None] * own.nin
        state = np.clip(x, *self._limits()) if self._is_integrator else x.copy()
        # Rounding in t must not make a step come a sample late.
        values = own.output(float(f"{t:.15g}"), inputs, state)
        for value, target, name in zip(values, ports[count:], self.outputs, strict=True):
            deliver(value, target, name)

    def _next(self, own: Any, t: float, x: Array, dt: float, uniform: Array, *ports: Array) -> None:
        # A tick half-way between two samples goes to the later. `round` would alternate.
        since_first = int(np.ceil((t - own._clock.offset) / dt - 0.5 - 1e-6))
        if since_first >= 0 and since_first % round(own.T / dt) == 0:
            if getattr(self.stock, "seed", 0) is None:
                own.seed = int(uniform[0] * 2**53)
                own.reset()
            x[:] = np.ravel(own.next(t, [as_signal(port) for port in ports], x.copy()))

    def _limits(self) -> tuple[Any, Any]:
        low, high = self.stock.min, self.stock.max
        return -np.inf if low is None else low, np.inf if high is None else high

    def _derivative(self, own: Any, t: float, x: Array, enabled: Array, d_x: Array, *ports: Array) -> None:
        d_x[:] = np.ravel(own.deriv(t, [as_signal(port) for port in ports], x.copy()))
        if self._is_integrator:
            low, high = self._limits()
            d_x[((x <= low) & (d_x < 0)) | ((x >= high) & (d_x > 0)) | (enabled[0] == 0)] = 0.0

    @staticmethod
    def _guard(t: float, enabled: Array, margin: Array, enable: Array) -> None:
        # As in bdsim, it starts from x0, and is reset only if it is still disabled just after t = 0.
        margin[0] = 1.0 if t == 0 or (enable[0] > 0) == enabled[0] else -1.0

    @staticmethod
    def _switch(x: Array, enabled: Array) -> None:
        enabled[0] = 1 - enabled[0]
        if not enabled[0]:
            x[:] = 0.0
