"""Sensitivity, locality and an empirical audit, on the code that the estimators run."""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, block, complex_normal, guarantee
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pcmc
from pcmc.core.estimators import als
from pcmc.core.estimators.completion import ap_step, frank_wolfe, svd, tight
from pcmc.core.estimators.semi_blind.local import gather_samples, prior_belief
from pcmc.core.estimators.semi_blind.vote import respond_at_aps, run_vote
from pcmc.core.numerics import planes
from pcmc.core.numerics.draws import wide_normal
from pcmc.core.numerics.platforms import tracing_for
from pcmc.core.privacy.mechanism import (
    CLIPPED_SENSITIVITY,
    SENSITIVITY,
    clip_grams,
    clip_messages,
    release_gram,
)

B = block(aps=3)
PUBLIC = jax.nn.log_softmax(jax.random.normal(KEY, (2, 2, 2, 14)), axis=0)
VECTOR = jax.random.normal(KEY, (2, 16))
BROADCAST = ap_step.Broadcast(VECTOR / jnp.linalg.norm(VECTOR), jnp.float32(0.01))


def frank_wolfe_reply(y, mask, bound):
    """The APs' state after an aggressive step, and the residual whose Gram matrix they send."""
    samples, observed = planes.to_planes(y), planes.Observed.of(mask, jnp.float32)
    local = ap_step.ApState.at_start(samples, len(y))
    estimate = ap_step.DeferredEstimate.of(jnp.zeros_like(samples), 2)
    for index, size in enumerate((1.0, 0.5)):
        local, step = ap_step.update_at_aps(local, samples, observed, BROADCAST, size, -30.0, bound)
        estimate = estimate.after(step, index)
    return estimate.formed().matrix, local.residual


def vote_reply(y, mask, gains):
    samples, _ = gather_samples(y, mask, B.pilots, gains, B.noise, None)
    return respond_at_aps(
        samples, jnp.asarray(B.pilots), PUBLIC, jnp.ones(14), prior_belief(samples), "qpsk"
    )


def als_reply(y, mask):
    local = als.samples_without_gains(y, mask, 2, B.noise**0.5, 4)
    factor = jax.random.normal(KEY, (2, 2, 16))
    fit = als.fit_at_aps(local, local.gains, factor, jnp.full((2, 16), 0.3))[1]
    symbols = als.symbols_at_aps(local, fit.channel, fit.error).reshape(len(y), -1)
    return fit.channel.T, clip_messages(symbols, jnp.float32(1e-3))[0]


@functools.partial(jax.jit, static_argnums=0)
def noiseless_sum(method, y, mask, gains):
    if method == "symbol_vote":
        return vote_reply(y, mask, gains)[1].sum(0)
    if method == "als":
        return als_reply(y, mask)[1].sum(0)
    if method == "svd_tight":
        return planes.packed_gram(tight.unit_gram_rows(svd.trim(y, mask)[0]))
    residual = frank_wolfe_reply(tight.scale_locally(y)[0], mask, 2.0)[1]
    return planes.packed_gram(clip_grams(residual, len(y)))


@st.composite
def inputs(draw):
    """The fixed block, with anything at all at AP 0."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    y, mask, gains = B.y.copy(), B.mask.copy(), B.gains.copy()
    mask[0] = draw(st.sampled_from([mask[0], rng.random((4, 16)) < 0.5, True, False]))
    spike = np.zeros((4, 16))
    spike[rng.integers(4), rng.integers(16)] = 1
    shapes = [
        complex_normal(rng, 4, 16),
        spike,
        -y[0],
        np.outer(np.ones(4), complex_normal(rng, 16)),
    ]
    size = draw(st.sampled_from([0, 1e-30, 1e-7, 1, 1e9, 1e30]))
    y[0] = mask[0] * size * draw(st.sampled_from(shapes))
    gains[0] *= draw(st.sampled_from([0, 1, 1e18]))
    return y, mask, gains


def sensitivity(method):
    return CLIPPED_SENSITIVITY if method == "als" else SENSITIVITY


@pytest.mark.parametrize("method", ["svd_tight", "fw_tight", "symbol_vote", "als"])
@given(first=inputs(), second=inputs())
def test_no_neighbours_exceed_the_sensitivity(method, first, second):
    change = noiseless_sum(method, *first) - noiseless_sum(method, *second)
    assert np.linalg.norm(change) <= sensitivity(method) * (1 + 1e-5)


@given(inputs())
def test_printed_residuals_stay_within_2l_if_samples_stay_within_l(neighbour):
    y, mask, _ = neighbour
    y = y / np.maximum(np.linalg.norm(y, axis=(1, 2), keepdims=True), 1)
    residual = jax.jit(frank_wolfe_reply)(y, mask, 1.0)[1]
    assert np.linalg.norm(planes.from_planes(residual, 3), axis=(1, 2)).max() <= 2 * (1 + 1e-5)


@jax.jit
def outputs_given_the_broadcast(y, mask, gains):
    scaled, undo = tight.scale_locally(y)
    basis = jnp.linalg.qr(jnp.asarray(B.y[0, :2].T))[0]
    return (
        planes.from_planes(frank_wolfe_reply(y, mask, 2.0)[0], 3),
        planes.from_planes(frank_wolfe_reply(scaled, mask, 2.0)[0], 3) * undo,
        svd.project_at_aps(*svd.trim(y, mask), basis),
        vote_reply(y, mask, gains),
        als_reply(y, mask),
    )


@given(inputs())
def test_an_aps_output_depends_on_its_own_data_and_the_broadcast_alone(neighbour):
    before = jax.tree.leaves(outputs_given_the_broadcast(B.y, B.mask, B.gains))
    after = jax.tree.leaves(outputs_given_the_broadcast(*neighbour))
    assert all(np.array_equal(x[1:], y[1:]) for x, y in zip(before, after, strict=True))


def test_gram_noise_is_hermitian_gaussian():
    noise = np.asarray(
        planes.to_complex(planes.unpack(release_gram(KEY, jnp.zeros((2, 400, 1)), 3.0)))
    )
    upper = noise[np.triu_indices(400, 1)]
    assert np.array_equal(noise, noise.conj().T)
    for part in (np.diag(noise).real, upper.real * 2**0.5, upper.imag * 2**0.5):
        assert stats.kstest(part / 3, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(upper.real, upper.imag)[0, 1]) < 0.015


def worst_neighbours():
    """One AP hears a strong user whose payload flips, so the messages are furthest apart."""
    payload = (1 + 1j) / 2**0.5
    mask = np.ones((1, 1, 2), bool)
    return [30 * np.array([[[1, sign * payload]]]) for sign in (1, -1)], mask


def transcripts(method, y, mask, deviation, rounds, keys):
    """The sum of everything that the CPU receives, which is sufficient for these neighbours."""
    y, mask, deviation, seen = jnp.asarray(y), jnp.asarray(mask), jnp.asarray(deviation), []

    def record(release):
        def recording(*arguments):
            jax.debug.callback(lambda x: seen.append(np.asarray(x)), result := release(*arguments))
            return result

        return recording

    def run(key):
        if method == "symbol_vote":
            pilots = jnp.ones((1, 1), complex)
            samples, unit = gather_samples(y, mask, pilots, jnp.full((1, 1), 900.0), 1.0, None)
            return run_vote.__wrapped__(key, samples, unit, pilots, deviation, rounds, "qpsk")
        if method == "als":
            pilots, noise = (
                jnp.ones((1, 1), complex),
                {"noise_variance": 1.0, "noise_std": deviation},
            )
            return pcmc.private_als(key, y, mask, pilots, rounds=rounds, rf_chains=1, **noise)
        if method == "svd_tight":
            trimmed, share = svd.trim(y, mask)
            return svd.complete.__wrapped__(
                key, y, share, tight.unit_gram_rows(trimmed), deviation, 1
            )
        # Steps of zero keep every round's residual at the worst case.
        return tight.complete_frank_wolfe(key, y, mask, 1.0, deviation, jnp.zeros(rounds), "exact")

    module, name = {
        "symbol_vote": ("semi_blind.vote", "release_ballots"),
        "als": ("protocol.exchange", "add_noise"),
        "svd_tight": ("completion.svd", "release_gram"),
        "fw_tight": ("completion.leading_direction", "release_gram"),
    }[method]
    module = sys.modules[f"pcmc.core.estimators.{module}"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, record(getattr(module, name)))
        patch.setattr(frank_wolfe, "complete", frank_wolfe.complete.__wrapped__)
        patch.setattr(als, "alternate", als.alternate.__wrapped__)
        jax.block_until_ready(jax.jit(lambda keys: jax.lax.map(run, keys))(keys))
    jax.effects_barrier()
    return np.reshape(seen, (len(keys), -1, seen[0].size))[:, :rounds].sum(1)


def audited_epsilon(method, deviation, rounds, delta, draws=2000):
    """A 99.9% lower bound on ε from a threshold test, chosen on draws of its own."""
    neighbours, mask = worst_neighbours()
    keys = jax.random.split(KEY, (2, draws + 200))
    first, second = (
        transcripts(method, y, mask, deviation, rounds, k)
        for y, k in zip(neighbours, keys, strict=True)
    )
    direction = first[:200].mean(0) - second[:200].mean(0)
    threshold = np.quantile(second[:200] @ direction, 0.85)
    hits, alarms = ((x[200:] @ direction > threshold).sum() for x in (first, second))
    power = stats.beta.ppf(5e-4, hits, draws - hits + 1)
    size = stats.beta.ppf(1 - 5e-4, alarms + 1, draws - alarms)
    return np.log(max(power - delta, 1e-9) / size)


@pytest.mark.parametrize(
    ("method", "rounds"),
    [
        ("svd_tight", 1),
        pytest.param("fw_tight", 3, marks=pytest.mark.slow),
        pytest.param("symbol_vote", 3, marks=pytest.mark.slow),
        pytest.param("als", 3, marks=pytest.mark.slow),
    ],
)
def test_an_audit_stays_under_the_claim_and_catches_a_quarter_of_the_noise(method, rounds):
    deviation = guarantee(method, 1.0, 0.1, "sum", 1, rounds).noise
    assert 0.4 < audited_epsilon(method, deviation, rounds, 0.1) < 1
    assert audited_epsilon(method, deviation / 4, rounds, 0.1) > 1.3


@pytest.mark.parametrize("method", ["svd_tight", "fw_tight", "symbol_vote", "als"])
@pytest.mark.slow
def test_a_broken_ap_harms_no_other_and_shows_in_its_own_output(method):
    def run(y):
        if method == "svd_tight":
            return pcmc.svd_tight(KEY, y, B.mask, rank=2, noise_std=0.1)
        if method == "fw_tight":
            return pcmc.frank_wolfe_tight(KEY, y, B.mask, radius=9, iterations=3, noise_std=0.1)
        if method == "als":
            noises = {"noise_variance": B.noise, "noise_std": 0.1}
            return pcmc.private_als(KEY, y, B.mask, B.pilots, **noises).channel
        known = {"gains": B.gains, "noise_variance": B.noise}
        return pcmc.symbol_vote(KEY, y, B.mask, B.pilots, noise_std=0.1, **known).channel

    for fault in (np.nan, np.inf, complex(1, -np.inf), 3e38 + 3e38j):
        y = B.y.copy()
        y[0, B.mask[0, :, 5].argmax(), 5] = fault
        result = np.asarray(run(y))
        assert np.isfinite(result[1:]).all()
        assert np.isfinite(fault) or not np.isfinite(result[0]).all()
        change = noiseless_sum(method, y, B.mask, B.gains) - noiseless_sum(
            method, B.y, B.mask, B.gains
        )
        assert np.linalg.norm(change) <= sensitivity(method) * (1 + 1e-5)


def test_wide_draws_reach_past_the_smallest_delta(double):
    extremes = wide_normal(jnp.array([[0, 0], [0, 1]], jnp.uint64))
    assert extremes[0] == -extremes[1] and stats.norm.sf(extremes[0]) < 1e-38


def test_colluding_aps_raise_the_reported_epsilon_and_leave_the_noise():
    whole, half = (guarantee("svd_tight", 1.0, 0.1, "sum", 100, 1, honest_aps=n) for n in (100, 50))
    assert half.noise == whole.noise and half.epsilon_sum == pytest.approx(1.84, abs=0.005)
    assert "50 honest APs of 100" in half.covers


@pytest.mark.parametrize("branch", ["cpu", "accelerator"])
def test_every_platform_clips_only_the_grams_that_are_too_large(branch):
    real, imag = np.random.default_rng(0).normal(size=(2, 4, 3, 7))
    y = (real + 1j * imag) * np.array([0.01, 0.1, 1, 100])[:, None, None]
    norms = np.linalg.norm(y.conj().swapaxes(1, 2) @ y, axis=(1, 2), keepdims=True)
    assert norms.min() < 1 < norms.max()
    with tracing_for(branch):
        clipped = planes.from_planes(clip_grams(planes.to_planes(jnp.asarray(y)), 4), 4)
    np.testing.assert_allclose(clipped, y / np.maximum(norms, 1) ** 0.5, rtol=1e-5)
