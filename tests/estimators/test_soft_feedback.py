import jax
import numpy as np
import pytest
from helpers import KEY, block, by_method, distance, exhaustive, sweep
from scipy import stats

import pcmc
from benchmarks import receivers_peer
from pcmc.core.estimators.feedback.fit import local_samples
from pcmc.core.estimators.feedback.protocol import Protocol
from pcmc.core.estimators.feedback.soft import exchange_soft_symbols

BOTH = {"methods": ["soft_feedback", "decision_feedback"]}


@pytest.mark.slow
def test_every_round_matches_plain_numpy(double):
    """So noisy that most symbols stay in doubt, and no sum is merely clipped."""
    b = block(aps=3, users=3, data=30, noise=1.0)
    channel, symbols, sums = receivers_peer.soft_feedback(b.y, b.mask, b.pilots, b.gains, 6)
    local = local_samples(b.y, b.mask, b.gains, 1.0, 2)
    sent = exchange_soft_symbols(KEY, local, b.pilots, Protocol(6, None, "qpsk", "box"))[2]
    assert np.mean(abs(sums) < 8) > 0.5 and distance(sent.ratios[:, 0].sum(3), sums) < 1e-8
    known = {"gains": b.gains, "noise_variance": 1.0, "rf_chains": 2}
    decoded = pcmc.soft_feedback(KEY, b.y, b.mask, b.pilots, rounds=6, **known)
    assert np.allclose(decoded.symbols, symbols) and distance(decoded.channel, channel) < 1e-6


@pytest.mark.slow
@pytest.mark.heavy
def test_a_broken_or_lying_ap_is_outvoted():
    b = block(aps=30, users=3, data=40)
    known = {"gains": b.gains, "noise_variance": b.noise, "rf_chains": 2, "bits": 4}
    decode = jax.jit(lambda y: pcmc.soft_feedback(KEY, y, b.mask, b.pilots, **known))
    for fault in (np.nan, np.inf, -1e6):
        y = b.y.copy()
        y[0, :, 3:] = np.where(b.mask[0, :, 3:], fault * (y[0, :, 3:] + 1e-9), 0)
        channel, symbols = decode(y)
        assert np.allclose(symbols, b.symbols) and np.isfinite(channel[1:]).all()


@pytest.mark.slow
@pytest.mark.heavy
def test_two_servers_decide_as_the_box_does_in_a_quarter_of_the_round_trips():
    settings = BOTH | {"fronthaul.bits": 3, "system.power_dbm": 5, "system.modulation": "16qam"}
    box = by_method(sweep(settings | {"methods": ["soft_feedback"]}))["soft_feedback"]
    soft, hard = sweep(settings | {"feedback.comparison": "two_servers"})
    assert 0 < soft["ser_private"] == box["ser_private"]
    assert 4 * soft["round_trips"] == hard["round_trips"]


@pytest.mark.slow
@pytest.mark.heavy
def test_the_benchmark_is_met_and_stands_beside_the_published_figures(capsys, tmp_path):
    settings = {"methods": ["soft_feedback"], "realizations": 4000, "output_dir": tmp_path}
    settings |= {"layout.count": 4000, "detection.fusion": "average"}
    (row,) = pcmc.run_sweep(settings, experiment="semi_blind_benchmark")
    # The README's 1.24e-3 is of 20,000 realizations. These 4,000 give 1.22e-3 ± 0.10e-3.
    assert 1.1e-3 < row["ser_private_lo"] < 1.24e-3 < row["ser_private_hi"] < 1.36e-3
    assert row["rounds"] == 12
    printed = capsys.readouterr().out
    assert "bilinear EP" in printed and "Michon" in printed and (tmp_path / "user_ser.png").exists()


@pytest.mark.parametrize(
    "settings",
    [
        exhaustive({"system": {"modulation": modulation, "num_users": users}})
        for modulation in ("qpsk", "16qam")
        for users in (5, 25)
    ]
    + [
        pytest.param(
            {"system": {"tau_p": 3, "num_aps": 30}, "fading.correlation": "local_scattering"},
            marks=pytest.mark.slow,
        )
    ],
    ids=str,
)
def test_it_is_nowhere_worse_than_decision_feedback(settings, tmp_path, no_figures):
    """A few blocks carry the errors, so each power is judged in pairs, to two standard errors."""
    powers = {"axis": "system.power_dbm", "values": [10, 20, 30, 50, 70]}
    runs = {"sweep": powers, "layout.count": 100, "realizations": 100, "output_dir": tmp_path}
    pcmc.run_sweep(BOTH | runs | settings, quiet=True)
    results, total = pcmc.load(tmp_path), 0
    for power in powers["values"]:
        soft, hard = (results.scores(x, "ser_private", sweep_value=power) for x in BOTH["methods"])
        assert np.mean(soft - hard) <= 2 * stats.sem(soft - hard)
        total += np.mean(soft - hard)
    assert total < 0
