"""Weigh positions by readings whose sensors may be anywhere, and mean anything.

Each sensor gets a scale, an anchor and a map of its own, all from the training draws. The anchor is
the place that its readings point to. The map is what a summary of its readings should be at each
position, so it also holds any shadowing that stays. One network, which all sensors share, turns a
reading into weights on the distance and the bearing from the anchor, and on the map.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from pcmc.core.attack.area import Area
from pcmc.core.attack.maps import Survey, Waves
from pcmc.core.numerics.compiler import outermost_jit
from pcmc.core.numerics.draws import standard_normal

_WIDTH, _DEGREE, _HARMONICS = 48, 4, 5
_STEPS, _STEPS_PER_EXAMPLE = 1500, 0.15
# Each step tells so many positions apart, at so many sensors.
_POSITIONS, _SENSORS = 64, 6
_QUANTILES = np.linspace(0, 1, 33)
# The learning rate of an anchor over that of a weight. Its unit is the area's width.
_ANCHOR_RATE = 0.03

_Layers = list[tuple[Array, Array]]


class Scales(NamedTuple):
    """Undoes any gain of each sensor's features; and, by their ranks, any rising function."""

    knee: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    # (quantiles, sensors, 1, features).
    marks: np.ndarray

    @classmethod
    def of(cls, readings: np.ndarray) -> "Scales":
        """`readings` is (sensors, points, features), as below."""
        sizes = np.sort(abs(readings), axis=1)
        knee = np.maximum(sizes[:, [sizes.shape[1] // 5]], 1e-12 * sizes[:, -1:] + 1e-30)
        compressed = np.arcsinh(readings / knee)
        centre, spread = compressed.mean(1, keepdims=True), compressed.std(1, keepdims=True) + 1e-6
        ranks = np.round(_QUANTILES * (sizes.shape[1] - 1)).astype(int)
        marks = np.sort(readings, axis=1)[:, ranks, None].swapaxes(0, 1)
        return cls(knee, centre, spread, marks)

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        compressed = (np.arcsinh(readings / self.knee) - self.centre) / self.spread
        ranks = np.zeros(readings.shape, np.uint8)
        for mark in self.marks:
            ranks += readings > mark
        scaled = (ranks / np.float32(len(self.marks)) - 0.5) * 12**0.5
        return np.concatenate([np.clip(compressed, -10, 10), scaled], axis=-1)


class Ground(NamedTuple):
    """The area, in units of its width."""

    # Zero on a plane.
    wrap: Float[Array, ""]
    # Added to a squared distance.
    softening: Float[Array, ""]


@dataclass(frozen=True)
class Fingerprints:
    """What has been learned of one kind of reading."""

    area: Area
    scales: Scales
    # Each sensor's weights for its summary.
    summaries: np.ndarray
    # A map is a polynomial in the log distance from the first anchor, plus waves.
    first_anchors: np.ndarray
    trends: np.ndarray
    waves: Waves
    coefficients: np.ndarray
    anchors: np.ndarray
    layers: _Layers
    harmonics: int

    def cues(self, grid: np.ndarray) -> np.ndarray:
        """What the network's outputs weigh, as (sensors × cues, points)."""
        area, points = self.area, _in_widths(self.area, grid)
        expected = _trend(area, self.first_anchors, grid) @ self.trends
        expected = expected[..., 0] + (self.waves.at(grid) @ self.coefficients).T
        cues = _cues(np, _ground(area), self.anchors, points, expected, self.harmonics)
        return cues.swapaxes(1, 2).reshape(-1, len(grid))

    def weigh(self, readings: np.ndarray, cues: np.ndarray) -> np.ndarray:
        """Log-likelihoods, (blocks, users, points), from (blocks, sensors, users, features)."""
        blocks, sensors, users, _ = readings.shape
        inputs = _inputs(self.scales(_by_sensor(readings)), self.summaries, users)
        weights = _network(np, self.layers, inputs.reshape(sensors * blocks * users, -1))
        weights = weights.reshape(sensors, blocks * users, -1).swapaxes(0, 1)
        return (weights.reshape(blocks * users, -1) @ cues).reshape(blocks, users, -1)


def train(
    key: PRNGKeyArray,
    area: Area,
    survey: Survey,
    readings: np.ndarray,
    users: np.ndarray,
    *,
    with_angles: bool,
) -> Fingerprints:
    """`survey` is of the `users`, (blocks, users, 2), who gave the `readings`."""
    points, by_sensor = users.reshape(-1, 2), _by_sensor(readings)
    scales = Scales.of(by_sensor)
    features = scales(by_sensor)
    anchors, summaries = survey.anchors(features)
    summary = features @ summaries[..., None]
    powers = _trend(area, anchors, points)
    trends = np.linalg.solve(powers.mT @ powers + np.eye(powers.shape[2]), powers.mT @ summary)
    trends = trends.astype(np.float32)
    coefficients, local = survey.smooth((summary - powers @ trends)[..., 0].T)
    harmonics = _HARMONICS if with_angles else 0
    layers, moved = jax.device_get(
        _fit(
            key,
            _ground(area),
            _inputs(features, summaries, users.shape[1]),
            _in_widths(area, points),
            _in_widths(area, anchors),
            (powers @ trends)[..., 0] + local.T,
            min(_STEPS, int(_STEPS_PER_EXAMPLE * summary.size) + 1),
            harmonics,
        )
    )
    return Fingerprints(
        area,
        scales,
        summaries,
        anchors,
        trends,
        survey.waves,
        coefficients,
        moved,
        layers,
        harmonics,
    )


def _by_sensor(readings: np.ndarray) -> np.ndarray:
    return readings.swapaxes(0, 1).reshape(readings.shape[1], -1, readings.shape[3])


def _in_widths(area: Area, points: np.ndarray) -> np.ndarray:
    return ((points - area.centre) / area.width).astype(np.float32)


def _ground(area: Area) -> Ground:
    softening = (area.softening + area.ap_height_m**2) / area.width**2
    return Ground(np.float32(bool(area.wrap_m)), np.float32(softening))  # type: ignore[arg-type]


def _nearness(xp: Any, squares: Any, softening: Any) -> Any:
    """The log distance, from −1 at the anchor to about 1 across the area."""
    return 1 - 2 * xp.log(squares) / xp.log(softening)


def _trend(area: Area, anchors: np.ndarray, points: np.ndarray) -> np.ndarray:
    squares = (area.squares(anchors, points) / area.width**2).astype(np.float32)
    x = _nearness(np, squares, _ground(area).softening)
    return np.stack([np.ones_like(x), x, x * x, x * x * x], axis=-1)


def _inputs(features: np.ndarray, summaries: np.ndarray, users: int) -> np.ndarray:
    """A link's own features; and its summary, beside the extremes over users at that sensor.

    Anything from other sensors would be counted again by each of them.
    """
    summary = (features @ summaries[..., None]).reshape(len(features), -1, users)
    context = (summary.max(2, keepdims=True), summary.min(2, keepdims=True))
    beside = np.stack(np.broadcast_arrays(summary, *context), axis=-1)
    return np.concatenate([features, beside.reshape(*features.shape[:2], -1)], axis=-1)


def _cues(xp: Any, ground: Ground, anchors: Any, points: Any, expected: Any, harmonics: int) -> Any:
    """(sensors, points, cues), by NumPy or by JAX."""
    across, up = (points[:, axis] - anchors[:, axis, None] for axis in (0, 1))
    across, up = (x - ground.wrap * xp.round(x) for x in (across, up))
    squares = across**2 + up**2 + ground.softening
    distance, mapped, cues = _nearness(xp, squares, ground.softening), expected / 3, []
    for x in (distance, mapped):
        # Chebyshev's polynomials are nearly orthogonal, and so quick to learn.
        x, terms = xp.clip(x, -2, 2), [xp.ones_like(x)]
        terms.append(x)
        for _ in range(_DEGREE - 1):
            terms.append(2 * x * terms[-1] - terms[-2])
        cues += terms[1:]
    cosine, sine = across / xp.sqrt(squares), up / xp.sqrt(squares)
    turned = (cosine, sine)
    for _ in range(harmonics):
        cues += turned
        turned = (turned[0] * cosine - turned[1] * sine, turned[0] * sine + turned[1] * cosine)
    return xp.stack(cues, axis=-1)


def _network(xp: Any, layers: _Layers, x: Any) -> Any:
    for weight, bias in layers[:-1]:
        x = xp.maximum(x @ weight + bias, 0)
    return x @ layers[-1][0] + layers[-1][1]


@functools.partial(outermost_jit, static_argnames="harmonics")
@jax.default_matmul_precision("highest")
def _fit(
    key: PRNGKeyArray,
    ground: Ground,
    inputs: Float[Array, "sensors points inputs"],
    points: Float[Array, "points 2"],
    anchors: Float[Array, "sensors 2"],
    expected: Float[Array, "sensors points"],
    steps: Int[Array, ""],
    harmonics: int,
) -> tuple[_Layers, Array]:
    """Tell each reading's own position from others, which leaves the likelihood ratio."""
    dtype, sizes = inputs.dtype, (inputs.shape[2], _WIDTH, _WIDTH, 2 * (_DEGREE + harmonics))
    layers = [
        (standard_normal(jax.random.fold_in(key, i), (m, n), dtype) / m**0.5, jnp.zeros(n, dtype))
        for i, (m, n) in enumerate(itertools.pairwise(sizes))
    ]
    layers[-1] = (0 * layers[-1][0], layers[-1][1])
    shape = (_STEPS, min(_SENSORS, len(inputs)))
    sensors = jax.random.randint(jax.random.fold_in(key, 3), shape, 0, len(inputs))
    rows = jax.random.randint(jax.random.fold_in(key, 4), (_STEPS, _POSITIONS), 0, len(points))
    optimiser = optax.adamw(
        lambda step: 4e-3 * (1 + jnp.cos(jnp.pi * step / steps)), weight_decay=0.05
    )

    def loss(learned: tuple[_Layers, Array], sensors: Array, rows: Array) -> Array:
        layers, shifts = learned
        places, chosen = anchors[sensors] + _ANCHOR_RATE * shifts[sensors], (sensors[:, None], rows)
        cues = _cues(jnp, ground, places, points[rows], expected[chosen], harmonics)
        logits = _network(jnp, layers, inputs[chosen]) @ cues.mT
        return jnp.mean(jax.nn.logsumexp(logits, 2) - jnp.diagonal(logits, axis1=1, axis2=2))

    def step(index: Array, state: tuple) -> tuple:
        learned, opt_state = state
        gradient = jax.grad(loss)(learned, sensors[index], rows[index])
        updates, opt_state = optimiser.update(gradient, opt_state, learned)
        return optax.apply_updates(learned, updates), opt_state

    start = (layers, jnp.zeros_like(anchors))
    layers, shifts = lax.fori_loop(0, steps, step, (start, optimiser.init(start)))[0]
    return layers, anchors + _ANCHOR_RATE * shifts
