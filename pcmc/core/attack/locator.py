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
from jaxtyping import Array, Float, Int, PRNGKeyArray

from pcmc.core.numerics import safe
from pcmc.core.numerics.compiler import outermost_jit
from pcmc.core.numerics.draws import standard_normal

_DEGREE, _BINS, _WIDTH = 5, 48, 48
STEPS, _BATCH = 2000, 256
_MOST_HELD_OUT = 200


class Locator(NamedTuple):
    layers: list[tuple[Array, Array]]
    # Readings span many decades: asinh(reading/knee), then centred and scaled.
    knee: Float[Array, " features"]
    centre: Float[Array, " features"]
    spread: Float[Array, " features"]
    # The least cue, and the span of cues, in training.
    low: Float[Array, ""]
    span: Float[Array, ""]
    # 1 to show the network each user's mean over sensors. That sets a scale for some methods'
    # readings, but every sensor then repeats the same evidence.
    pooling: Float[Array, ""]


class Sensors(NamedTuple):
    """One kind of reading over many blocks."""

    readings: Float[Array, "blocks sensors users features"]
    # Where the sensors move: their cue is the log squared distance from here.
    places: Float[Array, "blocks sensors users 2"] | None = None


class SearchGrid(NamedTuple):
    grid: Float[Array, "points 2"]
    # Of sensors that stay where they are.
    cues: Float[Array, "sensors points"] | None
    # Zero on a plane.
    wrap: Float[Array, ""]
    # Added to a squared distance from a sensor that moves.
    softening: Float[Array, ""]


@outermost_jit
@jax.default_matmul_precision("highest")
def train(
    key: PRNGKeyArray,
    readings: Float[Array, "blocks sensors users features"],
    cues: Float[Array, "blocks sensors users"],
    pooling: Float[Array, ""],
    steps: Int[Array, ""],
) -> Locator:
    """A cue is the function of position that a sensor's readings tell of: log distance, say.

    The last blocks are left for choosing among locators.
    """
    sample = readings.reshape(-1, readings.shape[-1])[:8192]
    knee = jnp.quantile(jnp.abs(sample), 0.2, axis=0)
    knee = jnp.maximum(knee, 1e-12 * jnp.abs(sample).max(0) + 1e-30)
    compressed = jnp.arcsinh(sample / knee)
    low, span = cues.min(), jnp.ptp(cues) + 1e-6
    locator = Locator([], knee, compressed.mean(0), compressed.std(0) + 1e-6, low, span, pooling)
    fitted = fitted_blocks(len(readings))
    bins = jnp.minimum((cues[:fitted] - low) / span * _BINS, _BINS - 1).astype(jnp.int32)
    inputs = jax.vmap(functools.partial(_inputs, locator))(readings[:fitted])
    return locator._replace(layers=_fit(key, inputs.reshape(bins.size, -1), bins.ravel(), steps))


def fitted_blocks(blocks: int) -> int:
    return max(3 * blocks // 4, blocks - _MOST_HELD_OUT)


@outermost_jit
@jax.default_matmul_precision("highest")
def weigh(
    locator: Locator, sensors: Sensors, ground: SearchGrid
) -> Float[Array, "blocks users points"]:
    """The log-likelihood of each grid point, as if sensors were independent given the position."""

    def powers(cues: Array) -> Array:
        return _powers(jnp.clip((cues - locator.low) / locator.span, 0, 1))

    fixed = None if ground.cues is None else powers(ground.cues).swapaxes(1, 2)

    def one(block: Sensors) -> Array:
        weights = _network(locator.layers, _inputs(locator, block.readings))
        if fixed is not None:
            return weights.swapaxes(0, 1).reshape(weights.shape[1], -1) @ fixed.reshape(
                -1, len(ground.grid)
            )
        assert block.places is not None
        offsets = ground.grid.T - block.places[..., None]
        offsets -= ground.wrap * jnp.round(safe.divide(offsets, ground.wrap))
        cues = jnp.log(offsets[:, :, 0] ** 2 + offsets[:, :, 1] ** 2 + ground.softening)
        return jnp.sum(powers(cues) * weights[:, :, None], axis=(0, 3))

    return lax.map(one, sensors)


@outermost_jit
@jax.default_matmul_precision("highest")
def locate(
    evidence: Float[Array, "blocks users points"],
    grid: Float[Array, "points 2"],
    wrap: Float[Array, ""],
) -> Float[Array, "blocks users 2"]:
    """The posterior's geometric median, by Weiszfeld's iteration. `wrap` is zero on a plane."""

    def one(block: Array) -> Array:
        weights = jax.nn.softmax(block)
        # Where the area wraps, each point stands at its image nearest to the likeliest one.
        likeliest = grid[block.argmax(1)]
        across, up = (
            grid[:, n] - wrap * jnp.round(safe.divide(grid[:, n] - likeliest[:, n, None], wrap))
            for n in (0, 1)
        )

        def mean(pull: Array) -> Array:
            sums = jnp.stack([jnp.sum(pull * across, 1), jnp.sum(pull * up, 1)], axis=1)
            return sums / pull.sum(1, keepdims=True)

        def improve(_: int, guess: Array) -> Array:
            # Softened over 10 m, so that it does not snap to the grid.
            squares = (across - guess[:, :1]) ** 2 + (up - guess[:, 1:]) ** 2
            return mean(weights * lax.rsqrt(squares + 100))

        return lax.fori_loop(0, 8, improve, mean(weights))

    return lax.map(one, evidence)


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


def _fit(key: PRNGKeyArray, inputs: Array, bins: Array, steps: Array) -> list[tuple[Array, Array]]:
    """Classify the cue's bin with the prior given, so that the network is left with the ratio."""
    dtype = inputs.dtype
    log_prior = jnp.log(jnp.bincount(bins, length=_BINS).astype(dtype) + 0.5)
    shapes = _powers((jnp.arange(_BINS, dtype=dtype) + 0.5) / _BINS)
    sizes = (inputs.shape[1], _WIDTH, _WIDTH, _DEGREE)
    layers = [
        (standard_normal(jax.random.fold_in(key, i), (m, n), dtype) / m**0.5, jnp.zeros(n, dtype))
        for i, (m, n) in enumerate(itertools.pairwise(sizes))
    ]
    optimiser = optax.adamw(
        lambda step: 2.5e-3 * (1 + jnp.cos(jnp.pi * step / steps)), weight_decay=0.02
    )

    def loss(layers: list[tuple[Array, Array]], chosen: Array) -> Array:
        logits = _network(layers, inputs[chosen]) @ shapes.T + log_prior
        return optax.softmax_cross_entropy_with_integer_labels(logits, bins[chosen]).mean()

    def step(index: Array, state: tuple) -> tuple:
        layers, opt_state = state
        updates, opt_state = optimiser.update(
            jax.grad(loss)(layers, batches[index]), opt_state, layers
        )
        return optax.apply_updates(layers, updates), opt_state

    batches = jax.random.randint(jax.random.fold_in(key, 3), (STEPS, _BATCH), 0, len(bins))
    return lax.fori_loop(0, steps, step, (layers, optimiser.init(layers)))[0]
