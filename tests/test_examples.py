import doctest
import json
import re

import pytest
from helpers import ROOT, SMALL_ARGUMENTS, python, table

import pcmc


def test_the_api_page_runs_and_lists_exactly_the_public_names():
    text = (ROOT / "docs/api.md").read_text()
    assert sorted(re.findall(r"^\| `(\w+)`", text, re.MULTILINE)) == sorted(pcmc.__all__)
    examples = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, "api.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > 10 and not failed


@pytest.mark.process
def test_own_estimator(tmp_path):
    flags = ["--config-dir", "examples/conf", "+experiment=own_estimator", f"output_dir={tmp_path}"]
    python("-m", "pcmc.sweep", *flags, *SMALL_ARGUMENTS, "realizations=50")
    errors = {
        row["method"]: float(row["nmse_per_ap"])
        for row in table(tmp_path)
        if row["sweep_value"] == "1.0"
    }
    assert errors["pilot_lmmse"] < errors["shrunk"] < errors["pilot_only"]


@pytest.mark.process
def test_learned_schedule_beats_the_grid(tmp_path):
    python("examples/learn_schedule.py", "--small", "--output", tmp_path)
    (grid,), (gradient,) = table(tmp_path / "grid"), table(tmp_path / "gradient")
    assert float(gradient["nmse"]) < float(grid["nmse"])
    assert json.loads((tmp_path / "gradient/run.json").read_text())["tuned"][0]["step_sizes"]


@pytest.mark.process
def test_learned_pilots_beat_the_default(tmp_path):
    output = python("examples/learn_pilots.py", "--small", "--output", tmp_path)
    gain, width = map(float, re.search(r"gain: per-AP NMSE (\S+) ± (\S+)", output).groups())
    assert gain > width
    assert (tmp_path / "learn_pilots.png").exists()
