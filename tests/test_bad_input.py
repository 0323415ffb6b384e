import numpy as np
import pytest
from helpers import KEY, ROOT, block

import pcmc
from pcmc.config.composition import from_python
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


def test_an_unknown_experiment_lists_the_known_ones():
    with pytest.raises(pcmc.InputError, match="vs_tau_d"):
        pcmc.run_sweep(experiment="vs_tau")


def test_an_override_beats_the_experiment():
    config = from_python(
        "vs_tau_d_k25", None, {"system.num_users": 7, "system.tau_d": np.int64(50)}
    )
    assert (config.system.num_users, config.sweep.values) == (7, (50,))
    assert from_python("vs_epsilon_k25", None, {}).sweep.values[-1] == 1e8


B = block()


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"y": B.y.real}, "y"),
        ({"y": B.y[0]}, "y"),
        ({"y": None}, "y"),
        ({"mask": B.mask[1:]}, "mask"),
        ({"mask": B.mask.astype(float)}, "mask"),
        ({"key": 0}, "key"),
        ({"radius": np.ones(2)}, "radius"),
        ({"noise_std": -1}, "noise_std"),
        ({"bound": float("nan")}, "bound"),
        ({"iterations": 2.0}, "iterations"),
        ({"iterations": 0}, "iterations"),
        ({"step_sizes": np.ones(5)}, "step_sizes"),
        ({"eigensolver": "qr"}, "eigensolver"),
    ],
)
def test_a_wrong_argument_is_named(change, name):
    good = {
        "key": KEY,
        "y": B.y,
        "mask": B.mask,
        "radius": 1,
        "iterations": 2,
        "bound": 1,
        "noise_std": 0,
    }
    with pytest.raises(pcmc.InputError, match=f"^`{name}`"):
        pcmc.frank_wolfe(**good | change)


def test_sizes_must_agree_between_arguments():
    with pytest.raises(TypeError, match=r"`gains` must be float with shape \(aps users\)"):
        pcmc.local_channel(B.y, B.mask, B.pilots, gains=B.gains.T, noise_variance=1)
    with pytest.raises(ValueError, match="`rank`"):
        pcmc.svd_completion(KEY, B.y, B.mask, rank=17, noise_std=0)
    with pytest.raises(ValueError, match="`rf_chains`"):
        pcmc.detect_lmmse(B.y, B.mask, B.channel, noise_variance=1, rf_chains=1)
