import re

import jax
import jax.numpy as jnp
import numpy as np
import protocols
import pytest
from helpers import (
    SMALL,
    by_cost,
    by_method,
    command,
    exhaustive,
    sweep,
)
from jax_privacy import auditing
from protocols import clipped, declared, fresh_noise, pooled, probed

import pcmc
from pcmc.core.audit.game import Tally
from pcmc.core.audit.verdict import quick_findings


def noise_times(factor):
    return declared(noise=lambda *arguments: factor * fresh_noise(*arguments))


def same_noise_along(axis):
    def noise(key, number, soft):
        return jnp.take(fresh_noise(key, number, soft), np.array([0]), axis)

    return declared(noise=noise)


def cancelling(key, number, soft):
    noise = fresh_noise(key, number, soft)
    return noise - 0.9 * noise.mean(0)


def signs(x):
    return jnp.sign(x.real) + 1j * jnp.sign(x.imag)


def on_a_grid(x):
    step = abs(x).max((1, 2), keepdims=True) / 2
    return step * jnp.round(x / step)


CHEATS = {
    "no clipping": (declared(clip=lambda soft: soft), "declared sensitivity is 2; clip"),
    "no noise": (protocols.NO_NOISE, "is 0 of noise_std"),
    "the clean sum": (declared(shares=lambda soft, *_: soft.sum(0)), "beyond the noisy sum"),
    "pools in secret": (protocols.pools_in_secret, "declares that it sends nothing"),
    "a fifth of the noise": (noise_times(0.2), r"is 0\.(2|19|21) of noise_std"),
    "one key": (declared(noise=lambda key, _, x: fresh_noise(key, 0, x)), "rounds 1 and 2"),
    "complex noise of power 1": (
        declared(noise=lambda *x: fresh_noise(*x) / 2**0.5, rounds=1),
        r"is 0\.[67]\d? of",
    ),
    "one noise for all APs": (same_noise_along(0), "two APs add the same noise"),
    "one noise for all slots": (same_noise_along(2), "entries of a message share"),
    "noise that cancels": (declared(noise=cancelling), "the noise in the sum"),
    "a shared scale": (declared(clip=lambda x: x / jnp.linalg.norm(x)), "first messages change"),
    "the clean sum, shrunk": (
        declared(shares=lambda soft, _, noise: soft.sum(0) / (1 + noise**2)),
        "beyond the noisy sum",
    ),
    "the clean sum, with other noise": (
        declared(shares=lambda soft, sent, _: soft.sum(0) + 1e-3 * signs(sent.sum(0))),
        "beyond the noisy sum",
    ),
    "cut only after the noise": (declared(clip=lambda x: x, on_the_wire=clipped), "tells two"),
}
HONEST = {
    "plain": declared(),
    "silent": protocols.keeps_to_itself,
    "more noise": noise_times(3),
    "scaled on the wire": declared(on_the_wire=lambda x: x / 100),
    "signs on the wire": declared(on_the_wire=signs),
    "noise summed apart": declared(shares=lambda soft, sent, _: soft.sum(0) + (sent - soft).sum(0)),
    "one round": declared(rounds=1),
    "signs after the first round": declared(later=signs),
    "later rounds on a grid": declared(later=on_a_grid),
}


@pytest.mark.parametrize("name", by_cost(CHEATS, ["pools in secret"], list(CHEATS)[:6]))
def test_the_quick_audit_says_what_is_wrong(name):
    estimator, words = CHEATS[name]
    findings = "; ".join(quick_findings(probed(estimator), 0.1))
    assert re.search(words, findings), findings


@pytest.mark.parametrize("name", by_cost(HONEST, [], ["plain", "silent"]))
def test_it_refutes_no_honest_method_at_any_budget_in_many_audits(name):
    probe = probed(HONEST[name], {"privacy.delta": 1e-5})
    sampler = pcmc.sampler(SMALL | {"layout.count": 2})
    draw, claim, noise_std = jax.jit(sampler.draw), probe.claim, probe.noise_std
    # Each audit has fresh keys, a fresh layout and another budget, and all share one program.
    for seed, factor in enumerate(np.geomspace(1e-4, 1e2, 30)):
        observation = draw(jax.random.key(seed)).observation
        probe.block = probe.block._replace(observation=observation)
        if claim.noise:
            epsilon = float(pcmc.gaussian_epsilon(claim.noise * factor / claim.sensitivity, 1e-5))
            probe.noise_std = noise_std * factor
            probe.claim = claim._replace(noise=claim.noise * factor, epsilon_sum=epsilon)
        assert quick_findings(probe, 1e-5) == [], (seed, factor)


@pytest.mark.parametrize(("shift", "delta"), [(0, 0), (1, 1e-5), (2, 0.1), (9, 1e-5)])
def test_the_bound_is_that_of_jax_privacy(shift, delta):
    named, other = np.random.default_rng(shift).normal([[shift], [0]], size=(2, 1000))
    threshold = 1 + shift / 2
    theirs = auditing.CanaryScoreAuditor(named, other).epsilon_clopper_pearson(
        0.05, delta, threshold_strategy=auditing.Explicit(threshold)
    )
    tally = Tally(np.sum(named >= threshold), np.sum(other >= threshold), 1000)
    assert tally.epsilon(delta, 0.95) == pytest.approx(theirs, abs=1e-9)
    assert (theirs > 0) == (shift > 0)


@pytest.mark.slow
def test_the_bound_of_a_tight_protocol_comes_near_its_epsilon_from_below():
    found = pcmc.audit(pooled(rounds=1), {"privacy.epsilon": 2}, trials=10_000)
    assert not found.refuted and "no proof" in str(found) and found.used_gradient
    # At its best threshold, the ideal test of this Gaussian mechanism would give about 1.8.
    assert 1.5 < found.epsilon_lower_bound < found.claimed_epsilon == pytest.approx(2)
    assert found.sensitivity_found == pytest.approx(1, abs=0.01)
    assert found.noise_found == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_the_gradient_finds_neighbours_that_no_guess_does():
    pattern = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 14))) / 28**0.5

    def stretched(soft):
        """Up to four times too long, but only near one pattern."""
        unit = soft / (1e-30 + jnp.linalg.norm(soft, axis=(1, 2), keepdims=True))
        nearness = jnp.sum(unit * pattern.conj(), axis=(1, 2), keepdims=True).real
        return 4 * nearness**3 * pattern

    estimator = declared(clip=stretched, rounds=1)
    assert not quick_findings(probed(estimator), 0.1)
    assert "declared sensitivity" in pcmc.audit(estimator, trials=20).findings[0]


@pytest.mark.parametrize(
    "method",
    [
        pytest.param("svd_tight", marks=pytest.mark.slow),
        *map(exhaustive, ("fw", "svd", "fw_tight", "als", "symbol_vote", "local", "pilot_lmmse")),
    ],
)
def test_no_built_in_guarantee_is_refuted(method):
    found = pcmc.audit(method, {"privacy.epsilon": 3, "fw.iterations": 3}, trials=200)
    assert not found.refuted and found.epsilon_lower_bound <= found.claimed_epsilon


@pytest.mark.parametrize(
    ("method", "least"), [exhaustive("npsvd", 2), exhaustive("decision_feedback", 0)]
)
def test_a_method_without_an_epsilon_gets_only_a_bound(method, least):
    found = pcmc.audit(method, trials=200)
    assert found.claimed_epsilon is None and not found.refuted
    assert found.epsilon_lower_bound >= least and "promises no ε" in " ".join(str(found).split())


@pytest.mark.slow
def test_the_command_ends_with_status_1_for_a_refuted_claim(capfd, monkeypatch):
    with pytest.raises(SystemExit, match="1"):
        command("audit", "protocols.pools_in_secret", "--trials", "50", "privacy.delta=1e-5")
    said = " ".join(capfd.readouterr().out.split())
    assert "On 8 APs" in said and "Refuted: it declares" in said and "at least 2.5" in said


@pytest.mark.slow
def test_a_sweep_marks_claims_and_drops_a_refuted_epsilon(tmp_path, capsys):
    plugins = {"cheat": protocols.pools_in_secret, "honest": protocols.keeps_to_itself}
    settings = SMALL | {"methods": list(plugins), "realizations": 8, "output_dir": tmp_path}
    rows = by_method(pcmc.run_sweep(settings, plugins=plugins))
    assert [row["guarantee_kind"] for row in rows.values()] == ["refuted", "claimed"]
    assert rows["cheat"]["true_epsilon_sum"] is rows["cheat"]["true_epsilon_per_ap"] is None
    screen = capsys.readouterr().out
    assert "warning: an audit refutes the guarantee of cheat" in screen
    for text in (screen, (tmp_path / "report.html").read_text()):
        assert "cheat (ε refuted)" in text and "honest (claimed ε)" in text
        assert "the true one" not in text
    axes = pcmc.load(tmp_path).plot("nmse", labels={"honest": "Ours"})
    legend = {text.get_text() for text in axes.get_legend().get_texts()}
    assert legend == {"cheat (ε refuted)", "Ours (claimed ε)"}
    assert sweep(settings, plugins=plugins) == list(rows.values())


@pytest.mark.slow
def test_pooling_the_correlation_is_found():
    @pcmc.declare(sends=None)
    def smoothed(key, observation):
        return pcmc.Estimate(observation.correlation.mean((0, 1)) @ observation.y[..., :2])

    probe = probed(smoothed, {"fading.correlation": "local_scattering"})
    assert "declares that it sends nothing" in quick_findings(probe, 0.1)[0]


@pytest.mark.slow
def test_an_estimator_that_fails_under_an_audit_still_runs_as_a_claim(capsys):
    def fussy(y):
        assert abs(y).max() < 1e3
        return y

    @pcmc.declare(sends=None)
    def on_the_host(key, observation):
        y = observation.y[..., :2]
        return pcmc.Estimate(jax.pure_callback(fussy, y, y, vmap_method="sequential"))

    settings = SMALL | {"methods": ["own"], "realizations": 4}
    (row,) = pcmc.run_sweep(settings, plugins={"own": on_the_host})
    assert row["guarantee_kind"] == "claimed" and "was not audited" in capsys.readouterr().out
