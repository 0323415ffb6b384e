import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, block, distance

import pcmc

METHODS = [
    pytest.param(name, marks=pytest.mark.slow)
    for name in ("lmmse", "fw", "fw_tight", "svd", "svd_tight", "local", "symbol_vote")
]
APS, NOISE = 5, 1e-13
# These programs are long and their arrays tiny.
jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def estimate(method, y, mask, p, gains, noise=NOISE, private=1.0):
    """A channel estimate, with the noise calibrated from p["epsilon"]."""
    pilots, epsilon = p["pilots"], p["epsilon"]
    bound = pcmc.signal_bound(gains, antennas=4, slots=y.shape[2], noise_variance=noise)
    exact = private * pcmc.gaussian_noise_std(epsilon, 0.1, sensitivity=2**0.5, rounds=4) / APS**0.5
    rounds = {"iterations": 4, "step_sizes": p["steps"]}
    known = {"gains": gains, "noise_variance": noise}
    if method == "fw":
        mu = private * pcmc.printed_fw_noise_std(
            1e3 * epsilon, 0.1, bound=bound, aps=APS, iterations=4
        )
        x = pcmc.frank_wolfe(
            KEY, y, mask, radius=p["radius"], bound=bound / 4, noise_std=mu, **rounds
        )
    elif method == "svd":
        nu = private * pcmc.printed_svd_noise_std(10 * epsilon, 0.1, bound=bound, aps=APS)
        x = pcmc.svd_completion(KEY, y, mask, rank=2, noise_std=nu)
    elif method == "fw_tight":
        x = pcmc.frank_wolfe_tight(
            KEY, y, mask, radius=2e5 * p["radius"], noise_std=exact, **rounds
        )
    elif method == "svd_tight":
        x = pcmc.svd_tight(KEY, y, mask, rank=2, noise_std=exact)
    elif method == "lmmse":
        return pcmc.lmmse_channel(y, mask, pilots, **known)
    elif method == "local":
        return pcmc.local_channel(y, mask, pilots, rf_chains=2, **known)
    else:
        return pcmc.symbol_vote(
            KEY, y, mask, pilots, noise_std=exact, rounds=2, rf_chains=2, **known
        ).channel
    return pcmc.channel_from_pilots(x, pilots)


def loss(method, p):
    """The whole chain in physical units, from positions to channel error and detection."""
    users = jnp.array([[20.0, 50], [-60, -10]])
    gains = p["gains"] * 10 ** (-pcmc.path_loss_db(pcmc.distances(p["positions"], users)) / 10)
    channel = pcmc.draw_channel(KEY, gains, antennas=4)
    y, mask, _ = pcmc.draw_realization(
        jax.random.key(1),
        channel,
        p["pilots"],
        data_slots=10,
        rf_chains=2,
        noise_variance=NOISE,
        powers=p["powers"],
    )
    y += p["y"]
    found = estimate(method, y, mask, p, gains)
    detected = pcmc.detect_lmmse(y, mask, found, noise_variance=NOISE, rf_chains=2)
    return pcmc.nmse(found, channel) + 0.1 * jnp.mean(detected.real**2)


def parameters():
    rng = np.random.default_rng(3)
    values = {
        "y": 1e-7 * block(aps=APS, data=10).y,
        "pilots": np.fft.fft(np.eye(2)),
        "gains": rng.uniform(0.5, 2, (APS, 2)),
        "powers": np.array([0.7, 1.2]),
        "positions": 150 * np.stack([np.cos(np.arange(APS)), np.sin(np.arange(APS))], axis=1),
        "radius": np.array(3e-5),
        "steps": np.array([0.9, 0.4, 0.3, 0.2]),
        "epsilon": np.array(300.0),
    }
    return jax.tree.map(jnp.asarray, values)


@pytest.mark.parametrize("method", METHODS)
def test_gradients_match_finite_differences_and_survive_single_precision(method):
    function = jit(jax.value_and_grad(lambda p: loss(method, p)))
    single = function(parameters())[1]
    with jax.enable_x64(True):
        p, rng = parameters(), np.random.default_rng(0)
        slopes = function(p)[1]
        for name, value in p.items():
            direction = value * rng.normal(size=value.shape) * (1 + 1j * jnp.iscomplexobj(value))
            direction = direction if jnp.iscomplexobj(value) else direction.real
            ahead, behind = (function(p | {name: value + h * direction})[0] for h in (1e-6, -1e-6))
            expected = jnp.sum(slopes[name] * direction).real
            assert (ahead - behind) / 2e-6 == pytest.approx(float(expected), rel=1e-4, abs=1e-8), (
                name
            )
            if abs(expected) > 1e-6:
                assert distance(single[name], slopes[name]) < 0.02, name
    used = {"epsilon": "fw svd fw_tight svd_tight symbol_vote", "steps": "fw fw_tight"}
    assert all(bool(slopes[name].any()) == (method in used[name].split()) for name in used)


@pytest.mark.parametrize("method", METHODS)
def test_gradients_stay_finite_at_ties_silence_and_zero_noise(method):
    b, p = block(aps=APS, data=10), parameters()
    silent = b.y * (np.arange(APS) > 0)[:, None, None]
    tied = np.eye(4 * APS, 12).reshape(APS, 4, 12) + 0j
    # One step of size 1 fits a single sample exactly, so the residual is then zero.
    fitted = np.zeros_like(tied)
    fitted[0, 0, 0] = 30
    p |= {"steps": jnp.array([1.0, 0.3, 0.3, 0.3])}
    mask = np.broadcast_to(np.arange(4)[:, None] < 2, tied.shape)

    @jit
    @jax.grad
    def slopes(arguments):
        y, p, gains, noise, private = arguments
        return jnp.sum(estimate(method, y, mask, p, gains, noise, private).real) * 1e6

    for y in (silent, tied, fitted, 0 * tied):
        gains = 1e-9 * b.gains * (np.arange(APS) != 1)[:, None]
        for noise, private in ((NOISE, 1.0), (0.0, 0.0)):
            result = slopes((jnp.asarray(1e-6 * y), p, jnp.asarray(gains), noise, private))
            assert all(np.isfinite(x).all() for x in jax.tree.leaves(result))


@pytest.mark.parametrize("method", ["fw", "svd"])
@pytest.mark.slow
def test_forward_mode_under_vmap_and_scan_agrees_with_reverse_mode(double, method):
    p = parameters()

    def of_power(power):
        return loss(method, p | {"powers": power * p["powers"]})

    powers = jnp.array([0.5, 2.0])
    forward = jit(jax.vmap(lambda x: jax.jvp(of_power, (x,), (1.0,))[1]))(powers)
    reverse = jit(lambda x: jax.lax.map(jax.grad(of_power), x))(powers)
    assert distance(forward, reverse) < 1e-6


@pytest.mark.slow
def test_a_gradient_through_200_rounds_of_32_blocks_fits_in_2_gib():
    def total(y, mask):
        def one(y, mask):
            return pcmc.frank_wolfe(KEY, y, mask, radius=9, iterations=200, bound=9, noise_std=0.1)

        return jax.vmap(one)(y, mask).real.sum()

    shapes = [jax.ShapeDtypeStruct((32, 100, 4, 100), dtype) for dtype in (jnp.complex64, bool)]
    memory = jax.jit(jax.grad(total)).lower(*shapes).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 2**30
