import pytest

from popray import import_logs


@pytest.fixture
def load(tmp_path):
    """Imports text or bytes, saved under a name."""

    def load(data, name="FRA.log", **options):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return import_logs(tmp_path / name, **options)

    return load
