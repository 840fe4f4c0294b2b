import pytest

from itecausal import read_table


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", /, **settings):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(saved_as))
        return read_table(path, **settings)

    return read
