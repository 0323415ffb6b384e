"""The public surface: what was released stays, and its documentation runs."""

import argparse
import doctest
import importlib
import importlib.metadata
import inspect
import json
import operator
import re

import numpy as np
import pytest
from helpers import PAGES, ROOT, exhaustive, sweep

import pcmc
from pcmc.config.keys import flatten
from pcmc.core.rates import jackknife
from pcmc.measurements.rates import averaging
from pcmc.pipeline.settings import compose

# Each file was written by a release, and is never edited. Those of 30883ef have plain names.
RELEASED = {path.stem: json.loads(path.read_text()) for path in ROOT.glob("tests/released/*.json")}
SURFACES = [RELEASED[f"surface{end}"] for end in ("", "_db3ff06", "_c34a2aa", "_167aaad")]
SCORES, ROWS, LATEST_ROWS = RELEASED["scores"], RELEASED["rows_db3ff06"], RELEASED["rows_167aaad"]
each_release = pytest.mark.parametrize(
    "released", SURFACES, ids=["30883ef", "db3ff06", "c34a2aa", "167aaad"]
)
FUNCTIONS = [name for name in pcmc.__all__ if inspect.isfunction(getattr(pcmc, name))]


def run_examples(text, name):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
    return attempted


def test_the_api_page_lists_exactly_the_public_names():
    text = (ROOT / "docs/api.md").read_text()
    names = text.partition("## Names")[2].partition("\n## ")[0]
    assert sorted(re.findall(r"`(\w+)`", names)) == sorted(pcmc.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_gives_every_argument(name):
    function = getattr(pcmc, name)
    text = inspect.getdoc(function)
    listed = re.findall(r"^    (\w+):", text.partition("Args:")[2].partition("Returns:")[0], re.M)
    assert listed == list(inspect.signature(function).parameters)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_an_example_that_runs(name):
    run_examples(inspect.getdoc(getattr(pcmc, name)), name)


@each_release
def test_released_names_and_arguments_remain(released):
    assert set(released["names"]) <= set(pcmc.__all__)
    for name, arguments in released["arguments"].items():
        now = inspect.signature(operator.attrgetter(name)(pcmc)).parameters.values()
        described = [[each.name, each.kind.name, repr(each.default)] for each in now]
        assert described[: len(arguments)] == arguments, name
        assert all(each.default is not each.empty for each in list(now)[len(arguments) :]), name
    # A longer tuple would break `channel, local, private = estimate`.
    assert (len(pcmc.Estimate._fields), len(pcmc.Sample._fields)) == (3, 6)
    assert issubclass(pcmc.InputError, ValueError)


@each_release
def test_released_keys_defaults_experiments_and_scenarios_remain(released):
    now = flatten(compose().model_dump(mode="json"))
    assert {key: now.get(key, "gone") for key in released["keys"]} == released["keys"]
    for name in released["groups"]:
        assert (ROOT / "conf" / name).is_file()


@each_release
def test_released_flags_remain(released, monkeypatch):
    def show(parser, *_):
        raise SystemExit(parser.format_help())

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", show)
    for command, flags in released["flags"].items():
        with pytest.raises(SystemExit) as caught:
            importlib.import_module(command).main()
        assert set(flags) <= set(re.findall(r"--[\w-]+", caught.value.code))


@pytest.mark.slow
@pytest.mark.parametrize("case", ROWS)
@pytest.mark.heavy
# The later rows of 167aaad, below, pin the same kinds of run.
@pytest.mark.exhaustive
def test_the_rows_of_db3ff06_remain(case, monkeypatch):
    # Those releases left the bias in their rates.
    def with_bias(layouts):
        return jackknife.user_rates([x._replace(bias=0 * x.bias) for x in layouts])

    monkeypatch.setattr(averaging, "user_rates", with_bias)
    # The locator was their only attacker.
    locator = {"attack.attackers": ["locator"]} if case == "attack" else {}
    rows = pcmc.run_sweep(ROWS[case]["settings"] | locator, quiet=True)
    for row, released in zip(rows, ROWS[case]["rows"], strict=True):
        assert [column for column in row if column in released] == list(released)
        is_revised = row["revision"] > released["revision"]
        for column, value in (released | {"revision": row["revision"]}).items():
            # Limits, the bound and wording changed. Rounding can steer a network's training, and
            # can flip one decision in a weak user's rate.
            if column.endswith(("_lo", "_hi", "_bound", "guarantee")):
                continue
            if not isinstance(value, float):
                assert row[column] == value, (row["method"], column)
            else:
                tolerance = 0.15 if column.startswith("location_error") else 0.01
                if is_revised and column == "ser":
                    tolerance = 0.02  # The revision of npfw changes 8 of its 483 wrong symbols.
                assert row[column] == pytest.approx(value, rel=tolerance), (row["method"], column)


@pytest.mark.slow
@pytest.mark.parametrize("case", LATEST_ROWS)
@pytest.mark.heavy
def test_the_rows_and_tables_of_167aaad_remain(case, tmp_path, no_figures):
    released = LATEST_ROWS[case]
    settings = released["settings"] | {"output_dir": tmp_path}
    if "scores.energy" in settings:
        # These undo two corrections: 4 switches in place of 2, and an ADC's bandwidth.
        settings |= {"energy.switch_mw": 2.5, "energy.adc_reference_mhz": 20}
    rows = pcmc.run_sweep(settings, quiet=True)
    for name, columns in released["tables"].items():
        assert [x for x in pcmc.load(tmp_path).tables[name][0] if x in columns] == columns
    for row, old in zip(rows, released["rows"], strict=True):
        assert [column for column in row if column in old] == list(old)
        for column, value in old.items():
            # Rounding steers a network's training and a chain's steps, so those keep their limits.
            # It also decides some of npsvd's own symbols: 167aaad differs so between processors.
            is_tie = row["method"] == "npsvd" and re.match(r"[sb]er_private", column)
            if is_tie or re.match(r"location_error|located_within|\w+_rare|rare_blocks", column):
                if value is not None and f"{column}_lo" in old:
                    assert old[f"{column}_lo"] <= row[column] <= old[f"{column}_hi"], column
            elif isinstance(value, float):
                assert row[column] == pytest.approx(value, rel=0.01), (row["method"], column)
            else:
                assert row[column] == value, (row["method"], column)


@pytest.mark.slow
def test_released_columns_remain():
    scores = {"location": True, "spectral_efficiency": True, "attack_training": 10}
    (row,) = sweep({"methods": ["pilot_only"], "layout.redraw_users": True, "scores": scores})
    assert [column for column in row if column in SURFACES[0]["columns"]] == SURFACES[0]["columns"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [exhaustive(x) if x == "attack" else x for x in SURFACES[2]["runs"]]
)
@pytest.mark.heavy
def test_the_files_and_columns_of_c34a2aa_remain(case, tmp_path):
    released = SURFACES[2]["runs"][case]
    pcmc.run_sweep(released["settings"] | {"output_dir": tmp_path}, quiet=True)
    assert set(released["files"]) <= {path.name for path in tmp_path.iterdir()}
    for file, columns in released["columns"].items():
        now = (tmp_path / file).read_text().partition("\n")[0].split(",")
        assert [column for column in now if column in columns] == columns, file


def test_every_method_gives_its_released_scores():
    """npfw takes 20 rounds: over its usual 200, rounding grows until it can change the radius."""
    rows = sweep(SCORES["settings"])
    for row, released in zip(rows, SCORES["rows"], strict=True):
        assert set(released) <= set(row)
        for column in ("nmse", "nmse_per_ap", "true_epsilon_sum", "true_epsilon_per_ap"):
            # npfw and symbol_vote were revised; the later releases' rows hold them closely.
            tolerance = 0.05 if row["revision"] > 1 and "nmse" in column else 1e-3
            assert np.isclose(row[column], released[column], tolerance), (row["method"], column)
        for column in ("ser", "ser_private", "rounds", "fronthaul_bytes", "detection_bytes"):
            assert row[column] == pytest.approx(released[column], abs=0.01), row["method"]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page.name for page in PAGES if ">>>" in page.read_text("utf-8")])
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path,) = (path for path in PAGES if path.name == page)
    assert run_examples(path.read_text("utf-8").replace("```", ""), page) >= 4


def test_the_version_has_one_source():
    assert f"\nversion: {pcmc.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert importlib.metadata.version("pcmc") == pcmc.__version__
