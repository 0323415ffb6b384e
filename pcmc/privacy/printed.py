"""The paper's bounds and noise levels, exactly as printed. Their ε is a label, not a guarantee."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked


@checked
def signal_bound(
    gains: Float[Array, "aps users"], *, antennas: int, slots: int, noise_variance: Scalar
) -> Float[Array, ""]:
    """L, the paper's bound on every ‖Y_m‖_F. It holds on average, not for every draw."""
    signal = safe.root(gains.shape[1] * slots * antennas * jnp.max(gains.sum(1)))
    return signal + safe.root(antennas * slots * noise_variance)


@checked
def radius_bound(
    gains: Float[Array, "aps users"], *, antennas: int, slots: int
) -> Float[Array, ""]:
    """The paper's bound on the nuclear norm of the noiseless received matrix."""
    return gains.shape[1] * safe.root(slots * antennas * gains.sum())


@checked
def printed_fw_noise_std(
    epsilon: Scalar, delta: Scalar, *, bound: Scalar, aps: int, iterations: Scalar
) -> Float[Array, ""]:
    """μ, each AP's noise deviation in Algorithm 1."""
    logs = jnp.log(2.5 * iterations / delta) * jnp.log(2 / delta)
    return 16 * bound**2 * jnp.sqrt(iterations / aps * logs) / epsilon


@checked
def printed_svd_noise_std(
    epsilon: Scalar, delta: Scalar, *, bound: Scalar, aps: int
) -> Float[Array, ""]:
    """ν, each AP's noise deviation in Algorithm 2."""
    return bound**2 * jnp.sqrt(2 / aps * jnp.log(1.25 / delta)) / epsilon
