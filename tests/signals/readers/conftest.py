import pytest

from loopwright.signals import read_dataset


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read tags A and B from it."""

    def saved_and_read(content, inputs=("A",), outputs=("B",), *, name="plant.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_dataset(path, inputs, outputs, **options)

    return saved_and_read
