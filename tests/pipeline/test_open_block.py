"""Every measurement sees the block that a plugin makes, or refuses it by name."""

import numpy as np
import plugins
import pytest
from helpers import SMALL, by_cost, complex_normal, half_width, sweep

import pcmc
from pcmc.methods.registry import METHODS

FRESH = {"layout.redraw_users": True}
# Each measurement's settings, and a column of it that depends on the signal's strength.
MEASUREMENTS = {
    "accuracy": ({"methods": ["pilot_lmmse"]}, "nmse_per_ap"),
    "likelihoods": ({"methods": ["pilot_lmmse"], "detection.fusion": "likelihood"}, "ser"),
    "tuner": ({"methods": ["fw_tight"], "privacy.epsilon": 1e4, "fw.iterations": 3}, "nmse"),
    "efficiency": (
        {"methods": ["genie"], "scores.spectral_efficiency": True},
        "spectral_efficiency",
    ),
    "uplink": (
        {"methods": ["pilot_lmmse"], "rate.schemes": ["mr_opt_lsfd"]},
        "se_mean_mr_opt_lsfd",
    ),
    "downlink": (
        {"methods": ["pilot_lmmse"], "downlink.schemes": ["lp_mmse"]},
        "downlink_se_mean_lp_mmse",
    ),
    "decisions": (
        {"methods": ["decision_feedback"], "scores.coverage": True} | FRESH,
        "user_block_error",
    ),
    "own score": ({"methods": ["pilot_lmmse"], "scores.own": ["error_db"]}, "error_db"),
    # LMMSE's statistics would give the gains away by their scale, even with no signal.
    "attack": (
        {"methods": ["pilot_only"], "scores.location": True} | FRESH,
        "location_error_with_detection_m",
    ),
}
# Each of these all but drowns the signal.
DROWNING = {
    "power": {
        "system.power_control": "own",
        "plugins.own": {"_target_": "plugins.share", "value": 1e-5},
    },
    "fading": {
        "fading.model": "own",
        "plugins.own": {"_target_": "plugins.gaussian", "scale": 3e-3},
    },
    "front end": {
        "system.front_end": "own",
        "plugins.own": {"_target_": "plugins.switched", "noise": 1e5},
    },
    "moving": {"fading.model": "own", "plugins.own": {"_target_": "plugins.fresh_in_each_slot"}},
}
SCORE = {"error_db": plugins.error_db}


@pytest.mark.slow
@pytest.mark.parametrize(
    "measurement", by_cost(MEASUREMENTS, slow=["accuracy", "efficiency", "uplink", "own score"])
)
@pytest.mark.heavy
def test_no_measurement_ignores_a_plugin(measurement):
    settings, column = MEASUREMENTS[measurement]
    settings = settings | {"realizations": 60, "system.num_rf_chains": 4}
    (plain,) = sweep(settings, plugins=SCORE)
    for role, plugin in DROWNING.items():
        (row,) = sweep(settings | plugin, plugins=SCORE)
        is_apart = (
            row[f"{column}_lo"] > plain[f"{column}_hi"]
            or row[f"{column}_hi"] < plain[f"{column}_lo"]
        )
        assert is_apart, (role, row[column], plain[column])


RATES = {
    "rate.schemes": ["centralized_mmse", "l_mmse_opt_lsfd"],
    "downlink.schemes": ["centralized_mmse", "mr"],
}
RATES |= {"rate.bound": "use_and_then_forget", "scores.spectral_efficiency": True}
UPLINK = [
    "nmse_per_ap",
    "ser",
    "spectral_efficiency",
    "se_mean_centralized_mmse",
    "se_mean_l_mmse_opt_lsfd",
]
DOWNLINK = ["downlink_se_mean_centralized_mmse", "downlink_se_mean_mr"]
CORRELATED = {"fading.correlation": "local_scattering"}


def assert_alike(first, second, columns):
    for column in columns:
        reach = np.hypot(half_width(first, column), half_width(second, column))
        assert abs(first[column] - second[column]) < 1.5 * reach < 0.15 * first[column], column


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plugin", "built_in", "columns"),
    [
        (
            {"system.power_control": "own", "plugins.own._target_": "plugins.share"},
            {"system.power_dbm": 10},
            UPLINK + DOWNLINK,
        ),
        (
            {"fading.model": "own", "plugins.own._target_": "plugins.gaussian"} | CORRELATED,
            CORRELATED,
            UPLINK + DOWNLINK,
        ),
        (
            {"system.front_end": "own", "plugins.own._target_": "plugins.switched"},
            {},
            UPLINK + DOWNLINK,
        ),
        # A fixed basis changes nothing in independent fading, and more noise is less power.
        (
            {
                "system.front_end": "own",
                "plugins.own": {"_target_": "plugins.switched", "noise": 9.0, "turned": True},
            },
            {"system.power_dbm": 10},
            UPLINK + DOWNLINK,
        ),
    ],
    ids=["power", "fading", "switches", "beams and noise"],
)
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_a_copy_of_a_stage_gives_the_built_in_distribution(plugin, built_in, columns):
    settings = RATES | {"methods": ["pilot_lmmse"], "realizations": 6000, "system.power_dbm": 20}
    (own,), (expected,) = sweep(settings | plugin), sweep(settings | built_in)
    assert_alike(own, expected, columns)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_every_method_sees_a_share_of_power_as_less_power():
    settings = {"methods": list(METHODS), "privacy.epsilon": 1e7, "fw.npfw_iterations": 10}
    scaled = sweep(settings | {"system.power_control": "own"}, plugins={"own": plugins.share})
    for own, built_in in zip(scaled, sweep(settings | {"system.power_dbm": 20}), strict=True):
        assert own["nmse_per_ap"] == pytest.approx(built_in["nmse_per_ap"], rel=0.01), own["method"]


@pytest.mark.slow
def test_an_estimate_is_mapped_back_to_the_antennas():
    """Least squares on every row has the error of the noise alone, whatever the basis."""
    settings = {"system": {"front_end": "own", "num_rf_chains": 4}, "realizations": 300}
    settings |= {"methods": ["pilot_only"], "plugins.own": {"noise": 3.0, "turned": True}}
    (row,) = sweep(settings, plugins={"own": plugins.switched})
    expected = 4 / pcmc.sampler(SMALL).realization(0).gains.mean()
    assert row["nmse_ratio_of_means_lo"] < expected < row["nmse_ratio_of_means_hi"] < 1.2 * expected


def test_a_channel_that_changes_is_scored_in_every_slot():
    settings = SMALL | {"fading.model": "own"}
    sample = pcmc.sampler(settings, plugins={"own": plugins.fresh_in_each_slot}).realization(0)
    (row,) = sweep(
        settings | {"methods": ["pilot_only"], "realizations": 1},
        plugins={"own": plugins.fresh_in_each_slot},
    )
    y, mask, pilots, channel = map(
        np.asarray,
        (sample.observation.y, sample.observation.mask, sample.observation.pilots, sample.channel),
    )
    noise = (y - np.einsum("mnkt,kt->mnt", channel, np.hstack([pilots, sample.symbols])))[mask]
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=0.2)
    error = (y[..., :2] @ pilots.conj().T)[..., None] - channel
    assert row["nmse"] == pytest.approx(
        np.sum(abs(error) ** 2) / np.sum(abs(channel) ** 2), rel=1e-4
    )


@pytest.mark.slow
def test_stored_channels_take_a_correlation_file(tmp_path):
    rng = np.random.default_rng(0)
    directions = np.exp(2j * np.pi * rng.random((3, 4, 2)))
    np.save(tmp_path / "h.npy", 1e-6 * directions * complex_normal(rng, 200, 3, 1, 2))
    np.save(tmp_path / "r.npy", np.einsum("mak,mbk->abmk", directions, directions.conj()))
    settings = {"methods": ["pilot_lmmse"], "channels.file": tmp_path / "h.npy"}
    settings |= {"realizations": 200, "system.num_rf_chains": 4}
    (blind,), (told,) = (
        sweep(settings),
        sweep(settings | {"layout.correlation.file": tmp_path / "r.npy"}),
    )
    # Each link has an SNR of 10 on each of four antennas, and one unknown in place of four.
    assert blind["nmse_ratio_of_means"] == pytest.approx(1 / 11, rel=0.1)
    assert told["nmse_ratio_of_means"] == pytest.approx(1 / 41, rel=0.1)
