import pytest


@pytest.fixture(params=["python", "compiled"])
def engine(request):
    return request.param
