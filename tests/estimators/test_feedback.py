import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from helpers import KEY, block, by_method, distance, sweep

import pcmc

B = block(aps=30, users=3, data=40)
KNOWN = {"gains": B.gains, "noise_variance": B.noise, "rf_chains": 2}


@jax.jit
def decode(y):
    return pcmc.decision_feedback(KEY, y, B.mask, B.pilots, bits=4, **KNOWN)


def test_it_decodes_the_payload_and_reaches_the_genie():
    channel, symbols = decode(B.y)
    genie = reference.lmmse_channel(B.y, B.mask, np.hstack([B.pilots, B.symbols]), B.gains, B.noise)
    assert np.allclose(symbols, B.symbols) and distance(channel, genie) < 0.01


def test_a_broken_or_lying_ap_is_outvoted():
    for fault in (np.nan, np.inf, -1e6):
        y = B.y.copy()
        y[0, :, 3:] = np.where(B.mask[0, :, 3:], fault * (y[0, :, 3:] + 1e-9), 0)
        channel, symbols = decode(y)
        assert np.allclose(symbols, B.symbols) and np.isfinite(channel[1:]).all()
        assert np.isfinite(channel[0]).all() == np.isfinite(fault)


@pytest.mark.slow
@pytest.mark.heavy
def test_the_gradient_holds_the_decisions_fixed(double):
    @jax.jit
    @jax.value_and_grad
    def error(y):
        return pcmc.nmse(decode(y).channel, B.channel)

    direction = block(1, aps=30, users=3, data=40).y
    ahead, behind = (error(B.y + step * direction)[0] for step in (1e-7, -1e-7))
    slope = jnp.sum(error(B.y)[1] * direction).real
    assert (ahead - behind) / 2e-7 == pytest.approx(float(slope), rel=1e-4)


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"system.modulation": "16qam", "knowledge.bias_db": 3},
        {"system.tau_p": 2, "fading": {"correlation": "local_scattering", "rician_k": 3}},
    ],
    ids=["plain", "16qam and wrong gains", "reuse and correlation"],
)
def test_it_is_never_worse_than_the_pilots(settings):
    powers = {"axis": "system.power_dbm", "values": [10, 30, 70]}
    rows = pcmc.run_sweep(
        {"methods": ["decision_feedback", "pilot_lmmse", "genie"], "sweep": powers}
        | {"layout.count": 20, "realizations": 20, "fronthaul.bits": 4}
        | settings,
        quiet=True,
    )
    for ours, pilots in zip(rows[::3], rows[1::3], strict=True):
        assert ours["nmse_per_ap"] < pilots["nmse_per_ap"] and ours["ser_private"] < pilots["ser"]
    assert settings or rows[3]["nmse_per_ap"] < 1.01 * rows[5]["nmse_per_ap"]


@pytest.mark.slow
def test_its_guarantee_is_a_bound_and_no_epsilon(capsys):
    settings = {"system.num_aps": 12, "system.num_users": 2, "system.tau_d": 14}
    settings |= {"methods": ["decision_feedback"], "layout.size_m": 400, "realizations": 100}
    settings |= {"layout.redraw_users": True}
    powers = {"axis": "system.power_dbm", "values": [40, -10]}
    clean, noisy = pcmc.run_sweep(settings | {"sweep": powers})
    assert clean["true_epsilon_sum"] is clean["true_epsilon_per_ap"] is None
    assert clean["block_error_private"] == 0 and noisy["block_error_private"] > 0.9
    assert clean["attacker_advantage_bound"] == pytest.approx(1 - 0.05 ** (1 / 100))
    assert clean["fronthaul_bytes"] == 4 * 28 * (2 * 32 + 2) / 8
    (warning,) = (line for line in capsys.readouterr().out.splitlines() if "mean much" in line)
    assert "errors are too common" in warning and warning.endswith("power_dbm=-10")


@pytest.mark.slow
@pytest.mark.heavy
def test_likelihood_fusion_beats_the_average_even_at_four_bits():
    settings = {
        "methods": ["pilot_lmmse", "svd_tight"],
        "privacy.epsilon": 1e3,
        "realizations": 200,
    }
    average = by_method(sweep(settings))
    fused = by_method(sweep(settings | {"detection.fusion": "likelihood", "fronthaul.bits": 4}))
    for name, row in fused.items():
        assert row["ser"] < average[name]["ser"]
        assert row["detection_bytes"] == average[name]["detection_bytes"] / 8
    tight = fused["svd_tight"]
    assert tight["true_epsilon_sum"] is None
    assert tight["true_epsilon_per_ap"] == average["svd_tight"]["true_epsilon_per_ap"]
    assert tight["fronthaul_bytes"] == 16**2 + 4 + 4 * 2 * 16 * 2
    assert tight["nmse"] == pytest.approx(average["svd_tight"]["nmse"], rel=0.1)
