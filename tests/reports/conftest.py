import numpy as np
import pytest

from loopwright.models import TransferMatrix
from loopwright.reports import identification_report
from loopwright.signals import Cut, Dataset, gbn
from loopwright.solvers.validation import assess


@pytest.fixture(scope="session")
def awkward_report():
    """A full report whose tags and notes look like markup, formulas and mathematics."""
    names = {
        "inputs": ["<script>document.title='ran'</script>", "=1+1"],
        "outputs": [r"$\frac$ 温度", "<img/src=x/onerror=alert(1)>"],
        "output_units": ["<b>", "$/t"],
        "time_unit": "min",
    }
    plant = TransferMatrix.first_order([[2.0, -1.0], [1.0, 3.0]], 8.0, **names)
    old = TransferMatrix.first_order([[2.0, -1.0], [1.0, 1.5]], 8.0, **names)
    u = gbn(900, 2, mean_switch_time=15)
    y = plant.simulate(u, 1.0) + 0.1 * np.random.default_rng(0).normal(size=u.shape)
    y[700:730, 0] = np.nan
    cuts = [Cut(names["outputs"][0], 700, 730, "<i>frozen</i>")]
    data = Dataset(u, y, cuts=cuts, notes=["</table> was read"], **names)
    return identification_report(assess(data, method="continuous-oe", old_model=old))
