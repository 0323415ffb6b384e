"""The Gaussian mechanisms, and the local scalings that fix their sensitivity."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.checks import Scalar
from pcmc.core.numerics.draws import standard_normal
from pcmc.core.numerics.planes import Packed, Planes, mixed, packed_gram, to_complex, unpack
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.rounding import quantise
from pcmc.core.numerics.xla_barriers import materialise

# Messages have norm at most 1 and a non-negative inner product (Gram matrices are positive
# semidefinite, ballots are non-negative), so ‖a − b‖² ≤ 1 + 1.
SENSITIVITY = 2**0.5
# Any other messages of norm 1 can be opposite.
CLIPPED_SENSITIVITY = 2.0


class Quantiser(NamedTuple):
    """Each of the `aps` rounds its message after adding its noise."""

    aps: int
    bits: int


def release_gram(
    key: PRNGKeyArray, rows: Planes, deviation: Scalar, quantiser: Quantiser | None = None
) -> Packed:
    """Σ_m (J_mᴴJ_m + G_m), packed. `deviation` is that of the sum, √M times each AP's.

    A Hermitian matrix with N(0, σ²) on the diagonal and CN(0, σ²) above it packs to i.i.d.
    N(0, σ²) entries. So this is the plain Gaussian mechanism in the Frobenius norm.
    """
    if quantiser:
        blocks = jnp.moveaxis(rows.reshape(*rows.shape[:2], quantiser.aps, -1), 2, 0)
        return _sum_quantised(key, packed_gram, blocks, deviation, quantiser.bits)
    gram = packed_gram(rows)
    return gram + deviation * standard_normal(key, gram.shape, gram.dtype)


def clip_grams(rows: Planes, aps: int, clip: Scalar = 1.0) -> Planes:
    """Shrink each AP's rows just enough that ‖J_mᴴJ_m‖_F ≤ clip."""
    antennas = rows.shape[-1] // aps
    blocks = rows.reshape(2, -1, aps, antennas)

    def by_products() -> Array:
        return jax.vmap(packed_gram)(blocks.transpose(2, 0, 3, 1))

    def by_sums() -> Array:
        # A GPU would pad each of these tiny products to a whole tile.
        right = mixed(rows).reshape(blocks.shape)
        return jnp.sum(blocks[..., None] * right[..., None, :], axis=(0, 1))

    # J_m J_mᴴ has the same norm, and is only N_a × N_a.
    grams = by_platform(cpu=by_products, default=by_sums)
    squared_norms = jnp.sum(grams**2, axis=(1, 2)) / clip**2
    return rows * jnp.repeat(jnp.maximum(squared_norms, 1) ** -0.25, antennas)


def cast_ballots(
    votes: Complex[Array, "aps users data"], emphasis: Float[Array, "4 users data"]
) -> Float[Array, "aps 4 users data"]:
    """Each AP's soft symbols as non-negative weights on the four quadrants, of norm at most 1."""

    def weigh(diagonal: Array, ahead: Array, behind: Array) -> Array:
        weight = diagonal * jnp.where(diagonal > 0, ahead, behind)
        # An AP whose arithmetic overflowed abstains; a NaN in the sum would reveal it.
        return jnp.where(jnp.isfinite(weight), weight, 0)

    # Of two opposite quadrants only one has weight, so one signed number stands for both.
    rising = weigh(votes.real + votes.imag, emphasis[0], emphasis[3])
    falling = weigh(votes.real - votes.imag, emphasis[1], emphasis[2])
    both = materialise(jax.lax.complex(rising, falling)).reshape(len(votes), -1)
    both = materialise(safe.unit_norm(both, axis=1)).reshape(votes.shape)[:, None]
    quadrant = jnp.arange(4)[:, None, None]
    signed = jnp.where(quadrant % 3 == 0, both.real, both.imag)
    return materialise(jnp.maximum(jnp.where(quadrant < 2, signed, -signed), 0))


def release_ballots(
    key: PRNGKeyArray,
    ballots: Float[Array, "aps 4 users data"],
    deviation: Scalar,
    bits: int | None = None,
) -> Float[Array, "4 users data"]:
    """The sum of the ballots, with N(0, deviation²) on every entry."""
    if bits:
        return _sum_quantised(key, lambda ballot: ballot, ballots, deviation, bits)
    # Drawn slot by slot, so that a longer block extends the noise of a shorter one.
    noise = standard_normal(key, ballots.shape[:0:-1], ballots.dtype).T
    return ballots.sum(0) + deviation * noise


def clip_messages(
    messages: Float[Array, "aps entries"], clip: Array
) -> tuple[Float[Array, "aps entries"], Bool[Array, " aps"]]:
    """Each AP's message over `clip`, cut to norm 1; and whether the message was finite.

    An AP whose message is not finite sends zero, since a NaN in the sum would reveal it.
    """
    messages = materialise(messages)
    is_finite = jnp.isfinite(messages).all(1, keepdims=True)
    # In this unit the norm cannot overflow.
    unit = safe.magnitude(messages, 1)
    messages = materialise(jnp.where(is_finite, messages * (1 / unit), 0))
    norm, uncut = safe.norm(messages, 1), unit / clip
    factor = jnp.where(norm * uncut <= 1, uncut, safe.divide(1.0, norm))
    return messages * factor, is_finite[:, 0]


def add_noise(
    key: PRNGKeyArray, messages: Float[Array, "aps entries"], noise_std: Scalar, bits: int | None
) -> Float[Array, "aps entries"]:
    """The APs' messages, each with N(0, noise_std²) on every entry, and then rounded to `bits`."""
    if bits:
        return _each_quantised(key, messages, len(messages) ** 0.5 * noise_std, bits)
    return messages + noise_std * standard_normal(key, messages.shape, messages.dtype)


def each_gram(
    key: PRNGKeyArray, rows: Planes, deviation: Scalar, aps: int, bits: int | None
) -> Float[Array, "aps slots slots"]:
    """The APs' noisy messages, packed, whose sum `release_gram` gives for the same key."""
    blocks = jnp.moveaxis(rows.reshape(*rows.shape[:2], aps, -1), 2, 0)
    grams = jax.vmap(packed_gram)(blocks)
    if bits:
        return _each_quantised(key, grams, deviation, bits)
    return grams + _split_noise(
        key, release_gram(key, rows[..., :1] * 0, deviation), deviation, aps
    )


def each_ballot(
    key: PRNGKeyArray,
    ballots: Float[Array, "aps 4 users data"],
    deviation: Scalar,
    bits: int | None,
) -> Float[Array, "aps 4 users data"]:
    """The APs' noisy ballots, whose sum `release_ballots` gives for the same key."""
    if bits:
        return _each_quantised(key, ballots, deviation, bits)
    summed_noise = release_ballots(key, jnp.zeros_like(ballots[:1]), deviation)
    return ballots + _split_noise(key, summed_noise, deviation, len(ballots))


def noisy_grams(
    keys: PRNGKeyArray, replay: Callable[..., Planes], deviation: Scalar, aps: int, bits: int | None
) -> Complex[Array, "rounds aps slots slots"]:
    """`each_gram` for a key a round, as Hermitian matrices. `replay` is a completion's `sent`."""

    def grams(key: PRNGKeyArray, rows: Planes, deviation: Array) -> Array:
        packed = each_gram(key, rows, deviation, aps, bits)
        return jax.vmap(lambda one: to_complex(unpack(one)).T)(packed)

    rows = replay(lambda rows: rows, len(keys))
    return jax.vmap(grams)(keys, rows, jnp.broadcast_to(deviation, len(keys)))


def noisy_ballots(
    keys: PRNGKeyArray,
    ballots: Float[Array, "rounds aps 4 users data"],
    deviation: Scalar,
    bits: int | None,
) -> Float[Array, "rounds aps 4 users data"]:
    """`each_ballot` for a key a round."""
    return jax.vmap(lambda key, each: each_ballot(key, each, deviation, bits))(keys, ballots)


def _split_noise(key: PRNGKeyArray, total: Array, deviation: Scalar, aps: int) -> Array:
    """Each AP's Gaussian noise, given that all of it adds up to `total`."""
    own = standard_normal(jax.random.fold_in(key, 3), (aps, *total.shape), total.dtype)
    return total / aps + deviation / aps**0.5 * (own - own.mean(0))


def _keys_of_aps(key: PRNGKeyArray, aps: int) -> PRNGKeyArray:
    return jax.random.split(jax.random.fold_in(key, 2), aps)


def _noisy_and_rounded(key: PRNGKeyArray, message: Array, deviation: Scalar, bits: int) -> Array:
    noise_key, rounding_key = jax.random.split(key)
    noise = standard_normal(noise_key, message.shape, message.dtype)
    return quantise(rounding_key, message + deviation * noise, bits)


def _each_quantised(key: PRNGKeyArray, messages: Array, deviation: Scalar, bits: int) -> Array:
    share = deviation / len(messages) ** 0.5
    send = jax.vmap(lambda key, message: _noisy_and_rounded(key, message, share, bits))
    return send(_keys_of_aps(key, len(messages)), messages)


def _sum_quantised(
    key: PRNGKeyArray, message: Callable[[Array], Array], held: Array, deviation: Scalar, bits: int
) -> Array:
    """Rounding does not commute with the sum, so every AP's message and noise are formed."""
    share = deviation / len(held) ** 0.5

    def add(total: Array, ap: tuple[Array, Array]) -> tuple[Array, None]:
        return total + _noisy_and_rounded(ap[0], message(ap[1]), share, bits), None

    empty = jnp.zeros(jax.eval_shape(message, held[0]).shape, held.dtype)
    return loops.scan(add, empty, (_keys_of_aps(key, len(held)), held))[0]
