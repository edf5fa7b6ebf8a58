import pytest

from sdmc.data.files import read_table
from sdmc.data.values import Reader


@pytest.fixture
def reader_of(tmp_path):
    def reader_of(content, names="ab", decimal=None, missing=(), keep=(), **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Reader(read_table(str(path), names, **options), decimal, missing, keep)

    return reader_of
