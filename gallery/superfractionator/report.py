"""The report of the superfractionator study."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.diagrams import Diagram, Run
from loopwright.gallery import StudyResult
from loopwright.gallery.superfractionator.diagram import (
    AMPLITUDES,
    CLOSED_LOOP_TIMES,
    COLUMN,
    DRIFTS,
    DT,
    METHOD,
    MOVE_WEIGHTS,
    NOISE,
    PAIRINGS,
    PURITIES,
    SETPOINT,
    SETPOINT_TIME,
    U_MAX,
    U_MIN,
    Settings,
    linearized,
    simc,
)
from loopwright.gallery.superfractionator.runs import Arm, errors
from loopwright.models import Model
from loopwright.reports import (
    Chart,
    Claim,
    Panel,
    Report,
    Table,
    prediction_figure,
    singular_value_figure,
    step_figure,
    trend_figure,
)
from loopwright.signals import Array, Dataset, LoopwrightWarning
from loopwright.solvers import Fit, fit_percent, identify

NO_OFFSET, SETTLED = 2e-5, 0.05
# A step test takes each input up, back, down and back.
STEPS_AN_INPUT = 4
OUT_OF_REACH = "After the feed change no inputs within the limits meet both set points, so an offset stays."
PHASES = ("set-point change", "feed change")


def result(
    settings: Settings,
    fit: Fit,
    test: Dataset,
    repeats: Sequence[Dataset],
    arms: Mapping[str, Arm],
    diagram: Diagram,
) -> StudyResult:
    """What the study of these `settings` found.

    That is the `fit` to the `test`, `repeats` of that test, the three `arms`, and the `diagram` of the MPC.
    """
    model, mpc = replace(fit.model, u0=COLUMN.u0, y0=COLUMN.y0), arms["MPC"].run
    fresh = repeats[0]
    fits = fit_percent(fresh.y, model.simulate(fresh.u))
    settling = {name: settling_time(arm.run) for name, arm in arms.items()}
    watched = settings.steps * DT / 2 - SETPOINT_TIME
    took = {name: f"{t:g} h" if t < np.inf else f"over {watched:g} h" for name, t in settling.items()}
    error = {name: np.abs(errors(arm.run)).sum(axis=(1, 2)) * DT for name, arm in arms.items()}
    offset = {name: np.abs(errors(arm.run)[:, -1]).max() for name, arm in arms.items()}
    step_hours = step_test_hours()
    ratio, beyond = (
        step_hours / settings.test_hours,
        max(0.0, (mpc["u"] - U_MAX).max(), (U_MIN - mpc["u"]).max()),
    )
    at_limit = (np.isclose(mpc["u"], U_MAX) | np.isclose(mpc["u"], U_MIN)).any(axis=1).sum() * DT
    stable = sum(_comes_out_stable(data, settings) for data in repeats)

    claims = [
        Claim(
            "Orthogonal projection gives a stable model unaided",
            "stable at order 12",
            f"in {stable} of {len(repeats)} repeated tests",
            stable == len(repeats),
        )
    ]
    for scheme in PAIRINGS:
        times = f"{took['MPC']} against {took[scheme]}"
        faster = 2 * settling["MPC"] <= settling[scheme] and np.isfinite(settling["MPC"])
        claims.append(
            Claim(
                f"MPC reaches the set points in half the time of {scheme}, or less",
                '"much more quickly"',
                times,
                faster,
            )
        )
    for phase, published, ours, *theirs in zip(
        PHASES, ("benefits are evident", "not shown"), *error.values(), strict=True
    ):
        measured = f"{ours:.3g} h against {min(theirs):.3g} h"
        claims.append(
            Claim(
                f"MPC has less error than either PI scheme in the {phase}",
                published,
                measured,
                ours < min(theirs),
            )
        )
    claims += [
        Claim("MPC leaves no offset", "0", offset["MPC"], offset["MPC"] < NO_OFFSET),
        Claim(
            "MPC uses the input limits and breaks none",
            '"appropriate saturation"',
            f"{at_limit:g} h at a limit, {beyond:g} beyond",
            at_limit > 0 and beyond == 0,
        ),
        Claim(
            "Step tests would take at least 20 times as long as the GBN test",
            "20 to 30 times",
            f"{ratio:.1f} times: {step_hours:.0f} h against {settings.test_hours:g} h",
            ratio >= 20,
        ),
    ]
    table = Table(
        "The three controllers",
        [
            "Controller",
            "Settling time (h)",
            *(f"Error, {phase} (h)" for phase in PHASES),
            "Offset",
            "Distillate travel (t/h)",
            "Boil-up travel (t/h)",
        ],
        [
            [
                name,
                settling[name],
                *error[name],
                offset[name],
                *np.abs(np.diff(arm.run["u"], axis=0)).sum(axis=0)[:2],
            ]
            for name, arm in arms.items()
        ],
        note=f"Settled means within {100 * SETTLED:g} % of the set-point change. "
        "Error is the integral of both purities' absolute errors. Offset is the largest error at the "
        f"end of either half; less than {NO_OFFSET:g} counts as none.",
    )
    report = Report(
        "Identification and MPC of a superfractionator",
        f"A test of {settings.test_hours:g} h gave a model that fits the two purities of a fresh test "
        f"to {fits[-2]:.0f} and {fits[-1]:.0f} %. On it, MPC settles the set-point change in {took['MPC']}, "
        f"against {took['DV']} for the DV scheme and {took['VD']} for VD, each at its best tuning. "
        f"Its largest offset is {offset['MPC']:.1g}.",
        source="Pannocchia, Micchi, Bulleri, Brambilla and Marchetti, Multivariable subspace identification "
        "and predictive control of a heat-integrated superfractionator rigorous model (2006)",
        warnings=[
            "The column is a stand-in that matches the paper's steady state. Its dynamics are assumed.",
            "The control runs have no sensor noise and no analyser delay, "
            "so all three are tuned more tightly than a plant would allow.",
            *([OUT_OF_REACH] if mpc["softened"][-1, 0] else []),
        ],
        claims=claims,
        drawing=diagram.draw(),
        tables=[table],
        figures=[*_control_charts(arms), *_model_charts(fit, model, test, fresh)],
        details=[_tunings(arms)],
        assumptions=_assumptions(settings),
        results={
            "fit_percent": fits,
            "settling_hours": settling,
            "error": error,
            "offset": offset,
            "step_test_hours": step_hours,
        },
    )
    signals = mpc.to_frame("r", "u", "y", "softened")
    for scheme in PAIRINGS:
        signals = signals.join(arms[scheme].run.to_frame("u", "y").add_suffix(f"_{scheme}"))
    return StudyResult(report, signals, model=model, test=test)


def _comes_out_stable(data: Dataset, settings: Settings) -> bool:
    with warnings.catch_warnings(action="ignore", category=LoopwrightWarning):
        return identify(data, METHOD, settings.order, settings.horizon).model.is_stable()


def settling_time(run: Run) -> float:
    """The hours from the set-point change in a `run` until both purities stay near their set points."""
    outside = (np.abs(errors(run)[0]) > SETTLED * np.abs(COLUMN.y0[PURITIES] - SETPOINT)).any(axis=1)
    return np.inf if outside[-1] else float((np.flatnonzero(outside)[-1] + 1) * DT - SETPOINT_TIME)


def step_test_hours() -> float:
    """How long it takes to step one input at a time, and wait each time for the purities to settle."""
    steps = linearized().step_response(1200, DT)[:, PURITIES]
    outside = (np.abs(steps - steps[-1]) > SETTLED * np.abs(steps[-1])).any(axis=1)
    return float(STEPS_AN_INPUT * DT * (len(outside) - outside[::-1].argmax(axis=0)).sum())


def _control_charts(arms: Mapping[str, Arm]) -> list[Chart]:
    run, model, half = arms["MPC"].run, linearized(), len(arms["MPC"].run) // 2

    def chart(title: str, first: int) -> Chart:
        shown = slice(first, first + min(half, 200))

        def lines(signal: str, channel: int) -> dict[str, Array]:
            return {name: arm.run[signal][shown, channel] for name, arm in arms.items()}

        purities = [
            Panel(
                name, "mol/mol", lines("y", i - 2) | {"set point": run["r"][shown, i]}, dashed=["set point"]
            )
            for i, name in enumerate(model.outputs[PURITIES])
        ]
        inputs = [
            Panel(name, model.input_units[j], lines("u", j), limits=(U_MIN[j], U_MAX[j]), steps=True)
            for j, name in enumerate(model.inputs)
        ]
        return Chart(title, trend_figure(run.time[shown], purities + inputs, time_unit="h"))

    return [chart("The set-point change", 0), chart("The feed change", half - 20)]


def _model_charts(fit: Fit, model: Model, test: Dataset, fresh: Dataset) -> list[Chart]:
    purities = model.outputs[PURITIES]
    moved = [
        Panel(name, test.input_units[j], {name: test.u[:, j]}, steps=True)
        for j, name in enumerate(test.inputs)
    ]
    seen = [Panel(name, "mol/mol", {name: test.y[:, i - 2]}) for i, name in enumerate(purities)]
    models = {"identified": model, "column, linearised": linearized()}
    return [
        Chart("The plant test", trend_figure(DT * np.arange(len(test)), moved + seen, time_unit="h")),
        Chart(
            "Singular values",
            singular_value_figure(np.asarray(fit.singular_values)[:40], order=fit.order),
            "The order is the paper's choice, and is not read from these values.",
        ),
        Chart(
            "Step responses of the purities",
            step_figure({name: each.select(outputs=purities) for name, each in models.items()}, 320, DT),
        ),
        Chart(
            "A fresh test, simulated from its inputs alone",
            prediction_figure(fresh, {"model": model.simulate(fresh.u)}),
        ),
    ]


def _tunings(arms: Mapping[str, Arm]) -> Table:
    rows: list[list[Any]] = []
    for name, arm in arms.items():
        if name in PAIRINGS:
            rows.append([name, len(arm.tried), None, arm.tuning, *simc(name, arm.tuning)])
        else:
            rows.append([name, len(arm.tried), arm.tuning, None, None, None])
    return Table(
        "The tunings with the least error over the whole run",
        [
            "Controller",
            "Tunings tried",
            "Move weight, drift",
            "Closed-loop times (h)",
            "Gains (t/h)",
            "Integral times (h)",
        ],
        rows,
        note="The PI pairs are for the top and the bottom purity.",
    )


def _assumptions(settings: Settings) -> list[str]:
    times, weights = CLOSED_LOOP_TIMES, MOVE_WEIGHTS
    return [
        "The column: 212 ideal stages, their holdups, a volatility that falls with purity and pressure, "
        "and valves that open in proportion to their flows.",
        f"A sample every {DT:g} h. The test's amplitudes are {AMPLITUDES.tolist()} in t/h, t/h and bar.",
        f"Sensor noise in the test: {settings.noise * NOISE[0]:g} % on the valves, "
        f"{settings.noise * NOISE[-2]:g} at the top and {settings.noise * NOISE[-1]:g} at the bottom.",
        f"The projection has a horizon of {settings.horizon} samples, "
        "and the model is required to be stable.",
        "The MPC looks 20 samples ahead and weighs both purities equally. "
        "Its observer has disturbances on the two flows and the five valves.",
        "The PI loops follow the SIMC rule, on the column's true step responses. Each loop's closed-loop "
        f"time is searched from {times[0]:g} to {times[-1]:g} h in factors of two, and so are the MPC's move "
        f"weight, from {weights[0]:g} to {weights[-1]:g}, and its observer's drift, from {min(DRIFTS):.2g} "
        f"to {max(DRIFTS):g}. Each controller keeps the tuning with the least error on this very run.",
        "The PI schemes hold the pressure at 9.5 bar.",
        f"The feed change, from 0.70 to {settings.feed_composition:g} of propylene.",
        f"A step test makes {STEPS_AN_INPUT} steps in each input, "
        f"and waits for the purities to come within {100 * SETTLED:g} % of their final change.",
    ]
