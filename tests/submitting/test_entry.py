"""What a job says when the cluster's Python is not fit for popray."""

import ast
import sys
from importlib import metadata
from pathlib import Path

import pytest

from popray.submitting import entry

RAY = metadata.version("ray")


def test_this_python_is_fit():
    assert entry.incompatibility(RAY) is None


def test_a_python_with_another_ray_than_the_clusters_is_named():
    assert f"runs Ray 9.0.0, but its {sys.executable} has Ray {RAY}" in entry.incompatibility("9.0.0")


def test_missing_and_old_packages_are_listed(monkeypatch):
    monkeypatch.setattr(entry, "MIN_VERSIONS", {"rich": "1", "numba": "99.1", "not-installed": "2"})
    assert entry.incompatibility(RAY).startswith("the cluster lacks numba>=99.1, not-installed>=2. ")


@pytest.mark.parametrize(("pandas", "is_refused"), [("1.5.3", True), ("2.2.3", False), (None, False)])
def test_a_pandas_that_numpy_2_cannot_load_is_named(monkeypatch, pandas, is_refused):
    installed = entry._installed
    monkeypatch.setattr(entry, "_installed", lambda name: pandas if name == "pandas" else installed(name))
    assert ("lacks pandas>=2.2.2" in str(entry.incompatibility(RAY))) == is_refused


def test_an_old_python_can_read_the_entry_and_is_told_so(monkeypatch):
    ast.parse(Path(entry.__file__).read_text(encoding="utf-8"), feature_version=(3, 8))
    monkeypatch.setattr(entry, "MIN_PYTHON", "3.99")
    assert "popray needs 3.99 or newer" in entry.incompatibility(RAY)


@pytest.mark.parametrize(
    ("version", "older"), [("2.9.3", True), ("2.61", False), ("2.61.0", False), ("3.0.0.dev0", False)]
)
def test_versions_compare_as_numbers(version, older):
    assert entry.is_older(version, "2.61") is older
