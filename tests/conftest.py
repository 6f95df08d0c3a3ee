import os

import pytest

# Test processes run side by side; threaded BLAS only makes them fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption("--renew-traces", action="store_true", help="rewrite the stored regression traces")
    parser.addoption(
        "--renew-interface", action="store_true", help="record additions to the public interface"
    )


@pytest.fixture(params=["python", "compiled"])
def engine(request):
    return request.param
