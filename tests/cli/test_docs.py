"""The examples in the README and the docs, run as they are printed, on one worker."""

import re
import shlex
import shutil
from functools import partial
from pathlib import Path

import pytest

import popray
from popray.cli.parser import COMMANDS, build_parser

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def test_the_commands_page_runs(cli):
    shutil.copytree(ROOT / "instances/samples", "instances/samples")
    lines = "".join(blocks("docs/commands.md", "sh")).splitlines()
    assert {line.split()[1] for line in lines} == set(COMMANDS)
    for line in lines:
        if line.split()[1] in ("submit", "job"):  # these need a cluster
            assert build_parser().parse_args(shlex.split(line)[1:]).address
            continue
        ran = cli(
            line.removeprefix("popray ") + " --workers 1" * (line.split()[1] in ("solve", "experiment"))
        )
        assert ran.status == 0, f"{line}\n{ran.err}"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_commands_page_has_every_flag(cli, command):
    flags = set(re.findall(r"--[a-z-]+", cli(f"{command} --help").out))
    assert flags <= set(re.findall(r"--[a-z-]+", (ROOT / "docs/commands.md").read_text(encoding="utf-8")))


def test_the_examples_in_help_and_the_readme_use_real_flags():
    parser = build_parser()
    texts = [parser.epilog, *(module.EXAMPLES for module in COMMANDS.values()), *blocks("README.md", "sh")]
    examples = re.findall(r"^ *popray (.+?)(?:  .*)?$", "\n".join(texts), re.M)
    assert len(examples) > len(COMMANDS)
    for example in examples:
        assert parser.parse_args(shlex.split(example)).execute is COMMANDS[example.split()[0]].execute


@pytest.mark.parametrize("page", ["README.md", "docs/library.md", "docs/report.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "instances/disk-20", tmp_path / "instances/disk-20")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(popray, "solve", partial(popray.solve, workers=1))
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert popray.check(names["instance"], names["result"].plan).valid


def test_the_pmedian_example_runs():
    names = {}
    exec("\n".join(blocks("docs/pmedian.md", "python")), names)
    assert names["distances"].tolist() == [1, 0, 1, 0]


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    assert [name for name in popray.__all__ if not hasattr(popray, name)] == []
    assert [name for name in popray.__all__ if name not in page] == []
