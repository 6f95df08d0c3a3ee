"""The report of a rehearsal."""

from __future__ import annotations

import numpy as np

from loopwright.diagrams import Outcome, Rehearsal
from loopwright.reports.figures.graphs import Curve, Graph, graph_figure
from loopwright.reports.parts import Chart, Table
from loopwright.reports.report import Report


def rehearsal_report(rehearsal: Rehearsal) -> Report:
    """The report of a rehearsal: its recommendation, and accuracy against length and limit violations.

    Args:
        rehearsal: The result of `rehearse`.
    """
    unit, shown = rehearsal.time_unit or "units of time", rehearsal.recommended or rehearsal.screened[0]
    designs = {str(o.design): o.design for o in rehearsal.screened}
    by_design = {
        name: [o for o in rehearsal.screened if o.design is design] for name, design in designs.items()
    }

    def percent(shares: np.ndarray) -> float:
        """What the promised share of tests stays within."""
        return 100 * float(np.quantile(shares, rehearsal.reliability, method="higher"))

    def table(title: str, outcomes: list[Outcome], note: str) -> Table:
        columns = ["design", f"length ({unit})", "worst gain error (%)", "time outside (%)", "met both aims"]
        rows = [
            [
                str(o.design),
                o.steps * rehearsal.dt,
                percent(o.gain_error),
                percent(o.outside),
                f"{o.passed.sum()} of {len(o.passed)}",
            ]
            for o in outcomes
        ]
        return Table(title, columns, rows, note=note)

    accuracy = {"wanted accuracy": 100 * rehearsal.gain_accuracy}
    charts = []
    for title, x_label, x_of, marks in [
        ("Accuracy against length", f"test length ({unit})", lambda o: o.steps * rehearsal.dt, {}),
        (
            "Accuracy against limit violations",
            "time outside the limits (%)",
            lambda o: percent(o.outside),
            {"allowed": 100 * rehearsal.allowed_outside},
        ),
    ]:
        graphs = []
        for entry in dict.fromkeys(design.entry for design in designs.values()):
            curves = [
                Curve(
                    name, list(map(x_of, outcomes)), [percent(o.gain_error) for o in outcomes], style="marked"
                )
                for name, outcomes in by_design.items()
                if designs[name].entry == entry
            ]
            graphs.append(
                Graph(
                    x_label,
                    "worst gain error (%)",
                    curves,
                    title=f"at the {entry}",
                    log_y=True,
                    levels=accuracy,
                    marks=marks,
                )
            )
        charts.append(
            Chart(
                title,
                graph_figure(graphs, columns=len(graphs)),
                "One point for each length of test, from the screening runs.",
            )
        )

    note = f"Errors and shares are those that {100 * rehearsal.reliability:g} % of the tests stay within."
    return Report(
        "Rehearsal of a plant test",
        str(rehearsal),
        drawing=rehearsal.diagram(shown.design).draw(),
        tables=[table("Candidates, shortest first, on new seeds", list(rehearsal.confirmed), note)]
        if rehearsal.confirmed
        else [],
        figures=charts,
        details=[table("Screening", list(rehearsal.screened), note)],
        assumptions=[
            "The plants are linear, and the only disturbance is white sensor noise. "
            "A real test will need longer."
        ],
    )
