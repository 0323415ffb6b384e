import numpy as np
import pytest
from helpers import KEY, block, by_cost, distance
from protocols import probed

import pcmc
from pcmc.core.audit.verdict import quick_findings

B = block(aps=4)
KNOWN = {"gains": B.gains, "noise_variance": B.noise, "rounds": 2}
ROUNDS = {"radius": 9.0, "iterations": 2}
PRIVATE_FUNCTIONS = {
    "svd_completion": ({"rank": 2, "noise_std": 0.1}, (1, 4, 16, 16)),
    "svd_tight": ({"rank": 2, "noise_std": 0.1}, (1, 4, 16, 16)),
    "frank_wolfe": (ROUNDS | {"bound": 9.0, "noise_std": 0.1}, (2, 4, 16, 16)),
    "frank_wolfe_tight": (ROUNDS | {"noise_std": 0.1}, (2, 4, 16, 16)),
    "symbol_vote": (KNOWN | {"pilots": B.pilots, "noise_std": 0.1}, (2, 4, 2, 4, 14)),
    "decision_feedback": (KNOWN | {"pilots": B.pilots}, (2, 4, 2, 1, 2, 14)),
    "soft_feedback": (KNOWN | {"pilots": B.pilots}, (2, 4, 2, 1, 2, 14)),
}


@pytest.mark.parametrize("name", by_cost(PRIVATE_FUNCTIONS, [], list(PRIVATE_FUNCTIONS)[:4]))
def test_returned_messages_are_those_behind_the_result(name, double):
    options, shape = PRIVATE_FUNCTIONS[name]
    result, (sent, heard) = getattr(pcmc, name)(KEY, B.y, B.mask, **options, return_messages=True)
    assert sent.shape == shape
    total = np.asarray(sent.sum(1))
    if name == "svd_completion":
        noise = sent[0] - B.y.conj().mT @ B.y
        assert np.mean(abs(noise) ** 2) ** 0.5 == pytest.approx(0.1, rel=0.1)
    if name.startswith("svd"):
        vectors = np.linalg.eigh(total[0])[1][:, -2:]
        assert distance(heard.T @ heard.conj(), vectors @ vectors.conj().T) < 1e-8
    elif name.startswith("frank"):
        for vector, matrix in zip(heard, total, strict=True):
            leading = np.linalg.eigh(matrix)[1][:, -1]
            assert abs(np.vdot(leading, vector)) == pytest.approx(np.linalg.norm(vector))
    elif name.endswith("feedback"):
        assert np.array_equal(total[-1, :, 0, 0] > 0, result.symbols.real > 0)
    else:
        assert np.array_equal(heard, total)


@pytest.mark.slow
def test_frank_wolfe_takes_a_clip_and_a_noise_for_each_round_and_can_be_declared():
    clips = np.array([0.5, 0.1])

    @pcmc.declare(sends="gram", sensitivity=2**0.5, rounds=2)
    def unrolled(key, observation, noise_std):
        y, mask = observation.y, observation.mask
        noise = {"clip": clips, "noise_std": noise_std * clips / np.sqrt([0.5, 1.5])}
        x, messages = pcmc.frank_wolfe_tight(key, y, mask, **ROUNDS, **noise, return_messages=True)
        return pcmc.Estimate(pcmc.channel_from_pilots(x, observation.pilots)), messages

    probe = probed(unrolled)
    assert quick_findings(probe, 0.1) == []
    clean, noisy = (
        probe.run(np.zeros(2, np.uint32), noise_factor=x).traffic.target for x in (0, 1)
    )
    assert np.allclose(np.linalg.norm(clean, axis=(1, 2)), clips, rtol=1e-4)
    expected = probe.noise_std * clips / np.sqrt([0.5, 1.5])
    assert np.allclose(np.std(noisy - clean, axis=(1, 2)), expected, rtol=0.15)
