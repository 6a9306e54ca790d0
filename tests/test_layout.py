"""Conventions of the package's layout that import-linter cannot express."""

import re
from collections import Counter
from pathlib import Path

import popray
from tests.faults import FAULTS, ROOT

PACKAGE = Path(popray.__file__).parent


def test_no_top_level_module_is_named_like_a_public_function():
    # Importing such a module would replace the function in the `popray` namespace.
    assert {path.stem for path in PACKAGE.iterdir()} & set(popray.__all__) == set()


def test_no_class_name_is_defined_twice():
    sources = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    names = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.M))
    assert "Instance" in names
    assert [name for name, count in names.items() if count > 1] == []


def test_each_planted_fault_still_has_its_place():
    for (module, _), faults in FAULTS.items():
        code = (ROOT / "popray" / module).read_text(encoding="utf-8")
        assert [right for right, _ in faults if code.count(right) != 1] == []
