"""Full-size results: an independent implementation's table, and what the docs promise."""

import numpy as np
import pytest
from helpers import PAPER_METHODS, ROOT, by_method, half_width

import pcmc

# (method, ε): NMSE, its 95% half-width, SER, its half-width. From a separate float64 NumPy
# implementation with exact eigenvectors, on k5_b at radius 7e-4 and T=15.
INDEPENDENT = {
    ("pilot_only", 1): (0.728, 0.003, 0.040, 0.001),
    ("svd", 1): (1.405, 0.015, 0.750, 0.002),
    ("svd", 1e3): (0.959, 0.018, 0.483, 0.008),
    ("svd", 3e3): (0.339, 0.007, 0.129, 0.006),
    ("npsvd", 1): (0.232, 0.007, 0.060, 0.005),
    ("fw", 1): (1.000, 0.0005, 0.746, 0.002),
    ("fw", 1e5): (0.612, 0.008, 0.447, 0.007),
    ("fw", 1e6): (0.175, 0.003, 0.009, 0.001),
    ("npfw", 1): (0.066, 0.002, 0.0008, 0.0003),
}
K5 = {"layout.file": ROOT / "layouts/k5_b.csv", "fw.radius": 7e-4, "fw.iterations": 15}


def run(settings):
    return pcmc.run_sweep(settings, quiet=True)


@pytest.mark.slow
@pytest.mark.heavy
def test_the_independent_table_is_reproduced():
    sweep = {"axis": "privacy.epsilon", "values": [1, 1e3, 3e3, 1e5, 1e6]}
    rows = run(K5 | {"methods": PAPER_METHODS, "sweep": sweep, "realizations": 100})
    rows = {(row["method"], row["epsilon"]): row for row in rows}
    for key, (nmse, nmse_width, ser, ser_width) in INDEPENDENT.items():
        for score, value, width in (("nmse", nmse, nmse_width), ("ser", ser, ser_width)):
            # Three standard errors of the difference.
            allowed = 1.5 * np.hypot(width, half_width(rows[key], score))
            assert abs(rows[key][score] - value) < allowed, (key, score)


@pytest.mark.parametrize(
    "settings",
    [
        K5,
        {
            "layout.file": ROOT / "layouts/k25.csv",
            "system.tau_d": 75,
            "fw.radius": 2e-3,
            "fw.iterations": 25,
        },
    ],
    ids=["K=5", "K=25"],
)
@pytest.mark.slow
@pytest.mark.heavy
def test_the_iterative_eigensolver_keeps_the_exact_nmse(settings):
    sweep = {"axis": "privacy.epsilon", "values": [1, 1e6, 1e10]}
    settings = settings | {"methods": ["fw", "svd"], "sweep": sweep, "realizations": 12}
    fast, exact = (run(settings | {"eigensolver": solver}) for solver in ("sampled", "exact"))
    for ours, theirs in zip(fast, exact, strict=True):
        # The two solvers draw the privacy noise differently, which adds sampling error.
        sampling = half_width(theirs, "nmse") * (ours["epsilon"] < 1e10)
        assert abs(ours["nmse"] - theirs["nmse"]) < max(0.01 * theirs["nmse"], sampling)


@pytest.mark.slow
@pytest.mark.heavy
def test_npfws_few_steps_keep_the_nmse_of_twenty_on_drawn_layouts(tmp_path, no_figures):
    settings = {"methods": ["npfw"], "layout.count": 200, "realizations": 200, "fw.radius": 1e-3}
    solvers = {"sweep.grid": {"eigensolver": ["sampled", "lanczos"]}, "scores.symbols": False}
    _, full = run(settings | solvers | {"system.tau_d": 65, "output_dir": tmp_path})
    sides = {"eigensolver": "sampled"}, {"eigensolver": "lanczos"}
    (pair,) = pcmc.load(tmp_path).compare(*sides, "nmse")
    low, high = (pair[f"difference_{end}"] / full["nmse"] for end in ("lo", "hi"))
    assert -0.03 < low < 0.01 and -0.01 < high < 0.03


@pytest.mark.slow
@pytest.mark.heavy
def test_tight_methods_beat_pilots_alone_on_drawn_layouts():
    settings = {
        "methods": ["fw_tight", "svd_tight", "pilot_only"],
        "layout.count": 8,
        "realizations": 32,
    }
    rows = run(settings | {"sweep": {"axis": "privacy.epsilon", "values": [30, 100]}})
    at_30, at_100 = by_method(rows[:3]), by_method(rows[3:])
    assert at_30["svd_tight"]["nmse_hi"] < at_30["pilot_only"]["nmse"]
    assert at_100["fw_tight"]["nmse_hi"] < at_100["pilot_only"]["nmse"]


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_symbol_vote_is_useful_at_epsilon_1_and_tends_to_the_genie():
    methods = ["genie", "symbol_vote", "local", "pilot_lmmse"]
    sweep = {"axis": "privacy.epsilon", "values": [1, 1e8]}
    rows = run({"methods": methods, "layout.count": 12, "realizations": 24, "sweep": sweep})
    genie, vote, local, lmmse, _, unlimited, _, _ = (row["nmse_per_ap"] for row in rows)
    assert genie < vote < local < lmmse
    assert vote < lmmse / 2
    assert unlimited < 1.1 * genie
    assert rows[5]["ser_private"] < 0.01 < rows[1]["ser_private"] < 0.6


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_semi_blind_methods_do_not_get_worse_on_long_blocks():
    sweep = {"axis": "system.tau_d", "values": [200, 380]}
    rows = run(
        {"methods": ["symbol_vote", "local"], "layout.count": 4, "realizations": 8, "sweep": sweep}
    )
    for short, long in zip(rows[:2], rows[2:], strict=True):
        assert long["nmse_per_ap"] < 1.01 * short["nmse_per_ap"]
