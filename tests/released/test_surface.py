"""A program written against a release keeps working, but for what the changelog lists."""

import json
from pathlib import Path

import pytest

from popray.cli.parser import build_parser
from tests.released.surface import broken_promises, command_flags, current_surface

RELEASES = sorted(Path(__file__).parent.glob("*/surface.json"))
REMOVED = ("popray.formats.",)  # each has an upgrade step in docs/changelog.md


@pytest.fixture(scope="module")
def surface():
    return current_surface()


@pytest.mark.parametrize("recorded", RELEASES, ids=lambda path: path.parent.name)
def test_the_surface_of_each_release_is_kept(recorded, surface):
    promised = {
        name: value
        for name, value in json.loads(recorded.read_text()).items()
        if not name.startswith(REMOVED)
    }
    assert broken_promises(promised, surface) == []


def flag_of_solve(parser, flag):
    return parser._subparsers._group_actions[0].choices["solve"]._option_string_actions[flag]


def test_a_renamed_flag_is_noticed():
    parser = build_parser()
    before = command_flags(parser, "popray")
    flag_of_solve(parser, "--time-limit").option_strings = ["--seconds"]
    assert broken_promises(before, command_flags(parser, "popray")) == ["popray solve --time-limit is gone"]


def test_a_flag_that_becomes_required_is_noticed():
    parser = build_parser()
    before = command_flags(parser, "popray")
    flag_of_solve(parser, "--seed").required = True
    assert broken_promises(before, command_flags(parser, "popray")) == [
        "popray solve requires --seed, which is new"
    ]


def test_a_changed_default_is_noticed_and_an_addition_is_not():
    released = {"popray.generate(seed) default": "0"}
    assert broken_promises(released, released | {"popray.generate(colour)": True}) == []
    assert len(broken_promises(released, {"popray.generate(seed) default": "1"})) == 1
