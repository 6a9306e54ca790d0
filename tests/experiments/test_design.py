from pathlib import Path

import pytest

import popray
from popray import InputError
from popray.experiments.design import parse_seeds
from popray.experiments.design_parser import make_design

STUDIES = Path(__file__).parents[2] / "instances"


def design_of(text, **given):
    Path("sub").mkdir(exist_ok=True)
    Path("sub/e.toml").write_text(text)
    return make_design("sub/e.toml", **{"common": {}, **given})


@pytest.mark.parametrize(
    ("given", "seeds"),
    [
        ("3,5,7", (3, 5, 7)),
        ("1-3, 9,2", (1, 2, 3, 9)),
        (0, (0,)),
        ([4, "6-7"], (4, 6, 7)),
        (range(2), (0, 1)),
    ],
)
def test_seeds_are_numbers_and_ranges(given, seeds):
    assert parse_seeds(given) == seeds


@pytest.mark.parametrize("given", ["", "5-1", "-1", "a", "1,,2", 1.5, [], [True], "0-99999999999999"])
def test_other_seeds_are_refused(given):
    with pytest.raises(InputError, match="--seeds"):
        parse_seeds(given)


def test_a_file_lays_settings_over_defaults_and_arguments_over_both():
    text = """
        seeds = "1-2"
        instances = ["../a", "b"]
        defaults = { r = 4, time_limit = 9, start = "plan" }
        settings.one = { seeds = [8], instances = ["b"] }
        settings.two = { r_rule = "sqrt(n)", time_limit = 1 }
    """
    design = design_of(text)
    assert design.instances == {"a": Path("a"), "b": Path("sub/b")}
    one, two = design.settings.values()
    assert (one.non_default_values(), one.seeds, one.start) == (
        {"r": 4, "time_limit": 9},
        (8,),
        Path("sub/plan"),
    )
    assert two.non_default_values() == {"r_rule": "sqrt(n)", "time_limit": 1}
    design = design_of(text, seeds="5", common={"time_limit": 3})
    assert [(s.values.time_limit, s.seeds or design.seeds) for s in design.settings.values()] == [
        (3, (5,))
    ] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("instances = [", "valid TOML"),
        ("format = 2", "Upgrade popray"),
        ('instance = ["a"]', 'did you mean "instances"'),
        ('instances = ["a"]\ntime_limit = 3', r"under \[defaults\]"),
        ("seeds = [1]", "no instance"),
        ("instances = 3", "list of folders"),
        ('instances = ["a/day", "b/day"]', "same name"),
        ('instances = ["a"]\nsettings = [1]', "must be a table"),
        ('instances = ["a"]\nsettings.x = 1', 'setting "x"'),
        ('instances = ["a"]\nsettings.x.time_limt = 1', 'setting "x".*Did you mean time_limit'),
        ('instances = ["a"]\nsettings.x.workers = 2', "one core"),
        ('instances = ["a"]\nsettings.x.instances = ["b"]', "names the instance 'b'"),
        ('instances = ["a"]\nsettings.x = {method = "lru", start = "hnh"}', "builds its own plan"),
        ('instances = ["a"]\nsettings = {x = {}, X = {}}', "only in case"),
        ('instances = ["a"]\nmarks = [0]', "above 0"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(text, words):
    with pytest.raises(InputError, match=f"(?s)e.toml.*{words}"):
        design_of(text)


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ({"server": 3}, 'did you mean "servers"'),
        ({}, "servers is missing"),
        ({"servers": [3, 4]}, "one value"),
    ],
)
def test_a_bad_recipe_is_refused_before_anything_is_written(recipe, words):
    with pytest.raises(InputError, match=f'instance "x".*{words}'):
        popray.experiment({"x": recipe}, "out")
    assert not Path("out").exists()


def test_the_papers_study_has_its_sizes_and_marks():
    design = make_design(STUDIES / "paper-study.toml", common={})
    sizes = [recipe["servers"] for recipe in design.instances.values()]
    assert sizes == [30, 30, 100, 100, 100, 100, 100, 200, 300, 400, 500, 600]
    assert design.seeds == (3, 5, 7)
    assert [480 * mark for mark in design.marks] == [300, 600, 1800, 3600, 5400, 7200]
    assert {setting.start for setting in design.settings.values()} == {"hnh"}


def test_the_future_work_file_tries_every_such_setting():
    design = make_design(STUDIES / "future-work.toml", common={})
    tried = {name for setting in design.settings.values() for name in setting.non_default_values()}
    assert tried >= {"variant", "r_rule", "far_part", "subproblems_per_part", "least_gain"}
