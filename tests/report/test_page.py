"""report.html, in a real browser and as the record of how to repeat a run."""

import html
import json
import os
import re
import shlex
import shutil

import pytest
from helpers import (
    ROOT,
    SMALL,
    SMALL_ARGUMENTS,
    Scaled,
    by_cost,
    command,
    from_overrides,
    python,
    sweep,
)

import pcmc
from pcmc.report.guides import FIGURES

HOSTILE = '<script>document.title="run"</script><img src=x> {{ 7 * 7 }} & $a^$'
QUICK = {"methods": ["pilot_lmmse"], "realizations": 8}
RUNS = {
    "sweep": {
        "methods": ["svd", "pilot_lmmse"],
        "sweep": {"axis": "privacy.epsilon", "values": [1, 1e6]},
        "scores": {"user_ser": True, "spectral_efficiency": True},
    },
    "grid": {"sweep.grid": {"system.power_dbm": [10, 20, 30], "layout.seed": [0, 1, 2]}},
    "rates": {
        "rate.schemes": ["small_cell"],
        "downlink.schemes": ["lp_mmse"],
    },
    "attack": {
        "layout.redraw_users": True,
        "scores": {"location": True, "attack_training": 10},
        "attack.attackers": ["locator"],
        "trust_table": True,
    },
}


def commands_in(folder):
    text = (folder / "report.html").read_text("utf-8")
    return html.unescape(re.search(r"<pre>(.*?)</pre>", text, re.DOTALL)[1]).splitlines()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if program is None:
        assert not os.environ.get("PCMC_NEEDS_BROWSER"), "install Chromium"
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.parametrize("name", by_cost(RUNS, slow=["sweep"]))
def test_it_stands_alone_and_fits_a_laptop_and_a_phone(browser, tmp_path, name):
    folder = tmp_path / "run"
    rows = sweep(QUICK | RUNS[name] | {"title": HOSTILE, "output_dir": folder})
    sent = shutil.copy(folder / "report.html", tmp_path)
    for width in (1280, 375):
        page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request, seen=requests: seen.append(request.url))
        page.goto(f"file://{sent}")
        assert [url for url in requests if not url.startswith("data:")] == [f"file://{sent}"]
        assert page.title() == page.inner_text("h1") == HOSTILE and not page.locator("script").all()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        drawn = page.evaluate("[...document.images].filter(x => x.naturalWidth > 0).length")
        assert drawn == len(page.locator("figure").all()) == len(list(folder.glob("*.png")))
    text = page.inner_text("body")
    assert "your own score" not in text  # Each figure has a guide of its own.
    assert all(
        len(guide.split()) > 5 for guide in page.locator("section > h3 + p").all_inner_texts()
    )
    for row in rows:
        assert f"{row['nmse']:.3g}" in text and row["guarantee"] in text
    record = json.loads((folder / "run.json").read_text("utf-8"))
    assert all(line.removeprefix("warning: ") in text for line in record["notices"])
    assert record["devices"] in text and f"pcmc {pcmc.__version__}" in text


def test_its_call_repeats_a_run_with_a_users_code(tmp_path):
    halved = Scaled(0.5)
    settings = QUICK | {"methods": ["halved"], "title": HOSTILE, "output_dir": tmp_path}
    rows = sweep(settings, plugins={"halved": halved})
    (call,) = commands_in(tmp_path)
    assert str(tmp_path) not in call and eval(call, {"pcmc": pcmc, "halved": halved}) == rows
    assert "<script" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.exhaustive
def test_its_commands_repeat_the_jobs_of_a_merge(tmp_path):
    words = [*SMALL_ARGUMENTS, "methods=[pilot_only]", "realizations=8", "title=it's a (test)"]
    python(
        "-m", "pcmc.sweep", "-m", *words, "system.power_dbm=10,20", f"hydra.sweep.dir={tmp_path}"
    )
    command("merge", tmp_path)
    *jobs, merging = commands_in(tmp_path / "merged")
    configs = [from_overrides(shlex.split(job)[2:]) for job in jobs]
    assert [each.system.power_dbm for each in configs] == [10, 20] and "pcmc merge" in merging
    assert (
        configs[0].title == "it's a (test)" and configs[0].system.num_aps == SMALL["system.num_aps"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("version", by_cost([1, 2, 3], slow=[1]))
def test_plot_gives_an_earlier_folder_a_report_whose_call_repeats_it(tmp_path, version):
    shutil.copytree(ROOT / f"tests/formats/{version}", tmp_path, dirs_exist_ok=True)
    command("plot", tmp_path, "--methods", "svd")
    assert "Not shown here" in (tmp_path / "report.html").read_text("utf-8")
    (call,) = commands_in(tmp_path)
    now, then = (
        [row["nmse"] for row in rows if row["method"] == "svd"]
        for rows in (eval(call), pcmc.load(tmp_path).rows)
    )
    assert then and now == pytest.approx(then, rel=1e-3)


def test_every_published_figure_has_a_guide():
    stems = {
        path.stem for path in ROOT.glob("sweeps/*/*.png") if path.with_name("run.json").exists()
    }
    assert stems and {x for x in stems if not x.startswith("energy_efficiency_")} <= FIGURES.keys()
