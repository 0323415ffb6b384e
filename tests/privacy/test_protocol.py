import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import protocols
import pytest
from dp_accounting import GaussianDpEvent
from dp_accounting.pld import PLDAccountant
from helpers import KEY, SMALL, block, by_method, distance, planned, sweep
from hypothesis import given
from hypothesis import strategies as st
from protocols import POOLED, pooled
from scipy import stats

import pcmc
from pcmc.core.estimators.als import als_steps

B = block(aps=5)


def observed(epsilon=50.0, y=B.y):
    arrays = (y, B.mask, B.pilots, B.gains, None, B.noise, epsilon, 1e-5)
    return pcmc.Observation(*jax.tree.map(jnp.asarray, arrays), rf_chains=2, modulation="qpsk")


def sending(message, **options):
    """A protocol that sends `message(observation)` in every round, and ignores the broadcast."""
    return pcmc.PrivateProtocol(
        start=lambda observation: observation,
        send=message,
        receive=lambda observation, total: observation,
        finish=lambda observation: pcmc.Estimate(observation.y[..., :2]),
        **options,
    )


def uplink(protocol, observation, **options):
    return np.asarray(protocol(KEY, observation, return_messages=True, **options)[1].uplink)


UNEQUAL = {"rounds": 3, "clip": [0.5, 2.0, 30.0], "budget": [1, 2, 5]}


def test_it_matches_plain_numpy_on_the_same_noise(double):
    estimate, messages = pooled(**UNEQUAL)(KEY, observed(), return_messages=True)
    noise = uplink(pooled(**UNEQUAL), observed(y=0 * B.y))
    channel, total = B.y[..., :2] @ B.pilots.conj().T, 0
    for clip, own_noise, broadcast in zip(UNEQUAL["clip"], noise, messages.downlink, strict=True):
        soft = channel.conj().mT @ B.y[..., 2:]
        soft *= np.minimum(1, clip / np.linalg.norm(soft, axis=(1, 2), keepdims=True))
        assert distance(broadcast, (soft + own_noise).sum(0)) < 1e-10
        total += (soft + own_noise).sum(0)
        channel = np.asarray(protocols.refitted(observed(), total))
    assert distance(estimate.channel, channel) < 1e-10


@pytest.mark.parametrize("observer", ["sum", "per_ap"])
def test_unequal_rounds_spend_the_budget_by_another_accountant(observer):
    silent = sending(lambda _: jnp.zeros(20_000), combine=lambda _, noise: noise, **UNEQUAL)
    _, (sent, told) = silent(KEY, observed(2.0), observer=observer, return_messages=True)
    assert np.allclose(np.std(sent.sum(1), axis=1), told, rtol=0.02)
    assert stats.kstest(sent[2, 0] / told[2] * 5**0.5, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(np.reshape(sent, (15, -1))) - np.eye(15)).max() < 0.03
    accountant = PLDAccountant(value_discretization_interval=1e-3)
    for deviation, clip in zip(told, UNEQUAL["clip"], strict=True):
        seen = float(deviation) / (5**0.5 if observer == "per_ap" else 1)
        accountant.compose(GaussianDpEvent(seen / (2 * clip)))
    assert accountant.get_epsilon(1e-5) == pytest.approx(2, rel=2e-3)


@jax.jit
def with_first_ap(samples):
    protocol = sending(lambda observation: observation.y**3, clip=3.0)
    return protocol(KEY, observed(y=jnp.asarray(B.y).at[0].set(samples)), return_messages=True)


@given(st.sampled_from([0, 1e-30, 1e-3, 1, 1e12, 1e30, np.inf, np.nan]), st.integers(0, 99))
def test_no_block_moves_a_message_beyond_the_clip_or_reaches_another_ap(size, seed):
    with np.errstate(invalid="ignore"):
        samples = (size * block(seed).y[0]).astype(np.complex64)
    (usual, noise), (estimate, messages) = (
        with_first_ap(0 * samples.real.astype(bool)),
        with_first_ap(samples),
    )
    assert np.linalg.norm(messages.uplink[0, 0] - noise.uplink[0, 0]) <= 3 * (1 + 1e-5)
    assert np.array_equal(messages.uplink[0, 1:], noise.uplink[0, 1:])
    assert np.array_equal(estimate.channel[1:], usual.channel[1:])
    assert np.isnan(estimate.channel[0]).all() == (not size <= 1e12)


def test_a_traced_budget_that_is_invalid_releases_nothing():
    def sent(budget):
        return pooled(budget=budget)(KEY, observed(), return_messages=True)[1].uplink

    assert np.isnan(jax.jit(sent)(jnp.array([2.0, -1.0]))).all()


@jax.custom_batching.custom_vmap
def pooled_by_vmap(x):
    return x


pooled_by_vmap.def_vmap(lambda size, is_batched, x: (x.sum(0), False))


def through_the_host(x):
    return jax.pure_callback(lambda x: x + x.sum(0), x, x, vmap_method="expand_dims")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"send": lambda state: through_the_host(state[1])}, "`send` uses a callback"),
        ({"combine": lambda total, _: jax.jit(through_the_host)(total)}, "`combine` uses a call"),
        ({"start": lambda x: protocols.start(pooled_by_vmap(x))}, "`start` uses a custom vmap"),
        ({"send": lambda state: state}, "must give one array"),
        ({"receive": lambda state, total: state[:2]}, "must keep the state's shapes"),
        ({"finish": lambda state: pcmc.Estimate(state[1][0])}, r"channel of shape \(1, 4, 2\)"),
        (
            {"finish": lambda state: pcmc.Estimate(state[1], None, protocols.send(state))},
            "`private_symbols` are computed from an AP's own block",
        ),
        ({"clip": 0}, "`clip` must be positive"),
        ({"clip": None}, "every message is clipped"),
        ({"budget": [1, 2, 3]}, "one for each of 2 rounds"),
        ({"rounds": 0}, "`rounds` must be"),
    ],
)
def test_what_could_break_the_guarantee_is_refused(changes, words):
    with pytest.raises(pcmc.InputError, match=words):
        planned({"methods": ["own"]}, plugins={"own": dataclasses.replace(POOLED, **changes)})


def test_a_block_cannot_be_kept_for_another_step_or_in_a_mutable_array():
    kept, shared = [], jax.new_ref(jnp.zeros(()))

    def keeping(observation):
        kept.append(observation.gains.sum())
        return protocols.start(observation)

    thief = dataclasses.replace(POOLED, start=keeping, combine=lambda total, _: total + kept[-1])
    with pytest.raises(jax.errors.UnexpectedTracerError):
        thief(KEY, observed())
    with pytest.raises(pcmc.InputError, match="a mutable array"):
        sending(lambda observation: observation.gains + shared[...])(KEY, observed())


class Overridden(pcmc.PrivateProtocol):
    def __call__(self, key, observation):
        return protocols.pools_in_secret(key, observation)


@pytest.mark.parametrize(
    ("plugin", "words"),
    [
        (functools.partial(POOLED, observer="sum"), "has no option observer"),
        (pcmc.declare(sends=None)(POOLED), "drop its pcmc.declare"),
        (Overridden(POOLED.start, POOLED.send, POOLED.receive, POOLED.finish), "own __call__"),
    ],
)
def test_a_sweep_vouches_only_for_a_protocol_that_it_runs_itself(plugin, words):
    with pytest.raises(pcmc.InputError, match=words):
        planned({"methods": ["own"]}, plugins={"own": plugin})


@pytest.mark.slow
def test_the_gradient_in_the_clip_the_budget_and_a_weight_matches_differences(double):
    @jax.jit
    @jax.value_and_grad
    def error(x):
        protocol = dataclasses.replace(
            pooled(clip=20 * x[:2], budget=x[2:4]), send=lambda state: protocols.send(state) + x[4]
        )
        return pcmc.nmse(protocol(KEY, observed(1e3 * x[5])).channel, B.channel)

    at = np.array([0.3, 0.5, 1, 2, 0.1, 1])
    differences = [(error(at + h)[0] - error(at - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
    assert np.allclose(differences, error(at)[1], rtol=1e-5) and np.all(np.abs(differences) > 1e-6)


@pytest.mark.slow
def test_als_is_the_same_when_its_aps_are_kept_apart(double):
    noise_std = pcmc.gaussian_noise_std(50.0, 1e-5, sensitivity=2, rounds=2) / 5**0.5
    *steps, _ = als_steps(observed(), B.noise**0.5, noise_std)
    apart = pcmc.PrivateProtocol(*steps, rounds=2)(KEY, observed())
    together = pcmc.private_als(
        KEY, B.y, B.mask, B.pilots, noise_variance=B.noise, noise_std=noise_std, rounds=2
    )
    assert distance(apart.channel, together.channel) < 1e-9
    assert distance(apart.private_symbols, together.symbols) < 1e-9


@pytest.mark.slow
def test_a_sweep_gives_it_all_that_a_built_in_method_has(tmp_path, no_figures):
    grid = {"privacy.observer": ["sum", "per_ap"], "fronthaul.bits": [None, 4]}
    settings = {"methods": ["own"], "privacy.epsilon": 30, "sweep.grid": grid}
    rows = sweep(settings | {"output_dir": tmp_path}, plugins={"own": POOLED})
    assert {row["guarantee_kind"] for row in rows} == {"exact"}
    summed, rounded, each, _ = rows
    assert summed["true_epsilon_sum"] == pytest.approx(30) == each["true_epsilon_per_ap"]
    assert rounded["true_epsilon_sum"] is None and summed["nmse"] < each["nmse"]
    assert summed["nmse"] != rounded["nmse"] and summed["ser_private"] < 0.5
    # Two rounds of 56 real numbers each way. A sum of twelve takes 8 bits, and a scale a round.
    assert (summed["fronthaul_bytes"], rounded["fronthaul_bytes"]) == (896, 112 + 8 + 448)

    sampler = pcmc.sampler(SMALL | {"privacy.epsilon": 30}, plugins={"own": POOLED})
    sample, key = sampler.realization(0), sampler.method_key(0)
    direct, messages = POOLED(key, sample.observation, return_messages=True)
    stored = pcmc.load(tmp_path).scores("own", observer="sum", **{"fronthaul.bits": None})
    assert stored[0] == pytest.approx(float(pcmc.nmse(direct.channel, sample.channel)), rel=1e-4)
    views = sampler.method("own")(key, sample)[1]
    assert distance(views["per_ap"]["messages"], messages.uplink) < 1e-5
    assert distance(views["sum"]["broadcast"], messages.downlink) < 1e-5


@pytest.mark.parametrize("target", ["protocols.POOLED", "protocols.pooled"])
def test_its_options_can_be_swept_and_are_part_of_its_identity(target):
    settings = {"methods": ["own"], "plugins.own": {"_target_": target, "rounds": 3, "clip": 1}}
    points = {"sweep.axis": "plugins.own.clip", "sweep.values": [1, 2]}
    first, second = planned(settings | points).simulations
    assert first.method.parameters().rounds == 3 and first.identity.key != second.identity.key
    assert planned(settings | points).simulations[0].identity.key == first.identity.key


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_the_attacker_reads_any_shape_and_a_declared_broadcast():
    def energies(observation):
        """One number for each slot, which no built-in form has."""
        return jnp.sum(observation.y[0, :, :1].conj() * observation.y[0], axis=0)

    @pcmc.declare(sends="any")
    def tells(key, observation):
        nothing = jax.random.normal(key, (1, len(observation.y), 3))
        estimate = pcmc.Estimate(pcmc.channel_from_pilots(observation.y, observation.pilots))
        return estimate, pcmc.Messages(nothing, jnp.log(observation.gains.T))

    settings = {"methods": ["own", "tells"], "privacy.epsilon": 1e9, "realizations": 60}
    settings |= {"layout.redraw_users": True, "scores.location": True}
    plugins = {"own": sending(energies, clip=1e3), "tells": tells}
    rows = by_method(sweep(settings | {"attack.attackers": ["neural"]}, plugins=plugins))
    assert rows["own"]["location_error_per_ap_m"] < 0.6 * rows["own"]["location_error_blind_m"]
    for view in ("sum", "per_ap"):
        assert (
            rows["tells"][f"location_error_{view}_m_hi"] < rows["tells"]["location_error_blind_m"]
        )


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_closing_over_the_block_of_all_aps_is_refused(transform):
    def loss(everyones):
        return sending(lambda own: own.gains / everyones.gains.mean())(KEY, everyones)

    with pytest.raises(pcmc.InputError, match="`send` reads the observation of all APs"):
        transform(loss)(observed())
