import jax
import numpy as np
import pytest
from helpers import KEY, ROOT, block, distance

import pcmc
from benchmarks import receivers_peer

B = block(aps=8, users=3, data=30, noise=1.0)


def test_it_matches_plain_numpy_on_the_same_noise(double):
    deviation = 0.03
    options = {"noise_variance": 1.0, "noise_std": deviation, "return_messages": True}
    (channel, symbols), _ = pcmc.private_als(KEY, B.y, B.mask, B.pilots, **options)
    # APs that hear nothing send their noise alone.
    noise = np.asarray(pcmc.private_als(KEY, 0 * B.y, B.mask, B.pilots, **options)[1].uplink)
    assert noise.real.std() == pytest.approx(deviation, rel=0.05)
    expected = receivers_peer.als(B.y, B.mask, B.pilots, noise.sum(1), 8**0.5 * deviation)
    assert distance(channel, expected[0]) < 1e-8 and distance(symbols, expected[1]) < 1e-8


@pytest.mark.slow
def test_the_gradient_matches_differences(double):
    @jax.jit
    @jax.value_and_grad
    def error(x):
        y = B.y + x[0] * block(1, aps=8, users=3, data=30).y
        noises = {"noise_variance": 1 + x[1], "noise_std": 0.03 + x[2]}
        found = pcmc.private_als(KEY, y, B.mask, B.pilots, rf_chains=2, **noises)
        return pcmc.nmse(found.channel, B.channel)

    differences = [(error(step)[0] - error(-step)[0]) / 2e-7 for step in 1e-7 * np.eye(3)]
    assert np.allclose(differences, error(np.zeros(3))[1], rtol=1e-4)


@pytest.mark.slow
def test_it_reaches_the_published_nmse():
    files = [str(ROOT / f"layouts/k5_{x}.csv") for x in "abc"]
    points = {"axis": "privacy.epsilon", "values": [10, 30], "grid": {"layout.file": files}}
    rows = pcmc.run_sweep({"methods": ["als"], "sweep": points, "realizations": 30}, quiet=True)
    most = {10: (0.16, 0.19, 0.22), 30: (0.12, 0.15, 0.17)}
    for row in rows:
        assert row["nmse_per_ap_hi"] < most[row["sweep_value"]][files.index(row["layout.file"])]
        assert row["true_epsilon_sum"] == pytest.approx(row["sweep_value"])
