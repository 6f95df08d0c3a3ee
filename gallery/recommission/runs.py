"""The runs of the recommission study."""

from collections.abc import Mapping
from dataclasses import dataclass

from loopwright.blocks import Step
from loopwright.diagrams import Run
from loopwright.gallery.recommission.diagram import LEAD_IN, Settings, build
from loopwright.gallery.recommission.fractionator import DT, OLD_MODEL, fractionator
from loopwright.models import Model
from loopwright.solvers import Comparison, Fit, compare_models, identify


@dataclass(frozen=True)
class Cycle:
    """The drifted `plant`, the `monitor`'s verdicts, the `test`, its `fit`, and each model's `futures`."""

    plant: Model
    monitor: Comparison
    test: Run
    fit: Fit
    futures: Mapping[str, Run]


def run_cycle(settings: Settings, seed: int) -> Cycle:
    """Routine operation, the test and the three futures under these `settings`, from `seed`."""
    routine = build(settings).simulate(settings.routine_steps, seed, engine="compiled")
    records = routine.to_dataset("u", "y")
    monitor = compare_models(OLD_MODEL, identify(records, "continuous-oe", order=1, start=OLD_MODEL), records)

    testing = build(settings, testing=True)
    # Routine operation rides a limit, so the plant is first brought to the middle of its zones.
    centred = testing.with_parameters({"test.amplitude": 0.0}).simulate(
        LEAD_IN, start=routine, engine="compiled"
    )
    test = testing.simulate(settings.test_steps, start=centred, engine="compiled")
    data = test.to_dataset("u", "y")
    fit = identify(data, "continuous-oe", order=1, start=OLD_MODEL)

    # Three futures from one state, with the same disturbances. Each swaps its model in while running.
    resumed = build(settings).simulate(LEAD_IN, start=test, engine="compiled")
    futures = {}
    for name, model in {"old": OLD_MODEL, "new": fit.model, "true": fractionator(settings.drift)}.items():
        d = build(settings, [OLD_MODEL, model])
        d.connect(d["mpc"], active_model=d.add(Step(time=resumed.time[-1] + 2 * DT), "swap"))
        futures[name] = d.simulate(settings.routine_steps, start=resumed, engine="compiled")

    return Cycle(fractionator(settings.drift), monitor, test, fit, futures)
