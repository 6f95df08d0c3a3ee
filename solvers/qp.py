"""Dense QPs and LPs by daqp, from interpreted or compiled code.

    minimise ½ xᵀ H x + fᵀ x   subject to   lower ≤ (x, A x) ≤ upper

Compiled code calls daqp's C entry. Its structs are not a public interface, so the entry is used only for
versions whose layout is known, and only after it has matched the Python API on a test problem. Otherwise
a callback with the same signature takes its place and calls that API.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import daqp
import numpy as np

from loopwright.arrays import Array, Indices
from loopwright.solvers.easy_qp import solve_if_easy
from loopwright.solvers.native import compiles_as
from loopwright.solvers.native.pointers import address, c_function, call_address

# daqp's exit flags. Those above zero come with a solution.
SOLVED, INFEASIBLE, UNBOUNDED = 1, -1, -3
SMALL = 8
FEASIBILITY_TOLERANCE = 1e-10
KNOWN_LAYOUTS = ("0.10.", "0.11.")
# DAQPProblem and DAQPResult, as 64-bit words of one buffer. Unused fields stay zero.
SIZES, BOUND_COUNT, HESSIAN, GRADIENT, ROWS, UPPER, LOWER = range(7)
RESULT = 16
SOLUTION, MULTIPLIERS, EXIT_FLAG = RESULT, RESULT + 1, RESULT + 4


class QP(NamedTuple):
    """A problem's arrays, to be filled in place. The first len(x) limits bound x, and the rest A x.

    A multiplier is positive at an upper limit and negative at a lower one.
    """

    H: Array
    f: Array
    A: Array
    lower: Array
    upper: Array
    x: Array
    multipliers: Array
    scratch: Array
    structs: Indices
    entry: int
    settings: int


def new_qp(variables: int, A: Array | None = None, H: Array | None = None, *, linear: bool = False) -> QP:
    """An unbounded problem with these constraint rows and this Hessian. A `linear` one has no Hessian."""
    rows = np.zeros((0, variables)) if A is None else np.array(A, dtype=float, order="C")
    hessian = (
        np.zeros((0, 0)) if linear else np.array(np.eye(variables) if H is None else H, float, order="C")
    )
    return _problem(hessian, rows, *_backend()[:2])


def _problem(H: Array, A: Array, entry: int, settings: int) -> QP:
    n, limits = A.shape[1], sum(A.shape)
    no_limit, structs = np.full(limits, np.inf), np.zeros(2 * RESULT, dtype=np.int64)
    results = np.zeros(n), np.zeros(limits), np.zeros((n + 2, n) if n <= SMALL else (0, 0))
    return QP(H, np.zeros(n), A, -no_limit, no_limit, *results, structs, entry, settings)


def solve_through_entry(qp: QP) -> int:
    structs = qp.structs
    structs[SIZES], structs[BOUND_COUNT] = len(qp.x) + (len(qp.lower) << 32), len(qp.x)
    structs[HESSIAN] = address(qp.H) if len(qp.H) else 0
    structs[GRADIENT], structs[ROWS] = address(qp.f), address(qp.A)
    structs[UPPER], structs[LOWER] = address(qp.upper), address(qp.lower)
    structs[SOLUTION], structs[MULTIPLIERS] = address(qp.x), address(qp.multipliers)
    call_address(qp.entry, (address(structs) + 8 * RESULT, address(structs), qp.settings))
    return ((structs[EXIT_FLAG] & 0xFFFFFFFF) ^ 0x80000000) - 0x80000000


def _solve_compiled(qp: QP) -> int:
    # On a small problem most of daqp's time goes on setting up its memory.
    if 0 < len(qp.H) <= SMALL and solve_if_easy(
        qp.H, qp.f, qp.A, qp.lower, qp.upper, FEASIBILITY_TOLERANCE, qp.scratch, qp.x, qp.multipliers
    ):
        return SOLVED
    return solve_through_entry(qp)


@compiles_as(_solve_compiled)
def solve_qp(qp: QP) -> int:
    """Fill `qp.x` and `qp.multipliers`, and return daqp's exit flag: above zero if it is solved."""
    H = qp.H if len(qp.H) else None
    x, _, flag, details = daqp.solve(H, qp.f, qp.A, qp.upper, qp.lower, primal_tol=FEASIBILITY_TOLERANCE)
    qp.x[:], qp.multipliers[:] = x, details["lam"]
    return flag


def _python_entry(result: int, problem: int, settings: int) -> int:
    """daqp_quadprog, done by the Python API."""
    structs = np.ctypeslib.as_array((ctypes.c_int64 * (2 * RESULT)).from_address(problem))
    limits, n = divmod(int(structs[SIZES]), 1 << 32)

    def array(word: int, *shape: int) -> Array:
        size = int(np.prod(shape))
        return np.frombuffer(memoryview((ctypes.c_double * size).from_address(int(structs[word])))).reshape(
            shape
        )

    H = array(HESSIAN, n, n) if structs[HESSIAN] else np.zeros((0, 0))
    vectors = array(LOWER, limits), array(UPPER, limits), array(SOLUTION, n), array(MULTIPLIERS, limits)
    structs[EXIT_FLAG] = 0
    structs[EXIT_FLAG] = solve_qp(
        QP(H, array(GRADIENT, n), array(ROWS, limits - n, n), *vectors, H, structs, 0, 0)
    )
    return 0


def _address_of_function(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@cache
def _backend() -> tuple[int, int, Any]:
    """The addresses of the entry and of its settings, and the objects that keep both alive."""
    from importlib.metadata import version

    if version("daqp").startswith(KNOWN_LAYOUTS) and ctypes.sizeof(ctypes.c_void_p) == 8:
        try:
            library, settings = ctypes.CDLL(daqp.__file__), np.zeros(64)
            library.daqp_default_settings(ctypes.c_void_p(address(settings)))
            settings[0] = FEASIBILITY_TOLERANCE
            entry = _address_of_function(library.daqp_quadprog)
            if _matches_python_api(entry, address(settings)):
                return entry, address(settings), (library, settings)
        except (OSError, AttributeError):
            pass
    callback = c_function(3)(_python_entry)
    return _address_of_function(callback), 0, callback


def _matches_python_api(entry: int, settings: int) -> bool:
    answers = []
    for solve in (solve_through_entry, solve_qp):
        qp = _problem(np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([[1.0, 2.0]]), entry, settings)
        qp.f[:], qp.upper[:] = (-4.0, -3.0), (1.0, 5.0, 2.0)
        answers.append([solve(qp), *qp.x, *qp.multipliers])
    return bool(np.allclose(answers[0], answers[1], rtol=0, atol=1e-12))
