"""Dead time: a signal is recorded step by step, to the integrator's tolerance, and read back later.

Where the record is rough, a later step ends as that point is read, so a jump stays a jump. A step longer than
the delay reads its own record, and is tried again until the two agree.
"""

from typing import NamedTuple

import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.native import assign
from loopwright.solvers.ode.breaks import stop_at
from loopwright.solvers.ode.past import ROUGH, Past
from loopwright.solvers.ode.polynomials import NODES, TERMS, fit, misfit, value_at
from loopwright.solvers.ode.probing import is_rejected

from loopwright.solvers.ode.system import (  # isort: skip
    AT_RESTART, BEGAN, ELAPSED, ERROR, LONGEST, NEEDS_ROOM, REASON, RETRIES, RETRY, SHARE, STEP, STOP, WANTED,
    floor_share, slack,
)  # fmt: skip

# Entries of History.marks: the pieces that stand, whether a draft follows them, and whether that was read.
COUNT, DRAFTED, READ_AHEAD = range(3)
# A step reads no more pieces than this, or it might pass over a brief bump.
MOST_PIECES_A_STEP = 4
MOST_RETRIES = 6


class History(NamedTuple):
    """A `Past` with room to grow. Tap k reads `channels[k]` as it was `delays[k]` ago, into `values[k]`."""

    edges: Array
    pieces: Array
    marks: Indices
    peaks: Array
    channels: Indices
    delays: Array
    values: Array
    places: Indices
    longest: float
    dt: float


def load(history: History, past: Past) -> History:
    """The history with this past in it, in larger arrays if it would crowd the old."""
    count = len(past.pieces)
    if 2 * count + 4 > len(history.pieces):
        room = 4 * count + len(history.pieces)
        history = history._replace(edges=np.zeros(room + 1), pieces=np.zeros((room, *past.pieces.shape[1:])))
    history.edges[: count + 1], history.pieces[:count] = past.edges, past.pieces
    history.marks[:], history.places[:] = (count, 0, 0), 0
    return history


def is_crowded(history: History) -> bool:
    """Whether what is still needed fills half of the room."""
    return 2 * (history.marks[COUNT] - _first_needed(history)) + 4 > len(history.pieces)


def past_of(history: History) -> Past:
    count = history.marks[COUNT]
    first = _first_needed(history)
    return Past(history.edges[first : count + 1].copy(), history.pieces[first:count].copy())


def _first_needed(history: History) -> int:
    first, oldest = 0, history.edges[history.marks[COUNT]] - history.longest - 1.001 * history.dt
    while history.edges[first + 1] < oldest:
        first += 1
    return first


def _piece_at(history: History, tap: int, time: float, close: float) -> int:
    edges, count = history.edges, history.marks[COUNT]
    place = min(history.places[tap], count - 1)
    while place > 0 and edges[place] > time + close:
        place -= 1
    while place < count - 1 and edges[place + 1] <= time + close:
        place += 1
    history.places[tap] = place
    return place


def _read(history: History, place: int, channel: int, time: float) -> float:
    """Past the piece's end this is a first guess, which must not run wild."""
    start, end = history.edges[place], history.edges[place + 1]
    s = 2.0 * (time - start) / (end - start) - 1.0
    return value_at(history.pieces[place, channel], max(s, -1.0) if s < 15.0 else 1.0)


def look_back(history: History, clock: Array) -> None:
    """Fill `values` for the time on the clock."""
    marks, close = history.marks, slack(clock[0], history.dt)
    for tap in range(len(history.values)):
        if not 0.0 < history.delays[tap] <= history.longest:
            raise ValueError("its delay must stay above zero, and no more than longest. Limit that signal.")
        time = clock[0] - history.delays[tap]
        place = _piece_at(history, tap, time, close)
        if time > history.edges[marks[COUNT]] + close:
            place, marks[READ_AHEAD] = place + marks[DRAFTED], 1
        history.values[tap] = _read(history, place, history.channels[tap], time)


def stop_at_echoes(history: History, now: Array, moves: bool) -> None:
    """Keep the next step from passing a rough point of the record."""
    t, marks = now[BEGAN] + now[ELAPSED], history.marks
    marks[READ_AHEAD] = 0
    for tap in range(len(history.values)):
        delay = history.delays[tap]
        place = _piece_at(history, tap, t - delay, slack(t, history.dt))
        for later in range(place + 1, marks[COUNT] + marks[DRAFTED]):
            echo = history.edges[later] + delay
            if echo > now[BEGAN] + now[STOP]:
                break
            if history.pieces[later, history.channels[tap], ROUGH]:
                stop_at(echo, now, history.dt)
            if later - place > MOST_PIECES_A_STEP:
                now[LONGEST] = min(now[LONGEST], max(echo - t, 1e-9 * history.dt))
                break
        if moves and 4.0 * delay > min(now[WANTED], history.dt):
            now[LONGEST] = min(now[LONGEST], delay)


def follow_delays(history: History, samples: Array, now: Array) -> None:
    """Shorten a step in which a moving delay, with these `samples`, carried a tap over a rough point."""
    t, h = now[BEGAN] + now[ELAPSED], now[SHARE] * now[STEP]
    close = 1e-10 * history.dt + 100.0 * slack(t, history.dt)
    for tap in range(len(history.values)):
        for node in range(1, TERMS):
            if is_rejected(now) or h < 10.0 * close:
                return
            share = 0.5 + 0.5 * NODES[node]
            first, last = t - samples[tap, 0], t + share * h - samples[tap, node]
            low, high = min(first, last) + close, max(first, last) - close
            for later in range(_piece_at(history, tap, low, 0.0) + 1, history.marks[COUNT]):
                if history.edges[later] >= high:
                    break
                if history.pieces[later, history.channels[tap], ROUGH]:
                    length = 0.99 * share * h * (history.edges[later] - first) / (last - first)
                    now[RETRY] = min(now[RETRY], length) if now[RETRY] > 0.0 else length


def draft_step(
    history: History, samples: Array, now: Array, carried: Array, relative: float, absolute: float
) -> None:
    """Draft a piece from the `samples` of each channel, and reject the step if that is not good enough."""
    if is_rejected(now):
        return
    marks, t, h = history.marks, now[BEGAN] + now[ELAPSED], now[SHARE] * now[STEP]
    count, close, error, unsettled = marks[COUNT], slack(t, history.dt), 0.0, False
    per_peak, least = floor_share(carried)
    # Half of the shorter piece, on the scales of the last one and of this.
    reach = min(h, history.edges[count] - history.edges[count - 1])
    on_last, on_this = 1.0 + reach / (history.edges[count] - history.edges[count - 1]), reach / h - 1.0
    for channel in range(len(samples)):
        values, last, piece = (
            samples[channel],
            history.pieces[count - 1, channel],
            history.pieces[count, channel],
        )
        size = history.peaks[channel]
        for node in range(TERMS):
            size = max(size, abs(values[node]))
        allowed = absolute * min(1.0, per_peak * size + least) + relative * size
        # Rounding in the time moves a value along its slope.
        allowed += abs(values[TERMS - 1] - values[0]) * min(10.0 * close / h, 1e-4)
        for node in range(TERMS if marks[READ_AHEAD] else 0):
            used = _read(history, count - 1 + marks[DRAFTED], channel, t + h * (0.5 + 0.5 * NODES[node]))
            unsettled |= abs(values[node] - used) > allowed
        fit(values, piece)
        doubt = misfit(values) / allowed
        if doubt > 1.0 and h < 1e-10 * history.dt + 100.0 * close:
            # A jump that nobody declared, now cornered.
            piece.fill(0.0)
            piece[0], doubt, unsettled = values[TERMS - 1], 0.0, False
        error = doubt if doubt > error else error
        jumps = not abs(value_at(piece, -1.0) - value_at(last, 1.0)) <= allowed
        bends = (
            now[AT_RESTART] > 0.0 and abs(value_at(piece, on_this) - value_at(last, on_last)) > 1e3 * allowed
        )
        piece[ROUGH] = jumps or bends
    history.edges[count + 1], marks[DRAFTED] = max(t + h, history.edges[count] + 0.01 * close), 1
    if unsettled and now[RETRIES] < MOST_RETRIES:
        now[RETRY] = now[STEP]
    else:
        now[ERROR] = max(now[ERROR], 32.0 if unsettled else error)


def keep_draft(history: History, trouble: Indices) -> None:
    """Let the draft stand, and forget what no tap can reach."""
    marks, pieces = history.marks, history.pieces
    for channel in range(pieces.shape[1]):
        history.peaks[channel] = max(history.peaks[channel], abs(pieces[marks[COUNT], channel, 0]))
    marks[COUNT], marks[DRAFTED] = marks[COUNT] + 1, 0
    if marks[COUNT] + 2 >= len(pieces):
        first = _first_needed(history)
        marks[COUNT] -= first
        assign(history.edges[: marks[COUNT] + 1], history.edges[first:])
        for place in range(marks[COUNT]):
            for channel in range(pieces.shape[1]):
                assign(pieces[place, channel], pieces[place + first, channel])
        for tap in range(len(history.places)):
            history.places[tap] = max(history.places[tap] - first, 0)
        if is_crowded(history):
            trouble[REASON] = NEEDS_ROOM


def record_held(history: History, signal: Array, clock: Array, trouble: Indices) -> None:
    """Record a signal that holds from this sample to the next."""
    count = history.marks[COUNT]
    for channel in range(len(signal)):
        piece = history.pieces[count, channel]
        piece.fill(0.0)
        piece[0], piece[ROUGH] = (
            signal[channel],
            signal[channel] != value_at(history.pieces[count - 1, channel], 1.0),
        )
    history.edges[count], history.edges[count + 1] = clock[0], clock[0] + history.dt
    keep_draft(history, trouble)
