import math

import jax
import numpy as np
import plugins
import pytest
from helpers import SMALL, exhaustive, sweep
from scipy import optimize, stats

import pcmc
from pcmc.core.rare.verdict import Walks, verdict
from pcmc.core.statistics.running import RunningShare
from pcmc.engine.runner import Runner

RARE = {"scores.rare_errors": True}


def diversity_ber(snr, branches=4):
    """QPSK after maximum-ratio combining on one noisy pilot (Proakis, appendix C)."""
    correlation = snr / (snr + 1)
    mu = correlation / math.sqrt(2 - correlation**2)
    terms = (math.comb(branches - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(branches))
    return ((1 - mu) / 2) ** branches * sum(terms)


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize(
    ("ber", "runs"), [(1e-10, 12), *(exhaustive(10.0**-n, 50) for n in (3, 5, 7, 10))]
)
def test_the_interval_covers_a_closed_form(ber, runs, tmp_path):
    snr = optimize.brentq(lambda x: math.log(diversity_ber(x) / ber), 1, 1e4)
    np.save(tmp_path / "gain.npy", [[snr * 1e-13]])
    settings = {
        "layout.file": tmp_path / "gain.npy",
        "methods": ["pilot_lmmse"],
        "realizations": 100,
    }
    settings |= {
        "system": {"num_rf_chains": 4, "tau_d": 1},
        "sweep": {"axis": "seed", "values": range(runs)},
    }
    rows = pcmc.run_sweep(settings | RARE, quiet=True)
    covered = [row["ber_rare"] and row["ber_rare_lo"] < ber < row["ber_rare_hi"] for row in rows]
    print(ber, sum(map(bool, covered)), "of", runs, "unresolved", covered.count(None))
    # Fewer than this would show that it covers less than 90% of the time.
    assert sum(map(bool, covered)) >= stats.binom.ppf(0.01, runs, 0.9)
    assert (
        np.median([row["ber_rare_hi"] / row["ber_rare_lo"] for row in rows if row["ber_rare"]]) < 3
    )


def assert_agrees_with_plain_draws(row, fewest):
    own = "_private" if row["ser_private"] is not None else ""
    wrong = round(row[f"block_error{own}"] * row["realizations"])
    plain = stats.binomtest(wrong, row["realizations"]).proportion_ci()
    print(
        row["method"],
        wrong,
        row["realizations"],
        [row[f"block_error_rare{x}"] for x in ("", "_lo", "_hi")],
        row[f"ber{own}"],
        row["ber_rare"],
    )
    assert wrong >= fewest and row["rare_status"] == "estimated"
    assert row["block_error_rare_lo"] < plain.high and plain.low < row["block_error_rare_hi"]
    assert row["ber_rare_lo"] < row[f"ber{own}_hi"] and row[f"ber{own}_lo"] < row["ber_rare_hi"]


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize(
    "settings",
    [
        {"methods": ["decision_feedback"], "system.power_dbm": 19},
        exhaustive({"methods": ["own"], "system": {"power_dbm": 22, "num_rf_chains": 4}}),
        exhaustive(
            {
                "methods": ["pilot_lmmse"],
                "detection.fusion": "likelihood",
                "system": {"modulation": "16qam", "power_dbm": 25, "num_rf_chains": 4},
                "fading": {"correlation": "local_scattering", "rician_k": 1},
            }
        ),
    ],
    ids=["own decisions", "a user's estimator", "16-QAM and Rician"],
)
def test_it_agrees_with_plain_draws(settings):
    (row,) = sweep(settings | RARE | {"realizations": 15_000}, plugins={"own": plugins.halved})
    assert_agrees_with_plain_draws(row, fewest=20)


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    ("method", "layout", "power"),
    [
        *(("decision_feedback", *x) for x in enumerate([21.7, 22.6, 19.2])),
        *(("pilot_lmmse", *x) for x in enumerate([36, 39, 30])),
    ],
)
def test_it_agrees_with_plain_draws_near_1e_4_at_the_default_size(method, layout, power):
    settings = {"methods": [method], "layout.seed": layout, "system.power_dbm": power}
    settings |= {"detection.fusion": "likelihood" if method == "pilot_lmmse" else "average"}
    settings |= {"realizations": 100_000, "rare.relative_width": 1}
    (row,) = pcmc.run_sweep(settings | RARE, quiet=True)
    assert_agrees_with_plain_draws(row, fewest=1)


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_it_resumes_and_goes_on_under_a_larger_budget(tmp_path, monkeypatch):
    settings = RARE | {"methods": ["decision_feedback"], "system.power_dbm": 19}
    settings |= {"output_dir": tmp_path}
    settings |= {"rare": {"max_blocks": 60_000, "relative_width": 0.01}}
    (first,) = sweep(settings)
    assert first["rare_blocks"] <= 60_000 and (tmp_path / "waterfall.png").exists()
    calls, apply = [], Runner.apply
    monkeypatch.setattr(Runner, "apply", lambda *x: calls.append(1) or apply(*x))
    assert sweep(settings) == [first] == pcmc.load(tmp_path).rows and not calls
    (more,) = sweep(settings | {"rare.max_blocks": 70_000})
    assert first["rare_blocks"] < more["rare_blocks"] and 1024 * len(calls) < 30_000


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_errors_from_an_estimators_own_noise_are_unresolved(capsys):
    def noisy(key, observation):
        estimate = plugins.halved(key, observation, 1.0)
        soft = pcmc.detect_lmmse(
            observation.y[..., 2:], observation.mask[..., 2:], estimate.channel, noise_variance=1.0
        )
        return estimate._replace(
            local_symbols=soft + 0.7 * jax.random.normal(key, soft.shape, soft.dtype)
        )

    settings = RARE | {"methods": ["noisy"], "system": {"power_dbm": 60, "num_rf_chains": 4}}
    (row,) = pcmc.run_sweep(SMALL | settings | {"realizations": 20}, plugins={"noisy": noisy})
    assert row["ber_rare"] is row["block_error_rare"] is None
    assert "the rare errors of noisy are unresolved" in capsys.readouterr().out


def walks(estimates):
    pilot = {"levels": np.array([np.inf, 0]), "blocks": 0}
    return Walks(
        pilot, [{"block_error": x, "ber": x, "accepted": np.ones((2, 2))} for x in estimates]
    )


@pytest.mark.parametrize(
    ("estimates", "wrong", "doubt"),
    [
        (np.linspace(1e-3, 2e-3, 10), 15, None),
        (np.linspace(1e-3, 2e-3, 9), 15, "fewer than 10 repeats"),
        ([1e-2] + [1e-4] * 19, 15, "repeats disagree"),
        (np.linspace(1e-3, 2e-3, 10), 45, "disagrees with the plain draws"),
        (np.linspace(1e-3, 2e-3, 10), 0, "disagrees with the plain draws"),
    ],
)
def test_no_number_is_given_against_the_evidence(estimates, wrong, doubt):
    plain = RunningShare()
    plain.add(np.arange(10_000) < wrong)
    found = verdict(walks(estimates), plain, plain)
    assert found is None if doubt is None else doubt in found


@pytest.mark.parametrize(
    "setting",
    [
        {"layout.redraw_users": True},
        {"layout.count": 2},
        {"knowledge.spread_db": 1},
        {"system.power_control": "own"},
        {"scores.symbols": False},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_what_it_was_not_validated_on_is_refused_by_name(setting):
    with pytest.raises(pcmc.InputError, match=next(iter(setting))):
        sweep(RARE | setting | {"methods": ["pilot_only"]}, plugins={"own": plugins.share})
