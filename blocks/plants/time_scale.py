"""Running a plant in a diagram that counts time in another unit."""

from loopwright.errors import LoopwrightError
from loopwright.signals.dataset import SECONDS


def time_scale(plant_unit: str, diagram_unit: str) -> float:
    """The plant's time units in one of the diagram's. A blank unit, on either side, converts nothing."""
    if not plant_unit or not diagram_unit or plant_unit == diagram_unit:
        return 1.0
    if plant_unit not in SECONDS or diagram_unit not in SECONDS:
        raise LoopwrightError(
            f"Cannot convert the plant's time from {plant_unit!r} to {diagram_unit!r}. "
            f"Use two of {', '.join(SECONDS)}, or leave the diagram's time_unit blank."
        )
    return SECONDS[diagram_unit] / SECONDS[plant_unit]
