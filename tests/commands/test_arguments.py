"""What `pcmc sweep` makes of its command line and its experiment files."""

import re
import shlex
import sys

import pytest
from helpers import PAGES, ROOT, command
from hydra import compose, initialize_config_dir

from pcmc.config.overrides import with_lists
from pcmc.errors import InputError
from pcmc.pipeline.settings import plan_sweep


@pytest.fixture
def configured(tmp_path, monkeypatch):
    """Gives the config of a command line, and runs nothing."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.setattr(sys, "path", list(sys.path))
    configs = []
    monkeypatch.setattr("pcmc.commands.sweep.dry_run", configs.append)
    monkeypatch.setattr("pcmc.commands.sweep.run", lambda config, *_, **__: configs.append(config))

    def configured(*arguments):
        command("sweep", *arguments)
        return configs.pop()

    return configured


@pytest.fixture
def experiment(tmp_path):
    """Writes an experiment file, and gives the arguments that choose it."""

    def experiment(text, encoding="utf-8"):
        (tmp_path / "conf/experiment").mkdir(parents=True)
        (tmp_path / "conf/experiment/mine.yaml").write_text(
            f"# @package _global_\n{text}", encoding
        )
        return "--config-dir", "conf", "+experiment=mine"

    return experiment


def test_a_file_has_no_base_60_and_no_octal(configured, experiment):
    text = """
title: 1:30.5  # Größe
layout: {file: gains.csv, rows: 1:30}
seed: 010
realizations: 1_000
sweep: {axis: system.power_dbm, values: [-010, 0, 0.5, 1e1, 020]}
"""
    config = configured(*experiment(text))
    assert (config.title, config.layout.rows) == ("1:30.5", "1:30")
    assert (config.seed, config.realizations) == (10, 1000)
    assert config.sweep.values == (-10, 0, 0.5, 10, 20)


@pytest.mark.parametrize(
    ("text", "encoding", "message"),
    [
        ("sweep: {axis: system.tau_d, values: [5:8]}", "utf-8", "sweep.values=['5:8']: must be"),
        ("seed: [1", "utf-8", "mine.yaml is not valid YAML"),
        ("title: Größe", "latin-1", "mine.yaml is not UTF-8"),
    ],
)
def test_a_bad_file_is_refused_by_name(configured, experiment, capsys, text, encoding, message):
    with pytest.raises(SystemExit, match="2"):
        configured(*experiment(text, encoding))
    assert message in capsys.readouterr().err


def test_another_programs_yaml_is_read_as_before(configured, experiment, tmp_path):
    assert configured(*experiment("seed: 010")).seed == 10
    with initialize_config_dir(str(tmp_path / "conf/experiment"), version_base="1.3"):
        assert compose("mine").seed == 8


@pytest.mark.parametrize(
    "line",
    [
        "--dry-run --config-dir conf +experiment=mine seed=3",
        "seed=3 --config-dir conf +experiment=mine",
    ],
)
def test_flags_may_stand_anywhere(configured, experiment, line):
    experiment("realizations: 7")
    config = configured(*line.split())
    assert (config.realizations, config.seed) == (7, 3)


def test_a_range_gives_the_values_of_one_sweep(configured):
    axis = "sweep.axis=system.power_dbm", "sweep.values=range(0,30,10)", "output_dir=out"
    sweep = configured(*axis, "sweep.grid={adc.bits:range(1,3),system.tau_d:[5]}").sweep
    assert sweep.values == (0, 10, 20) and sweep.grid == {"adc.bits": [1, 2], "system.tau_d": [5]}
    assert configured("+sweep.grid.adc.bits=range(1,3)").sweep.grid == {"adc.bits": [1, 2]}


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("sweep.values=range(0,0.4,0.1)", "sweep.values=[0,0.1,0.2,0.3]"),
        ("sweep.values=range(2,-1,-1)", "sweep.values=[2,1,0]"),
        ("sweep.values=0,10", "sweep.values=[0,10]"),
        ("sweep.values=[1,2],[3]", None),
        ("sweep.grid={title:['a:range(1,3)']}", None),
        ("system.tau_d=range(5,8)", None),
    ],
)
def test_only_a_sweeps_own_values_become_a_list(argument, expected):
    assert with_lists(argument) == (expected or argument)


@pytest.mark.parametrize("limits", ["3,1", "0,1,0", "0,1e12", "0,nan"])
def test_an_empty_or_endless_range_is_refused(limits):
    with pytest.raises(InputError, match="check its start, stop and step"):
        with_lists(f"sweep.values=range({limits})")


def manuals_sweeps():
    """The arguments of each whole command. A `text` block needs the reader's files or hosts."""
    text = "".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", "")
    text = re.sub(r"```text.*?```", "", text, flags=re.DOTALL)
    lines = re.findall(r"(?:^|`)pcmc sweep ([^`\n]+)", text, re.MULTILINE)
    left_out = ("...", "KEY=VALUE", "--help", "--keys", "--multirun")
    return [shlex.split(x, comments=True) for x in lines if not any(y in x for y in left_out)]


@pytest.mark.slow
def test_the_manuals_commands_are_planned(configured, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert len(manuals_sweeps()) > 15
    for arguments in manuals_sweeps():
        # A stored experiment takes seconds to plan.
        if stored := re.fullmatch(r"\+experiment=(\w+)", " ".join(arguments)):
            assert (ROOT / f"conf/experiment/{stored[1]}.yaml").is_file()
        else:
            assert plan_sweep(configured("--dry-run", *arguments)).simulations
