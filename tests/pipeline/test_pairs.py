"""Any two features either run to their table and figures, or are refused before any compute."""

import itertools
import random

import pytest
from helpers import ROOT, SMALL, Scaled, by_cost, command

import pcmc
from pcmc.config.keys import flatten
from pcmc.engine.runner import Runner

FEATURES = {
    "grid of scores": {"sweep.grid": {"scores.spectral_efficiency": [True, False]}},
    "grid of symbols": {"sweep.grid": {"scores.symbols": [True, False]}},
    "grid of schemes": {"sweep.grid": {"rate.schemes": [[], ["small_cell"]]}},
    "grid of precoders": {"sweep.grid": {"downlink.schemes": [["mr"], []]}},
    "axis": {"sweep.axis": "system.power_dbm", "sweep.values": [10, 30]},
    "no symbols": {"scores.symbols": False},
    "rates": {"rate.schemes": ["centralized_p_rzf", "mr_no_lsfd"], "rate.clusters": "dcc"},
    "downlink": {"downlink.schemes": ["genie_mr"]},
    "layouts": {"layout.count": 3},
    "fresh users": {"layout.redraw_users": True},
    "file": {"layout.file": ROOT / "layouts/k5_a.csv"},
    "early stop": {"stop.relative_width": 50, "stop.check_every": 10},
    "bits": {"fronthaul.bits": 2},
    "own estimator": {"methods": ["own", "pilot_only"]},
    "decisions": {"methods": ["decision_feedback"]},
    "coverage": {"scores.coverage": True, "layout.redraw_users": True},
    "centralized": {"detection.fusion": "centralized", "methods": ["perfect", "als"]},
    "users' errors": {"scores.user_ser": True},
    "hardware": {"system.front_end": "beams", "adc.bits": 3, "scores.energy": True},
    "movement": {"fading.doppler": 0.01, "system.power_control": "random"},
    "vectorised": {"vectorize": True},
    "64-QAM": {"system.modulation": "64qam"},
}
PAIRS = [
    ("grid of scores", "axis"),
    *random.Random(0).sample(list(itertools.combinations(FEATURES, 2)), 24),
]
FEATURES["tracking"] = {"system.subcarriers": 4, "fading.delay_profile": "tdl_b"}
FEATURES["tracking"] |= {"fading.doppler": 0.02, "estimation.tracking": True}
FEATURES["attack"] = {"scores.location": True, "layout.redraw_users": True}
FEATURES["attack"] |= {"methods": ["decision_feedback"], "attack.attackers": ["locator"]}
PAIRS += [
    ("tracking", other)
    for other in ("attack", "file", "vectorised", "rates", "fresh users", "coverage", "hardware")
]


@pytest.mark.slow
@pytest.mark.parametrize("pair", by_cost(PAIRS, slow=PAIRS[::4]), ids=" + ".join)
def test_a_pair_runs_or_is_refused_at_once(pair, tmp_path, monkeypatch):
    computed = []
    for name in ("run", "total"):
        original = getattr(Runner, name)
        monkeypatch.setattr(Runner, name, lambda *x, f=original: computed.append(1) or f(*x))
    settings = SMALL | {"methods": ["pilot_lmmse"], "realizations": 12, "output_dir": tmp_path}
    for name in pair:
        settings |= flatten(FEATURES[name])
    try:
        rows = pcmc.run_sweep(settings, estimators={"own": Scaled(0.5)}, quiet=True)
    except pcmc.InputError:
        assert not computed
        return
    results = pcmc.load(tmp_path)
    assert [row["nmse"] for row in results.rows] == [row["nmse"] for row in rows]
    assert (tmp_path / "nmse.png").exists()
    command("export", tmp_path)
