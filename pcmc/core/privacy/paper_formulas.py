"""The paper's bounds and noise levels, exactly as printed. Their ε is a label, not a guarantee."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked
from pcmc.core.numerics.ranges import (
    COUNT,
    GAIN,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    UNLIMITED,
    nan_unless,
)


@checked(gains=GAIN, antennas=COUNT, slots=COUNT, noise_variance=NON_NEGATIVE)
def signal_bound(
    gains: Float[Array, "aps users"], *, antennas: int, slots: int, noise_variance: Scalar
) -> Float[Array, ""]:
    """The paper's L = √(K·τ_c·N_a·max_m Σ_k β_mk) + √(N_a·τ_c·σ²).

    It bounds every ‖Y_m‖_F on average, not in every draw.

    Args:
        gains: β, (aps, users), linear, in any unit of power.
        antennas: N_a.
        slots: τ_c.
        noise_variance: σ², in the units of `gains`.

    Returns:
        L, in the units of √gains.

    Examples:
        >>> import pcmc
        >>> float(pcmc.signal_bound([[4.0]], antennas=4, slots=25, noise_variance=1))
        30.0
    """
    signal = safe.root(gains.shape[1] * slots * antennas * jnp.max(gains.sum(1)))
    return signal + safe.root(antennas * slots * noise_variance)


@checked(gains=GAIN, antennas=COUNT, slots=COUNT)
def radius_bound(
    gains: Float[Array, "aps users"], *, antennas: int, slots: int
) -> Float[Array, ""]:
    """The paper's bound on the noiseless matrix's nuclear norm: radius = K·√(τ_c·N_a·Σ β_mk).

    Args:
        gains: β, (aps, users), linear, in any unit of power.
        antennas: N_a.
        slots: τ_c.

    Returns:
        The bound, in the units of √gains.

    Examples:
        >>> import pcmc
        >>> float(pcmc.radius_bound([[4.0]], antennas=4, slots=25))
        20.0
    """
    return gains.shape[1] * safe.root(slots * antennas * gains.sum())


@checked(epsilon=POSITIVE, delta=PROBABILITY, bound=UNLIMITED, aps=COUNT, iterations=COUNT)
def printed_fw_noise_std(
    epsilon: Scalar, delta: Scalar, *, bound: Scalar, aps: int, iterations: Scalar
) -> Float[Array, ""]:
    """The paper's noise for Algorithm 1: μ = 16·L²·√(T/M·ln(2.5·T/δ)·ln(2/δ))/ε.

    Args:
        epsilon: The paper's ε > 0. It is a label: `gaussian_epsilon` gives the true one.
        delta: δ, between 0 and 1.
        bound: L, from `signal_bound`, in the units of y.
        aps: M.
        iterations: T.

    Returns:
        Each AP's deviation in each round, in the units of |y|².

    Examples:
        >>> import pcmc
        >>> round(float(pcmc.printed_fw_noise_std(1, 0.1, bound=1, aps=100, iterations=15)), 1)
        26.1
    """
    logs = jnp.log(2.5 * iterations / delta) * jnp.log(2 / delta)
    deviation = 16 * bound**2 * jnp.sqrt(iterations / aps * logs) / epsilon
    return nan_unless(deviation, epsilon > 0, delta < 1, iterations >= 1)


@checked(epsilon=POSITIVE, delta=PROBABILITY, bound=UNLIMITED, aps=COUNT)
def printed_svd_noise_std(
    epsilon: Scalar, delta: Scalar, *, bound: Scalar, aps: int
) -> Float[Array, ""]:
    """The paper's noise for Algorithm 2: ν = L²·√(2/M·ln(1.25/δ))/ε.

    Args:
        epsilon: The paper's ε > 0. It is a label: `gaussian_epsilon` gives the true one.
        delta: δ, between 0 and 1.
        bound: L, from `signal_bound`, in the units of y.
        aps: M.

    Returns:
        Each AP's deviation, in the units of |y|².

    Examples:
        >>> import pcmc
        >>> round(float(pcmc.printed_svd_noise_std(1, 0.1, bound=1, aps=100)), 3)
        0.225
    """
    deviation = bound**2 * jnp.sqrt(2 / aps * jnp.log(1.25 / delta)) / epsilon
    return nan_unless(deviation, epsilon > 0, delta < 1)
