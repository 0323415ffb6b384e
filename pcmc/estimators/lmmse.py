"""The LMMSE channel estimate from known symbols: the pilots alone, or all of them (the genie)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked, require_count, require_non_negative
from pcmc.numerics.solves import solve_positive


@checked
def lmmse_channel(
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    known: Complex[Array, "users known_slots"],
    *,
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    correlation: Complex[Array, "aps users antennas antennas"] | None = None,
) -> Complex[Array, "aps antennas users"]:
    """Ĥ from the first slots, whose symbols are `known`, with each AP using its mask and its β.

    `correlation` is each link's spatial correlation, of trace N_a (default: the identity).
    """
    require_count("known.shape[1]", known.shape[1], most=y.shape[2])
    require_non_negative(noise_variance=noise_variance)
    y, gains, noise, unit = to_local_units(jnp.where(mask, y, 0), gains, noise_variance)
    known, length = known.astype(y.dtype), known.shape[1]
    products = known.conj()[:, None] * known
    observed = mask[..., :length].astype(noise.dtype).transpose(2, 0, 1)
    gram = jax.lax.complex(
        jnp.tensordot(products.real, observed, 1), jnp.tensordot(products.imag, observed, 1)
    )
    matched = (y[..., :length] @ known.conj().T).transpose(2, 0, 1)
    if correlation is None:
        channel = _independent_antennas(gram, matched, gains, noise)
    else:
        covariance = safe.rescale(correlation.astype(y.dtype), gains[..., None, None])
        channel = _correlated_antennas(gram, matched, covariance, noise)
    return safe.rescale(channel, unit)


def to_local_units(
    y: Complex[Array, "aps antennas slots"],
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
) -> tuple[Array, Array, Float[Array, " aps"], Float[Array, "aps 1 1"]]:
    """Samples, gains and noise in units of each AP's received power, and each AP's unit.

    The noise is kept above the rounding error of the signal, which also covers σ² = 0.
    """
    dtype = y.real.dtype
    gains = gains.astype(dtype)
    unit = safe.magnitude(safe.root(gains.sum(1) + noise_variance)[:, None, None], (1, 2))
    noise = safe.in_squared_units(noise_variance, unit.ravel()).astype(dtype)
    noise = jnp.maximum(noise, jnp.finfo(dtype).eps / 16)
    return safe.rescale(y, 1 / unit), safe.in_squared_units(gains, unit[:, 0]), noise, unit


@jax.jit
def _independent_antennas(
    gram: Complex[Array, "users users aps antennas"],
    matched: Complex[Array, "users aps antennas"],
    gains: Float[Array, "aps users"],
    noise: Float[Array, " aps"],
) -> Complex[Array, "aps antennas users"]:
    # Scaling by √β, not dividing by β, lets a gain be zero.
    spread = safe.root(gains).T[:, :, None]
    identity = jnp.eye(len(gram), dtype=noise.dtype)[:, :, None, None]
    matrix = safe.rescale(gram, spread[:, None] * spread) + identity * noise[:, None]
    solution = solve_positive(matrix, safe.rescale(matched, spread)[:, None])[:, 0]
    return safe.rescale(solution, spread).transpose(1, 2, 0)


@jax.jit
def _correlated_antennas(
    gram: Complex[Array, "users users aps antennas"],
    matched: Complex[Array, "users aps antennas"],
    covariance: Complex[Array, "aps users antennas antennas"],
    noise: Float[Array, " aps"],
) -> Complex[Array, "aps antennas users"]:
    """ĥ = R·(G R + σ²I)⁻¹·b over all of an AP's links at once; R may be singular."""
    aps, users, antennas, _ = covariance.shape
    size = users * antennas
    matrix = jnp.einsum("kjmn,mjnl->mknjl", gram, covariance).reshape(aps, size, size)
    matrix += noise[:, None, None] * jnp.eye(size, dtype=noise.dtype)
    solution = jax.lax.platform_dependent(
        (matrix, matched.swapaxes(0, 1).reshape(aps, size, 1)),
        # In turn on a CPU, where a batch of LAPACK calls can deadlock.
        cpu=lambda system: jax.lax.map(lambda one: jnp.linalg.solve(*one), system),
        default=lambda system: jnp.linalg.solve(*system),
    )
    return jnp.einsum("mknl,mkl->mnk", covariance, solution.reshape(aps, users, antennas))
