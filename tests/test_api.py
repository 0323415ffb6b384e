"""The public surface: what was released stays, and its documentation runs."""

import argparse
import doctest
import importlib
import inspect
import json
import re

import numpy as np
import pytest
from helpers import ROOT, sweep

import pcmc
from pcmc.config.composition import from_python
from pcmc.config.keys import flatten

# Both files were written by release 0.1.0, and are never edited.
RELEASED = json.loads((ROOT / "tests/released/surface.json").read_text())
SCORES = json.loads((ROOT / "tests/released/scores.json").read_text())
FUNCTIONS = [name for name in pcmc.__all__ if inspect.isfunction(getattr(pcmc, name))]


def run_examples(text, name):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
    return attempted


@pytest.mark.slow
def test_the_api_page_runs_and_lists_exactly_the_public_names():
    text = (ROOT / "docs/api.md").read_text()
    assert sorted(re.findall(r"^\| `(\w+)`", text, re.MULTILINE)) == sorted(pcmc.__all__)
    assert run_examples(text.replace("```", ""), "api.md") > 10


SLOW_EXAMPLES = {"decision_feedback", "local_channel", "run_sweep", "symbol_vote", "uplink_rates"}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_EXAMPLES)) for name in FUNCTIONS],
)
def test_a_docstring_gives_every_argument_and_an_example_that_runs(name):
    function = getattr(pcmc, name)
    text = inspect.getdoc(function)
    listed = re.findall(r"^    (\w+):", text.partition("Args:")[2].partition("Returns:")[0], re.M)
    assert listed == list(inspect.signature(function).parameters)
    run_examples(text, name)


def test_released_names_and_arguments_remain():
    assert set(RELEASED["names"]) <= set(pcmc.__all__)
    for name, released in RELEASED["arguments"].items():
        now = inspect.signature(getattr(pcmc, name)).parameters.values()
        described = [[each.name, each.kind.name, repr(each.default)] for each in now]
        assert described[: len(released)] == released, name
        assert all(each.default is not each.empty for each in list(now)[len(released) :]), name
    # A longer tuple would break `channel, local, private = estimate`.
    assert len(pcmc.Estimate._fields) == 3
    assert issubclass(pcmc.InputError, ValueError)


def test_released_keys_defaults_experiments_and_scenarios_remain():
    now = flatten(from_python(None, None, {}).model_dump(mode="json"))
    assert {key: now.get(key, "gone") for key in RELEASED["keys"]} == RELEASED["keys"]
    for name in RELEASED["groups"]:
        assert (ROOT / "conf" / name).is_file()


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_released_flags_remain(command, monkeypatch):
    def show(parser, *_):
        raise SystemExit(parser.format_help())

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", show)
    with pytest.raises(SystemExit) as caught:
        importlib.import_module(command).main()
    assert set(RELEASED["flags"][command]) <= set(re.findall(r"--[\w-]+", caught.value.code))


@pytest.mark.slow
def test_released_columns_remain():
    scores = {"location": True, "spectral_efficiency": True, "attack_training": 10}
    (row,) = sweep({"methods": ["pilot_only"], "layout.redraw_users": True, "scores": scores})
    assert [column for column in row if column in RELEASED["columns"]] == RELEASED["columns"]


def test_every_method_gives_its_released_scores():
    """npfw takes 20 rounds: over its usual 200, rounding grows until it can change the radius."""
    rows = sweep(SCORES["settings"])
    for row, released in zip(rows, SCORES["rows"], strict=True):
        assert set(released) <= set(row)
        if row["revision"] > 1:
            assert row["nmse_per_ap"] < 1.05 * released["nmse_per_ap"], row["method"]
            continue
        for column in ("nmse", "nmse_per_ap", "true_epsilon_sum", "true_epsilon_per_ap"):
            assert np.isclose(row[column], released[column], 1e-3), (row["method"], column)
        for column in ("ser", "ser_private", "rounds", "fronthaul_bytes", "detection_bytes"):
            assert row[column] == pytest.approx(released[column], abs=0.01), row["method"]
