import runpy
import sys

import numpy as np
import pytest
import reference
import scipy.io
from helpers import block, distance

B = block(aps=20, data=30)
VARIABLES = {"y": 1e-7 * B.y, "mask": B.mask, "pilots": B.pilots, "gains": 1e-14 * B.gains}


@pytest.fixture
def estimate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def estimate(*flags, output="out.npz", **changes):
        variables = VARIABLES | {"noise_variance": 1e-14 * B.noise} | changes
        scipy.io.savemat("in.mat", {name: x for name, x in variables.items() if x is not None})
        monkeypatch.setattr(sys, "argv", ["estimate", "in.mat", "--output", output, *flags])
        runpy.run_module("pcmc.estimate", run_name="__main__")
        return scipy.io.loadmat(output) if output.endswith("mat") else dict(np.load(output))

    return estimate


def test_a_vote_recovers_channel_and_symbols(estimate):
    result = estimate("--epsilon", "300", "--seed", "1", output="out.mat")
    assert distance(1e7 * result["channel"], B.channel) < 0.1
    assert np.allclose(result["symbols"], B.symbols) and np.allclose(
        result["symbols_private"], B.symbols
    )
    assert "true epsilon 300 against an observer of the sum" in result["privacy_statement"][0]


def test_axes_and_splitting_match_the_reference(estimate):
    flat = {name: VARIABLES[name].reshape(80, -1).T for name in ("y", "mask")}
    result = estimate(
        "--method", "npsvd", "--axes", "slot,antenna", "--antennas", "4", gains=None, **flat
    )
    signal = reference.svd_completion(B.y, B.mask, 2, lambda n, m: 0)
    assert distance(1e7 * result["channel"], reference.channel_from_pilots(signal, B.pilots)) < 1e-8


def test_noise_is_fresh_unless_seeded(estimate):
    def channel(*flags):
        return estimate("--method", "svd_tight", "--overwrite", *flags)["channel"]

    assert distance(channel(), channel()) > 0.01
    assert np.array_equal(channel("--seed", "5"), channel("--seed", "5"))


@pytest.mark.parametrize(
    ("flags", "changes", "message"),
    [
        ([], {"gains": None}, "needs gains"),
        ([], {"noise_variance": None}, "--noise-variance"),
        ([], {"mask": None}, "set --mask to one of"),
        ([], {"mask": B.mask[1:]}, "shaped like y"),
        ([], {"y": B.y * np.nan}, "non-finite sample at ap 1"),
        ([], {"gains": B.gains.T}, "20 × 2"),
        (["--epsilon", "-1"], {}, "epsilon=-1"),
        (["--method", "svd"], {"pilots": np.ones((2, 1))}, "share a pilot"),
        (["--output", "in.mat", "--overwrite"], {}, "the recording itself"),
        (["--output", "out.txt"], {}, ".npz or .mat"),
    ],
)
def test_refusals(estimate, capsys, tmp_path, flags, changes, message):
    with pytest.raises(SystemExit, match="2"):
        estimate(*flags, **changes)
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in.mat"]
