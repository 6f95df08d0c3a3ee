"""Choose how hard and how long to test the depropanizer, by rehearsing the test in simulation."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.diagrams import Design, Diagram, TwoLayerMPC, plant_test, rehearse
from loopwright.gallery import StudyResult
from loopwright.gallery.depropanizer import (
    LIMITS,
    MODEL_HORIZON,
    OLD_MODEL,
    PLANT,
    PREDICTION_HORIZON,
    PRICES,
)
from loopwright.models import Element, TransferMatrix
from loopwright.reports import Claim, rehearsal_report

CONTROLLER = TwoLayerMPC(
    OLD_MODEL,
    MODEL_HORIZON,
    prediction_horizon=PREDICTION_HORIZON,
    limits=LIMITS,
    prices=PRICES,
    back_off=(0.075, 0.25),
    economics={"move_weight": 40.0},
    qdmc={"output_weight": (1.3, 1.2), "move_weight": 1.5, "target_weight": 10.0},
)
DESIGNS = (
    Design("prices", 0.5, 40),
    Design("prices", 1, 15),
    Design("prices", 1, 40),
    Design("prices", 3, 40),
    Design("targets", 4, 40),
    Design("targets", 12, 40),
    Design("inputs", 4, 40),
    Design("inputs", 12, 40),
)


@dataclass(frozen=True)
class Settings:
    """The aims, `gain_accuracy` and `allowed_outside`, as shares, and the test `lengths` to try, in minutes.

    A plausible plant has each gain and each time scale within `spread` of the paper's. `noise` is each
    sensor's standard deviation. The recommended test is checked on `fresh_seeds` more plants.
    """

    gain_accuracy: float = 0.03
    allowed_outside: float = 0.01
    lengths: tuple[int, ...] = (500, 1000, 2000, 4000)
    spread: float = 0.25
    noise: tuple[float, float] = (0.002, 0.02)
    fresh_seeds: int = 100

    def plant(self, rng: np.random.Generator) -> TransferMatrix:
        """A plausible plant, drawn with `rng`."""

        def varied(element: Element) -> Element:
            gain, slowness = 1 + self.spread * rng.uniform(-1, 1, 2)
            return Element(
                gain * element.numerator * [slowness, 1], element.denominator * [slowness**2, slowness, 1]
            )

        return replace(PLANT, elements=[[varied(element) for element in row] for row in PLANT.elements])


DEFAULTS = Settings()


def build(settings: Settings = DEFAULTS) -> Diagram:
    """One rehearsed test: the paper's, on the paper's plant, with the noise of `settings`."""
    return plant_test(
        CONTROLLER, PLANT, Design("prices", 1, 40), limits=LIMITS, noise=settings.noise, time_unit="min"
    )


def study(settings: Settings, seed: int) -> StudyResult:
    """Rehearse every design with these `settings`, on plants and noise from `seed`, and check the winner."""
    from scipy.stats import binom

    first_seed = 100_000 * seed
    found = rehearse(
        CONTROLLER,
        settings.plant,
        DESIGNS,
        settings.lengths,
        limits=LIMITS,
        noise=settings.noise,
        gain_accuracy=settings.gain_accuracy,
        allowed_outside=settings.allowed_outside,
        time_unit="min",
        seed=first_seed,
        identify_options={"method": "continuous-oe", "order": 2, "start": OLD_MODEL},
    )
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
        fresh = found.repeat(best, range(first_seed + 1000, first_seed + 1000 + settings.fresh_seeds)).passed
        # The promise is broken if so few passes would come by chance less than one time in twenty.
        kept = binom.cdf(fresh.sum(), len(fresh), found.reliability) > 0.05
        claims.append(
            Claim("It keeps its promise on fresh seeds", promise, f"{fresh.sum()} of {len(fresh)}", kept)
        )
    shown = best or found.screened[-1]
    run = found.diagram(shown.design, first_seed).simulate(shown.steps, first_seed, engine="compiled")
    report = rehearsal_report(found)
    assumptions = [
        f"Each gain and time scale of a plausible plant lies within {100 * settings.spread:g} % of the "
        "paper's plant.",
        "The controller is the depropanizer study's, with its targets kept the same distance inside both "
        "limits.",
        "The aims, the noise and the designs are assumed. No paper publishes this study.",
    ]
    report = replace(
        report,
        title="Rehearsing the depropanizer's plant test",
        claims=claims,
        assumptions=[*assumptions, *report.assumptions],
    )
    return StudyResult(report, run.to_frame("u", "y", "y_true"))
