"""Rows fitted for simulation, with no noise model.

A noise model puts most weight on the fastest changes. Where no low-order linear model is right, that can
spoil the slow response, which is what a controller needs. Under feedback these fits are biased.
"""

from dataclasses import replace

import numpy as np

from loopwright.arrays import Array
from loopwright.solvers.identification.fitting.arma import FARTHEST, coloured
from loopwright.solvers.identification.fitting.marquardt import covariance_root
from loopwright.solvers.identification.fitting.track import Focus, Past, Track
from loopwright.solvers.identification.transfer.miso import Row
from loopwright.solvers.identification.transfer.row_search import Search, settled

FEWEST_INDEPENDENT = 25
# A record of fewer lags than this cannot tell drift from response, nor average out a slight nonlinearity.
BRIEF = 8
# No real plant is linear to better than about this share of its output's deviation.
NONLINEARITY = 0.03
# A search among forms lets noise explain more than one form would, hence the margin.
DRAWS, MARGIN = 40, 1.5
RAMP_COST = 8.0
NO_NOISE_MODEL = np.zeros(0)


def recent_mean(track: Track) -> Array:
    """The noise model whose errors are deviations from the mean of about the last quarter of the record."""
    return np.array([FARTHEST, min(np.arctanh(np.exp(-4 / len(track.rows))), FARTHEST - 0.5)])


def is_brief(row: Row) -> bool:
    """Whether the record spans few time constants of the output's strongest response."""
    if not row.shapes:
        return False
    effects = row.effects()
    source, samples = max(effects, key=effects.__getitem__), len(row.track.problem.u)
    shape = row.shapes[source]
    sizes = np.abs(shape.steps(row.numerator(source), samples))
    return not shape.ramp and BRIEF * (int(np.argmax(sizes >= 0.63 * sizes.max())) - shape.delay) > samples


def refocused(row: Row, noise: Array) -> Row:
    """The same elements, refitted under a fixed `noise` model."""
    row = replace(row, noise=NO_NOISE_MODEL, track=replace(row.track, focus=Focus(noise)))
    return _weighed(settled(_weighed(row.refined(8, 0.2)), 0.2))


def plain_row(search: Search, row: Row, noise: Array) -> Row:
    """The best row under a fixed `noise` model, starting from `row`."""
    row = refocused(row, noise)
    for _ in range(3):
        before, row = row, _weighed(search.best(row))
        if row.track.count < 1.5 * before.track.count:
            break
    return row


def brief_row(starts: list[tuple[Search, Row]]) -> Row:
    """The best plain row from any of these `starts`. Each past gets a search of its own."""
    found = [
        plain_row(
            replace(search, highest=2), replace(row, track=replace(row.track, past=past)), NO_NOISE_MODEL
        )
        for search, row in starts
        for past in Past
    ]
    closest = min(found, key=lambda each: float(each.solution[1] @ each.solution[1])).track.focus

    def score(row: Row) -> float:
        # A ramp is the slowest lag of all, and must not escape the prior on slow lags.
        ramps = sum(shape.ramp for shape in row.shapes.values())
        return settled(replace(row, track=replace(row.track, focus=closest)), 0.2).score + RAMP_COST * ramps

    return min(found, key=score)


def beyond_chance(likeliest: Row, rival: Row) -> bool:
    """Whether a plain fit of the `rival`'s form gains more than the noise of the `likeliest` would let it.

    This is Hausman's test, with the distribution taken from draws of that noise.
    """
    track = replace(rival.track, focus=Focus(recent_mean(rival.track)))
    plain = replace(rival, noise=NO_NOISE_MODEL, track=track)
    basis = covariance_root(plain.gram, blind=0.0).T @ plain.jacobian
    errors = plain.whiten(likeliest.disturbance[None])[0]
    gain = errors @ errors - plain.solution[1] @ plain.solution[1] + ((basis @ plain.solution[1]) ** 2).sum()
    draws = coloured(likeliest.noise, np.random.default_rng(0).standard_normal((DRAWS, len(track.y))))
    chance = likeliest.variance * ((plain.whiten(draws - draws[:, :1]) @ basis.T) ** 2).sum(axis=1)
    return bool(gain > MARGIN * np.quantile(chance, 0.95))


def _weighed(row: Row) -> Row:
    """Correlated errors hold fewer samples than they number. Else any slow error would earn a pole."""
    track = row.track
    assert track.focus
    errors, floor = row.solution[1][: len(track.y)][track.good], NONLINEARITY**2 * is_brief(row)
    lengths = np.geomspace(1, max(len(errors) / FEWEST_INDEPENDENT, 1), 6).astype(int)
    sums = np.r_[0, errors.cumsum()]
    blur = max(np.mean((sums[n:] - sums[:-n]) ** 2) / n for n in lengths) + floor * lengths[-1]
    independence = min((np.mean(errors**2) + floor + 1e-300) / (blur + 1e-300), 1.0)
    return replace(row, track=replace(track, focus=Focus(track.focus.noise, float(independence), floor)))
