"""The examples in the README and the docs, run as they are printed, on one worker; and their links."""

import re
import runpy
import shlex
import shutil
from collections import Counter
from functools import partial
from pathlib import Path

import pytest

import popray
from popray.cli.parser import COMMANDS, build_parser

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "instances/README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def prose(path):
    """A page without its fenced code, in which `#` starts no heading and `](` no link."""
    return re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.S)


def anchors(path):
    """The page's explicit anchors, and those that GitHub derives from its headings."""
    text = prose(path)
    found, repeats = set(re.findall(r'<a (?:id|name)="([^"]+)"', text)), Counter()
    for heading in re.findall(r"^#+ (.+)", text, re.M):
        without_targets = re.sub(r"\]\(.*?\)", "", heading)
        slug = re.sub(r"[^\w -]", "", without_targets.lower()).replace(" ", "-")
        found.add(f"{slug}-{repeats[slug]}" if repeats[slug] else slug)
        repeats[slug] += 1
    return found


def broken_links(path):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(path))):
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(ROOT / page) == []


def test_the_link_check_finds_a_missing_file_or_anchor(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `solve` command's flags\n```sh\n# comment\n```\n"
        "[a](page.md#the-solve-commands-flags) [b](https://example.org) [c](#comment) ![d](gone.png)"
    )
    assert broken_links(page) == ["#comment", "gone.png"]


def test_every_command_runs_on_the_samples(cli):
    shutil.copytree(ROOT / "instances/samples", "instances/samples")
    lines = Path(__file__).with_name("session.txt").read_text().splitlines()
    assert {line.split()[1] for line in lines} == set(COMMANDS) - {"submit", "job"}  # these need a cluster
    for line in lines:
        searches = line.split()[1] in ("solve", "experiment", "tradeoff")
        ran = cli(line.removeprefix("popray ") + " --workers 1" * searches)
        assert ran.status == 0, f"{line}\n{ran.err}"


def test_the_generated_pages_are_up_to_date():
    for page, write in runpy.run_path(ROOT / "docs/generate.py")["PAGES"].items():
        assert (ROOT / "docs" / page).read_text(encoding="utf-8") == write(), "run docs/generate.py"


def test_the_examples_in_help_and_the_readme_use_real_flags():
    parser = build_parser()
    texts = [parser.epilog, *(module.EXAMPLES for module in COMMANDS.values()), *blocks("README.md", "sh")]
    examples = re.findall(r"^ *popray (.+?)(?:  .*)?$", "\n".join(texts), re.M)
    assert len(examples) > len(COMMANDS)
    for example in examples:
        assert parser.parse_args(shlex.split(example)).execute is COMMANDS[example.split()[0]].execute


@pytest.mark.parametrize("page", ["README.md", "docs/report.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "instances/disk-20", tmp_path / "instances/disk-20")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(popray, "solve", partial(popray.solve, workers=1, max_subproblems=3))
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert popray.check(names["instance"], names["result"].plan).valid


def test_the_replanning_guide_runs(cli):
    shutil.copytree(ROOT / "instances/samples", "instances/samples")
    for line in "".join(blocks("docs/replanning.md", "sh")).splitlines():
        ran = cli(line.removeprefix("popray "))
        assert ran.status == 0, f"{line}\n{ran.err}"
    assert "hold" in Path("one-actions/changes.csv").read_text()
    names = {}
    exec("\n".join(blocks("docs/replanning.md", "python")), names)
    assert names["launch"].instance.contents.name.to_pylist() == ["/premiere.mp4"]


def test_the_model_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/model.md", "python")), {})
    assert popray.read_instance("two-cities").periods == 3


def test_the_pmedian_example_runs():
    names = {}
    exec("\n".join(blocks("docs/pmedian.md", "python")), names)
    assert names["distances"].tolist() == [1, 0, 1, 0]


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    assert [name for name in popray.__all__ if not hasattr(popray, name)] == []
    assert [name for name in popray.__all__ if name not in page] == []
