import numpy as np
from numpy.testing import assert_allclose

from loopwright.solvers.native import native
from loopwright.solvers.qp import INFEASIBLE, new_qp, solve_qp


@native
def solve_compiled(qp, flag):
    flag[0] = solve_qp(qp)


def test_compiled_solves_equal_daqps_python_api_with_any_number_of_active_limits():
    rng, flag, active = np.random.default_rng(0), np.zeros(1), set()
    for _ in range(600):
        n, rows = rng.integers(1, 12), rng.integers(0, 4)
        root = rng.normal(size=(n + 2, n))
        qp = new_qp(n, rng.normal(size=(rows, n)), root.T @ root)
        qp.f[:], qp.lower[:], qp.upper[:] = (
            rng.normal(size=n),
            -rng.exponential(3, n + rows),
            rng.exponential(3, n + rows),
        )
        solve_compiled(qp, flag)
        ours = np.r_[flag, qp.x, qp.multipliers]
        assert_allclose(ours, np.r_[solve_qp(qp), qp.x, qp.multipliers], atol=1e-9)
        active.add(np.count_nonzero(qp.multipliers))
    assert active >= {0, 1, 2, 3}


def test_an_infeasible_problem_says_so():
    qp, flag = new_qp(1, [[1.0]]), np.zeros(1)
    qp.lower[0], qp.upper[1] = 2, 1
    solve_compiled(qp, flag)
    assert flag[0] == solve_qp(qp) == INFEASIBLE
