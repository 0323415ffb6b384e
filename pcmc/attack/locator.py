"""Estimate positions from what an eavesdropper reads.

A small network learns, from simulated blocks, the likelihood ratio of an AP-user distance given
that link's readings. The ratios of all APs are multiplied over a grid of positions, and the
estimate is the posterior's geometric median. One procedure thus fits every method and noise level.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from pcmc.numerics.draws import standard_normal

_DEGREE, _BINS, _WIDTH = 5, 48, 48
_STEPS, _BATCH = 2000, 256
_TEMPERATURES = (0.0, 0.3, 0.6, 1.0, 1.5)


class Locator(NamedTuple):
    layers: list[tuple[Array, Array]]
    # Readings span many decades: asinh(reading/knee), then centred and scaled.
    knee: Float[Array, " features"]
    centre: Float[Array, " features"]
    spread: Float[Array, " features"]
    # Powers of each sensor's cue, at every grid point.
    powers: Float[Array, "sensors*degree points"]
    grid: Float[Array, "points 2"]
    # 1 to show the network each user's mean over sensors. That sets a scale for some methods'
    # readings, but every sensor then repeats the same evidence.
    pooling: Float[Array, ""]
    # Not 1, because sensors are not independent given the position.
    temperature: Float[Array, ""]


@jax.jit
@jax.default_matmul_precision("highest")
def train(
    key: PRNGKeyArray,
    readings: Float[Array, "blocks sensors users features"],
    cues: Float[Array, "blocks sensors users"],
    positions: Float[Array, "blocks users 2"],
    grid: Float[Array, "points 2"],
    grid_cues: Float[Array, "sensors points"],
) -> Locator:
    """A cue is the function of position that a sensor's readings tell of: log distance, say."""
    sample = readings.reshape(-1, readings.shape[-1])[:8192]
    knee = jnp.quantile(jnp.abs(sample), 0.2, axis=0)
    knee = jnp.maximum(knee, 1e-12 * jnp.abs(sample).max(0) + 1e-30)
    compressed = jnp.arcsinh(sample / knee)
    low, span = cues.min(), jnp.ptp(cues) + 1e-6
    powers = _powers(jnp.clip((grid_cues - low) / span, 0, 1)).swapaxes(1, 2).reshape(-1, len(grid))
    spread, one = compressed.std(0) + 1e-6, jnp.ones((), grid.dtype)
    untrained = Locator([], knee, compressed.mean(0), spread, powers, grid, one, one)

    # The last quarter is kept for choosing the pooling and the temperature.
    fitted = 3 * len(readings) // 4
    bins = jnp.minimum((cues[:fitted] - low) / span * _BINS, _BINS - 1).astype(jnp.int32)
    temperatures = jnp.array(_TEMPERATURES, grid.dtype)

    def candidate(pooling: Array) -> tuple[Array, Locator]:
        locator = untrained._replace(pooling=pooling)
        inputs = jax.vmap(functools.partial(_inputs, locator))(readings[:fitted])
        locator = locator._replace(layers=_fit(key, inputs.reshape(bins.size, -1), bins.ravel()))

        def typical_error(temperature: Array) -> Array:
            guesses = locate(locator._replace(temperature=temperature), readings[fitted:])
            return jnp.log(jnp.linalg.norm(guesses - positions[fitted:], axis=-1) + 1).mean()

        errors = lax.map(typical_error, temperatures)
        return errors.min(), locator._replace(temperature=temperatures[errors.argmin()])

    errors, locators = lax.map(candidate, jnp.array([0, 1], grid.dtype))
    return jax.tree.map(lambda both: both[errors.argmin()], locators)


@jax.jit
@jax.default_matmul_precision("highest")
def locate(
    locator: Locator, readings: Float[Array, "blocks sensors users features"]
) -> Float[Array, "blocks users 2"]:
    def one(readings: Array) -> Array:
        weights = _network(locator.layers, _inputs(locator, readings)).swapaxes(0, 1)
        evidence = weights.reshape(len(weights), -1) @ locator.powers
        return geometric_median(locator.grid, jax.nn.softmax(locator.temperature * evidence))

    return lax.map(one, readings)


def geometric_median(
    points: Float[Array, "points 2"], weights: Float[Array, "users points"]
) -> Float[Array, "users 2"]:
    """Weiszfeld's iteration, softened over 10 m so that it does not snap to the grid."""

    def improve(_: int, guess: Array) -> Array:
        squares = (points[:, 0] - guess[:, :1]) ** 2 + (points[:, 1] - guess[:, 1:]) ** 2
        pull = weights * lax.rsqrt(squares + 100)
        return pull @ points / pull.sum(1, keepdims=True)

    return lax.fori_loop(0, 8, improve, weights @ points)


def _inputs(locator: Locator, readings: Float[Array, "sensors users features"]) -> Array:
    """A link's own readings, beside the extremes over users at that sensor."""
    own = (jnp.arcsinh(readings / locator.knee) - locator.centre) / locator.spread
    pooled = locator.pooling * own.mean(0, keepdims=True)
    context = (own.max(1, keepdims=True), own.min(1, keepdims=True), pooled)
    return jnp.concatenate(jnp.broadcast_arrays(own, *context), axis=-1)


def _powers(place: Array) -> Array:
    return jnp.stack([(2 * place - 1) ** (n + 1) for n in range(_DEGREE)], axis=-1)


def _network(layers: list[tuple[Array, Array]], x: Array) -> Array:
    for weight, bias in layers[:-1]:
        x = jax.nn.relu(x @ weight + bias)
    return x @ layers[-1][0] + layers[-1][1]


def _fit(key: PRNGKeyArray, inputs: Array, bins: Array) -> list[tuple[Array, Array]]:
    """Classify the cue's bin with the prior given, so that the network is left with the ratio."""
    dtype = inputs.dtype
    log_prior = jnp.log(jnp.bincount(bins, length=_BINS).astype(dtype) + 0.5)
    shapes = _powers((jnp.arange(_BINS, dtype=dtype) + 0.5) / _BINS)
    sizes = (inputs.shape[1], _WIDTH, _WIDTH, _DEGREE)
    layers = [
        (standard_normal(jax.random.fold_in(key, i), (m, n), dtype) / m**0.5, jnp.zeros(n, dtype))
        for i, (m, n) in enumerate(itertools.pairwise(sizes))
    ]
    optimiser = optax.adamw(optax.cosine_decay_schedule(5e-3, _STEPS), weight_decay=0.02)

    def loss(layers: list[tuple[Array, Array]], chosen: Array) -> Array:
        logits = _network(layers, inputs[chosen]) @ shapes.T + log_prior
        return optax.softmax_cross_entropy_with_integer_labels(logits, bins[chosen]).mean()

    def step(state: tuple, chosen: Array) -> tuple[tuple, None]:
        layers, memory = state
        updates, memory = optimiser.update(jax.grad(loss)(layers, chosen), memory, layers)
        return (optax.apply_updates(layers, updates), memory), None

    batches = jax.random.randint(jax.random.fold_in(key, 3), (_STEPS, _BATCH), 0, len(bins))
    return lax.scan(step, (layers, optimiser.init(layers)), batches)[0][0]
