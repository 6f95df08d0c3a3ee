"""The report of the rehearsal study."""

from dataclasses import replace

import numpy as np

from loopwright.diagrams import Rehearsal
from loopwright.gallery.rehearsal.diagram import Settings
from loopwright.reports import Claim, Report, rehearsal_report


def report(settings: Settings, found: Rehearsal, fresh: np.ndarray) -> Report:
    """What was `found` under these `settings`, and whether each `fresh` test passed."""
    from scipy.stats import binom

    best, promise = found.recommended, f"{100 * found.reliability:g} % of tests"
    claims = [
        Claim(
            "A design meets both aims",
            "–",
            f"{best.design}, {best.steps} min" if best else "none",
            best is not None,
        )
    ]
    if best:
        # The promise is broken if so few passes would come by chance less than one time in twenty.
        kept = binom.cdf(fresh.sum(), len(fresh), found.reliability) > 0.05
        claims.append(
            Claim("It keeps its promise on fresh seeds", promise, f"{fresh.sum()} of {len(fresh)}", kept)
        )
    general = rehearsal_report(found)
    assumptions = [
        "Each gain and time scale of a plausible plant lies within "
        f"{100 * settings.spread:g} % of the paper's plant.",
        "The controller is the depropanizer study's, "
        "with its targets kept the same distance inside both limits.",
        "The aims, the noise and the designs are assumed. No paper publishes this study.",
    ]
    return replace(
        general,
        title="Rehearsing the depropanizer's plant test",
        claims=claims,
        assumptions=[*assumptions, *general.assumptions],
    )
