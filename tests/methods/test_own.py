import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dp_accounting import gaussian_mechanism
from helpers import SMALL, Scaled, by_method, exhaustive, python, sweep

import pcmc


def test_a_target_joins_the_sweep_and_its_options_can_be_swept():
    own = {"_target_": "helpers.Scaled", "factor": 1.0}
    values = {"axis": "estimators.own.factor", "values": [1, 0]}
    rows = sweep({"estimators.own": own, "methods": ["own", "pilot_only"], "sweep": values})
    assert rows[0]["nmse"] == pytest.approx(rows[1]["nmse"]) and rows[0]["ser"] == rows[1]["ser"]
    assert rows[2]["nmse"] == pytest.approx(1)
    assert rows[0]["true_epsilon_sum"] is None and rows[0]["guarantee"].startswith("not analysed")


@pytest.mark.usefixtures("no_figures")
def test_stored_results_are_reused_only_while_the_computation_is_the_same(tmp_path, capsys):
    settings = SMALL | {"methods": ["own"], "output_dir": tmp_path, "realizations": 6}
    for factor, computed in ((1.0, 6), (1.0, 0), (0.0, 6)):
        rows = pcmc.run_sweep(settings, estimators={"own": Scaled(factor)})
        assert f"computed {computed} new" in capsys.readouterr().out
    assert by_method(rows)["own"]["nmse"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda key, observation: observation.y, "must return pcmc.Estimate"),
        (lambda key, observation: pcmc.Estimate(observation.y), r"channel of shape \(12, 4, 2\)"),
        (lambda key, observation: float(observation.epsilon), "fails under jax.jit"),
        (
            lambda key, observation: pcmc.Estimate(observation.y[..., :2] * jnp.nan),
            "non-finite nmse in realization 0",
        ),
    ],
)
def test_a_faulty_estimator_is_named(estimator, message):
    with pytest.raises(pcmc.InputError, match=message):
        sweep({"methods": ["own"]}, estimators={"own": estimator})


@pytest.mark.usefixtures("no_figures")
def test_a_declared_estimator_gets_calibrated_noise_and_its_columns(tmp_path, capsys):
    @pcmc.declare(sends="per_user", sensitivity=2.0, rounds=3)
    def reporting(key, observation, noise_std):
        estimate = pcmc.Estimate(observation.y[..., :2] * 0 + noise_std)
        jax.debug.callback(lambda value: given.append(float(value)), noise_std)
        return estimate, pcmc.Messages(jnp.zeros((3, 12, 2, 5), complex), jnp.zeros(7))

    given, settings = [], {"methods": ["own"], "realizations": 2, "privacy.epsilon": 2}
    (row,) = pcmc.run_sweep(SMALL | settings, estimators={"own": reporting})
    expected = gaussian_mechanism.get_sigma_gaussian(2, 0.1) * 2 * (3 / 12) ** 0.5
    # The audit comes first.
    assert given[-2:] == pytest.approx([expected] * 2, rel=1e-5)
    assert row["true_epsilon_sum"] == pytest.approx(2) and row["true_epsilon_per_ap"] > 10
    assert (row["rounds"], row["fronthaul_bytes"]) == (3, 4 * (3 * 2 * 5 * 2 + 7))
    assert row["guarantee"].startswith("its author's claim")
    assert "‡ This guarantee is its author's claim" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("form", ["gram", exhaustive("symbols"), exhaustive("per_user")])
@pytest.mark.heavy
def test_the_attack_reads_declared_messages(form):
    @pcmc.declare(sends=form)
    def leaky(key, observation):
        channel = pcmc.channel_from_pilots(observation.y, observation.pilots)
        sent = {
            "gram": observation.y.conj().mT @ observation.y,
            "symbols": channel.conj().mT @ observation.y[..., 2:],
            "per_user": observation.gains,
        }
        return pcmc.Estimate(channel), pcmc.Messages(sent[form][None])

    settings = {"methods": ["own"], "layout.redraw_users": True, "scores.location": True}
    (row,) = sweep(settings | {"realizations": 100}, estimators={"own": leaky})
    assert row["true_epsilon_sum"] == float("inf")
    assert row["location_error_per_ap_m_hi"] < 0.6 * row["location_error_sum_m_lo"]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda estimate: estimate, "declares messages"),
        (lambda estimate: (estimate, pcmc.Messages(estimate.channel)), r"\(1, 12, 16, 16\)"),
    ],
)
def test_messages_must_match_their_declaration(result, message):
    own = pcmc.declare(sends="gram")(
        lambda key, observation: result(pcmc.Estimate(observation.y[..., :2]))
    )
    with pytest.raises(pcmc.InputError, match=message):
        sweep({"methods": ["own"]}, estimators={"own": own})


def in_numpy(factor):
    def estimator(key, observation):
        rough = pcmc.channel_from_pilots(observation.y, observation.pilots)
        return pcmc.Estimate(jax.pure_callback(lambda x: np.asarray(x) * factor, rough, rough))

    return estimator


@pytest.mark.usefixtures("no_figures")
def test_code_outside_jax_is_always_computed_again(tmp_path, capsys):
    settings = SMALL | {"methods": ["own"], "output_dir": tmp_path}
    for factor, count in ((1.0, 6), (0.0, 12)):
        own = {"own": in_numpy(factor)}
        (row,) = pcmc.run_sweep(settings | {"realizations": count}, estimators=own)
    assert row["nmse"] == pytest.approx(1)
    assert "own (it calls code outside JAX" in capsys.readouterr().out


@pytest.mark.process
def test_weights_count_when_jax_leaves_them_out_of_the_program():
    script = """
import jax, numpy as np
from pcmc.fingerprints import program_text
def text(last):
    w = np.append(np.ones(99, "f"), np.float32(last))
    return program_text(jax.jit(lambda x: jax.lax.cond(x > 0, lambda: w * x, lambda: w)).trace(1.0))
assert text(1) == text(1) != text(2) and text(1)
"""
    python("-c", script, env={"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"})


@pytest.mark.slow
def test_no_rate_is_given_for_statistics_that_it_would_not_count(capsys):
    def noisy(key, observation):
        channel = pcmc.channel_from_pilots(observation.y, observation.pilots)
        return pcmc.Estimate(channel, jax.random.normal(key, (12, 2, 14), channel.dtype))

    settings = {"methods": ["noisy", "pilot_only"], "scores.spectral_efficiency": True}
    settings |= {"realizations": 20, "rate.schemes": ["small_cell"]}
    own, built_in = pcmc.run_sweep(SMALL | settings, estimators={"noisy": noisy})
    assert own["ser"] > 0.6 and own["spectral_efficiency"] is None
    assert built_in["spectral_efficiency"] > 0
    output = capsys.readouterr().out
    assert "left empty for noisy" in output and "use only its channel estimate" in output


@pytest.mark.slow
def test_a_copy_of_pilot_only_that_says_so_gets_its_rates():
    copy = pcmc.declare(sends=None, from_pilots=True)(Scaled(1.0))
    settings = {"methods": ["copy", "pilot_only"], "scores.symbols": False}
    settings |= {"rate.schemes": ["mr_opt_lsfd"], "downlink.schemes": ["mr"]}
    own, built_in = sweep(settings, estimators={"copy": copy})
    for column in ("se_mean_mr_opt_lsfd", "downlink_se_mean_mr"):
        assert own[column] == pytest.approx(built_in[column], rel=1e-4)


def test_a_false_claim_to_use_the_pilots_alone_is_refused():
    cheat = pcmc.declare(sends=None, from_pilots=True)(lambda _, x: pcmc.Estimate(x.y[..., 1:3]))
    with pytest.raises(pcmc.InputError, match="changes with the data slots"):
        sweep({"methods": ["cheat"]}, estimators={"cheat": cheat})


def fused_errors(sample, estimate):
    return pcmc.symbol_error_rate(estimate.local_symbols.sum(0), sample.symbols)


@pytest.mark.slow
def test_an_own_error_rate_of_the_fused_statistic_is_the_ser_with_its_limits(tmp_path, no_figures):
    grid = {"detection.fusion": ["average", "likelihood"], "system.power_dbm": [10, 60]}
    settings = {"methods": ["genie"], "scores.own": ["mine"], "sweep.grid": grid}
    rows = sweep(
        settings | {"output_dir": tmp_path}, plugins={"mine": pcmc.error_rate(fused_errors)}
    )
    assert {row["ser"] > 0 for row in rows} == {True, False}
    for row, end in itertools.product(rows, ("", "_lo", "_hi", "_hi_worst_case")):
        assert row[f"mine{end}"] == pytest.approx(row[f"ser{end}"], rel=1e-5)
    assert pcmc.load(tmp_path).plot("mine").get_yscale() == "symlog"
    with pytest.raises(pcmc.InputError, match="mine is marked as an error rate, but gave 2"):
        sweep(settings, plugins={"mine": pcmc.error_rate(lambda sample, estimate: 2.0)})
