import pytest

import popray


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def day(tmp_path):
    """Writes the instance `day`, on which one subproblem takes a few hundredths of a second."""
    popray.write_instance(popray.generate(12, seed=1, contents=5, periods=6, requests_per_server=8), "day")
    return tmp_path / "day"
