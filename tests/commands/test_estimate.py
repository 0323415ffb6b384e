import dataclasses
import runpy
import sys

import jax
import numpy as np
import protocols
import pytest
import reference
import scipy.io
from dp_accounting import gaussian_mechanism
from helpers import block, distance
from scipy import stats

from pcmc.core.estimators.completion import leading_direction, svd
from pcmc.core.estimators.semi_blind import vote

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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("method", "module", "release", "flags"),
    [
        ("fw_tight", leading_direction, "release_gram", []),
        ("svd_tight", svd, "release_gram", []),
        ("svd", svd, "release_gram", ["--bound", "1e-6"]),
        ("fw", leading_direction, "release_gram", ["--bound", "1e-6", "--radius", "1e-5"]),
        pytest.param("symbol_vote", vote, "release_ballots", [], marks=pytest.mark.slow),
    ],
)
def test_one_ap_moves_the_others_only_through_the_release(
    estimate, monkeypatch, method, module, release, flags
):
    original = getattr(module, release)
    monkeypatch.setattr(module, release, lambda key, sent, *rest: original(key, 0 * sent, *rest))
    # A size of its own, so that no other test shares the compilation of the stand-in.
    y, mask, gains = (VARIABLES[name][:7].copy() for name in ("y", "mask", "gains"))

    def others():
        known = {"gains": gains if method == "symbol_vote" else None}
        options = ["--method", method, "--seed", "1", "--rounds", "2", "--overwrite", *flags]
        return estimate(*options, y=y, mask=mask, **known)["channel"][1:]

    before = others()
    mask[0, :, 3], y[0], gains[0] = True, 1e4 * y[0], 1e8 * gains[0]
    assert before.any() and distance(others(), before) < 1e-12


def test_the_noise_on_a_recording_is_as_claimed_and_in_double_precision(estimate, monkeypatch):
    original, added = svd.release_gram, []

    def watched(key, sent, deviation, quantiser):
        draws = original(key, 0 * sent, 1.0)
        jax.debug.callback(added.append, (draws, deviation, draws != draws.astype(np.float32)))
        return original(key, sent, deviation)

    monkeypatch.setattr(svd, "release_gram", watched)
    eight = {name: VARIABLES[name][:8] for name in ("y", "mask", "gains")}
    result = estimate("--method", "svd_tight", "--seed", "1", "--honest-aps", "4", **eight)
    assert result["true_epsilon_sum"] == pytest.approx(1.84, abs=0.005)
    assert "4 honest APs of 8" in str(result["privacy_statement"])
    draws, deviation = np.ravel(added[0][0]), added[0][1]
    assert deviation == pytest.approx(2**0.5 * gaussian_mechanism.get_sigma_gaussian(1, 0.1))
    assert stats.kstest(draws, "norm").pvalue > 1e-3
    assert added[0][2].all()


@pytest.mark.slow
def test_als_needs_no_gains(estimate):
    result = estimate("--method", "als", "--epsilon", "1000", "--seed", "1", gains=None)
    assert distance(1e7 * result["channel"], B.channel) < 0.15
    assert "true epsilon 1000 against an observer of the sum" in str(result["privacy_statement"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["decision_feedback", "soft_feedback"])
def test_feedback_states_no_epsilon(estimate, method):
    result = estimate("--method", method, "--bits", "4", "--fusion", "likelihood")
    assert np.allclose(result["symbols_private"], B.symbols) and np.allclose(
        result["symbols"], B.symbols
    )
    assert not any("epsilon" in name for name in result)
    assert "no collusion" in str(result["privacy_statement"])


def test_a_recording_may_keep_its_parts_apart(estimate, capsys):
    parts = {"y": None, "y_real": VARIABLES["y"].real, "y_imag": VARIABLES["y"].imag}
    apart = estimate("--method", "pilot_only", output="apart.npz", **parts)
    assert "joined to its imaginary part y_imag" in capsys.readouterr().out
    assert np.array_equal(apart["channel"], estimate("--method", "pilot_only")["channel"])


@pytest.mark.slow
def test_a_users_protocol_runs_on_a_recording(estimate, monkeypatch, capsys):
    result = estimate("--method", "protocols.POOLED", "--epsilon", "1e4", gains=None)
    assert result["true_epsilon_sum"] == pytest.approx(1e4) and result["channel"].any()
    needs_gains = dataclasses.replace(
        protocols.POOLED, send=lambda state: state[1].sum() * state[0].gains.sum() + state[2]
    )
    monkeypatch.setattr(protocols, "POOLED", needs_gains)
    for name in ("POOLED", "NO_NOISE"):
        with pytest.raises(SystemExit):
            estimate("--method", f"protocols.{name}", output="other.npz", gains=None)
    errors = capsys.readouterr().err
    assert "pass --gains" in errors and "is no pcmc.PrivateProtocol" in errors
