import pytest
from helpers import ROOT

import pcmc
from pcmc.engine.runner import Runner

K5 = {"layout.file": ROOT / "layouts/k5_a.csv"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"privacy.epsilon": 0}, "privacy.epsilon=0: must be greater"),
        ({"privacy.epsilon": float("nan")}, "privacy.epsilon=nan"),
        ({"privacy.delta": 1}, "privacy.delta=1: must be less than 1"),
        ({"privacy.epsilom": 1}, "did you mean privacy.epsilon"),
        ({"system.num_rf_chains": 5}, "exceeds num_antennas"),
        ({"system.tau_d": 2.5}, "system.tau_d=2.5: must be a valid integer"),
        ({"system.num_aps": 10**4, "system.tau_d": 4000}, "past the limit"),
        ({"realizations": True}, "must be a number"),
        ({"fw.radius": "big"}, "fw.radius=big.*number.*'auto'"),
        ({"methods": ["fww"]}, "unknown method 'fww' .did you mean fw"),
        ({"methods": "fw"}, "list"),
        ({"methods": []}, "methods"),
        ({"methods": ["fw", "fw"]}, "twice"),
        ({"sweep.axis": "privacy.epsilon"}, "both sweep.axis and sweep.values"),
        ({"sweep": {"axis": "system.pilots", "values": [1]}}, "not a numeric setting"),
        ({"sweep": {"axis": "system.tau_d", "values": [20, -1]}}, "system.tau_d=-1"),
        (K5 | {"sweep": {"axis": "system.num_aps", "values": [9]}}, "a file sets system.num_aps"),
        (K5 | {"layout.count": 3}, "layout.count cannot apply"),
        ({"layout.file": "absent.csv"}, "absent.csv is not a file"),
        ({"layout.wrap_around": True}, "needs layout.area=square"),
        ({"system.tau_p": 3}, "fw, svd, npfw, npsvd cannot tell apart users that share a pilot"),
        ({"scores.location": True}, "needs layout.redraw_users"),
        ({"system.noise_dbm": 250, "system.power_dbm": -200}, "strongest link"),
        ({"methods": ["own"], "estimators.own._target_": "absent.function"}, "cannot be loaded"),
        ({"estimators.svd._target_": "math.sin"}, "hides a built-in"),
        (
            {"estimators": {"=cmd()": {"_target_": "math.sin"}}},
            "must match pattern|should match pattern",
        ),
        ({"attack.blocks": 2}, "need scores.location"),
        ({"fronthaul.bits": 0}, "fronthaul.bits=0"),
        ({"fronthaul.unquantised": ["symbol_vot"]}, "did you mean symbol_vote"),
        (
            {"attack.known_users": 5, "scores.location": True, "layout.redraw_users": True},
            "leaves none of the 5",
        ),
        ({"distributed.processes": 2}, "host:port"),
    ],
)
def test_settings_are_refused_in_one_line_before_anything_runs(
    settings, message, tmp_path, monkeypatch
):
    monkeypatch.delattr(Runner, "run")
    with pytest.raises(pcmc.InputError, match=message) as caught:
        pcmc.run_sweep(settings | {"output_dir": tmp_path / "out"})
    assert "\n" not in str(caught.value)
    assert not (tmp_path / "out").exists()
