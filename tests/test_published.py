"""The published results are of this release, and the README's numbers are theirs."""

import csv
import json
import re

import pytest
from helpers import PAGES, ROOT, sweep

import pcmc
from pcmc.pipeline.settings import compose, plan_sweep

RECIPES = sorted(path.stem for path in ROOT.glob("sweeps/conf/recipe/*.yaml"))
UPLINK = {"rate.schemes": ["l_mmse_no_lsfd"]}
BENCHMARKS = ROOT / "benchmarks/results"


def record(recipe):
    return json.loads((ROOT / "sweeps" / recipe / "run.json").read_text("utf-8"))


def published_row(file, **cells):
    with (ROOT / "sweeps" / file).open(encoding="utf-8") as table:
        (row,) = (row for row in csv.DictReader(table) if cells.items() <= row.items())
    return row


def test_every_result_has_a_recipe_and_a_page_that_needs_it():
    assert sorted(path.parent.name for path in ROOT.glob("sweeps/*/results.csv")) == RECIPES
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in RECIPES if f"sweeps/{name}/" not in manual] == []


def test_every_result_is_of_this_release():
    versions = {name: record(name)["versions"]["pcmc"] for name in RECIPES}
    measured = json.loads((BENCHMARKS / "results.json").read_text())
    versions["benchmarks"] = measured["versions"]["pcmc"]
    versions["GPU model"] = re.search(
        r"pcmc (\S+), JAX", (BENCHMARKS / "gpu_model.md").read_text()
    )[1]
    assert {name for name, version in versions.items() if version != pcmc.__version__} == set()


@pytest.mark.slow
@pytest.mark.parametrize("recipe", RECIPES)
def test_no_published_score_has_an_outdated_revision(recipe, monkeypatch):
    monkeypatch.chdir(ROOT)
    published = record(recipe)
    then = [json.loads(each["key"]).get("revisions", {}) for each in published["simulations"]]
    now = [each.identity.revisions for each in plan_sweep(compose(published["config"])).simulations]
    assert then == now, f"run make reproduce ARGS={recipe}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "part", "settings"),
    [
        ("uplink_rates", "rates bias", UPLINK),
        ("competitive", "rates bias", UPLINK),
        ("downlink_rates", "downlink bias", {"downlink.schemes": ["l_mmse"]}),
        ("hardware", "energy", UPLINK | {"scores.energy": True}),
    ],
)
def test_no_published_rate_has_an_outdated_revision(recipe, part, settings, tmp_path, no_figures):
    """Rates and energy are not stored, so only a run tells their revisions."""
    sweep(settings | {"methods": ["pilot_lmmse"], "output_dir": tmp_path})
    (now,) = json.loads((tmp_path / "run.json").read_text("utf-8"))["revisions"]
    then = {each["parts"].get(part, 1) for each in record(recipe)["revisions"]}
    assert then == {now["parts"][part]}, f"run make reproduce ARGS={recipe}"


def readmes_claims():
    """Each phrase of the README that has a number, as the published files give it."""
    measured = json.loads((BENCHMARKS / "results.json").read_text())
    claims = []
    for part in ("sionna", "sionna_ofdm"):
        ours, theirs = (
            measured[part]["timings"][x]["realizations_per_s"] for x in ("pcmc", "sionna")
        )
        claims.append(f"| {ours:,.0f} | {theirs:,.0f} |")
    speeds = {name: x["mbit_per_s"] for name, x in measured["sionna_ldpc"]["decoders"].items()}
    claims.append(f"| {speeds.pop('pcmc'):.2g} | {max(speeds.values()):.2g} |")
    summed = published_row("trust/trust.csv", method="pilot_lmmse", cpu_sees="the sums")
    claims.append(f"find users to {float(summed['location_error_m']):.0f} m")
    claims.append(f"A blind guess is {float(summed['location_error_blind_m']):.0f} m off")
    day = published_row(
        "packets/results.csv",
        sweep_value="30.0",
        grid="coding.scheme=uncoded, delivery.watched_s=86400",
    )
    bound = float(day["delivery_advantage_bound"])
    claims.append(f"about {bound:.1g} at most to any attacker's chance in a day")
    # QPSK has two bits in each data slot, and each user has one pilot slot.
    plain_rate = 2 * int(day["tau_d"]) / (int(day["tau_d"]) + int(day["num_users"]))
    cost = 1 - float(day["delivery_rate"]) / plain_rate
    claims.append(f"{cost:.0%} of the rate and {float(day['delivery_delay_ms']):.0f} ms")
    return claims


def test_every_number_in_the_readme_is_in_a_published_file():
    prose = re.sub(r"```.*?```|`.*?`|\]\(.*?\)", "", PAGES[0].read_text("utf-8"), flags=re.DOTALL)
    prose = " ".join(prose.split())
    for phrase in (*readmes_claims(), "Python 3.11 to 3.13", "5G"):
        assert phrase in prose
        prose = prose.replace(phrase, "")
    assert re.findall(r"\S*\d\S*", prose) == []
