"""Small diagrams and blocks with events, and their closed forms. The benchmarks use them too."""

import numpy as np

import loopwright as lw

GRAVITY = 9.81


def chain(*blocks, dt=1.0, **options):
    """The blocks in series. The last one's output is "y"."""
    d = lw.Diagram(dt=dt, **options)
    last = d.add(blocks[0])
    for block in blocks[1:]:
        node = d.add(block)
        d.connect(node, last)
        last = node
    d.name_signals(y=last)
    return d


class Ball(lw.Block):
    outputs = {"height": 1}

    def __init__(self, drop=10.0, bounce=0.8):
        self.state, self.bounce = {"x": [drop, 0.0]}, bounce

    @staticmethod
    def output(x, height):
        height[0] = x[0]

    @staticmethod
    def derivative(x, d_x):
        d_x[0], d_x[1] = x[1], -GRAVITY

    @staticmethod
    def guard(x, margin):
        margin[0] = x[0]

    @staticmethod
    def on_event(x, bounce):
        x[1] *= -bounce


def ball_closed_form(t, drop=10.0, bounce=0.8):
    """The heights at these times, and the bounces up to the last."""
    fall = np.sqrt(2 * drop / GRAVITY)
    flights = 2 * fall * bounce ** np.arange(2000.0)
    starts = np.concatenate([[0], np.cumsum(flights)]) - fall
    k = np.searchsorted(starts, t, "right") - 1
    return GRAVITY / 2 * (t - starts[k]) * (starts[k + 1] - t), starts[1 : k[-1] + 1]


class OnOff(lw.Block):
    """On below `low`, and off above `high`."""

    inputs, outputs, state = {"signal": 1}, {"out": 1}, {"on": [0.0]}

    def __init__(self, low, high):
        self.low, self.high = low, high

    @staticmethod
    def output(on, out):
        out[0] = on[0]

    @staticmethod
    def guard(signal, on, low, high, margin):
        margin[0] = high - signal[0] if on[0] else signal[0] - low

    @staticmethod
    def on_event(on):
        on[0] = 1.0 - on[0]


def thermostat(dt, low=19.0, high=21.0, delay=0.0, **options):
    """A room at 20 that tends to 0, or to 30 with the heater on, with a time constant of 5."""
    d = lw.Diagram(dt=dt, **options)
    room, switch = (
        d.add(lw.Lag(5, gain=30, initial=20, delay=delay), "room"),
        d.add(OnOff(low, high), "switch"),
    )
    d.connect(room, switch)
    d.connect(switch, room)
    return d


def thermostat_closed_form(t):
    """The temperatures at these times, and the switches up to the last."""
    heating, cooling = 5 * np.log(11 / 9), 5 * np.log(21 / 19)
    first = 5 * np.log(20 / 19)
    phase, cycles = (t - first) % (heating + cooling), np.arange(t[-1] / (heating + cooling) + 1)
    switches = np.add.outer(first + cycles * (heating + cooling), [0, heating]).ravel()
    values = np.where(phase < heating, 30 - 11 * np.exp(-phase / 5), 21 * np.exp((heating - phase) / 5))
    return values, switches[switches <= t[-1]]
