"""The BLAS libraries in use, for work that must keep them to one thread."""

from functools import cache
from typing import Any


@cache
def blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
